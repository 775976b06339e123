"""The solvers for high degrees on any mesh, against MUMPS, the nodal basis and the box."""

import numpy as np
import pytest
from helpers import MESHES, advanced, full_residual, logged, on_grid, phi, python, solver

import pfc_firedrake as pfc
from pfc_firedrake.backends.mesh import mobility_map
from pfc_firedrake.case.routes import Route

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

SEED = {"liquid": 0.27, "grains": [{"radius": 5, "taper": 1, "angle": 10}]}
RIPPLE = "0.1 + 0.3*cos(x/2)*sin(y)"
MUMPS = {"condensed_field_mat_mumps_icntl_14": 200}  # Any such option asks for PETSc's KSP.
SHAPES = {
    "disc": (lambda: pfc.round_mesh("disc", 12, spacing=4, order=4), 6),
    "sphere": (lambda: pfc.round_mesh("sphere", 6, spacing=3, order=2), 5),
    "ball": (lambda: pfc.round_mesh("ball", 5, spacing=3, order=2), 3),
    "quadrilaterals": (lambda: pfc.gmsh_mesh(MESHES / "quadrilaterals-41.msh", scale=2), 3),
    "periodic": (lambda: pfc.box_mesh([14, 12], [5, 4], cell="triangle", periodic=True), 5),
}
MODELS = {
    "one-mode": {},
    "not conserved": {"dynamics": "nonconserved"},
    "two-mode": {"kernel": "(1 - k^2)^2 * (0.1 + (2 - k^2)^2)"},
    "Cahn-Hilliard": {"kernel": "k^2", "initial": RIPPLE},
    "Allen-Cahn": {
        "kernel": "k^2",
        "initial": RIPPLE,
        "dynamics": "nonconserved",
        "mobility": "2 + phi",
    },
    "splitting": {"scheme": "second-order"},
    "noise": {"fluctuations": {"temperature": 1e-3}},
    "mobility": {"mobility": "1 - phi^2/2"},
}


def stepped(shape, steps=5, **keys):
    mesh, degree = SHAPES[shape]
    keys = {"epsilon": 0.3, "initial": SEED, "dt": 0.3, "accuracy": 1e-3, "degree": degree} | keys
    return advanced(pfc.Simulation(mesh(), **keys), steps)


@pytest.mark.parametrize(
    ("shape", "model"),
    [*((shape, "one-mode") for shape in SHAPES), *(("disc", model) for model in list(MODELS)[1:])],
)
def test_each_solver_agrees_with_mumps_at_the_nodes(shape, model, monkeypatch):
    keys = MODELS[model] | {"steps": 1}
    ours = [stepped(shape, preset="direct", **keys)]
    monkeypatch.setattr(Route, "_for_shifts", lambda *_: ["iterative"])  # As a larger mesh would.
    ours.append(stepped(shape, **keys))
    assert ours[1].preset == "iterative"
    monkeypatch.setattr(Route, "is_in_cell_modes", False)
    wanted = stepped(shape, preset="direct", **keys)
    for each in ours:
        np.testing.assert_allclose(phi(each), phi(wanted), atol=2e-9)
        assert each.energy == pytest.approx(wanted.energy, abs=1e-8)
        assert each.mass == pytest.approx(wanted.mass, abs=1e-10)


@pytest.mark.parametrize("keys", [{}, {"options": MUMPS}, {"mobility": "1 - phi^2/2"}])
def test_a_step_solves_the_weak_form(keys):
    simulation = stepped("sphere", degree=2, scheme="first-order", steps=2, **keys)
    assert full_residual(simulation) < 1e-9


def test_a_mobility_of_wide_contrast_is_frozen_cell_by_cell(monkeypatch):
    keys = {"mobility": "0.01 + phi^4", "steps": 2, "scheme": "first-order"}
    by_cell = stepped("disc", **keys)
    monkeypatch.setattr(mobility_map, "_WIDEST_CONTRAST", np.inf)
    uniform = stepped("disc", **keys)
    assert type(solver(by_cell).map) is not type(solver(uniform).map)
    np.testing.assert_allclose(phi(by_cell), phi(uniform), atol=1e-7)


