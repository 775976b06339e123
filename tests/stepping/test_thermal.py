"""Thermal noise, against equipartition in a stable liquid."""

import numpy as np
import pytest
from helpers import logged, on_grid

import pfc_firedrake as pfc
from pfc_firedrake.case.schema import Case
from pfc_firedrake.model.partial_fractions import common_roots, residues

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

T, MEAN = 1e-6, 0.5


def liquid(mesh, cutoff=2, seed=0, **keys):
    noise = pfc.Fluctuations(temperature=T, cutoff=cutoff, seed=seed)
    return pfc.Simulation(mesh, **{"epsilon": 0.25, "initial": MEAN, "fluctuations": noise} | keys)


def waves(side, periodic, dimension=2):
    """k^2 of each mode."""
    line = (np.arange(-40, 41) * 2 if periodic else np.arange(81)) * np.pi / side
    return sum(np.meshgrid(*[line**2] * dimension, sparse=True)).ravel()


def check_liquid(simulation, k2, end, stiffness=0.5, rel=0.05):
    """Its variance, and the T / 2 of each mode, in which the stiff waves count as much."""
    basis, variances = simulation.domain.basis, []
    simulation.run(end / 5)
    rows = [simulation.statistics()]

    def look(now):
        variances.append(basis.deviation(now.field("phi")) ** 2)
        rows.append(now.statistics())

    simulation.run(end, look)
    log = {name: np.array([row.get(name, 0) for row in rows]) for name in (*rows[0], "guarded")}
    k2, volume = k2[(k2 > 0) & (k2 <= simulation.model.thermal.cutoff**2)], basis.geometry.volume
    wanted = (T / ((1 - k2) ** 2 + stiffness)).sum() / volume
    assert np.mean(variances) == pytest.approx(wanted, rel=rel)
    assert not log["guarded"].any() and (np.diff(log["energy"] - log["heat"]) < 0).all()
    if simulation.model.conserved:
        rest = volume * (0.75 * MEAN**2 / 2 + MEAN**4 / 4)
        assert log["energy"].mean() - rest == pytest.approx(len(k2) * T / 2, rel=rel)
        np.testing.assert_allclose(log["mass"], MEAN * volume, rtol=1e-13)


@pytest.mark.parametrize(
    ("periodic", "cutoff", "keys"),
    [
        (True, 1.1, {}),
        (False, 3.5, {}),
        (True, 2, {"dt": 5}),
        (True, 2, {"scheme": "first-order", "dt": 2}),
        (True, 2, {"scheme": "first-order", "dt": 1, "epsilon": "where(t < 500, 0.25, 0.7)"}),
        (False, 2, {"scheme": "second-order", "dt": 2}),
        (False, 2, {"mobility": "3*(1 - phi^2)", "scheme": "first-order", "dt": 2}),
    ],
)
def test_a_box_has_the_variance_of_theory(periodic, cutoff, keys):
    simulation = liquid(pfc.box_mesh([60, 60], periodic=periodic), cutoff, **keys)
    check_liquid(simulation, waves(60, periodic), 100 * simulation.dt)


def test_in_3d():
    check_liquid(liquid(pfc.box_mesh([20] * 3, periodic=True)), waves(20, True, 3), 40)


def test_without_conservation():
    keys = {"dynamics": "non-conserved", "epsilon": -0.5, "initial": 0}
    check_liquid(liquid(pfc.box_mesh([60, 60]), **keys), waves(60, False), 60)


def test_on_a_sphere():
    degrees = np.arange(40)
    k2 = np.repeat(degrees * (degrees + 1) / 11**2, 2 * degrees + 1)
    check_liquid(liquid(pfc.round_mesh("sphere", 11, order=4)), k2, 50)


def test_on_triangles_with_walls_and_a_mobility():
    keys = {"mobility": "2 - phi^2", "scheme": "first-order", "dt": 2}
    check_liquid(liquid(pfc.box_mesh([36, 36], cell="triangle"), **keys), waves(36, False), 80)


def test_a_wave_forgets_at_its_own_rate():
    simulation, frames = liquid(pfc.box_mesh([2000], periodic=True), mobility=0.5), []
    simulation.run(20)
    simulation.run(300, lambda now: frames.append(now.field("phi").ravel().copy()))
    k2, frames = simulation.domain.basis.k2.ravel(), np.array(frames)[:, 1:]
    band = (np.abs(k2 - 1) < 0.1)[1:]
    kept = (frames[1:] * frames[:-1])[:, band].mean() / (frames**2)[:, band].mean()
    assert kept == pytest.approx(np.exp(-0.5 * 0.5 * simulation.dt), abs=0.03)


