"""Material properties, against plane waves.

The hexagonal values come from an independent plane-wave minimiser; those of coexistence agree with
the tables of michael-960/pfc_util. The cubic ones are minimised here.
"""

import json
import math

import numpy as np
import pytest
from helpers import SPACING, command
from scipy import optimize

import pfc_firedrake as pfc
from pfc_firedrake.model.lattices import LATTICES
from pfc_firedrake.model.tilts import nearest_tilt


def case(epsilon, mean, **model):
    return {"model": {"epsilon": epsilon, **model}, "initial": {"liquid": mean}}


@pytest.mark.parametrize(
    ("epsilon", "mean", "constant", "density", "moduli"),
    [
        (0.25, 0.285, 7.272062, 0.03044590, [0.125414, 0.041890, 0.041761]),
        (0.05, -0.13, 7.255993, 0.00804847, [0.023696, 0.007897, 0.007899]),
    ],
)
def test_the_hexagonal_crystal(epsilon, mean, constant, density, moduli):
    found = pfc.measure_crystal(case(epsilon, mean))
    assert found["lattice_constant"] == pytest.approx(constant, rel=1e-6)
    assert found["energy_density"] == pytest.approx(density, rel=1e-6)
    assert [found[key] for key in ("c11", "c12", "c44")] == pytest.approx(moduli, rel=5e-4)
    above, below = (pfc.measure_crystal(case(epsilon, mean + d)) for d in (1e-4, -1e-4))
    slope = (above["energy_density"] - below["energy_density"]) / 2e-4
    assert found["chemical_potential"] == pytest.approx(slope, rel=1e-5)


def plane_wave_energy(kernel, epsilon, mean, start, cell):
    """The least density in a cell whose rows are its edges, from a field on its grid."""
    n, d = len(start), start.ndim
    k = np.stack(np.meshgrid(*[np.fft.fftfreq(n, 1 / n)] * d, indexing="ij"), -1)
    cost = kernel(((2 * np.pi * k @ np.linalg.inv(cell).T) ** 2).sum(-1)) - epsilon
    phi = start
    change = 1
    while change > 1e-8:  # The energy's error is about its square.
        modes = np.fft.fftn(phi) - np.fft.fftn(phi**3) / 2
        modes /= 1 + cost / 2
        modes.flat[0] = mean * phi.size
        old, phi = phi, np.fft.ifftn(modes).real
        change = np.abs(phi - old).max()
    return (cost * np.abs(modes) ** 2).sum() / 2 / phi.size**2 + np.mean(phi**4) / 4


@pytest.mark.parametrize(
    ("name", "epsilon", "mean", "second"),
    [("square", 0.2, -0.24, 2), ("bcc", 0.2, -0.27, None), ("fcc", 0.05, -0.13, 4 / 3)],
)
def test_cubic_crystals_against_a_cell_that_really_shears(name, epsilon, mean, second):
    text = "(1 - k^2)^2" + f" * ({second} - k^2)^2" * bool(second)
    found = pfc.measure_crystal(case(epsilon, mean, kernel=text), lattice=name)
    lattice, a = LATTICES[name], found["lattice_constant"]
    d, h = lattice.dimension, 2e-3
    x = np.stack(np.meshgrid(*[np.arange(14) * np.pi / 7] * d, indexing="ij"), -1)

    def energy(xx=0.0, yy=0.0, shear=0.0, scale=0.0):
        strain = np.eye(d) * (1 + scale)
        strain[:2, :2] += [[xx, shear / 2], [shear / 2, yy]]
        kernel = lambda k2: (1 - k2) ** 2 * ((second - k2) ** 2 if second else 1)  # noqa: E731
        return plane_wave_energy(kernel, epsilon, mean, 0.2 * lattice.pattern(x), a * strain)

    def curvature(**way):
        ends = (energy(**{key: sign * h * w for key, w in way.items()}) for sign in (1, -1))
        return (sum(ends) - 2 * rest) / h**2

    rest = energy()
    assert found["energy_density"] == pytest.approx(rest, rel=1e-6)
    slope = (energy(scale=1e-4) - energy(scale=-1e-4)) / 2e-4
    assert abs(slope / curvature(scale=1)) < 1e-5
    c11 = curvature(xx=1)
    wanted = [c11, curvature(xx=1, yy=1) / 2 - c11, curvature(shear=1)]
    assert [found[key] for key in ("c11", "c12", "c44")] == pytest.approx(wanted, rel=3e-3)


