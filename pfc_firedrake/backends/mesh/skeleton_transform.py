"""The frozen skeleton operator of a uniform box, inverted by Fourier and cosine transforms.

On such a box the operator is a convolution. A wall is a mirror, so along a Neumann axis the
modes are cosines: type I for nodes on the grid lines and type II for nodes between them.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from firedrake import PETSc
from scipy import fft

from ...forms.spaces import reference_nodes
from ...geometry.box import box_of
from ...geometry.slabs import Split, to_lines, to_rows
from .skeleton import Skeleton


class TransformPC:
    """A PETSc Python preconditioner for the skeleton KSP of a `Condensation`."""

    matrix_free = True

    def __init__(self) -> None:
        self._layout: _Layout | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        skeleton, condensed = pc.getAttr("operators")
        self._layout = layout = self._layout or _Layout(skeleton)
        self._inverse = _inverse_symbol(layout, condensed.schur[condensed.classes.of_cell[0]])

    def apply(self, pc: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        layout = self._layout
        assert layout is not None
        modes = layout.to_modes(right_side)
        modes = np.einsum("ij...,j...->i...", self._inverse, modes)
        layout.from_modes(modes, solution)


class _Layout:
    """The skeleton as grids [family and field, x, y, z], and their transforms.

    A family is a position within the cell: a corner, or at degree 2 a mid-edge or mid-face. A rank
    has some planes of constant x, and of the modes [family and field, x, column] some columns.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        cells = skeleton.cells
        box = box_of(cells)
        assert box is not None
        self.counts, spacing = np.array(box.counts), box.spacing
        self.periodic = np.array(cells.periodic)
        self.shape = tuple(self.counts + ~self.periodic)
        self.fields = skeleton.fields
        d, degree = len(self.shape), cells.spaces.degree
        self.families = [f for f in itertools.product(range(degree), repeat=d) if not all(f)]
        places = (cells.positions(reference_nodes(skeleton.space)) - cells.bounds[0]) / spacing
        halves = np.rint(2 * places).astype(int)
        self.offsets = halves[0] - halves[0].min(axis=0)

        self._comm = cells.comm
        self._fourier_axes = np.flatnonzero(self.periodic).tolist()
        self._across = [len(self.angles(axis)) for axis in range(1, d)]
        plane, grids = math.prod(self.shape[1:]), len(self.families) * self.fields
        self._planes = Split.of(self._comm, self.shape[0], grids * plane)
        self.columns = Split.of(self._comm, math.prod(self._across), grids * self.shape[0])
        self._grids = np.zeros((grids, self._planes.size, *self.shape[1:]))
        self._vector = PETSc.Vec().createWithArray(
            self._grids, (self._grids.size, None), comm=self._comm
        )

        nodes, first = np.unique(skeleton.nodes, return_index=True)
        halves = halves.reshape(-1, d)[first]
        slots = np.ravel_multi_index(tuple((halves // 2 % self.shape).T), self.shape)[:, None]
        edges = plane * np.array(self._planes.edges)
        start, end = (edges[edges.searchsorted(slots, "right") + i] for i in (-1, 0))
        grid = self.family_of(halves)[:, None] * self.fields + np.arange(self.fields)
        slots = grids * start + grid * (end - start) + slots - start
        sources = PETSc.IS().createBlock(self.fields, skeleton.global_nodes[nodes], comm=self._comm)
        targets = PETSc.IS().createGeneral(slots.astype(PETSc.IntType), comm=self._comm)
        self._scatter = PETSc.Scatter().create(skeleton.vector(), sources, self._vector, targets)

    def family_of(self, halves: np.ndarray) -> np.ndarray:
        return (halves % 2) @ (2 ** np.arange(halves.shape[-1])[::-1])

    def angles(self, axis: int) -> np.ndarray:
        n = self.counts[axis]
        if not self.periodic[axis]:
            return np.pi * np.arange(n + 1) / n
        halved = axis == self._fourier_axes[-1]
        return 2 * np.pi * (fft.rfftfreq(n) if halved else fft.fftfreq(n))

    def to_modes(self, vector: PETSc.Vec) -> np.ndarray:
        self._grids[...] = 0
        self._scatter.scatter(vector, self._vector)
        grids = self._grids
        for axis in reversed(range(1, len(self.shape))):
            grids = self._along(axis, grids, forward=True)
        rows = grids.reshape(*grids.shape[:2], self.columns.edges[-1])
        return self._along(0, self._exchanged(rows, to_lines), forward=True)

    def from_modes(self, modes: np.ndarray, vector: PETSc.Vec) -> None:
        rows = self._exchanged(self._along(0, modes, forward=False), to_rows)
        grids = rows.reshape(*rows.shape[:2], *self._across)
        for axis in range(1, len(self.shape)):
            grids = self._along(axis, grids, forward=False)
        self._grids[...] = grids
        self._scatter.scatter(self._vector, vector, mode=True)

    def _exchanged(self, grids: np.ndarray, exchange: Callable) -> np.ndarray:
        if self._comm.size == 1:
            return grids
        return np.stack([exchange(self._comm, each, self._planes, self.columns) for each in grids])

    def _along(self, axis: int, grids: np.ndarray, forward: bool) -> np.ndarray:
        if self.periodic[axis]:
            is_real = axis == self._fourier_axes[-1]
            pair = (fft.irfft, fft.rfft) if is_real else (fft.ifft, fft.fft)
            return pair[forward](grids, self.counts[axis], axis + 1, overwrite_x=True)
        for index, family in enumerate(self.families):
            own = grids[index * self.fields : (index + 1) * self.fields]
            lines = np.moveaxis(own, axis + 1, 0)[: self.counts[axis] + 1 - family[axis]]
            if forward and not family[axis]:  # A wall's rows hold half of the mirrored box's.
                lines[[0, -1]] *= 2
            lines[...] = (fft.dct if forward else fft.idct)(lines, 1 + family[axis], axis=0)
        return grids


def _inverse_symbol(layout: _Layout, schur: np.ndarray) -> np.ndarray:
    """The inverse of the operator on each mode, as [row, column, mode indices]."""
    offsets = layout.offsets  # Of the first cell's nodes, whose matrix `schur` is.
    nodes, fields, d = len(offsets), layout.fields, offsets.shape[1]
    family = layout.family_of(offsets)
    families = len(layout.families)
    # The stencil: what couples two families at each distance, counted in half cells.
    stencil = np.zeros((families, fields, families, fields, *[5] * d))
    blocks = schur.reshape(nodes, fields, nodes, fields)
    anchors = np.where(layout.periodic, offsets // 2 * 2, offsets)
    for i, j in itertools.product(range(nodes), repeat=2):
        distance = tuple(anchors[j] - anchors[i] + 2)
        stencil[(family[i], slice(None), family[j], slice(None), *distance)] += blocks[i, :, j]
    symbol: np.ndarray = stencil.reshape(families * fields, families * fields, *[5] * d)
    for axis in (*range(1, d), 0):
        if axis == 0:
            symbol = symbol.reshape(*symbol.shape[:3], -1)[..., layout.columns.own]
        phases = np.outer(np.arange(-2, 3) / 2, layout.angles(axis))
        real = families == 1 or not layout.periodic[axis]
        waves = np.cos(phases) if real else np.exp(1j * phases)
        symbol = np.tensordot(symbol, waves, (3 if axis else 2, 0))
    symbol = symbol.swapaxes(2, 3)
    # Nodes between grid lines lack a wall's last mode. It couples to nothing, and stays unused.
    inverse = np.linalg.inv(np.moveaxis(symbol, (0, 1), (-2, -1)))
    return np.ascontiguousarray(np.moveaxis(inverse, (-2, -1), (0, 1)))
