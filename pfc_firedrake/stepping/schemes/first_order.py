"""The paper's scheme: all is implicit but the concave term, and the mobility if it is lagged."""

from dataclasses import replace

import numpy as np

from ...backends.protocol import Step
from ...model.bulk import Bulk
from ...support.types import Values
from ..state import State
from .shared.scheme import Scheme


class FirstOrder(Scheme):
    order = 1

    @staticmethod
    def potential(bulk: Bulk, phi: Values, **known: Values) -> Values:
        return bulk.potential(phi) + known["shift"] * phi if known else bulk.potential(phi)

    def step(self, state: State, dt: float) -> State:
        phi = state.phi
        explicit = self.basis.apply(self.splitting.explicit, state.fields)
        step = Step(state.time + dt, dt, base=phi, explicit=explicit, lagged=phi)
        self._add_applied(step, phi)
        return replace(self._solve(step, state), work=self.work(phi, state.time, step.time))

    def pace(self, k2: np.ndarray, scaled_dt: float, slope: float, beta: float) -> np.ndarray:
        implicit = self.splitting.implicit(k2) + max(0.0, beta + self.splitting.stiffness)
        return 1 / (1 + scaled_dt * self.model.drive(k2) * implicit)

    def slowing(self, scaled_dt: float) -> float:
        return 1 + self.splitting.drag * scaled_dt

    def faithful_step(self, growth: float) -> float:
        return 0.07 / max(self.splitting.drag, growth)


SCHEME = FirstOrder
