"""The applied fields' share of the energy, taken at a basis's quadrature points.

It is the integral of warming phi^2 / 2 + V phi, where the warming is the model's one epsilon less
the epsilon there and then.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np

from ..errors import StepError
from ..parallel import extremes, total
from ..physics.bulk import Bulk
from ..physics.model import Model
from .basis import Basis, Evaluation, Points

Moments = Mapping[float, float]  # A weight for each of some times.

_KEPT_TIMES = 3  # The start, the middle and the end of a step.


class AppliedEnergy:
    def __init__(self, basis: Basis, model: Model) -> None:
        assert model.applied is not None
        self._basis, self._model, self._applied = basis, model, model.applied
        self._kept: dict[str, dict[float, _Samples]] = {key: {} for key in self._applied.formulas}

    def warming_range(self, time: float) -> tuple[float, float]:
        return self._at("epsilon", time).limits if self._applied.epsilon else (0.0, 0.0)

    def energy(self, phi: np.ndarray, moments: Moments, roughly: bool = False) -> float:
        """The weighted sum of it at those times."""
        warming, potential = (self._sum(key, moments) for key in ("epsilon", "potential"))
        if warming is None and potential is None:
            return 0.0
        return self._integral(_density(warming, potential), phi, roughly)

    def curvature(self, change: np.ndarray, moments: Moments) -> float:
        """Likewise, (change, warming change)."""
        warming = self._sum("epsilon", moments)
        return 0.0 if warming is None else 2 * self._integral(_density(warming, None), change)

    def potential(self, phi: np.ndarray, time: float) -> np.ndarray:
        """Its share of mu, projected."""
        return self._basis.mapped(self._slope(time), phi)

    def warming(self, time: float, like: np.ndarray) -> np.ndarray:
        """Projected."""
        warming = self._sum("epsilon", {time: 1})
        return self._basis.mapped(lambda at, u: 0 * u + (warming[at.index] if warming else 0), like)

    def evaluate(
        self, bulk: Bulk, phi: np.ndarray, time: float, roughly: bool = False
    ) -> tuple[Evaluation, tuple[float, float]]:
        """With the bulk energy, in one pass; and the range of the two's second derivative."""
        warming, potential = (self._sum(key, {time: 1}) for key in ("epsilon", "potential"))
        slope, density, sums, limits = self._slope(time), _density(warming, potential), [], []

        def added(points: Points, values: np.ndarray) -> np.ndarray:
            sums.append(points.sum(density(points, values)))
            if warming is not None:
                stiffness = bulk.slope(values) + warming[points.index].astype(values.dtype)
                limits.extend([stiffness.min(), stiffness.max()])
            return slope(points, values)

        comm, found = self._basis.geometry.comm, self._basis.evaluate(bulk, phi, roughly, added)
        found = found._replace(integral=found.integral + total(comm, float(sum(sums))))
        if warming is None:
            return found, bulk.slope_range(found.lowest, found.highest)
        softest, stiffest = extremes(comm, np.array(limits))
        return found, (float(softest), float(stiffest))

    def _slope(self, time: float) -> Callable[[Points, np.ndarray], np.ndarray]:
        warming, potential = (self._sum(key, {time: 1}) for key in ("epsilon", "potential"))
        return lambda points, values: _linear(warming, potential, points, values, 1)

    def _integral(self, density: Callable, phi: np.ndarray, roughly: bool = False) -> float:
        sums = []
        self._basis.visit(lambda at, u: sums.append(at.sum(density(at, u))), phi, roughly)
        return total(self._basis.geometry.comm, float(sum(sums)))

    def _sum(self, key: str, moments: Moments) -> list[np.ndarray] | None:
        """For each block of points, or None if it is nothing."""
        if key not in self._kept:
            return None
        if key not in self._applied.moving:
            moments = {0.0: round(sum(moments.values()), 12)}
        terms = [(weight, self._at(key, time).blocks) for time, weight in moments.items() if weight]
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        blocks = range(len(self._basis.points_in_blocks))
        return (
            [reduce(np.add, (w * each[i] for w, each in terms)) for i in blocks] if terms else None
        )

    def _at(self, key: str, time: float) -> "_Samples":
        # Sums of steps differ in their last digits, and a formula may jump just there.
        time, kept = float(f"{time:.12g}") if key in self._applied.moving else 0.0, self._kept[key]
        if time not in kept:
            if len(kept) == _KEPT_TIMES:
                del kept[next(iter(kept))]
            blocks = [
                self._applied.values(key, each.axes(), time)
                for each in self._basis.points_in_blocks
            ]
            if key == "epsilon":
                blocks = [self._model.epsilon - each for each in blocks]
            samples = _Samples(blocks, self._basis)
            if not math.isfinite(sum(samples.limits)):
                raise StepError(f"model.{key} is not finite everywhere at t = {time:g}")
            kept[time] = samples
        kept[time] = kept.pop(time)  # The longest unused goes first.
        return kept[time]


class _Samples:
    def __init__(self, blocks: list[np.ndarray], basis: Basis) -> None:
        self.blocks = blocks
        ends = np.array([(each.min(), each.max()) for each in blocks])
        lowest, highest = extremes(basis.geometry.comm, ends)
        self.limits = float(lowest), float(highest)


Blocks = list[np.ndarray] | None


def _density(warming: Blocks, potential: Blocks) -> Callable[[Points, np.ndarray], np.ndarray]:
    return lambda points, values: _linear(warming, potential, points, values, 0.5) * values


def _linear(
    warming: Blocks, potential: Blocks, points: Points, values: np.ndarray, share: float
) -> np.ndarray:
    """share warming phi + V. It may have fewer axes than the values."""
    if warming is None:
        assert potential is not None
        return potential[points.index].astype(values.dtype, copy=False)
    result = (share * warming[points.index]).astype(values.dtype, copy=False) * values
    if potential is not None:
        result += potential[points.index].astype(values.dtype, copy=False)
    return result
