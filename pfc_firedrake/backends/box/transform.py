"""Between a box's modes and its values on a grid, over all ranks and a block at a time.

A field is [column, mode along x], where a column is a mode of the other axes; a rank has some of
the columns. A grid is [x, y, z]; a rank has some of the planes of constant x. So a transform is one
along x, an exchange between the ranks, and the rest plane by plane.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import numpy as np

from ...geometry.box import BoxCells
from ...geometry.slabs import OwnRows, Split
from ..buffers import Buffers
from .axis_modes import AxisModes, AxisTransform

LEAST_LINES = 16  # Thinner blocks would leave the matrix products too little to work on.

# From the quadrature weights [y, z, x] of one cell along y, and a block's values [cell, y, z, x].
Visit = Callable[..., np.ndarray | None]


class Transform:
    """The grid has the same points in each cell. Points with no weights are nodes."""

    def __init__(
        self,
        cells: BoxCells,
        modes: Sequence[AxisModes],
        columns: Split,
        buffers: Buffers,
        points: np.ndarray,
        weights: np.ndarray | None,
        precision: type = float,
        is_even: bool = False,
    ) -> None:
        made = {
            each: AxisTransform(each, points, weights, precision, is_even) for each in set(modes)
        }
        self._along_x, *self._across = (made[each] for each in modes)
        self._comm, self._columns, self._buffers = cells.comm, columns, buffers
        self._precision, self._spacing = precision, cells.box.spacing
        self._weights, self._line_weights = weights, dict[tuple[int, int], np.ndarray]()
        plane = math.prod(axis.size for axis in self._across)
        least = LEAST_LINES if len(modes) == 2 else 1
        # Values that nobody else sees need not be dealt out by whole cells.
        self._even = Split.of(cells.comm, self._along_x.size, plane, least)
        self._by_cells = cells.layers.refined(len(points), self._even.widest)
        self.shape = (self._by_cells.size, *(axis.size for axis in self._across))
        room = self._even.widest * math.prod(max(axis.size, axis.modes) for axis in self._across)
        self._turns = _aligned(32 * math.ceil(room / 16), precision).reshape(2, -1)
        self._rooms: list[np.ndarray] = []

    def forward(self, values: np.ndarray) -> np.ndarray:
        grid, planes = values.reshape(self.shape), self._by_cells
        rows = self._rows(planes)
        for block in planes.blocks:
            self._plane_modes(
                self._copy(np.moveaxis(grid[block], 0, -1), self._turns[0]), rows, block
            )
        return self._from_rows(rows)

    def back(self, field: np.ndarray) -> np.ndarray:
        rows, grid = self._to_rows(field, self._by_cells), self._take(self.shape)
        for block in self._by_cells.blocks:
            values = self._plane_values(rows, block).reshape(*self.shape[1:], -1)
            grid[block] = np.moveaxis(values, -1, 0)
        return grid

    def visit(self, look: Visit, *fields: np.ndarray) -> None:
        """Call look(weights, *values) for each block of the fields' values."""
        for weights, values in self._blocks([self._to_rows(f, self._even) for f in fields]):
            look(weights, *values)

    def mapped(self, change: Visit, *fields: np.ndarray) -> np.ndarray:
        """The field whose values are change(weights, *values). It may overwrite those."""
        rows = [self._to_rows(field, self._even) for field in fields]
        for block, (weights, values) in zip(self._even.blocks, self._blocks(rows), strict=True):
            if (new := change(weights, *values)) is not values[-1]:
                values[-1][...] = new
            self._plane_modes(values[-1], rows[-1], block)
        return self._from_rows(rows[-1])

    def several(
        self, change: Callable[..., None], fields: Sequence[np.ndarray], count: int
    ) -> list[np.ndarray]:
        """So many fields, whose values change(weights, values, results) fills in."""
        rows = [self._to_rows(field, self._even) for field in fields]
        outputs = (rows + [self._rows(self._even) for _ in range(count - len(rows))])[:count]
        while len(self._rooms) < len(rows) + count:
            self._rooms.append(_aligned(self._turns.shape[1], self._precision))
        for block in self._even.blocks:
            pairs = zip(rows, self._rooms, strict=False)
            values = [self._plane_values(each, block, room) for each, room in pairs]
            results = [room[: values[0].size] for room in self._rooms[len(rows) :][:count]]
            change(self._weights_of(block), values, results)
            for result, output in zip(results, outputs, strict=True):
                self._plane_modes(result, output, block)
        return [self._from_rows(each) for each in outputs]

    def own_axes(self, axes: Sequence[np.ndarray]) -> tuple[list[np.ndarray], Sequence[slice]]:
        """The whole axes' coordinates as `visit` has its values, and the blocks of x."""
        assert self._weights is not None
        inner = [len(self._weights), *self.shape[2:]][: len(axes) - 1]
        across = [x.reshape(-1, inner[0], *[1] * len(inner)) for x in axes[1:2]]
        across += [z[:, None] for z in axes[2:]]
        return [axes[0][self._even.own], *across], self._even.blocks

    def _blocks(self, rows: list[OwnRows]) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        for block in self._even.blocks:
            weights = self._weights_of(block)
            values = [self._plane_values(each, block).copy() for each in rows[:-1]]
            values.append(self._plane_values(rows[-1], block))
            yield weights, [each.reshape(-1, *weights.shape) for each in values]

    def _weights_of(self, block: slice) -> np.ndarray:
        assert self._weights is not None
        first = (self._even.own.start + block.start) % len(self._weights)
        if (key := (first, block.stop - block.start)) not in self._line_weights:
            along = [self._weights, *(np.resize(self._weights, n) for n in self.shape[2:])]
            along = along[: len(self._across)] + [np.resize(np.roll(self._weights, -first), key[1])]
            weights = self._spacing.prod() * reduce(np.multiply.outer, along)
            self._line_weights[key] = weights.astype(self._precision)
        return self._line_weights[key]

    def _rows(self, planes: Split) -> OwnRows:
        """[plane, column], for this rank's planes."""
        lines = self._take((self._along_x.size, self._columns.size))
        return OwnRows(self._comm, lines, planes, self._columns, self._buffers.take)

    def _to_rows(self, field: np.ndarray, planes: Split) -> OwnRows:
        rows = self._rows(planes)
        self._along_x.back(field, rows.lines)
        return rows.fetch()

    def _from_rows(self, rows: OwnRows) -> np.ndarray:
        lines, field = rows.send_back(), self._take((self._columns.size, self._along_x.modes))
        self._along_x.forward(lines, field)
        return field

    def _plane_values(
        self, rows: OwnRows, block: slice, out: np.ndarray | None = None
    ) -> np.ndarray:
        """From [x, y, z] of modes to [y, z, x] of values: in `out`, or the first of the turns."""
        turns = self._turns[0] if out is None else out, self._turns[1]
        modes = rows.read(block, rows.room(block, turns[len(self._across) % 2]))
        for turn in reversed(range(len(self._across))):
            modes = self._across[turn].back(modes, turns[turn])
        return modes if self._across else self._copy(modes, turns[0])

    def _plane_modes(self, values: np.ndarray, rows: OwnRows, block: slice) -> None:
        out = rows.room(block, self._turns[len(self._across) % 2])
        if not self._across:
            out[:, 0] = values.ravel()
        for axis in self._across[:-1]:
            values = axis.forward(values, self._turns[1])
        for axis in self._across[-1:]:
            axis.forward(values, out)
        rows.write(block, out)

    def _copy(self, array: np.ndarray, room: np.ndarray) -> np.ndarray:
        result = room[: array.size].reshape(array.shape)
        result[...] = array
        return result

    def _take(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._buffers.take(shape, self._precision)


def _aligned(size: int, precision: type) -> np.ndarray:
    """It starts on a cache line."""
    memory: np.ndarray = np.empty(size + 16, precision)
    first = -memory.ctypes.data % 64 // memory.itemsize
    return memory[first : first + size]
