"""The factored transforms of an axis, against the sums that define them."""

import numpy as np
import pytest

from pfc_firedrake.backends.box.axis_link import AxisLink
from pfc_firedrake.backends.box.axis_modes import AxisModes, AxisTransform
from pfc_firedrake.support.polynomials import gauss_rule


@pytest.mark.parametrize(("precision", "tolerance"), [(float, 1e-12), (np.float32, 2e-6)])
@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("count", "degree", "cutoff", "lines"),
    [
        (1, 0, 99, 1),
        (2, 3, 99, 16),
        (7, 4, 5, 37),
        (38, 2, 4, 40),
        (48, 3, 99, 21),
        (75, 2, 4, 3),
        (122, 1, 99, 8),
        (307, 1, 99, 18),
        (1000, 0, 99, 2),
    ],
)
def test_it_sums_each_mode(count, degree, cutoff, lines, periodic, precision, tolerance):
    """These take one mirror, two, Cooley and Tukey's two factors, and the FFT."""
    modes = AxisModes(link := AxisLink(count, count, periodic, degree, 3), cutoff)
    phases = 2 * np.pi * np.outer(range(len(modes.k2)), np.arange(count) + 0.5) / modes.period
    table = np.einsum("twc,wstp->wscp", [np.cos(phases), np.sin(phases)], modes.vectors)
    table = table.reshape(modes.k2.size, -1)[modes.used]
    transform = AxisTransform(modes, *gauss_rule(degree + 1), precision)
    field = np.random.default_rng(0).normal(size=(lines, len(table)))
    values = transform.back(field, np.empty(lines * link.size, precision))
    np.testing.assert_allclose(values, (field @ table).T, atol=4 * tolerance)
    again = transform.forward(values, np.empty(field.size, precision))
    np.testing.assert_allclose(again, field, atol=4 * tolerance)
