"""The source that makes a manufactured solution exact."""

from ...backends.basis import Basis
from ...backends.protocol import Weighted
from ...initial.exact import ExactSolution
from ...support.types import Fields
from .term import Term


class Source(Term):
    is_exponential = keeps_the_laws = False

    def __init__(self, basis: Basis, exact: ExactSolution) -> None:
        self._basis, self._exact = basis, exact

    def rate(self, old: Fields, time: float, span: float) -> tuple[float, Weighted]:
        return 1.0, [(1.0, self._basis.from_nodes(self._exact.source(time)))]
