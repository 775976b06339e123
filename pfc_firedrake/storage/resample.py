"""A frame's phi on a regular grid."""

import numpy as np
from scipy.spatial import Delaunay
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkResampleToImage

from .frames import Frame, vtk_cell
from .grid import Grid

# The most samples for a mesh that is not a uniform box, in 2D and in 3D.
_SAMPLES = {2: 4e6, 3: 3e7}


def resample(frame: Frame) -> Grid:
    d = frame.points.shape[2]
    points = frame.points.reshape(-1, d)
    lower, extent = points.min(axis=0), np.ptp(points, axis=0)
    return _on_own_nodes(frame, lower, extent) or _by_probing(frame, lower, extent)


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
    spacing = np.median(np.ptp(linear.points, axis=1)) / {2: 4, 3: 2}[d]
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


def _linear_simplices(frame: Frame) -> Frame:
    """VTK probes cells of higher degree very slowly, so cut them up at their nodes."""
    _, width, d = frame.points.shape
    kinds = (vtk_cell(d, simplex, degree) for degree in range(1, 9) for simplex in (True, False))
    nodes = next(nodes for kind, nodes in kinds if kind == frame.cell_type and len(nodes) == width)
    pieces = Delaunay(nodes).simplices
    pieces = pieces[np.abs(np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])) > 1e-9]
    points = frame.points[:, pieces].reshape(-1, d + 1, d)
    phi = frame.fields["phi"][:, pieces].reshape(-1, d + 1)
    return Frame(points, {"phi": phi}, vtk_cell(d, True, 1)[0], frame.periodic, frame.epsilon)
