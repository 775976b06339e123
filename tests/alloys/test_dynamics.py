"""Typed energies against a Fourier solver with potentials worked out by hand, and their laws."""

import functools

import numpy as np
import pytest
from energies import PAPERS, PLANE, VEGARD, WAVE, errors, fields_on, seed
from helpers import advanced, logged

import pfc_firedrake as pfc

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

ALLOWED = 2e-3  # Twice the default accuracy.


@functools.cache
def solved(name, walls=False):
    return PAPERS[name].solved(walls)


def assert_the_laws(log, conserved):
    assert all(np.isfinite(column).all() for column in log.values())
    energy = log["energy"] - log.get("work", 0) - log.get("heat", 0)
    assert np.diff(energy).max() <= 1e-11 * (1 + np.abs(energy).max())
    for name in conserved:
        np.testing.assert_allclose(log[f"mass_{name}"], log[f"mass_{name}"][0], 1e-12, 1e-10)


def check(name, mesh=None, walls=False, **keys):
    paper = PAPERS[name]
    simulation = paper.simulation(mesh, **keys)
    parts = simulation.model.coupling.parts
    assert_the_laws(logged(simulation, paper.end), [p.name for p in parts if p.conserved])
    assert errors(simulation, solved(name, walls)).max() < 2 * keys.get("accuracy", ALLOWED / 2)


@pytest.mark.parametrize("name", PAPERS)
def test_each_field_is_within_twice_the_accuracy(name):
    check(name)


@pytest.mark.parametrize("name", ["Vegard's alloy", "ternary"])
def test_a_higher_accuracy(name):
    check(name, accuracy=2e-5)


@pytest.mark.parametrize("name", ["boron nitride", "ordering, with a degenerate mobility"])
def test_between_walls(name):
    check(name, pfc.box_mesh(PLANE), walls=True)


@pytest.mark.parametrize("name", ["Vegard's alloy", "ordering, with a degenerate mobility"])
def test_on_triangles(name):
    check(name, pfc.box_mesh(PLANE, periodic=True, cell="triangle"))


@pytest.mark.parametrize(("scheme", "order"), [("first-order", 1), ("second-order", 2)])
def test_the_order_of_fixed_steps(scheme, order):
    def error(dt):
        simulation = PAPERS["boron nitride"].simulation(scheme=scheme, dt=dt, accuracy=1e-5)
        simulation.run(15)
        return errors(simulation, solved("boron nitride")).max()

    assert np.log2(error(0.05) / error(0.025)) == pytest.approx(order, abs=0.3)


def test_newton_solves_the_same_system():
    mesh = pfc.box_mesh([9, 8], [12, 10], cell="triangle", periodic=True)
    start = {"n": "0.3*cos(2*pi*x/9)*cos(pi*y/4)", "c": "0.2*sin(pi*y/4)"}
    keys = VEGARD | {"initial": start, "dt": 0.5, "degree": 1}
    ours, wanted = (
        advanced(pfc.Simulation(mesh, preset=preset, **keys), 3) for preset in ("direct", "newton")
    )
    assert wanted.preset == "newton"
    np.testing.assert_allclose(ours.unknowns, wanted.unknowns, atol=1e-8)


def test_the_short_keys_are_an_energy():
    mesh, start = pfc.box_mesh(PLANE, periodic=True), f"0.2 + {seed(0.5)}"
    short = {"epsilon": "0.3 + 0.01*t", "bulk": "phi^4/4 - phi^3/6", "potential": "0.1*sin(y/4)"}
    energy = "(u + lap(u))^2/2 - (0.3 + 0.01*t)*u^2/2 + u^4/4 - u^3/6 + 0.1*sin(y/4)*u"
    wanted, typed = (
        logged(pfc.Simulation(mesh, initial=start, **keys), 5)
        for keys in (short, {"energy": energy, "fields": ["u"]})
    )
    np.testing.assert_allclose(typed["energy"], wanted["energy"], rtol=1e-6)


def random_energy(random):
    """Bounded below: couplings are weaker than each field's own terms."""
    names = [f"f{i}" for i in range(random.integers(2, 5))]
    terms, fields, start = [], {}, {}

    def number(low, high):
        return f"({random.uniform(low, high):.2f})"

    for name in names:
        kind, (other, third) = random.integers(4), random.choice(names, 2)
        terms += [
            [
                f"{name}*conv(({number(0.7, 1.3)} - k^2)^2 - {number(0, 0.6)}, {name})/2",
                f"({name} + (1 + 0.1*tanh({other}))*lap({name}))^2/2 - {number(0, 0.3)}*{name}^2",
                f"(1 + {other}^2)*grad2({name})/2 - {number(0, 0.5)}*{name}^2",
                f"grad2({name}) + 0.3*((1 + {name})*log(1 + {name}) + (1 - {name})*log(1 - {name}))"
                f" - {number(0, 0.8)}*{name}^2",
            ][kind],
            f"{name}^4/4 + {number(-0.2, 0.2)}*{name}*{other}*{third}",
            f"{number(-0.3, 0.3)}*{name}*conv(exp(-k^2), {other})",
        ]
        fields[name] = {
            "dynamics": random.choice(["conserved", "non-conserved"], p=[0.7, 0.3]).item(),
            "mobility": random.choice([number(0.1, 5), f"1/(1 + 3*{third}^2)"]).item(),
        }
        start[name] = f"{number(-0.3, 0.3)} + 0.2*{WAVE} + {seed(0.2, random.random())}"
    return {"energy": " + ".join(terms), "fields": fields, "initial": start}


