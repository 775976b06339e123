"""From one state to the next, with a step of the length that is asked for."""

import math

import numpy as np
from firedrake import PETSc

from ..errors import StepError
from ..solvers.problem import StepSolver
from .schemes import FirstOrder
from .state import State, rounding_slack, tidy_time


class Stepper:
    def __init__(self, scheme: FirstOrder, solver: StepSolver) -> None:
        self._scheme, self._solver = scheme, solver
        # Once glibc has freed a block this large, it keeps each step's arrays on its heap.
        # Otherwise it may hand them back to the system and fault them in again, every step.
        np.empty(4_000_000)

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        """The next state, no later than `limit`, and the length of the step after it."""
        remaining = limit - old.time
        fits = remaining >= dt - rounding_slack(old.time, dt)
        return self._step(old, dt if fits else remaining, limit), dt

    def _step(self, old: State, dt: float, limit: float) -> State:
        problem = self._scheme.problem
        self._scheme.prepare(old, dt)
        problem.checked_mobility()
        iterations = self._solver.solve()
        with PETSc.Log.Event("PFCState"):
            fields = self._scheme.finish(old, dt, self._solver)
        if not math.isfinite(problem.cells.integral(fields["phi"])):
            raise StepError("phi is not finite; lower time.dt, or check the mobility")
        if problem.model.implicit_mobility:
            problem.lagged_phi.dat.data_wo[:] = fields["phi"]
            problem.checked_mobility()
        lands = limit - (old.time + dt) <= rounding_slack(old.time, dt)
        time = limit if lands else tidy_time(old.time + dt, dt)
        return State(fields, old.step + 1, time, (dt, *old.past_dts[:1]), iterations)
