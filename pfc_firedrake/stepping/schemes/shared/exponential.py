"""A guarded exponential Runge-Kutta step of fourth order, which a stiff bulk does not limit.

It needs a back end in which R H is diagonal, and no term with a rate of its own.
"""

import math

import numpy as np
from firedrake import PETSc
from scipy.special import exprel

from ....backends.protocol import Stages
from ...state import State
from .guarded import Guarded


class Exponential(Guarded):
    order = 4
    cost = 4
    beta_share = 0.35
    beta_slack = 0.0  # A new beta costs nothing.
    rounding = 10 * Guarded.rounding

    def unguarded(self, state: State, dt: float) -> State:
        return self._staged(state, dt)[0]

    def present_order(self, state: State) -> int:
        return self.order

    def extrapolated(self, state: State, dt: float, fixed_lead: bool) -> tuple[State, float]:
        new, stages = self._staged(state, dt)
        return new, math.sqrt(stages.take(new.fields["potential"]) / self.basis.geometry.volume)

    def pace(self, k2: np.ndarray, scaled_dt: float, slope: float, beta: float) -> np.ndarray:
        return exprel(scaled_dt * self.model.wave_growth(k2, slope))

    def _staged(self, state: State, dt: float) -> tuple[State, Stages]:
        assert self.diagonal is not None
        single, slopes = self.is_single(state), (state.notes["beta"], state.notes["stiffest"])
        with PETSc.Log.Event("PFCState"):
            stages = self.diagonal.stages(dt, state.phi, state.fields["potential"], slopes, single)
            for index, share in enumerate((0.5, 0.5, 1)):
                if index == 1 and self.model.is_driven:
                    between = stages.stage.astype(float)
                found = self.local.evaluate(stages.stage, state.time + share * dt, single)
                quadratic = stages.take(found.potential)
        work = self._simpson(state, between, stages.new, dt) if self.model.is_driven else 0.0
        new = State({"phi": stages.new}, iterations=1, work=work)
        return self._evaluated(new, state, state.time + dt, quadratic=quadratic), stages
