"""The convex splittings in time. docs/method.md derives their energy laws."""

import math
from collections.abc import Callable, Sequence

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ..discretisation.cells import Cells
from ..discretisation.model import Expr, Model
from ..discretisation.spaces import Fields
from ..discretisation.weak_form import Terms
from ..solvers.linear import FrozenForm
from ..solvers.presets import TOLERANCE
from ..solvers.problem import StepProblem, StepSolver
from .state import LEVEL_FIELDS, State

Source = Callable[[float], np.ndarray]  # time -> nodal values


class FirstOrder:
    """The paper's scheme: all is implicit but the concave term, and the mobility if lagged."""

    order = 1
    _theta = 1.0  # The weight of the new level in the unknowns.

    def __init__(
        self, cells: Cells, model: Model, tau: Sequence[Expr], source: Source | None
    ) -> None:
        self._model, self._source = model, source
        self._dt = fd.Constant(1.0)
        self._base, self._explicit_psi, self._lagged = (
            fd.Function(cells.spaces.scalar) for _ in range(3)
        )
        slope_factor = 1 / (self.order * self._theta)
        self.problem = StepProblem(
            cells, model, tau, self.terms, FrozenForm(cells, tau), self._lagged, slope_factor
        )

    def terms(self, u: Fields) -> Terms:
        """f(phi) + 2 psi_old, (phi - phi_old) / dt and M p."""
        return self._terms(u, self._model.free_energy.bulk(u.phi), u.phi)

    def prepare(self, state: State, dt: float) -> None:
        phi = state.fields["phi"]
        self._set(state.time + dt, dt, phi, state.fields["psi"], phi)

    def finish(self, state: State, dt: float, solver: StepSolver) -> dict[str, np.ndarray]:
        """The fields of the new state, from the solved problem."""
        fields = {name: solver.field(name) for name in (*LEVEL_FIELDS, "mu")}
        # The solve's rounding reaches the mass multiplied by dt, and would add up over a run.
        # A constant takes it out and changes no derivative. Anything larger is left to be seen.
        cells = self.problem.cells
        lost = (
            cells.integral(self._base.dat.data_ro) - cells.integral(fields["phi"])
        ) / cells.volume
        if abs(lost) < TOLERANCE:
            fields["phi"] += lost
        return fields

    def memory(self, fields: dict[str, np.ndarray]) -> float:
        """What the energy that the scheme dissipates adds to the physical one."""
        return 0.0

    def faithful_step(self, growth: float) -> float:
        """The longest M dt that gets a growth rate right to 6%. It is too low by 1 + 2 M dt."""
        return 0.035

    def _terms(self, u: Fields, bulk: Expr, implicit_phi: Expr) -> Terms:
        model = self._model
        mobility = model.mobility(implicit_phi if model.implicit_mobility else self._lagged)
        potential = bulk + model.free_energy.concave(self._explicit_psi)
        return Terms(potential, (u.phi - self._base) / self._dt, mobility * u.p)

    def _set(
        self, time: float, dt: float, base: np.ndarray, psi: np.ndarray, lagged: np.ndarray
    ) -> None:
        self.problem.time, self.problem.dt = time, dt
        self._dt.assign(dt)
        self._base.dat.data_wo[:] = base if self._source is None else base + dt * self._source(time)
        self._explicit_psi.dat.data_wo[:] = psi
        self._lagged.dat.data_wo[:] = lagged


class SecondOrder(FirstOrder):
    """A Crank-Nicolson splitting whose stiff term is damped: 3/4 new and 1/4 of two steps ago.

    The unknowns are that mixture, u* = base + theta (u_new - u_old), so the linear operator
    is the first-order one with the step theta dt.
    """

    order = 2
    _theta = 0.75

    def __init__(
        self, cells: Cells, model: Model, tau: Sequence[Expr], source: Source | None
    ) -> None:
        super().__init__(cells, model, tau, source)
        spaces = cells.spaces
        self._old, self._offset = fd.Function(spaces.scalar), fd.Function(spaces.scalar)
        self._changes = {
            name: fd.Function(spaces.broken(spaces.dimension) if name == "r" else spaces.scalar)
            for name in LEVEL_FIELDS
        }
        phi, psi, r = self._changes.values()
        jumps = -psi * phi - fd.dot(r, r)  # Its integral is tau_1 |phi - phi_bar|^2 on facets.
        density = fd.dot(r, r) / 2 + self._theta * jumps + (self._theta - 0.5) / 2 * psi * psi
        self._memory = get_assembler(density * spaces.dx).assemble

    def terms(self, u: Fields) -> Terms:
        """The secant of F plus 2 psi extrapolated, the change of phi over dt, and M p."""
        new = u.phi / self._theta + self._offset
        return self._terms(
            u, self._model.free_energy.bulk_secant(new, self._old), (new + self._old) / 2
        )

    def prepare(self, state: State, dt: float) -> None:
        base = self._continued(state, "phi", dt, 0.5 - self._theta)
        self._old.dat.data_wo[:] = state.fields["phi"]
        self._offset.dat.data_wo[:] = state.fields["phi"] - base / self._theta
        psi, phi = (self._continued(state, name, dt, 0.5) for name in ("psi", "phi"))
        self._set(state.time + dt / 2, self._theta * dt, base, psi, phi)

    def finish(self, state: State, dt: float, solver: StepSolver) -> dict[str, np.ndarray]:
        fields = super().finish(state, dt, solver)
        for name in LEVEL_FIELDS:
            base = self._continued(state, name, dt, 0.5 - self._theta)
            fields[f"d_{name}"] = (fields[name] - base) / self._theta
            fields[name] = state.fields[name] + fields[f"d_{name}"]
        return fields

    def memory(self, fields: dict[str, np.ndarray]) -> float:
        if "d_r" not in fields:
            return 0.0
        for name, change in self._changes.items():
            change.dat.data_wo[:] = fields[f"d_{name}"].reshape(change.dat.data_ro.shape)
        return float(self._memory())

    def faithful_step(self, growth: float) -> float:
        """The rate is too low by the fraction 1.25 growth (M dt)^2; allow 3%."""
        return math.sqrt(0.03 / 1.25 / growth)

    @staticmethod
    def _continued(state: State, name: str, dt: float, steps: float) -> np.ndarray:
        """A field carried along the last step's line, by a fraction of the coming step."""
        if "d_r" not in state.fields:
            return state.fields[name]
        return state.fields[name] + steps * dt / state.past_dts[0] * state.fields[f"d_{name}"]


SCHEMES = {"first-order": FirstOrder, "second-order": SecondOrder}
