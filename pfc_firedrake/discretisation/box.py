"""A box of equal cells as a grid of nodes, with no mesh behind it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import firedrake as fd
import numpy as np
from numpy.polynomial import legendre

from ..parallel import extremes
from ..storage.box_frames import interpolation
from ..storage.vtk_cells import vtk_cell
from .cells import Cells
from .geometry import FieldOfPosition

_CUBES = {"interval": 1, "quadrilateral": 2, "quadrilateral * interval": 3}
_SLAB_POINTS = 200_000


@dataclass(frozen=True)
class Box:
    lower: tuple[float, ...]
    size: tuple[float, ...]
    counts: tuple[int, ...]
    periodic: tuple[bool, ...]

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.size, self.counts)


def box_of(cells: Cells) -> Box | None:
    """The box that a mesh is, if its cells are equal and whole."""
    d, comm = cells.dimension, cells.comm
    if _CUBES.get(cells.spaces.mesh.ufl_cell().cellname) != d or cells.coordinates.shape[1] != 2**d:
        return None
    lower, size = cells.bounds[0], cells.bounds[1] - cells.bounds[0]
    widest = extremes(comm, np.ptp(cells.coordinates, axis=1), axis=0)[1]
    counts = np.rint(size / widest).astype(int)
    corners = (cells.coordinates - lower) / size * counts
    strays = np.abs(corners - np.rint(corners)).max(initial=0)
    stretched = np.abs(np.ptp(corners, axis=1) - 1).max(initial=0)
    is_uniform = extremes(comm, np.array([strays, stretched]))[1] < 1e-10
    has_no_slit = cells.vertices.dim() == np.prod(counts + ~np.array(cells.periodic))
    if not (is_uniform and has_no_slit and comm.allreduce(cells.count) == counts.prod()):
        return None
    return Box(tuple(lower.tolist()), tuple(size.tolist()), tuple(counts.tolist()), cells.periodic)


def gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """On the unit interval."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def in_each_cell(matrix: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """A matrix applied to each cell's values, along every axis."""
    for _ in range(grid.ndim):  # The first axis is done, and then becomes the last.
        rest = grid.shape[1:]
        cells = grid.reshape(-1, matrix.shape[1], math.prod(rest))
        grid = np.moveaxis(matrix @ cells, -1, 0).reshape(*rest, -1)
    return grid


