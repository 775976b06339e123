"""The bonds between atoms on a surface: Delaunay's triangles, with the surface's own topology."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ..model.surface_crystals import tangents
from ..sampling.surface import Surface
from ..support.trees import KDTree
from .network import WALL_LAYER, WIDEST_TRIANGLE, components, paired_defects

_WIDEST_CORE = 1.6  # In spacings. A gap up to this size, with solid all round, is a melted core.


@dataclass(frozen=True)
class SurfaceNetwork:
    """The members mean what a `Network`'s do. No direction is common to all atoms."""

    bonds: np.ndarray
    neighbours: np.ndarray
    psi6: np.ndarray
    charge: np.ndarray
    dislocations: np.ndarray
    defects: int


def surface_network(atoms: np.ndarray, surface: Surface, spacing: float) -> SurfaceNetwork:
    count, seats = len(atoms), surface.tree.query(atoms)[1]
    triangles = _solid(_flipped(_meetings(seats, surface, spacing), atoms), atoms, spacing)
    sides = triangles[:, [[0, 1], [1, 2], [2, 0], [1, 0], [2, 1], [0, 2]]].reshape(-1, 2)
    bonds, uses = np.unique(sides, axis=0, return_counts=True)
    neighbours = np.bincount(bonds[:, 0], minlength=count)
    is_inner = (np.bincount(bonds[:, 0], uses % 2, count) == 0) & (neighbours > 0)
    if len(rim := surface.rim):
        is_inner &= KDTree(rim).query(atoms)[0] > WALL_LAYER * spacing
    charge = np.where(is_inner, np.bincount(triangles.ravel(), minlength=count) - 6, 0)
    vectors = atoms[bonds[:, 1]] - atoms[bonds[:, 0]]
    flat = np.einsum("bx,bxt->tb", vectors, tangents(surface.normals[seats])[bonds[:, 0]])
    psi6 = np.zeros(count, complex)
    np.add.at(psi6, bonds[:, 0], np.exp(6j * np.arctan2(flat[1], flat[0])))
    dislocations, alone = paired_defects(atoms, charge, bonds, vectors)
    defects = len(dislocations) + int(np.count_nonzero(alone))
    psi6 /= np.maximum(neighbours, 1)
    return SurfaceNetwork(bonds, neighbours, psi6, charge, dislocations, defects)


def _meetings(seats: np.ndarray, surface: Surface, spacing: float) -> np.ndarray:
    """Each atom has the points nearest to it along the surface. Three that meet are a triangle."""
    if len(seats) < 3:
        return np.empty((0, 3), int)
    reach = _WIDEST_CORE * spacing  # Or the atoms of a seed would meet again behind a sphere.
    sources = csgraph.dijkstra(
        surface.edges, False, seats, return_predecessors=True, limit=reach, min_only=True
    )[2]
    atom_at = np.full(len(surface.points) + 1, -1)
    atom_at[seats] = np.arange(len(seats))
    owners = np.sort(atom_at[np.maximum(sources, -1)][surface.triangles], axis=1)
    return owners[(np.diff(owners, prepend=-1, axis=1) > 0).all(axis=1)]


def _pairs(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two triangles at each inner side, and which of each one's corners is opposite it."""
    sides = np.sort(triangles[:, [[1, 2], [0, 2], [0, 1]]], axis=2).reshape(-1, 2)
    order = np.lexsort(sides.T)
    is_twin = (np.diff(sides[order], axis=0) == 0).all(axis=1)
    return np.divmod(np.column_stack([order[:-1][is_twin], order[1:][is_twin]]), 3)


def _flipped(triangles: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Paths along small triangles are a little too long, so some diagonals are the wrong ones."""
    for _ in range(50):
        pairs, opposite = _pairs(triangles)
        tips, a, b = (triangles[pairs, (opposite + turn) % 3] for turn in range(3))
        u, v = atoms[a] - atoms[tips], atoms[b] - atoms[tips]
        angles = np.arctan2(np.linalg.norm(np.cross(u, v), axis=2), (u * v).sum(axis=2)).sum(axis=1)
        joined = {frozenset(side) for side in zip(a[:, 0].tolist(), b[:, 0].tolist(), strict=True)}
        changed: set[int] = set()
        for side in np.flatnonzero((angles > np.pi + 1e-9) & (tips[:, 0] != tips[:, 1])):
            if (
                changed.isdisjoint(pairs[side].tolist())
                and frozenset(tips[side].tolist()) not in joined
            ):
                triangles[pairs[side]] = [[*tips[side], a[side, 0]], [*tips[side], b[side, 0]]]
                changed.update(pairs[side].tolist())
                joined.add(frozenset(tips[side].tolist()))
        if not changed:
            break
    return triangles


def _solid(triangles: np.ndarray, atoms: np.ndarray, spacing: float) -> np.ndarray:
    """Without those that span liquid."""
    sides = atoms[triangles] - np.roll(atoms[triangles], 1, axis=1)
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2
    radii = np.linalg.norm(sides, axis=2).prod(axis=1) / np.maximum(4 * areas, 1e-300)
    wide, pairs = radii > WIDEST_TRIANGLE * spacing, _pairs(triangles)[0]
    is_ringed = np.bincount(pairs.ravel(), minlength=len(wide)) >= 3
    for gap in components(pairs, wide[pairs].all(axis=1), wide):
        wide[gap] = not (radii[gap].max() < _WIDEST_CORE * spacing and is_ringed[gap].all())
    return triangles[~wide]
