"""An implicit step of the dynamics linearised about a state, in a box's eigenvectors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from firedrake import PETSc

from ...model.bulk import Bulk
from ...model.mobility import NUDGE
from ...model.splitting import Splitting
from ...support.polynomials import in_each_cell
from ...support.types import Values
from ..protocol import Step, StepProblem
from .basis import EigenBasis
from .diagonal_map import DiagonalMap


def linearised_step(
    basis: EigenBasis,
    splitting: Splitting,
    phi: np.ndarray,
    mu: np.ndarray,
    offset: np.ndarray,
    dt: float,
) -> Callable[[np.ndarray], np.ndarray]:
    """Exact about a uniform state. About another, GMRES makes up the difference."""
    model = replace(splitting.model, implicit_mobility=False)
    problem = StepProblem(basis, model, splitting.quadratic, model.bulk, _tangent)
    problem.step = Step(0, dt, 0 * phi, 0 * phi, lagged=phi, known={"state": phi, "offset": offset})
    linearised = _LinearisedMap(basis, problem, mu)
    linearised.freeze(always=True)
    linearised.prepare()
    matrix = PETSc.Mat().createPython(((linearised.size, None),) * 2, linearised, linearised.comm)
    matrix.setUp()
    ksp = PETSc.KSP().create(linearised.comm)
    ksp.setOperators(matrix)
    ksp.getPC().setType("none")
    ksp.setGMRESRestart(100)
    ksp.setTolerances(rtol=1e-11, max_it=5000)
    solution, right_side = matrix.createVecs()

    def step(base: np.ndarray) -> np.ndarray:
        problem.step.base = basis.from_nodes(base)
        right_side.set(0)
        linearised.apply(right_side.array)
        problem.step.base = 0 * phi
        ksp.solve(right_side, solution)
        if not ksp.is_converged:
            solution.set(np.nan)
        return basis.to_nodes(solution.array_r[: phi.size].reshape(phi.shape))

    return step


def _tangent(bulk: Bulk, phi: Values, state: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return (bulk.slope(state) + offset) * phi


class _LinearisedMap(DiagonalMap):
    """It adds M'(state) phi times the state's own force. As a matrix it is 1 less the map."""

    def __init__(self, basis: EigenBasis, problem: StepProblem, mu: np.ndarray) -> None:
        super().__init__(basis, problem)
        mobility = problem.model.mobility
        state = basis.quadrature.back(problem.step.lagged)
        self._derivative = (mobility(state + NUDGE) - mobility(state - NUDGE)) / (2 * NUDGE)
        self._forces: dict[int | None, np.ndarray] = {None: basis.quadrature.back(mu)}
        for axis, flux in enumerate(basis.fluxes(mu)):
            self._forces[axis] = in_each_cell(self._to_points, flux)

    def carried(self, axis: int | None, force: np.ndarray, phi: np.ndarray) -> np.ndarray:
        return super().carried(axis, force, phi) + self._derivative * phi * self._forces[axis]

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        x.copy(y)
        self.apply(y.array)
        y.aypx(-1, x)
