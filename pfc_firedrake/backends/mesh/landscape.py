"""The energy as a function for TAO, on any mesh."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...model.bulk import Bulk
from ...model.mobility import Mobility
from ...model.splitting import Operator, Splitting
from ..descent import softness
from ..protocol import Evaluate, Point, Step, StepProblem, StepSolver
from .basis import NodalBasis


class MeshLandscape:
    """The energy density over nodal values. One implicit linear step is its preconditioner."""

    def __init__(
        self,
        basis: NodalBasis,
        splitting: Splitting,
        evaluate: Evaluate,
        phi: np.ndarray,
        make_solver: Callable[[StepProblem], StepSolver],
    ) -> None:
        self._basis, self._splitting, model = basis, splitting, splitting.model
        self.comm, self._volume, self.start = basis.geometry.comm, basis.geometry.volume, phi
        self._evaluate = evaluate
        plain = replace(model, conserved=False, mobility=Mobility(1.0), implicit_mobility=False)
        stiff = Operator(model.kernel, weight=1, constant=-model.kernel.least)
        self._problem = StepProblem(basis, plain, stiff, Bulk.of("0"), lambda _, u: 0 * u)
        self._solver = make_solver(self._problem)
        self._dt = 1 / softness(model, *basis.extremes(phi))
        self.precondition(basis.moments(phi))  # Set up inside TAO, a KSP would ignore its viewers.
        self._shrinking = 1.0  # of the last gradient, by the preconditioner

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, np.zeros(self._basis.geometry.dimension)

    def at(self, x: np.ndarray) -> Point:
        basis = self._basis
        linear = basis.operated(self._splitting.quadratic, x)
        bulk, potential, _, *limits = self._evaluate(x)[:5]
        quadratic = self.comm.allreduce(float(basis.moments(linear) @ x)) / 2
        mu = self._free_part(linear + potential)
        gradient = basis.moments(mu) / self._volume
        residual = math.sqrt(abs(self.comm.allreduce(float(gradient @ mu))))
        energy, terms = (
            (bulk + quadratic) / self._volume,
            (abs(bulk) + abs(quadratic)) / self._volume,
        )
        return Point(
            energy, terms + 1e-300, gradient, residual, residual * self._shrinking, *limits
        )

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        basis = self._basis
        mu = basis.rule.solve_mass(gradient) * self._volume
        if not (size := math.sqrt(basis.mean_square(mu))) > 0:
            return mu
        base = mu / size  # The solvers' tolerance is absolute.
        self._problem.step = Step(0, self._dt, base, 0 * base, base, slope=0.0)
        self._solver.solve()
        step = self._free_part(self._solver.fields()["phi"]) * self._dt
        self._shrinking = math.sqrt(basis.mean_square(step))
        return size * step

    def _free_part(self, field: np.ndarray) -> np.ndarray:
        is_fixed = self._splitting.model.conserved
        return field - is_fixed * self._basis.integral(field) / self._volume
