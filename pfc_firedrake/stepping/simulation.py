"""A PFC problem on a mesh, stepped by hand or to an end time."""

import logging
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ..case import schema
from ..case.initial import Initial
from ..case.values import number, refusal
from ..discretisation.cells import Cells
from ..discretisation.exact import ExactSolution
from ..discretisation.initial_field import initial_phi, initial_psi
from ..discretisation.model import Expr, Mobility, Model
from ..discretisation.spaces import Spaces
from ..errors import InputError, PFCWarning, StepError
from ..parallel import extremes
from ..solvers.selection import make_solver
from ..solvers.start import consistent_fields
from . import adaptive as control
from .laws import broken_laws
from .schemes import SCHEMES
from .state import LEVEL_FIELDS, State, tidy_time

log = logging.getLogger("pfc_firedrake")

_MOST_RETRIES = 20


class Simulation:
    """The arguments are the case keys of the same names; docs/python.md lists what they take."""

    def __init__(
        self,
        mesh: Any,
        *,
        epsilon: float,
        dt: float,
        initial: Initial | Expr | str | float | np.ndarray | None = None,
        mobility: Mobility = 1.0,
        mobility_treatment: str = "lagged",
        exact: str | Callable[[Expr], Expr] | None = None,
        method: str = "edg",
        degree: int = 1,
        tau: Sequence[float] = (10, 10, 10, 20),
        allow_unstable_tau: bool = False,
        scheme: str = "first-order",
        adaptive: bool = False,
        tolerance: float = 1e-4,
        preset: str = "auto",
        options: Mapping[str, Any] | None = None,
        _restore: Callable[[Cells], State] | None = None,
    ) -> None:
        written = {} if callable(mobility) else {"mobility": mobility}
        physics = schema.Model(epsilon=epsilon, mobility_treatment=mobility_treatment, **written)
        space = schema.Discretisation(
            method=method, degree=degree, tau=tau, allow_unstable_tau=allow_unstable_tau
        )
        self._stepping = schema.Stepping(
            dt=dt, scheme=scheme, adaptive=adaptive, tolerance=tolerance
        )
        solver = schema.Solver(preset=preset, options=options or {})
        if (initial is None) == (exact is None) and _restore is None:
            raise InputError("give one of initial and exact; exact sets the initial state too")

        self.mesh = mesh
        self._dt = self._stepping.dt
        self._spaces = spaces = Spaces(mesh, space.method, space.degree)
        self._cells = Cells(spaces)
        self._model = Model(physics.epsilon, mobility, physics.mobility_treatment == "implicit")
        if (self._model.constant_mobility or 0) < 0:
            raise refusal("mobility", self._model.constant_mobility, "it cannot be negative")
        self.phi, self.psi, self.mu = (
            fd.Function(spaces.scalar, name=name) for name in ("phi", "psi", "mu")
        )
        self._r = fd.Function(spaces.broken(spaces.dimension), name="r")
        density = self._model.free_energy.density(self.phi, self._r, self.psi)
        self._energy = get_assembler(density * spaces.dx).assemble
        self._exact = (
            None if exact is None else ExactSolution(exact, self._cells, self._model, self.phi)
        )
        self._tau = [fd.Constant(value) for value in space.tau]
        source = None if self._exact is None else self._exact.source
        self._scheme = SCHEMES[self._stepping.scheme](self._cells, self._model, self._tau, source)
        self._solver = make_solver(self._scheme.problem, solver.preset, solver.options)
        self._broken: set[str] = set()
        self._consistent = not isinstance(initial, Initial) or initial.psi == "consistent"
        if not self._consistent and self._scheme.order == 2:
            raise refusal(
                "initial.psi",
                getattr(initial, "psi", ""),
                'the second-order scheme needs "consistent"',
            )
        if _restore is None:
            self._start(initial if self._exact is None else self._exact.expression)
        else:
            self._show(_restore(self._cells))

    @property
    def dt(self) -> float:
        """The length of the next step. It may be set between steps."""
        return self._dt

    @dt.setter
    def dt(self, value: float) -> None:
        self._dt = schema.Stepping(dt=value).dt

    @property
    def time(self) -> float:
        return self._state.time

    @property
    def step(self) -> int:
        """The number of steps taken."""
        return self._state.step

    @property
    def energy(self) -> float:
        return self._state.energy

    @property
    def mass(self) -> float:
        return self._cells.integral(self._state.fields["phi"])

    @property
    def preset(self) -> str:
        """The preset in use: for "auto", the one that it chose."""
        return self._solver.name

    @property
    def skeleton_unknowns(self) -> int:
        """The number of globally coupled unknowns."""
        return self._spaces.trace.dim()

    def l2_error(self) -> float:
        """The L2 distance of phi from the exact solution."""
        if self._exact is None:
            raise InputError("there is no error to measure: the simulation has no exact solution")
        return self._exact.error(self.time)

    def statistics(self) -> dict[str, float]:
        """The present row of energy.csv, without wall_seconds."""
        state = self._state
        lowest, highest = extremes(self._cells.comm, state.fields["phi"])
        row = {
            "step": state.step,
            "time": state.time,
            "dt": state.past_dts[0] if state.past_dts else self.dt,
            "energy": state.energy,
            "modified_energy": state.modified_energy,
            "mass": self.mass,
            "phi_min": float(lowest),
            "phi_max": float(highest),
            "iterations": state.iterations,
        }
        if self._scheme.order == 1:
            del row["modified_energy"]
        return row if self._exact is None else row | {"l2_error": self.l2_error()}

    def advance(self, limit: float = math.inf) -> None:
        """Take one step that ends no later than `limit`. If it fails, nothing changes."""
        if not limit > self.time:
            raise refusal("limit", limit, f"the time is {self.time} already; give a later one")
        old = self._state
        edited = not np.array_equal(self.phi.dat.data_ro, old.fields["phi"])
        if any(self._cells.comm.allgather(edited)):
            raise InputError(
                "phi is for reading; to go on from a changed field, make a Simulation with initial=simulation.phi"
            )
        try:
            new = (
                self._controlled_step(limit)
                if self._stepping.adaptive
                else self._step(self._fixed(limit), limit)
            )
        except StepError as error:
            raise StepError(
                f"step {old.step + 1}, from t = {old.time:g}, failed: {error}"
            ) from None
        self._measure(new)
        if self._exact is None and (self._consistent or old.step):
            for law, report in broken_laws(old, self._state, self._cells).items():
                if law not in self._broken:  # Once is enough to stop a user trusting the run.
                    self._broken.add(law)
                    warnings.warn(report, PFCWarning, stacklevel=2)

    def run(self, end: float, callback: Callable[["Simulation"], object] | None = None) -> None:
        """Step to exactly the time `end`, calling `callback(self)` after each step."""
        end = number(end)
        while self.time < end * (1 - 1e-14):
            self.advance(end)
            if callback is not None:
                callback(self)

    def _start(self, initial: Any) -> None:
        cells, energy = self._cells, self._model.free_energy
        phi = initial_phi(initial, cells, energy.epsilon)
        r, psi, mu = consistent_fields(self._scheme.problem.frozen, phi)
        if not self._consistent:
            psi = initial_psi(initial, cells)
        fields = {"phi": phi, "psi": psi, "mu": mu, "r": r}
        self._show(State(fields))
        potential = cells.projector(energy.bulk(self.phi) + energy.concave(self.psi))()
        self._measure(State(fields | {"mu": mu + potential}))
        if not math.isfinite(self.energy):
            raise InputError(
                "the initial state is so large that its energy overflows; scale it down"
            )

    def _fixed(self, limit: float) -> float:
        remaining = limit - self.time
        return self.dt if remaining >= self.dt * (1 - 1e-9) - 1e-14 * self.time else remaining

    def _step(self, dt: float, limit: float) -> State:
        old, scheme = self._state, self._scheme
        scheme.prepare(old, dt)
        self._check_mobility()
        iterations = self._solver.solve()
        with fd.PETSc.Log.Event("PFCState"):
            fields = scheme.finish(old, dt, self._solver)
        if not math.isfinite(self._cells.integral(fields["phi"])):
            raise StepError("phi is not finite; lower time.dt, or check the mobility")
        if self._model.implicit_mobility and self._model.constant_mobility is None:
            scheme.problem.lagged_phi.dat.data_wo[:] = fields["phi"]
            self._check_mobility()
        lands = limit - (old.time + dt) <= 1e-9 * dt + 1e-14 * old.time
        time = limit if lands else tidy_time(old.time + dt, dt)
        return State(fields, old.step + 1, time, (dt, *old.past_dts[:1]), iterations)

    def _controlled_step(self, limit: float) -> State:
        old, order = self._state, self._scheme.order
        dt = self.dt if limit == math.inf else control.even_step(limit - old.time, self.dt)
        if old.past_dts and math.isclose(dt, old.past_dts[0], rel_tol=1e-10):
            dt = old.past_dts[0]  # Rounding must not look like a new step to the solver.
        proposed, first_try = self.dt, dt
        for _ in range(_MOST_RETRIES):
            try:
                new = self._step(dt, limit)
            except StepError as error:
                failure, dt = str(error), dt / 2
                log.info("%s; retrying with dt = %g", error, dt)
                continue
            change = new.fields["phi"] - old.fields["phi"]
            mobility = extremes(self._cells.comm, self._scheme.problem.mobilities())[1]
            excess = (
                control.step_error(self._cells, old, change, dt, order, mobility)
                / self._stepping.tolerance
            )
            if excess <= 1:
                break
            failure, dt = "its error is above time.tolerance", control.shorter(dt, excess, order)
        else:
            raise StepError(f"{failure}, even at dt = {dt:.3g}")
        # Doubling waits until the doubled step divides the time to the limit.
        fits = limit == math.inf or round((limit - new.time) / dt) % 2 == 0
        if dt < first_try:
            self._dt = dt
        elif fits and control.may_double(excess, order):
            self._dt = max(proposed, 2 * dt)
        history = {"d_phi": change} | (
            {"dd_phi": old.fields["d_phi"]} if "d_phi" in old.fields else {}
        )
        return replace(new, fields=history | new.fields)

    def _check_mobility(self) -> None:
        if self._model.constant_mobility is None:
            lowest, highest = extremes(self._cells.comm, self._scheme.problem.mobilities())
            if not (lowest >= -1e-12 * abs(highest) and math.isfinite(highest)):
                what = f"negative ({lowest:.3g})" if lowest < 0 else "not finite"
                raise StepError(f"the mobility is {what}; use one that is 0 or more for every phi")

    def _show(self, state: State) -> None:
        self._state = state
        for name, function in zip(
            (*LEVEL_FIELDS, "mu"), (self.phi, self.psi, self._r, self.mu), strict=True
        ):
            function.dat.data_wo[:] = state.fields[name].reshape(function.dat.data_ro.shape)

    def _measure(self, state: State) -> None:
        with fd.PETSc.Log.Event("PFCEnergy"):
            self._show(state)
            energy = float(self._energy())
            modified = energy + self._scheme.memory(state.fields)
        self._state = replace(state, energy=energy, modified_energy=modified)
