"""Smooth interpolation of samples on a regular grid.

The energy holds the square of the Laplacian, so it would see every kink of a linear interpolant.
"""

import functools

import numpy as np
from scipy import fft, ndimage

from ..support.types import Rows

_MARGIN = 4  # A quintic spline reaches three samples to each side.
_REACH = 46  # Past this many samples, one's share in a coefficient is below rounding.
_PIECE = 2**20  # samples read at a time


class Spline:
    """Quintic, and periodic or mirrored at each end: in the end sample, or half a step beyond.

    It keeps only what it needs between the two values of x in `span`.
    """

    def __init__(
        self,
        values: Rows,
        shape: tuple[int, ...],
        origin: np.ndarray,
        spacing: np.ndarray,
        periodic: np.ndarray,
        ends_on_walls: np.ndarray,
        span: tuple[float, float],
    ) -> None:
        self._origin, self._spacing = origin, spacing
        self._periodic, self._shape = periodic.copy(), np.array(shape)
        modes = np.where(periodic, "wrap", np.where(ends_on_walls, "reflect", "symmetric")).tolist()
        first, last = np.floor((np.array(span) - origin[0]) / spacing[0]).astype(int)
        self._first = np.full(len(shape), -_MARGIN)
        self._first[0] += first
        rows = _along_x(values, shape, range(first - _MARGIN, last + _MARGIN + 1), modes[0])
        self._coefficients = np.empty((len(rows), *(self._shape[1:] + 2 * _MARGIN)))
        for index, row in enumerate(rows if len(shape) > 1 else ()):
            for axis, mode in enumerate(modes[1:]):
                row = np.moveaxis(_coefficients(np.moveaxis(row, axis, -1), mode), -1, axis)
            self._coefficients[index] = row
        if len(shape) == 1:
            self._coefficients = rows

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values at positions [..., axis]."""
        index = (x - self._origin) / self._spacing
        # Shifting it is exact at this precision, so the span does not show in the last digits.
        index = np.ldexp(np.rint(np.ldexp(index, 36)), -36)
        inside = np.where(self._periodic, index % self._shape, np.clip(index, -1, self._shape))
        index[..., 1:] = inside[..., 1:]
        return ndimage.map_coordinates(
            self._coefficients, np.moveaxis(index - self._first, -1, 0), order=5, prefilter=False
        )


def _along_x(values: Rows, shape: tuple[int, ...], wanted: range, mode: str) -> np.ndarray:
    """Some rows of the coefficients, each summed in the same order whichever others are wanted."""
    count, kept = shape[0], tuple(map(slice, shape[1:]))
    period = _period(np.arange(count), mode)
    sources = period[np.arange(wanted.start - _REACH, wanted.stop + _REACH) % len(period)]
    rows, step = np.zeros((len(wanted), *shape[1:])), max(1, _PIECE // int(np.prod(shape[1:])))
    for start in range(0, len(sources), step):
        piece = values[sources[start : start + step]][(slice(None), *kept)].astype(float)
        for tap, weight in enumerate(_taps()):  # Source i adds to row i - tap.
            first, end = np.clip([start - tap, start - tap + len(piece)], 0, len(rows))
            if first < end:
                rows[first:end] += weight * piece[first + tap - start : end + tap - start]
    return rows


@functools.cache
def _taps() -> np.ndarray:
    """The coefficients of a lone sample."""
    lone = np.arange(-2 * _REACH, 2 * _REACH + 1) == 0
    return _coefficients(lone.astype(float), "wrap")[_MARGIN + _REACH : -_MARGIN - _REACH]


def _coefficients(values: np.ndarray, mode: str) -> np.ndarray:
    """Along the last axis: undo the spline's own smoothing, over one period of the samples."""
    period = _period(values, mode)
    angles = 2 * np.pi * fft.rfftfreq(period.shape[-1])
    smoothing = (66 + 52 * np.cos(angles) + 2 * np.cos(2 * angles)) / 120
    period = fft.irfft(fft.rfft(period) / smoothing, period.shape[-1])
    return period.take(np.arange(-_MARGIN, values.shape[-1] + _MARGIN), axis=-1, mode="wrap")


def _period(values: np.ndarray, mode: str) -> np.ndarray:
    count = values.shape[-1]
    mirrored = {"wrap": 0, "symmetric": count, "reflect": max(count - 2, 0)}[mode]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, mirrored)], mode)  # type: ignore[call-overload]