@pytest.mark.parametrize("number", range(6))
def test_random_energies_keep_the_laws_at_any_step(number):
    keys = random_energy(random := np.random.default_rng(number))
    conserved = [name for name, own in keys["fields"].items() if own["dynamics"] == "conserved"]
    scheme = random.choice(["first-order", "second-order", "fourth-order"]).item()
    for steps, end in (
        ({}, 5),
        ({"dt": (dt := 10 ** random.uniform(0, 4)), "scheme": scheme}, 12 * dt),
    ):
        simulation = pfc.Simulation(pfc.box_mesh(PLANE, periodic=number % 2 == 0), **keys | steps)
        assert_the_laws(log := logged(simulation, end), conserved)
        assert log["energy"][-1] < log["energy"][0] - 0.01


@pytest.mark.parametrize(
    ("w", "keys", "end"), [(5, {}, 2), (5, {"mobility": "c*(1 - c)"}, 20), (12, {"dt": 100}, 3000)]
)
def test_a_deep_quench_stays_inside_the_logarithms(w, keys, end):
    energy = f"c*log(c) + (1 - c)*log(1 - c) + {w}*c*(1 - c) + grad2(c)"
    start = pfc.Initial(liquid=0.4, noise=pfc.Noise(amplitude=0.2))
    mesh = pfc.box_mesh([14, 14], periodic=True)
    simulation = pfc.Simulation(mesh, energy=energy, fields=["c"], initial=start, **keys)
    assert_the_laws(logged(simulation, end), ["c"])
    values = fields_on(simulation, (90, 90))
    assert 0 < values.min() < 0.01 and 0.9 < values.max() < 1


def test_a_front_ends_at_the_binodal():
    """There log(c / (1 - c)) = 4 (2 c - 1)."""
    bulk, start = "phi*log(phi) + (1 - phi)*log(1 - phi) - 4*phi^2", "0.5 + 0.45*tanh(x - 10)"
    simulation = pfc.Simulation(
        pfc.box_mesh([20]), epsilon=0, kernel="2*k^2", bulk=bulk, initial=start
    )
    log = logged(simulation, 1000)
    assert (log["phi_min"][-1], 1 - log["phi_max"][-1]) == pytest.approx([0.021248] * 2, rel=2e-3)


def test_eight_fields_decay_by_their_matrix():
    from scipy.linalg import expm

    names, ring = list("abcdfghj"), np.roll(np.eye(8), 1, axis=0)
    energy = " + ".join(
        f"{u}^2/2 + grad2({u})/2 + 0.3*{u}*{v}"
        for u, v in zip(names, np.roll(names, 1), strict=True)
    )
    fields = {name: {"mobility": i} for i, name in enumerate(names)}  # The first stands still.
    start = {name: f"{0.1 * (i + 1)}*cos(x/2)" for i, name in enumerate(names)}
    simulation = pfc.Simulation(
        pfc.box_mesh([2 * np.pi]), energy=energy, fields=fields, initial=start
    )
    simulation.run(1)
    rates = -np.arange(8)[:, None] / 4 * (1.25 * np.eye(8) + 0.3 * (ring + ring.T))
    wanted = np.outer(
        expm(rates) @ np.arange(1, 9) / 10, np.cos((np.arange(20) + 0.5) * np.pi / 20)
    )
    assert errors(simulation, wanted).max() < ALLOWED


def test_noise_gives_the_covariance_of_theory():
    simulation = pfc.Simulation(
        pfc.box_mesh([40, 40], periodic=True),
        energy="n*conv((1 - k^2)^2 + 0.5, n)/2 + n^4 + c^2/2 + grad2(c)/2 + 0.4*n*c",
        fields={"n": {}, "c": {"dynamics": "non-conserved", "mobility": "2 + n"}},
        fluctuations={"temperature": 1e-6, "cutoff": 1.5},
        initial=0,
    )
    simulation.run(15)
    inner, products = simulation.domain.basis.inner, []

    def look(now):
        products.append([[inner(a, b) for a in now.unknowns] for b in now.unknowns])

    simulation.run(90, look)
    k2 = np.add.outer(*[(np.arange(-12, 13) * np.pi / 20) ** 2] * 2).ravel()
    each = ([[(1 - q) ** 2 + 0.5, 0.4], [0.4, 1 + q]] for q in k2[k2 <= 1.5**2])
    wanted = 1e-6 * sum(map(np.linalg.inv, each))
    np.testing.assert_allclose(np.mean(products, axis=0), wanted, rtol=0.08)
    assert_the_laws(logged(simulation, 95), ["n"])
