"""Any perfect lattice, in any box that fits it, however thin; and the same when it is warm."""

import numpy as np
import pytest
from helpers import SPACING, floats
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pfc_firedrake as pfc
from pfc_firedrake.analysis.crystal import crystal_in
from pfc_firedrake.storage.frames import Frame
from pfc_firedrake.storage.vtk_cells import vtk_cell

ROOT_3 = np.sqrt(3)
SQUARES = "(1 - k^2)^2 * (2 - k^2)^2"


def hexagons(x, y):
    return np.cos(x) * np.cos(y) - np.cos(2 * y) / 2


def pairs(x, y, z):
    return np.cos(x) * np.cos(y) + np.cos(y) * np.cos(z) + np.cos(z) * np.cos(x)


def triple(x, y, z):
    return np.cos(x) * np.cos(y) * np.cos(z)


def singles(*axes):
    return sum(map(np.cos, axes))


# The sides of its cell, the atoms in that, a kernel, and the field in radians along each side.
LATTICES = {
    "hexagonal": ([SPACING, 4 * np.pi], 2, "(1 - k^2)^2", lambda x, y: -hexagons(x, y) / 2),
    "honeycomb": ([SPACING, 4 * np.pi], 4, "(1 - k^2)^2", lambda x, y: hexagons(x, y) / 2),
    "square": (
        [2 * np.pi] * 2,
        1,
        SQUARES,
        lambda x, y: (1 + np.cos(x)) * (1 + np.cos(y)) / 4 - 0.25,
    ),
    "bcc": ([2 * np.pi * np.sqrt(2)] * 3, 2, "(1 - k^2)^2", lambda *x: pairs(*x) / 3),
    "fcc": (
        [2 * np.pi * ROOT_3] * 3,
        4,
        "(1 - k^2)^2 * (4/3 - k^2)^2",
        lambda *x: 0.7 * triple(*x) + 0.13 * singles(*(2 * each for each in x)),
    ),
    "simple-cubic": (
        [2 * np.pi] * 3,
        1,
        SQUARES + " * (3 - k^2)^2",
        lambda *x: (singles(*x) + pairs(*x) + triple(*x)) / 7,
    ),
}


def frame_of(name, counts, stretch, shift):
    """Made without the project's lattices, at a mean where the atoms are the maxima."""
    sides, _, kernel, field = LATTICES[name]
    d, per_cell = len(sides), 2 * np.ceil(np.array(sides) / (1 if len(sides) == 2 else 1.3))
    cell_type, corners = vtk_cell(d, False, 1)
    cells = np.indices((per_cell * counts).astype(int)).reshape(d, -1).T
    turns = (cells[:, None] + corners) / per_cell
    phi = field(*np.moveaxis(2 * np.pi * (turns + shift), -1, 0)) - 0.25
    points = turns * sides * stretch
    return Frame(points, {"phi": phi}, cell_type, np.ones(d, bool), 0.25, {"kernel": kernel})


def three(values):
    return st.tuples(values, values, values)


@settings(max_examples=40)
@given(
    st.sampled_from(list(LATTICES)),
    three(st.sampled_from([1, 1, 2, 3, 5])),
    three(floats(0.98, 1.02)),
    three(floats(0, 1)),
)
@example("bcc", (17, 17, 1), (1, 1, 1), (0, 0, 0))
@example("fcc", (1, 12, 12), (1, 1, 1), (0, 0, 0))
@example("simple-cubic", (1, 1, 1), (1, 1, 1), (0, 0, 0))
@example("square", (1, 400, 1), (1, 1, 1), (0.5, 0, 0))
@example("hexagonal", (1, 200, 1), (1, 1, 1), (0, 0, 0))
@example("honeycomb", (100, 1, 1), (1, 1, 1), (0, 0, 0))
def test_a_perfect_lattice_in_any_box(name, counts, stretch, shift):
    sides, atoms, *_ = LATTICES[name]
    counts, stretch, shift = (np.array(each[: len(sides)]) for each in (counts, stretch, shift))
    crystal = crystal_in(frame_of(name, counts, stretch, shift), 0)
    found = crystal.summary()
    assert (found["atoms"], found["lattice"]) == (atoms * counts.prod(), name)
    assert found["solid_fraction"] == 1 and found["lattice_spacing"] is not None
    # The model's own crystal is up to 1.5% wider than the kernel's wavelength, along every axis.
    excess = np.diag(stretch**2 - 1) / 2 - crystal.strains
    uniform = np.trace(excess.mean(axis=0)) / len(sides)
    assert -0.002 < uniform < 0.015
    np.testing.assert_allclose(excess - uniform * np.eye(len(sides)), 0, atol=4e-3)
    if len(sides) == 2:
        assert (found["defects"], found["topological_charge"], found["grains"]) == (0, 0, 1)
    elif name != "simple-cubic":
        assert found["structures"][name] == found["atoms"]


@pytest.mark.parametrize("thickness", [0.5, 1, 2])
def test_a_slab_between_walls(thickness):
    side = 2 * np.pi * np.sqrt(2)
    mesh = pfc.box_mesh([4 * side, 4 * side, thickness * side], periodic=[True, True, False])
    start = pfc.Initial(liquid=-0.25, grains=[pfc.Grain()])
    crystal = pfc.analyse(pfc.Simulation(mesh, epsilon=0.25, initial=start))
    assert len(crystal.positions) == 16 * (2 * thickness + 1) and crystal.lattice == "bcc"
    assert not (np.abs(crystal.strains) > 0.01).any() and np.isfinite(crystal.strains).any()


def warm(size, temperature, epsilon=0.25, dynamics="conserved", **start):
    mesh = pfc.box_mesh(size, periodic=True) if isinstance(size, list) else size
    keys = {"epsilon": epsilon, "dynamics": dynamics, "fluctuations": {"temperature": temperature}}
    simulation = pfc.Simulation(mesh, initial=pfc.Initial(**start), **keys)
    simulation.run(30)
    return pfc.analyse(simulation).summary()


PLANE, CUBE = [10 * SPACING, 24 * np.pi], [3 * 8.91] * 3


@pytest.mark.parametrize(
    ("size", "temperature", "keys"),
    [
        (PLANE, 0.01, {"liquid": 0.4}),
        (PLANE, 0.003, {"liquid": 0.34}),
        (PLANE, 0.03, {"liquid": -0.38}),
        (PLANE, 0.001, {"liquid": 0, "epsilon": -0.1, "dynamics": "non-conserved"}),
        (CUBE, 0.05, {"liquid": -0.4}),
        ([300], 0.01, {"liquid": 0.45}),
        (pfc.round_mesh("sphere", 10), 0.02, {"liquid": 0.4}),
    ],
)
def test_a_warm_liquid_has_no_atoms(size, temperature, keys):
    found = warm(size, temperature, **keys)
    assert (found["atoms"], found["solid_fraction"], found["lattice"]) == (0, 0, None)


@pytest.mark.parametrize(
    ("size", "temperature", "mean", "atoms"),
    [(PLANE, 0.01, 0.28, 120), (PLANE, 0.03, 0.2, 120), (CUBE, 0.05, -0.25, 54)],
)
def test_a_crystal_that_is_as_warm_counts_whole(size, temperature, mean, atoms):
    found = warm(size, temperature, liquid=mean, grains=[pfc.Grain()])
    assert found["atoms"] == atoms and found["solid_fraction"] > 0.995
