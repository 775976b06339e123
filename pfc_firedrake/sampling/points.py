"""A frame's phi at any points, from the whole polynomial of each cell."""

import functools
import operator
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

Shape = tuple[int, bool, int]  # A cell's dimension, whether it is a simplex, and its degree.


def sample(
    frame: Frame, points: np.ndarray, inside_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The values at [point, axis], and how far outside its cell each is, as a share of that.

    A point outside every cell gets the value of the nearest one's polynomial, carried on; unless
    only those inside are wanted, which spares the search for it.
    """
    shape = describe(frame.cell_type, frame.points.shape[1])
    centres = frame.points.mean(axis=1)
    # Cells at equal distances would change places between the rounds, and one might be missed.
    nudges = np.random.default_rng(0).random(centres.shape) * 1e-10 * np.ptp(centres)
    tree = KDTree(centres + nudges)
    reaches = np.full(len(centres), np.inf)
    if inside_only:
        reaches = (1 + _BULGE) * np.linalg.norm(frame.points - centres[:, None], axis=2).max(axis=1)
    values, outside = np.empty(len(points)), np.empty(len(points))
    step = max(1, _CHUNK_ENTRIES // frame.points.shape[1])
    for part in (slice(start, start + step) for start in range(0, len(points), step)):
        cells, local, outside[part] = _locate(frame, tree, points[part], reaches)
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
    values, outside = sample(frame, points.reshape(-1, len(axes)), inside_only=True)
    return np.where(outside < _ON_THE_WALL, values, np.nan).reshape(points.shape[:-1])


def cell_side(frame: Frame) -> float:
    """That of a typical cell's bounding box."""
    return float(np.median(frame.typical_sides.max(axis=1)))


def _is_straight(frame: Frame) -> bool:
    return frame.degree == 1 or as_box(frame.part(slice(1))) is not None


def _locate(
    frame: Frame, tree: KDTree, points: np.ndarray, reaches: np.ndarray
) -> tuple[np.ndarray, ...]:
    """A cell is tried only for points within its reach of its centre."""
    is_near, farthest = np.ones(len(points), bool), reaches.max()
    cells, outside = np.zeros(len(points), int), np.full(len(points), np.inf)
    local = np.zeros((len(points), frame.dimension))
    for first, last in zip((0, *_CANDIDATES), _CANDIDATES, strict=False):
        lost = np.flatnonzero((outside > 1e-9) & is_near)
        if not len(lost) or first >= tree.n:
            break
        distances, found = tree.query(points[lost], k=range(first + 1, min(last, tree.n) + 1))
        is_near[lost] = distances[:, -1] <= farthest
        for distance, nearby in zip(distances.T, found.T, strict=True):
            if not (still := (outside[lost] > 1e-9) & (distance <= reaches[nearby])).any():
                continue
            rows, tried = lost[still], nearby[still]
            places, misses = _inverted(frame, tried, points[rows], farthest < np.inf)
            better = misses < outside[rows]
            rows = rows[better]
            cells[rows], local[rows], outside[rows] = tried[better], places[better], misses[better]
    return cells, local, outside


def _inverted(
    frame: Frame, cells: np.ndarray, points: np.ndarray, inside_only: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates, by iterating with the affine map through the cell's corners."""
    d, simplex, _ = shape = describe(frame.cell_type, frame.points.shape[1])
    used, slot = np.unique(cells, return_inverse=True)
    nodes, reference = frame.points[used], vtk_cell(*shape)[1]
    design = np.column_stack([np.ones(len(reference)), reference])
    fit = np.linalg.pinv(design) @ nodes
    inverses = (own := np.linalg.pinv(fit[:, 1:]))[slot]
    gaps = (points - fit[slot, 0])[:, None]
    local = (gaps @ inverses)[:, 0]
    sizes = np.ptp(nodes, axis=1).max(axis=1)
    is_bent = np.abs(design @ fit - nodes).max(axis=(1, 2)) > 1e-10 * sizes
    is_close = np.abs(local - 0.5).max(axis=1, initial=0) < 1
    if inside_only:  # Else the cell's bend could not bring it in.
        bends = np.abs((design @ fit - nodes) @ own).sum(axis=2).max(axis=1)
        is_close &= _misses(local, simplex) < 1.5 * bends[slot] + 1e-3
    rows = np.flatnonzero(is_bent[slot] & is_close)
    curve, terms = _as_series(shape, nodes) if len(rows) else (shape, nodes)
    for _ in range(50):
        if not len(rows):
            break
        places = _legendre_products(curve, local[rows])[:, None] @ terms[slot[rows]]
        steps = ((points[rows, None] - places) @ inverses[rows])[:, 0]
        local[rows] = np.clip(local[rows] + steps, -0.5, 1.5)
        rows = rows[
            (np.abs(steps).max(axis=1) > 1e-11) & (np.abs(local[rows] - 0.5).max(axis=1) < 1)
        ]
    misses = _misses(local, simplex)
    if d < points.shape[1]:  # Off a surface.
        rows = np.flatnonzero(misses < 0.5)
        places = lagrange_basis(shape, local[rows])[:, None] @ nodes[slot[rows]]
        heights = np.linalg.norm(points[rows] - places[:, 0], axis=1) / sizes[slot[rows]]
        misses[rows] = np.maximum(misses[rows], heights - _SAME_SURFACE)
    return local, misses


def _as_series(shape: Shape, nodes: np.ndarray) -> tuple[Shape, np.ndarray]:
    """The cells' maps in Legendre's products, up to their own degree, which is often far lower."""
    for degree in range(1, shape[2]):
        products = _legendre_products(lower := (*shape[:2], degree), vtk_cell(*shape)[1])
        terms = np.linalg.pinv(products) @ nodes
        if np.abs(products @ terms - nodes).max() < 1e-13 * np.abs(nodes).max():
            return lower, terms
    return shape, _from_legendre(shape) @ nodes


def _misses(local: np.ndarray, simplex: bool) -> np.ndarray:
    beyond = local.sum(axis=1) if simplex else local.max(axis=1, initial=0)
    return np.maximum(0, np.maximum(-local.min(axis=1, initial=0), beyond - 1))


def lagrange_basis(shape: Shape, local: np.ndarray) -> np.ndarray:
    """The cell's Lagrange polynomials, as [point, node]."""
    return _legendre_products(shape, local) @ _from_legendre(shape)


@functools.cache
def _from_legendre(shape: Shape) -> np.ndarray:
    return np.linalg.inv(_legendre_products(shape, vtk_cell(*shape)[1]))


def _legendre_products(shape: Shape, local: np.ndarray) -> np.ndarray:
    degree = shape[2]
    orders = np.rint(vtk_cell(*shape)[1] * degree).astype(int)  # One product for each node.
    factors = [
        legendre.legvander(2 * x - 1, degree)[:, n] for x, n in zip(local.T, orders.T, strict=True)
    ]
    return functools.reduce(operator.imul, factors)
