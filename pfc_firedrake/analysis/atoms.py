"""Atoms: the peaks of phi that are as deep, and as round, as a crystal's."""

import itertools
import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..storage.grid import Grid

# In units of the lattice's 1 / wavenumber. It removes noise and leaves peaks where they are.
_SMOOTHING = 0.6
_LEAST_DEPTH = 1 / 3  # of a one-mode crystal's, at the field's own epsilon and mean
_LEAST_ROUNDNESS = 0.15  # The ratio of the least curvature to the greatest; a ridge has 0.
_MARGIN = 4.0


def atom_sign(grid: Grid) -> int:
    """Atoms are minima where the mean is positive, and maxima where it is negative."""
    return -1 if np.nanmean(grid.values) > 0 else 1


def find_atoms(grid: Grid, epsilon: float) -> np.ndarray:
    """Positions, located between the grid's points by a quadratic fit."""
    d, mean = grid.values.ndim, float(np.nanmean(grid.values))
    margin = np.ceil(_MARGIN / grid.spacing).astype(int)
    height = atom_sign(grid) * (grid.filled - mean)
    for axis in range(d):  # A wall is a mirror.
        widths = [(margin[axis] * (other == axis),) * 2 for other in range(d)]
        height = np.pad(height, widths, mode="wrap" if grid.periodic[axis] else "reflect")
    height = ndimage.gaussian_filter(height, _SMOOTHING / grid.spacing) * math.exp(
        _SMOOTHING**2 / 2
    )

    is_peak = height == ndimage.maximum_filter(
        height, 2 * np.ceil(1.5 / grid.spacing).astype(int) + 1
    )
    peaks = np.argwhere(is_peak & (height > _LEAST_DEPTH * _crystal_depth(epsilon, mean))) - margin
    peaks = peaks[((peaks >= 0) & (peaks < grid.values.shape)).all(axis=1)]
    inside = ndimage.binary_dilation(~np.isnan(grid.values), iterations=3)
    peaks = peaks[inside[tuple(peaks.T)]]

    slope, curvature = _quadratic_fit(height, peaks + margin, grid.spacing)
    bends = np.linalg.eigvalsh(-curvature)
    round_enough = bends[:, 0] > _LEAST_ROUNDNESS * np.abs(bends[:, -1])
    shifts = np.linalg.solve(-curvature[round_enough], slope[round_enough][..., None])[..., 0]
    offsets = peaks[round_enough] * grid.spacing + np.clip(shifts, -grid.spacing, grid.spacing)
    offsets = np.where(
        grid.periodic, offsets % grid.extent % grid.extent, np.clip(offsets, 0, grid.extent)
    )
    return grid.origin + _without_twins(offsets, grid)


def _crystal_depth(epsilon: float, mean: float) -> float:
    """How far the atoms of a one-mode hexagonal crystal lie from the mean. Bcc's lie farther."""
    return 1.2 * (abs(mean) + math.sqrt(max(0.0, 15 * epsilon - 36 * mean**2)) / 3)


def _quadratic_fit(
    height: np.ndarray, peaks: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gradients and Hessians by central differences."""
    d = height.ndim
    steps = np.eye(d, dtype=int)

    def at(offset: np.ndarray) -> np.ndarray:
        return height[tuple((peaks + offset).T)]

    slope = np.stack([at(step) - at(-step) for step in steps], axis=1) / (2 * spacing)
    curvature = np.empty((len(peaks), d, d))
    for (i, a), (j, b) in itertools.product(enumerate(steps), repeat=2):
        if i == j:
            curvature[:, i, i] = at(a) - 2 * at(0 * a) + at(-a)
        else:
            curvature[:, i, j] = (at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / 4
    return slope, curvature / np.outer(spacing, spacing)


def _without_twins(offsets: np.ndarray, grid: Grid) -> np.ndarray:
    """A peak midway between grid points is found from both."""
    twins = KDTree(offsets, boxsize=grid.extent * grid.periodic).query_pairs(
        1.5, output_type="ndarray"
    )
    return np.delete(offsets, twins[:, 1], axis=0)
