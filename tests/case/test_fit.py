"""Whether a lattice fits a periodic box, and what the advice leads to."""

import json
import re

import numpy as np
import pytest
from helpers import SPACING

import pfc_firedrake as pfc
from pfc_firedrake.case.fit import misfit
from pfc_firedrake.case.schema import Case

SIDE = 8.90938  # Of bcc at epsilon = 0.25 and a mean of -0.25, by plane waves.
SLAB = [10 * SIDE, 10 * SIDE, SIDE]


def case_of(size, epsilon=0.25, liquid=-0.25, **start):
    mesh, initial = {"size": size, "periodic": True}, {"liquid": liquid, **start}
    return Case(mesh=mesh, model={"epsilon": epsilon}, initial=initial, time={"end": 30})


def advised(note):
    return json.loads(re.search(r"mesh.size = (\[.*\])", note)[1])


@pytest.mark.parametrize(
    ("epsilon", "mean", "cell"),
    [(0.3, -0.325, [8.95721] * 3), (0.8, 0.45, [7.33540, 7.33540 * np.sqrt(3)])],
)
def test_it_is_the_relaxed_crystal_that_must_fit(epsilon, mean, cell):
    """The cells are those of `pfc measure crystal`."""
    assert misfit(case_of(2 * np.array(cell), epsilon, mean, grains=[{}])) is None
    bare = [2 * np.pi * np.sqrt(2)] * 3 if len(cell) == 3 else [SPACING, 4 * np.pi]
    note = misfit(case_of(2 * np.array(bare), epsilon, mean, grains=[{}]))
    np.testing.assert_allclose(advised(note), 2 * np.array(cell), rtol=1e-3)


def test_a_turned_lattice_that_fits_and_a_liquid_get_no_warning():
    diagonal = [3 * SIDE * np.sqrt(2), 3 * SIDE * np.sqrt(2), 4 * SIDE]
    assert misfit(case_of(diagonal, grains=[{"angle": 45}])) is None
    assert misfit(case_of([31, 33], liquid=0.6)) is None


def test_a_long_box_of_the_advised_size_starts_without_a_seam():
    size = advised(misfit(case_of([44.5 * 7.3354, 25], 0.8, 0.45, grains=[{}])))
    start = pfc.Initial(liquid=0.45, grains=[pfc.Grain()])
    crystal = pfc.analyse(
        pfc.Simulation(pfc.box_mesh(size, periodic=True), epsilon=0.8, initial=start)
    )
    assert np.abs(crystal.strains).max() < 0.003


@pytest.mark.parametrize(
    ("size", "start", "words"),
    [
        (SLAB, {"voronoi": {"grains": 3}}, r"along z.* initial.voronoi.axis = \[0, 0, 1\]"),
        (SLAB[::-1], {"voronoi": {"grains": 3, "axis": [0, 0, 1]}}, r"axis = \[1, 0, 0\]"),
        ([90, 90, 10], {"voronoi": {"grains": 3, "axis": [0, 0, 1]}}, r"\[90.0, 90.0, 8.9"),
        (SLAB, {"grains": [{"angle": 20, "axis": [1, 0, 0]}]}, r"grains\[0\].axis = \[0, 0, 1\]"),
        (np.multiply([5, 5, 3], SIDE), {"voronoi": {"grains": 2}}, "along z"),
        (np.multiply([14, 5, 14], SIDE), {"voronoi": {"grains": 3}}, "along y"),
        ([200, 15], {"voronoi": {"grains": 4}}, "along y.*thicken"),
        (SLAB, {"voronoi": {"grains": 3, "axis": [0, 0, -2]}}, None),
        (SLAB, {"grains": [{"radius": 15}, {"radius": 15, "angle": 20}]}, None),
        ([60, 60, 60], {"voronoi": {"grains": 3}}, None),
    ],
)
def test_grains_across_a_thin_period(size, start, words):
    note = misfit(case_of(size, **start))
    assert note is None if words is None else re.search(words, note)


@pytest.mark.parametrize("thin", [0, 2])
def test_grains_that_turn_about_the_thin_axis_stay_bcc(tmp_path, thin):
    voronoi = {"grains": 2, "axis": np.eye(3)[thin], "seed": 1}
    found = pfc.analyse(pfc.run_case(case_of(np.roll(SLAB, thin + 1), voronoi=voronoi), tmp_path))
    counts = found.summary()["structures"]
    assert found.lattice == "bcc" and counts["fcc"] < 5 and counts["bcc"] > 80
    assert len(found.positions) == pytest.approx(200, abs=10)
    planes = 2 * found.positions[:, thin] / SIDE
    assert np.median(np.abs(planes - np.rint(planes))) < 0.01


def test_an_axis_needs_three_dimensions():
    with pytest.raises(
        pfc.InputError, match=r"initial.voronoi.axis = \[0.0, 0.0, 1.0\]: the mesh is 2D"
    ):
        case_of([60, 60], voronoi={"grains": 3, "axis": [0, 0, 1]})
    with pytest.raises(pfc.InputError, match=r"initial.voronoi.axis = .*give a direction"):
        case_of(SLAB, voronoi={"grains": 3, "axis": [0, 0, 0]})
