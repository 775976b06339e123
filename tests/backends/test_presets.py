"""Every preset solves the same system. Newton's forms are slow to compile, so there are few."""

import logging
import math

import firedrake as fd
import numpy as np
import pytest
from helpers import advanced, full_residual, phi, python, seeded, solved_form, solver

import pfc_firedrake as pfc

SYSTEMS = {
    "edg": {},
    "hdg, degenerate": {"method": "hdg", "mobility": "max(0, 1 - 4*phi^2)", "periodic": False},
    "second order": {
        "mobility": "1 - phi^2",
        "mobility_treatment": "implicit",
        "scheme": "second-order",
    },
}


def fast_presets(keys):
    return ["direct", "iterative", "auto"] + ["transform"] * ("method" not in keys)


@pytest.mark.parametrize("dt", [0.01, 1, 1000])
@pytest.mark.parametrize("system", SYSTEMS)
def test_presets_agree_with_newton(system, dt):
    keys = SYSTEMS[system] | {"dt": dt}
    newton = advanced(seeded(preset="newton", **keys), 5)
    assert full_residual(newton) < 1e-9
    for preset in fast_presets(keys):
        simulation = seeded(preset=preset, **keys)
        mass = simulation.mass
        advanced(simulation, 5)
        assert np.abs(phi(simulation) - phi(newton)).max() < 1e-7, preset
        assert simulation.solver_name == "eigenvectors" or full_residual(simulation) < 1e-8, preset
        assert simulation.mass == pytest.approx(mass, abs=1e-10), preset


TERMS = {
    "fields": {"epsilon": "0.2 + 0.1*cos(x) + 0.05*t", "potential": "0.1*cos(y - t)"},
    "inertia": {"inertia": 2},
    "noise": {"fluctuations": pfc.Fluctuations(temperature=1e-3)},
}


@pytest.mark.parametrize("term", TERMS)
def test_presets_agree_with_an_added_term(term):
    newton = advanced(seeded(preset="newton", **TERMS[term]), 5)
    for preset in fast_presets({}):
        simulation = advanced(seeded(preset=preset, **TERMS[term]), 5)
        assert np.abs(phi(simulation) - phi(newton)).max() < 1e-7, preset


def test_presets_agree_with_newton_on_two_ranks():
    script = f"""
import numpy as np
from helpers import advanced, full_residual, phi, seeded
for keys, presets in {[(keys, fast_presets(keys)) for keys in SYSTEMS.values()]}:
    newton = advanced(seeded(preset="newton", **keys), 3)
    for preset in presets:
        simulation = advanced(seeded(mesh=newton.mesh, preset=preset, **keys), 3)
        assert np.abs(phi(simulation) - phi(newton)).max() < 1e-7, preset
        assert simulation.solver_name == "eigenvectors" or full_residual(simulation) < 1e-8, preset
    if newton.mesh.comm.rank == 0:
        print(newton.energy)
"""
    energies = python("-m", "mpi4py", "-c", script, ranks=2).stdout.split()
    serial = [advanced(seeded(**keys), 3).energy for keys in SYSTEMS.values()]
    np.testing.assert_allclose(list(map(float, energies)), serial, rtol=1e-9)


@pytest.mark.parametrize("system", ["edg", "hdg, degenerate"])
def test_the_condensed_solve_equals_an_uncondensed_one(system):
    simulation = advanced(seeded(preset="newton", **SYSTEMS[system]), 1)
    form = solved_form(simulation)
    whole, condensed = form.unknowns, form.unknowns.copy(deepcopy=True)
    whole.zero()
    options = {
        "mat_type": "aij",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "snes_rtol": 1e-13,
    }
    fd.solve(form.residual() == 0, whole, solver_parameters=options)
    for ours, theirs in zip(condensed.subfunctions, whole.subfunctions, strict=True):
        np.testing.assert_allclose(ours.dat.data_ro, theirs.dat.data_ro, atol=1e-9)


