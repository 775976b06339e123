"""A box of equal cells as a grid of nodes, with no mesh behind it."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..storage.labels import GridLabels
from ..storage.vtk_cells import vtk_cell
from ..support.parallel import extremes, total
from ..support.polynomials import gauss_rule, in_each_cell, interpolation
from ..support.types import Comm
from .cells import Cells
from .protocol import FieldOfPosition
from .slabs import Split, to_lines, to_rows

_CUBES = {"interval": 1, "quadrilateral": 2, "quadrilateral * interval": 3}
_PIECE = 50_000  # points at a time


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


class BoxCells:
    """A `Geometry`. Nodal values are a grid [x, y, z], flattened. A rank has some layers in x."""

    codimension = 0

    def __init__(
        self, box: Box, degree: int, gauss_nodes: bool, comm: Comm, oversampling: float = 1
    ) -> None:
        self.box, self.degree, self.gauss_nodes, self.comm = box, degree, gauss_nodes, comm
        self.dimension, width = len(box.size), degree + 1
        self.total_nodes = math.prod(box.counts) * width**self.dimension
        self.layers = Split.of(comm, box.counts[0], self.total_nodes // box.counts[0])
        self._counts = (self.layers.size, *box.counts[1:])
        self.count, self.shape = math.prod(self._counts), tuple(n * width for n in self._counts)
        self.size = math.prod(self.shape)
        self.bounds = np.array(box.lower), np.add(box.lower, box.size)
        own, side = self.layers.own, box.spacing[0]
        self.span = box.lower[0] + side * own.start, box.lower[0] + side * own.stop
        self.periodic, self.volume = box.periodic, math.prod(box.size)
        spaced = np.linspace(0, 1, width)
        self.nodes = gauss_rule(width)[0] if gauss_nodes or not degree else spaced
        self._points, self._weights = gauss_rule(round(oversampling * (degree + 2)))
        self._to_points = interpolation(self.nodes, self._points)
        self.stored_labels = GridLabels(self.axes((self.nodes + 0.5) / 2))
        first = self.layers.own.start * self.total_nodes // box.counts[0]
        self.rows = slice(first, first + self.size)  # This rank's, among all nodes.

    @property
    def node_weights(self) -> np.ndarray:
        return reduce(np.multiply.outer, self._axis_weights).ravel()

    @property
    def node_labels(self) -> np.ndarray:
        return self.stored_labels[self.rows]

    def rows_in(self, grid: GridLabels, size: float) -> slice | None:
        return self.rows if grid.is_like(self.stored_labels, size) else None

    def labels_of(self, nodes: slice) -> np.ndarray:
        first, end, _ = nodes.indices(self.size)
        return self.stored_labels[self.rows.start + first : self.rows.start + end]

    def integral(self, values: np.ndarray) -> float:
        own = reduce(np.matmul, self._axis_weights[::-1], values.reshape(self.shape))
        return total(self.comm, float(own))

    def project(self, field: FieldOfPosition) -> np.ndarray:
        weighted = self._to_points.T * self._weights
        projection, grid = (
            np.linalg.solve(weighted @ self._to_points, weighted),
            np.empty(self.shape),
        )
        with np.errstate(all="ignore"):
            for nodes, values in self._tiles(field):
                grid[nodes] = in_each_cell(projection, values)
        return grid.ravel()

    def distance(self, values: np.ndarray, field: FieldOfPosition) -> float:
        grid, square = values.reshape(self.shape), 0.0
        for nodes, wanted in self._tiles(field):
            ours = in_each_cell(self._to_points, grid[nodes])
            square += in_each_cell(self._weights[None], (ours - wanted) ** 2).sum()
        return math.sqrt(total(self.comm, square) * self.box.spacing.prod())

    def lines(self, axis: int, grid: np.ndarray) -> np.ndarray:
        """Nodal values as [the whole axis, line], for this rank's share of the lines."""
        flat = np.moveaxis(grid, axis, 0).reshape(grid.shape[axis], self._lines_through(axis))
        return flat if axis else to_lines(self.comm, flat, *self._along_x)

    def from_lines(self, axis: int, lines: np.ndarray) -> np.ndarray:
        lines = lines if axis else to_rows(self.comm, lines, *self._along_x)
        shape = self.shape[axis], *self.shape[:axis], *self.shape[axis + 1 :]
        return np.ascontiguousarray(np.moveaxis(lines.reshape(shape), 0, axis))

    def line_count(self, axis: int) -> int:
        return self._lines_through(axis) if axis else self._along_x[1].size

    def along(self, axis: int, operation: Callable, grid: np.ndarray) -> np.ndarray:
        return self.from_lines(axis, operation(self.lines(axis, grid)))

    def drawing(self) -> tuple[int, int, Iterator[np.ndarray]]:
        cell_type, nodes = self._vtk_cell
        padding = (0, 0), (0, 3 - self.dimension)
        within = np.pad(nodes * self.box.spacing, padding).ravel()
        corners = GridLabels(self.axes(np.zeros(1)))
        first = self.layers.own.start * math.prod(self.box.counts[1:])

        def points(cells: slice) -> np.ndarray:
            own = np.pad(corners[first + cells.start : first + cells.stop], padding)
            result = np.tile(own, len(nodes))
            result += within
            return result.reshape(len(own), -1, 3)

        return cell_type, len(nodes), map(points, self._drawn_pieces)

    def drawn(self, values: np.ndarray) -> Iterator[np.ndarray]:
        side = max(self.degree, 1) + 1
        to_points = interpolation(self.nodes, np.linspace(0, 1, side))
        return self.in_drawing_order(in_each_cell(to_points, values.reshape(self.shape)))

    def in_drawing_order(self, grid: np.ndarray) -> Iterator[np.ndarray]:
        """Values at evenly spaced points of each cell, from a grid to [cell, VTK's point]."""
        side, flat = max(self.degree, 1) + 1, grid.ravel()
        strides = [math.prod(grid.shape[axis + 1 :]) for axis in range(grid.ndim)]
        within = np.rint(self._vtk_cell[1] * (side - 1)).astype(int) @ strides
        for cells in self._drawn_pieces:
            places = np.unravel_index(np.arange(cells.start, cells.stop), self._counts)
            yield flat.take(side * np.dot(strides, places)[:, None] + within)

    @property
    def _drawn_pieces(self) -> list[slice]:
        step = math.ceil(_PIECE / 2 / len(self._vtk_cell[1]))
        return [slice(i, min(i + step, self.count)) for i in range(0, self.count, step)]

    @cached_property
    def _vtk_cell(self) -> tuple[int, np.ndarray]:
        return vtk_cell(self.dimension, self.dimension == 1, max(self.degree, 1))

    @cached_property
    def _along_x(self) -> tuple[Split, Split]:
        """The planes of nodes, and the lines that cross them."""
        planes = self.layers.refined(self.degree + 1)
        return planes, Split.of(self.comm, self._lines_through(0), planes.edges[-1])

    def _lines_through(self, axis: int) -> int:
        return math.prod(self.shape[:axis] + self.shape[axis + 1 :])

    @property
    def _axis_weights(self) -> list[np.ndarray]:
        pairs = zip(self.box.spacing, self._counts, strict=True)
        return [np.tile(h * self._weights @ self._to_points, count) for h, count in pairs]

    def axes(self, points: np.ndarray) -> list[np.ndarray]:
        """The coordinates, along each whole axis, of the same points in every cell."""
        sides = zip(self.box.lower, self.box.size, self.box.counts, strict=True)
        return [x + size * (np.arange(n)[:, None] + points).ravel() / n for x, size, n in sides]

    def _tiles(self, field: FieldOfPosition) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        """The nodes of a few cells at a time, with the field at their quadrature points."""
        count, width = len(self._points), self.degree + 1
        axes = [x.reshape(-1, count) for x in self.axes(self._points)]
        axes[0] = axes[0][self.layers.own]
        in_a_plane = _PIECE / count / self.layers.widest
        step = max(1, int(in_a_plane ** (1 / max(1, self.dimension - 1)) / count))
        across = ([slice(i, i + step) for i in range(0, n, step)] for n in self._counts[1:])
        for cells in itertools.product(self.layers.blocks, *across):
            coordinates = (x[part].ravel() for x, part in zip(axes, cells, strict=True))
            points = np.stack(np.meshgrid(*coordinates, indexing="ij", copy=False), axis=-1)
            nodes = tuple(slice(part.start * width, part.stop * width) for part in cells)
            yield nodes, np.broadcast_to(field(points), points.shape[:-1])
