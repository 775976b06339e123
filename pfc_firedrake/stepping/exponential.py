"""A guarded exponential Runge-Kutta step of fourth order, which a stiff bulk does not limit.

It needs a linear problem that is diagonal: a box's eigenvectors, and a constant mobility.
"""

import math
from dataclasses import replace

import numpy as np
from firedrake import PETSc

from ..discretisation.eigen_basis import EigenBasis
from ..discretisation.stages import Stages
from .guarded import Guarded
from .state import State

_WEIGHT = 1.0  # of the distance from the step of third order, so that one tolerance serves all


class Exponential(Guarded):
    order = 4
    cost = 4
    beta_share = 0.35
    beta_slack = 0.0  # A new beta costs nothing.
    rounding = 10 * Guarded.rounding

    def unguarded(self, state: State, dt: float) -> State:
        return self.extrapolated(state, dt)[0]

    def present_order(self, state: State) -> int:
        return self.order

    def extrapolated(
        self, state: State, dt: float, fixed_lead: bool = False
    ) -> tuple[State, float]:
        basis, phi, is_rough = self.basis, state.fields["phi"], self._is_rough(state)
        assert isinstance(basis, EigenBasis) and self.model.mobility.constant is not None
        numbers = dt * self.model.mobility.constant, state.notes["beta"], state.notes["stiffest"]
        linear = self._drive, basis.symbol(self.problem.implicit)
        precision = basis.precision if is_rough else float
        with PETSc.Log.Event("PFCState"), np.errstate(all="ignore"):
            stages = Stages(basis, *linear, phi, state.fields["potential"], numbers, precision)
            for index, share in enumerate((0.5, 0.5, 1)):
                if index == 1 and self.model.is_driven:
                    between = stages.stage.astype(float)
                found = self.evaluate(stages.stage, state.time + share * dt, is_rough)[0]
                quadratic = stages.take(found.potential)
        new = State({"phi": stages.new}, iterations=1)
        if self.model.is_driven:
            new = replace(new, work=self._simpson(state, between, stages.new, dt))
        new = self._evaluated(new, state, state.time + dt, quadratic=quadratic)
        square = stages.take(new.fields["potential"])
        return new, _WEIGHT * math.sqrt(square / basis.geometry.volume)
