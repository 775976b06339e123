"""Applied fields, which join the bulk energy at a basis's quadrature points.

Their energy is the integral of w phi^2 / 2 + V phi. The offset w is the model's one epsilon less
the epsilon there and then.
"""

import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...backends.basis import Basis
from ...backends.local_energy import NOTHING_APPLIED, Applied, Evaluation
from ...errors import StepError
from ...model.bulk import Bulk
from ...model.model import Model
from ...support.parallel import extremes
from ..state import State
from .term import Term

Moments = Mapping[float, float]  # A weight for each of some times.

_KEPT_TIMES = 3  # The start, the middle and the end of a step.
_NO_BULK = Bulk.of("0")


class _Samples(NamedTuple):
    blocks: list[np.ndarray]
    limits: tuple[float, float]


class AppliedEnergy(Term):
    """Every scheme has one. With no fields, it is the bulk energy alone."""

    def __init__(self, basis: Basis, model: Model) -> None:
        self._basis, self._model = basis, model
        self._moving = model.applied.moving if model.applied else []
        keys = model.applied.formulas if model.applied else ()
        self._kept: dict[str, dict[float, _Samples]] = {key: {} for key in keys}

    def columns(self, state: State) -> dict[str, float]:
        return {"work": state.work} if self._kept else {}

    def evaluate(
        self, phi: np.ndarray, time: float = 0.0, single: bool = False, project: bool = True
    ) -> Evaluation:
        """With the bulk energy."""
        return self._basis.evaluate(self._model.bulk, phi, single, self._both({time: 1}), project)

    def offset_range(self, time: float) -> tuple[float, float]:
        return self._at("epsilon", time).limits if "epsilon" in self._kept else (0.0, 0.0)

    def integral(self, phi: np.ndarray, moments: Moments, single: bool = False) -> float:
        """The weighted sum of the fields' energy at those times."""
        return self._integral(phi, self._both(moments), single)

    def curvature(self, change: np.ndarray, moments: Moments) -> float:
        """Likewise, (change, w change)."""
        return 2 * self._integral(change, (self._sum("epsilon", moments), None))

    def potential(self, phi: np.ndarray, time: float) -> np.ndarray:
        """Their share of mu, projected."""
        return self._basis.evaluate(_NO_BULK, phi, applied=self._both({time: 1})).potential

    def offset(self, time: float, like: np.ndarray) -> np.ndarray:
        """Projected."""
        applied = None, self._sum("epsilon", {time: 1})
        return self._basis.evaluate(_NO_BULK, like, applied=applied).potential

    def _integral(self, phi: np.ndarray, applied: Applied, single: bool = False) -> float:
        if applied == NOTHING_APPLIED:
            return 0.0
        return self._basis.evaluate(_NO_BULK, phi, single, applied, project=False).integral

    def _both(self, moments: Moments) -> Applied:
        return self._sum("epsilon", moments), self._sum("potential", moments)

    def _sum(self, key: str, moments: Moments) -> list[np.ndarray] | None:
        """For each block of points, or None if it is nothing."""
        if key not in self._kept:
            return None
        if key not in self._moving:
            moments = {0.0: round(sum(moments.values()), 12)}
        terms = [(weight, self._at(key, time).blocks) for time, weight in moments.items() if weight]
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        blocks = range(len(self._basis.blocks_of_points))
        return (
            [reduce(np.add, (w * each[i] for w, each in terms)) for i in blocks] if terms else None
        )

    def _at(self, key: str, time: float) -> _Samples:
        # Sums of steps differ in their last digits, and a formula may jump just there.
        time, kept = float(f"{time:.12g}") if key in self._moving else 0.0, self._kept[key]
        if time not in kept:
            if len(kept) == _KEPT_TIMES:
                del kept[next(iter(kept))]
            kept[time] = self._sampled(key, time)
        kept[time] = kept.pop(time)  # The longest unused goes first.
        return kept[time]

    def _sampled(self, key: str, time: float) -> _Samples:
        basis, applied = self._basis, self._model.applied
        assert applied is not None
        blocks = [applied.values(key, axes(), time) for axes in basis.blocks_of_points]
        if key == "epsilon":
            blocks = [self._model.epsilon - each for each in blocks]
        ends = np.array([(each.min(), each.max()) for each in blocks])
        lowest, highest = map(float, extremes(basis.geometry.comm, ends))
        if not math.isfinite(lowest + highest):
            raise StepError(f"model.{key} is not finite everywhere at t = {time:g}")
        return _Samples(blocks, (lowest, highest))
