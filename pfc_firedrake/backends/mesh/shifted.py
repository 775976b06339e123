"""The inverse of a chain whose links are all one L, as a sum of shifted Laplacians.

The linear step is then p(L) phi = base - a drive(L) potential, for a polynomial p. By partial
fractions phi is the sum over p's roots z of (L - z)^-1 of a known field. Each of those is one
link, with one trace, or two for a complex pair. In a cell's own eigenvectors its condensation is a
division, so a new step length costs little more than the skeleton's factors.

A root near L's spectrum is a Helmholtz problem, on which multigrid fails. So that is built for the
root moved away from the spectrum. The iterations then depend on the root, and not on the mesh.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from firedrake import PETSc
from numpy.polynomial import Polynomial

from ..factors import failure_of, set_up
from ..presets import ROUGH, TOLERANCE
from ..protocol import StepProblem
from .basis import NodalBasis
from .multigrid import Condensed
from .skeleton import Skeleton

_DAMPING = 1.0  # The least imaginary part of a root that multigrid sees, over its real part.


def is_shifted(problem: StepProblem) -> bool:
    model, implicit = problem.model, problem.implicit
    has_roots = bool(model.mobility.constant and implicit.coefficients[-1])
    return has_roots and not implicit.jumps and model.has_one_laplacian(problem.basis.tau)


class ShiftedLinks:
    """(L - z)^-1 for some roots z, of which one stands for each complex pair."""

    def __init__(self, basis: NodalBasis) -> None:
        self._basis, self._modes = basis, basis.cell_modes
        self._skeletons: dict[tuple[int, int], _ShiftedSkeleton] = {}
        self.setups = self.iterations = 0
        self.failure = ""

    def factorise(self, roots: np.ndarray) -> None:
        self._inverses = 1 / (self._modes.values[:, :, None] - roots)
        self._solvers, used = [], {1: 0, 2: 0}
        for root, inverses in zip(roots, np.moveaxis(self._inverses, 2, 0), strict=True):
            fields = 1 + bool(root.imag)
            key, used[fields] = (fields, used[fields]), used[fields] + 1
            if key not in self._skeletons:
                self._skeletons[key] = _ShiftedSkeleton(self._basis, fields)
            self._solvers.append(self._skeletons[key])
            self._solvers[-1].set_up(self._modes.schur(inverses), partial(self._damped, root))
        self._inverses = self._inverses[self._basis.link.classes.of_cell]
        self.setups += 1

    def solutions(self, fields: Sequence[np.ndarray], factors: np.ndarray) -> np.ndarray:
        """For the fields times `factors` [field, root]. Each root's column pair is complex."""
        modes = self._modes
        with PETSc.Log.Event("PFCCondense"):
            given = modes.from_nodes(np.stack(fields, axis=-1))
            parts = (given @ factors.view(float)).view(complex) * self._inverses
            loads = modes.to_traces(parts.view(float)).view(complex)
        with PETSc.Log.Event("PFCSkeletonSolve"):
            traces = [each.solve(-loads[..., i]) for i, each in enumerate(self._solvers)]
        self.failure = next((each.failure for each in self._solvers if each.failure), "")
        self.iterations += sum(each.ksp.getIterationNumber() for each in self._solvers)
        with PETSc.Log.Event("PFCBackSubstitute"):
            self._traces = np.stack(traces, axis=-1)
            parts -= modes.from_traces(self._traces.view(float)).view(complex) * self._inverses
            return modes.to_nodes(parts.view(float)).reshape(len(fields[0]), -1)

    def _damped(self, root: complex) -> np.ndarray:
        moved = (
            complex(root.real, max(root.imag, _DAMPING * root.real)) if root.imag else -abs(root)
        )
        return self._modes.schur(1 / (self._modes.values - moved + 0j))


