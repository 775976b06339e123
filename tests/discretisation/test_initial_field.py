import math

import firedrake as fd
import numpy as np
import pytest
from helpers import SPACING, phi, small_case

import pfc_firedrake as pfc
from pfc_firedrake.case.lattices import LATTICES


def start(initial, size=(8, 6), cells=(16, 12), periodic=False, **keys):
    return pfc.Simulation(
        pfc.box_mesh(size, cells, periodic=periodic), epsilon=0.3, dt=1, initial=initial, **keys
    )


def test_formulas_ufl_and_arrays_give_the_same_field(tmp_path):
    from_text = start("0.1*cos(x)*y")
    x, y = fd.SpatialCoordinate(from_text.mesh)
    from_ufl = pfc.Simulation(from_text.mesh, epsilon=0.3, dt=1, initial=0.1 * fd.cos(x) * y)
    np.testing.assert_allclose(phi(from_ufl), phi(from_text), atol=1e-13)
    array = 0.1 * np.outer(np.cos((np.arange(400) + 0.5) / 50), (np.arange(600) + 0.5) / 100)
    np.save(tmp_path / "a.npy", array)
    for initial in (array, pfc.Initial(file=tmp_path / "a.npy")):
        np.testing.assert_allclose(phi(start(initial)), phi(from_text), atol=1e-4)


def test_a_tapered_grain_is_the_papers_seed():
    amplitude = 0.8 * (0.2 + math.sqrt(15 * 0.3 - 36 * 0.2**2) / 3)
    u, v = "(x*cos(pi/9) + y*sin(pi/9))", "(y*cos(pi/9) - x*sin(pi/9))"
    window = "max(0, 1 - ((x - 4)^2 + (y - 3)^2)/2.5^2)^2"
    formula = f"0.2 + {amplitude}*{window}*(cos({v}/2)*cos(sqrt(3)/2*{u}) - cos({v})/2)"
    declared = pfc.Initial(liquid=0.2, grains=[pfc.Grain(radius=2.5, taper=1, angle=20)])
    np.testing.assert_allclose(phi(start(declared)), phi(start(formula)), atol=1e-13)


def test_a_grain_wraps_round_a_periodic_box():
    def mass(centre):
        grain = pfc.Grain(
            lattice="stripes", amplitude=0.1, centre=centre, origin=centre, size=[2, 3]
        )
        return start(pfc.Initial(grains=[grain]), periodic=True).mass

    assert mass([0, 0]) == pytest.approx(0.1 * 2 * math.sin(1) * 3)
    assert mass([4, 3]) == pytest.approx(mass([0, 0]))


@pytest.mark.parametrize("mean", [0.25, -0.25])
@pytest.mark.parametrize("name", LATTICES)
def test_the_default_amplitude_minimises_the_one_mode_energy(name, mean):
    lattice = LATTICES[name]
    axes = [np.arange(12) / 12 * 2 * np.pi * (period or 1) for period in lattice.periods]
    pattern = lattice.pattern(np.stack(np.meshgrid(*axes), axis=-1))
    amplitudes = np.linspace(-1, 1, 2001)
    fields = mean + amplitudes[:, None] * pattern.ravel()
    energies = (fields**4 / 4 - 0.3 * fields**2 / 2).mean(axis=1)
    best = np.interp(lattice.amplitude(0.3, mean), amplitudes, energies)
    assert best == pytest.approx(energies.min(), abs=1e-7)


def test_noise_is_uniform_uncorrelated_and_seeded():
    first, again, other = (
        phi(
            start(
                pfc.Initial(liquid=0.07, noise=pfc.Noise(amplitude=0.07, seed=seed)), cells=(50, 50)
            )
        )
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    np.testing.assert_allclose(np.sort(first), np.linspace(0, 0.14, len(first)), atol=0.003)
    assert abs(np.corrcoef(first, other)[0, 1]) < 0.04
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.04


def test_voronoi_grains_fill_the_box():
    initial = pfc.Initial(liquid=0.28, voronoi=pfc.Voronoi(grains=3, seed=2, gap=2))
    summary = pfc.analyse(start(initial, [20 * SPACING] * 2, (160, 160), periodic=True)).summary()
    assert summary["grains"] == 3
    assert summary["solid_fraction"] > 0.9


def test_the_papers_starts_for_psi():
    simulation = start(pfc.Initial(expression="0.01*x^2*y", psi="laplacian"))
    assert fd.errornorm(0.02 * fd.SpatialCoordinate(simulation.mesh)[1], simulation.psi) < 1e-12
    assert not start(pfc.Initial(expression="0.01*x^2*y", psi="zero")).psi.dat.data_ro.any()


def test_a_field_from_an_earlier_run(tmp_path):
    earlier = pfc.run_case(small_case(tmp_path), tmp_path / "run")
    initial = pfc.Initial(file=tmp_path / "run")
    np.testing.assert_array_equal(phi(start(initial)), phi(earlier))
    finer = start(initial, cells=(32, 24))
    assert finer.mass == pytest.approx(earlier.mass, rel=1e-3)
    assert fd.norm(finer.phi - 0.1) == pytest.approx(fd.norm(earlier.phi - 0.1), rel=0.02)
    with pytest.raises(pfc.InputError, match="does not cover"):
        start(initial, size=(16, 6))


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ("log(x - 1)", r"initial.expression = 'log\(x - 1\)': this is not finite near"),
        ("z", "no z"),
        (1e100, "overflows"),
        (np.zeros(4), "1 axes"),
        (pfc.Initial(file="absent.npy"), "initial.file = 'absent.npy'"),
        (pfc.Initial(liquid=0.9, grains=[pfc.Grain()]), "no hexagonal crystal exists"),
        (None, "one of initial and exact"),
    ],
)
def test_refusals(initial, words):
    with pytest.raises(pfc.InputError, match=words):
        start(initial)
