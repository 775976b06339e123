"""The frames of a box of equal cells, where phi can be sampled axis by axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..storage.frames import Frame
from ..storage.vtk_cells import describe, vtk_cell
from ..support.polynomials import interpolation


@dataclass(frozen=True)
class BoxFrame:
    """Some of the rows of cells along each axis, with all cells where those cross."""

    values: np.ndarray  # [x, y, z], with each cell's evenly spaced points in turn along an axis
    rows: list[np.ndarray]  # along each axis, counted from the lower corner
    lower: np.ndarray
    sides: np.ndarray  # of a cell
    degree: int

    def on_grid(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """NaN where there is no cell."""
        values, width = self.values, self.degree + 1
        for x, rows, lower, side in zip(axes, self.rows, self.lower, self.sides, strict=True):
            places = (x - lower) / side
            cells = np.maximum(np.searchsorted(rows, places + 1e-9, "right") - 1, 0)
            weights = interpolation(np.linspace(0, 1, width), places - rows[cells])
            weights[np.abs(places - rows[cells] - 0.5) > 0.5 + 1e-6] = np.nan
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
    # A cell may be turned any way, so its corners say where its points are.
    corners = frame.points[:, : 2**d]
    lower, extent = corners.min(axis=(0, 1)), np.ptp(corners, axis=(0, 1))
    sides = extent / np.rint(extent / np.ptp(corners[0], axis=0))
    corners = (corners - lower) / sides
    if np.abs(corners - np.rint(corners)).max() > 1e-8:
        return None
    corners, width = np.rint(corners).astype(int), degree + 1
    firsts = corners.min(axis=1)
    rows, cells = zip(*(np.unique(x, return_inverse=True) for x in firsts.T), strict=True)
    counts = np.array([len(each) for each in rows])
    steps = np.rint(vtk_cell(d, simplex, degree)[1] * degree).astype(int)
    last = _last_point(frame, steps[-1] / degree, d)
    if (
        counts.prod() != len(corners)
        or (np.ptp(corners, axis=1) != 1).any()
        or not np.allclose(frame.points[:, -1], last, atol=1e-4 * sides.min())
    ):
        return None
    strides = np.append(np.cumprod((counts * width)[:0:-1])[::-1], 1)
    origins = (np.transpose(cells) * width + (corners[:, 0] - firsts) * degree) @ strides
    along = (corners[:, [1, 3, 4][:d]] - corners[:, :1]) @ strides
    values = np.full(counts * width, np.nan)
    values.ravel()[origins[:, None] + along @ steps.T] = frame.values
    return None if np.isnan(values).any() else BoxFrame(values, list(rows), lower, sides, degree)


def _last_point(frame: Frame, reference: np.ndarray, d: int) -> np.ndarray:
    """Where it would be in a cell that is not curved."""
    first = frame.points[:, :1]
    return first[:, 0] + reference @ (frame.points[:, [1, 3, 4][:d]] - first)
