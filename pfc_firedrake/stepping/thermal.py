"""Steps with thermal noise: one random kick, added before a step without noise and again after it.

If the step keeps the part r of a liquid's wave, a kick of variance (T / S) (1 - r) / (1 + r) leaves
that wave with just its variance T / S, where S is its stiffness. So the step's length does not show
in a liquid, and in a crystal only at second order. The step between keeps its own energy law, and
what the kicks add is counted as heat.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..aliases import Fields, Options
from ..discretisation.eigen_basis import EigenBasis
from ..discretisation.nodal_basis import NodalBasis
from ..discretisation.random_force import BoxForce, MeshForce
from ..physics.partial_fractions import Gain
from ..solvers.low_pass import LowPass
from ..solvers.problem import mobility_range
from .guarded import Guarded
from .scheme import Scheme
from .state import State
from .stepper import Stepper

_TYPICAL_STIFFNESS = 0.2  # of a liquid's softest wave


class ThermalStepper(Stepper):
    def __init__(self, scheme: Scheme, options: Options) -> None:
        super().__init__(scheme)
        basis, model = scheme.basis, scheme.model
        assert model.thermal is not None
        self._temperature, self._seed = model.thermal.temperature, str(model.thermal.seed)
        is_box = isinstance(basis, EigenBasis)
        self._kicks = _BoxKicks(scheme) if is_box else _MeshKicks(scheme, options)
        self._fitted_for: tuple[float, ...] = ()

    def _step(self, old: State, dt: float, limit: float) -> State:
        scheme = self._scheme
        old = scheme.primed(old) if isinstance(scheme, Guarded) else old
        # A run that starts from another goes on with that one's numbers, and does not repeat them.
        number = max(old.step, old.draws.get(self._seed, 0))
        kick = scheme.basis.level(self._kick(old, dt, number))
        new = self._kicked(super()._step(self._kicked(old, kick), dt, limit), kick)
        return replace(new, draws=old.draws | {self._seed: number + 1})

    def _kicked(self, state: State, kick: Fields) -> State:
        scheme, combine = self._scheme, self._scheme.basis.buffers.combine
        level = {name: combine((1, state.fields[name]), (1, kick[name])) for name in kick}
        new = scheme.refreshed(replace(state, fields=level))
        return replace(new, heat=state.heat + new.energy - scheme.measured(state).energy)

    def _kick(self, old: State, dt: float, number: int) -> np.ndarray:
        scheme, phi = self._scheme, old.fields["phi"]
        basis, model, volume = scheme.basis, scheme.model, scheme.basis.geometry.volume
        slope = basis.integrate(model.bulk.slope, phi)
        beta = round(scheme.implicit_slope(old, slope / volume), 3)
        if scheme.applied is not None:
            slope += basis.integral(scheme.applied.warming(old.time, phi))
        if (mobility := model.mobility.constant) is None:
            mobility_range(basis, model, phi)
            mobility = basis.mean_mobility(model.mobility, phi)
        slope, scaled_dt = round(slope / volume, 3), dt * float(f"{mobility:.3g}")
        if (wanted := (scaled_dt, slope, beta)) != self._fitted_for:
            self._kicks.fit(partial(_gain, scheme, *wanted), scaled_dt)
            self._fitted_for = wanted
        kick = math.sqrt(self._temperature * dt) * self._kicks.draw(number, phi)
        if model.conserved:
            basis.add_constant(kick, -basis.integral(kick) / volume)
        return kick


def _gain(
    scheme: Scheme, scaled_dt: float, slope: float, beta: float, k2: np.ndarray
) -> np.ndarray:
    """From the random force to the kick, over sqrt(T dt). The numbers are those of `pace`."""
    pace = scheme.pace(k2, scaled_dt, slope, beta)
    lost = -pace * scaled_dt * scheme.model.wave_growth(k2, slope)  # 1 - r
    return np.sqrt(np.maximum(pace, 0) / np.maximum(2 - lost, 0.1))


class _BoxKicks:
    def __init__(self, scheme: Scheme) -> None:
        assert isinstance(scheme.basis, EigenBasis)
        self._force = BoxForce(scheme.basis, scheme.model)

    def fit(self, gain: Gain, scaled_dt: float) -> None:
        self._gains = gain(self._force.k2)

    def draw(self, number: int, phi: np.ndarray) -> np.ndarray:
        kick = np.zeros(phi.shape)
        kick.ravel()[self._force.modes] = self._gains * self._force.draw(number, phi)
        return kick


class _MeshKicks:
    def __init__(self, scheme: Scheme, options: Options) -> None:
        assert isinstance(scheme.basis, NodalBasis)
        self._scheme, self._basis, self._options = scheme, scheme.basis, options
        self._force, self._typical_dt = MeshForce(scheme.basis, scheme.model), math.nan

    def fit(self, gain: Gain, scaled_dt: float) -> None:
        """The filter's shifts follow only the step, so that a resumed run has the same."""
        model = self._scheme.model
        assert model.thermal is not None
        if (dt := 4.0 ** round(math.log(max(scaled_dt, 1e-12), 4) + 0.2)) != self._typical_dt:
            slope = model.epsilon - model.kernel.least + _TYPICAL_STIFFNESS
            typical = partial(_gain, self._scheme, dt, slope, slope)
            self._filter = LowPass(self._basis, model.thermal.cutoff, typical, self._options)
            self._typical_dt = dt
        self._filter.fit(gain)

    def draw(self, number: int, phi: np.ndarray) -> np.ndarray:
        return self._filter(self._force.draw(number, phi))
