"""The symmetric tilt boundaries that are periodic. Lengths are in lattice constants."""

import math
from typing import NamedTuple

import numpy as np

from ..support.types import Values
from .lattices import Lattice

_SHORT = 12  # Up to this period, any boundary may stand in for an angle.
_LONG, _EXACT = 40, 0.006  # Up to this one, if it has the very angle, to two decimals.


class Tilt(NamedTuple):
    angle: float  # in degrees: twice that between the boundary and a row of atoms
    period: float
    along: tuple[int, int]  # p a1 + q a2


def nearest_tilt(lattice: Lattice, angle: float) -> Tilt:
    """Periodic angles are dense, so a long period must earn its cost.

    A low angle needs one long enough for a dislocation or two.
    """
    low = math.radians(misfit_angle(angle, lattice.symmetry))
    longest, turn = max(_SHORT, 2.2 / low), math.radians(lattice.symmetry)
    p, q = np.indices([math.ceil(max(longest, _LONG)) + 1] * 2).reshape(2, -1)
    p, q = (each[(p > q) & (q > 0) & (np.gcd(p, q) == 1)] for each in (p, q))
    vectors = p + q * np.exp(1j * turn)
    angles, periods = 2 * np.degrees(np.angle(vectors)), np.abs(vectors)
    misses = np.abs(angles - angle)
    is_meant = (misses < _EXACT) & (round(angle, 1) != angle)  # 50.001 is near 50 by chance.
    allowed = (periods <= longest) | ((periods <= _LONG) & is_meant)
    best = np.where(allowed, misses, np.inf).argmin()
    return Tilt(float(angles[best]), float(periods[best]), (int(p[best]), int(q[best])))


def misfit_angle(angle: Values, symmetry: int) -> Values:
    """From the nearest perfect match of the two grains, in degrees."""
    return np.minimum(angle, symmetry - angle)
