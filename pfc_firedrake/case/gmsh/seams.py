"""Parts that were never joined. Where they touch or overlap, each has a wall that nobody sees."""

import numpy as np

from ...support.trees import KDTree
from .triangulation import boundary_facets, place

# In barycentric coordinates. Cells with a vertex in common may be slivers, and come much nearer.
_NEAR = 1e-2
_TOUCHING = 1e-6
_INSIDE = 0.15  # Two polygons of one curve stray less far into each other.


def seam_warning(shape: str, cells: np.ndarray, corners: np.ndarray) -> str | None:
    """Where the boundary lies in or against other cells, if it does."""
    owners, local = boundary_facets(shape, cells)
    if not len(owners):
        return None
    facets = corners[owners[:, None], local]
    simplices, parents = corners, np.arange(len(cells))
    if shape == "quadrilateral":
        simplices = corners[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, corners.shape[2])
        parents = np.repeat(parents, 2)

    def depths(points: np.ndarray) -> np.ndarray:
        """How far each point is inside a cell that is not its own; negative if outside."""
        point, simplex, depth = _depths(points, simplices)
        own, other = owners[point], parents[simplex]
        shares = (cells[own, :, None] == cells[other, None]).any(axis=(1, 2))
        counts = (own != other) & (depth > np.where(shares, -_TOUCHING, -_NEAR))
        deepest = np.full(len(points), -np.inf)
        np.maximum.at(deepest, point[counts], depth[counts])
        return deepest

    hidden = np.isfinite(depths(facets.mean(axis=1)))
    if not hidden.any():
        return None
    buried = hidden & (depths(corners[owners].mean(axis=1)) > _INSIDE)
    fault = "overlap" if buried.any() else "touch but are not joined"
    spots = facets[hidden].reshape(-1, corners.shape[2])
    middles = facets[hidden].mean(axis=1)
    middle = middles[np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()]
    return (
        f"parts of the mesh {fault}, so the seam between them is a hidden wall: {hidden.sum()} "
        f"facets, through {place(middle)}, within {place(spots.min(axis=0))} to "
        f"{place(spots.max(axis=0))}. Unless that is meant, join the parts in Gmsh with "
        "BooleanFragments or Coherence"
    )


def _depths(points: np.ndarray, simplices: np.ndarray) -> tuple[np.ndarray, ...]:
    """Nearby pairs of a point and a simplex, and the point's least barycentric coordinate."""
    centres = simplices.mean(axis=1)
    radii = np.linalg.norm(simplices - centres[:, None], axis=2).max(axis=1)
    near = KDTree(points).query_ball_point(centres, radii * (1 + 4 * _NEAR))
    simplex = np.repeat(np.arange(len(near)), [len(each) for each in near])
    point = np.concatenate(near).astype(int)
    sides = simplices[:, 1:] - simplices[:, :1]
    used, slot = np.unique(simplex, return_inverse=True)
    offsets = (points[point] - simplices[simplex, 0])[:, None]
    weights = offsets @ np.linalg.pinv(sides[used])[slot]
    depth = np.minimum(weights.min(axis=(1, 2)), 1 - weights.sum(axis=(1, 2)))
    height = np.linalg.norm(offsets - weights @ sides[simplex], axis=(1, 2)) / radii[simplex]
    return point, simplex, np.where(height > _TOUCHING, np.minimum(depth, -height), depth)
