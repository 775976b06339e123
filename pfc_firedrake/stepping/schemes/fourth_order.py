"""Semi-implicit BDF4, guarded: one linear solve a step, and an energy that never rises.

K - epsilon + beta is implicit, and B'(phi) - beta phi is extrapolated. That has no energy law of
its own, so a step that would raise the energy is taken again by the convex splitting.
"""

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from firedrake import PETSc

from ...aliases import Fields, Values
from ...discretisation import fused
from ...discretisation.eigen_basis import EigenBasis
from ...errors import StepError
from ...parallel import total
from ...physics.bulk import Bulk
from ...physics.splitting import Operator
from ...solvers.diagonal_map import DiagonalMap
from ...solvers.problem import Step, StepSolver
from ..scheme import Scheme
from ..state import State
from .first_order import FirstOrder

log = logging.getLogger("pfc_firedrake")

_REMEMBERED = ("phi", "potential")  # The second is B'(phi), projected.
_PAST = ("", "_1", "_2", "_3")  # The endings of their names, the latest first.
_LEAD = 25 / 12
# Euler's steps in so many parts, and the weights that cancel their first two orders of error.
# With fewer parts, what the stiff waves leave over outweighs the error of all later steps.
_STARTER = {5: 0.5, 10: -4.0, 15: 4.5}
_BETA_SHARE = 0.46  # Of the range of B''. It balances the scheme's two limits of stability.
_ROUNDING = 2e-15  # of the energy's terms
_LEAST_DROP_FOR_SINGLE = 2e-6  # likewise; single precision blurs a twentieth of this


