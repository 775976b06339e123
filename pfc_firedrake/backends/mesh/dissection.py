"""The trace's system solved directly, by nested dissection: of each rank's cells, then of ranks.

MUMPS is slow to solve with fronts so small, and PETSc's has no complex numbers.
"""

from typing import NamedTuple

import numpy as np

from .cell_modes import CellModes, Roots
from .fronts import Factors, Fronts
from .products import precision_of, rounded
from .skeleton import RankNodes

_LEAF_TRACES = 50  # Cells are merged a few at a time at first, which have about so many.
_AXES = 8


class _Merger(NamedTuple):
    """Of what this rank has kept so far, with what another has."""

    partner: int
    fronts: Fronts
    own: np.ndarray  # Their places among the merger's nodes.
    other: np.ndarray
    size: int


class Dissection:
    """The order of elimination, which serves every root."""

    def __init__(self, modes: CellModes, ranks: RankNodes) -> None:
        self._comm = comm = modes.cells.comm
        count, m = modes.nodes.shape
        blocks = modes.nodes.ravel(), np.full(count, m), modes.of_cell * m * m
        self.fronts = fronts = Fronts(*blocks, _bisected(modes), ranks.are_shared)
        numbers = ranks.numbers[fronts.kept]
        everyones = comm.allgather(numbers)
        self._mergers, self._parent, span = list[_Merger](), None, 1
        while span < comm.size and self._parent is None:
            if comm.rank & span:
                comm.send(numbers, parent := comm.rank - span)
                self._parent = parent
            elif (partner := comm.rank + span) < comm.size:
                sizes = np.array([len(numbers), len(theirs := comm.recv(source=partner))])
                both, nodes = np.unique(np.append(numbers, theirs), return_inverse=True)
                outside = everyones[: comm.rank] + everyones[comm.rank + 2 * span :]
                shared = np.isin(both, np.concatenate([[], *outside]))
                starts = np.array([0, sizes[0] ** 2])
                fronts = Fronts(nodes, sizes, starts, np.zeros(2, int), shared)
                self._mergers.append(
                    _Merger(partner, fronts, nodes[: sizes[0]], nodes[sizes[0] :], len(both))
                )
                numbers = both[fronts.kept]
            span *= 2

    def factorised(self, blocks: np.ndarray) -> list[Factors]:
        """From the matrix of each class of cell."""
        factors, schur = self.fronts.factorised(blocks)
        found = [factors]
        for merger in self._mergers:
            theirs = np.empty(len(merger.other) ** 2, schur.dtype)
            self._comm.Recv(theirs, merger.partner)
            factors, schur = merger.fronts.factorised(np.append(schur, theirs))
            found.append(factors)
        if self._parent is not None:
            self._comm.Send(schur, self._parent)
        return found

    def solve(self, factors: list[list[Factors]], rows: np.ndarray) -> None:
        """For each root. The rows become the traces."""
        self._from_stage(0, self.fronts, factors, rows)

    def _from_stage(
        self, stage: int, fronts: Fronts, factors: list[list[Factors]], rows: np.ndarray
    ) -> None:
        comm, each_root = self._comm, list(zip(factors, rows, strict=True))
        if comm.size == 1:  # Then a root's factors are still in the cache.
            for own, vector in each_root:
                fronts.substitute(own[stage], vector)
            return
        for own, vector in each_root:
            fronts.substitute(own[stage], vector, backward=False)
        kept = rows.take(fronts.kept, axis=1)
        if stage < len(self._mergers):
            merger = self._mergers[stage]
            merged, theirs = (
                np.zeros((len(rows), n), rows.dtype) for n in (merger.size, len(merger.other))
            )
            comm.Recv(theirs, merger.partner)
            merged[:, merger.own] = kept
            merged[:, merger.other] += theirs
            self._from_stage(stage + 1, merger.fronts, factors, merged)
            comm.Send(merged.take(merger.other, axis=1), merger.partner)
            kept = merged[:, merger.own]
        elif self._parent is not None:
            comm.Send(kept, self._parent)
            comm.Recv(kept, self._parent)
        rows[:, fronts.kept] = kept
        for own, vector in each_root[::-1]:
            fronts.substitute(own[stage], vector, forward=False)


class DissectedTraces:
    """A `TraceSolver`. It factorises when it is first asked in a precision."""

    failure, iterations, takes_a_guess = "", 0, False

    def __init__(self, modes: CellModes, dissection: Dissection) -> None:
        self._modes, self._dissection = modes, dissection

    def set_up(self, roots: Roots) -> None:
        self._roots, self._factors = roots, dict[type, list[list[Factors]]]()

    def solve(self, rows: np.ndarray, guess: np.ndarray | None, tolerance: float) -> np.ndarray:
        if (precision := precision_of(rows)) not in self._factors:
            self._factors[precision] = self._factorised(precision)
        self._dissection.solve(self._factors[precision], rows)
        return rows

    def _factorised(self, precision: type) -> list[list[Factors]]:
        if float in self._factors:
            return [[(rounded(a), rounded(b)) for a, b in own] for own in self._factors[float]]
        shifts = self._roots.values if self._roots.are_shifts else [None]
        return [self._dissection.factorised(self._modes.schur(z, precision)) for z in shifts]


def _bisected(modes: CellModes) -> np.ndarray:
    """A code for each cell, whose bits say on which side of each cut it lies.

    Each part is cut near its middle, across whichever of a few axes parts the fewest neighbours.
    """
    (count, m), centres = modes.nodes.shape, modes.cells.coordinates.mean(axis=1)
    pairs, codes = _neighbours(modes), np.zeros(count, int)
    axes = np.random.default_rng(0).normal(size=(64, _AXES, centres.shape[1]))
    for level in range(round(np.log2(max(count / np.clip(_LEAF_TRACES / m, 2, 16), 1)))):
        pairs = pairs[:, codes[pairs[0]] == codes[pairs[1]]]
        sizes = np.bincount(codes, minlength=2**level)
        starts, heights = (np.cumsum(sizes) - sizes)[codes], axes[level] @ centres.T
        order = np.argsort(codes + heights / (2 * np.ptp(heights) + 1e-300), axis=1)
        ranks, own = np.empty_like(order), codes[order[0]]
        np.put_along_axis(ranks, order, np.arange(count), axis=1)
        # A pair is parted by each cut between its two ranks.
        ends = np.sort(ranks[:, pairs], axis=1) + 1 + count * np.arange(_AXES)[:, None, None]
        opened, closed = (
            np.bincount(e.ravel(), minlength=order.size + 1) for e in ends.swapaxes(0, 1)
        )
        cuts = np.cumsum(opened - closed)[:-1].reshape(order.shape)
        shares = (np.arange(count) - starts[order[0]]) / sizes[own]
        costs = (cuts + 1) / (shares * (1 - shares) + 1e-9) ** 4
        axis, least = costs.argmin(axis=0), costs.min(axis=0)
        best = np.lexsort((least, own))[starts]
        sides = ranks[axis[best], np.arange(count)] >= best
        codes = 2 * codes + sides
    return codes


def _neighbours(modes: CellModes) -> np.ndarray:
    """Cells that share a node which few others have, as [first or second, pair]."""
    (count, m), nodes = modes.nodes.shape, modes.nodes.ravel()
    copies, order = np.bincount(nodes), np.argsort(nodes, kind="stable")
    order = order[copies[nodes[order]] <= max(2, np.median(copies))]
    cells, are_same = order // m, np.diff(nodes[order]) == 0
    return np.array(np.divmod(np.unique((cells[:-1] * count + cells[1:])[are_same]), count))
