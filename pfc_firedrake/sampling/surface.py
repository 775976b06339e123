"""A surface's frame as small flat triangles that share their points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..storage.frames import Frame
from ..storage.vtk_cells import describe
from ..support.trees import KDTree
from .points import cell_side, lagrange_basis

_MOST_POINTS = 3e6


@dataclass(frozen=True)
class Surface:
    points: np.ndarray  # [point, axis]
    values: np.ndarray  # of phi, averaged where cells meet
    triangles: np.ndarray

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def areas(self) -> np.ndarray:
        """That each point stands for."""
        thirds = np.linalg.norm(self._crosses, axis=1) / 6
        return np.bincount(self.triangles.ravel(), thirds.repeat(3), len(self.points))

    @cached_property
    def normals(self) -> np.ndarray:
        """At each point, to either side."""
        normals = np.zeros_like(self.points)
        normals[self.triangles] = self._crosses[:, None]
        for _ in range(2):  # The triangles round a point are turned to agree with one of them.
            signs = np.sign(np.einsum("tcx,tx->tc", normals[self.triangles], self._crosses))
            parts = (signs[..., None] * self._crosses[:, None]).reshape(-1, 3)
            normals = np.column_stack([np.bincount(self.triangles.ravel(), x) for x in parts.T])
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    @cached_property
    def edges(self) -> sparse.csr_array:
        """Their lengths, from the lower point to the higher."""
        pairs = self._sides[0]
        lengths = np.linalg.norm(np.subtract(*self.points[pairs.T]), axis=1)
        return sparse.csr_array((lengths, tuple(pairs.T)), shape=(len(self.points),) * 2)

    @property
    def rim(self) -> np.ndarray:
        """The points of its boundary."""
        pairs, counts = self._sides
        return self.points[np.unique(pairs[counts == 1])]

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.areas))

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray]:
        sides = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
        codes, counts = np.unique(sides @ [len(self.points), 1], return_counts=True)
        return np.column_stack(np.divmod(codes, len(self.points))), counts

    @cached_property
    def _crosses(self) -> np.ndarray:
        a, b, c = self.points[self.triangles.T]
        return np.cross(b - a, c - a)


def is_surface(frame: Frame) -> bool:
    return (frame.dimension, frame.points.shape[2]) == (2, 3)


def surface_of(frame: Frame, spacing: float) -> Surface:
    """With points about that far apart, or nearer if the cells' corners are."""
    frame, shape = frame.part(slice(None)), describe(frame.cell_type, frame.points.shape[1])
    most = max(1, math.isqrt(int(_MOST_POINTS / len(frame.points))))
    parts = min(math.ceil(np.ptp(frame.points, axis=1).max() / spacing), most)
    local, pieces = _lattice(parts, is_triangle=shape[1])
    basis = lagrange_basis(shape, local)
    points, values = (basis @ frame.points).reshape(-1, 3), (frame.values @ basis.T).ravel()
    twins = KDTree(points).query_pairs(1e-5 * cell_side(frame) / parts, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(twins)), tuple(twins.T)), shape=(len(points),) * 2)
    numbers = csgraph.connected_components(graph, directed=False)[1].astype(int)
    return Surface(
        points[np.unique(numbers, return_index=True)[1]],
        np.bincount(numbers, values) / np.bincount(numbers),
        numbers.reshape(len(frame.points), -1)[:, pieces].reshape(-1, 3),
    )


def _lattice(parts: int, is_triangle: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points of the reference cell, and the triangles between them."""
    steps = np.indices([parts + 1] * 2).reshape(2, -1).T
    halves = np.array([[(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]])
    corners = (steps[(steps < parts).all(axis=1), None, None] + halves).reshape(-1, 3, 2)
    corners = corners[corners.sum(axis=2).max(axis=1) <= parts] if is_triangle else corners
    used, pieces = np.unique(corners @ [parts + 1, 1], return_inverse=True)
    return steps[used] / parts, pieces.reshape(-1, 3)
