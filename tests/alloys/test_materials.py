"""What is measured and analysed of alloys and compounds, against published and closed forms."""

import json
import math

import ase.io
import numpy as np
import pytest
from energies import PAPERS, VEGARD, Grid
from helpers import SPACING, command
from PIL import Image
from scipy.optimize import minimize_scalar

import pfc_firedrake as pfc
from pfc_firedrake.storage.frames import list_frames, read_frame
from pfc_firedrake.storage.log import read_log

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

CONSTANT = 7.28478  # Boron nitride's, from a plane-wave minimiser.


def nitride(cells, initial, end):
    size = [cells[0] * CONSTANT, cells[1] * CONSTANT * 3**0.5]
    keys = {"mesh.size": size, "initial": {"liquid": -0.28} | initial, "time.end": end}
    return pfc.load_case("boron-nitride", keys | {"output.every": 1e9})


def test_boron_nitrides_crystal():
    crystal = pfc.measure_crystal("boron-nitride")
    assert crystal["lattice_constant"] == pytest.approx(CONSTANT, rel=1e-5)
    assert crystal["energy_density"] == pytest.approx(0.00145635, rel=1e-5)
    assert crystal["chemical_potential"] == pytest.approx({"B": -0.484546, "N": -0.484546}, 1e-5)
    assert crystal["c11"] > crystal["c12"] > 0


def vegards_constant(c):
    start = {"fields": {"n": {"liquid": 0}, "c": {"liquid": c}}}
    return pfc.measure_crystal({"model": VEGARD, "initial": start})["lattice_constant"]


def test_vegards_law():
    for c in (-0.08, 0, 0.05):
        assert vegards_constant(c) == pytest.approx(SPACING * (1 + 0.25 * c), rel=1e-3)


def test_a_rich_alloy_departs_from_it_as_plane_waves_do():
    """Its atoms are richer still than the mean."""

    def least_energy(a):
        grid = Grid((a, a * 3**0.5), (16, 28))
        x, y = (2 * np.pi / a * each for each in grid.x)
        u = np.array(
            [-0.4 * (np.cos(x) * np.cos(y / 3**0.5) - np.cos(2 * y / 3**0.5) / 2), 0.25 + 0 * x]
        )
        steps = (grid.k2 > 0) / np.array([1.5 * (1 - grid.k2) ** 2 + 1, 1.44 * grid.k2 + 1])
        for _ in range(1000):
            u -= list(map(grid.conv, steps, PAPERS["Vegard's alloy"].mu(grid, 0, *u)))
        (n, c), slope = u, grid.grad(u[1])
        bulk = (0.01 - 0.9 * c**2) * n**2 - 0.2 * n**3 + n**4 / 4 + c**4
        return np.mean((n + (1 + c / 4) ** 2 * grid.lap(n)) ** 2 / 2 + bulk + 0.72 * sum(slope**2))

    wanted = minimize_scalar(least_energy, (7.7, 7.9), tol=1e-6).x
    assert vegards_constant(0.25) == pytest.approx(wanted, rel=2e-5)


def test_the_eutectic_is_near_that_of_one_mode(tmp_path):
    words = "measure phase-diagram eutectic --vary d 0.02 0.05 3 --json".split()
    diagram = json.loads(command(*words, cwd=tmp_path).stdout)
    point, (low, _, high) = diagram["eutectic"], diagram["rows"]
    assert point["value"] == pytest.approx(0.03156, rel=0.1) and abs(point["liquid"]) < 0.01
    assert point["solids"] == pytest.approx([-0.1296, 0.1296], abs=0.025)
    assert [each["phases"] for each in low["coexistence"]] == [["solid", "solid"]]
    pairs = [each["phases"] for each in high["coexistence"]]
    assert pairs == [["solid", "liquid"], ["liquid", "solid"]]
    assert list(tmp_path.rglob("*.png"))


def test_a_compound_is_laid_once_relaxed_and_found(tmp_path):
    pfc.run_case(nitride((5, 3), {"grains": [{}]}, 5), tmp_path / "run")
    summary = pfc.analyse(tmp_path / "run").summary()
    assert (summary["lattice"], summary["species"]) == ("honeycomb", {"B": 30, "N": 30})
    assert (summary["grains"], summary["defects"], summary["like_bonds"]) == (1, 0, 0)
    relaxed = pfc.relax(tmp_path / "run", tmp_path / "relaxed", box=True)
    assert relaxed["energy_density"] == pytest.approx(0.00145635, rel=1e-3)
    assert relaxed["size"][0] == pytest.approx(5 * CONSTANT, rel=1e-4)


