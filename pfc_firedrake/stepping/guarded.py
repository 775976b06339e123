"""What the semi-implicit schemes share: one linear solve at a time, and a guard on the energy.

K - epsilon + beta is implicit, and B'(phi) - beta phi is explicit with the applied fields. That has
no energy law of its own, so a step that would raise the energy is taken again by the convex
splitting.
"""

import logging
import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from firedrake import PETSc

from ..aliases import Fields, Values
from ..discretisation.eigen_basis import EigenBasis
from ..errors import StepError
from ..physics.bulk import Bulk
from ..physics.splitting import Operator
from ..solvers.diagonal_map import DiagonalMap
from ..solvers.problem import Step, StepSolver
from .scheme import Scheme
from .schemes.first_order import FirstOrder
from .state import State

log = logging.getLogger("pfc_firedrake")

_LEAST_DROP_FOR_SINGLE = 2e-6  # of the energy's terms; single precision blurs a twentieth of this


class Guarded(Scheme):
    columns = ("guarded",)
    cost = 1  # of a step, in evaluations of the bulk
    beta_share = 0.46  # Of the range of B''. It balances BDF4's two limits of stability.
    beta_slack = 0.08  # How far off beta may be before it is changed, as a share of that range.
    least_range = 0.0  # that the slack is a share of
    rounding = 2e-15  # of the energy's terms

    @staticmethod
    def potential(bulk: Bulk, phi: Values, **known: Values) -> Values:
        return known["beta"] * phi

    @abstractmethod
    def unguarded(self, state: State, dt: float) -> State:
        """A fixed step."""

    @abstractmethod
    def extrapolated(self, state: State, dt: float, fixed_lead: bool) -> tuple[State, float]:
        """An adaptive step, and its distance from one of a lower order."""

    @abstractmethod
    def present_order(self, state: State) -> int:
        """The power of the next step's length that this distance goes with."""

    def implicit(self) -> Operator:
        return self.splitting.quadratic

    def implicit_slope(self, state: State, slope: float) -> float:
        return state.notes["beta"]

    def faithful_step(self, growth: float) -> float:
        return 0.5 / growth

    def step(self, state: State, dt: float) -> State:
        state = self.primed(state)
        try:
            if self.keeps_the_law(state, new := self.unguarded(state, dt)):
                return new
        except StepError:  # The convex splitting says why, if it fails too.
            pass
        is_first, new = "_fallback" not in vars(self), self.convex(state, dt)
        if is_first:
            self._report_guard(state.time)
        return new

    def primed(self, state: State) -> State:
        """The state with its B'(phi), which the first one lacks."""
        is_primed = "potential" in state.fields and "beta" in state.notes
        if is_primed and "stiffest" in state.notes:
            return state
        evaluated = self._evaluated(State(dict(state.fields)), None, state.time)
        if is_primed:  # By release 0.2, which kept no more of B'' than beta.
            return replace(state, notes=evaluated.notes | state.notes)
        return replace(state, fields=evaluated.fields, notes=evaluated.notes)

    def beta_for(self, softest: float, stiffest: float) -> float:
        return max(softest + self.beta_share * (stiffest - softest), self._least_beta)

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether a linear step is a division, mode by mode."""
        is_plain = isinstance(self.basis, EigenBasis) and self._source is None
        return is_plain and DiagonalMap(self.problem).is_exact

    @cached_property
    def _drive(self) -> np.ndarray:
        assert isinstance(self.basis, EigenBasis)
        return self.basis.k2 if self.model.conserved else np.ones_like(self.basis.k2)

    def _simpson(self, old: State, between: np.ndarray, new: np.ndarray, dt: float) -> float:
        """The step's work, with phi and the fields as parabolas in time. A jump counts whole."""
        assert self.applied is not None
        start, middle, end = (old.time + share * dt for share in (0, 0.5, 1))
        terms = (
            (old.fields["phi"], {start: -1 / 2, middle: 2 / 3, end: -1 / 6}),
            (between, {start: -2 / 3, end: 2 / 3}),
            (new, {start: 1 / 6, middle: -2 / 3, end: 1 / 2}),
        )
        return sum(self.applied.energy(*term, self._is_rough(old)) for term in terms)

    def refreshed(self, state: State) -> State:
        new = self._evaluated(state, replace(state, fields={}), state.time, exactly=True)
        notes = state.notes | new.notes | {"guarded": state.notes.get("guarded", 0)}
        return replace(new, notes=notes)

    def convex(self, state: State, dt: float) -> State:
        new = self._evaluated(self._fallback.step(state, dt), state, state.time + dt, exactly=True)
        new.notes["guarded"] = 1
        return new

    def keeps_the_law(self, old: State, new: State) -> bool:
        """A source may raise the energy."""
        rise = new.modified_energy - old.modified_energy - new.work
        is_bound = self._source is None and self.model.has_energy_law
        return (rise if is_bound else 0 * rise) <= self.rounding * old.notes["terms"]

    def forgetting(self, state: State) -> State:
        """Without the past that it would extrapolate from."""
        return state

    def slowing_at_rest(self, scaled_dt: float) -> float:
        return self._fallback.slowing(scaled_dt)

    @cached_property
    def _fallback(self) -> FirstOrder:
        return self.beside(FirstOrder)

    def _in_parts(self, state: State, dt: float, counts: Iterable[int]) -> dict[int, State]:
        """Where Euler's steps end, when so many of them make up dt."""
        combine, beta, ends = self.basis.buffers.combine, state.notes["beta"], {}
        for count in counts:
            if count not in self._solvers:
                self._solvers[count] = self._make_solver(self.problem)
            now, potential, work, iterations = state, state.fields["potential"], 0.0, 0
            for part in range(count):
                phi = now.fields["phi"]
                before, after = (state.time + dt * (part + i) / count for i in (0, 1))
                if part:
                    with np.errstate(all="ignore"):  # An overflow is left to the guard.
                        potential = self.evaluate(phi, before)[0].potential
                explicit = combine((1, potential), (-beta, phi))
                step = Step(after, dt / count, phi, explicit, phi, {"beta": beta}, slope=beta)
                now = self._solve(step, now, self._solvers[count])
                work += self.work(now.fields["phi"], before, after)
                iterations += now.iterations
            ends[count] = replace(now, work=work, iterations=iterations)
        return ends

    def _mixture(self, ends: Mapping[int, State], weights: Mapping[int, float]) -> State:
        fields = {
            name: self.basis.buffers.combine(
                *((w, ends[n].fields[name]) for n, w in weights.items())
            )
            for name in ends[max(ends)].fields
        }
        if self.model.conserved and not self._source:  # The weights magnify rounding.
            self._keep_mass(fields["phi"], ends[max(ends)].fields["phi"])
        work = sum(weight * ends[count].work for count, weight in weights.items())
        return State(fields, iterations=sum(end.iterations for end in ends.values()), work=work)

    @cached_property
    def _solvers(self) -> dict[int, StepSolver]:
        """One for each count of parts, so that none is factorised twice."""
        return {}

    def _past(self, old: State) -> Fields:
        """What the state after this one keeps of it."""
        return {}

    def _is_rough(self, old: State) -> bool:
        """Whether the energy falls so fast that single precision will not hide it."""
        return old.notes.get("drop", 0) > _LEAST_DROP_FOR_SINGLE

    def _evaluated(
        self,
        new: State,
        old: State | None,
        time: float,
        exactly: bool = False,
        quadratic: float | None = None,
    ) -> State:
        """With its energies, its B'(phi), its past, and the beta of the next step."""
        fields, before = new.fields, {} if old is None else old.notes
        is_rough = old is not None and not exactly and self._is_rough(old)
        with PETSc.Log.Event("PFCEnergy"), np.errstate(all="ignore"):
            found, (softest, stiffest) = self.evaluate(fields["phi"], time, is_rough)
            if quadratic is None:
                quadratic = self.basis.quadratic(self.problem.implicit, fields)
            kinetic = self.kinetic_energy(fields)
        fields["potential"] = found.potential
        beta = self.beta_for(softest, stiffest)
        slack = self.beta_slack * max(stiffest - softest, self.least_range)
        is_near = abs(beta - before.get("beta", math.inf)) <= slack
        energy = found.integral + quadratic / 2
        terms = abs(found.integral) + abs(quadratic) / 2 + kinetic + 1e-300
        notes = {"beta": before["beta"] if is_near else beta, "terms": terms, "guarded": 0}
        notes |= {"softest": softest, "stiffest": stiffest}
        if old is not None:
            fields.update(self._past(old))
            notes["drop"] = (old.modified_energy + new.work - energy - kinetic) / terms
        return replace(new, time=time, energy=energy, modified_energy=energy + kinetic, notes=notes)

    @cached_property
    def _least_beta(self) -> float:
        """It keeps the implicit operator from being negative, at any step."""
        return self.model.epsilon - self.model.kernel.least

    def _report_guard(self, time: float) -> None:
        log.warning(
            "at t = %g a %s-order step would have raised the energy, so it was taken at first "
            "order; the log's column `guarded` marks such steps. For accuracy, lower time.dt or "
            "leave it out",
            time,
            {2: "second", 4: "fourth"}[self.order],
        )
