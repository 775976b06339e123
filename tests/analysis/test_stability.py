import itertools
import json
import math

import firedrake as fd
import numpy as np
import pytest
from helpers import SPACING, advanced, command, small_case

import pfc_firedrake as pfc
from pfc_firedrake.storage.frames import read_frame


def liquid_rates(squares, mean, epsilon, mobility=1):
    k2 = np.array([value for value in squares if value > 0])
    return np.sort(-mobility * k2 * (3 * mean**2 - epsilon + (1 - k2) ** 2))[::-1]


@pytest.mark.parametrize(("mean", "mobility", "value"), [(0.1, "1", 1), (0.4, "1 - phi^2", 0.84)])
def test_a_liquid_in_a_periodic_square_with_multiplicities(mean, mobility, value):
    mesh = pfc.box_mesh([13, 13], [26, 26], periodic=True)
    simulation = pfc.Simulation(mesh, epsilon=0.3, dt=1, initial=mean, mobility=mobility, degree=2)
    squares = [
        (2 * math.pi / 13) ** 2 * (i * i + j * j)
        for i, j in itertools.product(range(-5, 6), repeat=2)
    ]
    result = pfc.stability(simulation, modes=10)
    np.testing.assert_allclose(
        result.growth_rates, liquid_rates(squares, mean, 0.3, value)[:10], rtol=0.005
    )
    assert max(abs(fd.assemble(mode * fd.dx)) for mode in result.modes) < 1e-7


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_command_on_a_case(tmp_path, ranks):
    settings = [
        "--set",
        "initial={liquid=0.1}",
        "--set",
        "discretisation.degree=2",
        "--json",
        "-eps_nev",
        "3",
    ]
    result = command("stability", small_case(tmp_path), *settings, cwd=tmp_path, ranks=ranks)
    squares = [(math.pi * i / 8) ** 2 + (math.pi * j / 6) ** 2 for i, j in np.ndindex(6, 6)]
    np.testing.assert_allclose(
        json.loads(result.stdout)["growth_rates"], liquid_rates(squares, 0.1, 0.3)[:3], rtol=0.005
    )
    folder = tmp_path / "output" / "small" / "stability"
    assert (folder / "modes.pvd").read_text().count("DataSet") == 3
    mode = read_frame(folder / "mode_000000.vtu")
    wave = np.cos(2 * np.pi * mode.points[..., 1] / 6)
    assert abs(np.corrcoef(wave.ravel(), mode.fields["phi"].ravel())[0, 1]) > 0.9999


def test_the_leading_rate_is_the_growth_of_a_real_run():
    """Stripes are a saddle at this density, and a run from their leading mode leaves them."""
    keys = {"epsilon": 0.3, "degree": 2, "mobility": "1 - phi^2"}
    mesh = pfc.box_mesh([4 * math.pi, SPACING], [24, 14], periodic=True)
    stripes = advanced(pfc.Simulation(mesh, dt=50, initial="0.28 + 0.25*cos(x)", **keys), 200)
    result = pfc.stability(stripes, modes=1)
    nudged = pfc.Simulation(
        mesh, dt=0.1, initial=stripes.phi + 1e-4 * result.modes[0], scheme="second-order", **keys
    )
    sizes = []
    for end in (1, 6):
        nudged.run(end)
        sizes.append(fd.norm(nudged.phi - stripes.phi))
    assert result.growth_rates[0] > 0.01
    assert math.log(sizes[1] / sizes[0]) / 5 == pytest.approx(result.growth_rates[0], rel=0.005)


def test_a_relaxed_crystal_is_a_minimum_with_two_translations(tmp_path):
    overrides = {
        "mesh.size": [SPACING, 4 * math.pi],
        "mesh.cells": [12, 20],
        "discretisation.degree": 2,
        "initial.grains": [{}],
        "time": {"dt": 10, "end": 1500},
        "output.every": 1500,
    }
    pfc.run_case(pfc.load_case("quickstart", overrides), tmp_path)
    summary = json.loads(command("stability", tmp_path, "--json", "--modes", "4").stdout)
    assert summary["time"] == 1500
    np.testing.assert_allclose(summary["growth_rates"][:2], 0, atol=1e-4)
    assert summary["growth_rates"][2] < -0.01
    np.testing.assert_allclose(summary["translation_shares"], [1, 1, 0, 0], atol=0.01)


@pytest.mark.parametrize("ncv", [4, 7, 10**9])
def test_any_size_of_krylov_space_works_or_is_refused(ncv):
    simulation = pfc.Simulation(pfc.box_mesh([8, 6], [16, 12]), epsilon=0.3, dt=1, initial=0.1)
    if ncv == 4:
        with pytest.raises(pfc.InputError, match="eps_ncv = 4.*more than the 6 modes"):
            pfc.stability(simulation, options={"eps_ncv": ncv})
    else:
        rates = pfc.stability(simulation, options={"eps_ncv": ncv}).growth_rates
        np.testing.assert_allclose(rates, pfc.stability(simulation).growth_rates, atol=1e-7)
