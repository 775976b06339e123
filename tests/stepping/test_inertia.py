"""The modified equation, against the damped oscillator and a Fourier solver."""

import numpy as np
import pytest
from fourier import one_mode
from helpers import SEED, logged, on_grid, relative_error, seed_at
from numpy import cos, exp, pi

import pfc_firedrake as pfc

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

SCHEMES = ["first-order", "second-order", "fourth-order"]
K = 1.5


def oscillator(inertia, rate, time):
    """From 1, at rest."""
    a, b = np.roots([inertia, 1, rate]).astype(complex)
    return ((b * exp(a * time) - a * exp(b * time)) / (b - a)).real


def wave_error(inertia, end, mobility=1, dynamics="conserved", cells=None, **keys):
    keys |= {"inertia": inertia, "mobility": mobility, "dynamics": dynamics, "epsilon": 0.25}
    mean = 0.3 * (dynamics == "conserved")
    start = f"{mean} + 1e-5*cos({K}*x)"
    simulation = pfc.Simulation(pfc.box_mesh([4 * pi], cells), initial=start, **keys)
    rate = mobility * (K**2 if mean else 1) * ((1 - K**2) ** 2 - 0.25 + 3 * mean**2)
    wave, errors = cos(K * (np.arange(64) + 0.5) * pi / 16), []
    for time in np.linspace(0, end, 5)[1:]:
        simulation.run(time)
        errors.append(
            2e5 * np.mean(on_grid(simulation, [64]) * wave) - oscillator(inertia, rate, time)
        )
    return np.abs(errors).max()


@pytest.mark.parametrize(
    ("inertia", "keys"),
    [(0.02, {}), (1, {}), (30, {}), (2, {"mobility": 3}), (2, {"dynamics": "non-conserved"})],
)
def test_a_small_wave_is_a_damped_oscillator(inertia, keys):
    assert wave_error(inertia, 4 * inertia, **keys) < 2e-3


@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, (1, 2, 4), strict=True)))
def test_each_scheme_keeps_its_order(scheme, order):
    steps = (0.1, 0.05) if order == 4 else (0.02, 0.01)
    # With an accuracy the step would be exponential, and exact for so small a wave.
    keys = {"cells": [6], "degree": 14, "tau": 3, "scheme": scheme}
    errors = [wave_error(2, 4, dt=dt, **keys) for dt in steps]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_a_seed_in_a_moving_field_follows_the_fourier_solver(cell):
    solver = one_mode([50, 40], (100, 80), False)
    x, y = solver.x
    start = seed_at(x, y)
    phi, rate = solver.swing(
        start, 3, 0.04, 150, lambda u, t: -(0.2 + 0.02 * t * cos(pi * x / 50)) * u
    )
    keys = {"epsilon": "0.2 + 0.02*t*cos(pi*x/50)", "inertia": 3, "initial": SEED}
    simulation = pfc.Simulation(pfc.box_mesh([50, 40], cell=cell), **keys)
    log = logged(simulation, 6)
    assert relative_error(simulation, phi) < 2e-3
    spread = solver.back(solver.forward(rate) / np.where(solver.drive > 0, solver.drive, np.inf))
    assert log["kinetic_energy"][-1] == pytest.approx(
        3 / 2 * 2000 * np.mean(spread * rate), rel=0.01
    )
    assert (np.diff(log["total_energy"] - log["work"]) < 0).all()


@pytest.mark.parametrize("dt", [0.3, 20])
@pytest.mark.parametrize("keys", [{}, {"tau": 3, "mobility": 2}, {"dynamics": "non-conserved"}])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_total_energy_falls_at_any_step(scheme, keys, dt):
    keys = keys | {"inertia": 10, "epsilon": 0.3, "scheme": scheme, "dt": dt}
    mesh = pfc.box_mesh([4 * pi, 3], [30, 6])
    log = logged(pfc.Simulation(mesh, initial="0.1 + 0.3*cos(1.5*x)", **keys), 20 * dt)
    assert (np.diff(log.get("modified_energy", log["total_energy"])) < 1e-12).all()
    assert dt > 1 or (np.diff(log["energy"]) > 0).any()
    assert "dynamics" in keys or np.ptp(log["mass"]) < 1e-12


def test_a_mobility_that_varies_has_no_total_energy():
    simulation = pfc.Simulation(
        pfc.box_mesh([4 * pi]),
        epsilon=0.25,
        initial="0.3 + 1e-5*cos(1.5*x)",
        inertia=2,
        mobility="2 - phi",
    )
    assert "total_energy" not in logged(simulation, 5)
    found = 2e5 * np.mean(on_grid(simulation, [64]) * cos(K * (np.arange(64) + 0.5) * pi / 16))
    assert found == pytest.approx(oscillator(2, 1.7 * K**2 * (1.25**2 + 0.02), 5), abs=2e-3)


def test_stability_gives_the_oscillators_roots():
    simulation = pfc.Simulation(pfc.box_mesh([2 * pi]), epsilon=0.25, initial=0.1, inertia=4)
    result = pfc.stability(simulation, modes=2)
    for index, k2 in enumerate((1, 0.25)):
        root = max(np.roots([4, 1, k2 * ((1 - k2) ** 2 - 0.22)]).astype(complex))
        found = complex(result.growth_rates[index], result.frequencies[index])
        assert found == pytest.approx(root, rel=1e-3)