class ShiftedLaplacians(ShiftedLinks):
    """It takes the place of a `Condensation` with an exact skeleton solve."""

    exact = True

    def __init__(self, basis: NodalBasis, problem: StepProblem) -> None:
        super().__init__(basis)
        self._problem = problem

    def set_up(self, slope: float) -> None:
        problem, model = self._problem, self._problem.model
        self._scaled_dt = problem.step.dt * (model.mobility.constant or 0)
        self._stiffness = Polynomial(problem.implicit.coefficients) + slope
        drive = Polynomial([0, 1] if model.conserved else [1])
        whole = 1 + self._scaled_dt * drive * self._stiffness
        roots = whole.roots().astype(complex)
        roots = roots - whole(roots) / whole.deriv()(roots)  # The small ones lack digits.
        self._roots = roots = roots[roots.imag >= 0]
        residues = np.where(roots.imag > 0, 2, 1) / whole.deriv()(roots)
        self._factors = np.array([residues, -self._scaled_dt * drive(roots) * residues])
        self.factorise(roots)

    def solve(self, potential: np.ndarray, base: np.ndarray) -> None:
        """From the potential's nodal values, and the base's."""
        self._base, self._parts = base, self.solutions([base, potential], self._factors)

    def scalar(self, index: int, out: np.ndarray | None = None) -> np.ndarray:
        """The nodal values of one of the chain's scalars."""
        out = self._basis.buffers.take(self._base.shape) if out is None else out
        weights = self._weights(index)
        np.matmul(self._parts, weights.conj().view(float), out=out)
        if index == self._stiffness.degree() and not self._problem.model.conserved:
            out += self._base / self._scaled_dt  # The one fraction that is not proper.
        return out

    def trace(self, index: int) -> np.ndarray:
        """One trace on each cell's boundary."""
        return np.ascontiguousarray((self._traces @ self._weights(index)).real)

    def _weights(self, index: int) -> np.ndarray:
        is_mu = index == self._stiffness.degree()
        return self._stiffness(self._roots) if is_mu else (-self._roots) ** index


class _ShiftedSkeleton:
    """One link's trace. With two fields it is complex, written as a real symmetric system."""

    def __init__(self, basis: NodalBasis, fields: int) -> None:
        self._skeleton, self._classes = Skeleton(basis.geometry, fields), basis.link.classes
        self._right_side, self._solution = self._skeleton.vector(), self._skeleton.vector()
        self.ksp = PETSc.KSP().create(basis.geometry.comm)
        self.ksp.setOptionsPrefix("condensed_field_")
        self.ksp.setFromOptions()
        if (pc := self.ksp.getPC()).getFactorSolverType() == "mumps":  # It pivots for these too.
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
        self._for_multigrid = None
        if self.ksp.getType() != "preonly":
            self._for_multigrid = Skeleton(basis.geometry, fields)
            self.ksp.setInitialGuessNonzero(True)
            if self.ksp.rtol == ROUGH:  # No outer iteration makes up for it here.
                self.ksp.setTolerances(rtol=TOLERANCE / 100, max_it=10 * self.ksp.max_it)
        self.failure = ""

    def set_up(self, schur: np.ndarray, damped: Callable[[], np.ndarray]) -> None:
        matrix = nearby = self._skeleton.assemble(self._classes, self._real(schur))
        if self._for_multigrid is None:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        else:
            blocks = self._real(damped())
            nearby = self._for_multigrid.assemble(self._classes, blocks)
            self.ksp.getPC().setAttr(
                "operators", (self._skeleton, Condensed(self._classes, -blocks))
            )
        set_up(self.ksp, matrix, nearby)

    def _real(self, schur: np.ndarray) -> np.ndarray:
        blocks: Sequence[Sequence[np.ndarray]] = [[schur.real]]
        if self._skeleton.fields == 2:
            blocks = [[schur.real, -schur.imag], [-schur.imag, -schur.real]]
        size = len(blocks) * schur.shape[1]
        return np.array(blocks).transpose(2, 3, 0, 4, 1).reshape(-1, size, size)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        skeleton = self._skeleton
        if skeleton.fields == 2:
            np.conjugate(loads, out=skeleton.on_cells.view(complex))
        else:
            skeleton.on_cells[:] = loads.real
        skeleton.collect(self._right_side)
        if not 0 < (size := self._right_side.norm()) < math.inf:  # Krylov would divide by it.
            self.failure = ""
            self._solution.set(0)
            return np.full(loads.shape, size, complex)
        self.ksp.solve(self._right_side, self._solution)
        self.failure = failure_of(self.ksp)
        if self.failure:
            self._solution.set(0)
        traces = skeleton.spread(self._solution) * (np.nan if self.failure else 1)
        return traces.view(complex) if skeleton.fields == 2 else traces.astype(complex)
