"""Inertia: beta v' + v = F, where v = d phi / dt and F is what v would be with none.

With F = -R mu, the delayed potential u obeys beta u' + u = mu. Then v = -R u, and the kinetic
energy beta (v, R^-1 v) / 2 is -beta (u, v) / 2, with no solve.
"""

from ...backends.protocol import Backend, Weighted
from ...model.splitting import Splitting
from ...support.types import Fields
from ..state import State
from .term import Term

_DELAYED = "pull"  # as checkpoints name it


class Inertia(Term):
    names = ("velocity", _DELAYED)  # A state without them is at rest.
    multistep_order = 2  # BDF4 amplifies the fast oscillations.

    def __init__(self, basis: Backend, splitting: Splitting) -> None:
        self._basis, self._model = basis, splitting.model
        self._diagonal = basis.diagonal(splitting)

    def rate(self, old: Fields, time: float, span: float) -> tuple[float, Weighted]:
        share = span / (self._model.inertia + span)
        return share, [(1 - share, old["velocity"])] if "velocity" in old else []

    def own_fields(self, old: Fields, new: Fields, rate: Weighted, span: float) -> Fields:
        basis, velocity = self._basis, self._basis.buffers.combine(*rate)
        if "mu" not in new:
            return {"velocity": velocity}
        share = span / (self._model.inertia + span)
        delayed = basis.buffers.combine(
            (share, new["mu"]), (1 - share, old.get(_DELAYED, 0 * velocity))
        )
        for each in (velocity, delayed) if self._model.conserved else ():  # Rounding must not grow.
            basis.add_constant(each, -basis.integral(each) / basis.geometry.volume)
        return {"velocity": velocity, _DELAYED: delayed}

    def derived(self, fields: Fields) -> Fields:
        return {_DELAYED: self._diagonal.cause(fields["velocity"])} if self._diagonal else {}

    def energy(self, fields: Fields) -> float:
        if not self._model.has_energy_law or "velocity" not in fields:
            return 0.0
        product = self._basis.inner(fields[_DELAYED], fields["velocity"])
        return max(0.0, -self._model.inertia / 2 * product)

    def columns(self, state: State) -> dict[str, float]:
        if not self._model.has_energy_law:
            return {}
        kinetic = self.energy(state.fields)
        return {"total_energy": state.energy + kinetic, "kinetic_energy": kinetic}