@pytest.mark.parametrize("dynamics", ["conserved", "non-conserved"])
def test_the_noise_has_the_strength_of_the_local_mobility(dynamics):
    keys = {"mobility": "2.5 + 1.5*tanh(50*(phi - 0.4))", "initial": "0.4 + 0.1*cos(x*pi/8000)"}
    keys |= {"dt": 1e-3, "scheme": "first-order", "dynamics": dynamics}
    warm, cold = (liquid(pfc.box_mesh([8000]), seed=seed, **keys) for seed in (0, 1))
    for each in (warm, cold):
        each.advance()
    squares = (on_grid(warm, [16000]) - on_grid(cold, [16000])) ** 2 / 2
    waves_in_a_length = 2 / np.pi * (4 / 3 if dynamics == "conserved" else 1)  # times their k^2
    for part, mobility in ((squares[:6000], 4), (squares[-6000:], 1)):
        assert part.mean() == pytest.approx(2 * T * 1e-3 * mobility * waves_in_a_length, rel=0.12)


def test_the_seed_alone_decides():
    def curve(**keys):
        return logged(liquid(pfc.box_mesh([30, 30]), **keys), 3)["energy"]

    assert (curve(seed=4) == curve(seed=4)).all() and (curve(seed=4) != curve(seed=5))[1:].all()
    assert np.ptp(curve(fluctuations={"temperature": 0})) < 1e-10


@pytest.mark.parametrize("cutoff", [0.8, 2, 4])
def test_the_filter_of_a_mesh_passes_and_stops(cutoff):
    def gain(k2):
        return 1 / np.sqrt(1 + k2 * ((1 - k2) ** 2 * (2 - k2) ** 2 + 0.2))

    roots, k = common_roots(gain, cutoff), cutoff * np.linspace(0, 10, 1001)
    found = (residues(gain, roots, cutoff) / (k[:, None] ** 2 - roots)).sum(axis=1).real
    is_clear = np.abs(k / cutoff - 1) > 0.08
    np.testing.assert_allclose((found / gain(k**2))[is_clear], k[is_clear] < cutoff, atol=0.02)


def test_a_run_that_starts_from_another_goes_on_with_its_noise(tmp_path):
    """So three stages end as one run does, also across a stage with no noise."""
    mesh = {"size": [30, 30], "periodic": True}

    def stage(name, initial, end, temperature=T):
        model = {"epsilon": 0.25, "fluctuations": {"temperature": temperature}}
        case = Case(mesh=mesh, model=model, initial=initial, time={"end": end}, **numerics)
        return pfc.run_case(case, tmp_path / name)

    numerics = {"discretisation": {"degree": 12, "cutoff": 3}}
    mesh["cells"] = [5, 5]
    whole, first = stage("whole", {"liquid": MEAN}, 12), stage("a", {"liquid": MEAN}, 4)
    stage("b", {"file": tmp_path / "a"}, 4)
    stage("quiet", {"file": tmp_path / "b" / "solution.pvd"}, 0, temperature=0)
    last = stage("c", {"file": tmp_path / "quiet"}, 4)
    wanted = on_grid(whole, [20, 20])
    np.testing.assert_allclose(on_grid(last, [20, 20]), wanted, atol=1e-6 * wanted.std())

    keys = {"epsilon": 0.25, "fluctuations": {"temperature": T}, **numerics["discretisation"]}
    by_hand = pfc.Simulation(first.mesh, initial=1.0 * first.phi, **keys)
    by_hand.run(8)
    np.testing.assert_allclose(on_grid(by_hand, [20, 20]), wanted, atol=1e-6 * wanted.std())
    with pytest.warns(pfc.PFCWarning, match="draws that one's noise again"):
        pfc.Simulation(first.mesh, initial=wanted, **keys)


def test_the_filter_on_a_mesh_takes_the_solvers_options(capfd):
    """But not the choice of an iterative method, which is for the step."""
    mesh = pfc.box_mesh([12, 12], [3, 3], cell="triangle")
    options = {"condensed_field_ksp_view": "", "condensed_field_pc_type": "jacobi"}
    keys = {"degree": 9, "tau": 3, "dt": 0.1, "preset": "iterative", "scheme": "first-order"}
    liquid(mesh, options=options, **keys).advance()
    assert "type: cholesky" in capfd.readouterr().out


def test_noise_is_turned_on_in_a_state_that_had_none():
    quiet = liquid(pfc.box_mesh([60, 60]), fluctuations=None)
    quiet.run(1)
    check_liquid(liquid(pfc.box_mesh([60, 60]), initial=quiet.state), waves(60, False), 100)
