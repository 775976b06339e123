"""The bytes of a .vtu file that ParaView, PyVista and meshio all read.

VTK's own writer cannot give that: meshio refuses its LZ4, its padded offsets, and the version
number that it puts on Lagrange hexahedra.
"""

import functools
import sys
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

_LAGRANGE_HEXAHEDRON = 72
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


def write_vtu(
    file: BinaryIO,
    points: np.ndarray,
    cell_type: int,
    fields: Mapping[str, np.ndarray],
    facts: Mapping[str, np.ndarray],
) -> None:
    """Cells that share no points, given as [cell, point, axis], with fields as [cell, point]."""
    cells, width, _ = points.shape
    index = np.int32 if cells * width < 2**31 else np.int64
    connections = _connections(cells, width, cell_type, index)
    groups = {
        "FieldData": facts,
        "PointData": fields,
        "Points": {"Points": _in_three_dimensions(points)},
        "Cells": {
            "connectivity": connections,
            "offsets": np.arange(1, cells + 1, dtype=index) * width,
            "types": np.full(cells, cell_type, np.uint8),
        },
    }
    arrays = [values for group in groups.values() for values in group.values()]
    # The last array comes first. meshio renumbers offsets as it goes, and would confuse two.
    offset = sum(8 + values.nbytes for values in arrays)
    tags = dict.fromkeys(groups, "")
    for group, members in groups.items():
        for name, values in members.items():
            offset -= 8 + values.nbytes
            size = {
                "FieldData": f' NumberOfTuples="{values.size}"',
                "Points": ' NumberOfComponents="3"',
            }
            tags[group] += (
                f'<DataArray type="{_TYPES[values.dtype.kind]}{8 * values.itemsize}" Name="{name}"'
                f'{size.get(group, "")} format="appended" offset="{offset}"/>\n'
            )
    header = (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">\n<UnstructuredGrid>\n'
        f"<FieldData>\n{tags['FieldData']}</FieldData>\n"
        f'<Piece NumberOfPoints="{cells * width}" NumberOfCells="{cells}">\n'
        f'<PointData Scalars="phi">\n{tags["PointData"]}</PointData>\n'
        f"<Points>\n{tags['Points']}</Points>\n<Cells>\n{tags['Cells']}</Cells>\n"
        '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_'
    )
    file.write(header.encode())
    for values in reversed(arrays):
        file.write(np.uint64(values.nbytes).tobytes())
        file.write(np.ascontiguousarray(values).data)
    file.write(b"\n</AppendedData>\n</VTKFile>\n")


@functools.lru_cache(maxsize=1)  # Each frame of a run has the same.
def _connections(cells: int, width: int, cell_type: int, index: type) -> np.ndarray:
    connections: np.ndarray = np.arange(cells * width, dtype=index).reshape(cells, width)
    if cell_type == _LAGRANGE_HEXAHEDRON:  # Version 1.0 has its last two edges the other way round.
        inner = round(width ** (1 / 3)) - 2
        edges = connections[:, 8 + 10 * inner : 8 + 12 * inner]
        edges[:] = np.roll(edges, inner, axis=1)
    return connections


def _in_three_dimensions(points: np.ndarray) -> np.ndarray:
    """A writer of many frames keeps the padded array, and passes a view of it."""
    if isinstance(points.base, np.ndarray) and points.base.shape == (*points.shape[:2], 3):
        return points.base
    return np.pad(points, ((0, 0), (0, 0), (0, 3 - points.shape[2])))
