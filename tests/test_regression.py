"""Energy curves of the built-in cases. reference/README.md says where each comes from."""

import warnings

import numpy as np
import pytest
from helpers import REFERENCE
from regression import OWN_CURVES, energy_curve

import pfc_firedrake as pfc
from pfc_firedrake.case.reader import builtin_cases

pytestmark = pytest.mark.filterwarnings("error::pfc_firedrake.PFCWarning")

INDEPENDENT = {
    "benchmark": {"mesh.cells": [64, 64], "time.end": 1},
    "monocrystal": {"mesh.cells": [90, 104], "discretisation.degree": 2, "time.end": 5},
}


def deviation(curve, file):
    """The largest distance from a stored curve, over the stored curve's drop in that time."""
    stored = np.loadtxt(file, delimiter=",", skiprows=1)
    # The start is left out: the energy of projected data converges slowly, if at all.
    times, energies = stored[(stored[:, 0] > 0) & (stored[:, 0] <= curve[0][-1]), :2].T
    return np.abs(np.interp(times, *curve) - energies).max() / np.ptp(energies)


@pytest.mark.parametrize("name", INDEPENDENT)
def test_against_a_spectral_solver(name):
    assert deviation(energy_curve(name, INDEPENDENT[name]), REFERENCE / f"{name}.csv") < 0.01


@pytest.mark.parametrize("name", OWN_CURVES)
def test_against_the_projects_own_curves(name):
    assert deviation(energy_curve(name, OWN_CURVES[name]), REFERENCE / "own" / f"{name}.csv") < 1e-6


@pytest.mark.parametrize(
    ("name", "overrides", "lattice", "atoms"),
    [
        (
            "two-mode",
            {"mesh.size": ["16*pi"] * 2, "mesh.cells": [17, 17], "time.dt": 1},
            "square",
            None,
        ),
        ("xpfc", {"time.dt": 2}, "square", 144),
        ("fcc", {"mesh.cells": [6] * 3, "time.dt": 2}, "fcc", 32),
        ("eighth-order", {"mesh.cells": [7] * 3, "time.dt": 1, "time.end": 20}, "bcc", 54),
    ],
)
def test_each_model_forms_its_lattice(tmp_path, name, overrides, lattice, atoms):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*coarse")
        pfc.run_case(pfc.load_case(name, overrides | {"output.every": 1e9}), tmp_path)
    summary = pfc.analyse(tmp_path).summary()
    assert (summary["lattice"], summary["solid_fraction"] > 0.98) == (lattice, True)
    assert summary["atoms"] == atoms if atoms else summary["psi4"] > 0.75


def test_swift_hohenberg_forms_stripes_of_the_known_amplitude(tmp_path):
    case = pfc.load_case("swift-hohenberg", {"time.dt": 2, "output.every": 1e9})
    crystal = pfc.analyse(pfc.run_case(case, tmp_path))
    assert crystal.summary()["atoms"] <= 3
    assert crystal.grid.values.std() * 2**0.5 == pytest.approx((4 * 0.2 / 3) ** 0.5, rel=0.04)


def test_every_built_in_case_has_a_reference():
    assert {*INDEPENDENT, *OWN_CURVES, "accuracy"} == set(builtin_cases())
