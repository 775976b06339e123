"""Round shapes and surfaces, against their measures, their spectra and their topology."""

import ase.io
import firedrake as fd
import numpy as np
import pytest
from helpers import advanced, full_residual, logged, phi
from matplotlib.image import imread
from numpy import pi
from scipy import optimize, special

import pfc_firedrake as pfc
from pfc_firedrake.analysis.pictures import plot_runs
from pfc_firedrake.analysis.surface_crystal import surface_crystal
from pfc_firedrake.case.gmsh.triangulation import (
    cell_measures,
    facet_sharing,
    lattice,
    orientations,
)
from pfc_firedrake.case.schema import Case
from pfc_firedrake.sampling.surface import surface_of
from pfc_firedrake.storage.frames import Frame
from pfc_firedrake.support.trees import KDTree

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")


def case_on(shape, radius, accuracy=1e-3):
    tables = {"model": {"epsilon": 0.25}, "initial": {"liquid": 0.28}, "time": {"end": 1}}
    mesh = {"shape": shape, "radius": radius}
    return Case(mesh=mesh, discretisation={"accuracy": accuracy}, **tables)


def rate(k2, mean=0.1):
    return -k2 * ((1 - k2) ** 2 - 0.25 + 3 * mean**2)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-5])
@pytest.mark.parametrize(
    ("shape", "radius", "measure"),
    [
        ("disc", 2, 4 * pi),
        ("disc", 37, 37**2 * pi),
        ("ball", 5, 500 / 3 * pi),
        ("sphere", 1, 4 * pi),
        ("sphere", 21, 4 * pi * 21**2),
        ("torus", [25, 4], 400 * pi**2),
        ("torus", [10, 9.5], 380 * pi**2),
    ],
)
def test_the_cells_are_whole_and_curved_to_the_accuracy(shape, radius, measure, accuracy):
    table = case_on(shape, radius, accuracy).mesh
    part = table.triangulation()
    assert cell_measures(part.shape, part.degree, part.nodes).sum() == pytest.approx(
        measure, rel=accuracy / 3
    )
    assert orientations(part.shape, part.degree, part.nodes).all()
    assert part.spacing < 1.1 * table.spacing
    sharing = facet_sharing(part.shape, part.cells)
    assert sharing.max() == 2 and (sharing.min() == 2) == (shape in ("sphere", "torus"))


def test_the_harmonics_of_a_sphere_grow_at_their_rates():
    simulation = pfc.Simulation(pfc.round_mesh("sphere", 4), epsilon=0.25, initial=0.1)
    degrees = np.repeat(np.arange(1, 9), 2 * np.arange(1, 9) + 1)
    wanted = np.sort(rate(degrees * (degrees + 1) / 16))[::-1][:24]
    np.testing.assert_allclose(pfc.stability(simulation, modes=24).growth_rates, wanted, rtol=1e-3)


def test_a_harmonic_grows_in_a_run():
    start = "0.1 + 1e-6*x*y*z*(x^2 - y^2)/5^5"  # l = 5
    simulation = pfc.Simulation(pfc.round_mesh("sphere", 5), epsilon=0.25, initial=start)
    before = fd.norm(simulation.phi - 0.1)
    log = logged(simulation, 10)
    assert np.log(fd.norm(simulation.phi - 0.1) / before) / 10 == pytest.approx(rate(1.2), rel=3e-3)
    assert np.ptp(log["mass"]) < 1e-12


def test_a_step_with_fields_solves_the_weak_form_on_a_curved_surface():
    mesh = pfc.round_mesh("torus", 4, 2, spacing=1.5, order=2)
    keys = {"epsilon": "0.1*z - 0.05*t", "potential": "0.1*cos(x - t)", "scheme": "second-order"}
    simulation = pfc.Simulation(mesh, initial="0.3*cos(y)", degree=2, dt=0.5, inertia=1, **keys)
    assert full_residual(advanced(simulation, 3)) < 1e-8


def test_a_disc_has_the_modes_of_bessel():
    simulation = pfc.Simulation(pfc.round_mesh("disc", 7, order=4), epsilon=0.25, initial=0.1)
    zeros = [special.jnp_zeros(m, 4).repeat(1 + (m > 0)) for m in range(12)]
    wanted = np.sort(rate((np.concatenate(zeros) / 7) ** 2))[::-1][:10]
    np.testing.assert_allclose(pfc.stability(simulation, modes=10).growth_rates, wanted, rtol=1e-3)


def test_a_ball_has_its_radial_mode():
    k = optimize.brentq(lambda x: np.tan(x) - x, 4.4, 4.6) / 4
    start = f"0.1 + 1e-5*sin({k}*sqrt(x^2 + y^2 + z^2))/sqrt(x^2 + y^2 + z^2)"
    mesh = pfc.round_mesh("ball", 4, spacing=1.7, order=2)
    simulation = pfc.Simulation(mesh, epsilon=0.25, initial=start, degree=3, dt=0.5, accuracy=0.01)
    simulation.run(1)
    before = np.ptp(phi(simulation))
    simulation.run(5)
    assert np.log(np.ptp(phi(simulation)) / before) / 4 == pytest.approx(rate(k**2), rel=0.01)


