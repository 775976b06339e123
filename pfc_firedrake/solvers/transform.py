"""The frozen skeleton operator of a uniform box, inverted by Fourier and cosine transforms.

On such a box the operator is a convolution. A wall is a mirror, so along a Neumann axis the
modes are cosines: type I for nodes on the grid lines and type II for nodes between them.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from firedrake import PETSc
from scipy import fft

from ..aliases import PC, Vec
from ..discretisation.box import box_of
from ..discretisation.cells import Cells, reference_nodes
from ..discretisation.skeleton import Skeleton


def obstacle(cells: Cells) -> str | None:
    """Why the transform does not apply, if it does not."""
    if box_of(cells) is None:
        return "it needs a box of equal cells: intervals, quadrilaterals or hexahedra"
    if cells.spaces.method != "edg" or cells.degree > 2 or cells.dimension == 1:
        return "it needs EDG at degree 1 or 2; or HDG, with a stable tau and a formula for M"
    return None


class TransformPC:
    """A PETSc Python preconditioner for the skeleton KSP of a `Condensation`.

    Every rank transforms the whole skeleton. That costs less than the cell work, which is
    shared out, up to a few ranks.
    """

    matrix_free = True

    def __init__(self) -> None:
        self._layout: _Layout | None = None

    def setUp(self, pc: PC) -> None:
        skeleton, condensed = pc.getAttr("operators")
        self._layout = layout = self._layout or _Layout(skeleton)
        schur = condensed.schur[condensed.kinds.of_cell[0]]
        self._inverse = _inverse_symbol(layout, schur)

    def apply(self, pc: PC, right_side: Vec, solution: Vec) -> None:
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

    def to_modes(self, vector: Vec) -> np.ndarray:
        self._to_all.scatter(vector, self._whole)
        self._grids.ravel()[self._slots] = self._whole.array_r
        for lines, axis, kind in self._cosine_lines(self._grids):
            if kind == 1:  # A wall's rows hold half of what the mirrored box would.
                np.moveaxis(lines, axis, 0)[[0, -1]] *= 2
            _in_place(fft.dct, lines, axis, kind)
        return (
            fft.rfftn(self._grids, axes=self._fourier_axes) if self._fourier_axes else self._grids
        )

    def from_modes(self, modes: np.ndarray, vector: Vec) -> None:
        if self._fourier_axes:
            lengths = self.counts[self.periodic].tolist()
            modes = fft.irfftn(modes, lengths, axes=self._fourier_axes, overwrite_x=True)
        for lines, axis, kind in self._cosine_lines(modes):
            _in_place(fft.idct, lines, axis, kind)
        np.take(modes.ravel(), self._owned_slots, out=vector.array_w, mode="clip")

    def _cosine_lines(self, grids: np.ndarray) -> Iterator[tuple[np.ndarray, int, int]]:
        by_family = grids.reshape(len(self.families), self.fields, *self.shape)
        for family, grid in zip(self.families, by_family, strict=True):
            ends = [n if between else None for n, between in zip(self.counts, family, strict=True)]
            lines = grid[(slice(None), *map(slice, ends))]
            for axis in np.flatnonzero(~self.periodic).tolist():
                yield lines, axis + 1, 1 + family[axis]


def _in_place(
    transform: Callable[..., np.ndarray], lines: np.ndarray, axis: int, kind: int
) -> None:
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
