"""Discs, balls, spheres and tori about the origin, cut into curved triangles or tetrahedra."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from .gmsh.refinement import piece_weights
from .gmsh.triangulation import Triangulation, interpolated, lattice, row_labels
from .region import Region

# The dimension of each shape's cells, and that of the space which it lies in.
SHAPES = {"disc": (2, 2), "ball": (3, 3), "sphere": (2, 3), "torus": (2, 3)}
HIGHEST_ORDER = 8
_ORDERS = {2: (2, 4, 6, 8), 3: (2, 3, 4, 5, 6)}  # Few, since each compiles anew.
_SIMPLICES = {2: "triangle", 3: "tetrahedron"}
# The side of a cell, over the radius divided by the number of parts of a first simplex's edge.
_SIDES = {"disc": 1.1, "ball": 1.25, "sphere": 1.15}
_ROW = math.sqrt(3) / 2
_CHECKED_CELLS = 200


@dataclass(frozen=True)
class Shape:
    name: str
    radius: float
    tube_radius: float = 0.0

    @property
    def cell(self) -> str:
        return _SIMPLICES[SHAPES[self.name][0]]

    def region(self, spacing: float | None) -> Region:
        d, space = SHAPES[self.name]
        extent = [2 * (self.radius + self.tube_radius)] * space
        extent[-1] = 2 * (self.tube_radius or self.radius)
        random = np.random.default_rng(0)
        points = random.normal(size=(5000, space))
        points *= self.radius / np.linalg.norm(points, axis=1, keepdims=True)
        if self.name == "torus":
            points = self._on_torus(random.random((len(points), 2)))
        elif d == space:
            points *= random.random((len(points), 1)) ** (1 / d)
        return Region(
            tuple(extent), spacing, False, True, False, space - d, points, self.cell_count
        )

    def cell_count(self, spacing: float) -> float:
        if self.name == "torus":
            return 2 * self._rings(spacing) * max(6, 2 * math.pi * self.radius / spacing)
        return float(len(_faces(self.name))) * float(self._parts(spacing)) ** SHAPES[self.name][0]

    def triangulation(self, spacing: float, order: int) -> Triangulation:
        cells, corners = self._cells(spacing)
        _, first = np.unique(cells, return_index=True)
        vertices = self._nodes(corners, np.eye(corners.shape[1]))
        vertices = vertices.reshape(-1, vertices.shape[2])[first]
        nodes = self._nodes(corners, lattice(self.cell, order))
        return Triangulation(self.cell, vertices, cells, order, nodes, False, ())

    def least_order(self, spacing: float, distance: float) -> int:
        """At which the cells are within that distance of the true shape."""
        # Small cells are nearer in proportion, so a few larger ones tell enough.
        larger = max(spacing, (self.tube_radius or self.radius) / 8, self.radius / 200)
        corners = self._cells(larger)[1]
        is_solid = self.name in ("disc", "ball")
        if is_solid:
            corners = corners[self._is_on_the_wall(corners).sum(axis=1) == corners.shape[2]]
        corners = corners[np.random.default_rng(0).permutation(len(corners))[:_CHECKED_CELLS]]
        weights = lattice(self.cell, 11)
        on_the_wall = self._is_on_the_wall(corners) @ weights.T > 1 - 1e-9 if is_solid else ...
        for order in _ORDERS[SHAPES[self.name][0]]:
            nodes = self._nodes(corners, lattice(self.cell, order))
            gap = self._gaps(interpolated(self.cell, order, nodes, weights[:, 1:])[on_the_wall])
            if np.abs(gap).max() * (spacing / larger) ** (order + 1) <= distance:
                break
        return order

    def _gaps(self, x: np.ndarray) -> np.ndarray:
        """From the true surface or wall."""
        if self.name != "torus":
            return np.linalg.norm(x, axis=-1) - self.radius
        return np.hypot(np.hypot(x[..., 0], x[..., 1]) - self.radius, x[..., 2]) - self.tube_radius

    def _parts(self, spacing: float) -> int:
        return max(2, math.ceil(min(_SIDES[self.name] * self.radius / spacing, 1e9) - 1e-9))

    def _rings(self, spacing: float) -> int:
        return max(6, 2 * math.ceil(min(math.pi * self.tube_radius / spacing / _ROW, 1e9)))

    def _cells(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Their vertices, and their corners' places; on a torus, in turns round it and its tube."""
        if self.name == "torus":
            return self._torus_cells(spacing)
        cells, places = _divided(self.name, self._parts(spacing))
        return cells, self.radius * places[cells]

    def _nodes(self, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The true places of the points that have these weights of each cell's corners."""
        straight = weights @ corners
        if self.name == "torus":
            return self._on_torus(straight)
        # Only a cell that touches the wall is bent, and more so the nearer to it.
        wanted = weights @ np.linalg.norm(corners, axis=2, keepdims=True)
        share = weights @ self._is_on_the_wall(corners)[..., None]
        lengths = np.maximum(np.linalg.norm(straight, axis=2, keepdims=True), 1e-300)
        return straight * (1 + share * (wanted / lengths - 1))

    def _is_on_the_wall(self, corners: np.ndarray) -> np.ndarray:
        return np.linalg.norm(corners, axis=2) > self.radius * (1 - 1e-12)

    def _on_torus(self, turns: np.ndarray) -> np.ndarray:
        around, tube = np.moveaxis(2 * np.pi * turns, -1, 0)
        reach, height = self.radius + self.tube_radius * np.cos(tube), np.sin(tube)
        return np.stack(
            [reach * np.cos(around), reach * np.sin(around), self.tube_radius * height], axis=-1
        )

    def _torus_cells(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Rings about the axis, each with as many vertices as it is long, are zipped together."""
        rings = self._rings(spacing)
        reaches = self.radius + self.tube_radius * np.cos(2 * np.pi * np.arange(rings) / rings)
        counts = np.maximum(6, np.ceil(2 * np.pi * reaches / spacing - 1e-9)).astype(int)
        starts, cells, corners = np.append(0, np.cumsum(counts)), [], []
        for ring in range(rings):
            pair = np.array([ring, ring + 1])
            sizes, offsets = counts[pair % rings], pair % 2 / 2
            middles = [(np.arange(n) + 0.5 + s) / n for n, s in zip(sizes, offsets, strict=True)]
            sides = np.repeat([0, 1], sizes)[np.argsort(np.hstack(middles).round(9), kind="stable")]
            # Each triangle has the next edge of one ring, and the vertex that the other is at.
            reached = np.cumsum(np.eye(2, dtype=int)[sides], axis=0)
            own, other = (reached[np.arange(len(sides)), each] for each in (sides, 1 - sides))
            index = np.column_stack([own - 1, own, other])
            side = np.column_stack([sides, sides, 1 - sides])
            cells.append(starts[pair % rings][side] + index % sizes[side])
            corners.append(np.dstack([(index + offsets[side]) / sizes[side], pair[side] / rings]))
        return np.concatenate(cells), np.concatenate(corners)


@functools.cache
def _first_vertices(name: str) -> np.ndarray:
    """The origin, and then those of a hexagon or an icosahedron on the unit circle or sphere."""
    if name == "disc":
        angles = np.arange(6) * np.pi / 3
        return np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    golden = (1 + math.sqrt(5)) / 2
    signs = itertools.product((-1, 1), (-golden, golden), range(3))
    corners = np.array([np.roll([0, a, b], turn) for a, b, turn in signs]) / math.hypot(1, golden)
    return np.vstack([[0, 0, 0], corners])


def _faces(name: str) -> np.ndarray:
    faces = np.sort(ConvexHull(_first_vertices(name)[1:]).simplices, axis=1) + 1
    return faces[np.lexsort(faces.T)]


def _divided(name: str, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """The first simplices, cut by Freudenthal's rule and blown up to round shells."""
    first, simplices = _first_vertices(name), _faces(name)
    if name != "sphere":
        simplices = np.pad(simplices, ((0, 0), (1, 0)))
    d = simplices.shape[1] - 1
    weights = piece_weights(_SIMPLICES[d], parts)
    # A vertex is named by its whole-number weights of the first vertices.
    names = (weights.reshape(-1, d + 1) @ np.eye(len(first), dtype=np.int32)[simplices]).reshape(
        -1, len(first)
    )
    cells = row_labels(names)
    outer = names[np.unique(cells, return_index=True)[1], 1:]
    shells = outer.sum(axis=1, keepdims=True)
    edge = math.acos(first[simplices[0, -1]] @ first[simplices[0, -2]])
    directions = np.sin(edge * outer / np.maximum(shells, 1)) @ first[1:]  # Equal arcs on an edge.
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    return cells.reshape(-1, d + 1), directions * shells / parts
