"""A first guess for a step, extrapolated from the steps before."""

import numpy as np

from ..support.types import Comm

_DEPTH = 7
_SAMPLES = 2000


class Extrapolator:
    """Polynomial extrapolation, at the order that would have predicted the last step best."""

    def __init__(self, size: int, comm: Comm) -> None:
        self._comm = comm
        self._values = np.zeros((_DEPTH, size))
        self._times = np.full(_DEPTH, -np.inf)
        self._stride = size // _SAMPLES | 1
        self._points = 1

    def guess(self, time: float, out: np.ndarray) -> bool:
        """Write the guess, if there is an earlier step to draw on."""
        self.forget(time)
        if not np.isfinite(self._times).any():
            return False
        np.dot(self._weights(time, self._points), self._values, out=out)
        return True

    def forget(self, time: float) -> None:
        """The steps to that time and later, which were rejected."""
        self._times[self._times >= time] = -np.inf

    def record(self, time: float, values: np.ndarray) -> None:
        if known := np.isfinite(self._times).sum():
            weights = np.array([self._weights(time, points) for points in range(1, known + 1)])
            errors = weights @ self._values[:, :: self._stride] - values[:: self._stride]
            self._points = 1 + int(np.argmin(self._comm.allreduce((errors**2).sum(axis=1))))
        oldest = np.argmin(self._times)
        self._times[oldest], self._values[oldest] = time, values

    def _weights(self, time: float, points: int) -> np.ndarray:
        latest = np.argsort(-self._times)[: min(points, np.isfinite(self._times).sum())]
        weights = np.zeros(_DEPTH)
        for slot in latest:
            others = self._times[latest[latest != slot]]
            weights[slot] = np.prod((time - others) / (self._times[slot] - others))
        return weights
