"""A guarded exponential Runge-Kutta step of fourth order, which a stiff bulk does not limit.

It needs a back end in which R H is diagonal.
"""

import math

import numpy as np
from firedrake import PETSc
from scipy.special import exprel

from ....backends.protocol import Stages, Weighted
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

    def extrapolated(self, state: State, dt: float, lead_dt: float | None) -> tuple[State, float]:
        new, stages = self._staged(state, dt)
        return new, math.sqrt(stages.take(new.fields["potential"]) / self.basis.geometry.volume)

    def slopes(self, state: State) -> tuple[float, float]:
        """Beta does not show in a liquid, and the slope hardly: the kicks are seldom refitted."""
        return round(state.notes["mean_slope"], 2), 0.0

    def paced(self, implicit: np.ndarray, whole: np.ndarray) -> np.ndarray:
        return exprel(-whole)

    def _stages(self, state: State, dt: float, single: bool) -> Stages:
        assert self.diagonal is not None
        slopes = state.notes["beta"], state.notes["stiffest"]
        return self.diagonal.stages(dt, state.fields, slopes, single)

    def _staged(self, state: State, dt: float) -> tuple[State, Stages]:
        single = self.is_single(state)
        between: Weighted = []
        with PETSc.Log.Event("PFCState"):
            stages = self._stages(state, dt, single)
            for index, share in enumerate((0.5, 0.5, 1)):
                stage, keep = stages.stage, index == 1 and self.model.is_driven
                if keep:
                    between.append((1.0, stage := stage.copy()))
                quadratic = stages.take(
                    self._potential(stage, state.time + share * dt, single, keep)
                )
        new = State(self._with_derived(stages.new), iterations=1)
        return self._finished(new, state, dt, between, quadratic), stages
