"""Error control. Steps only halve and double, so a factorisation serves for long stretches."""

import logging
import math
from dataclasses import replace

import numpy as np

from ..discretisation.cells import Cells
from ..errors import StepError
from ..solvers.problem import StepSolver
from .growth import GrowthWatch
from .schemes import FirstOrder
from .state import State
from .stepper import Stepper

log = logging.getLogger("pfc_firedrake")

_SAFETY = 0.7
_MOST_HALVINGS = 4
_NEGLIGIBLE_GROWTH = 0.05  # e-foldings since the start
_DEEPEST_CUT = 1e-6
_SHORTEST_FRACTION = 1e-10


class AdaptiveStepper(Stepper):
    def __init__(self, scheme: FirstOrder, solver: StepSolver, tolerance: float) -> None:
        super().__init__(scheme, solver)
        self._watch = GrowthWatch(scheme.problem.cells, scheme.problem.model)
        self._tolerance = tolerance

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        first_try = dt if limit == math.inf else _even_step(limit - old.time, dt)
        if old.past_dts and math.isclose(first_try, old.past_dts[0], rel_tol=1e-10):
            first_try = old.past_dts[0]  # Rounding must not look like a new step to the solver.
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
        problem, order = self._scheme.problem, self._scheme.order
        # Without a floor, steps could shrink for ever towards a time that cannot be passed.
        shortest = min(dt, max(dt * _DEEPEST_CUT, old.time * _SHORTEST_FRACTION))
        while dt >= shortest:
            try:
                new = self._step(old, dt, limit)
            except StepError as error:
                failure, dt = str(error), dt / 2
                log.info("%s; retrying with dt = %g", error, dt)
                continue
            history = {"d_phi": new.fields["phi"] - old.fields["phi"]}
            if "d_phi" in old.fields:
                history["dd_phi"] = old.fields["d_phi"]
            mobility = problem.checked_mobility()
            excess = (
                _step_error(problem.cells, old, history["d_phi"], dt, order, mobility)
                / self._tolerance
            )
            if excess <= 1:
                excess = max(excess, self._growth_excess(old, new, dt, mobility))
            if excess <= 1:
                return replace(new, fields=history | new.fields), excess
            halvings = math.ceil(math.log2(excess / _SAFETY) / (order + 1))
            failure, dt = (
                "its error is above time.tolerance",
                dt / 2 ** min(halvings, _MOST_HALVINGS),
            )
        raise StepError(f"{failure} (even with steps near dt = {shortest:.1g})")

    def _growth_excess(self, old: State, new: State, dt: float, mobility: float) -> float:
        """The step against the longest that follows small modes, scaled as an error would be."""
        scheme, scaled_dt = self._scheme, mobility * dt
        slowing = 1 + 2 * scaled_dt if scheme.order == 1 else 1
        growth = self._watch.rate(old, new, scaled_dt / slowing)
        if growth * mobility * new.time < _NEGLIGIBLE_GROWTH:
            return 0.0
        return (scaled_dt / scheme.faithful_step(growth)) ** (scheme.order + 1)


def _step_error(
    cells: Cells, old: State, change: np.ndarray, dt: float, order: int, mobility: float
) -> float:
    """An estimate of one step's error in phi, as a root mean square over the domain.

    Truncation shows in the distance from an extrapolation of the scheme's order. The
    splitting adds its own error: it treats the concave term one order lower, and a step
    passes on the fraction 2 M dt / (1 + M dt) of that term's error at the lattice's wavenumber.
    """
    distances = [change]
    if "d_phi" in old.fields:
        last = old.past_dts[0]
        slope = old.fields["d_phi"] / last
        distances.append(change - dt * slope)
        if order == 2 and "dd_phi" in old.fields:
            before = old.past_dts[1]
            curvature = (slope - old.fields["dd_phi"] / before) / (last + before)
            distances.append(distances[1] - dt * (dt + last) * curvature)
    sizes = [math.sqrt(abs(cells.integral(d * d)) / cells.volume) for d in distances]
    splitting = 2 * mobility * dt / (1 + mobility * dt) * sizes[min(order, len(sizes)) - 1] / order
    truncation = sizes[order] * {1: 1 / 2, 2: 1 / 12}[order] if len(sizes) > order else 0.0
    return splitting + truncation


def _even_step(remaining: float, longest: float) -> float:
    """The longest step, up to `longest`, of which a whole number fills the time that remains."""
    steps = math.ceil(remaining / longest * (1 - 1e-9))
    return longest if math.isclose(steps * longest, remaining, rel_tol=1e-9) else remaining / steps
