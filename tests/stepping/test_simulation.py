import math
import warnings

import numpy as np
import pytest
from helpers import advanced, phi, seeded, solver

import pfc_firedrake as pfc


def test_an_end_that_is_no_multiple_of_dt_is_reached_exactly():
    times = []
    seeded(dt=0.1).run(0.35, lambda simulation: times.append(simulation.time))
    assert times == [0.1, 0.2, 0.3, 0.35]


def test_thirds_add_up_without_a_sliver_of_a_step():
    simulation = seeded(dt=1 / 3)
    simulation.run(7)
    assert (simulation.step, simulation.time) == (21, 7)


@pytest.mark.parametrize(
    ("mobility", "words"), [("0.1 - phi", "negative"), ("sqrt(phi)", "not finite")]
)
def test_a_bad_mobility_fails_the_step_and_changes_nothing(mobility, words):
    simulation = seeded(mobility=mobility)
    before = phi(simulation)
    with pytest.raises(pfc.StepError, match=f"step 1, from t = 0, failed: the mobility is {words}"):
        simulation.advance()
    assert simulation.step == 0
    np.testing.assert_array_equal(phi(simulation), before)


def test_a_mobility_of_phi_itself_is_not_taken_for_a_constant():
    start = {"initial": "0.2 + 1e-4*cos(2*pi*x/9)"}
    varying, constant = (advanced(seeded(mobility=m, **start), 3) for m in ("phi", 0.2))
    np.testing.assert_allclose(phi(varying), phi(constant), atol=1e-8)


def test_adaptive_steps_give_up_at_a_time_that_cannot_be_passed():
    keys = {"mobility": "1 - phi^2", "mobility_treatment": "implicit", "scheme": "second-order"}
    simulation = seeded(initial=None, exact="0.9 + t", adaptive=True, dt=0.03, **keys)
    with pytest.raises(pfc.StepError, match="mobility is negative"):
        simulation.run(1)
    assert simulation.time == pytest.approx(0.1, abs=1e-6)


def test_arguments_are_checked_as_case_keys_are():
    for keys in (
        {"epsilon": 1},
        {"dt": 0},
        {"mobility": -1},
        {"mobility": lambda phi: -1},
        {"preset": "fast"},
    ):
        with pytest.raises(pfc.InputError, match=next(iter(keys))):
            seeded(**keys)


@pytest.mark.parametrize("scheme", ["first-order", "second-order"])
def test_a_state_is_a_value_that_either_basis_carries_on_from(scheme):
    keys = {"scheme": scheme, "method": "hdg", "degree": 2, "kernel": "(1 - k^2)^2*(2 - k^2)^2"}
    whole = advanced(seeded(preset="direct", **keys), 2)
    state = whole.state
    kept = {name: values.copy() for name, values in state.fields.items()}
    advanced(whole, 8)
    for name, values in state.fields.items():
        np.testing.assert_array_equal(values, kept[name])
    for preset in ("transform", "direct"):
        carried = advanced(seeded(preset=preset, initial=state, **keys), 4)
        state = carried.state
    assert (carried.step, carried.time) == (10, 5)
    np.testing.assert_allclose(phi(carried), phi(whole), atol=1e-8)
    with pytest.raises(pfc.InputError, match="not this mesh's"):
        seeded(cells=(5, 5), initial=state, **keys)


def test_writing_to_phi_cannot_pass_unnoticed():
    simulation = seeded()
    simulation.phi.assign(0)
    with pytest.raises(pfc.InputError, match="initial=simulation.phi"):
        simulation.advance()


@pytest.mark.parametrize(
    ("mobility", "treatment"), [("1", "lagged"), ("1 - phi^2", "lagged"), ("1 - phi^2", "implicit")]
)
def test_the_second_order_scheme_has_order_two(mobility, treatment):
    mesh = pfc.box_mesh([math.pi] * 2, [40, 40])
    errors = []
    for steps in (64, 128):
        keys = {"mobility": mobility, "mobility_treatment": treatment, "scheme": "second-order"}
        simulation = pfc.Simulation(
            mesh, epsilon=0.5, dt=1 / steps, exact="0.6*cos(3*t)*cos(x)*cos(y)", degree=2, **keys
        )
        simulation.run(1)
        errors.append(simulation.l2_error())
    assert 1.9 <= math.log2(errors[0] / errors[1]) <= 2.15


@pytest.mark.parametrize("dt", [1e-3, 0.1, 10, 1e3])
@pytest.mark.parametrize(
    "keys",
    [{}, {"method": "hdg"}, {"mobility": "1 - phi^2", "mobility_treatment": "implicit"}],
    ids=str,
)
def test_the_second_order_scheme_dissipates_its_energy(dt, keys):
    simulation = seeded(dt=dt, scheme="second-order", **keys)
    rows = [simulation.statistics()]
    simulation.run(12 * dt, lambda now: rows.append(now.statistics()))
    assert (np.diff([row["modified_energy"] for row in rows]) < 0).all()
    assert all(row["modified_energy"] >= row["energy"] for row in rows)
    assert rows[-1]["mass"] == pytest.approx(rows[0]["mass"], abs=1e-10)


@pytest.mark.parametrize("scheme", ["first-order", "second-order"])
def test_the_energy_law_for_steps_that_vary(scheme):
    simulation = seeded(scheme=scheme)
    before, last = simulation.statistics(), 1
    for dt in 10 ** np.random.default_rng(0).uniform(-1, 0.3, 30):
        simulation.dt = dt
        row = advanced(simulation, 1).statistics()
        memory = before.get("modified_energy", before["energy"]) - before["energy"]
        assert (
            row.get("modified_energy", row["energy"])
            <= before["energy"] + (dt / last) ** 2 * memory
        )
        before, last = row, dt


@pytest.fixture(scope="module")
def growth():
    def build(**keys):
        return seeded(
            (14.5, 12.6),
            (24, 20),
            initial="0.2 + 0.05*cos(4*pi*x/14.5)*cos(2*pi*y/12.6) + 0.03*cos(4*pi*y/12.6)",
            **keys,
        )

    reference = build(scheme="second-order", dt=0.04)
    reference.run(32)
    return build, phi(reference)


@pytest.mark.parametrize(("scheme", "tolerance"), [("first-order", 1e-3), ("second-order", 1e-4)])
def test_adaptive_steps_follow_the_tolerance_with_few_factorisations(growth, scheme, tolerance):
    build, reference = growth
    errors = []
    for each in (tolerance, tolerance / 16):
        simulation = build(scheme=scheme, adaptive=True, tolerance=each, dt=1, preset="direct")
        with warnings.catch_warnings(action="error", category=pfc.PFCWarning):
            simulation.run(32)
        errors.append(np.sqrt(np.mean((phi(simulation) - reference) ** 2)))
        assert simulation.time == 32
        assert errors[-1] < 3 * each * simulation.step
    assert errors[1] < errors[0] / 2.5
    assert solver(simulation).map.condensation.setups < simulation.step / 5


def test_adaptive_steps_retry_after_a_failed_solve():
    keys = {"dt": 100, "preset": "direct", "options": {"snes_max_it": 5}}
    with pytest.raises(pfc.StepError):
        seeded(**keys).advance()
    simulation = advanced(seeded(adaptive=True, tolerance=10, **keys), 1)
    assert 0 < simulation.time < 100
