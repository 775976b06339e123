"""The perfect crystals of a model with several fields, each relaxed in one cell."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..support.types import Values
from .coupled import Coupling
from .fourier import FourierSpace, wavevectors
from .lattices import LATTICES

_POINTS = {1: 48, 2: 28, 3: 16}  # along a lattice constant
_FEW_POINTS = 8
_LADDER = np.geomspace(0.01, 2.5, 17)
_MOST_RAYS, _RELAXED = 120, 3
_MELTED = 1e-3  # of the start's deviation
_WIDEST_STRAIN = 0.3


@dataclass(frozen=True, eq=False)
class Compound:
    wavenumber: float  # of the first shell
    amplitudes: np.ndarray  # [field, shell]
    sites: np.ndarray  # [field, axis]: where each pattern has its origin, in lattice constants
    fields: np.ndarray  # on the cell's grid
    energy: float = math.nan  # Its density; NaN if it would melt, and so is only a guess.
    mu: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def exists(self) -> bool:
        return not math.isnan(self.energy)

    @property
    def means(self) -> np.ndarray:
        return self.fields.reshape(len(self.fields), -1).mean(axis=1)


class Minimum(NamedTuple):
    fields: np.ndarray
    strain: float
    energy: float
    mu: np.ndarray


def minimum(
    coupling: Coupling, start: np.ndarray, k2: np.ndarray, free: np.ndarray, stretches: bool
) -> Minimum:
    """The nearby one on a periodic grid. Only the modes that are `free` move: [field, mode]."""
    energy, plain = coupling.energy, FourierSpace(start.shape[1:], k2, coupling.applied)
    own = [p.kernel(k2) + max(abs(p.epsilon), 0.1 * p.energy_unit) for p in coupling.parts]
    scales, root = free / np.sqrt(np.abs(own)), math.sqrt(start[0].size)
    stretch = 0.3 / math.sqrt(coupling.lead.energy_unit) / max(start.std(), 1e-3) * stretches

    def at(x: np.ndarray) -> tuple[Minimum, np.ndarray]:
        fields = start + root * plain.back(scales * plain.forward(x[:-1].reshape(start.shape)))
        strain = stretch * x[-1]
        space = (
            FourierSpace(plain.shape, k2 * math.exp(-2 * strain), coupling.applied)
            if strain
            else plain
        )
        found = energy.gradient(space, list(fields))
        mu, stress = found.potentials(space), 0.0
        for kernel, a, b, weight in found.pairs if stretches else ():
            change = space.back(-2 * space.k2 * kernel.slope(space.k2) * space.forward(b))
            stress += weight * space.inner(a, change)
        gradient = np.append(plain.back(scales * plain.forward(mu)) / root, stretch * stress)
        means = mu.reshape(len(mu), -1).mean(axis=1)
        return Minimum(fields, strain, float(found.energy), means), gradient

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        found, gradient = at(x)
        is_usable = math.isfinite(found.energy) and abs(found.strain) < _WIDEST_STRAIN
        return (found.energy / size**2, gradient / size**2) if is_usable else (1e30, 0 * gradient)

    # The first step has the length 1, which must not leap out of the crystal's basin.
    with np.errstate(all="ignore"):
        size = 0.1 * max(start.std(axis=tuple(range(1, start.ndim))).max(), 1e-3)
        size *= math.sqrt(coupling.lead.energy_unit)
        options = {"ftol": 1e-15, "gtol": 1e-7 / root, "maxiter": 400}
        x = minimize(
            lambda y: ((pair := objective(size * y))[0], size * pair[1]),
            np.zeros(start.size + 1),
            jac=True,
            method="L-BFGS-B",
            options=options,
        ).x
        return at(size * x)[0]


@functools.lru_cache(maxsize=128)
def compound(coupling: Coupling, name: str, is_at_rest: bool = False) -> Compound:
    """The best at the coupling's means. At rest, those that are not conserved are free."""
    cell = Cell(coupling, name)
    guesses = [cell.laid_out(each) for each in _guesses(coupling, name)]
    if crystals := [each for guess in guesses if (each := cell.settled(guess, is_at_rest))]:
        return min(crystals, key=lambda each: round(each.energy, 11))
    return cell.with_harmonics(guesses[0])


def likeliest(cell: "Cell") -> Compound:
    """The best guess, not yet relaxed."""
    return cell.laid_out(_guesses(cell.coupling, cell.name)[0])


class Guess(NamedTuple):
    wavenumber: float
    amplitudes: np.ndarray
    sites: np.ndarray


