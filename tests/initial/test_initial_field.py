import math
import warnings

import firedrake as fd
import numpy as np
import pytest
from helpers import ROOT, SPACING, phi, small_case

import pfc_firedrake as pfc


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


@pytest.mark.parametrize("periodic", [True, False, [True, False]])
@pytest.mark.parametrize("refinement", [0.75, 1, 2])
def test_an_array_at_eight_points_a_wavelength_has_the_fields_energy(periodic, refinement):
    size, shape = np.array([3 * SPACING, 8 * math.pi]), np.array([28, 32])
    x, y = np.meshgrid(*[(np.arange(n) + 0.5) / n for n in shape], indexing="ij")
    u, v = 6 * math.pi * x + 0.7 * (periodic is not False), 4 * math.pi * y
    array = 0.25 + 0.45 * (np.cos(u) * np.cos(v) - np.cos(2 * v) / 2)
    cells = np.rint(refinement * shape)
    with warnings.catch_warnings(action="error", category=pfc.PFCWarning):
        simulation = start(array, size, cells, periodic, degree=2)
    formula = f"cos(sqrt(3)/2*x + {0.7 * (periodic is not False)})*cos(y/2) - cos(y)/2"
    from_formula = start(f"0.25 + 0.45*({formula})", size, cells, periodic, degree=2)
    assert simulation.energy == pytest.approx(from_formula.energy, rel=1e-3)
    assert simulation.mass == pytest.approx(0.25 * size.prod(), rel=1e-6)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle", "gmsh"])
def test_a_run_on_another_mesh_brings_its_energy(tmp_path, cell):
    plate = ROOT / "tests" / "meshes" / "triangles-22.msh"
    box = {"size": [6, 4], "cells": [7, 5], "cell": cell}
    overrides = {
        "mesh": {"file": plate} if cell == "gmsh" else box,
        "discretisation.degree": 2,
        "initial": {"expression": "0.1 + 0.5*cos(pi*x/3)"},
    }
    with warnings.catch_warnings(action="ignore", category=pfc.PFCWarning):
        earlier = pfc.run_case(pfc.load_case(small_case(tmp_path), overrides), tmp_path / "run")
    later = start(pfc.Initial(file=tmp_path / "run"), (6, 4), (23, 17), degree=2)
    assert later.energy == pytest.approx(earlier.energy, abs=0.02 * 24 * 0.3**2 / 6)


def test_an_array_that_looks_transposed():
    with pytest.warns(pfc.PFCWarning, match=r"transposed.*\(12, 16\), and \(16, 12\) would suit"):
        start(np.zeros((12, 16)))
    with warnings.catch_warnings(action="error", category=pfc.PFCWarning):
        for shape in [(16, 12), (16, 16), (16, 1), (40, 20)]:
            start(np.zeros(shape))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("layout", ["centres", "nodes", "elsewhere"])
def test_a_table_of_points_is_put_where_it_says(tmp_path, periodic, layout):
    x, y = (
        {"centres": np.arange(n) + 0.5, "nodes": np.arange(n + 1), "elsewhere": np.arange(n - 3)}[
            layout
        ]
        / 2
        for n in (16, 12)
    )
    rows = [(a, b, np.cos(np.pi * a / 4) * np.cos(np.pi * b / 3)) for b in y for a in x]
    np.savetxt(tmp_path / "a.txt", rows, header="x y phi")
    initial = pfc.Initial(file=tmp_path / "a.txt")
    if layout == "elsewhere":
        with pytest.raises(pfc.InputError, match="x runs from 0 to 6, and the mesh's from 0 to 8"):
            start(initial, periodic=periodic)
    else:
        wanted = phi(start("cos(pi*x/4)*cos(pi*y/3)", periodic=periodic))
        np.testing.assert_allclose(phi(start(initial, periodic=periodic)), wanted, atol=1e-5)


def test_a_grain_outside_the_domain():
    grains = [pfc.Grain(radius=2, centre=centre) for centre in ([-1, 3], [20, 20])]
    with pytest.warns(pfc.PFCWarning, match=r"grains\[1\] lies outside.*to \(8, 6\)") as caught:
        start(pfc.Initial(liquid=0.2, grains=grains))
    assert len(caught) == 1