@pytest.mark.parametrize("preset", ["newton", "auto"])
def test_a_fine_mesh_does_not_freeze(preset):
    """The weak residual of the old state is below 1e-8 here."""
    mesh = pfc.box_mesh([1e-3, 1e-3], [4, 4], periodic=True)
    simulation = pfc.Simulation(mesh, epsilon=0.3, dt=1, initial="0.1", preset=preset)
    assert advanced(simulation, 1).mu.dat.data_ro == pytest.approx(0.1**3 + 0.07)
    mesh = pfc.box_mesh([2 * math.pi, 0.003], [200, 3], periodic=True)
    simulation = pfc.Simulation(mesh, epsilon=0.3, dt=1, initial="1e-6*cos(x)", preset=preset)
    assert phi(advanced(simulation, 1)).max() == pytest.approx(1e-6 * 3 / 2.7, rel=1e-3)


@pytest.mark.parametrize(
    ("cells", "degree", "periodic"),
    [
        ((7, 6), 1, False),
        ((7, 6), 1, [True, False]),
        ((7, 1), 1, False),
        ((7, 6), 2, True),
        ((7, 6), 2, False),
        ((6, 7), 2, [False, True]),
        ((5, 4, 3), 1, True),
        ((5, 4, 3), 1, False),
        ((5, 4, 3), 1, [False, False, True]),
    ],
)
def test_the_transform_is_the_exact_inverse(cells, degree, periodic):
    runs = [
        advanced(
            seeded((9, 8, 7)[: len(cells)], cells, periodic=periodic, degree=degree, preset=preset),
            1,
        )
        for preset in ("auto", "direct")
    ]
    assert runs[0].preset == "transform"
    assert runs[0].statistics()["iterations"] == runs[1].statistics()["iterations"]
    np.testing.assert_allclose(phi(runs[0]), phi(runs[1]), atol=1e-12)


def test_the_transform_knows_a_graded_mesh():
    mesh = fd.RectangleMesh(8, 8, 3, 3, quadrilateral=True)
    mesh.coordinates.dat.data[:] **= 2
    assert seeded(mesh=mesh).preset == "direct"
    with pytest.raises(pfc.InputError, match="box of equal cells"):
        seeded(mesh=mesh, preset="transform")


def test_direct_factorises_again_only_when_dt_changes():
    simulation = advanced(seeded(preset="direct"), 10)
    assert solver(simulation).map.condensation.setups == 1
    simulation.dt = 0.25
    assert solver(advanced(simulation, 3)).map.condensation.setups == 2


def test_direct_freezes_again_when_convergence_slows():
    simulation = seeded(
        preset="direct", initial="0.01*cos(2*pi*x/9)*cos(2*pi*y/8)", epsilon=0.9, dt=1
    )
    assert 1 < solver(advanced(simulation, 60)).map.condensation.setups < 6


def test_auto_falls_back_as_far_as_newton(caplog):
    options = {"snes_max_it": 4}
    with pytest.raises(pfc.StepError, match="step 1, from t = 0.*DIVERGED_MAX_IT"):
        seeded(preset="direct", options=options).advance()
    with caplog.at_level(logging.WARNING, "pfc_firedrake"):
        simulation = advanced(seeded(options=options), 3)
    assert "falling back to newton" in caplog.text
    assert simulation.preset == "newton"
    np.testing.assert_allclose(phi(simulation), phi(advanced(seeded(), 3)), atol=1e-8)


@pytest.mark.parametrize("kind", ["newtonls", "ngmres", "qn"])
def test_other_snes_types_drive_the_fast_presets(kind):
    simulation = advanced(seeded(preset="direct", options={"snes_type": kind}), 2)
    np.testing.assert_allclose(phi(simulation), phi(advanced(seeded(), 2)), atol=1e-8)


