"""The compiled pass over the quadrature points, against NumPy."""

import numpy as np
import pytest
from mpi4py import MPI

from pfc_firedrake.backends.local_energy import LocalEnergy
from pfc_firedrake.model.bulk import Bulk

BULKS = [
    "0",
    "phi^6 - 0.3*phi^3 + 2",
    "phi^4 + 10*(abs(phi)^3 - phi^3) + max(phi, 0)^3 - min(phi, -0.2)^2 + sign(phi)*phi^5",
    "sin(phi)*cos(2*phi) + tan(phi/2) + asin(phi/2) - acos(phi/3) + atan(phi) + atan2(phi, 2)",
    "sinh(phi) + cosh(phi)*tanh(phi) + exp(-phi^2) + log(2 + phi) + sqrt(2 - phi) + erf(phi)",
    "where(phi > 0.1, (2 + phi)^1.5, 2^phi) + +1/(3 + phi)^2 + (2 - phi)^-3",
]


@pytest.mark.parametrize(("precision", "tolerance"), [(float, 1e-12), (np.float32, 3e-5)])
@pytest.mark.parametrize("text", BULKS)
def test_every_function_of_a_formula(text, precision, tolerance):
    bulk, random = Bulk.of(text), np.random.default_rng(0)
    phi, weights = random.uniform(-1, 1, (3, 5, 7)), random.random((5, 7))
    w, v = random.random(7), random.random((3, 5, 1))
    found = []
    for project in (False, True):
        local = LocalEnergy(bulk, ([w], [v]), project)
        potential = local(weights.astype(precision), phi.astype(precision))
        found.append(local.evaluation(MPI.COMM_SELF))
    slopes = bulk.slope(phi) + w
    energy = (weights * (bulk.value(phi) + w * phi**2 / 2 + v * phi)).sum()
    wanted = energy, (weights * slopes).sum(), phi.min(), phi.max(), slopes.min(), slopes.max()
    np.testing.assert_allclose([found[1].integral, *found[0][2:]], wanted, rtol=tolerance)
    wanted = bulk.potential(phi) + w * phi + v
    np.testing.assert_allclose(potential, wanted, rtol=tolerance, atol=tolerance)
