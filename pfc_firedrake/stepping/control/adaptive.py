"""Error control. Steps only halve and double, so a factorisation serves for long stretches."""

import logging
import math

from ...backends.protocol import mobility_range
from ...case.schema import Stepping
from ...errors import StepError
from ..schemes.shared.scheme import Scheme
from ..state import State
from .field_watch import FieldWatch
from .growth import GrowthWatch
from .stepper import Stepper, even_step

log = logging.getLogger("pfc_firedrake")

_DEFAULT_TOLERANCE = Stepping.model_fields["tolerance"].default
_SAFETY = 0.7
_MOST_HALVINGS = 4
_NEGLIGIBLE_GROWTH = 0.05  # e-foldings since the start
_DEEPEST_CUT = 1e-6
_SHORTEST_FRACTION = 1e-10


class AdaptiveStepper(Stepper):
    def __init__(self, scheme: Scheme, tolerance: float, fields: FieldWatch) -> None:
        super().__init__(scheme)
        self._watch, self._fields = GrowthWatch(scheme), fields
        self._tolerance = tolerance

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        dt = self._fields.longest(old.time, dt)
        first_try = even_step(old, dt, limit)
        new, excess = self._accepted_step(old, first_try, limit)
        taken = new.past_dts[0]
        if taken < first_try:
            return new, taken
        # Doubling waits until the doubled step divides the time to the limit.
        fits = limit == math.inf or round((limit - new.time) / taken) % 2 == 0
        is_easy = excess * 2 ** (self._scheme.order + 1) < _SAFETY
        return new, max(dt, 2 * taken) if fits and is_easy else dt

    def _accepted_step(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        """The first step that meets the tolerance, and its error as a fraction of that."""
        scheme = self._scheme
        # Without a floor, steps could shrink for ever towards a time that cannot be passed.
        shortest = min(dt, max(dt * _DEEPEST_CUT, old.time * _SHORTEST_FRACTION))
        while dt >= shortest:
            try:
                new = self._step(old, dt, limit)
            except StepError as error:
                failure, dt = str(error), dt / 2
                log.info("%s; retrying with dt = %g", error, dt)
                continue
            mobility = mobility_range(scheme.basis, scheme.model, old.phi)[1]
            excess = scheme.error(old, new.fields, dt, mobility) / self._tolerance
            if excess <= 1:
                excess = max(excess, self._growth_excess(old, new, dt, mobility))
            if excess <= 1:
                return new, excess
            halvings = math.ceil(math.log2(excess / _SAFETY) / (scheme.order + 1))
            failure, dt = (
                "its error is above time.tolerance",
                dt / 2 ** min(halvings, _MOST_HALVINGS),
            )
        raise StepError(f"{failure} (even with steps near dt = {shortest:.1g})")

    def _growth_excess(self, old: State, new: State, dt: float, mobility: float) -> float:
        """The step against the longest that follows small modes, scaled as an error would be."""
        scheme, scaled_dt = self._scheme, mobility * dt
        growth = self._watch.rate(old, new, scaled_dt / scheme.slowing(scaled_dt))
        if growth * mobility * new.time < _NEGLIGIBLE_GROWTH:
            return 0.0
        strictness = _DEFAULT_TOLERANCE / min(self._tolerance, 10 * _DEFAULT_TOLERANCE)
        return strictness * (scaled_dt / scheme.faithful_step(growth)) ** (scheme.order + 1)