class BoxCells:
    """A `Geometry`. Nodal values are a grid [x, y, z], flattened. Every rank holds them all."""

    def __init__(self, box: Box, degree: int, lean: bool, oversampling: float = 1) -> None:
        self.lean = lean
        self.box, self.degree, self.comm = box, degree, fd.COMM_SELF
        self.dimension, self.count = len(box.size), math.prod(box.counts)
        self.bounds = np.array(box.lower), np.add(box.lower, box.size)
        self.periodic, self.volume = box.periodic, math.prod(box.size)
        spaced = np.linspace(0, 1, degree + 1)
        self.nodes = gauss_rule(degree + 1)[0] if lean or not degree else spaced
        self.shape = tuple(count * (degree + 1) for count in box.counts)
        self.total_nodes = math.prod(self.shape)
        self._points, self._weights = gauss_rule(round(oversampling * (degree + 2)))
        self._to_points = interpolation(self.nodes, self._points)

    def axes(self, points: np.ndarray) -> list[np.ndarray]:
        """The coordinates, along each axis, of the same points in every cell."""
        sides = zip(self.box.lower, self.box.size, self.box.counts, strict=True)
        return [x + size * (np.arange(n)[:, None] + points).ravel() / n for x, size, n in sides]

    @property
    def node_weights(self) -> np.ndarray:
        return self._tiled(self._weights @ self._to_points).ravel()

    @property
    def node_labels(self) -> np.ndarray:
        return _grid_points(self._label_axes).reshape(-1, self.dimension)

    def rows_of(self, labels: np.ndarray) -> np.ndarray:
        """Where the nodes with these labels are among the nodal values."""
        pairs = zip(self._label_axes, labels.T, strict=True)
        indices = [np.searchsorted((axis[1:] + axis[:-1]) / 2, x) for axis, x in pairs]
        return np.ravel_multi_index(indices, self.shape)

    def integral(self, values: np.ndarray) -> float:
        return float(self.node_weights @ values)

    def project(self, field: FieldOfPosition) -> np.ndarray:
        weighted = self._to_points.T * self._weights
        projection = np.linalg.solve(weighted @ self._to_points, weighted)
        with np.errstate(all="ignore"):
            slabs = [in_each_cell(projection, values) for _, values in self._slabs(field)]
        return np.concatenate(slabs).ravel()

    def distance(self, values: np.ndarray, field: FieldOfPosition) -> float:
        grid, total = values.reshape(self.box.counts[0], -1, *self.shape[1:]), 0.0
        for part, wanted in self._slabs(field):
            ours = in_each_cell(self._to_points, grid[part].reshape(-1, *self.shape[1:]))
            total += in_each_cell(self._weights[None], (ours - wanted) ** 2).sum()
        return math.sqrt(total * self.box.spacing.prod())

    def drawing(self) -> tuple[int, np.ndarray]:
        return self._vtk_cell[0], self._drawn_points

    @cached_property
    def _drawn_points(self) -> np.ndarray:
        """A view of an array with the three coordinates that a file needs."""
        nodes = self._vtk_cell[1]
        corners = _grid_points(self.axes(np.zeros(1))).reshape(-1, 1, self.dimension)
        points = np.zeros((self.count, len(nodes), 3))[..., : self.dimension]
        return np.add(corners, nodes * self.box.spacing, out=points)

    def drawn(self, values: np.ndarray) -> np.ndarray:
        side = max(self.degree, 1) + 1
        to_points = interpolation(self.nodes, np.linspace(0, 1, side))
        return self.in_drawing_order(in_each_cell(to_points, values.reshape(self.shape)))

    def in_drawing_order(self, grid: np.ndarray) -> np.ndarray:
        """Values at evenly spaced points of each cell, from a grid to [cell, VTK's point]."""
        return grid.take(self._drawing_order)

    @cached_property
    def _drawing_order(self) -> np.ndarray:
        side = max(self.degree, 1) + 1
        shape, steps = np.multiply(self.box.counts, side), np.rint(self._vtk_cell[1] * (side - 1))
        firsts = np.indices(self.box.counts).reshape(self.dimension, -1) * side
        within = np.ravel_multi_index(tuple(steps.astype(int).T), shape)
        return np.ravel_multi_index(tuple(firsts), shape)[:, None] + within

    @cached_property
    def _vtk_cell(self) -> tuple[int, np.ndarray]:
        return vtk_cell(self.dimension, self.dimension == 1, max(self.degree, 1))

    @property
    def _label_axes(self) -> list[np.ndarray]:
        return self.axes((self.nodes + 0.5) / 2)

    def _tiled(self, weights: np.ndarray) -> np.ndarray:
        pairs = zip(self.box.spacing, self.box.counts, strict=True)
        return reduce(np.multiply.outer, [np.tile(h * weights, count) for h, count in pairs])

    def _slabs(self, field: FieldOfPosition) -> Iterator[tuple[slice, np.ndarray]]:
        """A few layers of cells along x at a time, with the field at their quadrature points."""
        x, *others = self.axes(self._points)
        layers = x.reshape(self.box.counts[0], -1)
        step = max(1, _SLAB_POINTS // math.prod(map(len, [layers[0], *others])))
        for start in range(0, len(layers), step):
            part = slice(start, start + step)
            points = _grid_points([layers[part].ravel(), *others])
            yield part, np.broadcast_to(field(points), points.shape[:-1])


def _grid_points(axes: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
