"""A manufactured solution: its source term, and the distance of phi from it."""

import math
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from ufl.core.expr import Expr

from ..backends.domain import Domain
from ..case import schema
from ..case.initial import check_coordinates
from ..errors import InputError
from ..forms.ufl_model import formula_on, ufl_source
from ..geometry.protocol import FieldOfPosition
from ..model.formula import Formula
from ..model.model import Model


@runtime_checkable
class ExactSolution(Protocol):
    """Fields are nodal values."""

    def start(self) -> np.ndarray: ...
    def source(self, time: float) -> np.ndarray: ...
    def error(self, time: float, phi: np.ndarray) -> float: ...


def exact_solution(
    exact: str | Callable[[Expr], Expr], domain: Domain, model: Model
) -> ExactSolution:
    if model.kernel.coefficients is None:
        raise InputError("exact needs a polynomial kernel, for its source term")
    if not isinstance(exact, str):
        if not callable(exact) or hasattr(exact, "ufl_shape"):
            raise InputError("exact must be a formula, or a function from the time to UFL")
        return _InUfl(exact, domain, model)
    schema.Model(epsilon=0, exact=exact)
    d = domain.basis.geometry.dimension
    check_coordinates("exact", exact, d)
    if domain.basis.geometry.codimension or model.mobility.formula is None:
        return _InUfl(lambda time: formula_on(domain.mesh, exact, t=time), domain, model)
    return _InFormulas(exact, domain, model)


def at_time(formula: Formula, time: float = 0.0) -> FieldOfPosition:
    def field(x: np.ndarray) -> np.ndarray:
        return formula.evaluate(dict(zip("xyz", np.moveaxis(x, -1, 0), strict=False), t=time))

    return field


class _InFormulas:
    """SymPy keeps many derivatives short, where UFL's would double with each."""

    def __init__(self, exact: str, domain: Domain, model: Model) -> None:
        from ..model.manufactured import source  # SymPy is slow to import.

        self._geometry, self._exact = domain.basis.geometry, Formula(exact, "xyzt")
        self._source = source(model, self._exact, self._geometry.dimension)

    def start(self) -> np.ndarray:
        return self._geometry.project(at_time(self._exact))

    def source(self, time: float) -> np.ndarray:
        return self._geometry.project(at_time(self._source, time))

    def error(self, time: float, phi: np.ndarray) -> float:
        return self._geometry.distance(phi, at_time(self._exact, time))


class _InUfl:
    def __init__(self, exact: Callable[[Expr], Expr], domain: Domain, model: Model) -> None:
        self._domain, self._time = domain, fd.Constant(0.0)
        time = fd.variable(self._time)
        self._expression, self._phi = fd.as_ufl(exact(time)), domain.function("phi")
        self._project_source = domain.projector(
            ufl_source(model, domain.mesh, self._expression, time)
        )
        dx = fd.dx(domain.mesh, degree=domain.cells.spaces.projection_degree)
        self._square_error = get_assembler((self._phi - self._expression) ** 2 * dx).assemble

    def start(self) -> np.ndarray:
        self._time.assign(0)
        return self._domain.projector(self._expression)()

    def source(self, time: float) -> np.ndarray:
        self._time.assign(time)
        return self._project_source()

    def error(self, time: float, phi: np.ndarray) -> float:
        self._time.assign(time)
        self._domain.write(self._phi, phi)
        return math.sqrt(self._square_error())
