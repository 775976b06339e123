"""From a typed energy to the passes that evaluate it and its derivatives."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import sympy

from .formula import Derived, Formula
from .functional import (
    Channel,
    Derivatives,
    Energy,
    Expression,
    Inner,
    Pointwise,
    Stiffness,
    mobility_name,
)
from .graph import Graph, K
from .kernel import Kernel
from .model import ShortForm
from .symbolic import from_sympy, symbol, to_sympy

Expansion = dict[sympy.Expr, sympy.Expr]  # The sum of each kernel times its coefficient.
_ALONG = sympy.UnevaluatedExpr(K**2)


@functools.lru_cache(maxsize=16)
def expression_of(text: str, names: tuple[str, ...]) -> Expression:
    """Its output is the formula, or 0 where that is negative. It watches the formula."""
    graph = Graph(text, names)
    top = _pointwise(graph, [graph.density], [graph.density])
    clipped = Formula.of_tree(("max", top.outputs[0].tree, 0.0), top.outputs[0].variables)
    top = Pointwise(top.inputs, top.applied, (clipped,), top.watched)
    return Expression(*_operators(graph), Derivatives(top, ()))


@functools.lru_cache(maxsize=16)
def energy_of(text: str, names: tuple[str, ...], varying: tuple[int, ...] = ()) -> Energy:
    """The fields with these indices have mobilities that vary."""
    graph = _separated(text, names)
    f, stiffness = graph.density, _stiffness(graph, varying)
    logarithms = [each for each in graph.logarithms if _is_needed(graph, each)]
    watched = [each[-1] for each in stiffness if not each[-1].is_number] + logarithms
    liquid = graph.in_a_liquid(f) + sum(
        _kernel(kernel)(0.0).item() * graph.fields[i] * graph.fields[j] / 2
        for (i, j), kernel in graph.quadratic.items()
    )
    return Energy(
        *_operators(graph),
        _derivatives(graph, f, [f, sympy.Abs(f, evaluate=False), *graph.fields]),
        names,
        {pair: _kernel(kernel) for pair, kernel in graph.quadratic.items()},
        tuple(Stiffness(i, j, _kernel(k.doit()), from_sympy(c)) for i, j, k, c in stiffness),
        tuple(index for index, term in enumerate(stiffness) if term[2] is _ALONG),
        _pointwise(graph, [], watched),
        tuple(_in_words(graph, each, names) for each in logarithms),
        tuple(_range(u, logarithms) for u in graph.fields),
        tuple(tuple(from_sympy(liquid.diff(u, n)) for n in range(3)) for u in graph.fields),
    )


@functools.lru_cache(maxsize=16)
def short_form(text: str, name: str) -> ShortForm | None:
    """If it is phi (K - epsilon) phi / 2 + B(phi) + V phi, with no end to phi's range."""
    graph = _separated(text, (name,))
    f, (u,) = graph.density, graph.fields
    if graph.used(f) not in ([], [u]) or any(_is_needed(graph, each) for each in graph.logarithms):
        return None
    bulk = f.xreplace(dict.fromkeys(graph.applied, sympy.S.Zero))
    level, potential, softening = ((f - bulk).diff(u, n).subs(u, 0) for n in range(3))
    if f.diff(u, 3).has(*graph.applied) or graph.constant(level) != 0:
        return None
    kernel, bulk = _kernel(graph.quadratic.get((0, 0), sympy.S.Zero)), _text(graph, bulk)
    if not math.isfinite(least := kernel.least):
        return None
    shift = float(f"{least:.12g}") if abs(least) > 1e-13 else 0.0
    epsilon, kernel_text = -shift, Derived(f"{kernel.text} - ({shift!r})")
    if kernel.coefficients is not None:
        powers = np.array(kernel.coefficients) - shift * np.eye(len(kernel.coefficients))[0]
        kernel_text = kernel_text if powers[3:].any() else _polynomial(powers, "k", 2)
    if (powers := Formula(bulk, ["phi"]).polynomial("phi", 32)) is not None and len(powers) > 2:
        epsilon, powers[2] = epsilon - 2 * float(powers[2]), 0
        bulk = _polynomial(powers, "phi", 1)
    epsilon = float(f"{epsilon:.15g}") + 0.0
    return ShortForm(
        _text(graph, epsilon - softening) if softening.free_symbols else epsilon,
        kernel_text,
        bulk,
        _text(graph, potential) if potential.free_symbols else None,
    )


@functools.lru_cache(maxsize=16)
def _separated(text: str, names: tuple[str, ...]) -> Graph:
    graph = Graph(text, names)
    for channel in graph.channels.values():
        _kernel(channel.kernel).check_finite()
    graph.separate_the_quadratic()
    return graph


def _operators(graph: Graph) -> tuple[dict[str, Channel], dict[int, Inner]]:
    inner = {}
    for source in graph.inner_sources():
        formula, multiplier = graph.sources[source], symbol(f"l{source}")
        backward = _derivatives(graph, multiplier * formula, [])
        inner[source] = Inner(_pointwise(graph, [formula], []), backward, multiplier.name)
    used = graph.used(graph.density, *graph.fields, *(graph.sources[source] for source in inner))
    filtered = {z.name: graph.channels[z] for z in used}
    return {z: Channel(None if k == 1 else _kernel(k), i) for z, (k, i) in filtered.items()}, inner


