"""Estimates of a perfect crystal at rest, from its lattice's own waves and their harmonics."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from .amplitudes import samples, trial_pattern
from .compound import compound
from .coupled import CoupledModel
from .lattices import LATTICES
from .model import Model
from .spectrum import spectrum

_ROUNDS = 30


def relaxed_constant(model: Model, name: str, mean: float) -> float:
    """The lattice constant at which those waves cost the least, to about 0.1%.

    The harmonics stretch it past the kernel's own wavelength, by up to 1% in a deep quench.
    """
    if isinstance(model, CoupledModel):
        crystal = compound(model.at(mean), name, not all(model.coupling.conserved))
        return 2 * math.pi / LATTICES[name].wavenumber / crystal.wavenumber
    waves = spectrum(model, name, mean)
    k = waves.wavenumbers / waves.stretch

    def cost(scale: float) -> float:
        return float(waves.shares**2 @ model.kernel((k / scale) ** 2))

    best = minimize_scalar(cost, bounds=(0.97, 1.03), options={"xatol": 1e-8}).x
    return 2 * math.pi / LATTICES[name].wavenumber * float(best / k[0])


def resting_mean(model: Model, name: str, mean: float) -> float:
    """That of a crystal which starts at this mean. If mass is free, it moves until mu is 0."""
    if model.conserved or model.kernel.wavenumber is None:
        return mean
    if isinstance(model, CoupledModel):
        return round(float(compound(model.at(mean), name, True).means[model.index]), 3) + 0.0
    waves, weights = samples(LATTICES[name])
    uniform = float(model.kernel(0.0)) - model.epsilon
    for _ in range(_ROUNDS):
        phi = mean + waves @ trial_pattern(model, name, mean).amplitudes
        mu = uniform * mean + weights @ model.bulk.potential(phi)
        change = mu / (abs(uniform) + weights @ np.abs(model.bulk.slope(phi)) + 1e-12)
        mean = round(float(mean - change), 3) + 0.0
        if abs(change) < 1e-3:
            break
    return mean
