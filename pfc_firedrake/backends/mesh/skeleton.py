"""Trace fields: one global vector, and its copy on the boundary of every cell."""

from functools import cached_property

import numpy as np
from firedrake import PETSc

from ...forms.pyop2_internals import global_nodes, new_matrix, new_vector
from ...geometry.cell_classes import CellClasses
from ...geometry.cells import Cells, cell_nodes

_CHUNK = 4096  # cells at a time, which bounds the memory of temporaries


class Skeleton:
    def __init__(self, cells: Cells, fields: int) -> None:
        self.cells, self.fields = cells, fields
        self.space = cells.spaces.traces(fields)
        self.nodes = cell_nodes(self.space)
        self.on_cells = np.empty((cells.count, self.nodes.shape[1] * fields))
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

    def assemble(self, classes: CellClasses, matrices: np.ndarray) -> PETSc.Mat:
        """The sum of one matrix a cell. Every call refills the same PETSc matrix."""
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
