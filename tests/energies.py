"""Energies as papers have them, each with its potentials worked out by hand, and a Fourier solver.

It takes true gradients, and shares no code with ours.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy import exp, log, pi
from scipy import fft

import pfc_firedrake as pfc
from pfc_firedrake.analysis.export import on_centres
from pfc_firedrake.recording.snapshot import snapshot


class Grid:
    """Periodic, with values at the centres of its cells."""

    def __init__(self, size, points):
        self.points, pairs = points, list(zip(points, size, strict=True))
        self.x = np.meshgrid(*[(np.arange(n) + 0.5) * L / n for n, L in pairs], indexing="ij")
        k = [2 * pi * fft.fftfreq(n, L / n) for n, L in pairs]
        k[-1] = np.abs(k[-1][: points[-1] // 2 + 1])
        self.k = np.meshgrid(*k, indexing="ij", sparse=True)
        self.k2 = sum(each**2 for each in self.k)
        self.size = np.sqrt(self.k2)

    def conv(self, symbol, u):
        return fft.irfftn(symbol * fft.rfftn(u), self.points)

    def lap(self, u):
        return self.conv(-self.k2, u)

    def grad(self, u):
        return np.array([self.conv(1j * k, u) for k in self.k])

    def div(self, flux):
        return sum(self.conv(1j * k, each) for k, each in zip(self.k, flux, strict=True))


@dataclass(frozen=True)
class Paper:
    """`mu(grid, t, *fields)` gives the potentials, and `stiff(k2)` about the stiffness of each."""

    model: dict
    size: tuple
    start: dict
    end: float
    mu: Callable
    stiff: Callable
    points: tuple
    dt: float
    mobilities: Callable = lambda *fields: [1] * len(fields)
    keys: dict = field(default_factory=dict)

    def simulation(self, mesh=None, **keys):
        mesh = mesh or pfc.box_mesh(self.size, periodic=True)
        return pfc.Simulation(mesh, **self.model | {"initial": self.start} | self.keys | keys)

    def solved(self, walls=False):
        """[field, x, y] at the end. Walls are mirrors, so such a box is part of a larger one."""
        copies = 1 + walls
        grid = Grid(np.multiply(self.size, copies), [copies * n for n in self.points])
        x = [np.minimum(x, 2 * side - x) for x, side in zip(grid.x, self.size, strict=True)]
        names = vars(np) | dict(zip("xyz", x, strict=False))
        u = [eval(text.replace("^", "**"), dict(names)) + 0 * x[0] for text in self.start.values()]
        given = self.model["fields"]
        own = given.values() if isinstance(given, dict) else [{}] * len(given)
        conserved = [each.get("dynamics") != "non-conserved" for each in own]
        pairs = zip(conserved, self.stiff(grid.k2), strict=True)
        linear = -np.array([(grid.k2 if c else 1) * s + 0 * grid.k2 for c, s in pairs])

        def rest(modes, t):
            u = [fft.irfftn(each, grid.points) for each in modes]
            rates = []
            for mu, m, c in zip(self.mu(grid, t, *u), self.mobilities(*u), conserved, strict=True):
                if c and np.ndim(m):
                    rates.append(fft.rfftn(grid.div(m * grid.grad(mu))))
                else:
                    rates.append(-(grid.k2 if c else 1) * fft.rfftn(m * mu))
            return np.array(rates) - linear * modes

        v, steps = np.array([fft.rfftn(each) for each in u]), round(self.end / self.dt)
        v = _etdrk4(linear, rest, v, 0, self.dt / 8, 16)  # The first moments are quick.
        v = _etdrk4(linear, rest, v, 2 * self.dt, self.dt, steps - 2)
        return np.array(
            [fft.irfftn(each, grid.points)[tuple(map(slice, self.points))] for each in v]
        )


def _etdrk4(linear, rest, v, start, dt, steps):
    z = dt * linear[..., None] + np.exp(1j * pi * (np.arange(16) + 0.5) / 16)
    whole, half = exp(dt * linear), exp(dt * linear / 2)
    q, f1, f2, f3 = (
        dt * each.mean(axis=-1).real
        for each in (
            (exp(z / 2) - 1) / z,
            (-4 - z + exp(z) * (4 - 3 * z + z**2)) / z**3,
            (2 + z + exp(z) * (z - 2)) / z**3,
            (-4 - 3 * z - z**2 + exp(z) * (4 - z)) / z**3,
        )
    )
    for t in start + dt * np.arange(steps):
        at_v = rest(v, t)
        at_a = rest(a := half * v + q * at_v, t + dt / 2)
        at_b = rest(half * v + q * at_a, t + dt / 2)
        at_c = rest(half * a + q * (2 * at_b - at_v), t + dt)
        v = whole * v + f1 * at_v + 2 * f2 * (at_a + at_b) + f3 * at_c
    return v


def fields_on(simulation, counts):
    frame = snapshot(simulation)
    return np.array([on_centres(frame.showing(name), counts) for name in simulation.masses])


def errors(simulation, wanted):
    """Of each field, in the measure of the accuracy."""
    gaps = fields_on(simulation, wanted.shape[1:]) - wanted
    return np.array([np.sqrt(np.mean(g * g)) / w.std() for g, w in zip(gaps, wanted, strict=True)])


A = 4 * pi / 3**0.5
PLANE = (4 * A, 8 * pi)
WAVE = "sin(x*3^0.5/8 + 1)*cos(y/4)"  # It has the periods of PLANE.


def seed(amplitude, shift=0, scale=1):
    x, y = f"({scale}*x)", f"({scale}*y - {shift * A})"
    window = f"exp(1.5*(cos({x}*3^0.5/8 - 3) + cos({scale}*y/4 - 3) - 2))"
    return f"{amplitude}*{window}*(cos(3^0.5/2*{x})*cos({y}/2) - cos({y})/2)"


def one_mode(k2):
    return (1 - k2) ** 2


def _boron_nitride(g, t, b, n, own=one_mode):
    def mu(u, v):
        linear = g.conv(own(g.k2) - 0.3, u) + g.conv(0.5 + 0.02 * own(g.k2), v)
        return linear + u**3 + 0.15 * v * (2 * u + v)

    return mu(b, n), mu(n, b)


def _heterostructure(g, t, c, b, n):
    coupling = -0.04 - 0.8 * exp(-2 * g.k2 / 0.08)
    mu = _boron_nitride(g, t, b, n, lambda k2: (1 / 1.018**2 - k2) ** 2)
    graphene = g.conv(2.25 * one_mode(g.k2) - 1.4, c) + 2.25 * c**3 + g.conv(coupling, b + n)
    return graphene, *(each + g.conv(coupling, c) for each in mu)


def _vegard(g, t, n, c):
    r = 1 + 0.25 * c
    w = n + r * r * g.lap(n)
    by_n = w + g.lap(r * r * w) + (0.02 - 1.8 * c * c) * n - 0.6 * n * n + n**3
    return by_n, 0.5 * r * w * g.lap(n) - 1.8 * c * n * n + 4 * c**3 - 1.44 * g.lap(c)


def _structural(g, t, n, c):
    peaks = [0.99 * exp(-((g.size - 2 * pi / a) ** 2) / 2) for a in (1, 0.95)]
    zeta, (first, second) = 3 * c**2 - 2 * c**3, (g.conv(each, n) for each in peaks)
    pair = (1 - zeta) * first + zeta * second
    pair += g.conv(peaks[0], (1 - zeta) * n) + g.conv(peaks[1], zeta * n)
    entropy = c * log(2 * c) + (1 - c) * log(2 * (1 - c))
    by_c = 3 * c * (1 - c) * n * (first - second) + 0.002 * (1 + n) * log(c / (1 - c))
    return n - pair / 2 - 0.7 * n * n + n**3 / 3 + 0.002 * entropy, by_c - 0.5 * g.lap(c)


def _square(g, t, u):
    slope = g.grad(u)
    return [g.conv(one_mode(g.k2) - 0.4, u) - g.div((slope**2).sum(axis=0) * slope)]


def _vapour(g, t, n):
    smooth = exp(-g.k2 / 0.18)
    mean = g.conv(smooth, n)
    three = (mean**2 + 2 * g.conv(smooth, n * mean)) * 0.5 / 3
    four = (mean**3 + 3 * g.conv(smooth, n * mean**2)) * 6 / 4
    return [g.conv(0.7 * one_mode(g.k2) + 0.01, n) - n * n / 2 + n**3 / 3 + three + four]


def _ordering(g, t, c, eta):
    slope = g.grad(eta)
    by_c = log(c / (1 - c)) + 2.8 * (1 - 2 * c) - 2 * g.lap(c) - eta**2 + (slope**2).sum(axis=0) / 2
    return by_c, 2 * (0.5 - c) * eta + eta**3 - g.div((1 + c) * slope)


def _ternary(g, t, a, b):
    def mu(u, v):
        return log(u / (1 - u - v)) + 3 * (1 - 2 * u - v) - 2 * g.lap(u) - g.lap(v)

    return mu(a, b), mu(b, a)


def _two_sizes(g, t, a, b):
    between = 0.8 * (0.9 - g.k2) ** 2 - 0.1
    return (
        g.conv(one_mode(g.k2) - 0.2, a) + g.conv(between, b) + a**3 + a * b * b,
        g.conv((0.8 - g.k2) ** 2 - 0.2, b) + g.conv(between, a) + b**3 + b * a * a,
    )


def _driven(g, t, n, c):
    depth = 0.25 + 0.1 * np.sin(t / 2) * np.cos(g.x[1] / 4)
    by_n = g.conv(one_mode(g.k2), n) + (c - depth) * n + n**3 - 0.2 * n * g.lap(n * n)
    return by_n, n * n / 2 + c - g.lap(c) + 0.05 * np.cos(g.x[1] / 2)


BORON_NITRIDE = """B*conv(S - 0.3, B)/2 + B^4/4 + N*conv(S - 0.3, N)/2 + N^4/4
    + B*conv(0.5 + 0.02*S, N) + 0.15*B*N*(B + N)"""
VEGARD = {
    "energy": "(n + (1 + a*c)^2*lap(n))^2/2 + (d - 1.8*c^2)*n^2/2 - 0.2*n^3 + n^4/4 + c^4"
    " + 0.72*grad2(c)",
    "parameters": {"a": 0.25, "d": 0.02},
    "fields": {"n": {}, "c": {"mobility": 2}},
}
PAPERS = {
    "boron nitride": Paper(
        {"energy": BORON_NITRIDE, "parameters": {"S": "(1 - k^2)^2"}, "fields": ["B", "N"]},
        PLANE,
        {"B": f"-0.28 - {seed(0.6)}", "N": f"-0.28 - {seed(0.6, 3**-0.5)}"},
        15,
        _boron_nitride,
        lambda k2: [one_mode(k2) + 1] * 2,
        (64, 54),
        0.05,
    ),
    "heterostructure": Paper(
        {
            "energy": f"{BORON_NITRIDE} + C*conv(2.25*(1 - k^2)^2 - 1.4, C)/2 + 2.25*C^4/4"
            " - 0.04*C*(B + N) - 0.8*conv(G, C)*conv(G, B) - 0.8*conv(G, C)*conv(G, N)",
            "parameters": {"S": "(1/1.018^2 - k^2)^2", "G": "exp(-k^2/0.08)"},
            "fields": ["C", "B", "N"],
        },
        PLANE,
        {
            "C": f"0.48 + 0.18*cos(y/4) + {seed(0.5)}",
            "B": f"-0.48 + 0.17*cos(y/4) - {seed(0.3)}",
            "N": f"-0.48 + 0.17*cos(y/4) - {seed(0.3, 3**-0.5)}",
        },
        10,
        _heterostructure,
        lambda k2: [2.25 * one_mode(k2) + 2, one_mode(k2) + 1, one_mode(k2) + 1],
        (64, 54),
        0.025,
    ),
    "Vegard's alloy": Paper(
        VEGARD,
        PLANE,
        {"n": seed(-0.35), "c": f"0.05 + 0.2*{WAVE}"},
        100,
        _vegard,
        lambda k2: [1.2 * one_mode(k2) + 0.1, 2.9 * k2 + 0.2],
        (54, 48),
        0.25,
        lambda n, c: [1, 2],
    ),
    "structural alloy": Paper(
        {
            "energy": "n^2/2 - n*((1 - 3*c^2 + 2*c^3)*conv(C_A, n)"
            " + (3*c^2 - 2*c^3)*conv(C_B, n))/2"
            " - eta*n^3/6 + chi*n^4/12 + W*grad2(c)/2"
            " + omega*(1 + n)*(c*log(c/c0) + (1 - c)*log((1 - c)/(1 - c0)))",
            "parameters": {
                **{"eta": 1.4, "chi": 1, "omega": 0.002, "W": 0.5, "c0": 0.5},
                "C_A": "0.99*exp(-(k - 2*pi)^2/2)",
                "C_B": "0.99*exp(-(k - 2*pi/0.95)^2/2)",
            },
            "fields": ["n", "c"],
        },
        (PLANE[0] / 6.4, PLANE[1] / 6.4),
        {"n": seed(-0.8, 0, 6.4), "c": "0.4 + 0.3*sin(1.6*y)"},
        0.3,
        _structural,
        lambda k2: [1.5 - 0.99 * exp(-((k2**0.5 - 6.45) ** 2) / 2) + 0.5, 0.5 * k2],
        (160, 144),
        0.002,
    ),
    "squares from a gradient": Paper(
        {"energy": "grad2(u)^2/4 + 0.6*u^2/2 - grad2(u) + lap(u)^2/2", "fields": ["u"]},
        (8 * pi, 8 * pi),
        {"u": "0.4*exp(cos(x/4) + cos(y/4 - 1) - 2)*(cos(x) + cos(y))"},
        15,
        _square,
        lambda k2: [one_mode(k2) + k2],
        (64, 64),
        0.05,
    ),
    "vapour": Paper(
        {
            "energy": "n*conv(0.7*(1 - k^2)^2 + 0.01, n)/2 - n^3/6 + n^4/12"
            " + n*(0.5*mean^2/3 + 6*mean^3/4)",
            "parameters": {"mean": "conv(exp(-k^2/0.18), n)"},
            "fields": ["n"],
        },
        PLANE,
        {"n": f"0.1 + 0.2*{WAVE} - {seed(0.8)}"},
        20,
        _vapour,
        lambda k2: [0.7 * one_mode(k2) + 0.5],
        (64, 54),
        0.1,
    ),
    "ordering, with a degenerate mobility": Paper(
        {
            "energy": "c*log(c) + (1 - c)*log(1 - c) + 2.8*c*(1 - c) + grad2(c)"
            " + (0.5 - c)*eta^2 + eta^4/4 + (1 + c)*grad2(eta)/2",
            "fields": {
                "c": {"mobility": "c*(1 - c)"},
                "eta": {"dynamics": "non-conserved", "mobility": "1 + c"},
            },
        },
        PLANE,
        {"c": f"0.5 + 0.3*{WAVE} + 0.1*cos(y/2)", "eta": "0.1 + 0.5*sin(y/4)"},
        15,
        _ordering,
        lambda k2: [0.5 * k2 + 1, 4 * k2 + 2],
        (96, 80),
        0.05,
        lambda c, eta: [c * (1 - c), 1 + c],
    ),
    "ternary": Paper(
        {
            "energy": "a*ln(a) + b*ln(b) + r*ln(r) + 3*(a*b + a*r + b*r)"
            " + (grad2(a) + grad2(b) + grad2(r))/2",
            "parameters": {"r": "1 - a - b"},
            "fields": ["a", "b"],
        },
        PLANE,
        {"a": f"0.4 + 0.2*{WAVE}", "b": f"0.4 - 0.15*{WAVE} + 0.05*sin(y/2)"},
        6,
        _ternary,
        lambda k2: [3 * k2 + 10] * 2,
        (72, 64),
        0.01,
    ),
    "two sizes of atom, and a slow solid": Paper(
        {
            "energy": "A*conv((1 - k^2)^2 - 0.2, A)/2 + B*conv((0.8 - k^2)^2 - 0.2, B)/2"
            " + A*conv(0.8*(0.9 - k^2)^2 - 0.1, B) + (A^2 + B^2)^2/4",
            "fields": {"A": {}, "B": {"mobility": "1/(1 + 20*A^2)"}},
        },
        PLANE,
        {"A": f"0.2 + {seed(0.4)}", "B": f"0.15 + 0.1*{WAVE}"},
        15,
        _two_sizes,
        lambda k2: [1.8 * one_mode(k2) + 0.5] * 2,
        (64, 54),
        0.01,
        lambda a, b: [1, 1 / (1 + 20 * a * a)],
    ),
    "driven, with an operator on a square": Paper(
        {
            "energy": "(n + lap(n))^2/2 + (c - 0.25 - 0.1*sin(t/2)*cos(y/4))*n^2/2 + n^4/4"
            " - 0.05*n^2*lap(n^2) + c^2/2 + grad2(c)/2 + 0.05*cos(y/2)*c",
            "fields": ["n", "c"],
        },
        PLANE,
        {"n": f"0.2 + {seed(0.5)}", "c": "0"},
        20,
        _driven,
        lambda k2: [one_mode(k2) + 0.5, 1 + k2],
        (64, 54),
        0.1,
    ),
}
