"""A frame's phi at any points, from the whole polynomial of each cell."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from ..storage.frames import Frame
from ..storage.vtk_cells import describe, vtk_cell
from ..support.trees import KDTree
from .box_frames import as_box

_CANDIDATES = (1, 2, 4, 8, 24, 64)  # The cells with the nearest centres are tried, in rounds.
_BULGE = 0.1  # The most that a curved side reaches past its points, as a share of the cell.
_ON_THE_WALL = 1e-6
_SAME_SURFACE = 0.01  # Two meshes of one surface differ by this share of a cell.
_CHUNK_ENTRIES = 2_000_000


def sample(frame: Frame, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values at [point, axis], and how far outside its cell each is, as a share of that.

    A point outside every cell gets the value of the nearest one's polynomial, carried on.
    """
    shape = describe(frame.cell_type, frame.points.shape[1])
    centres = frame.points.mean(axis=1)
    # Cells at equal distances would change places between the rounds, and one might be missed.
    nudges = np.random.default_rng(0).random(centres.shape) * 1e-10 * np.ptp(centres)
    tree = KDTree(centres + nudges)
    values, outside = np.empty(len(points)), np.empty(len(points))
    step = max(1, _CHUNK_ENTRIES // frame.points.shape[1])
    for part in (slice(start, start + step) for start in range(0, len(points), step)):
        cells, local, outside[part] = _locate(frame, tree, points[part])
        basis = lagrange_basis(shape, np.clip(local, -0.1, 1.1))
        values[part] = np.einsum("pn,pn->p", basis, frame.values[cells])
    return values, outside


def sample_grid(frame: Frame, axes: Sequence[np.ndarray]) -> np.ndarray:
    """The values on the grid of these coordinates, and NaN outside the domain."""
    frame = frame.near(axes, _BULGE * (not _is_straight(frame.representatives)) * cell_side(frame))
    if not len(frame.points):
        return np.full([len(x) for x in axes], np.nan)
    if (box := as_box(frame)) is not None:
        return box.on_grid(axes)
    points = np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1)
    values, outside = sample(frame, points.reshape(-1, len(axes)))
    return np.where(outside < _ON_THE_WALL, values, np.nan).reshape(points.shape[:-1])


def cell_side(frame: Frame) -> float:
    """That of a typical cell's bounding box."""
    return float(np.median(frame.typical_sides.max(axis=1)))


def _is_straight(frame: Frame) -> bool:
    return frame.degree == 1 or as_box(frame.part(slice(1))) is not None


def _locate(frame: Frame, tree: KDTree, points: np.ndarray) -> tuple[np.ndarray, ...]:
    cells, outside = np.zeros(len(points), int), np.full(len(points), np.inf)
    local = np.zeros((len(points), frame.dimension))
    for first, last in zip((0, *_CANDIDATES), _CANDIDATES, strict=False):
        lost = np.flatnonzero(outside > 1e-9)
        if not len(lost) or first >= tree.n:
            break
        for nearby in tree.query(points[lost], k=range(first + 1, min(last, tree.n) + 1))[1].T:
            still = outside[lost] > 1e-9
            rows, tried = lost[still], nearby[still]
            places, misses = _inverted(frame, tried, points[rows])
            better = misses < outside[rows]
            rows = rows[better]
            cells[rows], local[rows], outside[rows] = tried[better], places[better], misses[better]
    return cells, local, outside


def _inverted(frame: Frame, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates, by iterating with the affine map through the cell's corners."""
    d, simplex, _ = shape = describe(frame.cell_type, frame.points.shape[1])
    used, slot = np.unique(cells, return_inverse=True)
    nodes, reference = frame.points[used], vtk_cell(*shape)[1]
    design = np.column_stack([np.ones(len(reference)), reference])
    fit = np.linalg.pinv(design) @ nodes
    inverses = np.linalg.pinv(fit[:, 1:])[slot]
    gaps = (points - fit[slot, 0])[:, None]
    local = (gaps @ inverses)[:, 0]
    sizes = np.ptp(nodes, axis=1).max(axis=1)
    is_bent = np.abs(design @ fit - nodes).max(axis=(1, 2)) > 1e-10 * sizes
    rows = np.flatnonzero(is_bent[slot] & (np.abs(local - 0.5).max(axis=1, initial=0) < 1))
    for _ in range(50):
        if not len(rows):
            break
        places = lagrange_basis(shape, local[rows])[:, None] @ nodes[slot[rows]]
        steps = ((points[rows, None] - places) @ inverses[rows])[:, 0]
        local[rows] = np.clip(local[rows] + steps, -0.5, 1.5)
        rows = rows[
            (np.abs(steps).max(axis=1) > 1e-11) & (np.abs(local[rows] - 0.5).max(axis=1) < 1)
        ]
    beyond = local.sum(axis=1) if simplex else local.max(axis=1, initial=0)
    misses = np.maximum(0, np.maximum(-local.min(axis=1, initial=0), beyond - 1))
    if d < points.shape[1]:  # Off a surface.
        rows = np.flatnonzero(misses < 0.5)
        places = lagrange_basis(shape, local[rows])[:, None] @ nodes[slot[rows]]
        heights = np.linalg.norm(points[rows] - places[:, 0], axis=1) / sizes[slot[rows]]
        misses[rows] = np.maximum(misses[rows], heights - _SAME_SURFACE)
    return local, misses


def lagrange_basis(shape: tuple[int, bool, int], local: np.ndarray) -> np.ndarray:
    """The cell's Lagrange polynomials, as [point, node]."""
    return _legendre_products(shape, local) @ _from_legendre(shape)


@functools.cache
def _from_legendre(shape: tuple[int, bool, int]) -> np.ndarray:
    return np.linalg.inv(_legendre_products(shape, vtk_cell(*shape)[1]))


def _legendre_products(shape: tuple[int, bool, int], local: np.ndarray) -> np.ndarray:
    degree = shape[2]
    orders = np.rint(vtk_cell(*shape)[1] * degree).astype(int)  # One product for each node.
    factors = [
        legendre.legvander(2 * x - 1, degree)[:, n] for x, n in zip(local.T, orders.T, strict=True)
    ]
    return np.prod(factors, axis=0)
