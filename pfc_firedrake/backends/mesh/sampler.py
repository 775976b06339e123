"""What only UFL can evaluate, at the points of each cell."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElementBase
from ufl.core.expr import Expr

from ...geometry.cells import Cells, cell_nodes


class Sampler:
    """An expression in one broken field, at the nodes of an element, by Firedrake."""

    def __init__(
        self, cells: Cells, element: FiniteElementBase, expression_of: Callable[[Expr], Expr]
    ) -> None:
        self._cells, self._field = cells, fd.Function(cells.spaces.scalar)
        self._samples = fd.Function(fd.FunctionSpace(cells.spaces.mesh, element))
        interpolation = fd.interpolate(expression_of(self._field), self._samples.function_space())
        self._interpolator = fd.get_interpolator(interpolation)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """As [cell, point]."""
        self._cells.write(self._field, values)
        self._interpolator.assemble(tensor=self._samples)
        return self._samples.dat.data_ro[cell_nodes(self._samples.function_space())]
