"""Smooth interpolation of samples on a regular grid.

The energy holds the square of the Laplacian, so it would see every kink of a linear interpolant.
"""

import numpy as np
from scipy import fft, ndimage

_MARGIN = 4  # A quintic spline reaches three samples to each side.


class Spline:
    """Quintic, and periodic or mirrored at each end: in the end sample, or half a step beyond."""

    def __init__(
        self,
        values: np.ndarray,
        origin: np.ndarray,
        spacing: np.ndarray,
        periodic: np.ndarray,
        ends_on_walls: np.ndarray,
    ) -> None:
        self._origin, self._spacing = origin, spacing
        self._periodic, self._shape = periodic, np.array(values.shape)
        for axis, (wraps, on_walls) in enumerate(zip(periodic, ends_on_walls, strict=True)):
            mode = "wrap" if wraps else "reflect" if on_walls else "symmetric"
            values = np.moveaxis(_coefficients(np.moveaxis(values, axis, -1), mode), -1, axis)
        self._coefficients = np.ascontiguousarray(values)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The values at positions [..., axis]."""
        index = (x - self._origin) / self._spacing
        index = np.where(self._periodic, index % self._shape, np.clip(index, -1, self._shape))
        return ndimage.map_coordinates(
            self._coefficients, np.moveaxis(index + _MARGIN, -1, 0), order=5, prefilter=False
        )


def _coefficients(values: np.ndarray, mode: str) -> np.ndarray:
    """Along the last axis: undo the spline's own smoothing, over one period of the samples."""
    count = values.shape[-1]
    mirrored = {"wrap": 0, "symmetric": count, "reflect": max(count - 2, 0)}[mode]
    period = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, mirrored)], mode)  # type: ignore[call-overload]
    angles = 2 * np.pi * fft.rfftfreq(count + mirrored)
    smoothing = (66 + 52 * np.cos(angles) + 2 * np.cos(2 * angles)) / 120
    period = fft.irfft(fft.rfft(period) / smoothing, count + mirrored)
    return period.take(np.arange(-_MARGIN, count + _MARGIN), axis=-1, mode="wrap")
