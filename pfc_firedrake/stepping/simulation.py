"""A PFC problem on a mesh, stepped by hand or to an end time."""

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
from ..solvers.options import refusing_bad_options
from ..solvers.selection import make_solver
from ..solvers.start import consistent_fields
from .adaptive import AdaptiveStepper
from .laws import broken_laws
from .schemes import SCHEMES
from .state import LEVEL_FIELDS, State
from .stepper import Stepper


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
        physics = schema.Model.of(
            {"epsilon": epsilon, "mobility_treatment": mobility_treatment, **written}
        )
        space = schema.Discretisation.of(
            {
                "method": method,
                "degree": degree,
                "tau": tau,
                "allow_unstable_tau": allow_unstable_tau,
            }
        )
        stepping = schema.Stepping(dt=dt, scheme=scheme, adaptive=adaptive, tolerance=tolerance)
        solver = schema.Solver.of({"preset": preset, "options": options or {}})
        if (initial is None) == (exact is None) and _restore is None:
            raise InputError("give one of initial and exact; exact sets the initial state too")

        self.mesh = mesh
        self._dt = stepping.dt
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
        self._scheme = SCHEMES[stepping.scheme](self._cells, self._model, self._tau, source)
        with refusing_bad_options():
            self._solver = make_solver(self._scheme.problem, solver.preset, solver.options)
        self._rehearsed: tuple[tuple[float, float], tuple[State, float]] | None = None
        self._stepper = Stepper(self._scheme, self._solver)
        if stepping.adaptive:
            self._stepper = AdaptiveStepper(self._scheme, self._solver, stepping.tolerance)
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
                "phi is for reading; to go on from a changed field, make a new Simulation with "
                "initial=simulation.phi"
            )
        new, self._dt = self._next(limit)
        self._rehearsed = None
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

    def _next(self, limit: float) -> tuple[State, float]:
        """The next state and step. They are kept, so that a trial of the solver costs nothing."""
        old = self._state
        if self._rehearsed is None or self._rehearsed[0] != (self.dt, limit):
            try:
                with refusing_bad_options():
                    self._rehearsed = (self.dt, limit), self._stepper.advance(old, self.dt, limit)
            except StepError as error:
                raise StepError(
                    f"step {old.step + 1}, from t = {old.time:g}, failed: {error}"
                ) from None
        return self._rehearsed[1]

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
