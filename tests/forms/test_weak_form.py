"""The discretisation against the paper's lemma and tables, and against exact solutions."""

import csv
import math

import firedrake as fd
import pytest
from helpers import REFERENCE, advanced, force, full_residual, seeded

import pfc_firedrake as pfc


@pytest.mark.parametrize("dt", [1e-3, 1e-1, 1, 1e3])
@pytest.mark.parametrize("method", ["edg", "hdg"])
@pytest.mark.parametrize("mobility", ["1", "1 - phi^2"])
def test_the_energy_lemma_and_mass_from_the_first_step(method, dt, mobility):
    simulation = seeded(method=method, dt=dt, mobility=mobility, tau=(3, 3, 7, 6), preset="direct")
    mass = simulation.mass
    for _ in range(4):
        before, old = simulation.energy, simulation.phi.copy(deepcopy=True)
        simulation.advance()
        p = force(simulation)
        weight = 1 - fd.Constant(float(mobility != "1")) * old**2
        dissipation = dt * fd.assemble(weight * fd.dot(p, p) * fd.dx(degree=4))
        assert dissipation > 0
        assert simulation.energy + dissipation <= before
        assert simulation.mass == pytest.approx(mass, abs=1e-10)


def test_the_lemma_is_sharp_for_small_steps():
    simulation = advanced(seeded(cells=(36, 32)), 6)
    simulation.dt, before = 1e-3, advanced(simulation, 1).energy
    simulation.advance()
    p = force(simulation)
    dissipation = 1e-3 * fd.assemble(fd.dot(p, p) * fd.dx(degree=4))
    assert 0.97 < dissipation / (before - simulation.energy) <= 1


def test_a_tau_off_the_relation_raises_the_energy_and_is_reported():
    relaxed = advanced(seeded(dt=10), 60)
    keys = {"epsilon": 0.3, "dt": 1, "initial": relaxed.phi, "tau": (10, 10, 10, 3000)}
    with pytest.raises(pfc.InputError, match="allow_unstable_tau"):
        pfc.Simulation(relaxed.mesh, **keys)
    simulation = pfc.Simulation(relaxed.mesh, allow_unstable_tau=True, **keys)
    with pytest.warns(pfc.PFCWarning, match="energy rose"):
        advanced(simulation, 5)
    assert simulation.energy > relaxed.energy + 1e-3


_TABLES = [
    row
    for row in csv.DictReader((REFERENCE / "accuracy.csv").read_text().splitlines())
    if row["cells"] == "48"
]


@pytest.mark.parametrize("row", _TABLES, ids=lambda row: f"{row['mobility']}, {row['steps']}")
def test_the_papers_tables(tmp_path, row):
    case = pfc.load_case(
        "accuracy",
        {"model.mobility": row["mobility"], "time.dt": 1 / int(row["steps"]), "output.every": 1},
    )
    assert pfc.run_case(case, tmp_path).l2_error() == pytest.approx(
        float(row["l2_error"]), rel=0.01
    )
    last = list(csv.DictReader((tmp_path / "energy.csv").read_text().splitlines()))[-1]
    assert float(last["l2_error"]) == pytest.approx(float(row["l2_error"]), rel=0.01)


def test_lagged_mobility_is_the_default_and_differs_from_the_tables():
    mesh = pfc.box_mesh([2 * math.pi] * 2, [48, 48], periodic=True)
    simulation = pfc.Simulation(
        mesh, epsilon=0.5, dt=1 / 8, exact="exp(-t)*sin(x)*sin(y)", mobility=lambda phi: 1 - phi**2
    )
    simulation.run(1)
    assert simulation.l2_error() == pytest.approx(0.6178, rel=1e-3)


