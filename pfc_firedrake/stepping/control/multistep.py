"""Step control for a guarded scheme, by the distance of each step from its extrapolation.

The extrapolated term makes most of the error, and an instability shows in that distance too.
It is measured against phi's standard deviation, so a small disturbance counts as a large one.
"""

import math
from dataclasses import replace

import numpy as np

from ...backends.protocol import mobility_range
from ...errors import StepError
from ..schemes.shared.coupled import Coupled
from ..schemes.shared.guarded import Guarded
from ..state import State
from .field_watch import FieldWatch
from .growth import CoupledGrowth, GrowthWatch
from .stepper import Stepper, even_step

_AIM = 0.7  # of the tolerance
_REJECTED = 2.0
_LEAST_DEVIATION = 1e-10
_SHORTEST = 1e-9  # of the first try
_QUIET = 0.1  # Of the tolerance: the most that a state at rest may drift in as long again.
_REST = 200  # steps, before a state that was wrongly taken to be at rest is tried again
_LOOK_AHEAD = 16  # steps between two looks at whether the fields oscillate
_MOST_IN_A_CYCLE = 200
_CYCLE_WEIGHT = 30  # A step counts whole if a cycle has fewer than this.
_START = 3.0  # Of the pattern's own times. A run's first steps are short whatever the phase.
_USUAL_SPREAD = 3.0  # of B'' over a crystal
_MARGIN = 0.92  # It keeps a steady step from being cut at the hardest phase.
_HOLD = 30  # steps, before a factorisation is spent on a step as long as one that failed
_STABLE = 2.5  # BDF4 passes its bound about so far.
_NEAR = 1.04  # Steps within this ratio share their factors.
_WORTH_FACTORS, _LONGEST_LEAP = 1.12, 4.0  # The least and the most that a step grows by.
_DRIFT = 1.15  # How fast a leap may outgrow the least that the last steps would have allowed.
_PATIENCE = 0.7  # of the factors' cost
_PROBE, _MOST_CUTS = 1.25, 5  # A leap past _STABLE waits the longer, the more steps have been cut.


