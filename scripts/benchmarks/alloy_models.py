"""Three models with two fields, each with a real-FFT ETDRK4 solver that is written for it.

The derivatives are worked out by hand, and each takes as few transforms as the model allows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from models import HEXAGON, marched, seeds
from numpy import exp, pi
from scipy import fft


@dataclass(frozen=True)
class Alloy:
    """`equations(k2, back, forward, shift)` gives the linear part of mu, and the rest of it."""

    model: dict
    size: tuple[float, ...]
    initial: dict
    end: float
    equations: Callable
    converged: tuple[float, float, float]  # The reference's points a length, step and shift.
    mixing: np.ndarray | None = None  # From the fields to the solver's own; its own inverse.
    copies: tuple[int, ...] = (1, 2, 3)  # along each axis, in the boxes that are raced

    def tables(self, copies: int = 1, end: float | None = None) -> dict:
        """So many times as wide along each axis. Its solution is this one's, repeated."""
        size = np.array(self.size)
        grains = [
            grain | {"centre": (grain["centre"] + at).tolist(), "origin": at.tolist()}
            for at in size * list(np.ndindex(copies, copies))
            for grain in self.initial["grains"]
        ]
        return {
            "mesh": {"size": (copies * size).tolist(), "periodic": True},
            "model": self.model,
            "initial": self.initial | {"grains": grains},
            "time": {"end": self.end if end is None else end},
        }

    def counts(self, density: float) -> list[int]:
        return [fft.next_fast_len(round(density * side), real=True) for side in self.size]


def boron_nitride(k2, back, forward, shift):
    """In (B + N) / sqrt(2) and (B - N) / sqrt(2), where the linear part is diagonal."""
    own, between, root = (1 - k2) ** 2 - 0.3, 0.5 + 0.02 * (1 - k2) ** 2, 2**-0.5

    def rest(modes):
        s, d = back(modes)
        ss, dd = s * s, d * d
        first = s * (0.5 * ss + 1.5 * dd) + 0.15 * root * (3 * ss - dd)
        second = d * (1.5 * ss + 0.5 * dd - 0.3 * root * s)
        return forward([first, second]) - shift * modes

    return np.array([own + between, own - between]) + shift, rest


def vegard(k2, back, forward, shift):
    """With a = 0.25 and d = 0.02. The shift also stiffens k^4, whose coefficient varies."""
    linear = np.array([(1 + shift / 4) * (1 - k2) ** 2 + shift, 1.44 * k2 + shift / 2])
    explicit = np.array([-linear[0], 0 * k2 - shift / 2])

    def rest(modes):
        n, c, curved = back([modes[0], modes[1], -k2 * modes[0]])
        r, nn = 1 + 0.25 * c, n * n
        rr, cc = r * r, c * c
        w = n + rr * curved
        by_n = w + n * (0.02 - 1.8 * cc - 0.6 * n + nn)
        found = forward([by_n, 0.5 * w * r * curved + c * (4 * cc - 1.8 * nn), w * rr])
        found[0] -= k2 * found[2]
        return found[:2] + explicit * modes

    return linear, rest


def structural(k2, back, forward, shift):
    first, second = (0.99 * exp(-((np.sqrt(k2) - 2 * pi / a) ** 2) / 2) for a in (1, 0.95))
    between, shifts = (second - first) / 2, np.reshape([shift, shift / 20], (2, 1, 1))

    def rest(modes):
        n, c, other = back([modes[0], modes[1], between * modes[0]])
        b, zeta = 1 - c, c * c * (3 - 2 * c)
        up, down = np.log(2 * c), np.log(2 * b)
        by_n = n * n * (n / 3 - 0.7) - zeta * other + 0.002 * (c * up + b * down)
        found = forward([by_n, 0.002 * (1 + n) * (up - down) - 6 * c * b * n * other, zeta * n])
        found[0] -= between * found[2]
        return found[:2] - shifts * modes

    return np.array([1 - first, 0.5 * k2]) + shifts, rest


def _alloy(size, radius, mean, concentration):
    size, initial = seeds(size, "hexagonal", radius, mean)
    fields = {"n": {"liquid": mean}, "c": {"expression": concentration}}
    return size, {"grains": initial["grains"], "fields": fields}


ALLOYS = {
    "boron nitride": Alloy(
        {
            "energy": "B*conv((1 - k^2)^2 - 0.3, B)/2 + B^4/4 + N*conv((1 - k^2)^2 - 0.3, N)/2"
            " + N^4/4 + B*conv(0.5 + 0.02*(1 - k^2)^2, N) + 0.15*B*N*(B + N)",
            "fields": ["B", "N"],
        },
        *seeds((16 * HEXAGON, 40 * pi), "hexagonal", 24, -0.28),
        30,
        boron_nitride,
        (2.6, 0.04, 1),
        np.array([[1, 1], [1, -1]]) / 2**0.5,
    ),
    "Vegard's alloy": Alloy(
        {
            "energy": "(n + (1 + a*c)^2*lap(n))^2/2 + (d - 1.8*c^2)*n^2/2 - 0.2*n^3 + n^4/4 + c^4"
            " + 0.72*grad2(c)",
            "parameters": {"a": 0.25, "d": 0.02},
            "fields": ["n", "c"],
        },
        *_alloy((48 * pi, 48 * pi), 30, 0, "0.1*sin(y/8)"),
        600,
        vegard,
        (2, 0.25, 0.3),
    ),
    "structural alloy": Alloy(
        {
            "energy": "n^2/2 - n*((1 - zeta)*conv(C_A, n) + zeta*conv(C_B, n))/2 - 1.4*n^3/6"
            " + n^4/12 + 0.25*grad2(c) + 0.002*(1 + n)*(c*log(2*c) + (1 - c)*log(2*(1 - c)))",
            "parameters": {
                "zeta": "3*c^2 - 2*c^3",
                "C_A": "0.99*exp(-(k - 2*pi)^2/2)",
                "C_B": "0.99*exp(-(k - 2*pi/0.95)^2/2)",
            },
            "fields": ["n", "c"],
        },
        *_alloy((12, 12), 3, -0.02, "0.5 + 0.2*sin(pi*y/6)"),
        1,
        structural,
        (36, 0.002, 1.5),
        copies=(1, 2),
    ),
}


def etdrk4(
    alloy: Alloy, start: np.ndarray, dt: float, shift: float, copies: int = 1
) -> tuple[np.ndarray, float]:
    """The fields at the end, and the seconds of the marching."""
    counts, steps = start.shape[1:], math.ceil(alloy.end / dt - 1e-9)
    pairs = zip(counts, alloy.size, strict=True)
    kx, ky = (2 * pi * fft.fftfreq(n, copies * side / n) for n, side in pairs)
    k2 = np.add.outer(kx**2, ky[: counts[1] // 2 + 1] ** 2)

    def back(modes):
        return [fft.irfft2(each, counts) for each in modes]

    def forward(values):
        return np.array([fft.rfft2(each) for each in values])

    def mixed(fields):
        return fields if alloy.mixing is None else np.tensordot(alloy.mixing, fields, 1)

    stiffness, rest = alloy.equations(k2, back, forward, shift)
    drive = -alloy.end / steps * k2
    given = forward(mixed(start)), drive * stiffness, drive, rest, steps
    return marched(*given, lambda v: mixed(np.array(back(v))))
