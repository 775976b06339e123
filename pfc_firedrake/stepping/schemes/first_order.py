"""The paper's scheme: all is implicit but the concave term, and the mobility if it is lagged."""

from ...aliases import Values
from ...physics.bulk import Bulk
from ...solvers.problem import Step
from ..scheme import Scheme
from ..state import State


class FirstOrder(Scheme):
    order = 1

    @staticmethod
    def potential(bulk: Bulk, phi: Values, **known: Values) -> Values:
        return bulk.potential(phi)

    def step(self, state: State, dt: float) -> State:
        phi = state.fields["phi"]
        explicit = self.basis.apply(self.splitting.explicit, state.fields)
        return self._solve(Step(state.time + dt, dt, base=phi, explicit=explicit, lagged=phi))

    def slowing(self, scaled_dt: float) -> float:
        return 1 + self.splitting.drag * scaled_dt

    def faithful_step(self, growth: float) -> float:
        return 0.07 / max(self.splitting.drag, growth)


SCHEME = FirstOrder
