"""Semi-implicit BDF4, guarded: one linear solve a step, and an energy that never rises."""

import itertools
import math
from dataclasses import replace

import numpy as np
from firedrake import PETSc

from ...aliases import Fields
from ...discretisation import fused
from ...discretisation.eigen_basis import EigenBasis
from ...parallel import total
from ...solvers.problem import Step
from ..guarded import Guarded
from ..state import State

_REMEMBERED = ("phi", "potential")  # The second is B'(phi) with the applied fields, projected.
_PAST = ("", "_1", "_2", "_3")  # The endings of their names, the latest first.
_LEAD = 25 / 12
# Euler's steps in so many parts, and the weights that cancel their first two orders of error.
# With fewer parts, what the stiff waves leave over outweighs the error of all later steps.
_STARTER = {5: 0.5, 10: -4.0, 15: 4.5}


class FourthOrder(Guarded):
    order = 4

    def unguarded(self, state: State, dt: float) -> State:
        """Richardson's extrapolation, at third order, is enough for the first three steps."""
        if self.present_order(state) == len(_PAST):
            return self.extrapolated(state, dt)[0]
        new = self._mixture(self._in_parts(state, dt, _STARTER), _STARTER)
        if self.present_order(state) == len(_PAST) - 1:
            self._solvers.clear()
        return self._evaluated(new, state, state.time + dt, exactly=True)

    def present_order(self, state: State) -> int:
        return sum("phi" + end in state.fields for end in _PAST)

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
        weights = _lagrange(ago, 0)
        reciprocals = sum(1 / a for a in ago)
        lead = _LEAD / dt if fixed_lead else reciprocals
        shares = [w * (1 - (reciprocals - 1 / a) / lead) for w, a in zip(weights, ago, strict=True)]
        if self.is_diagonal:
            new, distance, quadratic = self._fused(
                phis, potentials, weights, shares, beta, 1 / lead
            )
        else:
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
            new, quadratic = self._solve(step, state), None
            gap = combine((1, new.fields["phi"]), (-1, guess))
            distance = math.sqrt(self.basis.mean_square(gap))
        if self.model.is_driven:
            recent = zip(_lagrange([0, *ago][:4], dt / 2), [new.fields["phi"], *phis], strict=False)
            new = replace(new, work=self._simpson(state, combine(*recent), new.fields["phi"], dt))
        return self._evaluated(new, state, state.time + dt, quadratic=quadratic), distance

    def forgetting(self, state: State) -> State:
        past = {name + end for name in _REMEMBERED for end in _PAST[1:]}
        return replace(
            state, fields={n: field for n, field in state.fields.items() if n not in past}
        )

    def _fused(
        self,
        phis: list[np.ndarray],
        potentials: list[np.ndarray],
        weights: list[float],
        shares: list[float],
        beta: float,
        dt: float,
    ) -> tuple[State, float, float]:
        """The same step in one pass over memory, and (phi, implicit phi). It leaves out mu."""
        basis, model = self.basis, self.model
        assert isinstance(basis, EigenBasis) and model.mobility.constant is not None
        phi, symbol = basis.buffers.take(basis.k2.shape), basis.symbol(self.problem.implicit)
        dt *= model.mobility.constant
        with PETSc.Log.Event("PFCState"):
            sums = fused.update(
                phis, potentials, weights, shares, beta, dt, self._drive, symbol, phi
            )
        square, quadratic = total(basis.geometry.comm, np.array(sums)).tolist()
        if model.conserved:  # The shares add up to 1, but for rounding.
            phi[basis.mean_mode] = phis[0][basis.mean_mode]
        distance = math.sqrt(square / basis.geometry.volume)
        return State({"phi": phi}, iterations=1), distance, quadratic

    def _past(self, old: State) -> Fields:
        return {
            name + older: old.fields[name + end]
            for name in _REMEMBERED
            for end, older in itertools.pairwise(_PAST)
            if name + end in old.fields
        }


def _lagrange(nodes: list[float], point: float) -> list[float]:
    return [math.prod((b - point) / (b - a) for b in nodes if b != a) for a in nodes]


SCHEME = FourthOrder
