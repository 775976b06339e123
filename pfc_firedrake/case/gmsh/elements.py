"""A file's elements and their shape functions, from Gmsh's library."""

from dataclasses import dataclass
from pathlib import Path

import gmsh
import numpy as np

from ...errors import InputError
from .sections import take_periodic_links
from .triangulation import volume_factors


@dataclass(frozen=True)
class Block:
    """The elements of one of Gmsh's types."""

    type: int
    shape: str
    order: int
    reference_corners: np.ndarray
    nodes: np.ndarray  # [element, node], corners first

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : len(self.reference_corners)]

    def basis(self, points: np.ndarray) -> np.ndarray:
        """The shape functions at reference points, as [point, node]."""
        padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        values = gmsh.model.mesh.getBasisFunctions(self.type, padded.ravel(), "Lagrange")[1]
        return np.reshape(values, (len(points), -1))

    def measure(self, positions: np.ndarray) -> float:
        d = self.reference_corners.shape[1]
        points, weights = gmsh.model.mesh.getIntegrationPoints(
            self.type, f"Gauss{min(d * self.order, 12)}"
        )
        gradients = gmsh.model.mesh.getBasisFunctions(self.type, points, "GradLagrange")[1]
        places = positions[self.nodes] - positions[self.nodes[:, :1]]
        return sum(
            weight * volume_factors(gradient[:, :d].T @ places).sum()
            for weight, gradient in zip(
                weights, np.reshape(gradients, (len(weights), -1, 3)), strict=True
            )
        )


def read_elements(path: Path) -> tuple[np.ndarray, list[Block], list[np.ndarray]]:
    """The nodes' positions, the elements of the highest dimension, and periodic pairs of nodes."""
    data, links = take_periodic_links(path.read_bytes())
    path.write_bytes(data)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge(str(path))
    mesh = gmsh.model.mesh
    tags, places, _ = mesh.getNodes(returnParametricCoord=False)
    tags, first = np.unique(tags.astype(np.int64), return_index=True)
    types = list(mesh.getElementTypes(3)) or list(mesh.getElementTypes(2))
    if not types:
        raise InputError(
            "it has no 2D or 3D cells; mesh it, and put the domain in a physical group"
        )
    blocks = [_block(kind, tags) for kind in types]
    sides = [entity for d in range(3) for entity in gmsh.model.getEntities(d)]
    found = [np.column_stack(mesh.getPeriodicNodes(*side)[1:3]) for side in sides]
    pairs = [np.array(link, np.int64).reshape(-1, 2) for link in (*links, *found)]
    pairs = [np.searchsorted(tags, link[np.isin(link, tags).all(axis=1)]) for link in pairs]
    positions = places.reshape(-1, 3)[first]
    if not all(np.isfinite(positions[block.nodes]).all() for block in blocks):
        raise InputError("its cells refer to missing or broken nodes; save it again from Gmsh")
    return positions, blocks, [link for link in pairs if len(link)]


def _block(kind: int, tags: np.ndarray) -> Block:
    name, d, order, width, reference, corners = gmsh.model.mesh.getElementProperties(kind)
    numbers, nodes = gmsh.model.mesh.getElementsByType(kind)
    nodes = np.searchsorted(tags, nodes.astype(np.int64)).reshape(-1, width)
    nodes = nodes[np.argsort(numbers, kind="stable")]
    # Format 2 repeats an element for each physical group that holds it.
    once = np.unique(np.sort(nodes[:, :corners], axis=1), axis=0, return_index=True)[1]
    shape = name.split()[0].lower()
    return Block(kind, shape, order, reference.reshape(-1, d)[:corners], nodes[np.sort(once)])
