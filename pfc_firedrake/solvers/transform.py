"""The frozen skeleton operator of a uniform box, inverted by Fourier and cosine transforms.

On such a box the operator is a convolution. A wall is a mirror, so along a Neumann axis the
modes are cosines: type I for nodes on the grid lines and type II for nodes between them.
"""

import itertools
from typing import Any

import numpy as np
from firedrake import PETSc
from scipy import fft

from ..discretisation.cells import Cells, reference_nodes
from ..parallel import extremes
from .condensation import Skeleton

_CUBES = {"quadrilateral": 2, "quadrilateral * interval": 3}


def obstacle(cells: Cells) -> str | None:
    """Why the transform does not apply, if it does not."""
    spaces = cells.spaces
    if spaces.method != "edg" or spaces.degree > 2:
        return "it needs EDG at degree 1 or 2"
    d = spaces.dimension
    if _CUBES.get(spaces.mesh.ufl_cell().cellname) != d or cells.coordinates.shape[1] != 2**d:
        return "it needs quadrilaterals or hexahedra"
    counts, spacing = _grid(cells)
    corners = (cells.coordinates - cells.bounds[0]) / spacing
    strays = np.abs(corners - np.rint(corners)).max(initial=0)
    stretched = np.abs(np.ptp(corners, axis=1) - 1).max(initial=0)
    uniform = extremes(cells.comm, np.array([strays, stretched]))[1] < 1e-10
    nodes = np.prod(spaces.degree * counts + ~np.array(cells.periodic))
    on_skeleton = nodes - (spaces.degree - 1) * counts.prod()
    whole = (
        cells.comm.allreduce(cells.count) == counts.prod() and spaces.trace.dim() == 3 * on_skeleton
    )
    return None if uniform and whole else "it needs a box of equal cells"


def _grid(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    extent = cells.bounds[1] - cells.bounds[0]
    widest = extremes(cells.comm, np.ptp(cells.coordinates, axis=1), axis=0)[1]
    counts = np.rint(extent / widest).astype(int)
    return counts, extent / counts


class TransformPC:
    """A PETSc Python preconditioner for the skeleton KSP of a `CondensationPC`.

    Every rank transforms the whole skeleton. That costs less than the cell work, which is
    shared out, up to a few ranks.
    """

    matrix_free = True

    def __init__(self) -> None:
        self._layout: _Layout | None = None

    def setUp(self, pc: Any) -> None:
        skeleton, condensed = pc.getAttr("operators")
        self._layout = layout = self._layout or _Layout(skeleton)
        schur = condensed.schur[condensed.kinds.of_cell[0]]
        self._inverse = _inverse_symbol(layout, schur)

    def apply(self, pc: Any, right_side: Any, solution: Any) -> None:
        layout = self._layout
        assert layout is not None
        modes = layout.to_modes(right_side)
        modes = np.einsum("ij...,j...->i...", self._inverse, modes)
        layout.from_modes(modes, solution)


class _Layout:
    """The skeleton as grids [family and field, x, y, z], and their transforms.

    A family is a position within the cell: a corner, or at degree 2 a mid-edge or mid-face.
    """

    def __init__(self, skeleton: Skeleton) -> None:
        cells = skeleton.cells
        self.counts, spacing = _grid(cells)
        self.periodic = np.array(cells.periodic)
        self.shape = tuple(self.counts + ~self.periodic)
        self.fields = skeleton.fields
        d, degree = len(self.shape), cells.spaces.degree
        self.families = [f for f in itertools.product(range(degree), repeat=d) if not all(f)]
        places = (cells.positions(reference_nodes(skeleton.space)) - cells.bounds[0]) / spacing
        halves = np.rint(2 * places).astype(int)
        self.offsets = halves[0] - halves[0].min(axis=0)

        owned = skeleton.space.node_set.size
        index = np.moveaxis(halves // 2 % self.shape, -1, 0)
        slots = np.full(skeleton.space.node_set.total_size, -1)
        size = int(np.prod(self.shape))
        slots[skeleton.nodes] = self.family_of(halves) * self.fields * size + np.ravel_multi_index(
            tuple(index), self.shape
        )
        # An owned node may lie on no owned cell, so the ranks pool what they know.
        pooled = np.empty(skeleton.space.dim() // self.fields, int)
        known = slots >= 0
        for nodes, values in cells.comm.allgather((skeleton.global_nodes[known], slots[known])):
            pooled[nodes] = values
        self._slots = (pooled[:, None] + size * np.arange(self.fields)).ravel()
        first = skeleton.vector().getOwnershipRange()[0]
        self._owned_slots = self._slots[first : first + owned * self.fields]
        self._to_all, self._whole = PETSc.Scatter.toAll(skeleton.vector())
        self._grids = np.zeros((len(self.families) * self.fields, *self.shape))
        self._fourier_axes = [axis + 1 for axis in np.flatnonzero(self.periodic)]

    def family_of(self, halves: np.ndarray) -> np.ndarray:
        return (halves % 2) @ (2 ** np.arange(halves.shape[-1])[::-1])

    def angles(self, axis: int) -> np.ndarray:
        n = self.counts[axis]
        if not self.periodic[axis]:
            return np.pi * np.arange(n + 1) / n
        halved = axis + 1 == self._fourier_axes[-1]
        return 2 * np.pi * (fft.rfftfreq(n) if halved else fft.fftfreq(n))

    def to_modes(self, vector: Any) -> np.ndarray:
        self._to_all.scatter(vector, self._whole)
        self._grids.ravel()[self._slots] = self._whole.array_r
        for lines, axis, kind in self._cosine_lines(self._grids):
            if kind == 1:  # A wall's rows hold half of what the mirrored box would.
                np.moveaxis(lines, axis, 0)[[0, -1]] *= 2
            _in_place(fft.dct, lines, axis, kind)
        return (
            fft.rfftn(self._grids, axes=self._fourier_axes) if self._fourier_axes else self._grids
        )

    def from_modes(self, modes: np.ndarray, vector: Any) -> None:
        if self._fourier_axes:
            lengths = self.counts[self.periodic].tolist()
            modes = fft.irfftn(modes, lengths, axes=self._fourier_axes, overwrite_x=True)
        for lines, axis, kind in self._cosine_lines(modes):
            _in_place(fft.idct, lines, axis, kind)
        np.take(modes.ravel(), self._owned_slots, out=vector.array_w, mode="clip")

    def _cosine_lines(self, grids: np.ndarray) -> Any:
        by_family = grids.reshape(len(self.families), self.fields, *self.shape)
        for family, grid in zip(self.families, by_family, strict=True):
            ends = [n if between else None for n, between in zip(self.counts, family, strict=True)]
            lines = grid[(slice(None), *map(slice, ends))]
            for axis in np.flatnonzero(~self.periodic):
                yield lines, axis + 1, 1 + family[axis]


def _in_place(transform: Any, lines: np.ndarray, axis: int, kind: int) -> None:
    result = transform(lines, kind, axis=axis, overwrite_x=True)
    if not np.may_share_memory(result, lines):
        lines[...] = result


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
    for axis in range(d):
        phases = np.outer(np.arange(-2, 3) / 2, layout.angles(axis))
        real = families == 1 or not layout.periodic[axis]
        symbol = np.tensordot(symbol, np.cos(phases) if real else np.exp(1j * phases), (2, 0))
    # Nodes between grid lines lack a wall's last mode. It couples to nothing, and stays unused.
    inverse = np.linalg.inv(np.moveaxis(symbol, (0, 1), (-2, -1)))
    return np.ascontiguousarray(np.moveaxis(inverse, (-2, -1), (0, 1)))
