"""A lattice's amplitudes in a model, from the least of the model's own energy."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from .compound import compound
from .coupled import CoupledModel
from .lattices import LATTICES, Lattice
from .model import Model

_POINTS = 24  # along each period: exact for a polynomial bulk of the usual degrees
_FAINTEST = 0.01  # The amplitude that stands in where a liquid has no crystal near it.
_SIZES = np.geomspace(1e-4, 1e2, 700)


@dataclass(frozen=True)
class Pattern:
    wavenumber: float  # of the first shell
    amplitudes: tuple[float, ...]
    energy: float  # its density
    site: tuple[float, ...] = ()  # Its origin, if it is a sublattice; in lattice constants.


@functools.lru_cache(maxsize=64)
def equilibrium(model: Model, name: str, mean: float) -> Pattern | None:
    """The best local minimum, with the first shell at one of the kernel's minima; if any."""
    if isinstance(model, CoupledModel):
        pattern = _of_a_compound(model, name, mean)
        return None if math.isnan(pattern.energy) else pattern
    lattice = LATTICES[name]
    found = [
        pattern
        for wavenumber in model.kernel.minima or (1.0,)
        for pattern in _Landscape(model, lattice, mean, wavenumber).minima()
    ]
    # Of equals, the longest wave and then the positive sign; for a honeycomb, the negative one.
    sign = -1 if lattice.inverted else 1
    found.sort(key=lambda p: (round(p.energy, 13), p.wavenumber, sign * p.amplitudes[0] < 0))
    if not found or not lattice.inverted:
        return found[0] if found else None
    # The other sign often has no minimum, or a faint one. Then it mirrors the better sign.
    best = found[0]
    others = (p for p in found if p.amplitudes[0] / best.amplitudes[0] < -0.5)
    return next(others, Pattern(best.wavenumber, (-best.amplitudes[0],), math.nan))


def trial_pattern(model: Model, name: str, mean: float) -> Pattern:
    """The equilibrium; where there is none, one of about a crystal's depth."""
    if (best := equilibrium(model, name, mean)) is not None:
        return best
    if isinstance(model, CoupledModel):
        return _of_a_compound(model, name, mean)
    lattice, depth = LATTICES[name], atom_depth(model, mean)
    size = abs(depth / float(lattice.pattern(np.zeros(3))))
    sign = math.copysign(1, depth) * (-1 if lattice.symmetry == 60 else 1)  # Where its atoms are.
    return Pattern(model.wavenumber, tuple(sign * size * r for r in lattice.ratios), math.nan)


def atom_depth(model: Model, mean: float) -> float:
    """How far from the mean the atoms of a one-mode hexagonal crystal lie; below it if negative.

    The bulk is taken to fourth order, which carries the answer on to where no crystal exists.
    """
    if isinstance(model, CoupledModel):
        amplitude = _of_a_compound(model, "hexagonal", round(mean, 2)).amplitudes[0]
        return -1.5 * math.copysign(max(abs(amplitude), _FAINTEST), amplitude)
    step = 0.01
    below, slope, above = model.bulk.slope(mean + np.array([-step, 0, step]))
    third, fourth = (above - below) / (2 * step), (above - 2 * slope + below) / step**2
    softness = float(model.kernel(model.wavenumber**2)) - model.epsilon + slope
    a, b, c = fourth / 6 * 45 / 128, abs(third) / 2 * 3 / 16, softness * 3 / 8
    if a > 1e-6 and not model.bulk.rest and max(model.bulk.polynomial[0]) <= 4:
        amplitude = (b + math.sqrt(max(0.0, b * b - 4 * a * c))) / (2 * a)
    else:
        pattern = equilibrium(model, "hexagonal", round(mean, 6))
        amplitude = abs(pattern.amplitudes[0]) if pattern else max(abs(mean), 0.1)
    return 1.5 * max(amplitude, _FAINTEST) * (-1 if third > 1e-9 else 1)


def _of_a_compound(model: CoupledModel, name: str, mean: float) -> Pattern:
    """A lone density may be turned into a honeycomb. Several find their own signs."""
    is_turned = LATTICES[name].inverted and len(model.coupling.densities) < 2
    found = compound(model.at(mean), "hexagonal" if is_turned else name)
    own = found.amplitudes[model.index].tolist(), found.sites[model.index].tolist()
    return Pattern(found.wavenumber, tuple(own[0]), found.energy, tuple(own[1]))


class _Landscape:
    """The energy density over the shells' amplitudes."""

    def __init__(self, model: Model, lattice: Lattice, mean: float, wavenumber: float) -> None:
        self._bulk, self._mean, self._wavenumber = model.bulk, mean, wavenumber
        self._waves, self._weights = samples(lattice)
        costs = model.kernel(wavenumber**2 * np.array(lattice.squares)) - model.epsilon
        self._stiffness = costs * (self._weights @ self._waves**2)
        self._ratios = np.array(lattice.ratios)

    def minima(self) -> list[Pattern]:
        """Those met from the dips along a few rays, in which the first shell is present."""
        found = []
        for mix in itertools.product((1, -1), *[(1, 0.2, -1)] * (len(self._ratios) - 1)):
            ray = np.outer(_SIZES, mix * self._ratios)
            with np.errstate(all="ignore"):
                rises = self._gradient(ray) @ ray[0] > 0
            for start in ray[1:][~rises[:-1] & rises[1:]]:
                amplitudes = self._descend(start)
                if amplitudes is not None and abs(amplitudes[0]) > 1e-3 * np.abs(start).max():
                    energy = self._energy(amplitudes)
                    found.append(Pattern(self._wavenumber, tuple(amplitudes.tolist()), energy))
        return found

    def _descend(self, amplitudes: np.ndarray) -> np.ndarray | None:
        """Newton's method, turned downhill where the energy is not convex."""
        for _ in range(200):
            curvatures, axes = np.linalg.eigh(self._hessian(amplitudes))
            step = axes @ (self._gradient(amplitudes) @ axes / (np.abs(curvatures) + 1e-300))
            size = np.abs(step).max() / np.abs(amplitudes).max()
            amplitudes = amplitudes - step * min(1, 0.2 / max(size, 1e-300))
            if size < 1e-12:
                return amplitudes if curvatures[0] > 0 else None
        return None

    def _field(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._mean + amplitudes @ self._waves.T

    def _energy(self, amplitudes: np.ndarray) -> float:
        bulk = self._weights @ self._bulk.value(self._field(amplitudes))
        return float(self._stiffness @ amplitudes**2 / 2 + bulk)

    def _gradient(self, amplitudes: np.ndarray) -> np.ndarray:
        potential = self._bulk.potential(self._field(amplitudes))
        return self._stiffness * amplitudes + (potential * self._weights) @ self._waves

    def _hessian(self, amplitudes: np.ndarray) -> np.ndarray:
        slopes = self._bulk.slope(self._field(amplitudes)) * self._weights
        return np.diag(self._stiffness) + (self._waves.T * slopes) @ self._waves


@functools.cache
def samples(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of the shells over a unit cell, [sample, shell], and their shares."""
    axes = [np.arange(_POINTS) / _POINTS * 2 * math.pi * p for p in lattice.periods if p]
    waves = np.stack(lattice.waves(np.stack(np.meshgrid(*axes), axis=-1)), axis=-1)
    waves = waves.reshape(-1, len(lattice.shells))
    _, first, counts = np.unique(waves.round(10), axis=0, return_index=True, return_counts=True)
    return waves[first], counts / len(waves)
