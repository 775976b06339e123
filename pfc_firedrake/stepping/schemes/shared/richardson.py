"""Euler's steps in one, two and more parts, extrapolated and guarded. They need no past.

Noise leaves no smooth past to draw on, and under inertia BDF4 amplifies the fast oscillations.
"""

import math

import numpy as np

from ...state import State
from .guarded import Guarded


def _weights(counts: range) -> dict[int, float]:
    """They cancel one order of error for each count past the first."""
    return {n: math.prod(n / (n - other) for other in counts if other != n) for n in counts}


class Richardson(Guarded):
    order = 4
    cost = 10
    least_range = 1.0  # A new beta costs a factorisation for each count of parts.
    rounding = 30 * Guarded.rounding  # The weights magnify it.

    def unguarded(self, state: State, dt: float) -> State:
        return self._mixed(state, dt)[0]

    def present_order(self, state: State) -> int:
        return self.order

    def extrapolated(self, state: State, dt: float, fixed_lead: bool) -> tuple[State, float]:
        new, ends = self._mixed(state, dt)
        weights, lower = (_weights(range(first, self.order + 1)) for first in (1, 2))
        gaps = ((w - lower.get(n, 0), ends[n].phi) for n, w in weights.items())
        return new, math.sqrt(self.basis.mean_square(self.basis.buffers.combine(*gaps)))

    def _mixed(self, state: State, dt: float) -> tuple[State, dict[int, State]]:
        weights = _weights(range(1, self.order + 1))
        ends = self._in_parts(state, dt, weights, self.is_single(state))
        new = self._evaluated(self._mixture(ends, weights), state, state.time + dt)
        return new, ends

    def pace(self, k2: np.ndarray, scaled_dt: float, slope: float, beta: float) -> np.ndarray:
        drive, linear = scaled_dt * self.model.drive(k2), self.problem.implicit(k2)
        pace = np.zeros_like(k2)
        for count, weight in _weights(range(1, self.order + 1)).items():
            each = 1 / (count + drive * (linear + beta))
            kept = 1 - each * drive * (linear + slope)
            pace += weight * each * np.polyval(np.ones(count), kept)
        return pace


class SecondRichardson(Richardson):
    order = 2
