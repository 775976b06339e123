"""Trace fields: one global vector, and its copy on the boundary of every cell."""

from functools import cached_property

import numpy as np
from firedrake import PETSc, op2

from ..aliases import Mat, Vec
from .cells import Cells, cell_nodes
from .kinds import Kinds

_CHUNK = 4096  # cells at a time, which bounds the memory of temporaries


class Skeleton:
    def __init__(self, cells: Cells, fields: int) -> None:
        self.cells, self.fields = cells, fields
        self.space = cells.spaces.traces(fields)
        self.nodes = cell_nodes(self.space)
        self.on_cells = np.empty((cells.count, self.nodes.shape[1] * fields))
        self.global_nodes = self.space.dof_dset.lgmap.block_indices
        wanted = PETSc.IS().createBlock(fields, self.global_nodes[self.nodes], comm=PETSc.COMM_SELF)
        self._copies = PETSc.Vec().createWithArray(
            self.on_cells, bsize=fields, comm=PETSc.COMM_SELF
        )
        self._scatter = PETSc.Scatter().create(self.vector(), wanted, self._copies, None)

    def vector(self) -> Vec:
        return self.space.dof_dset.layout_vec.duplicate()

    def spread(self, vector: Vec) -> np.ndarray:
        """Copy a global vector into `on_cells`."""
        self._scatter.scatter(vector, self._copies)
        return self.on_cells

    def collect(self, vector: Vec) -> None:
        """Sum `on_cells` into a global vector."""
        vector.zeroEntries()
        self._scatter.scatter(self._copies, vector, addv=True, mode=True)

    def assemble(self, kinds: Kinds, matrices: np.ndarray) -> Mat:
        """The sum of one matrix a cell. Every call refills the same PETSc matrix."""
        matrix = self._matrix.handle
        matrix.zeroEntries()
        for start in range(0, len(self.nodes), _CHUNK):
            nodes = self.nodes[start : start + _CHUNK]
            values = matrices[kinds.of_cell[start : start + _CHUNK]].reshape(len(nodes), -1)
            matrix.setValuesBlockedLocalRCV(nodes, nodes, values, addv=True)
        matrix.assemble()
        return matrix

    @cached_property
    def _matrix(self) -> op2.Mat:
        nodes, dofs = self.space.cell_node_map(), self.space.dof_dset
        pattern = op2.Sparsity((dofs, dofs), [(nodes, nodes, None)], block_sparse=False)
        return op2.Mat(pattern, float)
