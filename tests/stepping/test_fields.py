"""An epsilon and a potential that vary, against a Fourier solver and closed forms."""

import numpy as np
import pytest
from fourier import one_mode
from helpers import SEED, logged, relative_error, seed_at, small_case
from numpy import cos, exp, pi, sin, tanh

import pfc_firedrake as pfc

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

SIZE = [50, 40]
FIELDS = {  # The keys, and what they add to mu.
    "gradient": (
        {"epsilon": "0.15 + 0.2*tanh((15 + 0.5*t - x)/10)"},
        lambda u, x, y, t: -(0.15 + 0.2 * tanh((15 + 0.5 * t - x) / 10)) * u,
    ),
    "quench": (
        {"epsilon": "where(t < 12.03, 0.15, 0.35)"},
        lambda u, x, y, t: -np.interp(t, [11.98, 12.08], [0.15, 0.35]) * u,
    ),
    "ramp": ({"epsilon": "0.1 + 0.008*t"}, lambda u, x, y, t: -(0.1 + 0.008 * t) * u),
    "fine substrate": (
        {"epsilon": 0.25, "potential": "2*cos(pi*x)*cos(pi*y/5)"},
        lambda u, x, y, t: 2 * cos(pi * x) * cos(pi * y / 5) - 0.25 * u,
    ),
    "sliding substrate": (
        {"epsilon": 0.25, "potential": "0.1*cos(2*pi*(x - 0.4*t)/6.25) * exp(-((y-20)/5)^2)"},
        lambda u, x, y, t: (
            0.1 * cos(2 * pi * (x - 0.4 * t) / 6.25) * exp(-(((y - 20) / 5) ** 2)) - 0.25 * u
        ),
    ),
}


CYCLES = {
    "epsilon": (
        {"epsilon": "0.2 + 0.3*sin(2*pi*t)"},
        lambda u, x, y, t: -(0.2 + 0.3 * sin(2 * pi * t)) * u,
    ),
    "square wave": (
        {"epsilon": "0.2 + 0.2*tanh(5*sin(3*t))"},
        lambda u, x, y, t: -(0.2 + 0.2 * tanh(5 * sin(3 * t))) * u,
    ),
    "travelling wave": (
        {"epsilon": 0.2, "potential": "0.1*cos(3*pi*y/10 - 4*t)"},
        lambda u, x, y, t: 0.1 * cos(3 * pi * y / 10 - 4 * t) - 0.2 * u,
    ),
}


def fourier_end(applied, end, periodic=False, dt=0.1, points=(120, 96), size=SIZE, start=None):
    solver = one_mode(size, points, periodic)
    x, y = solver.x
    if start is None:
        start = seed_at(x, y)
    *_, last = solver.march(start + 0 * x, dt, round(end / dt), lambda u, t: applied(u, x, y, t))
    return last


@pytest.mark.parametrize("name", FIELDS)
def test_automatic_numerics_meet_the_accuracy_with_the_fast_solver(name):
    keys, applied = FIELDS[name]
    periodic = name.startswith("sliding")
    simulation = pfc.Simulation(pfc.box_mesh(SIZE, periodic=periodic), initial=SEED, **keys)
    log = logged(simulation, 30)
    assert relative_error(simulation, fourier_end(applied, 30, periodic)) < 2e-3
    assert simulation.preset == "transform" and simulation.step < 200
    assert log["iterations"].max() == 1 and not log["guarded"].any()
    assert (np.diff(log["energy"] - log["work"]) < 0).all()


def test_triangles_agree():
    keys, applied = FIELDS["gradient"]
    simulation = pfc.Simulation(pfc.box_mesh(SIZE, cell="triangle"), initial=SEED, **keys)
    simulation.run(30)
    assert relative_error(simulation, fourier_end(applied, 30)) < 2e-3


