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
        cells = problem.cells
        self._solution = solution = fd.Function(cells.spaces.mixed)
        # A strong residual of size 1 gives each node's equation that node's share of the volume.
        atol = TOLERANCE * cells.volume / math.sqrt(cells.spaces.scalar.dim())
        jacobian = fd.derivative(problem.residual(solution, for_slate=True), solution)
        self._solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(problem.residual(solution), solution, J=jacobian),
            solver_parameters={**PRESETS["newton"], "snes_atol": atol, **options},
            options_prefix="",
        )

    def solve(self) -> int:
        solution = self._solution
        solution.subfunctions[1].dat.data[:, 0] = self._problem.lagged_phi.dat.data_ro
        snes = self._solver.snes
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
