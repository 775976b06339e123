"""A typed formula in SymPy, with a symbol for each operator's result and each applied field."""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .applied import VARIABLES
from .formula import OPERATORS, Formula, Functions, Tree, names_in
from .functional import field_name
from .symbolic import Logarithm, from_sympy, symbol, to_sympy

K = symbol("k")
_COMPARISONS = (operator.lt, operator.le, operator.gt, operator.ge)
_IN_PIECES = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.sign, sympy.Heaviside,
              sympy.DiracDelta, sympy.Derivative, Logarithm)  # fmt: skip
_ONE = sympy.S.One


class Filtered(NamedTuple):
    kernel: sympy.Expr
    source: int


class Graph:
    """`density` is a formula in the `channels` and the `applied` symbols."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.fields = [symbol(field_name(i)) for i in range(len(names))]
        self.sources: list[sympy.Expr] = list(self.fields)  # What the operators act on.
        self.channels = {u: Filtered(_ONE, i) for i, u in enumerate(self.fields)}
        self.applied: dict[sympy.Symbol, Formula] = {}
        self.logarithms: list[sympy.Expr] = []
        self.quadratic: dict[tuple[int, int], sympy.Expr] = {}
        self.slopes: dict[sympy.Expr, sympy.Expr] = {}  # Each u of a grad2(u), with its lap(u^2).
        tree = self._without_coordinates(Formula(text, [*names, *VARIABLES], operators=True).tree)
        functions: Functions = {
            "conv": self._conv,
            "lap": self._lap,
            "grad2": self.grad2,
            "log": self._log,
        }
        formula = Formula.of_tree(tree, names_in(tree))
        renamed = formula.given({name: field_name(i) for i, name in enumerate(names)})
        self.density = to_sympy(renamed.given(self._applied_names()), functions)

    def used(self, *expressions: sympy.Expr) -> list[sympy.Symbol]:
        present = set().union(*(each.free_symbols for each in expressions))
        return [each for each in self.channels if each in present]

    def inner_sources(self) -> list[int]:
        """Those that are formulas, and that the density needs."""
        needed, waiting = set[int](), [self.density]
        while waiting:
            found = {self.channels[z].source for z in self.used(waiting.pop())} - needed
            waiting += [self.sources[source] for source in found]
            needed |= found
        return sorted(needed - set(range(len(self.fields))))

    def in_a_liquid(self, expression: sympy.Expr) -> sympy.Expr:
        """Its value where the fields are uniform."""
        values = {}
        for z in set(self.used(expression)) - set(self.fields):
            kernel, source = self.channels[z]
            values[z] = at_zero(kernel) * self.in_a_liquid(self.sources[source])
        return expression.xreplace(values)

    def separate_the_quadratic(self) -> None:
        """Move what needs no values at points from the density to `quadratic`."""
        for z in self.used(self.density):
            if z not in self.fields:
                self._separate(z, [])
        # Kernels that are mixed in shares which add up to 1 need one transform less.
        for source, field in enumerate(self.fields):
            own = [z for z in self.used(self.density) if self.channels[z].source == source]
            if len(own := [z for z in own if z != field]) > 1:
                self._separate(own[0], own[1:])

    def constant(self, expression: sympy.Expr) -> float | None:
        """Its value, if that is the same at every point. Simplifying it could take hours."""
        if expression.is_number:
            return float(expression)
        if expression.has(*_IN_PIECES):
            return None
        values = self._sampled(expression)
        return _tidy(values[0]) if np.ptp(values) < 1e-13 * (1 + abs(values[0])) else None

    def _separate(self, z: sympy.Symbol, along: list[sympy.Symbol]) -> None:
        """If the density is a plain quadratic as z moves, and with it the channels `along`."""
        slope = sympy.Add(*(self.density.diff(each) for each in (z, *along)))
        found = {y: self.constant(slope.diff(y)) for y in sorted(slope.free_symbols, key=str)}
        bends = {y: bend for y, bend in found.items() if bend}
        (kernel, source), count = self.channels[z], len(self.fields)
        is_plain = (y in self.channels and self.channels[y].source < count for y in bends)
        if None in found.values() or not all(is_plain) or (bends and source >= count):
            return
        offset = self._sampled(slope - sum(bend * y for y, bend in bends.items()))[0]
        moved = {y: self._channel(self.channels[y].kernel - kernel, source) for y in along}
        own = sum(bends.get(y, 0) for y in (z, *along))
        self._add_quadratic(z, z, own / 2)
        for y, bend in bends.items():
            if y != z:
                self._add_quadratic(z, moved.get(y, y), bend)
        self.density = self.density.xreplace({z: sympy.S.Zero} | moved)
        if (weight := _tidy(offset * at_zero(kernel))) and abs(offset) > 1e-13:
            self.density += weight * self.sources[source]

    def _add_quadratic(self, a: sympy.Symbol, b: sympy.Symbol, weight: float) -> None:
        (first, i), (second, j) = self.channels[a], self.channels[b]
        for pair in ((i, j), (j, i)) if weight else ():
            self.quadratic[pair] = self.quadratic.get(pair, 0) + weight * first * second

    def _sampled(self, expression: sympy.Expr) -> np.ndarray:
        random, names = np.random.default_rng(0), sorted(map(str, expression.free_symbols))
        points = random.choice([-1, 1], (len(names), 24)) * 10 ** random.uniform(
            -2, 0.5, (len(names), 24)
        )
        return from_sympy(expression).evaluate(dict(zip(names, points, strict=True))) + np.zeros(24)

    def _without_coordinates(self, tree: Tree) -> Tree:
        """Each largest part that is a formula in x, y, z and t alone becomes one name."""
        names = names_in(tree)
        if names and names <= set(VARIABLES) and not _has_operators(tree):
            if isinstance(tree, tuple) and tree[0] in _COMPARISONS:
                return (operator.gt, self._without_coordinates(("where", tree, 1.0, 0.0)), 0.5)
            formula = Formula.of_tree(tree, names)
            known = {each.text: a for a, each in self.applied.items()}
            self.applied[a := known.get(formula.text, symbol(f"a{len(known)}"))] = formula
            return f" {a}"  # No field can have this name.
        if not isinstance(tree, tuple):
            return tree
        return (tree[0], *map(self._without_coordinates, tree[1:]))

    def _applied_names(self) -> dict[str, str]:
        return {f" {a}": str(a) for a in self.applied}

    def _conv(self, kernel: sympy.Expr | float, u: sympy.Expr | float) -> sympy.Expr:
        kernel, u = sympy.sympify(kernel, strict=True), sympy.sympify(u, strict=True)
        if kernel.is_number:
            return kernel * u
        result = rest = sympy.S.Zero
        for term in sympy.Add.make_args(u):
            weight, factor = term.as_coeff_Mul()
            if factor.is_number:
                result += term * at_zero(kernel)
            elif factor in self.channels:
                own, source = self.channels[factor]
                result += weight * self._channel(kernel * own, source)
            else:
                rest += term
        if rest == 0:
            return result
        self.sources += [] if rest in self.sources else [rest]
        return result + self._channel(kernel, self.sources.index(rest))

    def _channel(self, kernel: sympy.Expr, source: int) -> sympy.Expr:
        known = {each: z for z, each in self.channels.items()}
        z = known.get(Filtered(kernel, source), symbol(f"z{len(self.channels)}"))
        self.channels[z] = Filtered(kernel, source)
        return z

    def _lap(self, u: sympy.Expr) -> sympy.Expr:
        return -self._conv(K**2, u)

    def grad2(self, u: sympy.Expr) -> sympy.Expr:
        self.slopes[u] = self._lap(u**2)
        return self.slopes[u] / 2 - u * self._lap(u)

    def _log(self, argument: sympy.Expr) -> sympy.Expr:
        if not (argument := sympy.sympify(argument, strict=True)).has(*self.channels):
            return sympy.log(argument)
        self.logarithms += [] if argument in self.logarithms else [argument]
        return Logarithm(argument, 0)


def at_zero(kernel: sympy.Expr) -> float:
    """NaN if it has none, which the check of the kernels reports."""
    try:
        value = float(from_sympy(kernel).evaluate({"k": np.float64(0)}))
    except ZeroDivisionError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _has_operators(tree: Tree) -> bool:
    return isinstance(tree, tuple) and (tree[0] in OPERATORS or any(map(_has_operators, tree[1:])))


def _tidy(value: float) -> float:
    return float(f"{value:.15g}") if abs(value) > 1e-14 else 0.0
