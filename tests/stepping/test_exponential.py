"""The exponential step, and the control that chooses between it and BDF4."""

import logging

import numpy as np
import pytest
from fourier import Fourier
from helpers import SPACING, assert_same_run, logged, on_grid, relative_error

import pfc_firedrake as pfc
from pfc_firedrake.case.schema import Case
from pfc_firedrake.stepping.control.field_watch import FieldWatch
from pfc_firedrake.stepping.control.multistep import MultistepControl
from pfc_firedrake.stepping.control.stepper import Stepper
from pfc_firedrake.stepping.schemes.shared.exponential import Exponential

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

SIZE = [8 * np.pi, 8 * np.pi]
START = "0.05 + 0.4*exp(cos(x/4) + cos(y/4) - 2)*(cos(x) + cos(y) + cos(x)*cos(y))"
XPFC = {
    "epsilon": 0,
    "kernel": "1 - max(0.98*exp(-(k - 1)^2/0.05), 0.96*exp(-(k - sqrt(2))^2/0.05))",
    "bulk": "-phi^3/6 + phi^4/12",
}


def peaks(k2):
    first, second = (np.exp(-((np.sqrt(k2) - k) ** 2) / 0.05) for k in (1, np.sqrt(2)))
    return 1 - np.maximum(0.98 * first, 0.96 * second)


MODELS = {  # The keys; and the kernel, epsilon and B' for the Fourier solver.
    "xpfc": (XPFC, (peaks, 0, None, lambda u: u * u * (u / 3 - 0.5))),
    "Cahn-Hilliard": ({"epsilon": 1, "kernel": "k^2"}, (lambda k2: k2, 1, None, lambda u: u**3)),
    "two-mode": (
        {
            "epsilon": 0.25,
            "kernel": "(1 - k^2)^2*((2 - k^2)^2 + 0.02)",
            "bulk": "phi^4/4 - phi^3/6",
        },
        (
            lambda k2: (1 - k2) ** 2 * ((2 - k2) ** 2 + 0.02),
            0.25,
            None,
            lambda u: u * u * (u - 0.5),
        ),
    ),
}


def fourier_end(name, end, applied=lambda u, t: 0, conserved=True):
    solver = Fourier(SIZE, [144, 144], True, *MODELS[name][1], conserved)
    x, y = solver.x
    pattern = np.cos(x) + np.cos(y) + np.cos(x) * np.cos(y)
    start = 0.05 + 0.4 * np.exp(np.cos(x / 4) + np.cos(y / 4) - 2) * pattern
    *_, last = solver.march(start, 0.05, round(end / 0.05), applied)
    return last


def simulation_of(name, **keys):
    return pfc.Simulation(
        pfc.box_mesh(SIZE, periodic=True), initial=START, **MODELS[name][0] | keys
    )


@pytest.mark.parametrize("model", [{}, {"dynamics": "non-conserved"}, {"inertia": 2}], ids=str)
def test_its_order_is_four(model):
    """A low cutoff keeps every wave from being stiff at these steps."""
    fields = []
    for steps in (8, 16, 32, 256):
        keys = model | {"cutoff": 1.6, "precision": "double", "dt": 1 / steps}
        simulation = simulation_of("xpfc", **keys)
        exponential = Exponential(simulation._scheme.equation)
        simulation._stepper = Stepper(exponential)
        simulation.run(1)
        fields.append(simulation.field("phi"))
    errors = [np.linalg.norm(each - fields[-1]) for each in fields[:-1]]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 4, atol=0.3)


@pytest.mark.parametrize(
    ("name", "most_steps"), [("xpfc", 60), ("Cahn-Hilliard", 200), ("two-mode", 120)]
)
def test_stiff_models_meet_the_accuracy_in_few_steps(name, most_steps):
    log = logged(simulation := simulation_of(name), 30)
    assert relative_error(simulation, fourier_end(name, 30)) < 2e-3
    assert simulation.step < most_steps and not log["guarded"].any()
    assert (np.diff(log["energy"]) < 0).all() and np.ptp(log["mass"]) < 1e-11


def test_with_a_field_that_changes():
    simulation = simulation_of("xpfc", epsilon="0.002*t", mobility=2)
    log, wanted = logged(simulation, 10), fourier_end("xpfc", 20, lambda u, t: -0.001 * t * u)
    assert relative_error(simulation, wanted) < 2e-3 and simulation.step < 60
    assert (np.diff(log["energy"] - log["work"]) < 0).all()


def test_a_fixed_step_that_bdf4_cannot_take():
    log = logged(simulation := simulation_of("xpfc", dt=0.5), 20)
    assert relative_error(simulation, fourier_end("xpfc", 20)) < 2e-3 and not log["guarded"].any()


