"""A Crank-Nicolson splitting whose stiff term is damped: 3/4 new and 1/4 of two steps ago.

The unknowns are that mixture, u* = base + theta (u_new - u_old), so the linear operator is the
first-order one with the step theta dt.
"""

import math
from dataclasses import replace

import numpy as np

from ...backends.protocol import Step
from ...model.bulk import Bulk
from ...support.types import Fields, Values
from ..state import State
from ..terms.fields import Moments
from .shared.scheme import Scheme

_THETA = 0.75
_EXPLICIT = {"phi", "psi"}  # All that an explicit operator may need of a level.


class SecondOrder(Scheme):
    order = 2
    has_memory = True

    @staticmethod
    def potential(bulk: Bulk, phi: Values, **known: Values) -> Values:
        """The secant between the old phi and the new."""
        new, old = known["gain"] * phi + known["offset"], known["old"]
        secant = bulk.secant(new, old)
        return secant + known["shift"] * (new + old) / 2 if "shift" in known else secant

    def step(self, state: State, dt: float) -> State:
        combine, old = self.basis.buffers.combine, state.fields
        theta = 1.0 if state.step < self._damped_steps else _THETA
        bases = {name: self._continued(state, name, dt, 0.5 - theta) for name in self.basis.levels}
        middle = {n: self._continued(state, n, dt, 0.5) for n in bases if n in _EXPLICIT}
        offset = combine((1, old["phi"]), (-1 / theta, bases["phi"]))
        step = Step(
            state.time + dt / 2,
            theta * dt,
            base=bases["phi"],
            explicit=self.basis.apply(self.splitting.explicit, middle),
            lagged=middle["phi"],
            known={"old": old["phi"], "offset": offset, "gain": 1 / theta},
            slope_factor=1 / (2 * theta),
        )
        if self.model.implicit_mobility:
            step.blend = 1 / (2 * theta), combine((0.5, offset), (0.5, old["phi"]))
        self._add_applied(step, middle["phi"])
        new = self._solve(step, state, span=dt if theta == 1 else dt / 2)
        fields = new.fields
        for name, base in bases.items():
            fields[f"d_{name}"] = combine((1 / theta, fields[name]), (-1 / theta, base))
            fields[name] = combine((1, old[name]), (1, fields[f"d_{name}"]))
        own = (name for term in self.terms for name in term.names)
        for name in own if theta < 1 else ():  # From the middle.
            fields[name] = combine((2, fields[name]), (-1, old.get(name, 0 * fields[name])))
        return replace(new, work=self._work(state, fields, dt)) if self.model.is_driven else new

    def memory(self, state: State) -> float:
        if state.step <= self._damped_steps:
            return 0.0
        weight = 1 / 8 * self.splitting.implicit + -1 / 4 * self.splitting.explicit
        changes = {name: state.fields[f"d_{name}"] for name in self.basis.levels}
        return self.basis.quadratic(weight, changes) + self._applied_memory(
            changes["phi"], {state.time: 1}
        )

    def _applied_memory(self, change: np.ndarray, moments: Moments) -> float:
        """The explicit term that a varying epsilon adds, as a weighted sum over some times."""
        if self.model.applied is None:
            return 0.0
        shift = sum(weight * self._shift(time) for time, weight in moments.items())
        square = shift and self.basis.integrate(np.square, change)
        return (shift * square - self.local.curvature(change, moments)) / 4

    def _work(self, old: State, new: Fields, dt: float) -> float:
        """The step holds the fields at its middle. They move there before it, and on after it."""
        start, middle, end = (old.time + share * dt for share in (0, 0.5, 1))
        work = self.work(old.phi, start, middle) + self.work(new["phi"], middle, end)
        if old.step > self._damped_steps:
            weight = (dt / old.past_dts[0]) ** 2
            work += self._applied_memory(old.fields["d_phi"], {start: -weight, middle: weight})
        if old.step >= self._damped_steps:
            work += self._applied_memory(new["d_phi"], {middle: -1, end: 1})
        return work

    def faithful_step(self, growth: float) -> float:
        """The rate is too low by the fraction 0.625 drag growth (M dt)^2; allow 3%."""
        return math.sqrt(0.03 / (0.625 * max(self.splitting.drag, growth) * growth))

    @property
    def _damped_steps(self) -> int:
        """A rough start would ring for some 20 steps. One step, implicit and forgotten, ends that.

        The paper's model keeps the numbers that it was released with.
        """
        return 0 if self.splitting.implicit.jumps and not self.model.inertia else 1

    def _continued(self, state: State, name: str, dt: float, steps: float) -> np.ndarray:
        """A field carried along the last step's line, by a fraction of the coming step."""
        if state.step <= self._damped_steps:
            return state.fields[name]
        weight = steps * dt / state.past_dts[0]
        return self.basis.buffers.combine(
            (1, state.fields[name]), (weight, state.fields[f"d_{name}"])
        )


SCHEME = SecondOrder
