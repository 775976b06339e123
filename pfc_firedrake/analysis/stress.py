"""The mean stress: the energy density's derivative in a uniform strain, at a fixed mean of phi.

Only the kernel feels a strain, so the stress is minus the mean of phi K'(k^2) k_i k_j phi.
"""

import itertools
import math
from functools import reduce

import numpy as np
from scipy import fft, special

from ..model.model import Model
from ..sampling.grid import Grid, filled

# In the kernel's finest wavenumber. Past the crystal's harmonics lie only the mesh's kinks, which
# the kernel would magnify. A soft edge keeps the operator local, so that tiles add up.
_EDGE, _SOFTNESS, _MARGIN = 3.8, 0.8, 9.0


def mean_stress(grid: Grid, model: Model, reach: float) -> np.ndarray:
    """Tension is positive. The crystal's waves end near the wavenumber `reach`."""
    d, finest = len(grid.shape), model.finest_wavenumber
    edge = max(_EDGE * model.wavenumber, reach + _SOFTNESS * finest)
    margins = np.ceil(_MARGIN / model.wavenumber / grid.spacing).astype(int)
    stress, weight = np.zeros((d, d)), 0.0
    for tile in grid.tiles():
        wraps = grid.periodic & np.equal([len(each) for each in tile], grid.shape)
        values, widths = grid.around(tile, margins * ~wraps)
        if np.isnan(values).all():
            continue
        missing = (margins * ~wraps)[:, None] - widths
        own = np.pad(np.isfinite(values), missing) * _shares(grid, tile, margins * ~wraps)
        ripple = np.pad(filled(values) - grid.mean, missing, "reflect")  # A wall is a mirror.
        sides = [
            n if w else fft.next_fast_len(n, True) for n, w in zip(ripple.shape, wraps, strict=True)
        ]
        cross = (fft.rfftn(ripple, sides) * fft.rfftn(own * ripple, sides).conj()).real
        cross[..., 1 : (sides[-1] + 1) // 2] *= 2
        axes = [2 * math.pi * fft.fftfreq(n, h) for n, h in zip(sides, grid.spacing, strict=True)]
        k = np.meshgrid(*axes[:-1], np.abs(axes[-1][: cross.shape[-1]]), indexing="ij", sparse=True)
        k2 = sum(each**2 for each in k)
        cross *= (
            model.kernel.slope(k2)
            * special.erfc((np.sqrt(k2) - edge) / (_SOFTNESS * model.wavenumber))
            / 2
        )
        for i, j in itertools.combinations_with_replacement(range(d), 2):
            stress[i, j] = stress[j, i] = stress[i, j] - (cross * k[i] * k[j]).sum() / math.prod(
                sides
            )
        weight += own.sum()
    return stress / weight


def _shares(grid: Grid, tile: list[np.ndarray], margins: np.ndarray) -> np.ndarray:
    """Of a cell that each sample stands for: none in the margin, and half on a wall."""
    axes = zip(tile, grid.shape, grid.periodic, margins, strict=True)
    along = [np.pad(1 - 0.5 * np.isin(x, (0, n - 1)) * (not wraps), m) for x, n, wraps, m in axes]
    return reduce(np.multiply.outer, along)
