"""Dislocations, stress, strain and structures."""

import ase.io
import numpy as np
import pytest
from helpers import command

import pfc_firedrake as pfc

pytestmark = pytest.mark.filterwarnings("ignore:.*does not fit")

A = 7.272062  # At epsilon 0.25 and a mean of 0.285, like the moduli.
C11, C12 = 0.125414, 0.041890
SQUARES = {"kernel": "(1 - k^2)^2 * (2 - k^2)^2", "epsilon": 0.3}


def crystal(size, dislocations=(), periodic=True, mean=0.25, grain=None, **model):
    start = pfc.Initial(liquid=mean, grains=[grain] if grain else [], dislocations=dislocations)
    box = pfc.box_mesh(size, periodic=periodic)
    return pfc.Simulation(box, initial=start, **{"epsilon": 0.25} | model)


def assert_found(simulation, dislocations, constant):
    found = pfc.analyse(simulation).summary()
    assert found["dislocations"] == len(dislocations)
    for each in dislocations:
        distances = np.linalg.norm(
            np.subtract(found["dislocation_positions"], each["position"]), axis=1
        )
        assert distances.min() < 2.5 * constant
        wanted = constant * np.array(each["burgers"]) / np.linalg.norm(each["burgers"])
        assert found["burgers_vectors"][distances.argmin()] == pytest.approx(
            wanted, abs=0.1 * constant
        )


def test_a_dipole_glides_together_and_annihilates():
    pair = [{"position": [x, 47], "burgers": [b, 0]} for x, b in ((50, 7.26), (95, -7.26))]
    simulation = crystal([20 * 7.268, 8 * 7.268 * 3**0.5], pair)
    simulation.run(15)
    assert_found(simulation, pair, 7.27)
    gaps = []
    while len(cores := pfc.analyse(simulation).network.dislocations):
        assert len(cores) == 2 and np.abs(cores[:, 1] - 47).max() < 7 and simulation.time < 5000
        gaps.append(np.ptp(cores[:, 0]))
        simulation.run(simulation.time + 40)
    assert len(gaps) > 2 and np.diff(gaps).max() < 1 and gaps[-1] < gaps[0] - 10
    simulation.run(simulation.time + 20)
    assert pfc.analyse(simulation).summary()["atoms"] == 320


@pytest.mark.parametrize("periodic", [False, [True, False], [False, True], True])
def test_burgers_vectors_come_back_from_a_turned_lattice(periodic):
    turned = [[0, 1], [-(3**0.5) / 2, -0.5], [3**0.5 / 2, -0.5]]
    places = [[40, 45], [110, 50], [75, 120]]
    given = [{"position": x, "burgers": b} for x, b in zip(places, turned, strict=True)]
    simulation = crystal([48 * np.pi, 23 * 7.2552], given, periodic, grain=pfc.Grain(angle=90))
    simulation.run(10)
    assert_found(simulation, given, 7.27)


def test_burgers_vectors_among_squares():
    given = [{"position": x, "burgers": [0, b]} for x, b in (([35, 60], 1), ([90, 60], -1))]
    grain = pfc.Grain(lattice="square")
    simulation = crystal([40 * np.pi] * 2, given, mean=-0.28, grain=grain, **SQUARES)
    simulation.run(10)
    assert_found(simulation, given, 2 * np.pi)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"burgers": [3, 3]}, "no vector of the lattice"),
        ({"burgers": [0, 0]}, "no vector of the lattice"),
        ({"position": [90, 10]}, "outside the domain"),
        ({"position": [9, 9, 9]}, "give 2 values"),
        ({}, "must add up to zero"),
    ],
)
def test_a_dislocation_that_cannot_be_is_refused(keys, words):
    with pytest.raises(pfc.InputError, match=words):
        crystal([29, 25], [{"position": [10, 10], "burgers": [1, 0]} | keys])


@pytest.mark.parametrize("periodic", [True, False])
def test_stress_over_strain_gives_the_moduli(tmp_path, periodic):
    strain, grain = 2e-3, {"wavenumber": 2 * np.pi / A}
    found = []
    for sign in (1, -1):
        mesh = {"size": [3 * A * (1 + sign * strain), 2 * 3**0.5 * A], "periodic": periodic}
        keys = {"mesh": mesh, "initial.grains": [grain]}
        pfc.relax("quickstart", tmp_path / str(sign), overrides=keys)
        found.append(pfc.analyse(tmp_path / str(sign), output=tmp_path))
    moduli = (found[0].stress - found[1].stress) / (2 * strain)
    np.testing.assert_allclose(moduli, [[C11, 0], [0, C12]], atol=0.01 * C12)
    assert np.abs(found[0].stress + found[1].stress).max() < 0.05 * strain * C11
    np.testing.assert_allclose(np.nanmedian(found[0].strains, 0), [[strain, 0], [0, 0]], atol=3e-4)
    assert np.nanmedian(ase.io.read(tmp_path / "atoms_000000.xyz").arrays["strain_xx"]) < -1.5e-3
    assert (tmp_path / "strain_000000.png").exists()


def test_a_sheared_crystal_has_a_shear_stress():
    """Its rows slip by one atom across the box, which is a shear of a over the height."""
    size, wave = [2 * A, 60 * 3**0.5 * A], 2 * np.pi / A
    shear = A / size[1]
    x, y = f"{wave}*(x - {shear}*y)", f"{wave / 3**0.5}*y"
    start = f"0.285 + 0.45*(cos({x})*cos({y}) - cos(2*{y})/2)"
    simulation = pfc.Simulation(pfc.box_mesh(size, periodic=True), epsilon=0.25, initial=start)
    simulation.run(60)
    found = pfc.analyse(simulation)
    assert found.stress[0, 1] == pytest.approx((C11 - C12) / 2 * shear, rel=0.02)
    assert np.median(found.strains[:, 0, 1]) == pytest.approx(shear / 2, rel=0.05)


@pytest.mark.parametrize(("name", "count"), [("bcc", 54), ("fcc", 108)])
def test_structures(name, count):
    side = 3 * 2 * np.pi * {"bcc": 2, "fcc": 3}[name] ** 0.5
    grain = pfc.Grain(lattice=name, amplitude=0.4)
    found = pfc.analyse(crystal([side] * 3, mean=-0.25, grain=grain)).summary()
    assert found["structures"] == {"bcc": 0, "fcc": 0, "other": 0, name: count}


def test_grain_sizes_over_time(tmp_path):
    seeds = [{"centre": [x, 50], "radius": 16, "angle": a} for x, a in ((28, 0), (88, 25))]
    keys = {"initial.grains": seeds, "time.end": 60, "output.every": 30}
    pfc.run_case(pfc.load_case("quickstart", keys), tmp_path)
    assert "grain sizes" in command("analyse", tmp_path, "--all").stdout
    table = np.genfromtxt(tmp_path / "analysis" / "grain_sizes.csv", delimiter=",", names=True)
    assert table["time"].tolist() == [0, 30, 60] and (table["grains"] == 2).all()
    assert (np.diff(table["mean_size"]) > 0).all()
    assert table["mean_size"][0] == pytest.approx(np.pi * 16**2 / 45.6, rel=0.3)
