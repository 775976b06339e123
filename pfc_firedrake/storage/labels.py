"""Labels: a point for each node, which names it whatever the partition."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

_SAME = 1e-10  # of the domain's size


class GridLabels:
    """Those of a box, like an array [node, axis] that is made as it is sliced."""

    def __init__(self, axes: Sequence[np.ndarray]) -> None:
        self.axes, self._counts = list(axes), [len(x) for x in axes]
        self.shape = math.prod(self._counts), len(axes)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        rows = np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        pairs = zip(self.axes, np.unravel_index(rows, self._counts), strict=True)
        return np.column_stack([x[index] for x, index in pairs])

    def nearest(self, points: np.ndarray) -> np.ndarray:
        pairs = zip(self.axes, points.T, strict=True)
        indices = [np.searchsorted((axis[1:] + axis[:-1]) / 2, x) for axis, x in pairs]
        return np.ravel_multi_index(indices, self._counts)

    def is_like(self, other: "GridLabels", size: float) -> bool:
        pairs = zip(self.axes, other.axes, strict=False)
        return self._counts == other._counts and all(are_same(a, b, size) for a, b in pairs)


def are_same(a: np.ndarray, b: np.ndarray, size: float) -> bool:
    """In a domain of this size."""
    return a.shape == b.shape and bool(np.abs(a - b).max(initial=0) <= _SAME * size)


def rows_among(
    pieces: Iterable[tuple[int, np.ndarray]], wanted: np.ndarray, size: float
) -> np.ndarray:
    """The row of each wanted label, or -1. A piece is a first row, and the labels from there."""
    from ..support.trees import KDTree

    rows, tree = np.full(len(wanted), -1), None
    lower, upper = wanted.min(axis=0, initial=np.inf), wanted.max(axis=0, initial=-np.inf)
    for first, labels in pieces:
        if are_same(labels, wanted, size):
            rows[:] = first + np.arange(len(wanted))
            continue
        slack = _SAME * size
        near = np.flatnonzero(((labels >= lower - slack) & (labels <= upper + slack)).all(axis=1))
        if len(near):
            tree = tree or KDTree(wanted, balanced_tree=False)
            distances, found = tree.query(labels[near], distance_upper_bound=2 * slack)
            rows[found[np.isfinite(distances)]] = first + near[np.isfinite(distances)]
    return rows
