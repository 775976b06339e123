"""What solves the trace's system for some roots, and the one that hands it to a KSP of PETSc's."""

import math
from typing import Protocol

import numpy as np
from firedrake import PETSc

from ..factors import failure_of, set_up
from ..presets import ROUGH, TOLERANCE
from .cell_modes import CellModes, Roots
from .multigrid import Condensed
from .skeleton import Skeleton

_DAMPING = 1.0  # The least imaginary part of a root that multigrid sees, over its real part.


class TraceSolver(Protocol):
    """For (D - C^T (values - root)^-1 C) t = rows. `CellModes` says what those are."""

    failure: str  # Why the last solve gave NaN, if it knows.
    iterations: int
    takes_a_guess: bool

    def set_up(self, roots: Roots) -> None: ...

    def solve(self, rows: np.ndarray, guess: np.ndarray | None, tolerance: float) -> np.ndarray:
        """The rows and the guess are used up. The tolerance is a share of the traces' size."""


class PetscTraces:
    """A `TraceSolver` with a KSP for each root, which takes the options `condensed_field_`.

    A root near L's spectrum is a Helmholtz problem, on which multigrid fails. So that is built for
    the root moved away from the spectrum. The iterations then depend on the root, not on the mesh.
    """

    takes_a_guess = False

    def __init__(self, modes: CellModes) -> None:
        self._modes, self._all = modes, dict[tuple[int, int], _OneRoot]()
        self.failure, self.iterations = "", 0

    def set_up(self, roots: Roots) -> None:
        self._solvers, used = [], {1: 0, 2: 0}
        for root in roots.values:
            fields = 1 + bool(root.imag)
            key, used[fields] = (fields, used[fields]), used[fields] + 1
            if key not in self._all:
                self._all[key] = _OneRoot(self._modes, fields)
            self._solvers.append(self._all[key])
            self._solvers[-1].set_up(root)

    def solve(self, rows: np.ndarray, guess: np.ndarray | None, tolerance: float) -> np.ndarray:
        for solver, own in zip(self._solvers, rows, strict=True):
            own[:] = solver.solve(own)
        self.failure = next((each.failure for each in self._solvers if each.failure), "")
        self.iterations += sum(each.ksp.getIterationNumber() for each in self._solvers)
        return rows


class _OneRoot:
    """With two fields its trace is complex, written as a real symmetric system."""

    def __init__(self, modes: CellModes, fields: int) -> None:
        self._modes, cells = modes, modes.cells
        self._skeleton = Skeleton(cells, fields, nodes := modes.trace_nodes[modes.nodes])
        self._own = Skeleton(cells, fields, modes.trace_nodes[:, None])
        self._right_side, self._solution = self._own.vector(), self._own.vector()
        self.ksp = PETSc.KSP().create(cells.comm)
        self.ksp.setOptionsPrefix("condensed_field_")
        self.ksp.setFromOptions()
        if (pc := self.ksp.getPC()).getFactorSolverType() == "mumps":  # It pivots for these too.
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
        self._for_multigrid = None
        if self.ksp.getType() != "preonly":
            self._for_multigrid = Skeleton(cells, fields, nodes)
            self.ksp.setInitialGuessNonzero(True)
            if self.ksp.rtol == ROUGH:  # No outer iteration makes up for it here.
                self.ksp.setTolerances(rtol=TOLERANCE / 100, max_it=10 * self.ksp.max_it)
        self.failure = ""

    def set_up(self, root: complex) -> None:
        matrix = nearby = self._skeleton.assemble(self._modes, self._blocks(root))
        if self._for_multigrid is None:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        else:
            damped = complex(root.real, max(root.imag, _DAMPING * root.real))
            blocks = self._blocks(damped if root.imag else -abs(root))
            nearby = self._for_multigrid.assemble(self._modes, blocks)
            self.ksp.getPC().setAttr("operators", (self._skeleton, Condensed(self._modes, -blocks)))
        set_up(self.ksp, matrix, nearby)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        own = self._own
        if own.fields == 2:
            np.conjugate(rows, out=own.on_cells.view(complex)[:, 0])
        else:
            own.on_cells[:, 0] = rows.real
        own.collect(self._right_side)
        if not 0 < (size := self._right_side.norm()) < math.inf:  # Krylov would divide by it.
            self.failure = ""
            self._solution.set(0)
            return np.full(rows.shape, size)
        self.ksp.solve(self._right_side, self._solution)
        self.failure = failure_of(self.ksp)
        if self.failure:
            self._solution.set(0)
        traces = own.spread(self._solution) * (np.nan if self.failure else 1)
        return (traces.view(complex) if own.fields == 2 else traces)[:, 0]

    def _blocks(self, root: complex) -> np.ndarray:
        schur = self._modes.schur(root)
        if self._own.fields == 1:
            return schur
        blocks, size = [[schur.real, -schur.imag], [-schur.imag, -schur.real]], 2 * schur.shape[1]
        return np.array(blocks).transpose(2, 3, 0, 4, 1).reshape(-1, size, size)
