"""One problem for each model of the field, and a real-FFT ETDRK4 solver in NumPy for them all."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy import exp, maximum, pi, sqrt
from scipy import fft

HEXAGON, CUBE = 4 * pi / sqrt(3), 2 * pi * sqrt(2)
XPFC_BULK = "-phi^3/6 + phi^4/12"


@dataclass(frozen=True)
class Problem:
    """A periodic box. The peer has its own kernel, of k, and its own B'."""

    model: dict
    size: tuple[float, ...]
    initial: dict
    end: float
    kernel: Callable
    potential: Callable
    converged: tuple[float, float, float]  # The reference's points a length, step and shift.

    def tables(self) -> dict:
        mesh = {"size": list(self.size), "periodic": True}
        return {
            "mesh": mesh,
            "model": self.model,
            "initial": self.initial,
            "time": {"end": self.end},
        }

    def tiled(self, copies: int) -> "Problem":
        """So many times as wide along each axis. Its solution is this one's, repeated."""
        size, initial = np.array(self.size, float), dict(self.initial)
        if "grains" in initial:
            initial["grains"] = [
                grain
                | {"centre": (grain.get("centre", size / 2) + at).tolist(), "origin": at.tolist()}
                for at in size * list(np.ndindex(*[copies] * len(size)))
                for grain in initial["grains"]
            ]
        return replace(self, size=tuple((copies * size).tolist()), initial=initial)

    def counts(self, density: float) -> list[int]:
        return [fft.next_fast_len(round(density * side), real=True) for side in self.size]

    def start(self, counts: list[int]) -> np.ndarray:
        """At the centres of a grid's cells."""
        from pfc_firedrake.case.schema import Case
        from pfc_firedrake.initial.crystal_field import CrystalField
        from pfc_firedrake.initial.exact import at_time
        from pfc_firedrake.model.crystals import Setting
        from pfc_firedrake.model.formula import Formula

        axes = [(np.arange(n) + 0.5) * side / n for n, side in zip(counts, self.size, strict=True)]
        x, case = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), Case(**self.tables())
        if case.initial.expression is not None:
            return at_time(Formula(case.initial.expression, "xyz"))(x)
        size, mean = np.array(self.size), case.initial.liquid
        setting = Setting(0 * size, size, size > 0, case.physics(), mean)
        return mean + CrystalField(case.initial, setting)(x)


def seeds(size, lattice, radius, mean, count=2, **keys):
    places = ((0.3, 0.35, 0.4), (0.72, 0.68, 0.6))[:count]
    shape = {"lattice": lattice, "radius": radius, "taper": 1, **keys}
    grains = [
        {"centre": np.multiply(place[: len(size)], size).tolist(), "angle": 17 * i, **shape}
        for i, place in enumerate(places)
    ]
    return tuple(size), {"liquid": mean, "grains": grains}


def one_mode(k):
    return (1 - k * k) ** 2


def cube(u):
    return u * u * u


def xpfc(u):
    return u * u * (u / 3 - 0.5)


def structural(kernel):
    return {"epsilon": 0, "kernel": kernel, "bulk": XPFC_BULK}


