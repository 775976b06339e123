"""Arrays whose rows, or columns, are dealt out to the ranks."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..support.types import Comm

_BLOCK = 60_000  # Values at a time, which a core's own cache holds with their temporaries.
_LEAST_TO_SHARE = 30_000
_VECTOR = 32  # values that a processor takes at once
_MESSAGE = 2**27  # values; MPI counts them in 32 bits
_TAG = 27_182  # The communicator may be a script's own.

Take = Callable[..., np.ndarray]


@dataclass(frozen=True)
class Split:
    """A range of indices, cut into blocks. Each rank has a run of them, and rank 0 the first.

    The blocks do not depend on the ranks, so work on one rounds alike however many there are.
    """

    edges: tuple[int, ...]  # between the ranks
    widest: int  # No block of any rank has more.
    own: slice
    blocks: tuple[slice, ...]  # This rank's, counted from the start of its own.

    @classmethod
    def of(cls, comm: Comm, total: int, values: int, least: int = 1) -> "Split":
        """Each index stands for so many values, and a block has about `least` indices or more."""
        count = 4 * math.ceil(total / max(least, _BLOCK / values) / 4)
        count = min(total, count) if total * values >= _LEAST_TO_SHARE else 1
        cuts = [total * block // count for block in range(count + 1)]
        if total >= 4 * _VECTOR and least > 1:
            cuts = sorted(
                {min(total, _VECTOR * round(cut / _VECTOR)) for cut in cuts[:-1]} | {total}
            )
        count, widest = len(cuts) - 1, max(b - a for a, b in itertools.pairwise(cuts))
        firsts = [-(-count * rank // comm.size) for rank in range(comm.size + 1)]
        ours = cuts[firsts[comm.rank] : firsts[comm.rank + 1] + 1]
        blocks = (slice(a - ours[0], b - ours[0]) for a, b in itertools.pairwise(ours))
        return cls(tuple(cuts[i] for i in firsts), widest, slice(ours[0], ours[-1]), tuple(blocks))

    @property
    def size(self) -> int:
        """Of this rank's own."""
        return self.own.stop - self.own.start

    def refined(self, factor: int, most: int | None = None) -> "Split":
        """With each index made into several, and blocks cut again to at `most` so many."""
        blocks: list[slice] = []
        for block in self.blocks:
            length = factor * (block.stop - block.start)
            count = math.ceil(length / (most or length))
            cuts = [factor * block.start + length * i // count for i in range(count + 1)]
            blocks += itertools.starmap(slice, itertools.pairwise(cuts))
        own = slice(factor * self.own.start, factor * self.own.stop)
        edges = tuple(factor * edge for edge in self.edges)
        return Split(edges, most or factor * self.widest, own, tuple(blocks))


class OwnRows:
    """A rank's rows of an array, as one piece for each rank's columns.

    So the ranks send each other whole pieces, and a rank's own is never copied.
    """

    def __init__(
        self, comm: Comm, lines: np.ndarray, rows: Split, columns: Split, take: Take = np.empty
    ) -> None:
        """`lines` is every row of this rank's columns. `take(shape, dtype)` gives new arrays."""
        self._comm, self.lines = comm, np.ascontiguousarray(lines)
        self._pieces = [self.lines]
        if len(columns.edges) == 2:  # On one rank there is nothing to exchange.
            return
        self._theirs = [self.lines[a:b] for a, b in itertools.pairwise(rows.edges)]
        self._columns = list(itertools.starmap(slice, itertools.pairwise(columns.edges)))
        self._pieces = [
            self._theirs[rank]
            if rank == comm.rank
            else take((rows.size, own.stop - own.start), lines.dtype)
            for rank, own in enumerate(self._columns)
        ]

    def fetch(self) -> Self:
        """From the ranks' lines."""
        if len(self._pieces) > 1:
            self._exchange(self._theirs, self._pieces)
        return self

    def send_back(self) -> np.ndarray:
        if len(self._pieces) > 1:
            self._exchange(self._pieces, self._theirs)
        return self.lines

    def read(self, block: slice = slice(None), out: np.ndarray | None = None) -> np.ndarray:
        if len(self._pieces) == 1:
            return self.lines[block]
        return np.concatenate([piece[block] for piece in self._pieces], axis=1, out=out)

    def room(self, block: slice, spare: np.ndarray) -> np.ndarray:
        """Where to put some rows, before they are given to `write`."""
        if len(self._pieces) == 1:
            return self.lines[block]
        shape = block.stop - block.start, self._columns[-1].stop
        return spare[: math.prod(shape)].reshape(shape)

    def write(self, block: slice, values: np.ndarray) -> None:
        if len(self._pieces) > 1:
            for piece, own in zip(self._pieces, self._columns, strict=True):
                piece[block] = values[:, own]

    def _exchange(self, sent: list[np.ndarray], received: list[np.ndarray]) -> None:
        comm = self._comm
        others = [(comm.rank + step) % comm.size for step in range(1, comm.size)]
        requests = [
            comm.Irecv(each, rank, _TAG) for rank in others for each in _parts(received[rank])
        ]
        requests += [comm.Isend(each, rank, _TAG) for rank in others for each in _parts(sent[rank])]
        if requests:
            requests[0].Waitall(requests)


def _parts(piece: np.ndarray) -> list[np.ndarray]:
    return [piece.ravel()[i : i + _MESSAGE] for i in range(0, piece.size, _MESSAGE)]


def to_rows(comm: Comm, lines: np.ndarray, rows: Split, columns: Split) -> np.ndarray:
    """From every row of this rank's columns to every column of its rows."""
    return OwnRows(comm, lines, rows, columns).fetch().read()


def to_lines(comm: Comm, own: np.ndarray, rows: Split, columns: Split) -> np.ndarray:
    """The reverse."""
    if comm.size == 1:
        return own
    pieces = OwnRows(comm, np.empty((rows.edges[-1], columns.size), own.dtype), rows, columns)
    pieces.write(slice(None), own)
    return pieces.send_back()
