"""One-mode approximations of the PFC lattices, whose wavenumber is 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


def _hexagonal(x: np.ndarray) -> np.ndarray:
    qx, qy = x[..., 0], x[..., 1] / math.sqrt(3)
    return np.cos(qx) * np.cos(qy) - np.cos(2 * qy) / 2


def _stripes(x: np.ndarray) -> np.ndarray:
    return np.cos(x[..., 0])


def _bcc(x: np.ndarray) -> np.ndarray:
    a, b, c = np.moveaxis(np.cos(x), -1, 0)
    return a * b + b * c + c * a


@dataclass(frozen=True)
class Lattice:
    pattern: Callable[[np.ndarray], np.ndarray]  # of q times the position
    wavenumber: float  # q
    periods: tuple[float, float, float]  # in units of 2 pi / q; 0 where it is uniform
    moments: tuple[float, float, float]  # the means of pattern^2, pattern^3 and pattern^4

    def amplitude(self, epsilon: float, mean: float) -> float | None:
        """The A that minimises the energy of mean + A pattern, if there is one besides 0."""
        m2, m3, m4 = self.moments
        half_slope = 1.5 * mean * m3
        discriminant = half_slope**2 - m2 * m4 * (3 * mean * mean - epsilon)
        if not discriminant > 0:
            return None
        return (-half_slope + math.copysign(math.sqrt(discriminant), -half_slope or 1)) / m4


LATTICES = {
    "hexagonal": Lattice(
        _hexagonal, math.sqrt(3) / 2, (1, math.sqrt(3), 0), (3 / 8, -3 / 16, 45 / 128)
    ),
    "stripes": Lattice(_stripes, 1, (1, 0, 0), (1 / 2, 0, 3 / 8)),
    "bcc": Lattice(_bcc, 1 / math.sqrt(2), (1, 1, 1), (3 / 4, 3 / 4, 135 / 64)),
}


def natural_lattice(dimension: int) -> str:
    return "hexagonal" if dimension == 2 else "bcc"
