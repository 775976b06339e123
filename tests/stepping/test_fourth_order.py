import itertools
import math

import numpy as np
import pytest
from helpers import SMALL_CASE, SPACING, advanced, assert_same_run, phi, seeded, small_case

import pfc_firedrake as pfc
from pfc_firedrake.storage.log import read_log

pytestmark = pytest.mark.filterwarnings("error:.*(law|conserved)")

FOURTH = {"scheme": "fourth-order"}
BOX = {"method": "hdg", "degree": 2, "tau": 3}


@pytest.mark.parametrize(
    "keys",
    [
        BOX,
        BOX | {"dynamics": "non-conserved"},
        BOX | {"mobility": "1 + phi^2"},
        BOX | {"mobility": "1 + phi^2", "mobility_treatment": "implicit"},
        {"cell": "triangle", "degree": 2},
    ],
    ids=str,
)
def test_the_order_is_four(keys):
    """Past the start's own transient, which is stiff and would hide the order of any scheme."""
    start = advanced(seeded(cells=(8, 7), dt=0.1, **keys, **FOURTH), 80)
    keys = {key: value for key, value in keys.items() if key != "cell"}
    ends = []
    for steps in (32, 64, 192):
        run = seeded(mesh=start.mesh, initial=start.phi, dt=4 / steps, **keys, **FOURTH)
        ends.append(phi(advanced(run, steps)))
    errors = [np.std(end - ends[-1]) for end in ends[:2]]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.35)


def test_the_order_with_a_source():
    """The largest error on the way, since the error at one time may pass through zero."""
    errors = []
    for steps in (80, 160):
        mesh = pfc.box_mesh([math.pi] * 2, [3, 3])
        keys = {"exact": "0.6*cos(3*t)*cos(x)*cos(y)", "degree": 12, "tau": 3, "dt": 1 / steps}
        run = pfc.Simulation(mesh, epsilon=0.5, **keys, **FOURTH)
        errors.append(max(advanced(run, steps // 8).l2_error() for _ in range(8)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.35)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("dt", [0.1, 3, 30, 1e4])
@pytest.mark.parametrize(
    "keys",
    [{}, BOX, BOX | {"mobility": "1 - phi^2"}, {"accuracy": 1e-2, "cells": (3, 3)}],
    ids=str,
)
def test_the_energy_falls_in_every_step(dt, keys):
    run = seeded(dt=dt, **keys, **FOURTH)
    rows = [run.statistics(), *(advanced(run, 1).statistics() for _ in range(60))]
    energies = np.array([row["energy"] for row in rows])
    assert (np.diff(energies) <= 1e-13).all()
    assert np.ptp([row["mass"] for row in rows]) < 1e-11
    # With an accuracy, the exponential step takes over where BDF4 is unstable.
    assert any(row["guarded"] for row in rows) == (dt > 1 and "accuracy" not in keys)


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [("second-order", {}), ("fourth-order", {"tau": 3, "mobility": "1 - phi^2"})],
)
def test_the_box_solver_equals_newton(scheme, keys):
    keys = {"method": "hdg", "scheme": scheme, "periodic": [False, True], "dt": 0.3} | keys
    box, newton = (advanced(seeded(preset=name, **keys), 7) for name in ("transform", "newton"))
    assert np.abs(phi(box) - phi(newton)).max() < 1e-9
    assert box.energy == pytest.approx(newton.energy, abs=1e-9)


@pytest.mark.parametrize(
    ("size", "cells", "degree", "periodic"),
    [
        ((20,), (3,), 16, True),
        ((300,), (200,), 3, True),
        ((300,), (201,), 2, False),
        ((9, 70), (3, 47), 2, [True, False]),
        ((9, 8), (3, 1), 9, [True, False]),
        ((9, 8, 7), (4, 3, 3), 0, [True, False, True]),
    ],
)
def test_the_box_solver_equals_condensation(size, cells, degree, periodic):
    mesh = pfc.box_mesh(size, cells, periodic=periodic)
    initial = pfc.Initial(expression="0.2*cos(x)", noise=pfc.Noise(amplitude=0.1))
    keys = {"mesh": mesh, "initial": initial, "method": "hdg", "degree": degree, "tau": 3}
    box, direct = (advanced(seeded(preset=p, **keys, **FOURTH), 6) for p in ("transform", "direct"))
    assert np.abs(phi(box) - phi(direct)).max() < 1e-9
    assert box.energy == pytest.approx(direct.energy, abs=1e-9)


@pytest.mark.parametrize(
    "overrides",
    [
        {"time.scheme": "fourth-order", "time.dt": 0.25},
        {
            "time.scheme": "fourth-order",
            "time.dt": 0.25,
            "time.adaptive": True,
            "time.tolerance": 1e-2,
        },
        {"mesh": {"size": [30, 25]}, "time": {"end": 4}},
    ],
    ids=["fixed", "adaptive", "automatic"],
)
@pytest.mark.parametrize("stop", [0.5, 3])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, overrides, stop):
    case = small_case(tmp_path, SMALL_CASE.replace("every = 1\n", "every = 0.5\n"))
    pfc.run_case(pfc.load_case(case, overrides), tmp_path / "whole")
    pfc.run_case(pfc.load_case(case, overrides | {"time.end": stop}), tmp_path / "run")
    pfc.run_case(pfc.load_case(case, overrides), tmp_path / "run", resume=True)
    assert_same_run(tmp_path / "run", tmp_path / "whole")
    assert (np.diff(read_log(tmp_path / "run")["energy"]) < 0).all()


@pytest.mark.parametrize("size", [1e-3, 1e-8])
def test_adaptive_steps_follow_a_small_wave(size):
    mesh = pfc.box_mesh([2 * math.pi], periodic=True)
    run = pfc.Simulation(mesh, epsilon=0.25, initial=f"0.1 + {size}*cos(x)")
    run.run(end := math.log(1e-2 / size) / 0.22)
    assert np.ptp(phi(run)) / 2 == pytest.approx(size * math.exp(0.22 * end), rel=0.02)


@pytest.mark.parametrize("mesh", [{}, {"cells": (8, 14)}], ids=["box", "mesh"])
def test_a_crystal_at_rest_takes_long_steps(mesh):
    initial = pfc.Initial(liquid=0.2, grains=[pfc.Grain(origin=[0.3, 0.1])])
    keys = {"degree": 2, "dt": 0.1, "adaptive": True, **FOURTH} if mesh else {}
    run = pfc.Simulation(
        pfc.box_mesh([SPACING, 4 * math.pi], periodic=True, **mesh),
        epsilon=0.25,
        initial=initial,
        **keys,
    )
    energies = [run.energy]
    run.run(1e5, lambda now: energies.append(now.energy))
    assert run.step < 400
    assert all(after <= before + 1e-13 for before, after in itertools.pairwise(energies))
