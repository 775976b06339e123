"""One implicit step with no bulk term: a filter, a preconditioner, or a step's linear part."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.bulk import Bulk
from ..model.mobility import Mobility
from ..model.model import Model
from ..model.splitting import Operator
from ..support.types import Values
from .basis import Basis
from .protocol import Step, StepProblem, StepSolver


class Smoother:
    """(1 + dt D (operator + shift))^-1, where D is L if it is `conserved`, and 1 if not."""

    def __init__(
        self,
        basis: Basis,
        model: Model,
        operator: Operator,
        make_solver: Callable[[StepProblem], StepSolver],
        conserved: bool,
    ) -> None:
        self._basis, self._mobility = basis, basis.tau[2] / basis.tau[0]  # So mu's link is L too.
        mobility = Mobility(self._mobility)
        plain = replace(model, conserved=conserved, mobility=mobility, implicit_mobility=False)
        self._problem = StepProblem(basis, plain, operator, Bulk.of("0"), _shifted)
        self.solver = make_solver(self._problem)

    def __call__(
        self, field: np.ndarray, dt: float, shift: float = 0.0, slack: float = 0.0
    ) -> np.ndarray:
        if not 0 < (size := math.sqrt(self._basis.mean_square(field))) < math.inf:
            return field
        base, known = field / size, {"beta": shift}  # The solvers' tolerance is absolute.
        self._problem.step = Step(
            0,
            dt / self._mobility,
            base,
            0 * base,
            base,
            {**known},
            slope=shift,
            slack=slack,
            single=slack > 0,
        )
        self.solver.solve()
        return size * self.solver.fields()["phi"]


def _shifted(bulk: Bulk, phi: Values, beta: Values) -> Values:
    return beta * phi