@pytest.mark.parametrize("mean", [0, 0.3])
@pytest.mark.parametrize("preset", ["transform", "direct", "iterative"])
def test_a_uniform_liquid_stays_as_it_is(preset, mean):
    np.testing.assert_allclose(
        phi(advanced(seeded(initial=mean, preset=preset), 4)), mean, atol=1e-10
    )


def test_a_failed_skeleton_solve_is_named():
    options = {"condensed_field": {"ksp_max_it": 2, "ksp_rtol": 1e-14}}
    with pytest.raises(pfc.StepError, match="on the skeleton"):
        seeded(cells=(30, 30), preset="iterative", options=options).advance()


@pytest.mark.parametrize("dt", [0.01, 10])
def test_multigrid_iterations_do_not_grow_with_refinement(dt):
    counts = []
    for n in (24, 96):
        simulation = seeded((24, 24), (n, n), preset="iterative", dt=dt)
        counts.append(solver(advanced(simulation, 2)).map.condensation.iterations)
    assert counts[1] <= 1.5 * counts[0]


def test_new_numbers_compile_nothing(tmp_path):
    script = """
import os, sys
from pathlib import Path
from helpers import advanced, seeded
os.environ["PYOP2_CACHE_DIR"] = sys.argv.pop()
def libraries():
    return set(Path(os.environ["PYOP2_CACHE_DIR"]).rglob("*.so"))
advanced(seeded(), 1)
before = libraries()
numbers = dict(cells=(7, 9), epsilon=0.21, dt=0.37, tau=(3, 3, 5, 6), mobility=2.5, initial="x/99")
advanced(seeded(**numbers), 1)
print(len(before), len(libraries() - before))
"""
    compiled, anew = map(int, python("-c", script, tmp_path).stdout.split())
    assert compiled > 0
    assert anew == 0


def test_multigrid_serves_narrow_wells_at_fourth_order_on_any_size():
    keys = {"kernel": "(1 - k^2)^2 * (2 - k^2)^2 * (3 - k^2)^2", "scheme": "fourth-order"}
    keys |= {"degree": 4, "cell": "triangle", "adaptive": True, "tolerance": 1e3, "periodic": False}
    keys |= {"accuracy": 1e-3}
    counts = []
    for n in (6, 18):
        runs = [seeded((2 * n,) * 2, (n, n), preset=p, **keys) for p in ("iterative", "direct")]
        np.testing.assert_allclose(*(phi(advanced(each, 2)) for each in runs), atol=1e-8)
        counts.append(solver(runs[0]).map.condensation.iterations)
    assert counts[1] <= 1.2 * counts[0]


MUMPS = "condensed_field_mat_mumps_icntl_"


@pytest.mark.parametrize("keys", [{}, {"tau": 3, "scheme": "fourth-order"}])
def test_mumps_gets_more_workspace_when_it_runs_out(keys):
    keys = keys | {"size": (30, 30), "cells": (60, 60), "preset": "direct"}
    ours, wanted = (advanced(seeded(options=o, **keys), 2) for o in ({MUMPS + "14": -80}, {}))
    np.testing.assert_allclose(phi(ours), phi(wanted), atol=1e-9)


@pytest.mark.parametrize("preset", ["direct", "newton"])
def test_a_failed_factorisation_is_named_and_does_not_bar_the_next(preset):
    keys = {"size": (30, 30), "cells": (60, 60), "preset": preset}
    simulation, options = seeded(**keys), fd.PETSc.Options()
    options[MUMPS + "23"] = 1  # A megabyte.
    try:
        with pytest.raises(pfc.StepError, match="MUMPS ran out of memory.*icntl_23"):
            simulation.advance()
    finally:
        options[MUMPS + "23"] = 0
    if preset == "newton":  # Firedrake keeps the options that it first saw.
        solver(simulation)._solver.parameters[MUMPS + "23"] = 0
    try:
        assert advanced(simulation, 1).energy == pytest.approx(advanced(seeded(**keys), 1).energy)
    finally:
        del options[MUMPS + "23"]
