"""S(k), which sums to the variance of phi."""

import math
from functools import reduce

import numpy as np
from scipy import fft

from ..sampling.grid import Grid


def structure_factor(grid: Grid) -> tuple[list[np.ndarray], np.ndarray]:
    """The wavenumbers along each axis, and S. A large grid's is the mean of its tiles' (Welch)."""
    first = np.array([len(each) for each in next(grid.tiles())])
    margins = first // 8 * (first < grid.shape)
    sides = [fft.next_fast_len(n + 2 * m) if m else n for n, m in zip(first, margins, strict=True)]
    power, weight = np.zeros(sides), 0.0
    for tile in grid.tiles():
        values, widths = grid.around(tile, margins)
        fade = reduce(np.multiply.outer, map(_fade, values.shape, widths))
        weight += float((fade[np.isfinite(values)] ** 2).sum())
        fade *= np.nan_to_num(values - grid.mean, copy=False)
        power += np.abs(fft.fftn(fade, sides)) ** 2
    axes = zip(sides, grid.spacing, strict=True)
    wavenumbers = [2 * math.pi * fft.fftshift(fft.fftfreq(n, h)) for n, h in axes]
    return wavenumbers, fft.fftshift(power) / power.size / weight


def _fade(count: int, margins: np.ndarray) -> np.ndarray:
    """A cut would show as waves, so tiles overlap and fade. Their squares add up to 1."""
    fade = np.ones(count)
    for end, margin in zip((fade, fade[::-1]), margins, strict=True):
        end[: 2 * margin] *= np.sin(np.pi / 2 * (np.arange(2 * margin) + 0.5) / max(2 * margin, 1))
    return fade
