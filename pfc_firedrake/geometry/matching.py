"""Where a geometry's nodes are among labelled ones."""

import numpy as np

from ..storage.checkpoint import Labels
from ..storage.labels import GridLabels, are_same, rows_among
from .protocol import Geometry

_PIECE = 2**18


def own_rows(labels: Labels, geometry: Geometry) -> slice | np.ndarray | None:
    """The rows of this rank's nodes. If any rank lacks one, all get None."""
    rows = _found(labels, geometry) if labels.shape[1] == geometry.dimension else None
    return rows if all(geometry.comm.allgather(rows is not None)) else None


def passed_round(
    labels: np.ndarray, fields: dict[str, np.ndarray], geometry: Geometry
) -> dict[str, np.ndarray] | None:
    """The fields at this rank's nodes, when the ranks hold them in another partition."""
    if labels.shape[1] != geometry.dimension:
        return None
    comm, wanted, missing = geometry.comm, geometry.node_labels, np.ones(geometry.size, bool)
    ours = {name: np.empty((geometry.size, *each.shape[1:])) for name, each in fields.items()}
    for root in range(comm.size):
        rows = rows_among([(0, comm.bcast(labels, root))], wanted, _size(geometry))
        missing[rows >= 0] = False
        for name, values in ours.items():
            values[rows >= 0] = comm.bcast(fields[name], root)[rows[rows >= 0]]
    return None if any(comm.allgather(missing.any())) else ours


def _found(labels: Labels, geometry: Geometry) -> slice | np.ndarray | None:
    size = _size(geometry)
    if isinstance(labels, GridLabels):
        return geometry.rows_in(labels, size)
    if labels.shape[0] == geometry.size and are_same(labels[:], geometry.node_labels, size):
        return slice(0, geometry.size)
    pieces = ((i, labels[i : i + _PIECE]) for i in range(0, labels.shape[0], _PIECE))
    rows = rows_among(pieces, geometry.node_labels, size)
    return None if (rows < 0).any() else rows


def _size(geometry: Geometry) -> float:
    return float(np.abs(geometry.bounds).max())
