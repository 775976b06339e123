"""The inverse of a chain whose links are all one L, as a sum of shifted Laplacians.

The linear step is then p(L) phi = base - a drive(L) potential, for a polynomial p. By partial
fractions phi is the sum over p's roots z of (L - z)^-1 of a known field. Each of those is one
link, with one trace, or two for a complex pair. In a cell's own eigenvectors its condensation is a
division, so a new step length costs little more than the skeleton's factors.
"""

import math
from collections.abc import Sequence

import numpy as np
from firedrake import PETSc
from numpy.polynomial import Polynomial

from ..discretisation.nodal_basis import NodalBasis
from ..discretisation.skeleton import Skeleton
from .options import reason_name
from .problem import StepProblem


def has_one_laplacian(problem: StepProblem) -> bool:
    tau, model, mobility = problem.basis.tau, problem.model, problem.model.mobility.constant
    if not mobility or problem.implicit.jumps or not problem.implicit.coefficients[-1]:
        return False
    return not model.conserved or math.isclose(tau[2], mobility * tau[0])


class ShiftedLaplacians:
    """It takes the place of a `Condensation` with an exact skeleton solve."""

    exact = True

    def __init__(self, problem: StepProblem) -> None:
        assert isinstance(problem.basis, NodalBasis)
        self._problem, self._basis = problem, problem.basis
        self._modes = problem.basis.cell_modes
        self._skeletons: dict[tuple[int, int], _ShiftedSkeleton] = {}
        self.setups = self.iterations = 0
        self.failure = ""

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
        self._of_base, self._of_potential = residues, -self._scaled_dt * drive(roots) * residues
        self._inverses = 1 / (self._modes.values[:, :, None] - roots)
        self._solvers, used = [], {1: 0, 2: 0}
        for root, inverses in zip(roots, np.moveaxis(self._inverses, 2, 0), strict=True):
            fields = 1 + bool(root.imag)
            key, used[fields] = (fields, used[fields]), used[fields] + 1
            if key not in self._skeletons:
                self._skeletons[key] = _ShiftedSkeleton(self._basis, fields)
            self._solvers.append(self._skeletons[key])
            self._solvers[-1].set_up(self._modes.schur(inverses))
        self._inverses = self._inverses[self._basis.link.kinds.of_cell]
        self.setups += 1

    def solve(self, potential: np.ndarray, base: np.ndarray) -> None:
        """From the potential's nodal values, and the base's."""
        modes = self._modes
        with PETSc.Log.Event("PFCCondense"):
            self._base, self._potential = base, potential
            given = modes.from_nodes(np.stack([base, potential], axis=-1))
            factors = np.array([self._of_base, self._of_potential])
            parts = (given @ factors.view(float)).view(complex) * self._inverses
            loads = modes.to_traces(parts.view(float)).view(complex)
        with PETSc.Log.Event("PFCSkeletonSolve"):
            traces = [each.solve(-loads[..., i]) for i, each in enumerate(self._solvers)]
        self.failure = next((each.failure for each in self._solvers if each.failure), "")
        self.iterations += 1
        with PETSc.Log.Event("PFCBackSubstitute"):
            self._traces = np.stack(traces, axis=-1)
            parts -= modes.from_traces(self._traces.view(float)).view(complex) * self._inverses
            self._parts = modes.to_nodes(parts.view(float)).reshape(len(base), -1)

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
        self._skeleton, self._kinds = Skeleton(basis.geometry, fields), basis.link.kinds
        self._right_side, self._solution = self._skeleton.vector(), self._skeleton.vector()
        self._ksp = PETSc.KSP().create(basis.geometry.comm)
        self._ksp.setOptionsPrefix("condensed_field_")
        self._ksp.setFromOptions()
        if (pc := self._ksp.getPC()).getFactorSolverType() == "mumps":  # It pivots for these too.
            pc.setType("cholesky")
            pc.setFactorSolverType("mumps")
        self.failure = ""

    def set_up(self, schur: np.ndarray) -> None:
        blocks: Sequence[Sequence[np.ndarray]] = [[schur.real]]
        if self._skeleton.fields == 2:
            blocks = [[schur.real, -schur.imag], [-schur.imag, -schur.real]]
        matrix = self._skeleton.assemble(self._kinds, np.array(blocks).transpose(2, 3, 0, 4, 1))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._ksp.setOperators(matrix)
        with PETSc.Log.Event("PFCSkeletonSetUp"):
            self._ksp.setUp()

    def solve(self, loads: np.ndarray) -> np.ndarray:
        skeleton = self._skeleton
        if skeleton.fields == 2:
            np.conjugate(loads, out=skeleton.on_cells.view(complex))
        else:
            skeleton.on_cells[:] = loads.real
        skeleton.collect(self._right_side)
        self._ksp.solve(self._right_side, self._solution)
        reason = self._ksp.getConvergedReason()
        self.failure = f"{reason_name(PETSc.KSP, reason)} on the skeleton" * (reason < 0)
        traces = skeleton.spread(self._solution) * (np.nan if self.failure else 1)
        return traces.view(complex) if skeleton.fields == 2 else traces.astype(complex)
