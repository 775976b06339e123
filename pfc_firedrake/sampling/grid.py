"""A field on a regular grid. A large one is worked out a tile at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

TILE = 2**21  # samples

Indices = Sequence[np.ndarray]  # along each axis


class Sampler(NamedTuple):
    shape: tuple[int, ...]
    window: Callable[[Indices], np.ndarray]


def tiles(shape: Sequence[int], most: float) -> Iterator[list[np.ndarray]]:
    """Boxes of indices that fill the shape. They are about equal, and about cubes."""
    counts = np.ones(len(shape), int)
    while (sides := np.ceil(np.divide(shape, counts))).prod() > max(most, 1):
        counts[sides.argmax()] += 1
    axes = (np.array_split(np.arange(n), count) for n, count in zip(shape, counts, strict=True))
    return map(list, itertools.product(*axes))


class Grid:
    """Values [x, y, z], and NaN outside the domain. A periodic axis omits its far end."""

    def __init__(
        self,
        values: np.ndarray | Sampler,
        origin: np.ndarray,
        spacing: np.ndarray,
        periodic: np.ndarray,
    ) -> None:
        self._source, self.shape = values, tuple(map(int, values.shape))
        self.origin, self.spacing, self.periodic = origin, spacing, periodic

    @property
    def extent(self) -> np.ndarray:
        return self.spacing * (np.array(self.shape) - ~self.periodic)

    @property
    def is_tiled(self) -> bool:
        return math.prod(self.shape) > TILE

    def tiles(self) -> Iterator[list[np.ndarray]]:
        return tiles(self.shape, TILE)

    def window(self, indices: Indices) -> np.ndarray:
        if self.is_tiled and isinstance(self._source, Sampler):
            return self._source.window(indices)
        return self.values[np.ix_(*indices)]

    def around(self, tile: Indices, margins: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """A tile with as much of a margin as the grid has, and its widths as [axis, side]."""
        indices, widths = [], []
        for own, margin, n, wraps in zip(tile, margins, self.shape, self.periodic, strict=True):
            room = (own[0], n - 1 - own[-1]) if len(own) == n or not wraps else (margin, margin)
            widths.append(np.minimum(room, margin))
            indices.append(np.arange(own[0] - widths[-1][0], own[-1] + 1 + widths[-1][1]) % n)
        return self.window(indices), np.array(widths)

    @cached_property
    def values(self) -> np.ndarray:
        """All of them at once."""
        if not isinstance(self._source, Sampler):
            return self._source
        whole = np.empty(self.shape)
        for tile in self.tiles():
            whole[tuple(slice(each[0], each[-1] + 1) for each in tile)] = self._source.window(tile)
        return whole

    @property
    def mean(self) -> float:
        return self._sums[1] / self._sums[0]

    @property
    def has_holes(self) -> bool:
        return self._sums[0] < math.prod(self.shape)

    @cached_property
    def _sums(self) -> tuple[int, float]:
        windows = map(self.window, self.tiles())
        counts, sums = zip(*((np.isfinite(w).sum(), np.nansum(w)) for w in windows), strict=True)
        return int(sum(counts)), float(sum(sums))


def filled(values: np.ndarray) -> np.ndarray:
    """The values, continued outside the domain by their mirror image in the wall."""
    from scipy import ndimage

    outside = np.isnan(values)
    if not outside.any():
        return values
    nearest = ndimage.distance_transform_edt(outside, return_distances=False, return_indices=True)
    last = np.reshape(outside.shape, (-1, *[1] * outside.ndim)) - 1
    mirrored = values[tuple(np.clip(2 * nearest - np.indices(outside.shape), 0, last))]
    return np.where(np.isnan(mirrored), values[tuple(nearest)], mirrored)
