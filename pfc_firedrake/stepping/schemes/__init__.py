"""The time schemes, a file each. `time.scheme` is the file's name, and `SCHEME` in it the class."""

import importlib

from .shared.exponential import Exponential
from .shared.richardson import Richardson, SecondRichardson
from .shared.scheme import Equation, Scheme


def make_scheme(name: str, equation: Equation, is_automatic: bool) -> Scheme:
    """Where a term rules out drawing on the past, one of the same order that does not."""
    scheme = importlib.import_module(f".{name.replace('-', '_')}", __name__).SCHEME
    if all(scheme.order <= term.multistep_order for term in equation.terms):
        return scheme(equation)
    if scheme.order == 4 and is_automatic:
        return one_step_scheme(equation)
    return {2: SecondRichardson, 4: Richardson}.get(scheme.order, scheme)(equation)


def one_step_scheme(equation: Equation) -> Exponential | Richardson:
    """The cheapest of fourth order. A stiff bulk limits neither."""
    may = all(term.is_exponential for term in equation.terms)
    is_diagonal = equation.basis.diagonal(equation.splitting) is not None
    return Exponential(equation) if may and is_diagonal else Richardson(equation)