@pytest.mark.parametrize(
    ("cell", "method", "degree", "cells"),
    [
        ("quadrilateral", "edg", 1, 24),
        ("quadrilateral", "edg", 2, 12),
        ("quadrilateral", "hdg", 1, 24),
        ("quadrilateral", "hdg", 2, 12),
        ("triangle", "edg", 1, 24),
        ("triangle", "edg", 2, 40),
        ("triangle", "hdg", 1, 48),
    ],
)
def test_the_order_in_space(cell, method, degree, cells):
    """A steady solution, so that the steps add no error of their own."""
    errors = []
    for n in (cells, 2 * cells):
        mesh = pfc.box_mesh([math.pi] * 2, [n, n], cell=cell)
        keys = {
            "method": method,
            "degree": degree,
            "tau": (1, 1, 1, 2) if method == "hdg" else (10, 10, 10, 20),
        }
        simulation = pfc.Simulation(mesh, epsilon=0.2, dt=10, exact="0.3*cos(2*x)*cos(y)", **keys)
        errors.append(advanced(simulation, 12).l2_error())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.25)


def test_a_bcc_cell_of_quadratic_hexahedra_has_hdgs_energy():
    mesh = pfc.box_mesh([2 * math.pi * math.sqrt(2)] * 3, [3] * 3, periodic=True)
    initial = pfc.Initial(liquid=-0.35, grains=[pfc.Grain()])
    simulation = advanced(pfc.Simulation(mesh, epsilon=0.35, dt=1, degree=2, initial=initial), 1)
    assert simulation.energy == pytest.approx(29.079, rel=0.01)
    assert pfc.analyse(simulation).summary()["atoms"] == 2


def test_stripes_on_an_interval():
    mesh = fd.PeriodicIntervalMesh(128, 16 * math.pi)
    simulation = pfc.Simulation(mesh, epsilon=0.25, dt=1, degree=2, initial="0.577*cos(x)")
    simulation.run(20)
    assert simulation.energy / (16 * math.pi) == pytest.approx(-(0.25**2) / 6, rel=0.002)


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_a_wave_in_3d_tends_to_the_exact_decay(cell):
    """Eigenvalues have order 2k in continuous elements and 2k + 1 in HDG; EDG is between."""
    k2, errors = 3, []
    factor = (1 + 0.1 * 2 * k2**2) / (1 + 0.1 * k2 * (0.7 + k2**2))
    for n in (6, 12):
        mesh = pfc.box_mesh([math.pi] * 3, [n] * 3, cell=cell)
        simulation = pfc.Simulation(mesh, epsilon=0.3, dt=0.1, initial="1e-3*cos(x)*cos(y)*cos(z)")
        before = fd.norm(advanced(simulation, 1).phi)
        errors.append(math.log(fd.norm(advanced(simulation, 1).phi) / before / factor))
    assert 1.7 < math.log2(errors[0] / errors[1]) < 3


def test_a_harmonic_on_a_sphere_grows_at_the_exact_rate():
    mesh = fd.IcosahedralSphereMesh(math.sqrt(2), refinement_level=4)  # So that k = 1.
    simulation = pfc.Simulation(mesh, epsilon=0.3, dt=1, initial="1e-4*z")
    before = fd.norm(advanced(simulation, 1).phi)
    assert fd.norm(advanced(simulation, 1).phi) / before == pytest.approx(3 / 2.7, rel=2e-3)
    assert pfc.analyse(simulation).summary()["atoms"] == 0


def test_curved_cells_solve_the_weak_form():
    square = fd.SquareMesh(6, 6, 8)
    x, y = fd.SpatialCoordinate(square)
    bent = fd.Function(fd.VectorFunctionSpace(square, "CG", 2))
    simulation = seeded(mesh=fd.Mesh(bent.interpolate(fd.as_vector([x + fd.sin(y), y]))))
    mass = simulation.mass
    assert full_residual(advanced(simulation, 2)) < 1e-9
    assert fd.assemble(simulation.phi * fd.dx) == pytest.approx(mass, abs=1e-10)


def test_unextruded_hexahedra_are_refused_by_name():
    with pytest.raises(pfc.InputError, match="hexahedral=True"):
        seeded(mesh=fd.UnitCubeMesh(2, 2, 2, hexahedral=True))
