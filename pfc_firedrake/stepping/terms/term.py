"""What a scheme asks of a term. Each method does nothing until it is overridden."""

from collections.abc import Callable
from typing import Any

from ...backends.protocol import Weighted
from ...support.types import Fields
from ..state import State


class Term:
    names: tuple[str, ...] = ()  # of its own fields in a state
    multistep_order = 4  # Past this order, a scheme may not draw on earlier steps.
    is_exponential = True  # Whether a back end's `Stages` take its rate, if it has one.
    moves_phi_between_steps = False
    keeps_the_laws = True

    def rate(self, old: Fields, time: float, span: float) -> tuple[float, Weighted]:
        """d phi / dt is this share of the plain one, plus these fields.

        The term's own fields take an implicit step of the length `span`, from `old`.
        """
        return 1.0, []

    def own_fields(self, old: Fields, new: Fields, rate: Weighted, span: float) -> Fields:
        """After that step, in which phi has moved at this rate."""
        return {}

    def derived(self, fields: Fields) -> Fields:
        """Those that a diagonal step leaves until its end, since they follow from the rest."""
        return {}

    def energy(self, fields: Fields) -> float:
        """What it adds to the energy that falls."""
        return 0.0

    def around(self, step: Callable[[State], State], scheme: Any, dt: float, old: State) -> State:
        """A whole step of the `Scheme`, with whatever comes before and after it."""
        return step(old)

    def columns(self, state: State) -> dict[str, float]:
        """Its part of the log's row."""
        return {}
