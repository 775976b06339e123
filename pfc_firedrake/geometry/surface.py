"""Where crystals are laid on a surface: points of it, with its normals there."""

from functools import cached_property

import numpy as np

from ..forms.spaces import reference_nodes, tabulate
from ..model.hashed_random import bits_at, uniform
from ..support.trees import KDTree
from .cells import Cells

# Of equally near nodes, every partition must take the same.
_ODD_DIRECTION = np.array([0.57, 0.75, 1.0])


class MeshSurface:
    """A `Surface`."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = self._cells
        distances, nodes = KDTree(cells.node_labels).query(points + 1e-3 * _ODD_DIRECTION)
        found = np.array(cells.comm.allgather(np.column_stack([distances, self._rows(nodes)])))
        best = found[found[..., 0].argmin(axis=0), np.arange(len(points))]
        return best[:, 1:4], best[:, 4:]

    def scattered(self, count: int, seed: int) -> np.ndarray:
        """A race of exponential clocks, which run faster at the nodes of larger cells."""
        cells, (lower, upper) = self._cells, self._cells.bounds
        draw = (uniform(bits_at(seed, cells.node_labels, lower, upper - lower)) + 1) / 2
        areas = cells.node_weights.reshape(cells.count, -1).sum(axis=1).repeat(cells.width)
        times = -np.log(np.maximum(draw, 1e-300)) / areas
        first = np.argsort(times)[:count]
        rows = np.vstack(
            cells.comm.allgather(np.column_stack([times[first], cells.node_labels[first]]))
        )
        return rows[np.argsort(rows[:, 0])[:count], 1:]

    def _rows(self, nodes: np.ndarray) -> np.ndarray:
        cell, node = np.divmod(nodes, self._cells.width)
        tangents = np.einsum("tpn,pnx->tpx", self._slopes[:, node], self._cells.coordinates[cell])
        normals = np.cross(*tangents)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        normals *= np.where(normals @ _ODD_DIRECTION < 0, -1, 1)[:, None]
        return np.hstack([self._cells.node_labels[nodes], normals])

    @cached_property
    def _slopes(self) -> np.ndarray:
        """Of the geometry's shape functions, at the nodes' labels."""
        nodes = reference_nodes(self._cells.spaces.scalar)
        return tabulate(self._cells.geometry, (nodes + nodes.mean(axis=0)) / 2, order=1)
