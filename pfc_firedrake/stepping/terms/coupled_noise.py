"""Thermal noise in several fields. Each has its own, at its own mobility."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...backends.protocol import Backend, RandomForce
from ...model.coupled import CoupledModel
from ...model.hashed_random import OTHER_SEED
from ...model.mobility import Mobility
from ...support.types import Options
from ..schemes.shared.coupled import Coupled
from ..schemes.shared.scheme import Scheme
from ..state import State
from .noise import TYPICAL_STIFFNESS, ThermalNoise, gain_of


class CoupledNoise(ThermalNoise):
    def __init__(self, basis: Backend, model: CoupledModel, options: Options) -> None:
        assert model.thermal is not None
        self._temperature, self._seed = model.thermal.temperature, str(model.thermal.seed)
        self._forces, self._fitted = [], dict[int, tuple]()
        for index, (part, mobility) in enumerate(
            zip(model.coupling.parts, model.coupling.mobilities, strict=True)
        ):
            thermal = replace(model.thermal, seed=model.thermal.seed + index * OTHER_SEED)
            # One that varies is handed over as a field.
            own = Mobility(mobility if isinstance(mobility, float) else "phi")
            self._forces.append(
                basis.random_force(replace(part, thermal=thermal, mobility=own), options)
            )

    def _kick(self, scheme: Scheme, old: State, dt: float, number: int) -> np.ndarray:
        assert isinstance(scheme, Coupled)
        basis, coupling, single = scheme.basis, scheme.coupling, scheme.is_single(old)
        kick, space = np.empty_like(old.phi), scheme.energy.space(old.time)
        for i, (force, part) in enumerate(zip(self._forces, coupling.parts, strict=True)):
            if self._fitted.get(i) != (wanted := (dt, old.notes["ranges"])):
                _fit(force, scheme, old, dt, part)
                self._fitted[i] = wanted
            at = (
                scheme.energy.mobility(i, list(old.phi), space)
                if i in coupling.varying
                else old.phi[i]
            )
            kick[i] = math.sqrt(self._temperature * dt) * force.draw(number, at, single)
            if part.conserved:
                basis.add_constant(kick[i], -basis.integral(kick[i]) / basis.geometry.volume)
        return kick


def _fit(force: RandomForce, scheme: Coupled, old: State, dt: float, part: CoupledModel) -> None:
    tables = scheme.implicit_table(old, dt), scheme.stiffnesses(old).mean
    usual = part.kernel(scheme.stack.k2) + TYPICAL_STIFFNESS * part.energy_unit
    usual, gain = usual * (part.mobility.constant or 1), partial(_gain, scheme, part)
    own = partial(gain, dt, *(table[part.index] for table in tables))
    force.fit(own, dt, lambda dt: partial(gain, dt, usual, usual))


def _gain(
    scheme: Coupled,
    part: CoupledModel,
    dt: float,
    implicit: np.ndarray,
    whole: np.ndarray,
    k2: np.ndarray,
) -> np.ndarray:
    """Past the tables' end the stiffness goes on as the field's kernel does."""
    known = scheme.stack.k2
    beyond = (part.mobility.constant or 1) * np.where(
        k2 > known[-1], part.kernel(k2) - part.kernel(known[-1]), 0
    )
    rates = [
        dt * part.drive(k2) * (np.interp(k2, known, each) + np.maximum(beyond, 0))
        for each in (implicit, whole)
    ]
    return gain_of(scheme.paced(*rates), rates[1])
