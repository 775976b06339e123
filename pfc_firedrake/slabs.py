"""Arrays whose rows, or columns, are dealt out to the ranks."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .aliases import Comm, Datatype

_BLOCK = 60_000  # Values at a time, which a core's own cache holds with their temporaries.
_LEAST_TO_SHARE = 12_000
_VECTOR = 16  # values that a processor takes at once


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
        if total >= 4 * _VECTOR <= 4 * least:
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


def transposed(
    comm: Comm, array: np.ndarray, rows: Split, columns: Split, to_rows: bool, take: Callable
) -> np.ndarray:
    """From every row of this rank's columns to every column of its rows, or back.

    `take(shape, dtype)` gives the new array. Counts are of whole pieces, so none can overflow.
    """
    if comm.size == 1:
        return array
    by_rows = (rows.size, columns.edges[-1]), 1, columns.edges
    by_columns = (rows.edges[-1], columns.size), 0, rows.edges
    old, new = (by_columns, by_rows) if to_rows else (by_rows, by_columns)
    result = take(new[0], array.dtype)
    comm.Alltoallw(
        [np.ascontiguousarray(array), *_pieces(*old, array.dtype)],
        [result, *_pieces(*new, array.dtype)],
    )
    return result


@functools.cache
def _pieces(
    shape: tuple[int, int], axis: int, edges: tuple[int, ...], dtype: np.dtype
) -> tuple[list[int], list[int], list[Datatype]]:
    """MPI's counts, displacements and types of an array's piece for each rank."""
    from mpi4py.util.dtlib import from_numpy_dtype

    element, counts, types = from_numpy_dtype(dtype).Commit(), [], []
    for first, end in itertools.pairwise(edges):
        sizes, starts = list(shape), [0, 0]
        sizes[axis], starts[axis] = end - first, first
        counts.append(int(all(sizes)))
        types.append(
            element.Create_subarray(shape, sizes, starts).Commit() if all(sizes) else element
        )
    return counts, [0] * len(counts), types