class MultistepControl(Stepper):
    def __init__(self, scheme: Guarded, tolerance: float, fields: FieldWatch) -> None:
        super().__init__(scheme)
        self._multistep, self._fields = scheme, fields
        self._basis, self._model, self._tolerance = scheme.basis, scheme.model, tolerance
        self._refit_cost = scheme.basis.refit_cost
        self._factorises = self._refit_cost > 0
        # A step that is seldom changed is mostly shorter than it might be, so it aims higher.
        self._aim, self._least_cut = (1.0, 0.8) if self._refit_cost > 1 else (_AIM, 0.7)
        self._multistep.beta_slack *= 1 + self._factorises
        self._watch = CoupledGrowth(scheme) if isinstance(scheme, Coupled) else GrowthWatch(scheme)

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        old = self._multistep.primed(old)
        mobility = mobility_range(self._basis, self._model, old.phi)[1]
        rate = mobility * self._model.pace
        allowed = self._allowed(old)
        waits = {name: max(0, old.notes.get(name, 0) - 1) for name in ("rest", "hold")}
        if "moving_dt" in old.notes:
            if (
                new := self._at_rest(old, even_step(old, dt, limit), mobility, allowed)
            ) is not None:
                return self._placed(old, new, even_step(old, dt, limit), limit), 2 * dt
            old, dt, waits["rest"] = (
                self._multistep.forgetting(old),
                old.notes["moving_dt"] / 8,
                _REST,
            )
        dt = self._fields.longest(old.time, dt)
        # A step far shorter than the pattern's own time adds little, however it bends. That is
        # not so if such steps go on cycle after cycle, and their errors add up.
        period = old.notes.get("period", 0)
        if old.step % _LOOK_AHEAD == 0:
            period = self._fields.period(old.time, dt)
        # Nor if the bulk is far stiffer in places, where a step is then not short.
        spread = (old.notes["stiffest"] - old.notes["softest"]) / self._model.energy_unit
        weight = max(rate, rate * spread / _USUAL_SPREAD, _CYCLE_WEIGHT / period if period else 0)
        new, taken, excess = self._moving(old, tried := even_step(old, dt, limit), weight, allowed)
        if taken < tried:
            dt, waits["hold"] = taken, _HOLD
        new = self._placed(old, new, taken, limit)
        new.notes.update(waits)
        if self._refit_cost > 1:
            new.notes["cuts"] = old.notes.get("cuts", 0) + (taken < tried)
        excess = self._steadied(old, new, excess, period) if period else excess
        may_rest = not waits["rest"] and new.step % 8 == 0 and rate * taken > 0.1
        may_rest = may_rest and self._fields.are_still(new.time, 8 * dt)
        if may_rest and self._drift(old, new, taken, new.time) < _QUIET * allowed:
            new.notes["moving_dt"] = taken
            return new, 8 * dt
        return new, self._next_step(old, new, dt, excess)

    def would_take(self, old: State, dt: float) -> bool:
        """Whether a step of this length meets the tolerance."""
        try:
            return self._extrapolated(old, dt)[1] <= self._allowed(old)
        except StepError:
            return False

    def _extrapolated(self, old: State, dt: float) -> tuple[State, float]:
        if not self._factorises:
            return self._multistep.extrapolated(old, dt, None)
        lead_dt = old.notes.get("lead_dt", dt)
        lead_dt = lead_dt if 1 / _NEAR < dt / lead_dt < _NEAR else dt
        # A first step would make factors in double precision that no other is likely to use.
        is_first = "drop" not in old.notes and self._basis.precision is not float
        hopeful = replace(old, notes=old.notes | {"drop": 1.0}) if is_first else old
        new, distance = self._multistep.extrapolated(hopeful, dt, lead_dt)
        if is_first and not self._multistep.is_single(new):
            new, distance = self._multistep.extrapolated(old, dt, lead_dt)
        new.notes["lead_dt"] = lead_dt
        return new, distance

    def _allowed(self, old: State) -> float:
        return self._tolerance * max(self._multistep.deviation(old), _LEAST_DEVIATION)

    def _moving(
        self, old: State, dt: float, rate: float, allowed: float
    ) -> tuple[State, float, float]:
        """The first step that will do, its length, and its error as a share of the tolerance."""
        multistep, shortest = self._multistep, dt * _SHORTEST
        while dt >= shortest:
            try:
                with np.errstate(all="ignore"):  # An overflow shows in the distance.
                    new, distance = self._extrapolated(old, dt)
                excess = distance * min(1, rate * dt) / allowed
                if excess <= _REJECTED and not multistep.keeps_the_law(old, new):
                    convex = multistep.convex(old, dt)
                    excess += multistep.distance(old, (1, convex.phi), (-1, new.phi)) / allowed
                    new = convex
            except StepError as error:
                failure, dt = str(error), dt / 2
                continue
            if excess <= _REJECTED:
                return new, dt, excess
            failure = "its error is above time.tolerance"
            cut = (self._aim / excess) ** (1 / 4) if excess < math.inf else 0
            cut = min(cut, max(self._stable_step(old) / dt, 0.75))
            dt *= _plain(np.clip(cut, 0.2, self._least_cut))
        raise StepError(f"{failure} (even with steps near dt = {shortest:.1g})")

    def _steadied(self, old: State, new: State, excess: float, period: float) -> float:
        """The error that this step would have had at the hardest phase of the last cycle.

        Errors of equal steps cancel over a cycle. Steps that follow its phase leave ten times more.
        """
        dt, notes = new.past_dts[0], old.notes
        # A jump needs steps so short that they cannot be kept up.
        wanted = max(dt * (_AIM / max(excess, 1e-30)) ** (1 / 4), period / _MOST_IN_A_CYCLE)
        has_begun = new.time * self._model.pace * (self._model.mobility.constant or 1) > _START
        least = min(wanted, notes.get("least", wanted)) if has_begun else wanted
        ceiling, until = notes.get("ceiling", period / 40), notes.get("until", new.time + period)
        if new.time >= until:
            ceiling, least, until = _MARGIN * _plain(least), wanted, new.time + 2 * period
        new.notes.update(period=period, least=least, ceiling=ceiling, until=until)
        return max(excess, _AIM * (dt / ceiling) ** 4)

    def _at_rest(self, old: State, dt: float, mobility: float, allowed: float) -> State | None:
        """A long step by the convex splitting, if nothing moves or grows."""
        if not self._fields.are_still(old.time, dt):
            return None
        new = self._multistep.convex(old, dt)
        effective = dt / self._multistep.slowing_at_rest(old, dt)
        is_quiet = self._drift(old, new, effective, old.time + dt) < allowed
        if not is_quiet or self._watch.rate(old, new, mobility * effective) > 0:
            return None
        new.notes["moving_dt"] = old.notes["moving_dt"]
        return new

    def _next_step(self, old: State, new: State, dt: float, excess: float) -> float:
        points = self._multistep.present_order(new)
        factor = _plain((self._aim / max(excess, 1e-30)) ** (1 / points) * new.past_dts[0] / dt)
        if not self._factorises:
            most = 2.0 if points < 4 else 1.5  # For BDF4's stability.
            if self._multistep.cost > 1:
                most = 8 if new.step == 1 else 3  # The first step is only a guess.
                if new.notes["hold"] > _HOLD - 8:  # A failed try costs too much to repeat soon.
                    most = 1.1
            return dt if 0.95 < factor < 1.1 else dt * min(factor, most)
        is_settled = points == 4 and max(new.past_dts) < _NEAR * min(new.past_dts)
        may_leap = factor > _WORTH_FACTORS and is_settled and not new.notes["hold"]
        return dt * self._leap(old, new, dt, min(factor, _LONGEST_LEAP)) if may_leap else dt

    def _leap(self, old: State, new: State, dt: float, factor: float) -> float:
        """Factors are renewed once the steps that they have wasted cost as much as new ones."""
        if self._refit_cost <= 1:
            return factor if factor > 1.4 else 1
        wasted = new.notes["wasted"] = old.notes.get("wasted", 0) + round(1 - 1 / factor, 1)
        leap = new.notes["leap"] = min(factor, _plain(_DRIFT * old.notes.get("leap", factor)))
        if wasted < _PATIENCE * self._refit_cost:
            return 1
        if (stable := self._stable_step(new) / dt) > _WORTH_FACTORS:
            return min(leap, _plain(stable))
        if wasted < _PATIENCE * self._refit_cost * (1 + min(new.notes["cuts"], _MOST_CUTS) ** 2):
            return 1
        return min(leap, _PROBE)

    def _stable_step(self, state: State) -> float:
        """An instability shows only some steps on, and then costs several sets of factors."""
        is_bound = self._multistep.cost == 1 and self._refit_cost > 1
        return _STABLE * self._multistep.stable_step(state) if is_bound else math.inf

    def _drift(self, old: State, new: State, dt: float, horizon: float) -> float:
        return self._multistep.distance(old, (1, new.phi), (-1, old.phi)) / dt * horizon


def _plain(factor: float) -> float:
    """Without the last digits, which differ with the number of ranks."""
    return float(f"{factor:.2g}")
