"""Applied fields, which join the bulk energy at a basis's quadrature points.

Their energy is the integral of w phi^2 / 2 + V phi. The offset w is the model's one epsilon less
the epsilon there and then.
"""

import math
import operator
import weakref
from collections.abc import Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...backends.basis import Basis
from ...backends.local_energy import NOTHING_APPLIED, Applied, Evaluation, LocalEnergy
from ...backends.protocol import Weighted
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
        self._values: dict[tuple[int, bool], list[tuple[np.ndarray, np.ndarray]]] = {}
        self._kept: dict[str, dict[float, _Samples]] = {key: {} for key in keys}

    def columns(self, state: State) -> dict[str, float]:
        return {"work": state.work} if self._kept else {}

    def evaluate(
        self,
        phi: np.ndarray,
        time: float = 0.0,
        single: bool = False,
        project: bool = True,
        keep: bool = False,
    ) -> Evaluation:
        """With the bulk energy. It may `keep` phi's values for `integral_of_kept`."""
        keep = keep and bool(self._moving)
        local = LocalEnergy(self._model.bulk, self._both({time: 1}), project, keep)
        found = self._basis.evaluate(local, phi, single)
        if keep:
            self._keep(phi, single, local)
        return found

    def offset_range(self, time: float) -> tuple[float, float]:
        return self._at("epsilon", time).limits if "epsilon" in self._kept else (0.0, 0.0)

    def integral(self, phi: np.ndarray, moments: Moments) -> float:
        """The weighted sum of the fields' energy at those times."""
        return self._integral(phi, self._both(moments))

    def integral_of_kept(self, phi: Weighted, moments: Moments, single: bool) -> float:
        """The same with no transform, for a sum of fields that have lately been evaluated."""
        local = LocalEnergy(_NO_BULK, self._both(moments), project=False)
        for blocks in zip(*(self._values_of(field, single) for _, field in phi), strict=True):
            parts = (float(w) * values for (w, _), (_, values) in zip(phi, blocks, strict=True))
            local(blocks[0][0], reduce(operator.iadd, parts) if len(phi) > 1 else blocks[0][1])
        return local.evaluation(self._basis.geometry.comm).integral

    def curvature(self, change: np.ndarray, moments: Moments) -> float:
        """Likewise, (change, w change)."""
        return 2 * self._integral(change, (self._sum("epsilon", moments), None))

    def potential(self, phi: np.ndarray, time: float) -> np.ndarray:
        """Their share of mu, projected."""
        return self._basis.evaluate(LocalEnergy(_NO_BULK, self._both({time: 1})), phi).potential

    def offset(self, time: float, like: np.ndarray) -> np.ndarray:
        """Projected."""
        applied = None, self._sum("epsilon", {time: 1})
        return self._basis.evaluate(LocalEnergy(_NO_BULK, applied), like).potential

    def _integral(self, phi: np.ndarray, applied: Applied) -> float:
        if applied == NOTHING_APPLIED:
            return 0.0
        return self._basis.evaluate(LocalEnergy(_NO_BULK, applied, project=False), phi).integral

    def _values_of(self, phi: np.ndarray, single: bool) -> list[tuple[np.ndarray, np.ndarray]]:
        if (id(phi), single) not in self._values:
            local = LocalEnergy(_NO_BULK, project=False, keep=True)
            self._basis.evaluate(local, phi, single)
            self._keep(phi, single, local)
        return self._values[id(phi), single]

    def _keep(self, phi: np.ndarray, single: bool, local: LocalEnergy) -> None:
        """For as long as a state has that phi."""
        self._values[id(phi), single] = local.kept
        weakref.finalize(phi, self._values.pop, (id(phi), single), None)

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
        weighted = ([weight * each for each in blocks] for weight, blocks in terms)
        return [reduce(np.add, each) for each in zip(*weighted, strict=True)] if terms else None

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
        spanned = len(applied.formulas[key].variables - {"t"})
        blocks = basis.sampled(partial(applied.values, key, time=time), spanned)
        if key == "epsilon":
            blocks = [self._model.epsilon - each for each in blocks]
        ends = np.array([(each.min(), each.max()) for each in blocks])
        lowest, highest = map(float, extremes(basis.geometry.comm, ends))
        if not math.isfinite(lowest + highest):
            raise StepError(f"model.{key} is not finite everywhere at t = {time:g}")
        return _Samples(blocks, (lowest, highest))
