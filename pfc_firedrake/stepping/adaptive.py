"""Error control. Steps only halve and double, so a factorisation serves for long stretches."""

import math

import numpy as np

from ..discretisation.cells import Cells
from .state import State

_SAFETY = 0.7
_MOST_HALVINGS = 4


def step_error(
    cells: Cells, old: State, change: np.ndarray, dt: float, order: int, mobility: float
) -> float:
    """An estimate of one step's error in phi, as a root mean square over the domain.

    Truncation shows in the distance from an extrapolation of the scheme's order. The
    splitting adds its own error: it treats the concave term one order lower, and a step
    passes on the fraction 2 M dt / (1 + M dt) of that term's error at the lattice's wavenumber.
    """
    distances = [change]
    if "d_phi" in old.fields:
        last = old.past_dts[0]
        slope = old.fields["d_phi"] / last
        distances.append(change - dt * slope)
        if order == 2 and "dd_phi" in old.fields:
            before = old.past_dts[1]
            curvature = (slope - old.fields["dd_phi"] / before) / (last + before)
            distances.append(distances[1] - dt * (dt + last) * curvature)
    sizes = [math.sqrt(abs(cells.integral(d * d)) / cells.volume) for d in distances]
    splitting = 2 * mobility * dt / (1 + mobility * dt) * sizes[min(order, len(sizes)) - 1] / order
    truncation = sizes[order] * {1: 1 / 2, 2: 1 / 12}[order] if len(sizes) > order else 0.0
    return splitting + truncation


def shorter(dt: float, excess: float, order: int) -> float:
    """The step to try after one whose error was `excess` times the tolerance."""
    halvings = math.ceil(math.log2(excess / _SAFETY) / (order + 1))
    return dt / 2 ** min(max(halvings, 1), _MOST_HALVINGS)


def may_double(excess: float, order: int) -> bool:
    return excess * 2 ** (order + 1) < _SAFETY


def even_step(remaining: float, longest: float) -> float:
    """The longest step, up to `longest`, of which a whole number fills the time that remains."""
    steps = math.ceil(remaining / longest * (1 - 1e-9))
    return longest if math.isclose(steps * longest, remaining, rel_tol=1e-9) else remaining / steps
