"""The nonlinear problem of one time step, as the solvers see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import firedrake as fd
import numpy as np

from ..discretisation.cells import Cells
from ..discretisation.model import Expr, Model
from ..discretisation.spaces import Fields, lagrange_element
from ..discretisation.weak_form import Terms, all_facets, weak_form
from ..errors import StepError
from ..parallel import extremes
from .linear import FrozenForm


@dataclass
class StepProblem:
    cells: Cells
    model: Model
    tau: Sequence[Expr]
    terms: Callable[[Fields], Terms]  # They may use phi and p, and no other unknown.
    frozen: FrozenForm
    lagged_phi: Any  # The latest known phi: a first guess, and where to freeze coefficients.
    slope_factor: float  # d potential / d phi is near this times f'.
    time: float = 0.0  # When the unknowns live.
    dt: float = 1.0  # d rate / d phi is 1 / dt.

    def residual(self, unknowns: Any, for_slate: bool = False) -> Any:
        """The whole weak form at a function of the mixed space."""
        spaces = self.cells.spaces
        u = spaces.unpack(unknowns)
        return weak_form(spaces, u, self.terms(u), self.tau, all_facets(spaces.mesh, for_slate))

    def slope(self) -> float:
        """The middle of the potential's slopes, about which the frozen iteration contracts."""
        lowest, highest = extremes(self.cells.comm, self.lagged_phi.dat.data_ro)
        return self.slope_factor * sum(self.model.free_energy.slope_range(lowest, highest)) / 2

    def mobilities(self) -> np.ndarray:
        """M(lagged phi) inside the cells, as [cell, point]. At corners a projection overshoots."""
        if self.model.constant_mobility is not None:
            return np.full((self.cells.count, 1), self.model.constant_mobility)
        return self._sample_mobility().dat.data_ro.reshape(-1, self.cells.width)

    def checked_mobility(self) -> float:
        """The largest mobility, once it is known that all are usable."""
        if self.model.constant_mobility is not None:
            return self.model.constant_mobility
        lowest, highest = extremes(self.cells.comm, self.mobilities())
        if not (lowest >= -1e-12 * abs(highest) and np.isfinite(highest)):
            what = f"negative ({lowest:.3g})" if lowest < 0 else "not finite"
            raise StepError(f"the mobility is {what}; use one that is 0 or more for every phi")
        return float(highest)

    @cached_property
    def _sample_mobility(self) -> Callable[[], Any]:
        spaces = self.cells.spaces
        element = lagrange_element(spaces.mesh, spaces.degree, continuous=False, variant="gl")
        samples = fd.Function(fd.FunctionSpace(spaces.mesh, element))
        mobility = fd.interpolate(self.model.mobility(self.lagged_phi), samples.function_space())
        interpolator = fd.get_interpolator(mobility)
        return lambda: interpolator.assemble(tensor=samples)


class StepSolver(Protocol):
    name: str

    def solve(self) -> int:
        """Solve the problem as it now stands and count the iterations, or raise StepError."""

    def field(self, name: str) -> np.ndarray:
        """A copy of the nodal values of any of the ten fields that the last solve found."""