def test_a_box_in_3d_has_its_axes_the_right_way_round():
    size, potential = [12, 10, 14], "0.1*cos(pi*x/4)*cos(pi*y/5) + 0.05*t*cos(pi*z*2/7)"
    keys = {"epsilon": "0.2 + 0.1*cos(pi*y/10)", "potential": potential, "initial": 0.3}
    simulation, solver = pfc.Simulation(pfc.box_mesh(size), **keys), one_mode(size, [24] * 3, False)
    x, y, z = solver.x

    def applied(u, t):
        moving = 0.05 * t * cos(pi * z * 2 / 7) - (0.2 + 0.1 * cos(pi * y / 10)) * u
        return 0.1 * cos(pi * x / 4) * cos(pi * y / 5) + moving

    simulation.run(2)
    assert relative_error(simulation, [*solver.march(0.3 + 0 * x, 0.05, 40, applied)][-1]) < 2e-3


@pytest.mark.parametrize(("scheme", "order"), [("first", 1), ("second", 2), ("fourth", 4)])
def test_the_order_is_kept_in_phi_and_in_the_work(scheme, order):
    def applied(u, x, y, t):
        return 0.03 * cos(x) * sin(t / 2) - (0.2 + 0.1 * sin(0.4 * t) ** 2 * cos(x / 2)) * u

    size, errors, works = [4 * pi, 2], [], []
    wanted = fourier_end(applied, 10, dt=0.01, points=(48, 2), size=size, start=0.27)
    keys = {"epsilon": "0.2 + 0.1*sin(0.4*t)^2*cos(x/2)", "potential": "0.03*cos(x)*sin(t/2)"}
    for dt in (0.2, 0.1, 0.05):
        numerics = {"dt": dt, "scheme": f"{scheme}-order", "accuracy": 1e-9}
        simulation = pfc.Simulation(pfc.box_mesh(size), initial=0.27, **keys, **numerics)
        works.append(logged(simulation, 10)["work"][-1])
        errors.append(relative_error(simulation, wanted))
    assert np.log2(errors[1] / errors[2]) == pytest.approx(order, abs=0.3)
    assert np.log2(abs(np.divide(*np.diff(works)))) == pytest.approx(order, abs=0.6)


@pytest.mark.parametrize("tau", [3, None])
@pytest.mark.parametrize("scheme", ["first-order", "second-order", "fourth-order"])
def test_the_energy_falls_net_of_the_work_at_any_step(scheme, tau):
    keys = {"epsilon": "0.5*sin(x/3 - t/7) - 0.1", "potential": "where(t < 30, 0.2, -0.1)*cos(y)"}
    mesh = pfc.box_mesh([12, 9], [24, 18])
    simulation = pfc.Simulation(mesh, initial="0.1*cos(x)", dt=6, scheme=scheme, tau=tau, **keys)
    log = logged(simulation, 60)
    assert (np.diff(log.get("modified_energy", log["energy"]) - log["work"]) < 0).all()
    assert (np.diff(log["energy"]) > 0).any() and np.ptp(log["mass"]) < 1e-11


@pytest.mark.parametrize("scheme", ["first-order", "second-order", "fourth-order"])
def test_a_uniform_liquid_takes_the_work_of_the_closed_form(scheme):
    keys = {"epsilon": "0.1 - 0.02*t", "potential": "t^2", "initial": 0.5, "scheme": scheme}
    log = logged(pfc.Simulation(pfc.box_mesh([7]), dt=0.5, **keys), 3)
    wanted = 7 * (0.01 * log["time"] * 0.5**2 + 0.5 * log["time"] ** 2)
    np.testing.assert_allclose(log["work"], wanted, atol=1e-10)
    np.testing.assert_allclose(log["energy"] - log["energy"][0], wanted, atol=1e-10)


@pytest.mark.parametrize("scheme", ["second-order", "fourth-order"])
def test_a_pulse_after_a_long_rest_is_not_stepped_over(scheme):
    keys = {"epsilon": 0.1, "potential": "1e-3*cos(x)*exp(-((t - 700)/4)^2)", "scheme": scheme}
    simulation = pfc.Simulation(pfc.box_mesh([4 * pi]), initial="0.2 + 1e-3*cos(x)", **keys)
    rate = 3 * 0.2**2 - 0.1
    simulation.run(750)
    wanted = 1e-3 * 4 * pi**0.5 * exp(-50 * rate + (2 * rate) ** 2)
    assert simulation.statistics()["phi_max"] - 0.2 == pytest.approx(wanted, rel=0.03)


