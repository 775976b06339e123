"""The choice between two steps of fourth order: BDF4, and a one-step method.

BDF4 is the cheaper for the same accuracy, as long as it is stable. A stiff bulk can hold it to a
tiny part of the step that the accuracy allows.
"""

import numpy as np

from ..schemes.shared.guarded import Guarded
from ..state import State
from .field_watch import FieldWatch
from .multistep import MultistepControl
from .stepper import Stepper

# The stiffest points of a crystal are smaller than a wave, so BDF4 may pass its bound this far.
_LEEWAY = 3.5
_HOPELESS = 1.0  # Of the pattern's own time: no one-step method is held below this.
_GAIN = 1.2  # A change of method must promise this much.
_SLOW = 5e-3  # The change in a step that is limited by its error is more, as a share of phi's.
_LOOK = 8  # steps
_NOTES = ("one_step", "leeway", "patience", "next_try", "earlier_dt")


class FixedSwitch(Stepper):
    """Steps of a given length: by BDF4, until that is surely unstable."""

    def __init__(self, multistep: Guarded, one_step: Guarded) -> None:
        self._methods, self._bound = (multistep, one_step), multistep.stable_step

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        old = self._methods[0].primed(old)
        is_unstable = bool(old.notes.get("one_step")) or dt > _LEEWAY * self._bound(old)
        new, dt = Stepper(self._methods[is_unstable]).advance(old, dt, limit)
        new.notes["one_step"] = int(is_unstable)
        return new, dt


class Switching(Stepper):
    """Adaptive steps, by whichever method is the cheaper."""

    def __init__(
        self, multistep: Guarded, one_step: Guarded, tolerance: float, fields: FieldWatch
    ) -> None:
        super().__init__(multistep)
        self._multistep, self._cost, self._bound = multistep, one_step.cost, multistep.stable_step
        self._controls = [MultistepControl(s, tolerance, fields) for s in (multistep, one_step)]
        # It is found with frozen coefficients, and a typed energy may be stiffer than those show.
        self._is_bound_unsure = multistep.equation.coupled is not None

    def advance(self, old: State, dt: float, limit: float) -> tuple[State, float]:
        old = self._multistep.primed(old)
        notes = {name: old.notes[name] for name in _NOTES if name in old.notes}
        if len(notes) < len(_NOTES):
            rate = self._scheme.model.pace * (self._scheme.model.mobility.constant or 1)
            is_hopeless = self._cost * _LEEWAY * self._bound(old) * rate < _HOPELESS
            notes = dict(zip(_NOTES, (int(is_hopeless), _LEEWAY, _LOOK, 0, 0), strict=True))
        new, dt = self._controls[int(notes["one_step"])].advance(old, dt, limit)
        new.notes.update(notes)
        if "moving_dt" in new.notes:  # At rest, neither is used.
            return new, dt
        if notes["one_step"]:
            return new, self._towards_multistep(new, dt)
        if new.notes["guarded"] and self._is_bound_unsure:
            self._leave_multistep(new, max(new.past_dts))
        elif new.step % _LOOK == 0:
            return new, self._towards_one_step(old, new, dt, limit)
        return new, dt

    def _towards_one_step(self, old: State, new: State, dt: float, limit: float) -> float:
        """It is tried once the steps have stalled at the bound, while the field moves slowly."""
        notes, scheme, taken = new.notes, self._multistep, sum(new.past_dts) / len(new.past_dts)
        has_stalled, notes["earlier_dt"] = taken < _GAIN * notes["earlier_dt"], taken
        longer = _GAIN * self._cost * taken
        is_bound = self._is_bound_unsure or taken > self._bound(new) / 2
        if not (has_stalled and is_bound and new.step >= notes["next_try"]):
            return dt
        is_slow = scheme.distance(old, (1, new.phi), (-1, old.phi)) < _SLOW * scheme.deviation(new)
        if not is_slow or new.time + longer > limit:
            return dt
        notes.update(next_try=new.step + notes["patience"], patience=2 * notes["patience"])
        if not self._controls[1].would_take(new, longer):
            return dt
        self._leave_multistep(new, taken)
        return longer

    def _leave_multistep(self, new: State, stable: float) -> None:
        leeway = np.clip(stable / self._bound(new), 0 if self._is_bound_unsure else 1, _LEEWAY)
        new.notes.update(one_step=1, leeway=float(f"{leeway:.2g}"))
        new.notes["hold"] *= not self._is_bound_unsure

    def _towards_multistep(self, new: State, dt: float) -> float:
        notes, stable = new.notes, new.notes["leeway"] * self._bound(new)
        is_settled = len(new.past_dts) > 2 and new.past_dts[0] < _GAIN * new.past_dts[2]
        if not (is_settled and _GAIN * max(new.past_dts) < self._cost * stable):
            return dt
        if new.step < notes["next_try"]:
            return dt
        notes.update(one_step=0, earlier_dt=0, next_try=new.step + notes["patience"])
        return float(f"{min(dt, stable) / 8:.2g}")  # It has no past yet.