class FourthOrder(Scheme):
    order = 4
    columns = ("guarded",)
    beta_slack = 0.08  # How far off beta may be before it is changed, as a share of that range.

    @staticmethod
    def potential(bulk: Bulk, phi: Values, **known: Values) -> Values:
        return known["beta"] * phi

    def implicit(self) -> Operator:
        return self.splitting.quadratic

    def faithful_step(self, growth: float) -> float:
        return 0.5 / growth

    def step(self, state: State, dt: float) -> State:
        state = self.primed(state)
        try:
            has_past = "phi" + _PAST[-1] in state.fields
            new = self.extrapolated(state, dt)[0] if has_past else self._started(state, dt)
            if self.keeps_the_law(state, new):
                return new
        except StepError:  # The convex splitting says why, if it fails too.
            pass
        self._report_guard(state.time)
        return self.convex(state, dt)

    def primed(self, state: State) -> State:
        """The state with its B'(phi), which the first one lacks."""
        if "potential" in state.fields and "beta" in state.notes:
            return state
        evaluated = self._evaluated(State(dict(state.fields)), None)
        return replace(state, fields=evaluated.fields, notes=evaluated.notes)

    def extrapolated(
        self, state: State, dt: float, fixed_lead: bool = False
    ) -> tuple[State, float]:
        """A step from the past that there is, and its distance from the past's extrapolation.

        With p that polynomial, d phi / dt = p' + lead (phi - p). A `fixed_lead` keeps the operator
        as it is while earlier steps differ, and costs those steps one order.
        """
        combine, beta = self.basis.buffers.combine, state.notes["beta"]
        phis, potentials = (
            [state.fields[name + end] for end in _PAST if name + end in state.fields]
            for name in _REMEMBERED
        )
        ago = np.cumsum([dt, *state.past_dts[: len(phis) - 1]]).tolist()
        weights = [math.prod(b / (b - a) for b in ago if b != a) for a in ago]
        reciprocals = sum(1 / a for a in ago)
        lead = _LEAD / dt if fixed_lead else reciprocals
        shares = [w * (1 - (reciprocals - 1 / a) / lead) for w, a in zip(weights, ago, strict=True)]
        if self._is_diagonal:
            return self._fused(state, phis, potentials, weights, shares, 1 / lead)
        guess = combine(*zip(weights, phis, strict=True))
        step = Step(
            state.time + dt,
            1 / lead,
            base=combine(*zip(shares, phis, strict=True)),
            explicit=combine((-beta, guess), *zip(weights, potentials, strict=True)),
            lagged=guess,
            known={"beta": beta},
            slope=beta,
        )
        new = self._evaluated(self._solve(step), state)
        return new, math.sqrt(self.basis.mean_square(combine((1, new.fields["phi"]), (-1, guess))))

    def convex(self, state: State, dt: float) -> State:
        new = self._evaluated(self._fallback.step(state, dt), state, exactly=True)
        new.notes["guarded"] = 1
        return new

    def keeps_the_law(self, old: State, new: State) -> bool:
        """A source may raise the energy."""
        rise = 0 * new.energy if self._source else new.energy - old.energy
        return rise <= _ROUNDING * old.notes["terms"]

    def forgetting(self, state: State) -> State:
        past = {name + end for name in _REMEMBERED for end in _PAST[1:]}
        return replace(
            state, fields={n: field for n, field in state.fields.items() if n not in past}
        )

    def slowing_at_rest(self, scaled_dt: float) -> float:
        return self._fallback.slowing(scaled_dt)

    @cached_property
    def _fallback(self) -> FirstOrder:
        return FirstOrder(self.basis, self.splitting, self._make_solver, self._source)

    @cached_property
    def _is_diagonal(self) -> bool:
        is_plain = isinstance(self.basis, EigenBasis) and self._source is None
        return is_plain and DiagonalMap(self.problem).is_exact

    def _fused(
        self,
        state: State,
        phis: list[np.ndarray],
        potentials: list[np.ndarray],
        weights: list[float],
        shares: list[float],
        dt: float,
    ) -> tuple[State, float]:
        """The same step in one pass over memory. Its mu is left to be worked out when needed."""
        basis, model = self.basis, self.model
        assert isinstance(basis, EigenBasis) and model.mobility.constant is not None
        phi, symbol = basis.buffers.take(basis.k2.shape), basis.symbol(self.problem.implicit)
        dt *= model.mobility.constant
        with PETSc.Log.Event("PFCState"):
            sums = fused.update(
                phis, potentials, weights, shares, state.notes["beta"], dt, self._drive, symbol, phi
            )
        square, quadratic = total(basis.geometry.comm, np.array(sums)).tolist()
        if model.conserved:  # The shares add up to 1, but for rounding.
            phi[basis.mean_mode] = phis[0][basis.mean_mode]
        new = self._evaluated(State({"phi": phi}, iterations=1), state, quadratic=quadratic)
        return new, math.sqrt(square / basis.geometry.volume)

    @cached_property
    def _drive(self) -> np.ndarray:
        assert isinstance(self.basis, EigenBasis)
        return self.basis.k2 if self.model.conserved else np.ones_like(self.basis.k2)

    def _started(self, state: State, dt: float) -> State:
        """Richardson's extrapolation, whose third order is enough for the first three steps."""
        basis, beta, ends, iterations = self.basis, state.notes["beta"], [], 0
        for parts in _STARTER:
            if parts not in self._starters:
                self._starters[parts] = self._make_solver(self.problem)
            phi, potential = state.fields["phi"], state.fields["potential"]
            for part in range(1, parts + 1):
                explicit = basis.buffers.combine((1, potential), (-beta, phi))
                time = state.time + dt * part / parts
                step = Step(time, dt / parts, phi, explicit, phi, {"beta": beta}, slope=beta)
                new = self._solve(step, self._starters[parts])
                phi, iterations = new.fields["phi"], iterations + new.iterations
                potential = basis.evaluate(self.model.bulk, phi).potential
            ends.append(new.fields)
        if "phi" + _PAST[-2] in state.fields:
            self._starters.clear()
        fields: Fields = {
            name: basis.buffers.combine(
                *zip(_STARTER.values(), (end[name] for end in ends), strict=True)
            )
            for name in ends[0]
        }
        return self._evaluated(State(fields, iterations=iterations), state, exactly=True)

    @cached_property
    def _starters(self) -> dict[int, StepSolver]:
        """One for each length, so that none is factorised twice."""
        return {}

    def _evaluated(
        self, new: State, old: State | None, exactly: bool = False, quadratic: float | None = None
    ) -> State:
        """With its energy, its B'(phi), the past, and the beta of the next step."""
        basis, bulk, fields = self.basis, self.model.bulk, new.fields
        before = {} if old is None else old.notes
        is_rough = not exactly and before.get("drop", 0) > _LEAST_DROP_FOR_SINGLE
        with PETSc.Log.Event("PFCEnergy"), np.errstate(all="ignore"):
            integral, fields["potential"], *limits = basis.evaluate(bulk, fields["phi"], is_rough)
            if quadratic is None:
                quadratic = basis.quadratic(self.problem.implicit, fields)
            softest, stiffest = bulk.slope_range(*limits)
        beta = max(softest + _BETA_SHARE * (stiffest - softest), self._least_beta)
        is_near = abs(beta - before.get("beta", math.inf)) <= self.beta_slack * (stiffest - softest)
        energy, terms = integral + quadratic / 2, abs(integral) + abs(quadratic) / 2 + 1e-300
        notes = {"beta": before["beta"] if is_near else beta, "terms": terms, "guarded": 0}
        if old is not None:
            notes["drop"] = (old.energy - energy) / terms
            for name in _REMEMBERED:
                for end, older in zip(_PAST, _PAST[1:], strict=False):
                    if name + end in old.fields:
                        fields[name + older] = old.fields[name + end]
        return State(
            fields, iterations=new.iterations, energy=energy, modified_energy=energy, notes=notes
        )

    @cached_property
    def _least_beta(self) -> float:
        """It keeps the implicit operator from being negative, at any step."""
        return self.model.epsilon - self.model.kernel.least

    def _report_guard(self, time: float) -> None:
        if "_fallback" not in vars(self):
            log.warning(
                "at t = %g a fourth-order step would have raised the energy, so it was taken at "
                "first order; the log's column `guarded` marks such steps. For accuracy, lower "
                "time.dt or leave it out",
                time,
            )


SCHEME = FourthOrder