def test_nor_is_a_short_square_one():
    keys = {"epsilon": 0.1, "potential": "where(abs(t - 528) < 1, 1e-3*cos(x), 0)", "initial": 0.2}
    simulation = pfc.Simulation(pfc.box_mesh([4 * pi]), **keys)
    simulation.run(600)
    wanted = 2e-3 * exp(-0.02 * 72)
    assert simulation.statistics()["phi_max"] - 0.2 == pytest.approx(wanted, rel=0.03)


def test_a_manufactured_solution_takes_the_fields_in():
    keys = {"epsilon": "0.2 + 0.1*cos(x)*t", "potential": "cos(2*x)*sin(t)", "dt": 0.02}
    exact = {"exact": "0.3*cos(x)*exp(-t)", "accuracy": 1e-7}
    simulation = pfc.Simulation(pfc.box_mesh([2 * pi]), **keys, **exact)
    simulation.run(1)
    assert simulation.l2_error() < 1e-5


def test_stability_and_relaxing_see_the_fields(tmp_path):
    simulation = pfc.Simulation(
        pfc.box_mesh([4 * pi]), epsilon="0.1 + 0.05*t", initial=0.1, dt=1, accuracy=1e-4
    )
    simulation.run(2)
    assert pfc.stability(simulation, modes=1).growth_rates[0] == pytest.approx(0.17, rel=1e-4)
    text = 'mesh.size = ["4*pi"]\ninitial.liquid = 0.5\n[model]\nepsilon = 0.25\n'
    case = small_case(tmp_path, text + 'potential = "0.01*cos(x)"')
    liquid = 0.75 * 0.5**2 / 2 + 0.5**4 / 4
    density = pfc.relax(case, tmp_path / "run")["energy_density"]
    assert density - liquid == pytest.approx(-(0.01**2) / 4 / 0.5, rel=1e-3)


def test_a_seed_has_the_amplitude_of_its_own_epsilon():
    def depth(epsilon):
        initial = pfc.Initial(liquid=0.2, grains=[pfc.Grain(centre=[15, 15], radius=10, taper=0.5)])
        mesh = pfc.box_mesh([90, 30], [9, 3])
        return pfc.Simulation(
            mesh, epsilon=epsilon, initial=initial, degree=14, cutoff=5
        ).statistics()

    assert depth("0.05 + x/100")["phi_min"] == pytest.approx(depth(0.2)["phi_min"], rel=1e-9)


def test_a_field_that_stops_being_finite_is_named():
    keys = {"epsilon": 0.2, "potential": "sqrt(2.5 - t)*cos(x)", "initial": 0.1, "dt": 1}
    simulation = pfc.Simulation(pfc.box_mesh([7]), **keys)
    with pytest.raises(pfc.StepError, match="model.potential is not finite"):
        simulation.run(4)
    assert simulation.time == 2


@pytest.mark.parametrize(
    ("name", "cell"), [*((name, None) for name in CYCLES), ("epsilon", "triangle")]
)
def test_errors_do_not_add_up_over_cycles(name, cell):
    keys, applied = CYCLES[name]
    simulation = pfc.Simulation(pfc.box_mesh(SIZE, cell=cell), initial=SEED, **keys)
    simulation.run(30)
    assert relative_error(simulation, fourier_end(applied, 30, dt=0.025, points=(80, 64))) < 2e-3


def test_the_step_under_noise_follows_a_cycle():
    keys, applied = CYCLES["epsilon"]
    faint = {"temperature": 1e-14}
    simulation = pfc.Simulation(pfc.box_mesh(SIZE), initial=SEED, fluctuations=faint, **keys)
    simulation.run(10)
    assert relative_error(simulation, fourier_end(applied, 10, dt=0.025, points=(80, 64))) < 2e-3


def test_a_limit_may_be_a_numpy_number():
    rows = []
    for limit in (2.0, np.float64(2)):
        simulation = pfc.Simulation(pfc.box_mesh(SIZE), initial=SEED, epsilon="0.25 + 0.05*sin(t)")
        while simulation.time < limit:
            simulation.advance(limit)
        rows.append(simulation.statistics())
    assert rows[0] == rows[1]
