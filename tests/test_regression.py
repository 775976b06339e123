"""Energy curves of the built-in cases. reference/README.md says where each comes from."""

import numpy as np
import pytest
from helpers import REFERENCE
from regression import OWN_CURVES, energy_curve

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


def test_every_built_in_case_has_a_reference():
    assert {*INDEPENDENT, *OWN_CURVES, "accuracy"} == set(builtin_cases())
