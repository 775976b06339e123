"""The time schemes, a file each. `time.scheme` is the file's name, and `SCHEME` in it the class."""

import importlib

from .shared.coupled import (
    CoupledExponential,
    CoupledFirstOrder,
    CoupledFourthOrder,
    CoupledRichardson,
    CoupledSecondOrder,
)
from .shared.exponential import Exponential
from .shared.richardson import Richardson, SecondRichardson
from .shared.scheme import Equation, Scheme


def make_scheme(name: str, equation: Equation, is_automatic: bool) -> Scheme:
    """Where a term rules out drawing on the past, one of the same order that does not."""
    scheme = importlib.import_module(f".{name.replace('-', '_')}", __name__).SCHEME
    if equation.coupled is not None:
        return _for_several(scheme.order, equation)
    if all(scheme.order <= term.multistep_order for term in equation.terms):
        return scheme(equation)
    if scheme.order == 4 and is_automatic:
        return one_step_scheme(equation)
    return {2: SecondRichardson, 4: Richardson}.get(scheme.order, scheme)(equation)


def one_step_scheme(equation: Equation) -> Exponential | Richardson:
    """The cheapest of fourth order. A stiff bulk limits neither."""
    if equation.coupled is not None:
        return (CoupledRichardson if equation.basis.is_nodal else CoupledExponential)(equation)
    may = all(term.is_exponential for term in equation.terms)
    is_diagonal = equation.basis.diagonal(equation.splitting) is not None
    return Exponential(equation) if may and is_diagonal else Richardson(equation)


def _for_several(order: int, equation: Equation) -> Scheme:
    """They have no convex splitting, so each order is a guarded one."""
    if order < 4:
        return (CoupledFirstOrder, CoupledSecondOrder)[order - 1](equation)
    is_smooth = all(order <= term.multistep_order for term in equation.terms)
    return CoupledFourthOrder(equation) if is_smooth else one_step_scheme(equation)
