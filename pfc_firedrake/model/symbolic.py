"""Formulas to SymPy and back, for derivatives. Both ways walk a tree; no text is ever run."""

import functools
import operator

import sympy

from ..errors import InputError
from .formula import Formula, Functions, Tree

_RENAMED = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max}
_SAME = "sin cos tan asin acos atan atan2 sinh cosh tanh exp log erf sign".split()
_FUNCTIONS: Functions = {
    **{name: getattr(sympy, name) for name in _SAME},
    **_RENAMED,
    "sqrt": sympy.sqrt,
    "where": lambda condition, yes, no: sympy.Piecewise((yes, condition), (no, True)),
}
_OPERATIONS = {
    **{function: name for name, function in _FUNCTIONS.items()},
    sympy.Add: operator.add, sympy.Mul: operator.mul, sympy.Pow: operator.pow,
    sympy.Lt: operator.lt, sympy.Le: operator.le, sympy.Gt: operator.gt, sympy.Ge: operator.ge,
}  # fmt: skip


LEAST_ARGUMENT = 1e-4


class Logarithm(sympy.Function):
    """log(x), or its derivative of some order. Below `LEAST_ARGUMENT` it goes on as a parabola.

    So it is finite wherever a step's stages stray, and its stiffness has a bound.
    """

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return Logarithm(self.args[0], self.args[1] + 1)

    def _eval_is_real(self) -> bool:
        return True

    def tree(self) -> Tree:
        written = ("log(high) + low - low^2/2", "(1 - low)/high", "-1/high^2")[int(self.args[1])]
        x = {"x": _tree(self.args[0])}
        high, low = f"max(x, {LEAST_ARGUMENT})", f"min(x*{1 / LEAST_ARGUMENT} - 1, 0)"
        return Formula(written.replace("high", high).replace("low", low), "x").given(x).tree


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def to_sympy(
    formula: Formula, functions: Functions | None = None, **given: sympy.Expr
) -> sympy.Expr:
    values = {name: symbol(name) for name in formula.variables} | given
    return sympy.sympify(formula.evaluate(values, {**_FUNCTIONS, **(functions or {})}), strict=True)


def from_sympy(expression: sympy.Expr) -> Formula:
    return Formula.of_tree(_tree(expression), {each.name for each in expression.free_symbols})


def derivative(formula: Formula, variable: str) -> Formula:
    """Where it exists: a jump adds nothing."""
    return from_sympy(to_sympy(formula).diff(symbol(variable)))


def _tree(expression: sympy.Expr) -> Tree:
    if expression.is_Symbol:
        return expression.name
    if isinstance(expression, Logarithm):
        return expression.tree()
    if expression.is_number and expression.is_real:
        return float(expression)
    kind, operands = type(expression), expression.args
    if kind in (sympy.DiracDelta, sympy.Derivative, sympy.im):
        return 0.0
    if kind is sympy.re:
        return _tree(operands[0])
    if kind is sympy.Heaviside:
        return ("where", (operator.gt, _tree(operands[0]), 0.0), 1.0, 0.0)
    if kind is sympy.Piecewise:
        tree = _tree(operands[-1].expr)
        for piece in reversed(operands[:-1]):
            tree = _branch(piece.cond, _tree(piece.expr), tree)
        return tree
    if kind not in _OPERATIONS:
        raise InputError(f"its derivative needs {kind.__name__}, which formulas lack; simplify it")
    trees = [_tree(operand) for operand in operands]
    if len(trees) == 1:
        return (_OPERATIONS[kind], *trees)
    return functools.reduce(lambda left, right: (_OPERATIONS[kind], left, right), trees)


def _branch(condition: sympy.Basic, yes: Tree, no: Tree) -> Tree:
    if isinstance(condition, sympy.And):
        return functools.reduce(lambda tree, part: _branch(part, tree, no), condition.args, yes)
    if isinstance(condition, sympy.Or):
        return functools.reduce(lambda tree, part: _branch(part, yes, tree), condition.args, no)
    return ("where", _tree(condition), yes, no)
