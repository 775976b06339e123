"""A frame's phi on a regular grid."""

import numpy as np
from scipy.spatial import Delaunay
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkResampleToImage

from ..case.gmsh.triangulation import lattice
from ..errors import InputError
from .frames import Frame
from .grid import Grid
from .sampling import sample_grid
from .vtk_cells import describe, vtk_cell

# The most samples for a mesh that is not a uniform box, in 2D and in 3D.
_SAMPLES = {1: 4e6, 2: 4e6, 3: 3e7}
_PIXELS = 400


def resample(frame: Frame) -> Grid:
    d = frame.points.shape[2]
    if frame.dimension < d:
        raise InputError("this needs a flat 2D or a 3D domain, and the run's is a surface")
    lower, extent = frame.bounds[0], np.ptp(frame.bounds, axis=0)
    if describe(frame.cell_type, frame.points.shape[1])[2] > 2:
        return _by_polynomials(frame, lower, extent)
    return _on_own_nodes(frame, lower, extent) or _by_probing(frame, lower, extent)


def _by_polynomials(frame: Frame, lower: np.ndarray, extent: np.ndarray) -> Grid:
    """At a high degree the nodes are too far apart to join with lines."""
    d = len(lower)
    between_nodes = (
        np.median(np.ptp(frame.points, axis=1))
        / describe(frame.cell_type, frame.points.shape[1])[2]
    )
    spacing = max(
        between_nodes / {1: 8, 2: 2, 3: 1.25}[d], (extent.prod() / _SAMPLES[d]) ** (1 / d)
    )
    counts = np.ceil(extent / min(spacing, between_nodes) - 1e-3).astype(int)
    sides = zip(lower, extent, counts, frame.periodic, strict=True)
    axes = [x + length * np.arange(n + (not wraps)) / n for x, length, n, wraps in sides]
    return Grid(sample_grid(frame, axes), lower, extent / counts, frame.periodic)


def _on_own_nodes(frame: Frame, lower: np.ndarray, extent: np.ndarray) -> Grid | None:
    """The nodes of a uniform box are a grid already; average where cells meet."""
    gaps = np.diff(np.sort(frame.points[0], axis=0), axis=0)
    counts = np.rint(extent / gaps.max(axis=0)).astype(int)
    index = (frame.points.reshape(-1, len(lower)) - lower) / extent * counts
    shape = counts + ~frame.periodic
    if np.abs(index - np.rint(index)).max() > 1e-6 or shape.prod() > len(index):
        return None
    slots = np.ravel_multi_index(tuple(np.rint(index).astype(int).T), shape, mode="wrap")
    hits = np.bincount(slots, minlength=shape.prod())
    if not hits.all():
        return None
    values = np.bincount(slots, frame.fields["phi"].ravel()) / hits
    return Grid(values.reshape(shape), lower, extent / counts, frame.periodic)


def _by_probing(frame: Frame, lower: np.ndarray, extent: np.ndarray) -> Grid:
    d, linear = len(lower), _linear_simplices(frame)
    spacing = np.median(np.ptp(linear.points, axis=1)) / {1: 4, 2: 4, 3: 2}[d]
    spacing = max(spacing, (extent.prod() / _SAMPLES[d]) ** (1 / d))
    counts = np.ceil(extent / spacing).astype(int)
    probe = vtkResampleToImage()
    probe.SetInputDataObject(linear.dataset())
    probe.SetSamplingDimensions(*(counts + 1), *[1] * (3 - d))
    probe.Update()
    data = probe.GetOutput().GetPointData()
    phi, inside = (vtk_to_numpy(data.GetArray(name)) for name in ("phi", "vtkValidPointMask"))
    values = np.where(inside, phi, np.nan).reshape(counts + 1, order="F")
    kept = tuple(slice(n) for n in counts + ~frame.periodic)
    return Grid(values[kept], lower, extent / counts, frame.periodic)


def seen_from_above(frame: Frame) -> Grid:
    """The near side of a surface, looking down the axis along which it is thinnest."""
    linear = _linear_simplices(frame)
    depth_axis = 2 - int(np.ptp(linear.points, axis=(0, 1))[::-1].round(1).argmin())
    flat = np.delete(linear.points, depth_axis, axis=2)
    lower, extent = flat.min(axis=(0, 1)), np.ptp(flat, axis=(0, 1))
    pixel = extent.max() / _PIXELS
    values = np.full(np.rint(extent / pixel).astype(int) + 1, np.nan)
    sizes = np.ceil(2 * np.ptp(flat, axis=1).max(axis=1) / pixel).astype(int) + 1
    dots = []  # Rows of x, y, depth and phi, so dense that every pixel gets one.
    corners = np.dstack([flat, linear.points[..., depth_axis], linear.fields["phi"]])
    for size in np.unique(sizes):
        dots.append((lattice("triangle", size) @ corners[sizes == size]).reshape(-1, 4))
    rows = np.concatenate(dots)
    rows = rows[np.argsort(rows[:, 2])]
    values[tuple(np.rint((rows[:, :2] - lower) / pixel).astype(int).T)] = rows[:, 3]
    return Grid(values, lower, np.full(2, pixel), np.zeros(2, bool))


def _linear_simplices(frame: Frame) -> Frame:
    """VTK probes cells of higher degree very slowly, so cut them up at their nodes."""
    (_, width, space), d = frame.points.shape, frame.dimension
    nodes = vtk_cell(*describe(frame.cell_type, width))[1]
    in_a_row = np.column_stack([np.argsort(nodes[:, 0])[:-1], np.argsort(nodes[:, 0])[1:]])
    pieces = Delaunay(nodes).simplices if d > 1 else in_a_row
    pieces = pieces[np.abs(np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])) > 1e-9]
    points = frame.points[:, pieces].reshape(-1, d + 1, space)
    phi = frame.fields["phi"][:, pieces].reshape(-1, d + 1)
    return Frame(points, {"phi": phi}, vtk_cell(d, True, 1)[0], frame.periodic, frame.epsilon)
