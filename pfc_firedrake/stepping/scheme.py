"""What the time schemes share. docs/method.md derives their energy laws."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from firedrake import PETSc

from ..aliases import Fields, Values
from ..discretisation.applied import AppliedEnergy
from ..discretisation.basis import Basis, Evaluation
from ..errors import InputError, StepError
from ..physics.bulk import Bulk
from ..physics.splitting import Operator, Splitting
from ..solvers.presets import TOLERANCE
from ..solvers.problem import Step, StepProblem, StepSolver, mobility_range
from .inertia import Momentum, kinetic_energy
from .state import State

Source = Callable[[float], np.ndarray]  # time -> field
MakeSolver = Callable[[StepProblem], StepSolver]
S = TypeVar("S", bound="Scheme")


class Scheme(ABC):
    order: int
    has_memory = False  # Whether the energy that it dissipates is more than the physical one.
    columns: tuple[str, ...] = ()  # The notes of a state that belong in the log.

    def __init__(
        self,
        basis: Basis,
        splitting: Splitting,
        make_solver: MakeSolver,
        source: Source | None,
        applied: AppliedEnergy | None = None,
    ) -> None:
        self.basis, self.splitting, self.model = basis, splitting, splitting.model
        self._make_solver, self._source = make_solver, source
        self.applied = applied or (AppliedEnergy(basis, self.model) if self.model.applied else None)
        self.problem = StepProblem(
            basis, self.model, self.implicit(), splitting.convex, self.potential
        )
        self.solver = make_solver(self.problem)

    @staticmethod
    @abstractmethod
    def potential(bulk: Bulk, phi: Values, **known: Values) -> Values:
        """The convex bulk's share of mu."""

    @abstractmethod
    def step(self, state: State, dt: float) -> State:
        """The next state, but for its place in time. Its energy may be left to `measured`."""

    @abstractmethod
    def faithful_step(self, growth: float) -> float:
        """The longest M dt that gets this rate of growth, at unit M, right to a few percent."""

    def beside(self, kind: type[S]) -> S:
        """Another scheme for the same problem."""
        return kind(self.basis, self.splitting, self._make_solver, self._source, self.applied)

    def implicit(self) -> Operator:
        return self.splitting.implicit

    def memory(self, state: State) -> float:
        """What the energy that the scheme dissipates adds to the physical one."""
        return 0.0

    def energy(self, level: Mapping[str, np.ndarray], time: float = 0.0) -> float:
        with np.errstate(all="ignore"):
            local = self.basis.integrate(self.model.bulk.value, level["phi"])
            local += self.applied.energy(level["phi"], {time: 1}) if self.applied else 0
            return local + self.basis.quadratic(self.splitting.quadratic, level) / 2

    def kinetic_energy(self, fields: Mapping[str, np.ndarray]) -> float:
        return kinetic_energy(self.basis, self.model, fields)

    def work(self, phi: np.ndarray, before: float, after: float) -> float:
        """What the fields' change between two times does to the energy of a phi that is held."""
        if self.applied is None or before == after:  # A step can be below the time's last digit.
            return 0.0
        return self.applied.energy(phi, {before: -1, after: 1})

    def evaluate(
        self, phi: np.ndarray, time: float, roughly: bool = False
    ) -> tuple[Evaluation, tuple[float, float]]:
        """All of the energy but the kernel's, and the range of its second derivative."""
        if self.applied is not None:
            return self.applied.evaluate(self.model.bulk, phi, time, roughly)
        found = self.basis.evaluate(self.model.bulk, phi, roughly)
        return found, self.model.bulk.slope_range(found.lowest, found.highest)

    def measured(self, state: State) -> State:
        """The state with its energies."""
        if not math.isnan(state.energy):
            return state
        with PETSc.Log.Event("PFCEnergy"):
            energy = self.energy(state.fields, state.time)
            more = self.kinetic_energy(state.fields) + self.memory(state)
            return replace(state, energy=energy, modified_energy=energy + more)

    def refreshed(self, state: State) -> State:
        """A state whose fields are one level alone, with its energies and what mu needs."""
        potential = self.evaluate(state.fields["phi"], state.time)[0].potential
        fields = state.fields | {"potential": potential}
        return self.measured(replace(state, fields=fields, energy=math.nan))

    def implicit_slope(self, state: State, slope: float) -> float:
        """What the next step takes implicitly of the local terms, where B'' is `slope`."""
        return slope + self._shift(state.time)

    def pace(self, k2: np.ndarray, scaled_dt: float, slope: float, beta: float) -> np.ndarray:
        """The part that a step of this M dt takes of a liquid's waves, over dt times their rate.

        The local terms have the second derivative `slope`, of which `beta` is implicit.
        """
        raise InputError("this time.scheme cannot take model.fluctuations; use another")

    def slowing(self, scaled_dt: float) -> float:
        """The factor by which a step of this M dt slows the pattern's own waves."""
        return 1.0

    def error(self, old: State, new: Fields, dt: float, mobility: float) -> float:
        """An estimate of one step's error in phi, as a root mean square over the domain.

        Truncation shows in the distance from an extrapolation of the scheme's order. The splitting
        adds its own error: it treats the concave term one order lower, and a step passes on the
        fraction 2 a / (2 + a) of that term's error, where a = drag M dt. This keeps in `new` the
        changes that the next estimate needs.
        """
        combine, order = self.basis.buffers.combine, self.order
        distances = [new.setdefault("d_phi", combine((1, new["phi"]), (-1, old.fields["phi"])))]
        if "d_phi" in old.fields:
            last, change = old.past_dts[0], old.fields["d_phi"]
            new["dd_phi"] = change
            distances.append(combine((1, distances[0]), (-dt / last, change)))
            if order == 2 and "dd_phi" in old.fields:
                before = old.past_dts[1]
                bend = dt * (dt + last) / (last + before)
                curvature = (-bend / last, change), (bend / before, old.fields["dd_phi"])
                distances.append(combine((1, distances[1]), *curvature))
        sizes = [math.sqrt(self.basis.mean_square(distance)) for distance in distances]
        drag = self.splitting.drag * mobility * dt
        splitting = 2 * drag / (2 + drag) * sizes[min(order, len(sizes)) - 1] / order
        truncation = sizes[order] * {1: 1 / 2, 2: 1 / 12}[order] if len(sizes) > order else 0.0
        return splitting + truncation

    def _shift(self, time: float) -> float:
        """How much more of phi^2 / 2 must be implicit, for an applied epsilon to be concave."""
        if self.applied is None:
            return 0.0
        return max(0.0, self.applied.warming_range(time)[1] + self.splitting.explicit.constant)

    def _add_applied(self, step: Step, phi: np.ndarray) -> None:
        """The applied fields, at the step's time and with this known phi."""
        if self.applied is not None:
            shift = step.known["shift"] = self._shift(step.time)
            applied = self.applied.potential(phi, step.time)
            step.explicit = self.basis.buffers.combine(
                (1, step.explicit), (1, applied), (-shift, phi)
            )

    def _solve(
        self, step: Step, old: State, solver: StepSolver | None = None, span: float | None = None
    ) -> State:
        """With inertia, the velocity takes an implicit step of the length `span`, or the step's."""
        basis, model, solver = self.basis, self.model, solver or self.solver
        momentum = model.inertia and Momentum(basis, model, old.fields, step, span or step.dt)
        if self._source is not None:
            step.base = basis.buffers.combine((1, step.base), (step.dt, self._source(step.time)))
        self.problem.step = step
        mobility_range(basis, model, step.lagged)
        iterations = solver.solve()
        with PETSc.Log.Event("PFCState"):
            fields = solver.fields()
        # The base of a multistep scheme has the old mass too, but with its rounding magnified.
        self._keep_mass(fields["phi"], step.base if self._source else old.fields["phi"])
        return State(fields | (momentum.after(fields) if momentum else {}), iterations=iterations)

    def _keep_mass(self, phi: np.ndarray, like: np.ndarray) -> None:
        basis = self.basis
        lost = (basis.integral(like) - basis.integral(phi)) / basis.geometry.volume
        if not math.isfinite(lost):
            raise StepError("phi is not finite; lower time.dt, or check the mobility")
        # The solve's rounding reaches the mass multiplied by dt, and would add up over a run.
        # A constant takes it out and changes no derivative. Anything larger is left to be seen.
        if self.model.conserved and abs(lost) < TOLERANCE:
            basis.add_constant(phi, lost)
