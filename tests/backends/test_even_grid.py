"""The bulk term on a box's even grid, against Gauss's points and the laws."""

import numpy as np
import pytest
from helpers import SEED, logged, on_grid, relative_error

import pfc_firedrake as pfc
from pfc_firedrake.case.advice import check_case

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("points", [1, 2, 5, 8, 21])
def test_its_modes_are_orthonormal_and_a_liquid_is_uniform(points, periodic):
    mesh = pfc.box_mesh([23, 30], [3, 4], periodic=periodic)
    keys = {"degree": 12, "method": "hdg", "tau": 3, "dt": 1, "cutoff": 3, "points": points}
    simulation = pfc.Simulation(mesh, epsilon=0.25, initial=0.3, **keys)
    basis = simulation.domain.basis
    field = np.random.default_rng(0).normal(size=basis.k2.shape)
    again = basis.quadrature.forward(basis.quadrature.back(field))
    np.testing.assert_allclose(again, field, atol=1e-11)
    np.testing.assert_allclose(basis.quadrature.back(simulation.field("phi")), 0.3, atol=1e-13)
    assert simulation.energy == pytest.approx(690 * (0.75 * 0.3**2 / 2 + 0.3**4 / 4), rel=1e-12)


@pytest.mark.parametrize("periodic", [False, [True, False]])
def test_with_more_points_it_nears_gausss_rule(periodic):
    def end(**keys):
        mesh = pfc.box_mesh([50, 40], [7, 6], periodic=periodic)
        keys |= {"degree": 16, "method": "hdg", "tau": 3, "cutoff": 5, "scheme": "fourth-order"}
        simulation = pfc.Simulation(mesh, epsilon=0.25, initial=SEED, dt=0.25, **keys)
        simulation.run(20)
        return simulation

    wanted = on_grid(end(), [60, 50])
    errors = [relative_error(end(points=points), wanted) for points in (6, 8, 13)]
    assert errors[0] > 3 * errors[1] > 30 * errors[2] and errors[2] < 2e-5


@pytest.mark.parametrize("scheme", ["first-order", "second-order"])
def test_the_splittings_keep_their_laws_at_any_step(scheme):
    keys = {"epsilon": 0.4, "initial": SEED, "accuracy": 1e-2, "scheme": scheme, "dt": 50}
    log = logged(simulation := pfc.Simulation(pfc.box_mesh([50, 40]), **keys), 2000)
    assert simulation.domain.numerics.points <= simulation.domain.numerics.degree
    assert (np.diff(log.get("modified_energy", log["energy"])) < 1e-11).all()
    assert np.ptp(log["mass"]) < 1e-11


@pytest.mark.parametrize("keys", [{"mobility": "1 - phi^2"}, {"allow_unstable_tau": True}])
def test_it_gives_way_to_gausss_points_where_the_links_differ(keys):
    simulation = pfc.Simulation(pfc.box_mesh([9, 9]), epsilon=0.25, initial=0.1, points=6, **keys)
    assert simulation.domain.numerics.points is None


@pytest.mark.parametrize("key", ["points", "cutoff"])
def test_too_few_waves_are_warned_of(key):
    with pytest.warns(pfc.PFCWarning, match=f"discretisation.{key} cuts off the pattern"):
        check_case(pfc.load_case("quickstart", {f"discretisation.{key}": 1}))


def test_noise_drawn_in_single_precision_is_the_same_noise():
    keys = {"epsilon": 0.25, "initial": 0.4, "fluctuations": {"temperature": 1e-2}}
    runs = [pfc.Simulation(pfc.box_mesh([70, 60]), precision=p, **keys) for p in (None, "double")]
    for each in runs:
        each.run(6)
    assert 1e-9 < relative_error(runs[0], on_grid(runs[1], [70, 60])) < 2e-4