def _derivatives(graph: Graph, density: sympy.Expr, watched: list[sympy.Expr]) -> Derivatives:
    used = graph.used(density)
    pointwise = _pointwise(graph, [density.diff(z) for z in used], watched)
    return Derivatives(pointwise, tuple(z.name for z in used))


def _pointwise(graph: Graph, outputs: list[sympy.Expr], watched: list[sympy.Expr]) -> Pointwise:
    formulas = [tuple(map(from_sympy, each)) for each in (outputs, watched)]
    names = {name for group in formulas for formula in group for name in formula.variables}
    applied = {a.name: formula.text for a, formula in graph.applied.items() if a.name in names}
    inputs = sorted(names - applied.keys()) or [graph.fields[0].name]  # It sets the points.
    return Pointwise(tuple(inputs), applied, *formulas)


def _stiffness(
    graph: Graph, varying: Sequence[int]
) -> list[tuple[int, int, sympy.Expr, sympy.Expr]]:
    """The terms of the second derivative, with every coefficient frozen at its point."""
    inner = graph.inner_sources()
    whole = graph.density + sum(symbol(f"l{source}") * graph.sources[source] for source in inner)

    @functools.cache
    def response(z: sympy.Symbol, field: int) -> Expansion:
        """Of a channel to a wave in a field."""
        kernel, source = graph.channels[z]
        if source not in inner:
            return {kernel: sympy.S.One} if source == field else {}
        formula = graph.sources[source]
        result: Expansion = defaultdict(lambda: sympy.S.Zero)
        for y in graph.used(formula):
            for own, coefficient in response(y, field).items():
                result[kernel * own] += formula.diff(y) * coefficient
        return result

    used, terms = graph.used(whole), []
    bends = {(a, b): whole.diff(a, b) for a, b in itertools.combinations_with_replacement(used, 2)}
    bends |= {(b, a): bend for (a, b), bend in bends.items()}
    for i, j in itertools.combinations_with_replacement(range(len(graph.fields)), 2):
        sums: Expansion = defaultdict(lambda: sympy.S.Zero)
        if (i, j) in graph.quadratic:
            sums[graph.quadratic[i, j]] += 1
        for (a, b), bend in bends.items():
            for (k, c), (q, d) in itertools.product(response(a, i).items(), response(b, j).items()):
                sums[k * q] += bend * c * d
        roots = (sympy.Abs(symbol(mobility_name(n))) ** 0.5 for n in (i, j) if n in varying)
        mobility = sympy.Mul(*roots)
        terms += [(i, j, k, c * mobility) for k, c in sums.items() if c != 0]
        # Frozen, grad2(u) would not answer a wave at all. It answers one along the gradient most.
        z = graph.slopes.get(u := graph.fields[i], u)
        if i == j and z != u and (bend := bends.get((-z, -z), 0)) != 0:
            terms.append((i, j, _ALONG, 16 * bend * graph.grad2(u) * mobility))
    return terms


def _is_needed(graph: Graph, argument: sympy.Expr) -> bool:
    """A logarithm that a parameter of 0 has removed sets no range."""
    formulas = (graph.density, *(graph.sources[source] for source in graph.inner_sources()))
    return any(argument in each.args[:1] for f in formulas for each in f.atoms(sympy.Function))


def _range(field: sympy.Symbol, logarithms: list[sympy.Expr]) -> tuple[float, float]:
    ends = [-math.inf, math.inf]
    for argument in logarithms:
        if argument.free_symbols == {field} and (slope := argument.diff(field)).is_number:
            end = float(f"{float(-argument.subs(field, 0) / slope):.15g}") + 0.0
            ends = [max(ends[0], end), ends[1]] if slope > 0 else [ends[0], min(ends[1], end)]
    return ends[0], ends[1]


def _in_words(graph: Graph, expression: sympy.Expr, names: Sequence[str]) -> str:
    words = {
        z: f"conv(..., {names[s] if s < len(names) else '...'})"
        for z, (_, s) in graph.channels.items()
    }
    words |= dict(zip(graph.fields, names, strict=True))
    words |= {a: f"({formula.text})" for a, formula in graph.applied.items()}
    named = expression.xreplace({old: sympy.Symbol(new) for old, new in words.items()})
    return sympy.sstr(named.evalf(4), full_prec=False).replace("**", "^")


def _kernel(expression: sympy.Expr) -> Kernel:
    return _kernel_of(from_sympy(expression).text)


_kernel_of = functools.lru_cache(maxsize=256)(Kernel)


def _text(graph: Graph, expression: sympy.Expr) -> str:
    """In phi, x, y, z and t."""
    values = {a: to_sympy(formula) for a, formula in graph.applied.items()}
    return from_sympy(expression.xreplace(values | {graph.fields[0]: symbol("phi")})).text


def _polynomial(powers: np.ndarray, variable: str, stride: int) -> Derived:
    terms = (f"{c:.15g}*{variable}^{stride * n}" for n, c in enumerate(powers) if abs(c) > 1e-14)
    return Derived(" + ".join(terms).replace("+ -", "- ") or "0")
