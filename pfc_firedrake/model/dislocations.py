"""The displacement round straight dislocations along z. Once round one, anticlockwise, it gains b.

Only the phase winds here; a few steps give the elastic field and the core.
"""

import math

import numpy as np

_NEAR = 0.15  # of a lattice vector's length


def lattice_vector(
    given: np.ndarray, translations: np.ndarray, constant: float
) -> np.ndarray | None:
    """The one that is meant: by a length, or up to 2 in lattice constants."""
    for vector in (given, given * constant)[: 1 + bool(np.linalg.norm(given) < 2.1)]:
        nearest = nearest_translation(vector, translations)
        if np.linalg.norm(vector - nearest) < _NEAR * np.linalg.norm(nearest):
            return nearest
    return None


def nearest_translation(vectors: np.ndarray, translations: np.ndarray) -> np.ndarray:
    """For vectors [..., axis]."""
    count = len(translations)
    corners = np.indices([3] * count).reshape(count, -1).T - 1
    candidates = (
        np.rint(vectors @ np.linalg.pinv(translations))[..., None, :] + corners
    ) @ translations
    best = np.linalg.norm(candidates - vectors[..., None, :], axis=-1).argmin(axis=-1)
    return np.take_along_axis(candidates, best[..., None, None], axis=-2)[..., 0, :]


def displacement(
    x: np.ndarray,
    cores: np.ndarray,
    burgers: np.ndarray,
    periods: np.ndarray,
    translations: np.ndarray,
) -> np.ndarray:
    """At positions [..., axis]. A period is 0 along an axis with walls.

    Between two periods it is Jacobi's theta function that winds, and a uniform strain takes up
    the slip. The Burgers vectors must then add up to nothing.
    """
    z = (x[..., 0] + 1j * x[..., 1])[..., None] - (cores[:, 0] + 1j * cores[:, 1])
    if not periods.any():
        return np.angle(z) @ burgers / (2 * math.pi)
    # The product converges fastest along the shorter period.
    first = int(np.where(periods > 0, periods, np.inf).argmin())
    length, other = periods[first], periods[1 - first]
    turns = 2j * math.pi * z * (-1j) ** first / length
    phase = _winding(turns)
    if not other:
        return phase @ burgers / (2 * math.pi)
    for image in 2 * math.pi * other / length * np.arange(1, 8):
        phase += _winding(turns - image) + _winding(-turns - image)
    slip = cores[:, first] @ burgers / length * (-1) ** first
    slip -= nearest_translation(slip, translations)
    return phase @ burgers / (2 * math.pi) - np.multiply.outer(x[..., 1 - first] / other, slip)


def _winding(exponent: np.ndarray) -> np.ndarray:
    """The argument of 1 - exp(exponent)."""
    return np.angle(1 - np.exp(np.minimum(exponent.real, 50) + 1j * exponent.imag))
