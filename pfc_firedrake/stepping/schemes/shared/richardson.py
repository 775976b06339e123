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

    def extrapolated(self, state: State, dt: float, lead_dt: float | None) -> tuple[State, float]:
        new, ends = self._mixed(state, dt)
        weights, lower = (_weights(range(first, self.order + 1)) for first in (1, 2))
        gaps = ((w - lower.get(n, 0), ends[n].phi) for n, w in weights.items())
        return new, self.distance(state, *gaps)

    def _mixed(self, state: State, dt: float) -> tuple[State, dict[int, State]]:
        weights = _weights(range(1, self.order + 1))
        ends = self._in_parts(state, dt, weights, self.is_single(state))
        new = self._evaluated(self._mixture(ends, weights), state, state.time + dt)
        return new, ends

    def paced(self, implicit: np.ndarray, whole: np.ndarray) -> np.ndarray:
        pace = np.zeros_like(whole)
        for count, weight in _weights(range(1, self.order + 1)).items():
            each = 1 / (count + implicit)
            kept = 1 - each * whole
            pace += weight * each * np.polyval(np.ones(count), kept)
        return pace


class SecondRichardson(Richardson):
    order = 2