@pytest.mark.parametrize("model", ["one-mode", "two-mode"])
@pytest.mark.parametrize(("shape", "preset"), [("disc", "direct"), ("ball", "iterative")])
def test_single_precision_keeps_the_laws_down_to_rest(shape, preset, model):
    keys = {"dt": None} | MODELS[model]
    runs = [stepped(shape, 0, preset=preset, precision="single", **keys), stepped(shape, 0, **keys)]
    logs = [logged(each, 200) for each in runs]
    assert 0 < np.abs(phi(runs[0]) - phi(runs[1])).max() < 2e-3
    assert np.diff(logs[0]["energy"]).max() < 1e-10 and np.ptp(logs[0]["mass"]) < 1e-10
    assert not logs[0]["guarded"][logs[0]["time"] < 15].any()


@pytest.mark.parametrize("model", ["one-mode", "not conserved", "Cahn-Hilliard"])
def test_an_iteration_that_stops_early_leaves_the_energy_right(model):
    keys = {"dt": None, "preset": "iterative"} | MODELS[model]
    simulation = stepped("ball", 12, precision="single", **keys)
    again = stepped("ball", 0, **keys)
    again.restart(
        again.domain.basis.from_nodes(simulation.domain.basis.to_nodes(simulation.unknowns))
    )
    assert simulation.energy == pytest.approx(again.energy, rel=1e-7)


def test_a_faint_seed_is_not_lost_in_the_rounding_of_the_mean():
    keys = {"dt": None, "initial": "0.1 + 1e-3*cos(x)", "steps": 0}
    runs = [stepped("disc", precision=each, **keys) for each in ("single", "double")]
    single, double = (len(logged(each, 10)["time"]) for each in runs)
    assert single <= double + 2
    np.testing.assert_allclose(phi(runs[0]), phi(runs[1]), atol=1e-6)


def test_alike_cells_share_their_matrices():
    mesh = pfc.round_mesh("sphere", 20, spacing=4, order=2)
    basis = pfc.Simulation(mesh, epsilon=0.3, initial=0.1, degree=3).domain.basis
    assert len(basis.cell_modes.array("own")) < basis.geometry.count / 50


def test_a_run_needs_few_sets_of_factors():
    start = {"liquid": 0.285, "grains": [{"radius": 12, "taper": 1}]}
    simulation = pfc.Simulation(pfc.round_mesh("disc", 60), epsilon=0.3, initial=start)
    for stop in (25, 50, 75, 100):  # As frames would.
        simulation.run(stop)
    assert solver(simulation).map.condensation.setups <= 8


@pytest.mark.parametrize(
    ("size", "file", "liquid"),
    [([30, 20], "triangles-22", 0.285), ([15, 10, 7.5], "tetrahedra-41", -0.325)],
)
def test_unstructured_cells_agree_with_the_box(size, file, liquid):
    start = {"liquid": liquid, "grains": [{"radius": size[1] / 2, "taper": 1, "angle": 10}]}
    part = pfc.gmsh_mesh(MESHES / f"{file}.msh", scale=size[0] / 6)
    runs = [pfc.Simulation(mesh, epsilon=0.3, initial=start) for mesh in (part, pfc.box_mesh(size))]
    for each in runs:
        each.run(30)
    ours, wanted = (on_grid(each, [12] * len(size)) for each in runs)
    assert np.sqrt(np.mean((ours - wanted) ** 2)) < 2e-3 * wanted.std()


SCRIPT = """
import sys
sys.path.append(sys.argv.pop())
from test_cell_modes import stepped
keys = {"dt": 0.3, "adaptive": True, "tolerance": 1e3}
runs = [stepped("ball", 1, preset=each, **keys) for each in ("direct", "iterative")]
runs.append(stepped("periodic", 2, mobility="1 - phi^2/2", **keys))
runs.append(stepped("sphere", 6, precision="single", dt=None))
if runs[0].domain.comm.rank == 0:
    print(*(each.energy for each in runs))
"""


def test_the_ranks_do_not_show(request):
    folder = request.path.parent
    one, five = (
        np.array(python("-c", SCRIPT, folder, ranks=n).stdout.split(), float) for n in (1, 5)
    )
    np.testing.assert_allclose(five[2], one[2], rtol=1e-11)
    # A tetrahedron's quadrature depends on the order of its corners, and so on the ranks.
    np.testing.assert_allclose(five, one, rtol=1e-6)


def test_newton_can_take_over_a_step_in_this_basis():
    keys = {"degree": 2, "scheme": "first-order", "steps": 2}
    wanted = stepped("sphere", **keys)
    ours = stepped("sphere", options={"snes_max_it": 3}, **keys)
    assert ours.preset == "newton"
    np.testing.assert_allclose(phi(ours), phi(wanted), atol=1e-8)
