"""The paper's algorithm: Newton's method, with Firedrake's SCPC for each linear system."""

import math
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np

from ..discretisation.spaces import FLUXES
from ..errors import StepError
from .linear import reason_name
from .presets import PRESETS, TOLERANCE
from .problem import StepProblem


class NewtonSolver:
    name = "newton"

    def __init__(self, problem: StepProblem, options: Mapping[str, Any]) -> None:
        self._problem = problem
        self._solution = solution = fd.Function(problem.cells.spaces.mixed)
        self._sets_atol = "snes_atol" not in options and "snes_atol" not in fd.PETSc.Options()
        jacobian = fd.derivative(problem.residual(solution, for_slate=True), solution)
        self._solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(problem.residual(solution), solution, J=jacobian),
            solver_parameters={**PRESETS["newton"], **options},
            options_prefix="",
        )

    def solve(self) -> int:
        solution = self._solution
        solution.subfunctions[1].dat.data[:, 0] = self._problem.lagged_phi.dat.data_ro
        snes = self._solver.snes
        if self._sets_atol:
            snes.setTolerances(atol=self._absolute_tolerance())
        try:
            self._solver.solve()
        except fd.ConvergenceError:
            solution.zero()  # The next attempt must not start from these values.
            reason = reason_name(fd.PETSc.SNES, snes.getConvergedReason())
            raise StepError(f"the newton solver did not converge ({reason})") from None
        return snes.getIterationNumber()

    def field(self, name: str) -> np.ndarray:
        pack, at = self._problem.cells.spaces.components(name)
        values = self._solution.subfunctions[pack].dat.data_ro[:, at]
        return (values if name in FLUXES else values[:, 0]).copy()

    def _absolute_tolerance(self) -> float:
        """The norm of the weak residual that stands for an error of TOLERANCE in phi."""
        problem, cells = self._problem, self._problem.cells
        # A strong residual of size 1 gives each node's equation that node's share of the volume.
        unit = cells.volume / math.sqrt(cells.spaces.scalar.dim())
        # An error in mu moves phi by at most the maximum over k of a k^2 / (1 + a k^6), a = M dt.
        effect = 0.53 * (problem.checked_mobility() * problem.dt) ** (2 / 3)
        return TOLERANCE * unit / min(1, max(effect, 0.01))
