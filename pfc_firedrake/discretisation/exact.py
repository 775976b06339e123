"""A manufactured solution: its source term, and the distance of phi from it."""

import math
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ..case import schema
from ..case.initial import check_coordinates
from ..errors import InputError
from .cells import Cells
from .model import Expr, Model, formula_on


class ExactSolution:
    def __init__(
        self, exact: str | Callable[[Expr], Expr], cells: Cells, model: Model, phi: Any
    ) -> None:
        spaces = cells.spaces
        self._time = fd.Constant(0.0)
        time = fd.variable(self._time)
        if isinstance(exact, str):
            schema.Model(epsilon=0, exact=exact)
            check_coordinates("exact", exact, spaces.dimension)
            self.expression = formula_on(spaces.mesh, exact, t=time)
        elif callable(exact) and not hasattr(exact, "ufl_shape"):
            self.expression = fd.as_ufl(exact(time))
        else:
            raise InputError("exact must be a formula, or a function from the time to UFL")
        self._project_source = cells.projector(model.source(self.expression, time))
        dx = fd.dx(spaces.mesh, degree=2 * spaces.degree + 2)
        self._square_error = get_assembler((phi - self.expression) ** 2 * dx).assemble

    def source(self, time: float) -> np.ndarray:
        self._time.assign(time)
        return self._project_source()

    def error(self, time: float) -> float:
        self._time.assign(time)
        return math.sqrt(self._square_error())
