"""The frames of a box of equal cells, where phi can be sampled axis by axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from .frames import Frame
from .vtk_cells import describe, vtk_cell


def interpolation(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From a polynomial's values at nodes to those at points, on the unit interval."""
    at_points, at_nodes = (legendre.legvander(2 * x - 1, len(nodes) - 1) for x in (points, nodes))
    return np.linalg.solve(at_nodes.T, at_points.T).T


@dataclass(frozen=True)
class BoxFrame:
    values: np.ndarray  # [x, y, z], with each cell's evenly spaced points in turn along an axis
    lower: np.ndarray
    extent: np.ndarray
    degree: int

    def on_grid(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        values, width = self.values, self.degree + 1
        for x, lower, extent in zip(axes, self.lower, self.extent, strict=True):
            count = len(values) // width
            places = (x - lower) / extent * count
            cells = np.clip(np.floor(places), 0, count - 1).astype(int)
            weights = interpolation(np.linspace(0, 1, width), places - cells)
            columns = (cells[:, None] * width + np.arange(width)).ravel()
            matrix = sparse.csr_array(
                (weights.ravel(), columns, np.arange(len(x) + 1) * width), (len(x), len(values))
            )
            values = (matrix @ values.reshape(len(values), -1)).T.reshape(*values.shape[1:], -1)
        return values


def as_box(frame: Frame) -> BoxFrame | None:
    d, simplex, degree = describe(frame.cell_type, frame.points.shape[1])
    if d != frame.points.shape[2] or (simplex and d > 1):
        return None
    lower, upper = frame.bounds
    counts = np.rint((upper - lower) / np.ptp(frame.points[0], axis=0)).astype(int)
    if counts.prod() != len(frame.points):
        return None
    # A cell may be turned any way, so its corners say where its points are.
    corners = (frame.points[:, : 2**d] - lower) / (upper - lower) * counts
    if (
        np.abs(corners - np.rint(corners)).max() > 1e-8
        or (np.ptp(np.rint(corners), axis=1) != 1).any()
    ):
        return None
    corners, width = np.rint(corners).astype(int), degree + 1
    cells, steps = (
        corners.min(axis=1),
        np.rint(vtk_cell(d, simplex, degree)[1] * degree).astype(int),
    )
    if not np.allclose(
        frame.points[:, -1],
        _last_point(frame, steps[-1] / degree, d),
        atol=1e-4 * np.min((upper - lower) / counts),
    ):
        return None
    strides = np.append(np.cumprod((counts * width)[:0:-1])[::-1], 1)
    origins = (cells * width + (corners[:, 0] - cells) * degree) @ strides
    along = (corners[:, [1, 3, 4][:d]] - corners[:, :1]) @ strides
    values = np.full(counts * width, np.nan)
    values.flat[origins[:, None] + along @ steps.T] = frame.fields["phi"]
    return None if np.isnan(values).any() else BoxFrame(values, lower, upper - lower, degree)


def _last_point(frame: Frame, reference: np.ndarray, d: int) -> np.ndarray:
    """Where it would be in a cell that is not curved."""
    first = frame.points[:, :1]
    return first[:, 0] + reference @ (frame.points[:, [1, 3, 4][:d]] - first)
