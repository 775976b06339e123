"""The bulk energy B(phi) and its derivatives, as arithmetic that suits NumPy and UFL alike."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from ..errors import InputError
from ..support.types import Values
from .formula import NUMPY_FUNCTIONS, Formula, Functions

Powers = Mapping[int, Values]  # power -> coefficient

_HIGHEST_POWER = 32
_CLOSE = 1e-3  # Nearer than this, a difference quotient would lose more digits than a quadrature.
_BETWEEN = np.linspace(0, 1, 33)
_NEAR = np.linspace(-10, 10, 40_001)
_FAR = np.geomspace(10, 1e6, 501)[1:]
_SAMPLES = np.concatenate([-_FAR[::-1], _NEAR, _FAR])


@dataclass(frozen=True)
class Bulk:
    """A polynomial plus a formula. Each is held with its first two derivatives."""

    polynomial: tuple[Powers, ...]
    rest: tuple[Formula, ...] = ()
    functions: Functions = field(default_factory=lambda: NUMPY_FUNCTIONS)

    @classmethod
    def of(cls, text: str) -> "Bulk":
        formula = Formula(text, ["phi"])
        if (powers := formula.polynomial("phi", _HIGHEST_POWER)) is not None:
            return cls(_with_derivatives({p: c for p, c in enumerate(powers.tolist()) if c}))
        from .symbolic import derivative  # SymPy is slow to import.

        first = derivative(formula, "phi")
        return cls.of_derivatives(formula, first, derivative(first, "phi"))

    @classmethod
    def of_derivatives(cls, *formulas: Formula) -> "Bulk":
        """From B, B' and B''."""
        return cls(_with_derivatives({}), formulas)

    def value(self, phi: Values) -> Values:
        return self._derivative(phi, 0)

    def potential(self, phi: Values) -> Values:
        """B'."""
        return self._derivative(phi, 1)

    def slope(self, phi: Values) -> Values:
        """B''."""
        return self._derivative(phi, 2)

    @cached_property
    def in_c(self) -> tuple[list[str], np.ndarray]:
        """B, B' and B'' in u and an array c, and that array. Every quartic has the same code."""
        numbers: list[float] = []

        def name_of(leaf: float | str) -> str:
            if isinstance(leaf, str):
                return "u"
            numbers.append(leaf)
            return f"c[{len(numbers) - 1}]"

        def derivative(order: int) -> str:
            powers = range(max([4, *self.polynomial[0]]) - order, -1, -1)
            names = (name_of(self.polynomial[order].get(power, 0.0)) for power in powers)
            horner = reduce("({}*u + {})".format, names)
            return f"{horner} + {self.rest[order].in_c(name_of)}" if self.rest else horner

        return [derivative(order) for order in range(3)], np.array(numbers)

    def secant(self, a: Values, b: Values) -> Values:
        """(B(a) - B(b)) / (a - b)."""
        powers = self.polynomial[0]
        top = max(powers, default=1)
        horner = result = powers.get(top, 0.0)
        for power in range(top - 1, 0, -1):
            horner = horner * a + powers[power] if power in powers else horner * a
            result = result * b + horner
        if not self.rest:
            return result
        where = self.functions["where"]
        close = abs(a - b) < _CLOSE
        simpson = (self._rest(a, 1) + 4 * self._rest((a + b) / 2, 1) + self._rest(b, 1)) / 6
        quotient = (self._rest(a, 0) - self._rest(b, 0)) / where(close, 1.0, a - b)
        return result + where(close, simpson, quotient)

    def stiffened(self, stiffness: float) -> "Bulk":
        """B + stiffness phi^2 / 2."""
        powers = {**self.polynomial[0], 2: self.polynomial[0].get(2, 0.0) + stiffness / 2}
        return replace(self, polynomial=_with_derivatives(powers))

    def lifted(self, number: Callable[[float], Values], functions: Functions) -> "Bulk":
        """The same, with another library's numbers and functions."""
        lifted = tuple({p: number(c) for p, c in powers.items()} for powers in self.polynomial)
        return Bulk(lifted, self.rest, functions)

    def slope_range(self, lowest: float, highest: float) -> tuple[float, float]:
        """The range of B'' while phi stays between two values."""
        softest = min(max(self._softest, lowest), highest)
        if not self.rest and max(self.polynomial[0], default=0) <= 4:  # B'' is a parabola.
            return self.slope(softest), max(self.slope(lowest), self.slope(highest))
        slopes = self.slope(np.append(softest, lowest + (highest - lowest) * _BETWEEN))
        return float(slopes.min()), float(slopes.max())

    @property
    def least_slope(self) -> float:
        return float(self.slope(np.float64(self._softest)))

    def check(self, stiffness: float, conserved: bool) -> None:
        """Refuse what gives no energy, with `stiffness` phi^2 / 2 added, or no convex splitting."""
        for order, name in enumerate(("it", "its derivative", "its second derivative")):
            values = self._derivative(_NEAR, order) + 0 * _NEAR
            places = _NEAR[~np.isfinite(values)].tolist()
            if self.rest and not places and (pole := self.rest[order].pole("phi", _NEAR)):
                places = [pole]
            if places:
                raise InputError(
                    f"{name} is not finite at phi = {min(places, key=abs):.3g}; the energy must "
                    "be finite and smooth for every phi"
                )
        if self.stiffened(stiffness)._falls_for_ever(conserved):
            raise InputError(
                "with this kernel and epsilon, the energy is unbounded below as |phi| grows; add "
                "a higher, even power with a positive sign"
            )
        self._check_smooth()

    def _derivative(self, phi: Values, order: int) -> Values:
        result = _horner(self.polynomial[order], phi)
        return result + self._rest(phi, order) if self.rest else result

    def _rest(self, phi: Values, order: int) -> Values:
        return self.rest[order].evaluate({"phi": phi}, self.functions)

    @cached_property
    def _softest(self) -> float:
        """Where B'' is least."""
        points = _SAMPLES
        for _ in range(5):
            best = int(np.nanargmin(self._finite_slopes(points)))
            nearby = points[max(best - 1, 0) : best + 2]
            found, points = points[best], np.linspace(nearby[0], nearby[-1], 101)
        return float(found)

    def _finite_slopes(self, points: np.ndarray) -> np.ndarray:
        """NaN where a formula overflows."""
        with np.errstate(all="ignore"):
            return (slopes := self.slope(points)) + 0 * slopes

    def _falls_for_ever(self, conserved: bool) -> bool:
        """A term in phi itself is constant when the mass is."""
        if not self.rest:
            powers = {p: c for p, c in self.polynomial[0].items() if abs(c) > 1e-14 * (p == 2)}
            top = max(powers, default=0)
            return top > conserved and (top % 2 == 1 or powers[top] < 0)
        with np.errstate(all="ignore"):
            sides = np.array([self.value(-_FAR), self.value(_FAR)])
        if conserved:  # The secant slopes of the two sides may not cross.
            sides = sides.sum(axis=0, keepdims=True) if _are_linear(sides) else sides
        for values in sides:
            known = values[np.isfinite(values)]
            if len(known) > 1 and known[-1] < 2 * min(known[: len(known) // 2].min(), 0) - 1:
                return True
        return False

    def _check_smooth(self) -> None:
        if self.rest:
            step = _NEAR[1] - _NEAR[0]
            for order, fault in enumerate(("jump", "kink")):
                values, slopes = (self._derivative(_NEAR, order + i) + 0 * _NEAR for i in (0, 1))
                bound = np.maximum(np.abs(slopes[1:]), np.abs(slopes[:-1]))
                if (excess := np.abs(np.diff(values)) / step - 2 * bound - 1).max() > 0:
                    raise InputError(
                        f"it has a {fault} at phi = {_NEAR[excess.argmax()].round(2) + 0:.3g}; B "
                        "and B' must be continuous"
                    )
        far = self._finite_slopes(_SAMPLES)
        if np.nanmin(far) < 2 * min(np.nanmin(far[np.abs(_SAMPLES) < 1e3]), 0) - 1:
            raise InputError("its B'' falls without limit, so it has no convex splitting")


def _are_linear(sides: np.ndarray) -> bool:
    return bool((np.abs(sides[:, -1]) < 1e3 * _FAR[-1]).all())


def _with_derivatives(powers: Powers) -> tuple[Powers, ...]:
    return tuple(
        {p - order: c * math.perm(p, order) for p, c in powers.items() if p >= order}
        for order in range(3)
    )


def _horner(powers: Powers, phi: Values) -> Values:
    """By products alone, skipping absent powers two at a time."""
    order = sorted(powers, reverse=True)
    if order in ([], [0]):
        return powers.get(0, 0.0) + 0 * phi
    result, square = powers[order[0]], None
    for power, lower in zip(order, [*order[1:], 0], strict=True):
        for _ in range((power - lower) // 2):
            square = phi * phi if square is None else square
            result = square if type(result) is float and result == 1 else result * square
        result = result * phi if (power - lower) % 2 else result
        result = result + powers[lower] if lower in powers and power else result
    return result