PLANE = (20 * HEXAGON, 48 * pi)
WAVES = " + ".join(
    f"0.08*cos(2*pi*({a}*x + {b}*y)/128 + {a * b % 7})"
    for a, b in ((13, 2), (-5, 11), (9, -9), (3, 15), (7, 6), (-12, 7), (1, -8))
)
PROBLEMS = {
    "one-mode": Problem(
        {"epsilon": 0.25},
        *seeds(PLANE, "hexagonal", 20, 0.285),
        150,
        one_mode,
        cube,
        (2.2, 0.25, 0.3),
    ),
    "one-mode, epsilon 0.8": Problem(
        {"epsilon": 0.8}, *seeds(PLANE, "hexagonal", 16, 0.53), 30, one_mode, cube, (2.6, 0.05, 1)
    ),
    "graphene": Problem(
        {"epsilon": 0.15, "bulk": "0.874818*phi^3/3 + phi^4/4", "dynamics": "non-conserved"},
        *seeds(PLANE, "hexagonal", 20, 0),
        20,
        one_mode,
        lambda u: u * u * (u + 0.874818),
        (2.2, 0.05, 0.3),
    ),
    "Swift-Hohenberg": Problem(
        {"epsilon": 0.3, "dynamics": "non-conserved"},
        *seeds(PLANE, "stripes", 20, 0),
        20,
        one_mode,
        cube,
        (2.2, 0.05, 0.3),
    ),
    "two-mode": Problem(
        {
            "epsilon": 0.25,
            "kernel": "(1 - k^2)^2 * ((2 - k^2)^2 + 0.02)",
            "bulk": "phi^4/4 - phi^3/6",
        },
        *seeds((40 * pi, 40 * pi), "square", 18, -0.16),
        60,
        lambda k: one_mode(k) * ((2 - k * k) ** 2 + 0.02),
        lambda u: u * u * (u - 0.5),
        (2.4, 0.1, 0.5),
    ),
    "eighth-order": Problem(
        {
            "epsilon": -0.332,
            "kernel": "11.583*(1 - k^2)^2 + 38.085*(1 - k^2)^4",
            "bulk": "-0.6917*phi^3/6 + 0.0854*phi^4/12",
        },
        *seeds((6 * CUBE,) * 3, "bcc", 22, 0.6, 1),
        20,
        lambda k: one_mode(k) * (11.583 + 38.085 * one_mode(k)),
        lambda u: u * u * (0.0854 / 3 * u - 0.6917 / 2),
        (1.2, 0.2, 0),
    ),
    "cubic penalty": Problem(
        {"epsilon": 0.6, "bulk": "phi^4/4 + 10*(abs(phi)^3 - phi^3)/3"},
        *seeds((14 * HEXAGON, 32 * pi), "hexagonal", 18, 0.42, amplitude=0.3),
        30,
        one_mode,
        lambda u: u * (u * u + 10 * (abs(u) - u)),
        (3.2, 0.02, 2),
    ),
    "Cahn-Hilliard": Problem(
        {"epsilon": 1, "kernel": "k^2"},
        (128, 128),
        {"expression": "0.1 + " + WAVES},
        60,
        lambda k: k * k,
        cube,
        (2, 0.05, 1.5),
    ),
    "XPFC, squares, a = 2 pi": Problem(
        structural("1 - max(0.98*exp(-(k - 1)^2/0.05), 0.96*exp(-(k - sqrt(2))^2/0.05))"),
        *seeds((24 * pi, 24 * pi), "square", 20, 0.05),
        30,
        lambda k: (
            1 - maximum(0.98 * exp(-((k - 1) ** 2) / 0.05), 0.96 * exp(-((k - 2**0.5) ** 2) / 0.05))
        ),
        xpfc,
        (5, 0.05, 1),
    ),
    "XPFC, hexagons, a = 1": Problem(
        structural("1 - exp(-(k - 4*pi/sqrt(3))^2/2)"),
        *seeds((12, 7 * sqrt(3)), "hexagonal", 3, 0.05),
        1,
        lambda k: 1 - exp(-((k - 4 * pi / sqrt(3)) ** 2) / 2),
        xpfc,
        (32, 0.001, 1),
    ),
    "XPFC, bcc, Debye-Waller": Problem(
        structural("1 - exp(-0.1^2*k^2*79/(2*4*sqrt(2)*2))*exp(-(k - 1)^2/0.025)"),
        *seeds((3 * CUBE,) * 3, "bcc", 13, 0.05, 1),
        30,
        lambda k: 1 - exp(-0.79 * k * k / (16 * 2**0.5)) * exp(-((k - 1) ** 2) / 0.025),
        xpfc,
        (3.6, 0.25, 1),
    ),
    "XPFC, fcc, 256 atoms": Problem(
        structural("1 - max(exp(-(k - 2*pi*sqrt(3))^2/2), exp(-(k - 4*pi)^2/2))"),
        (4, 4, 4),
        {"liquid": -0.06, "grains": [{"lattice": "fcc", "radius": 1.6, "taper": 0.5}]},
        1,
        lambda k: (
            1 - maximum(exp(-((k - 2 * pi * sqrt(3)) ** 2) / 2), exp(-((k - 4 * pi) ** 2) / 2))
        ),
        xpfc,
        (32, 0.004, 1),
    ),
}


def etdrk4(
    problem: Problem, counts: list[int], dt: float, shift: float
) -> tuple[np.ndarray, float]:
    """phi at the end, and the seconds of the marching. `shift` times phi is moved out of B'."""
    axes = [2 * pi * fft.fftfreq(n, side / n) for n, side in zip(counts, problem.size, strict=True)]
    axes[-1] = axes[-1][: counts[-1] // 2 + 1]
    k2 = sum(each**2 for each in np.meshgrid(*axes, indexing="ij", sparse=True))
    steps = math.ceil(problem.end / dt - 1e-9)
    drive = -problem.end / steps * (1 if "dynamics" in problem.model else k2)
    linear = drive * (problem.kernel(sqrt(k2)) - problem.model["epsilon"] + shift)

    def rest(modes: np.ndarray) -> np.ndarray:
        return fft.rfftn(problem.potential(fft.irfftn(modes, counts))) - shift * modes

    start = fft.rfftn(problem.start(counts))
    return marched(start, linear, drive, rest, steps, lambda v: fft.irfftn(v, counts))


def marched(
    v: np.ndarray, linear: np.ndarray, drive: np.ndarray, rest: Callable, steps: int, back: Callable
) -> tuple[np.ndarray, float]:
    """ETDRK4's steps on v' = linear v + drive rest(v), of unit length: back(v), and the seconds."""
    q, f1, f2, f3 = np.zeros((4, *linear.shape))
    for z in (linear + each for each in exp(1j * pi * (np.arange(8) + 0.5) / 8)):
        whole = exp(z)
        q += drive * ((exp(z / 2) - 1) / z).real / 8
        f1 += drive * ((-4 - z + whole * (4 - 3 * z + z * z)) / z**3).real / 8
        f2 += drive * ((2 + z + whole * (z - 2)) / z**3).real / 4
        f3 += drive * ((-4 - 3 * z - z * z + whole * (4 - z)) / z**3).real / 8
    whole, half = exp(linear), exp(linear / 2)

    began = time.perf_counter()
    with np.errstate(all="ignore"):
        for _ in range(steps):
            at_v, halved = rest(v), half * v
            at_a = rest(a := halved + q * at_v)
            at_b = rest(halved + q * at_a)
            at_c = rest(half * a + q * (2 * at_b - at_v))
            v = whole * v + f1 * at_v + f2 * (at_a + at_b) + f3 * at_c
    return back(v), time.perf_counter() - began


def reference(name: str, folder: Path) -> np.ndarray:
    problem = PROBLEMS[name]
    digest = hashlib.sha256(repr((problem.tables(), problem.converged)).encode()).hexdigest()
    if not (path := folder / f"reference-{digest[:12]}.npy").exists():
        density, dt, shift = problem.converged
        np.save(path, etdrk4(problem, problem.counts(density), dt, shift)[0])
    return np.load(path)
