"""Each lattice, built by each builder and known again by the analysis."""

import json
import math

import numpy as np
import pytest
from helpers import advanced, command, phi, small_case
from PIL import Image

import pfc_firedrake as pfc
from pfc_firedrake.storage.frames import list_frames, read_frame

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

ROOT_3, TURN = math.sqrt(3), 2 * math.pi
# name: (kernel, unit cell, atoms in it, nearest distance)
KNOWN = {
    "hexagonal": ("(1 - k^2)^2", (2 * TURN / ROOT_3, 2 * TURN), 2, 2 * TURN / ROOT_3),
    "honeycomb": ("(1 - k^2)^2", (2 * TURN / ROOT_3, 2 * TURN), 4, 2 * TURN / 3),
    "square": ("(1 - k^2)^2*(2 - k^2)^2", (TURN, TURN), 1, TURN),
    "bcc": ("(1 - k^2)^2", (TURN * 2**0.5,) * 3, 2, TURN * 1.5**0.5),
    "fcc": ("(1 - k^2)^2*(4/3 - k^2)^2", (TURN * ROOT_3,) * 3, 4, TURN * 1.5**0.5),
    "simple-cubic": ("(1 - k^2)^2*(2 - k^2)^2*(3 - k^2)^2", (TURN,) * 3, 1, TURN),
}


def crystal(name, size, scale=1, mean=-0.3, periodic=True, **parts):
    kernel = KNOWN[name][0].replace("k", f"(k/{scale})")
    mesh = pfc.box_mesh(size, np.ceil(np.multiply(size, scale) / 2.6), periodic=periodic)
    initial = pfc.Initial(liquid=mean, **parts)
    return pfc.Simulation(
        mesh, epsilon=0.3, kernel=kernel, dt=1, degree=5, initial=initial, tau=3, method="hdg"
    )


@pytest.mark.parametrize(("scale", "mean"), [(1, -0.3), (2.5, 0.3)])
@pytest.mark.parametrize("name", KNOWN)
def test_a_perfect_crystal(name, scale, mean):
    _, cell, atoms, nearest = KNOWN[name]
    counts = (3, 4) if len(cell) == 2 else (2, 2, 2)
    size = np.multiply(cell, counts) / scale
    summary = pfc.analyse(
        crystal(name, size, scale, mean, grains=[pfc.Grain(lattice=name)])
    ).summary()
    assert (summary["lattice"], summary["atoms"]) == (name, atoms * np.prod(counts))
    assert summary["lattice_spacing"] == pytest.approx(nearest / scale, rel=0.01)
    assert summary["solid_fraction"] == 1
    if len(cell) == 2:
        assert (summary["grains"], summary["defects"]) == (1, 0)
        assert summary["grain_angles"][0] == pytest.approx(0, abs=0.1)
        wanted = {"hexagonal": "psi6", "square": "psi4"}.get(name)
        assert wanted is None or summary[wanted] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", ["square", "honeycomb"])
def test_seeds_and_voronoi_grains(name):
    seeds = [
        pfc.Grain(lattice=name, centre=[30, 35], radius=26, angle=10),
        pfc.Grain(lattice=name, centre=[95, 35], size=[45, 45], angle=-25),
    ]
    summary = pfc.analyse(crystal(name, (125, 70), periodic=False, grains=seeds)).summary()
    assert (summary["lattice"], summary["defects"]) == (name, 0)
    np.testing.assert_allclose(sorted(summary["grain_angles"]), [-25, 10], atol=0.3)
    voronoi = pfc.Voronoi(lattice=name, grains=3, seed=2, gap=3)
    summary = pfc.analyse(crystal(name, (130, 130), voronoi=voronoi)).summary()
    assert (summary["lattice"], summary["grains"]) == (name, 3)


def test_a_honeycomb_is_the_hexagonal_pattern_with_the_other_sign():
    fields = [
        phi(crystal(name, KNOWN[name][1], grains=[pfc.Grain(lattice=name)])) + 0.3
        for name in ("hexagonal", "honeycomb")
    ]
    np.testing.assert_allclose(fields[0], -fields[1], atol=1e-9)


def test_a_square_crystal_with_two_dislocations():
    """The middle half has one more column of atoms."""
    size = (12 * TURN, 18 * TURN)
    mesh = pfc.box_mesh(size, (30, 44), periodic=True)
    q = f"where(abs(y - {size[1] / 2}) < {size[1] / 4}, 13/12, 1)"
    start = f"-0.3 + 0.3*(cos({q}*x) + cos(y) + cos({q}*x)*cos(y))"
    keys = {"epsilon": 0.3, "kernel": KNOWN["square"][0], "dt": 2, "degree": 5, "initial": start}
    summary = pfc.analyse(advanced(pfc.Simulation(mesh, **keys), 60)).summary()
    assert (summary["lattice"], summary["grains"], summary["dislocations"]) == ("square", 1, 2)


@pytest.mark.parametrize("model", ["epsilon = 0.25", 'epsilon = 0.25\ndynamics = "non-conserved"'])
@pytest.mark.parametrize("periodic", ["true", "false"])
def test_one_dimension_from_the_case_to_the_plots(tmp_path, model, periodic):
    text = f"""
        mesh = {{size = ["16*pi"], cells = [48], periodic = {periodic}}}
        discretisation.degree = 3
        initial.grains = [{{radius = 7, origin = [0], taper = 0.5}}]
        time = {{dt = 1, end = 100, scheme = "second-order"}}
        output.every = 50
        [model]
        {model}
    """
    run = tmp_path / "run"
    simulation = pfc.run_case(small_case(tmp_path, text), run)
    amplitude = np.ptp(read_frame(list_frames(run)[-1][1]).fields["phi"]) / 2
    assert amplitude == pytest.approx(math.sqrt(4 * 0.25 / 3), rel=0.01)
    assert simulation.energy / (16 * math.pi) == pytest.approx(-(0.25**2) / 6, rel=0.01)
    if periodic == "true":
        summary = json.loads(command("analyse", run, "--json").stdout)
        assert (summary["atoms"], summary["lattice"]) == (8, "stripes")
        assert summary["peak_wavenumber"] == pytest.approx(1)
        files = command("plot", run).stdout.split()
        assert [Image.open(file).n_frames for file in files] == [1, 1, 3]
