"""S(k), which sums to the variance of phi."""

import math
from functools import reduce

import numpy as np
from scipy import fft

from ..storage.grid import Grid


def structure_factor(grid: Grid) -> tuple[list[np.ndarray], np.ndarray]:
    """The wavenumbers along each axis, and S. A large grid's is the mean of its tiles' (Welch)."""
    sides = [len(each) for each in next(grid.tiles())]
    # A tile that is cut out of the grid fades at the cut, which would otherwise show as waves.
    pairs = zip(sides, grid.shape, strict=True)
    fades = [np.hanning(n + 2)[1:-1] if n < whole else np.ones(n) for n, whole in pairs]
    fade, power, weight = reduce(np.multiply.outer, fades), np.zeros(sides), 0.0
    for tile in grid.tiles():
        ends = zip(tile, sides, strict=True)
        ripple = grid.window([each[-1] + 1 - np.arange(n, 0, -1) for each, n in ends]) - grid.mean
        weight += float((fade[np.isfinite(ripple)] ** 2).sum())
        power += np.abs(fft.fftn(np.nan_to_num(ripple, copy=False) * fade)) ** 2
    axes = zip(sides, grid.spacing, strict=True)
    wavenumbers = [2 * math.pi * fft.fftshift(fft.fftfreq(n, h)) for n, h in axes]
    return wavenumbers, fft.fftshift(power) / power.size / weight
