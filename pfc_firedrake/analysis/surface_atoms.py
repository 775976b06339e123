"""Atoms on a surface, by the rules for a plane."""

import numpy as np

from ..model.surface_crystals import tangents
from ..sampling.surface import Surface
from ..support.trees import KDTree
from .atoms import FAINTEST, LEAST_ROUNDNESS, SMOOTHING, atoms_among
from .warmth import Warmth

SAMPLE_SPACING = 0.7  # Lengths here are in units of 1 / wavenumber.
_NEAREST = 24  # points, which reach about three times the smoothing's width
_PIECE = 50_000  # points at a time


def find_surface_atoms(
    surface: Surface, depth: float, wavenumber: float, warmth: Warmth | None = None
) -> np.ndarray:
    """Positions. A crystal's atoms lie `depth` from the mean."""
    probes = _probes(surface, SAMPLE_SPACING / wavenumber)
    height = probes.smoothed((surface.values - surface.mean) / depth, SMOOTHING / wavenumber)
    tall = np.flatnonzero(height > FAINTEST)
    near = probes.tree.query(probes.tree.data[tall], k=min(_NEAREST, probes.tree.n))[1]
    is_peak = height[tall] >= height[near[:, : _NEAREST // 2]].max(axis=1, initial=-np.inf)
    peaks, near = tall[is_peak], near[is_peak]

    centres, axes = probes.tree.data[peaks], tangents(surface.normals[probes.chosen[peaks]])
    flat = (probes.tree.data[near] - centres[:, None]) @ axes * wavenumber
    x, y = np.moveaxis(flat, -1, 0)
    weights = np.exp(-(x * x + y * y) / 2)
    design = np.dstack([np.ones_like(x), x, y, x * x / 2, x * y, x * y, y * y / 2])
    fit = np.einsum(
        "pcn,pn->pc", np.linalg.pinv(design * weights[..., None]), height[near] * weights
    )
    bending = -fit[:, 3:].reshape(-1, 2, 2) * [[1, 2], [2, 1]]
    bends = np.linalg.eigvalsh(bending)
    shifts = np.clip(np.linalg.pinv(bending) @ fit[:, 1:3, None], -1, 1) / wavenumber
    places = centres + (axes @ shifts)[..., 0]
    is_round = bends[:, 0] > LEAST_ROUNDNESS * np.abs(bends[:, 1])
    return atoms_among(places, is_round * height[peaks], 2, wavenumber, warmth)


class _Probes:
    """Some of the surface's points, each of which stands for those nearest to it."""

    def __init__(self, surface: Surface, chosen: np.ndarray) -> None:
        self.chosen, self._areas = chosen, surface.areas
        self._owners = KDTree(surface.points[chosen]).query(surface.points)[1]
        moments = [np.bincount(self._owners, x * self._areas) for x in surface.points.T]
        self.tree = KDTree(np.transpose(moments / np.bincount(self._owners, self._areas)))

    def smoothed(self, values: np.ndarray, width: float) -> np.ndarray:
        """At the probes, and scaled back up by what smoothing takes from the pattern's waves."""
        sums, areas = (
            np.bincount(self._owners, w, self.tree.n) for w in (values * self._areas, self._areas)
        )
        parts = []
        for start in range(0, self.tree.n, _PIECE):
            points = self.tree.data[start : start + _PIECE]
            distances, near = self.tree.query(points, k=min(_NEAREST, self.tree.n))
            weights = np.exp(-((distances / width) ** 2) / 2)
            parts.append((weights * sums[near]).sum(axis=1) / (weights * areas[near]).sum(axis=1))
        return np.concatenate(parts) * np.exp(SMOOTHING**2 / 2)


def _probes(surface: Surface, spacing: float) -> _Probes:
    """Where a mesh is much finer than the spacing, they are thinned out."""
    voxels = np.floor(surface.points / (0.7 * spacing)).astype(int)
    is_fine = surface.areas < 0.25 * spacing**2
    thinned = np.flatnonzero(is_fine)[np.unique(voxels[is_fine], axis=0, return_index=True)[1]]
    return _Probes(surface, np.append(np.flatnonzero(~is_fine), thinned))
