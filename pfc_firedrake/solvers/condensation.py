"""Static condensation with stored cell operators."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import PETSc, op2

from ..discretisation.cells import Cells, cell_nodes
from ..errors import StepError
from ..parallel import together
from .cell_tensors import CellTensors, Kinds

_CHUNK = 4096  # cells at a time, which bounds the memory of temporaries


class Skeleton:
    """Trace fields: one global vector, and its copy on the boundary of every cell."""

    def __init__(self, cells: Cells, fields: int) -> None:
        self.cells, self.fields = cells, fields
        trace = cells.spaces.trace
        self.space = fd.VectorFunctionSpace(
            trace.mesh(), trace.ufl_element().sub_elements[0], dim=fields
        )
        self.nodes = cell_nodes(self.space)
        self.on_cells = np.empty((cells.count, self.nodes.shape[1] * fields))
        self.global_nodes = self.space.dof_dset.lgmap.block_indices
        wanted = PETSc.IS().createBlock(fields, self.global_nodes[self.nodes], comm=PETSc.COMM_SELF)
        self._copies = PETSc.Vec().createWithArray(
            self.on_cells, bsize=fields, comm=PETSc.COMM_SELF
        )
        self._scatter = PETSc.Scatter().create(self.vector(), wanted, self._copies, None)

    def vector(self) -> Any:
        return self.space.dof_dset.layout_vec.duplicate()

    def spread(self, vector: Any) -> np.ndarray:
        """Copy a global vector into `on_cells`."""
        self._scatter.scatter(vector, self._copies)
        return self.on_cells

    def collect(self, vector: Any) -> None:
        """Sum `on_cells` into a global vector."""
        vector.zeroEntries()
        self._scatter.scatter(self._copies, vector, addv=True, mode=True)

    def assemble(self, kinds: Kinds, matrices: np.ndarray) -> Any:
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
    def _matrix(self) -> Any:
        nodes, dofs = self.space.cell_node_map(), self.space.dof_dset
        pattern = op2.Sparsity((dofs, dofs), [(nodes, nodes, None)], block_sparse=False)
        return op2.Mat(pattern, float)


@dataclass(frozen=True)
class Elimination:
    """A square part of the cell tensors, named by the fields of its rows and columns."""

    cell_rows: np.ndarray
    cell_columns: np.ndarray
    traces: np.ndarray
    right_side: Callable[[np.ndarray], np.ndarray]  # tensors -> the matrix from inputs to it
    outputs: Mapping[str, np.ndarray]  # named groups of cell unknowns that can be recovered


class Condensed:
    """For each kind of cell, the maps from inputs and traces to the skeleton and the outputs.

    With A u + B t = R x on the cell and C u + D t = Q x on its boundary, the skeleton
    gets (D - C A^-1 B) t = (Q - C A^-1 R) x, and then u = A^-1 (R x - B t).
    """

    def __init__(self, kinds: Kinds, part: Elimination, inputs: int) -> None:
        self.kinds, self._part = kinds, part
        count, traces = len(kinds.specimens), len(part.traces)
        self.schur = np.empty((count, traces, traces))
        self._forward = np.empty((count, inputs, traces))
        self._backward = {
            name: np.empty((count, inputs + traces, len(group)))
            for name, group in part.outputs.items()
        }

    def eliminate(self, batch: slice, tensors: np.ndarray) -> None:
        part = self._part
        given = np.concatenate([part.right_side(tensors), -tensors[:, :, part.traces]], axis=2)
        on_cell = tensors[:, :, part.cell_columns]
        try:
            solved = np.linalg.solve(on_cell[:, part.cell_rows], given[:, part.cell_rows])
        except np.linalg.LinAlgError:
            raise StepError("a cell's matrix is singular; check the mesh and tau") from None
        reduced = given[:, part.traces] - on_cell[:, part.traces] @ solved
        inputs = self._forward.shape[1]
        self._forward[batch] = reduced[:, :, :inputs].swapaxes(1, 2)
        self.schur[batch] = -reduced[:, :, inputs:]
        position = np.empty(tensors.shape[1], int)
        position[part.cell_columns] = np.arange(len(part.cell_columns))
        for name, group in part.outputs.items():
            self._backward[name][batch] = solved[:, position[group]].swapaxes(1, 2)

    def condense(self, inputs: np.ndarray, skeleton: Skeleton, right_side: Any) -> None:
        rows = inputs.reshape(-1, self._forward.shape[1])
        self.kinds.multiply(skeleton.on_cells, (rows, self._forward))
        skeleton.collect(right_side)

    def recover(
        self, name: str, inputs: np.ndarray, traces: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        """One group of outputs, by node, from the inputs and the traces on each cell."""
        backward, width = self._backward[name], self._forward.shape[1]
        out = np.empty(len(traces) * backward.shape[2]) if out is None else out
        self.kinds.multiply(
            out.reshape(-1, backward.shape[2]),
            (inputs.reshape(-1, width), backward[:, :width]),
            (traces, backward[:, width:]),
        )
        return out


def condense(tensors: CellTensors, kinds: Kinds, *parts: Elimination) -> list[Condensed]:
    """Several eliminations from one pass over the cells."""
    size = tensors.cells.spaces.local_size
    nothing = np.empty((0, size, size))
    results = [Condensed(kinds, part, part.right_side(nothing).shape[2]) for part in parts]

    def eliminate() -> None:
        for batch, matrices in tensors.batches(kinds):
            for result in results:
                result.eliminate(batch, matrices)

    with PETSc.Log.Event("PFCCellOperators"):
        together(tensors.cells.comm, eliminate)
    return results
