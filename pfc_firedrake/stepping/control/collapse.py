"""The watch on adaptive steps that stay far shorter than the model's own time."""

import logging

from ..schemes.fourth_order import FourthOrder
from ..schemes.shared.scheme import Scheme
from ..state import State

log = logging.getLogger("pfc_firedrake")

_SHORT = 0.01  # of the time in which the pattern changes
_STIFF = 20  # A crystal's B'' is seldom above 3, in the energy's unit.
_PATIENCE = 300  # steps in a row


class CollapseWatch:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._count = scheme, 0
        self._usual = 1 / (scheme.model.pace * (scheme.model.mobility.constant or 1))

    def note(self, state: State) -> None:
        """It speaks once."""
        is_short = state.past_dts[0] < _SHORT * self._usual
        self._count = self._count + 1 if is_short or self._count >= _PATIENCE else 0
        if self._count == _PATIENCE:
            log.warning(
                "at t = %g the steps have collapsed to dt = %.2g, where about %.2g is usual: %s",
                state.time,
                state.past_dts[0],
                self._usual,
                self._cause(state),
            )

    def _cause(self, state: State) -> str:
        scheme = self._scheme
        if state.notes.get("period"):
            return "they follow a field that oscillates; a lower accuracy takes fewer"
        if (stiffest := state.notes.get("stiffest", 0)) > _STIFF * scheme.model.energy_unit:
            return (
                f"the bulk term is very stiff in places, where B'' is {stiffest:.3g}; "
                "soften it, or ask for a lower accuracy"
            )
        is_multistep = isinstance(scheme, FourthOrder) and "one_step" not in state.notes
        if is_multistep and state.past_dts[0] > scheme.stable_step(state) / 2:  # type: ignore[attr-defined]
            return (
                "the bulk term is too stiff for BDF4 to be stable; on a box, give "
                "discretisation.accuracy, which lets the run change to an exponential step; "
                'elsewhere try time.scheme = "second-order"'
            )
        if scheme.order < 4:
            return (
                'that is what the tolerance needs at this order; try time.scheme = "fourth-order"'
            )
        return (
            "that is what the tolerance needs, as the field or the applied fields change fast; "
            "check those, or ask for a lower accuracy"
        )
