"""What someone who has not read the whole manual tries first."""

import numpy as np
import pytest
from helpers import SPACING, command, phi, small_case

import pfc_firedrake as pfc
from pfc_firedrake.analysis.pictures import energy_figure

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning", "error::RuntimeWarning")

SEED = pfc.Initial(liquid=0.285, grains=[pfc.Grain(radius=12, taper=1)])
CASE = """
mesh.size = [40, 30]
model.epsilon = 0.25
initial = {liquid = 0.285, grains = [{radius = 12, taper = 1}]}
"""


@pytest.mark.parametrize(
    "mesh",
    [
        lambda: pfc.box_mesh([50, 50]),
        lambda: pfc.box_mesh([50, 50], [6, 6]),
        lambda: pfc.round_mesh("sphere", 5),
    ],
    ids=["box", "stated cells", "sphere"],
)
def test_a_state_carries_on_with_the_numerics_that_were_chosen(mesh):
    first = pfc.Simulation(mesh(), epsilon=0.25, initial=SEED, dt=0.5, accuracy=1e-3)
    first.run(3)
    same = pfc.Simulation(mesh(), epsilon=0.25, initial=first.state, dt=0.5)
    deeper = pfc.Simulation(mesh(), epsilon=0.3, initial=same.state)
    squares = 2 * (first.energy - deeper.energy) / 0.05
    basis = first.domain.basis
    wanted = basis.mean_square(first.field("phi")) * basis.geometry.volume
    assert deeper.time == 3 and squares == pytest.approx(wanted, rel=1e-3)
    for each in (first, same, deeper):
        each.run(5)
    np.testing.assert_allclose(phi(same), phi(first), atol=1e-9)
    assert deeper.mass == pytest.approx(first.mass, rel=1e-12)


def test_what_would_do_nothing_says_so():
    simulation = pfc.Simulation(pfc.box_mesh([20]), epsilon=0.25, initial=0.3)
    simulation.dt = 0.5
    simulation.run(2)
    simulation.run(2)
    with pytest.warns(pfc.PFCWarning, match="setting epsilon changes nothing"):
        simulation.epsilon = 0.1
    with pytest.warns(pfc.PFCWarning, match="does nothing at t = 2"):
        simulation.run(1)
    with pytest.raises(pfc.InputError, match="give a Case"):
        pfc.relax(simulation, "unused")
    with pytest.raises(pfc.InputError, match="give a Simulation"):
        pfc.stability("output/run")


def test_a_case_that_is_pointed_at_its_own_run(tmp_path):
    file, keys = small_case(tmp_path, CASE), {"time.end": 1}
    mass = pfc.run_case(pfc.load_case(file, keys), tmp_path / "a").mass
    with pytest.warns(pfc.PFCWarning, match="whose own mean is 0.28"):
        twice = keys | {"initial.file": tmp_path / "a", "initial.grains": []}
        pfc.run_case(pfc.load_case(file, twice), tmp_path / "b")
    alone = pfc.load_case(file, keys | {"initial": {"file": tmp_path / "a"}})
    assert pfc.run_case(alone, tmp_path / "c").mass == pytest.approx(mass, rel=1e-6)


def test_the_energy_plot_shows_what_falls(tmp_path):
    case = pfc.load_case(
        small_case(tmp_path, CASE), {"time.end": 5, "model.epsilon": "0.25 - t/20"}
    )
    pfc.run_case(case, tmp_path / "run")
    energy, falling = energy_figure([tmp_path / "run"]).axes[0].lines
    assert np.diff(energy.get_ydata()).max() > 0 > np.diff(falling.get_ydata()).max()


def test_stability_needs_no_time_and_a_short_option_is_queried(tmp_path):
    file = small_case(
        tmp_path, CASE.replace("40, 30", "12, 10").replace("radius = 12", "radius = 4")
    )
    result = command("stability", file, "--modes", 1, "-o", "x", cwd=tmp_path)
    assert "growth rates" in result.stdout and "two dashes" in result.stderr.splitlines()[0]


def test_numpys_numbers_and_a_lone_grain_are_taken():
    grain = pfc.Grain(radius=np.float32(3))
    assert pfc.Initial(grains=grain).grains == (grain,) and pfc.analyze is pfc.analyse


def crystal_in(periodic, **keys):
    mesh = pfc.box_mesh([14 * SPACING, 24 * np.pi], periodic=periodic)
    initial = pfc.Initial(liquid=0.25, grains=[pfc.Grain()], **keys)
    simulation = pfc.Simulation(mesh, epsilon=0.25, initial=initial)
    simulation.run(10)
    return pfc.analyse(simulation)


def test_walls_do_not_lower_a_perfect_crystals_order():
    assert crystal_in(False).summary()["psi6"] > 0.99


@pytest.mark.parametrize("x", [-3, -1, 1, 3])
def test_a_dislocation_on_a_seam_is_inside_the_box(x):
    pair = [
        pfc.Dislocation(position=[x % (14 * SPACING), 22], burgers=[1, 0]),
        pfc.Dislocation(position=[50, 53], burgers=[-1, 0]),
    ]
    crystal = crystal_in(True, dislocations=pair)
    offsets = crystal.network.dislocations - crystal.grid.origin
    assert len(offsets) == 2 and (offsets >= 0).all() and (offsets <= crystal.grid.extent).all()