@pytest.mark.parametrize(
    ("epsilon", "sign", "wanted"),
    [
        (0.1, 1, [0.1949705, 0.1960643, 0.2068062, 1.0004702]),
        (0.2, -1, [0.2681826, 0.2676855, 0.3011042, 1.0017410]),
        (0.5, 1, [0.3930530, 0.3853637, 0.5141982, 1.0069999]),
    ],
)
def test_coexistence(epsilon, sign, wanted):
    found = pfc.measure_coexistence(case(epsilon, sign * 0.7))
    values = [sign * found[key] for key in ("chemical_potential", "solid", "liquid")]
    assert [*values, found["lattice_constant"] / SPACING] == pytest.approx(wanted, abs=2e-7)


def test_a_cubic_term_only_shifts_coexistence():
    """phi^4/4 - g phi^3/3 is the plain model about g/3, at an epsilon that is higher by g^2/3."""
    found = pfc.measure_coexistence(case(0.2 - 0.12, -1, bulk="phi^4/4 - 0.2*phi^3"))
    assert [found["solid"], found["liquid"]] == pytest.approx([-0.0676855, -0.1011042], abs=2e-7)
    found = pfc.measure_coexistence(case(0.2 - 3, 0.5, bulk="phi^4/4 - phi^3"))
    assert found["solid"] == pytest.approx(1 - 0.2676855, abs=2e-7)


def test_the_phase_diagram(tmp_path):
    (tmp_path / "case.toml").write_text("[model]\n")
    words = "--epsilon", -0.24, 0.25, 3, "--output", tmp_path, "--json"
    result = command("measure", "phase-diagram", tmp_path / "case.toml", *words)
    none, near_onset, deep = json.loads(result.stdout)["rows"]
    assert none["liquid"] is None and "no crystal exists at epsilon = -0.24" in result.stderr
    assert [deep["crystal_outer"], deep["liquid"]] == pytest.approx(
        [0.2940152, 0.3415172], abs=2e-7
    )
    assert 0 < deep["stripes"] < deep["crystal_inner"] < deep["crystal_outer"]

    def hexagons_less_stripes(m):  # One mode each, at epsilon 1: near onset all scales.
        a = 4 / 5 * (m + math.sqrt(15 - 36 * m * m) / 3)
        return (
            (3 * m * m - 1) * 3 / 16 * a**2
            - 3 / 16 * m * a**3
            + 45 / 512 * a**4
            + (1 - 3 * m * m) ** 2 / 6
        )

    crossing = optimize.brentq(hexagons_less_stripes, 0.05, 0.5) * math.sqrt(near_onset["epsilon"])
    assert near_onset["stripes"] < crossing < near_onset["crystal_inner"] < 1.02 * crossing
    assert (tmp_path / "phase-diagram.png").stat().st_size > 10_000


