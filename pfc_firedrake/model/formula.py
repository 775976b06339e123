"""Formulas in case files: parsed against a whitelist, never run as Python."""

import ast
import difflib
import math
import operator
import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import InputError
from ..support.types import Values

MAX_LENGTH = 4000
MAX_BRACKETS = 30
MAX_DEPTH = 150
MAX_POWER = 32

Functions = Mapping[str, Callable[..., Values]]

NUMPY_FUNCTIONS: Functions = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "erf": np.vectorize(math.erf, otypes="d"),
    "abs": np.abs, "sign": np.sign, "min": np.minimum, "max": np.maximum, "where": np.where,
}  # fmt: skip
OPERATORS = ("conv", "lap", "grad2")
_ARITY = {"atan2": 2, "min": 2, "max": 2, "where": 3, "conv": 2}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
_CONSTANTS = {"pi": math.pi, "e": math.e}
BUILT_IN = {*NUMPY_FUNCTIONS, *OPERATORS, *_ALIASES, *_CONSTANTS}
_ARITHMETIC: dict[type, Callable[..., Values]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.Pow: operator.pow,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_COMPARISONS: dict[type, Callable[..., Values]] = {
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_IN_C: dict[Any, str] = {
    operator.add: "({} + {})", operator.sub: "({} - {})", operator.mul: "({} * {})",
    operator.truediv: "({} / {})", operator.neg: "(-{})", operator.pos: "{}",
    operator.lt: "({} < {})", operator.le: "({} <= {})",
    operator.gt: "({} > {})", operator.ge: "({} >= {})",
    **{name: f"MATH({name})({{}})" for name in NUMPY_FUNCTIONS},
    operator.pow: "MATH(pow)({}, {})", "atan2": "MATH(atan2)({}, {})", "abs": "MATH(fabs)({})",
    "min": "MATH(fmin)({}, {})", "max": "MATH(fmax)({}, {})",
    "sign": "sign({})", "where": "({} ? {} : {})",
}  # fmt: skip
_SIGNS = dict.fromkeys("−–", "-") | dict.fromkeys("×·⋅∗", "*")  # as pasted from a paper
_TYPOGRAPHY = str.maketrans(_SIGNS | {"^": "**", "π": "pi", "φ": "phi"})

Operation = str | Callable[..., Values]  # A function's name, or an operator.
# A number, a variable's name, or (an operation, *operands).
Tree = float | str | tuple[Any, ...]


class Derived(str):
    """A formula that the package has put together, which may be longer than a typed one."""


class Formula:
    """An expression in the given variables, which evaluates with NumPy or with UFL.

    With `operators` it may hold conv, lap and grad2, and the letter case of its names counts.
    """

    def __init__(self, text: str, variables: Sequence[str] = (), operators: bool = False) -> None:
        self.variables: set[str] = set()
        self._allowed, self._is_strict, self._has_operators = variables, operators, operators
        self._tree = self._convert(_parse(text), depth=0)

    @classmethod
    def of_tree(cls, tree: Tree, variables: set[str]) -> "Formula":
        formula = cls("0")
        formula._tree, formula.variables = tree, variables
        return formula

    @property
    def tree(self) -> Tree:
        return self._tree

    @property
    def text(self) -> Derived:
        return Derived(ast.unparse(_syntax(self._tree)))

    def given(self, values: Mapping[str, Tree]) -> "Formula":
        """With numbers, or other names, in place of some of its variables."""

        def walk(tree: Tree) -> Tree:
            if isinstance(tree, tuple):
                return (tree[0], *map(walk, tree[1:]))
            return values.get(tree, tree) if isinstance(tree, str) else tree

        return Formula.of_tree(tree := walk(self._tree), names_in(tree))

    @property
    def constant(self) -> float | None:
        """The value of a formula that has no variable."""
        return self._tree if isinstance(self._tree, float) else None

    def evaluate(
        self, values: Mapping[str, Values], functions: Functions = NUMPY_FUNCTIONS
    ) -> Values:
        def walk(tree: Tree) -> Values:
            if isinstance(tree, tuple):
                return _apply(tree[0], [walk(operand) for operand in tree[1:]], functions)
            return values[tree] if isinstance(tree, str) else tree

        with np.errstate(all="ignore"):
            return walk(self._tree)

    def in_c(self, name_of: Callable[[float | str], str]) -> str:
        """Built from fixed pieces, and from the names that its numbers and variables are given."""

        def walk(tree: Tree) -> str:
            if not isinstance(tree, tuple):
                return name_of(tree)
            if tree[0] is operator.pow and isinstance(tree[2], float) and tree[2].is_integer():
                return f"MATH(pow)({walk(tree[1])}, {int(tree[2])})"  # This becomes products.
            return _IN_C[tree[0]].format(*map(walk, tree[1:]))

        return walk(self._tree)

    def polynomial(self, variable: str, highest: int) -> np.ndarray | None:
        """Its coefficients from the constant up, if it is a polynomial up to that degree."""

        def walk(tree: Tree) -> Polynomial | float:
            if not isinstance(tree, tuple):
                return Polynomial([0, 1]) if tree == variable else float(tree)
            operands = [walk(operand) for operand in tree[1:]]
            if tree[0] not in _ARITHMETIC.values():
                raise ValueError
            result = _apply(tree[0], operands, {})
            if result.degree() > 2 * highest:
                raise ValueError
            return result

        try:
            with np.errstate(all="ignore"):
                powers = (Polynomial([0]) + walk(self._tree)).trim().coef
        except (ValueError, TypeError):
            return None
        return powers if len(powers) <= highest + 1 and np.isfinite(powers).all() else None

    def pole(self, variable: str, samples: np.ndarray) -> float | None:
        """A place between the samples where it grows without limit, if one shows."""

        def sizes(points: np.ndarray) -> np.ndarray:
            return np.abs(self.evaluate({variable: points}) + 0 * points)

        values = sizes(samples)
        peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
        for peak in peaks[np.argsort(-values[peaks])[:20]]:
            points, heights = samples[peak - 1 : peak + 2], []
            for _ in range(4):  # A smooth peak stops rising as one looks closer.
                points = np.linspace(points[0], points[-1], 201)
                best = int(np.clip(np.nan_to_num(sizes(points), nan=0).argmax(), 1, 199))
                heights.append(sizes(points)[best])
                points = points[best - 1 : best + 2]
            if heights[-1] > min(1.1 * heights[1], 1e3 * values[peak]) + 1e-6:
                return float(points[1])
        return None

    def _convert(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise InputError(f"more than {MAX_DEPTH} operations are chained; shorten the formula")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _finite(float(value) if abs(value) < 1e308 else math.inf, node)
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
                return _fold(_ARITHMETIC[type(op)], [self._convert(operand, depth + 1)], node)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                operands = [self._convert(side, depth + 1) for side in (left, right)]
                _check_operands(op, operands[1], node)
                return _fold(_ARITHMETIC[type(op)], operands, node)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(_ALIASES.get(name.lower(), name.lower()), arguments, node, depth)
        raise InputError(
            f"'{_quote(node)}' is not allowed; use numbers, + - * / ^ and functions such as sin(x)"
        )

    def _name(self, name: str) -> Tree:
        if name not in self._allowed and not self._is_strict:
            name = name.lower().translate(_TYPOGRAPHY)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name not in self._allowed:
            known = ", ".join([*self._allowed, *_CONSTANTS])
            raise InputError(f"'{name}' is unknown here; the names are {known}")
        self.variables.add(name)
        return name

    def _call(self, name: str, arguments: list[ast.expr], node: ast.expr, depth: int) -> Tree:
        functions = [*NUMPY_FUNCTIONS, *(OPERATORS if self._has_operators else ())]
        if name not in functions:
            known = difflib.get_close_matches(name, functions, 1) or functions
            raise InputError(f"there is no function '{name}'; use {', '.join(known)}")
        if len(arguments) != _ARITY.get(name, 1):
            raise InputError(f"{name} takes {_ARITY.get(name, 1)} argument(s): '{_quote(node)}'")
        if name in OPERATORS:
            kernels = [self._kernel(each, depth + 1) for each in arguments[:-1]]
            return (name, *kernels, self._convert(arguments[-1], depth + 1))
        if name != "where":
            return _fold(name, [self._convert(each, depth + 1) for each in arguments], node)
        match arguments[0]:
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _COMPARISONS:
                a, b, yes, no = (self._convert(n, depth + 1) for n in (left, right, *arguments[1:]))
                condition = _fold(_COMPARISONS[type(op)], [a, b], node)
                if isinstance(condition, float):
                    return yes if condition else no
                return (name, condition, yes, no)
        raise InputError("where starts with one comparison, as in where(x < 1, a, b)")

    def _kernel(self, node: ast.expr, depth: int) -> Tree:
        kernel = Formula("0", ["k"])
        kernel._is_strict = True
        try:
            return kernel._convert(node, depth)
        except InputError as error:
            raise InputError(f"in conv(K, u), K is a formula in k alone: {error}") from None


def names_in(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def in_plain_letters(text: str) -> str:
    return text.translate(_TYPOGRAPHY)


def _syntax(tree: Tree) -> ast.expr:
    if isinstance(tree, str):
        return ast.Name(tree)
    if not isinstance(tree, tuple):
        return (
            ast.UnaryOp(ast.USub(), ast.Constant(-tree)) if tree < 0 else ast.Constant(tree + 0.0)
        )
    operands = [_syntax(each) for each in tree[1:]]
    if isinstance(tree[0], str):
        return ast.Call(ast.Name(tree[0]), operands, [])
    sign = next(kind for kind, each in (_ARITHMETIC | _COMPARISONS).items() if each is tree[0])()
    if isinstance(sign, ast.cmpop):
        return ast.Compare(operands[0], [sign], operands[1:])
    return (
        ast.BinOp(operands[0], sign, operands[1]) if operands[1:] else ast.UnaryOp(sign, *operands)
    )


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH and not isinstance(text, Derived):
        raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}")
    if max(accumulate((c == "(") - (c == ")") for c in text), default=0) > MAX_BRACKETS:
        raise InputError(f"brackets are nested more than {MAX_BRACKETS} deep; flatten the formula")
    if "#" in text:  # Python's parser would drop all that follows, later lines included.
        raise InputError("a formula cannot hold '#'; move the comment outside the quotes")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(in_plain_letters(text).split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"more than {MAX_DEPTH} operations are chained; shorten it") from None
    except (SyntaxError, ValueError):
        raise InputError("this is no formula; check the brackets, and write 2*x for 2x") from None


def _check_operands(op: ast.operator, right: Tree, node: ast.expr) -> None:
    if isinstance(op, ast.Pow) and isinstance(right, float) and abs(right) > MAX_POWER:
        raise InputError(f"the power in '{_quote(node)}' is past the limit of {MAX_POWER}")
    if isinstance(op, ast.Div) and right == 0:
        raise InputError(f"'{_quote(node)}' divides by zero")


def _apply(operation: Operation, operands: list[Values], functions: Functions) -> Values:
    if operation is operator.pow and type(operands[1]) is float and operands[1].is_integer():
        return operands[0] ** int(operands[1])  # UFL differentiates whole powers at zero.
    return (functions[operation] if isinstance(operation, str) else operation)(*operands)


def _fold(operation: Operation, operands: list[Tree], node: ast.expr) -> Tree:
    if not all(isinstance(operand, float) for operand in operands):
        return (operation, *operands)
    with np.errstate(all="ignore"):
        value = _apply(operation, list(np.array(operands)), NUMPY_FUNCTIONS)
    return _finite(float(value), node)


def _finite(value: float, node: ast.expr) -> float:
    if not math.isfinite(value):
        raise InputError(f"'{_quote(node)}' is not a finite number")
    return value


def _quote(node: ast.expr) -> str:
    try:
        return ast.unparse(node)[:60]
    except (RecursionError, ValueError):
        return "..."
