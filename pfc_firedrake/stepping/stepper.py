"""From one state to the next, with a step of the length that is asked for."""

from ..solvers.problem import mobility_range
from .scheme import Scheme
from .state import State, rounding_slack, tidy_time


class Stepper:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        """The next state, no later than `limit`, and the length of the step after it."""
        remaining = limit - old.time
        fits = remaining >= dt - rounding_slack(old.time, dt)
        return self._step(old, dt if fits else remaining, limit), dt

    def _step(self, old: State, dt: float, limit: float) -> State:
        scheme = self._scheme
        fields, iterations = scheme.step(old, dt)
        if scheme.model.implicit_mobility:
            mobility_range(scheme.basis, scheme.model, fields["phi"])
        lands = limit - (old.time + dt) <= rounding_slack(old.time, dt)
        time = limit if lands else tidy_time(old.time + dt, dt)
        return State(fields, old.step + 1, time, (dt, *old.past_dts[:1]), iterations)
