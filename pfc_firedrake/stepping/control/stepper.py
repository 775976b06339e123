"""From one state to the next, with a step of the length that is asked for."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...backends.protocol import mobility_range
from ..schemes.shared.scheme import Scheme
from ..state import State, rounding_slack, tidy_time


class Stepper:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        """The next state, no later than `limit`, and the length of the step after it."""
        remaining = limit - old.time
        fits = remaining >= dt - rounding_slack(old.time, dt)
        return self._step(old, dt if fits else remaining, limit), dt

    def _step(self, old: State, dt: float, limit: float) -> State:
        def plain(state: State) -> State:
            return self._placed(state, self._scheme.step(state, dt), dt, limit)

        step: Callable[[State], State] = plain
        for term in self._scheme.terms:
            step = partial(term.around, step, self._scheme, dt)
        return step(old)

    def _placed(self, old: State, new: State, dt: float, limit: float) -> State:
        """What a scheme found, with its place in time."""
        scheme = self._scheme
        if scheme.model.implicit_mobility:
            mobility_range(scheme.basis, scheme.model, new.phi)
        lands = limit - (old.time + dt) <= rounding_slack(old.time, dt)
        time = limit if lands else tidy_time(old.time + dt, dt)
        return replace(
            new,
            step=old.step + 1,
            time=time,
            past_dts=(dt, *old.past_dts[:2]),
            work=old.work + new.work,
            heat=old.heat,
            draws=old.draws,
        )


def even_step(old: State, longest: float, limit: float) -> float:
    """The longest step, up to `longest`, of which a whole number fills the time to the limit."""
    if limit == math.inf:
        return longest
    remaining = limit - old.time
    steps = math.ceil(remaining / longest * (1 - 1e-9))
    dt = longest if math.isclose(steps * longest, remaining, rel_tol=1e-9) else remaining / steps
    # Rounding must not look like a new step to the solver.
    return (
        old.past_dts[0] if old.past_dts and math.isclose(dt, old.past_dts[0], rel_tol=1e-10) else dt
    )
