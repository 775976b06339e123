"""The uniform liquid's thermodynamics."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import brentq

from .model import Model

_MEANS = np.linspace(-20, 20, 40_001)


def liquid_energy(model: Model, mean: np.ndarray | float) -> np.ndarray:
    return (model.kernel(0.0) - model.epsilon) * np.square(mean) / 2 + model.bulk.value(mean)


def liquid_at(model: Model, mu: float) -> tuple[float, float]:
    """The grand potential's density and the mean of the stable liquid that has this mu."""
    stiffness = float(model.kernel(0.0)) - model.epsilon
    best = int(np.clip((liquid_energy(model, _MEANS) - mu * _MEANS).argmin(), 1, len(_MEANS) - 2))
    mean = _MEANS[best]
    for _ in range(4):
        mean -= (stiffness * mean + model.bulk.potential(mean) - mu) / (
            stiffness + model.bulk.slope(mean)
        )
    return float(liquid_energy(model, mean) - mu * mean), float(mean)


def thermal_ripple(model: Model, temperature: float, mean: float, dimension: int) -> float:
    """The deviation of a warm liquid, in the waves up to twice the pattern's wavenumber.

    Each has the variance T / (K - epsilon + B''), with B'' averaged over the ripple itself.
    """
    k, step = np.linspace(0, 2 * model.finest_wavenumber, 2001, retstep=True)
    shells = step * k ** (dimension - 1) / (np.pi, 2 * np.pi, 2 * np.pi**2)[dimension - 1]
    costs, (points, weights) = model.kernel(k * k) - model.epsilon, hermegauss(7)

    def excess(ripple: float) -> float:
        slopes = model.bulk.slope(mean + ripple * points) + 0 * points
        stiffness = np.maximum(costs + np.average(slopes, weights=weights), 1e-9)
        return ripple**2 - temperature * float(np.sum(shells / stiffness))

    return brentq(excess, 0, _MEANS[-1]) if excess(_MEANS[-1]) > 0 else 0.0


def unstable_means(model: Model) -> tuple[float, float] | None:
    """The ends of the range in which the pattern's waves grow by themselves, if there is one."""

    def cost(mean: np.ndarray) -> np.ndarray:
        return model.kernel(model.wavenumber**2) - model.epsilon + model.bulk.slope(mean) + 0 * mean

    grows = np.flatnonzero(cost(_MEANS[1:-1]) < 0) + 1
    if not len(grows) or cost(_MEANS[[0, -1]]).min() < 0:
        return None
    return brentq(cost, *_MEANS[grows[0] - 1 :][:2]), brentq(cost, *_MEANS[grows[-1] :][:2])