class Cell:
    """The smallest box that holds a lattice. Lengths are for a first shell of wavenumber 1."""

    def __init__(self, coupling: Coupling, name: str, points: int | None = None) -> None:
        self.coupling, self.name, self.lattice = coupling, name, LATTICES[name]
        d, periods = self.lattice.dimension, self.lattice.periods[: self.lattice.dimension]
        if points is None:
            is_bounded = any(coupling.parts[i].kernel.is_bounded for i in coupling.densities)
            points = _POINTS[d] * 3 // 2 if is_bounded else _POINTS[d]
        self.shape = [2 * math.ceil(points * period / 2) for period in periods]
        axes = [np.arange(n) * period / n for n, period in zip(self.shape, periods, strict=True)]
        self._x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        sides = 2 * math.pi / self.lattice.wavenumber * np.array(periods)
        self.k2 = sum((k**2 for k in wavevectors(self.shape, sides)), np.zeros(1))

    def shells(self, sites: np.ndarray) -> np.ndarray:
        """[field, shell, *grid]."""
        return np.array([self.lattice.waves(2 * math.pi * (self._x - site)) for site in sites])

    def ripples(self, guess: Guess) -> np.ndarray:
        return np.einsum("fs,fs...->f...", guess.amplitudes, self.shells(guess.sites))

    def laid_out(self, guess: Guess) -> Compound:
        return Compound(*guess, self._by_field(self.coupling.means) + self.ripples(guess))

    def settled(self, near: Compound, is_at_rest: bool) -> Compound | None:
        """The minimum near a crystal, at this cell's means. None if it melts."""
        coupling, k2 = self.coupling, self.k2 * near.wavenumber**2
        start = near.fields + self._by_field(coupling.means - near.means)
        is_free = (k2 > 0) | self._by_field([is_at_rest and not c for c in coupling.conserved])
        found = minimum(coupling, start, k2, is_free, stretches=True)
        shells = self.shells(near.sites).reshape(*near.amplitudes.shape, -1)
        amplitudes = np.einsum("fsn,fn->fs", shells, found.fields.reshape(len(start), -1))
        amplitudes /= np.square(shells).sum(axis=-1)
        if not np.abs(amplitudes[:, 0]).max() > _MELTED * np.abs(near.amplitudes).max():
            return None
        wavenumber = near.wavenumber * math.exp(-found.strain)
        return Compound(wavenumber, amplitudes, near.sites, found.fields, found.energy, found.mu)

    def with_harmonics(self, guess: Compound) -> Compound:
        """Its own shells are held, since it would melt."""
        is_own = self.k2 < 1.001 * max(self.lattice.squares)
        is_free = (self.k2 > 0) & ~(is_own & self._by_field(guess.amplitudes.any(axis=1)))
        found = minimum(self.coupling, guess.fields, self.k2 * guess.wavenumber**2, is_free, False)
        return replace(guess, fields=found.fields)

    def _by_field(self, values: Values) -> np.ndarray:
        return np.reshape(values, (-1, *[1] * len(self.shape)))


@functools.lru_cache(maxsize=16)
def _guesses(coupling: Coupling, name: str) -> list[Guess]:
    """The most promising of the ways to put each density on a sublattice, or to leave it flat."""
    cell, lattice = Cell(coupling, name, _FEW_POINTS), LATTICES[name]
    densities = coupling.densities or [0]
    sites = np.array([(0,) * lattice.dimension, *lattice.sites], float)
    ratios = np.array(lattice.ratios)
    mixes = [ratios, ratios * np.append(1, np.full(len(ratios) - 1, 0.25))][: 1 + (len(ratios) > 1)]
    favoured = (coupling.parts[i].kernel.minima or (1.0,) for i in densities)
    wavenumbers = sorted({float(f"{k:.6g}") for minima in favoured for k in minima[:2]})
    rays = []
    for choice, wavenumber, mix in itertools.product(
        _choices(len(densities), len(sites)), wavenumbers[:4], mixes
    ):
        amplitudes = np.zeros((len(coupling.names), len(ratios)))
        places = np.zeros((len(amplitudes), lattice.dimension))
        for i, (sign, site) in zip(densities, choice, strict=True):
            amplitudes[i], places[i] = sign * mix * _unit(coupling, i), sites[site]
        rays.append(_best_along(cell, Guess(wavenumber, amplitudes, places)))
    distinct = dict(reversed(rays))
    return [distinct[score] for score in sorted(distinct)[:_RELAXED]]


def _unit(coupling: Coupling, index: int) -> float:
    unit = coupling.parts[index].phi_unit
    return 1.0 if 0.3 < unit < 3 else unit


def _choices(count: int, sites: int) -> Sequence[tuple[tuple[int, int], ...]]:
    """A sign and a site for each density. The first that is not flat lies at the origin."""
    options = [*itertools.product((1, -1), range(sites)), (0, 0)]
    if len(options) ** count < 10 * _MOST_RAYS:
        every = list(itertools.product(options, repeat=count))
    else:
        picks = np.random.default_rng(0).integers(len(options), size=(10 * _MOST_RAYS, count))
        every = [(option,) * count for option in options]
        every += [tuple(options[i] for i in row) for row in picks]
    firsts = (next((site for sign, site in choice if sign), None) for choice in every)
    return [choice for choice, first in zip(every, firsts, strict=True) if first == 0][:_MOST_RAYS]


def _best_along(cell: Cell, ray: Guess) -> tuple[tuple[int, float], Guess]:
    """The multiple of it at a dip in the energy, or else where that rises least; and its rank."""
    coupling, across = cell.coupling, (-1, *[1] * len(cell.shape))
    ripples = cell.ripples(ray)
    space = FourierSpace(cell.shape, cell.k2 * ray.wavenumber**2, coupling.applied)
    pairs = zip(coupling.means, ripples, strict=True)
    fields = [mean + _LADDER.reshape(across) * ripple for mean, ripple in pairs]
    with np.errstate(all="ignore"):
        energies = np.nan_to_num(coupling.energy.gradient(space, fields).energy, nan=np.inf)
        slopes = np.nan_to_num(np.diff(energies) / np.diff(_LADDER**2), nan=np.inf)
    if (slopes < 0).any():
        best = int(np.flatnonzero(slopes < 0)[-1]) + 1
        score = 0, float(f"{energies[best]:.10g}")
    else:
        best = max(int(slopes.argmin()) + 1, len(_LADDER) // 2)
        score = 1, float(f"{slopes.min() / np.square(ripples).mean():.8g}")
    return score, ray._replace(amplitudes=_LADDER[best] * ray.amplitudes)
