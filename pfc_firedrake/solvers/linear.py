"""A linear weak form as a PETSc operator, and the preconditioner that inverts it."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import PETSc

from ..discretisation.cells import Cells
from ..discretisation.model import Expr
from ..discretisation.spaces import FLUXES, SCALARS, TRACES, Fields
from ..discretisation.weak_form import Terms
from ..errors import StepError
from .cell_tensors import CellTensors
from .condensation import Condensed, Elimination, Skeleton, condense


class FrozenForm:
    """The weak form with linear terms: potential = slope phi, rate = phi / dt, flux = M p."""

    def __init__(self, cells: Cells, tau: Sequence[Expr]) -> None:
        self.slope, self.dt = fd.Constant(0.0), fd.Constant(1.0)
        self.tensors = CellTensors(cells, tau, self.terms)

    def terms(self, u: Fields, mobility: Expr) -> Terms:
        return Terms(self.slope * u.phi, u.phi / self.dt, mobility * u.p)


class ReducedOperator:
    """The context of a Python matrix: a linear form reduced to a few of its cell fields.

    Its rows are the equations `rows` and its columns the fields `columns`, both by node. All
    other equations have no right-hand side. Only its inverse is ever applied.
    """

    def __init__(self, tensors: CellTensors, rows: Sequence[str], columns: Sequence[str]) -> None:
        self.tensors = tensors
        self.coefficients: Sequence[np.ndarray] = ()
        spaces = tensors.cells.spaces
        loads = np.eye(spaces.local_size)[:, spaces.local_indices(*rows)]
        on_cell = spaces.local_indices(*FLUXES, *SCALARS)
        groups = {"columns": columns} | {
            name: [name] for name in (*FLUXES, *SCALARS) if name not in columns
        }
        self.elimination = Elimination(
            cell_rows=on_cell,
            cell_columns=on_cell,
            traces=spaces.local_indices(*TRACES),
            right_side=lambda batch: np.broadcast_to(loads, (len(batch), *loads.shape)),
            outputs={name: spaces.local_indices(*group) for name, group in groups.items()},
        )
        self.local_rows = tensors.cells.count * loads.shape[1]


class CondensationPC:
    """A PETSc Python preconditioner: static condensation that keeps its cell operators.

    It sets up again only when its `ReducedOperator` matrix is assembled again. The skeleton
    has a KSP of its own, with the prefix `condensed_field_` as in Firedrake's SCPC.
    """

    def __init__(self, cells: Cells) -> None:
        self.skeleton = Skeleton(cells, len(TRACES))
        self.traces = self.skeleton.vector()
        self._right_side = self.skeleton.vector()
        self._correction = self.skeleton.vector()
        self.ksp = PETSc.KSP().create(cells.comm)
        self.ksp.setOptionsPrefix("condensed_field_")
        self.ksp.setFromOptions()
        self._condensed: Condensed | None = None
        self.setups = self.iterations = 0
        # An exception cannot pass through PETSc cleanly, so a failure gives NaN and this.
        self.failure = ""

    @property
    def exact(self) -> bool:
        """If not, each application improves on the `traces` that it finds."""
        return self.ksp.getType() == "preonly"

    def setUp(self, pc: Any) -> None:
        operator: ReducedOperator = pc.getOperators()[0].getPythonContext()
        self._condensed = None  # Free the old operators first.
        kinds = operator.tensors.sort(*operator.coefficients)
        try:
            (self._condensed,) = condense(operator.tensors, kinds, operator.elimination)
        except StepError as error:
            self.failure = str(error)
            return
        self.setups += 1
        inner = self.ksp.getPC()
        inner.setAttr("operators", (self.skeleton, self._condensed))
        context = inner.getPythonContext() if inner.getType() == "python" else None
        if self.exact and getattr(context, "matrix_free", False):
            matrix = PETSc.Mat().createPython(
                (self.traces.getSizes(),) * 2, operator, self.ksp.comm
            )
            matrix.setUp()
        else:
            matrix = self.skeleton.assemble(kinds, self._condensed.schur)
        self.ksp.setOperators(matrix)
        with PETSc.Log.Event("PFCSkeletonSetUp"):
            self.ksp.setUp()

    def apply(self, pc: Any, loads: Any, result: Any) -> None:
        if self._condensed is None:
            result.set(np.nan)
            return
        with PETSc.Log.Event("PFCCondense"):
            self._condensed.condense(loads.array_r, self.skeleton, self._right_side)
        with PETSc.Log.Event("PFCSkeletonSolve"):
            self._solve_skeleton()
        with PETSc.Log.Event("PFCBackSubstitute"):
            traces = self.skeleton.spread(self.traces)
            self._condensed.recover("columns", loads.array_r, traces, result.array_w)

    def recover(self, name: str, loads: np.ndarray) -> np.ndarray:
        """A cell field that the last application left out of its result."""
        assert self._condensed is not None
        return self._condensed.recover(name, loads, self.skeleton.on_cells)

    def _solve_skeleton(self) -> None:
        if self.exact:
            self.ksp.solve(self._right_side, self.traces)
        else:
            self.ksp.getOperators()[0].mult(self.traces, self._correction)
            self._right_side.axpy(-1, self._correction)
            if self._right_side.norm() == 0:  # A Krylov method made to iterate would divide by it.
                return
            self.ksp.solve(self._right_side, self._correction)
            self.traces.axpy(1, self._correction)
        self.iterations += self.ksp.getIterationNumber()
        self.failure = ""
        if (reason := self.ksp.getConvergedReason()) < 0:
            self.failure = f"{reason_name(PETSc.KSP, reason)} on the skeleton"
            self.traces.set(np.nan)


def condensation_pc(operator: ReducedOperator) -> Any:
    """A PETSc PC that inverts the operator. It reads the options that are set now."""
    cells = operator.tensors.cells
    sizes = ((operator.local_rows, None),) * 2
    matrix = PETSc.Mat().createPython(sizes, operator, comm=cells.comm)
    matrix.setUp()
    pc = PETSc.PC().createPython(CondensationPC(cells), comm=cells.comm)
    pc.setOperators(matrix)
    return pc


def reason_name(solver: Any, reason: int) -> str:
    names = (name for name, code in vars(solver.ConvergedReason).items() if code == reason)
    return next(names, str(reason))
