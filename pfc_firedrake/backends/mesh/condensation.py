"""Static condensation of a linear chain, with the cells' operators kept from solve to solve.

With A u + B t = R x on a cell and C u + D t = Q x on its boundary, the skeleton gets
(D - C A^-1 B) t = (Q - C A^-1 R) x, and then u = A^-1 (R x - B t).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from firedrake import PETSc

from ...errors import StepError
from ...forms.weak_form import Chain
from ...geometry.cell_classes import CellClasses
from ...support.parallel import together
from ..factors import failure_of, set_up
from .basis import NodalBasis
from .skeleton import Skeleton

_BATCH_ENTRIES = 2_000_000

_STALLED = 25  # iterations; a lower limit is the user's own, and is left to fail


class LinearTerms(NamedTuple):
    """The terms of the weak form on some cells, as matrices [cell, row, column].

    The mobility acts on the force: p if mass is conserved, and mu if not.
    """

    potential: np.ndarray  # Its moments, from phi.
    rate: np.ndarray  # Likewise.
    mobility: np.ndarray  # The nodal values of M times a scalar; 1 by 1 if it is uniform.
    drift: np.ndarray | None = None  # More nodal values for that product, from phi.


class Condensation:
    """The inverse of the chain. The skeleton's KSP has the prefix that it has in Firedrake's SCPC.

    Its inputs are the nodal values of a potential and of the rate's base, and, if it is
    `forced`, the moments of a field to add to M times the force.
    """

    def __init__(self, basis: NodalBasis, chain: Chain, forced: bool = False) -> None:
        self._basis, self._chain, self._forced = basis, chain, forced
        self.skeleton = Skeleton(basis.geometry, chain.links)
        self.traces, self._right_side, self._correction = (self.skeleton.vector() for _ in range(3))
        self.ksp = PETSc.KSP().create(basis.geometry.comm)
        self.ksp.setOptionsPrefix("condensed_field_")
        self.ksp.setFromOptions()
        self.setups = self.iterations = 0
        # An exception cannot pass through PETSc cleanly, so a failed solve gives NaN and this.
        self.failure = ""
        width = basis.link.width
        self._scalars = [slice(j * width, (j + 1) * width) for j in range(chain.length + 1)]
        self._on_cell = self._scalars[-1].stop
        self._size = self._on_cell + chain.links * basis.link.trace_width
        self._forces = width * (basis.geometry.dimension if chain.conserved else 1)
        self._input_ends = np.cumsum([width, width, self._forces] if forced else [width, width])

    @property
    def exact(self) -> bool:
        """If not, each solve improves on the `traces` that it finds."""
        return self.ksp.getType() == "preonly"

    def set_up(self, classes: CellClasses, terms_on: Callable[[np.ndarray], LinearTerms]) -> None:
        """`terms_on` gives the terms of the cells with some numbers."""
        self.classes = classes
        with PETSc.Log.Event("PFCCellOperators"):
            together(self._basis.geometry.comm, lambda: self._eliminate(terms_on))
        self.setups += 1
        self.ksp.getPC().setAttr("operators", (self.skeleton, self))
        if self.exact and getattr(self._context, "matrix_free", False):
            matrix = PETSc.Mat().createPython(
                (self.traces.getSizes(),) * 2, object(), self.ksp.comm
            )
            matrix.setUp()
        else:
            matrix = self.skeleton.assemble(classes, self.schur)
        set_up(self.ksp, matrix)

    def solve(self, *inputs: np.ndarray) -> None:
        """Find the traces. The inputs must stand until what is wanted has been recovered."""
        with PETSc.Log.Event("PFCCondense"):
            self.classes.multiply(self.skeleton.on_cells, *zip(inputs, self._forward, strict=True))
            self.skeleton.collect(self._right_side)
        with PETSc.Log.Event("PFCSkeletonSolve"):
            self._solve_skeleton()
        self._given = (*inputs, self.skeleton.spread(self.traces))

    def scalar(self, index: int, out: np.ndarray | None = None) -> np.ndarray:
        """The nodal values of one of the chain's scalars."""
        return self._recover(index, out)

    def force(self, out: np.ndarray) -> np.ndarray:
        return self._recover(-1 if self._chain.conserved else self._chain.length, out)

    def trace(self, index: int) -> np.ndarray:
        """One trace on each cell's boundary."""
        return self._basis.buffers.copy(self.skeleton.on_cells[:, index :: self._chain.links])

    def _recover(self, output: int, out: np.ndarray | None) -> np.ndarray:
        matrices = self._backward[output]
        if out is None:
            out = self._basis.buffers.take((len(self.classes.of_cell) * matrices[0].shape[2],))
        with PETSc.Log.Event("PFCBackSubstitute"):
            return self.classes.multiply(out, *zip(self._given, matrices, strict=True))

    def _eliminate(self, terms_on: Callable[[np.ndarray], LinearTerms]) -> None:
        link, cells, on_cell = self._basis.link, self.classes.representatives, self._on_cell
        inputs, traces = self._input_ends[-1], self._size - on_cell
        widths = [link.width] * len(self._scalars)
        if self._forced and self._chain.conserved:
            widths.append(self._forces)
        self._backward: Sequence[Sequence[np.ndarray]] = ()  # Free the old operators first.
        self.schur = np.empty((len(cells), traces, traces))
        forward = np.empty((len(cells), inputs, traces))
        backward = [np.empty((len(cells), inputs + traces, width)) for width in widths]
        step = max(1, _BATCH_ENTRIES // self._size**2)
        for batch in (slice(start, start + step) for start in range(0, len(cells), step)):
            classes = link.classes.of_cell[cells[batch]]
            matrix, loads = self._matrices(classes, terms_on(cells[batch]))
            given = np.concatenate([loads, -matrix[:, :, on_cell:]], axis=2)
            try:
                solved = np.linalg.solve(matrix[:, :on_cell, :on_cell], given[:, :on_cell])
            except np.linalg.LinAlgError:
                raise StepError("a cell's matrix is singular; check the mesh and tau") from None
            reduced = given[:, on_cell:] - matrix[:, on_cell:, :on_cell] @ solved
            forward[batch] = reduced[:, :, :inputs].swapaxes(1, 2)
            self.schur[batch] = -reduced[:, :, inputs:]
            outputs = [solved[:, rows] for rows in self._scalars]
            if len(widths) > len(outputs):
                gradient, mu_bar = (
                    link.gradient[classes],
                    self._own(self._chain.length)[link.width :],
                )
                outputs.append(gradient[:, :, : link.width] @ outputs[-1])
                outputs[-1][:, :, mu_bar - on_cell + inputs] += gradient[:, :, link.width :]
            for stored, output in zip(backward, outputs, strict=True):
                stored[batch] = output.swapaxes(1, 2)
        self._forward = np.split(forward, self._input_ends[:-1], axis=1)
        self._backward = [np.split(each, self._input_ends, axis=1) for each in backward]

    def _own(self, index: int) -> np.ndarray:
        """Where a link's scalar and trace are in a cell's matrix. Traces go node by node."""
        trace = np.arange(self._on_cell + index, self._size, self._chain.links)
        return np.r_[self._scalars[index], trace]

    def _matrices(self, classes: np.ndarray, terms: LinearTerms) -> tuple[np.ndarray, np.ndarray]:
        """`chain_form` on some cells, as a matrix, and the matrix from the inputs to its rows."""
        chain, link, scalars = self._chain, self._basis.link, self._scalars
        last, width = chain.length, link.width
        mass, stiffness, penalty = (
            link.mass[classes],
            link.stiffness[classes],
            link.penalty[classes],
        )
        matrix = np.zeros((len(classes), self._size, self._size))
        loads = np.zeros((len(classes), self._size, self._input_ends[-1]))

        def add(row: int, column: int, block: np.ndarray) -> None:
            matrix[:, self._own(row)[:, None], self._own(column)] += block

        for j, (weight, row) in enumerate(zip(chain.weights, chain.couplings, strict=True)):
            weights = np.where(np.arange(stiffness.shape[1]) < width, weight, 1)[:, None]
            add(j, j, weights * (stiffness + chain.taus[j] * penalty))
            if j == 1 and chain.tau_4 is not None:
                add(1, 0, -weights * chain.tau_4 * penalty)
            for i, coupling in row.items():
                matrix[:, scalars[j], scalars[i]] += coupling * mass
        matrix[:, scalars[last - 1], scalars[0]] -= terms.potential
        matrix[:, scalars[last], scalars[0]] += terms.rate
        loads[:, scalars[last - 1], :width] = mass
        loads[:, scalars[last], width : 2 * width] = terms.rate

        def by_node(operator: np.ndarray, field: np.ndarray) -> np.ndarray:
            if operator.shape[1] == 1:
                return operator * field
            return (operator @ field.reshape(len(field), width, -1)).reshape(field.shape)

        if chain.conserved:
            rows, carry, force = self._own(last), link.divergence[classes], link.gradient[classes]
            add(last, last, chain.taus[last] * penalty)
        else:
            rows, carry, force = (
                np.r_[scalars[last]],
                mass,
                np.tile(np.eye(width), (len(mass), 1, 1)),
            )
        matrix[:, rows[:, None], rows] += carry @ by_node(terms.mobility, force)
        if terms.drift is not None:
            matrix[:, rows, scalars[0]] += carry @ terms.drift
        if self._forced:
            loads[:, rows, 2 * width :] = -by_node(
                np.linalg.inv(mass), carry.swapaxes(1, 2)
            ).swapaxes(1, 2)
        return matrix, loads

    def _has_stalled(self) -> bool:
        return self.ksp.getConvergedReason() < 0 and self.ksp.getIterationNumber() >= _STALLED

    def _strengthened(self) -> bool:
        context = self._context
        return hasattr(context, "strengthen") and context.strengthen(self.ksp.getPC())

    @property
    def _context(self) -> object:
        pc = self.ksp.getPC()
        return pc.getPythonContext() if pc.getType() == "python" else None

    def _solve_skeleton(self) -> None:
        self.failure = ""
        if self.exact:
            self.ksp.solve(self._right_side, self.traces)
        else:
            self.ksp.getOperators()[0].mult(self.traces, self._correction)
            self._right_side.axpy(-1, self._correction)
            if self._right_side.norm() == 0:  # A Krylov method made to iterate would divide by it.
                return
            self.ksp.solve(self._right_side, self._correction)
            if self._has_stalled() and self._strengthened():
                self.ksp.solve(self._right_side, self._correction)
            self.traces.axpy(1, self._correction)
        self.iterations += self.ksp.getIterationNumber()
        self.failure = failure_of(self.ksp)
        if self.failure:
            self.traces.set(np.nan)
