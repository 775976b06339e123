"""A file's elements cut into cells of one shape. A piece keeps its element's true geometry."""

import itertools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from .triangulation import lattice, row_labels

if TYPE_CHECKING:
    from .elements import Block

_FACES = {  # By Gmsh's corner numbers, each in order round the face.
    "hexahedron": "0123 4567 0154 1265 2376 3047",
    "prism": "012 345 0143 1254 2035",
    "pyramid": "0123 014 124 234 304",
}
# Each corner of a half-size cell is midway between two of its parent's.
_HALVES = {
    "triangle": "00 01 02, 01 11 12, 02 12 22, 01 12 02",
    "quadrilateral": "00 01 02 03, 01 11 12 02, 02 12 22 23, 03 02 23 33",
    "tetrahedron": "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
    "01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}
_ODD_DIRECTION = np.array([1, 0.754877666246693, 0.569840290998053])


@dataclass(frozen=True)
class Pieces:
    shape: str
    blocks: list["Block"]
    positions: np.ndarray  # of the file's nodes
    origins: np.ndarray  # [piece, (block, element)]
    references: np.ndarray  # [piece, corner, axis]: where it lies in its element
    cells: np.ndarray  # [piece, corner]: vertices
    ancestors: np.ndarray  # [vertex, :]: the file's nodes that it lies between

    def nodes(self, degree: int) -> np.ndarray:
        """The places of `lattice(shape, degree)` in each piece."""
        weights = lattice(self.shape, degree)
        if degree == 1 and self.ancestors.shape[1] == 1:  # Exactly the file's numbers.
            return self.positions[self.cells[:, weights.argmax(axis=1)]]
        nodes = np.empty((len(self.cells), len(weights), self.positions.shape[1]))
        cuts = row_labels(np.hstack([self.origins[:, :1], self.references.reshape(len(nodes), -1)]))
        order = np.argsort(cuts, kind="stable")
        for alike in np.split(order, np.cumsum(np.bincount(cuts))[:-1]):
            block = self.blocks[self.origins[alike[0], 0]]
            basis = block.basis(weights @ self.references[alike[0]])
            nodes[alike] = basis @ self.positions[block.nodes[self.origins[alike, 1]]]
        return nodes

    def halved(self) -> "Pieces":
        """Each cut into 4, or into 8 in 3D."""
        ends = np.array([_digits(child) for child in _HALVES[self.shape].split(",")])
        pairs = np.sort(self.cells[:, ends], axis=3).reshape(-1, 2)
        vertices = row_labels(pairs)
        ancestors = np.empty((vertices.max() + 1, 2), int)
        ancestors[vertices] = pairs
        references = self.references[:, ends].mean(axis=3)
        return replace(
            self,
            origins=np.repeat(self.origins, len(ends), axis=0),
            references=references.reshape(-1, *references.shape[2:]),
            cells=vertices.reshape(-1, ends.shape[1]),
            ancestors=self.ancestors[ancestors].reshape(len(ancestors), -1),
        )


def cut(blocks: list["Block"], positions: np.ndarray, shape: str) -> Pieces:
    origins, references, cells = [], [], []
    for number, block in enumerate(blocks):
        elements, corners = _corners_of_pieces(block, positions, shape)
        vertices = block.corners[elements[:, None], corners]
        # Some programs write a triangle or a prism as a larger element with a corner repeated.
        kept = np.diff(np.sort(vertices), axis=1).all(axis=1) | (block.shape == shape)
        origins.append(np.column_stack([np.full(len(elements), number), elements])[kept])
        references.append(block.reference_corners[corners[kept]])
        cells.append(vertices[kept])
    return Pieces(
        shape,
        blocks,
        positions,
        np.concatenate(origins),
        np.concatenate(references),
        np.concatenate(cells),
        np.arange(len(positions))[:, None],
    )


def _corners_of_pieces(
    block: "Block", positions: np.ndarray, shape: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's element, and which of that element's corners it has."""
    count, width = block.corners.shape
    if block.shape == shape:
        return np.arange(count), np.tile(np.arange(width), (count, 1))
    places = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))[block.corners]
    if block.shape == "quadrilateral":
        return np.repeat(np.arange(count), 2), _best_triangles(places).reshape(-1, 3)
    if block.shape not in _FACES:
        raise InputError(f"it has {block.shape} cells, which cannot be split; mesh it without")
    return _pulled_tetrahedra(_digits(_FACES[block.shape]), places @ _ODD_DIRECTION)


def _best_triangles(places: np.ndarray) -> np.ndarray:
    """Along the diagonal that halves the area best, which is inside if the cell is not convex."""
    choices = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])
    first, second, third = np.moveaxis(places[:, choices], 3, 0)
    areas = np.cross(second - first, third - first)
    return choices[areas.prod(axis=2).sum(axis=2).argmax(axis=1)]


def _pulled_tetrahedra(
    faces: list[list[int]], heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Cut each face from its lowest corner, and join the triangles to the cell's lowest corner.

    So a face is cut alike from both sides, and like its periodic image.
    """
    apex = heights.argmin(axis=1)
    elements, corners = [], []
    for face in map(np.array, faces):
        away = np.flatnonzero(~np.isin(apex, face))
        lowest = heights[away][:, face].argmin(axis=1)
        for second, third in itertools.pairwise(range(1, len(face))):
            triangles = face[(lowest[:, None] + [0, second, third]) % len(face)]
            elements.append(away)
            corners.append(np.column_stack([apex[away], triangles]))
    return np.concatenate(elements), np.concatenate(corners)


def _digits(text: str) -> list[list[int]]:
    return [list(map(int, word)) for word in text.split()]