def test_boundaries(tmp_path):
    found = pfc.measure_boundaries(case(0.25, 0.27), [13, 21.9], plot=tmp_path / "a.png")
    rows, fit = found["boundaries"], found["read_shockley"]
    assert [row["angle"] for row in rows] == pytest.approx([13.174, 21.787], abs=1e-3)
    assert [row["energy"] for row in rows] == pytest.approx([0.01393, 0.01591], rel=5e-3)
    theta = math.radians(rows[0]["angle"])
    assert fit["e0"] * theta * (fit["a"] - math.log(theta)) == pytest.approx(rows[0]["energy"])
    assert (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    ("name", "angle", "along"),
    [("hexagonal", 7.3, (13, 1)), ("hexagonal", 16.43, (11, 2)), ("square", 37, (3, 1))]
    + [("hexagonal", 50, (4, 3)), ("hexagonal", 50.001, (19, 14))],
)
def test_the_nearest_periodic_angle(name, angle, along):
    assert nearest_tilt(LATTICES[name], angle).along == along


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda: pfc.measure_crystal(case(0.25, 0.45)), "it melts"),
        (lambda: pfc.measure_crystal(case(0.25, 0)), "turns into another pattern"),
        (lambda: pfc.measure_crystal(case(0.25, 0.2), lattice="square"), "another pattern"),
        (lambda: pfc.measure_coexistence(case(-0.1, 0.2)), "no crystal exists"),
        (lambda: pfc.measure_boundaries(case(0.25, 0.312), [21.8]), "melts from the boundary"),
    ],
)
def test_no_number_where_there_is_no_crystal(measure, words):
    with pytest.raises(pfc.StepError, match=words):
        measure()


def test_boundaries_that_annihilate_are_seen(monkeypatch):
    from pfc_firedrake.properties import boundaries

    monkeypatch.setattr(boundaries, "_whole_width", lambda *_: 3.0)
    monkeypatch.setattr(boundaries, "_WIDENINGS", 1)
    with pytest.raises(pfc.StepError, match="loses its dislocations"):
        pfc.measure_boundaries(case(0.25, 0.27), [7.3])


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda: pfc.measure_crystal({"model": {"epsilon": 0.2}}), "initial.liquid is missing"),
        (lambda: pfc.measure_crystal({"initial": {"liquid": 0.2}}), "model.epsilon is missing"),
        (lambda: pfc.measure_crystal(case(0.2, 0.2) | {"modle": {}}), "did you mean model"),
        (lambda: pfc.measure_crystal(case(0.2, 0.2), lattice="hcp"), "lattice = 'hcp'"),
        (lambda: pfc.measure_crystal(case(0.2, 0.2, kernel="k^2")), "favours no wavelength"),
        (lambda: pfc.measure_boundaries(case(0.2, 0.2), [60]), "from 1 to 59"),
        (lambda: pfc.measure_phase_diagram(case(0.2, 0.2), [math.nan]), "finite numbers"),
    ],
)
def test_bad_input_is_named(measure, words):
    with pytest.raises(pfc.InputError, match=words):
        measure()


def test_a_minimisation_that_stops_short_prints_no_number():
    result = command("measure", "crystal", "quickstart", "-tao_max_it", 2, status=1)
    assert "did not converge" in result.stderr and not result.stdout


GRAPHENE = {"bulk": "0.874818*phi^3/3 + phi^4/4", "dynamics": "non-conserved"}


@pytest.mark.parametrize("start", [0, 0.4, None])
def test_a_model_that_does_not_conserve_mass_finds_its_own_mean(start):
    found = pfc.measure_crystal(case(0.15, start, **GRAPHENE))
    keys = "chemical_potential mean energy_density c11 c44 lattice_constant".split()
    wanted = [0, -0.0728, -0.01514, 0.3006, 0.1002, 7.2622]
    np.testing.assert_allclose([found[key] for key in keys], wanted, atol=6e-5)


def test_such_a_model_has_boundaries_but_no_coexistence():
    """A boundary is open to a reservoir, so holding the crystal's own mean gives the same."""
    free = case(0.15, 0.2, **GRAPHENE)
    held = case(0.15, pfc.measure_crystal(free)["mean"], bulk=GRAPHENE["bulk"])
    ours, wanted = (pfc.measure_boundaries(each, [21.8])["boundaries"][0] for each in (free, held))
    assert ours == pytest.approx(wanted, rel=2e-3)
    for measure in (pfc.measure_coexistence, lambda c: pfc.measure_phase_diagram(c, [0.1])):
        with pytest.raises(pfc.InputError, match="model.dynamics = 'non-conserved'"):
            measure(free)