@pytest.mark.parametrize(
    ("mesh", "charge"),
    [({"shape": "sphere", "radius": 12}, 12), ({"shape": "torus", "radius": [13, 6.5]}, 0)],
)
def test_a_crystal_that_covers_a_surface_has_its_charge(tmp_path, mesh, charge):
    start = {"liquid": 0.27, "voronoi": {"grains": 3}}
    keys = {"mesh": mesh | {"order": 4}, "initial": start, "time": {"dt": 1, "end": 60}}
    simulation = pfc.run_case(pfc.load_case("sphere", keys), tmp_path)
    crystal = pfc.analyse(tmp_path, output=tmp_path / "analysis")
    summary, area = crystal.summary(), simulation.domain.basis.geometry.volume
    assert summary["topological_charge"] == charge == (6 - crystal.network.neighbours).sum()
    assert summary["atoms"] == pytest.approx(area / (8 * pi**2 / 3**0.5), rel=0.12)
    assert summary["solid_fraction"] > 0.97 and summary == pfc.analyse(simulation).summary()
    flat = pfc.analyse(pfc.Simulation(pfc.box_mesh([9, 9]), epsilon=0.2, initial=0.3))
    assert list(summary) == list(flat.summary())
    (atoms,) = (tmp_path / "analysis").glob("*.xyz")
    assert ase.io.read(atoms).arrays["defect"].sum() == -charge
    (picture,) = (tmp_path / "analysis").glob("surface*.png")
    for file in (picture, tmp_path / "phi.png", plot_runs([tmp_path], tmp_path / "plots")[1]):
        assert imread(file)[..., :3].std() > 0.2


def test_a_seed_on_a_sphere_is_hexagonal_and_has_no_charge():
    initial = pfc.Initial(liquid=0.27, grains=[pfc.Grain(radius=14, centre=[0, 20, 0])])
    crystal = pfc.analyse(
        pfc.Simulation(pfc.round_mesh("sphere", 20), epsilon=0.25, initial=initial)
    )
    summary = crystal.summary()
    assert 10 <= summary["atoms"] <= 19 and summary["topological_charge"] == 0
    assert summary["lattice_spacing"] == pytest.approx(4 * pi / 3**0.5, rel=0.05)
    assert crystal.positions[:, 1].min() > 13


@pytest.mark.parametrize("seed", range(3))
def test_the_bonds_are_those_of_the_convex_hull(seed):
    """On a sphere, that is Delaunay's triangulation. The atoms here are jostled bumps."""
    from scipy.spatial import ConvexHull

    index, radius = np.arange(150) + 0.5, 23.3
    height, turn = 1 - index / 75, index * pi * (1 + 5**0.5)
    atoms = np.column_stack([*(np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)]), height])
    atoms += np.random.default_rng(seed).uniform(-0.025, 0.025, atoms.shape)
    atoms *= radius / np.linalg.norm(atoms, axis=1, keepdims=True)
    part = case_on("sphere", radius).mesh.round_shape.triangulation(0.4 + seed / 4, 1)
    points = part.nodes[:, lattice("triangle", 1).argmax(axis=0)]
    values = 0.6 - np.exp(-(KDTree(atoms).query(points, 3)[0] ** 2) / 6).sum(axis=2)
    crystal = surface_crystal(Frame(points, {"phi": values}, 5, np.zeros(3, bool), 0.25), 0)
    peaks = atoms
    for _ in range(50):  # Bumps that overlap draw each other's peaks aside.
        peaks = np.exp(-((peaks[:, None] - atoms) ** 2).sum(axis=2) / 6) @ atoms
        peaks *= radius / np.linalg.norm(peaks, axis=1, keepdims=True)
    distances, nearest = KDTree(peaks).query(crystal.positions)
    assert sorted(nearest) == list(range(150)) and distances.max() < 0.15
    hull = ConvexHull(crystal.positions / np.linalg.norm(crystal.positions, axis=1)[:, None])
    assert (crystal.network.neighbours != np.bincount(hull.simplices.ravel())).sum() <= 4
    assert crystal.summary()["topological_charge"] == 12


@pytest.mark.parametrize("initial", [0.4, "1e-5*x*y*z"])
def test_a_liquid_surface_has_no_atoms(initial):
    simulation = pfc.Simulation(pfc.round_mesh("sphere", 4), epsilon=-0.1, initial=initial)
    summary = pfc.analyse(simulation).summary()
    assert (summary["atoms"], summary["topological_charge"], summary["solid_fraction"]) == (0, 0, 0)


def test_a_few_wide_cells_among_fine_ones_are_read_closely():
    points = np.random.default_rng(0).random((9, 1, 3)) + np.eye(3) / 10
    points[0] = 9 * np.eye(3)
    surface = surface_of(Frame(points, {"phi": points[..., 0]}, 5, np.zeros(3, bool), 0.25), 0.7)
    assert surface.edges.max() < 1


def test_points_in_a_plane_through_the_origin_do_not_crash_a_tree():
    """SciPy's own does, once a kernel has been loaded."""
    pfc.Simulation(pfc.box_mesh([9]), epsilon=0.2, initial=0.1).advance()
    points = np.zeros((100, 2))
    points[-1] = 1
    assert KDTree(points).query([0.9, 0.9])[1] == 99