def test_any_step_keeps_the_laws():
    log = logged(simulation_of("xpfc", dt=200), 2000)
    assert (np.diff(log["energy"]) <= 1e-12).all() and np.ptp(log["mass"]) < 1e-10


def test_a_mobility_that_varies_takes_richardsons_steps():
    keys = {"accuracy": 1e-2, "mobility": "1 + 1e-9*phi^2"}
    simulation = simulation_of("xpfc", **keys)
    simulation.run(3)
    assert relative_error(simulation, fourier_end("xpfc", 3)) < 1e-2 and simulation.step < 30


def test_it_agrees_with_newton_on_the_same_cells():
    keys = {"method": "hdg", "degree": 2, "tau": 3, "epsilon": 0.3, "initial": "0.1 + 0.4*cos(x)"}
    mesh, numerics = pfc.box_mesh([2 * np.pi, 3], [8, 3]), {"scheme": "fourth-order", "dt": 0.02}
    ours, theirs = (pfc.Simulation(mesh, preset=p, **keys, **numerics) for p in ("auto", "newton"))
    ours._stepper = Stepper(Exponential(ours._scheme.equation))
    for each in (ours, theirs):
        each.run(0.4)
    np.testing.assert_allclose(on_grid(ours, [16, 2]), on_grid(theirs, [16, 2]), atol=1e-5)


@pytest.mark.parametrize("name", ["xpfc", "Cahn-Hilliard"])
def test_a_resumed_run_makes_the_same_choices(tmp_path, name):
    def run(folder, end, **keys):
        tables = {"mesh": {"size": SIZE, "periodic": True}, "initial": {"expression": START}}
        case = Case(model=MODELS[name][0], time={"end": end}, output={"every": 10}, **tables)
        return pfc.run_case(case, tmp_path / folder, **keys).state.notes["one_step"]

    assert run("whole", 150) and run("parts", 20) == (name == "xpfc")
    run("parts", 150, resume=True)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


def test_steps_that_collapse_say_why(caplog):
    """Stated numerics keep to BDF4."""
    keys = {"degree": 15, "dt": 0.01, "scheme": "fourth-order", "adaptive": True}
    mesh = pfc.box_mesh(SIZE, [6, 6], periodic=True)
    simulation = pfc.Simulation(mesh, initial=START, **XPFC, **keys)
    with caplog.at_level(logging.WARNING, "pfc_firedrake"):
        while simulation.step < 700:
            simulation.advance()
    (line,) = (text for text in caplog.messages if "collapsed" in text)
    assert "too stiff for BDF4" in line and "discretisation.accuracy" in line


def test_long_steps_do_not_hold_a_slow_front_back():
    """Its distance from the lower order vanishes just where the shift drags most."""
    size, seed = [7 * SPACING, 16 * np.pi], pfc.Grain(radius=14, taper=1, angle=17)
    keys = {"epsilon": 0.8, "initial": pfc.Initial(liquid=-0.56, grains=[seed])}
    ours, wanted = (pfc.Simulation(pfc.box_mesh(size), tolerance=t, **keys) for t in (None, 1e-6))
    watch = FieldWatch(ours.model, np.zeros((1, 1)), 2.5e-4)
    ours._stepper = MultistepControl(Exponential(ours._scheme.equation), 2.5e-4, watch)
    for each in (ours, wanted):
        each.run(60)
    assert relative_error(ours, on_grid(wanted, [80, 80])) < 2e-3 and ours.step < 80


@pytest.mark.parametrize("inertia", [1e-3, 0.3, 30])
@pytest.mark.parametrize("name", MODELS)
def test_with_inertia_it_agrees_with_richardsons_steps(name, inertia):
    ours = simulation_of(name, inertia=inertia)
    keys = dict(ours.domain.numerics) | {"accuracy": None, "precision": "double"}
    mesh = pfc.box_mesh(SIZE, ours.domain.box.counts, periodic=True)
    keys |= {"scheme": "fourth-order", "dt": 0.01, "adaptive": True, "tolerance": 1e-6}
    wanted = pfc.Simulation(mesh, initial=START, inertia=inertia, **MODELS[name][0] | keys)
    assert isinstance(ours._scheme, Exponential) and not isinstance(wanted._scheme, Exponential)
    log, last = logged(ours, 10), logged(wanted, 10)["kinetic_energy"][-1]
    assert relative_error(ours, on_grid(wanted, [64, 64])) < 2e-3 and ours.step < 60
    assert log["kinetic_energy"][-1] == pytest.approx(last, rel=0.03)
    assert (np.diff(log["total_energy"]) < 0).all() and not log["guarded"].any()
