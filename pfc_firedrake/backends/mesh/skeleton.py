"""Trace fields: one global vector, and its copy on the boundary of every cell."""

from functools import cached_property
from typing import Protocol

import numpy as np
from firedrake import PETSc

from ...forms.pyop2_internals import global_nodes, new_matrix, new_vector
from ...geometry.cells import Cells, cell_nodes

_CHUNK = 4096  # cells at a time, which bounds the memory of temporaries


class Classes(Protocol):
    of_cell: np.ndarray


class Skeleton:
    def __init__(self, cells: Cells, fields: int, nodes: np.ndarray | None = None) -> None:
        """The `nodes` may be others than each cell's in reference order."""
        self.cells, self.fields = cells, fields
        self.space = cells.spaces.traces(fields)
        self.nodes = cell_nodes(self.space) if nodes is None else nodes
        self.on_cells = np.empty((len(self.nodes), self.nodes.shape[1] * fields))
        self.global_nodes = global_nodes(self.space)
        wanted = PETSc.IS().createBlock(fields, self.global_nodes[self.nodes], comm=PETSc.COMM_SELF)
        self._copies = PETSc.Vec().createWithArray(
            self.on_cells, bsize=fields, comm=PETSc.COMM_SELF
        )
        self._scatter = PETSc.Scatter().create(self.vector(), wanted, self._copies, None)

    def vector(self) -> PETSc.Vec:
        return new_vector(self.space)

    def spread(self, vector: PETSc.Vec) -> np.ndarray:
        """Copy a global vector into `on_cells`."""
        self._scatter.scatter(vector, self._copies)
        return self.on_cells

    def collect(self, vector: PETSc.Vec) -> None:
        """Sum `on_cells` into a global vector."""
        vector.zeroEntries()
        self._scatter.scatter(self._copies, vector, addv=True, mode=True)

    def assemble(self, classes: Classes, matrices: np.ndarray) -> PETSc.Mat:
        """The sum of the matrix of each cell's class. Every call refills the same PETSc matrix."""
        matrix = self._matrix
        matrix.zeroEntries()
        for start in range(0, len(self.nodes), _CHUNK):
            nodes = self.nodes[start : start + _CHUNK]
            values = matrices[classes.of_cell[start : start + _CHUNK]].reshape(len(nodes), -1)
            matrix.setValuesBlockedLocalRCV(nodes, nodes, values, addv=True)
        matrix.assemble()
        return matrix

    @cached_property
    def _matrix(self) -> PETSc.Mat:
        return new_matrix(self.space)


class RankNodes:
    """The trace's nodes on this rank's cells, of which other ranks have some too."""

    def __init__(self, cells: Cells, nodes: np.ndarray) -> None:
        self._cells, self._skeletons = cells, dict[int, tuple[Skeleton, PETSc.Vec]]()
        self.numbers = global_nodes(cells.spaces.traces(1))[nodes]
        self._shared, self._own = np.arange(len(nodes)), nodes
        self.copies = self.summed(np.ones((1, len(nodes)), complex))[0].real
        self.are_shared = self.copies > 1
        self._shared, self._skeletons = np.flatnonzero(self.are_shared), {}

    def summed(self, rows: np.ndarray) -> np.ndarray:
        """Complex rows [any, node], with what every rank adds to each. It works in place."""
        if self._cells.comm.size > 1:
            if len(rows) not in self._skeletons:
                skeleton = Skeleton(self._cells, 2 * len(rows), self._own[self._shared, None])
                self._skeletons[len(rows)] = skeleton, skeleton.vector()
            skeleton, total = self._skeletons[len(rows)]
            skeleton.on_cells.view(complex)[:] = rows[:, self._shared].T
            skeleton.collect(total)
            rows[:, self._shared] = skeleton.spread(total).view(complex).T
        return rows