def test_an_inversion_boundary_parts_two_grains(tmp_path):
    """Turned by 60°, the atoms lie as before, but the species have changed places."""
    turned = {"angle": 60, "size": [6 * CONSTANT, 200]}
    summary = pfc.analyse(
        pfc.run_case(nitride((12, 3), {"grains": [{}, turned]}, 30), tmp_path)
    ).summary()
    assert summary["grains"] == 2 and summary["defects"] > 0
    assert abs(np.subtract(*summary["grain_angles"])) == pytest.approx(60, abs=1)


def test_a_compounds_voronoi_grains_and_dislocations(tmp_path):
    pfc.run_case(pfc.load_case("boron-nitride", {"time.end": 100}), tmp_path / "grains")
    summary = pfc.analyse(tmp_path / "grains").summary()
    assert summary["grains"] == 4 and summary["defects"] > 10
    cores = [
        {"position": [x, 44 + 20 * sign], "burgers": [sign * CONSTANT, 0]}
        for x, sign in ((44, 1), (44, -1))
    ]
    dipole = pfc.run_case(nitride((12, 7), {"dislocations": cores}, 20), tmp_path / "dipole")
    assert pfc.analyse(dipole).summary()["dislocations"] == 2


def test_the_energy_of_a_boundary():
    with pytest.raises(pfc.StepError, match="another phase grows.*give a lower mean"):
        pfc.measure_boundaries("boron-nitride", [21.79])
    # With each other's equal, two fields are one field with twice the energy.
    twins = "(u + lap(u))^2/2 + (v + lap(v))^2/2 - (u^2 + v^2)/8 + (u^4 + v^4)/4 + (u - v)^2/4"
    models = {"epsilon": 0.25}, {"energy": twins, "fields": ["u", "v"]}
    one, two = (
        pfc.measure_boundaries({"model": model, "initial": {"liquid": 0.25}}, [21.79])
        for model in models
    )
    assert two["boundaries"][0]["energy"] == pytest.approx(2 * one["boundaries"][0]["energy"], 0.01)


def test_a_liquids_growth_rates_are_the_matrixs():
    mesh = pfc.box_mesh([14 * math.pi], periodic=True)
    keys = {"fields": {"B": {}, "N": {"mobility": 3}}, "initial": {"B": -0.28, "N": -0.2}}
    rates = pfc.stability(PAPERS["boron nitride"].simulation(mesh, **keys), modes=4).growth_rates
    wanted = []
    for k2 in (np.arange(1, 12) / 7) ** 2:
        own, between = (1 - k2) ** 2 - 0.3, 0.5 + 0.02 * (1 - k2) ** 2 - 0.3 * 0.48
        matrix = [[own + 3 * 0.28**2 - 0.06, between], [3 * between, 3 * (own + 0.12 - 0.084)]]
        wanted += 2 * list(np.linalg.eigvals(-k2 * np.array(matrix)))
    np.testing.assert_allclose(rates, sorted(wanted, reverse=True)[:4], rtol=1e-4)


def test_the_commands_know_each_field(tmp_path):
    keys = ["mesh.size=[43.5, 50.3]", "initial.fields.n.grains=[{}]", "time.end=20"]
    keys += ["initial.fields.c.expression='c0*sin(y/8)'", "model.parameters.c0=0.02"]
    settings = [word for key in keys for word in ("--set", key)]
    command("run", "eutectic", "--output", tmp_path, *settings)
    assert {"mass_n", "mass_c", "c_min", "n_max"} <= read_log(tmp_path).keys()
    assert read_frame(list_frames(tmp_path)[-1][1]).names == ["n", "c"]
    width, height = Image.open(tmp_path / "phi.png").size
    assert width > 1.8 * height

    export = "export", tmp_path, tmp_path / "c.npy", "--grid", 8, 8, "--frame", 0
    assert "choose one with --field" in command(*export, status=2).stderr
    command(*export, "--field", "c")
    wanted = 0.02 * np.sin((np.arange(8) + 0.5) * 50.3 / 64)
    np.testing.assert_allclose(np.load(tmp_path / "c.npy")[3], wanted, atol=1e-4)

    command("analyse", tmp_path, "--all")
    atoms = ase.io.read(min((tmp_path / "analysis").glob("*.xyz")))
    assert len(atoms) == 48
    np.testing.assert_allclose(
        atoms.arrays["c"], 0.02 * np.sin(atoms.positions[:, 1] / 8), atol=3e-4
    )
    command("plot", tmp_path)
    found = json.loads(command("converge", "eutectic", *settings, "--json").stdout)
    assert found["fields"].keys() == {"n", "c"} and 0 < found["space_error"] < 2e-3


def test_the_solute_gathers_at_the_boundaries(tmp_path):
    crystal = pfc.analyse(pfc.run_case(pfc.load_case("segregation", {"time.end": 10}), tmp_path))
    c, is_flawed = crystal.composition.concentrations["c"], crystal.network.neighbours != 6
    assert crystal.summary()["grains"] == 2
    assert c[is_flawed].mean() > c[~is_flawed].mean() + 0.005
