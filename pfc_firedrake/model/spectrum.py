"""How much of a model's crystals lies at each wavenumber. That sets the resolution a run needs."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .amplitudes import trial_pattern
from .lattices import LATTICES
from .model import Model

_POINTS = {1: 64, 2: 32, 3: 16}  # along each period


@dataclass(frozen=True)
class Spectrum:
    wavenumbers: np.ndarray  # rising
    shares: np.ndarray  # The root mean square of each shell, over that of all.
    harmonics: float  # The same of all but the lattice's own shells.
    stretch: float = 1.0  # The wavenumbers are this much above the lattice's own.
    # Of B'(phi), as the shares of phi that they would move if they acted on its softest waves.
    forces: np.ndarray | None = None
    finest: float = 0.0  # The wavenumber of the last of the lattice's own shells.
    is_bounded: bool = False  # Whether the kernel levels off, as a structural one does.
    is_applied: bool = False  # Whether it is the response to an applied field.
    model: Model | None = None  # Of its own field, if there are several.

    def reach(self, share: float) -> float:
        """The wavenumber above which lies this share, read between the shells."""
        tails = np.sqrt(np.cumsum(self.shares[::-1] ** 2)) + 1e-300
        return float(np.interp(math.log(share), np.log(tails), self.wavenumbers[::-1]))


@functools.lru_cache(maxsize=16)
def spectrum(model: Model, name: str, mean: float) -> Spectrum:
    """The lattice's own shells, with the harmonics that they force."""
    if model.kernel.wavenumber is None:
        return interface_spectrum(model.interface_wavenumber)
    # A seed that will melt is still there at first.
    lattice, best = LATTICES[name], trial_pattern(model, name, mean)
    wavenumber, amplitudes = best.wavenumber, best.amplitudes
    is_bounded = model.kernel.is_bounded
    count = _POINTS[lattice.dimension] * (2 if is_bounded and lattice.dimension == 3 else 1)
    periods = [2 * math.pi * period for period in lattice.periods if period]
    x = np.meshgrid(*[np.arange(count) * p / count for p in periods], indexing="ij")
    k = np.meshgrid(*[np.fft.fftfreq(count, p / count) for p in periods], indexing="ij")
    k2 = (2 * math.pi * lattice.wavenumber * wavenumber) ** 2 * np.square(k).sum(axis=0)
    field = np.fft.fftn(mean + lattice.pattern(np.stack(x, axis=-1), amplitudes))
    is_free = k2 > 1.001 * max(lattice.squares) * wavenumber**2
    costs = model.kernel(k2) - model.epsilon
    for _ in range(12):
        values = np.fft.ifftn(field).real
        stiffness = np.maximum(costs, 0) + np.abs(model.bulk.slope(values)).max() + 1e-12
        field -= is_free * (costs * field + np.fft.fftn(model.bulk.potential(values))) / stiffness
    squares, shell = np.unique((k2 / wavenumber**2).round(6), return_inverse=True)
    power = np.bincount(shell.ravel(), np.abs(field.ravel()) ** 2)[1:]
    if not power.sum() > 0:
        return interface_spectrum(model.interface_wavenumber)
    forces = np.abs(np.fft.fftn(model.bulk.potential(np.fft.ifftn(field).real))).ravel() ** 2
    forces = np.sqrt(np.bincount(shell.ravel(), forces)[1:] / power.sum()) / model.energy_unit
    present = (power > 1e-28 * power.sum()) | (forces > 1e-12)
    harmonics = math.sqrt(np.sum(np.abs(field[is_free]) ** 2) / power.sum()) + 1e-300
    shares = np.sqrt(power[present] / power.sum())
    # A kernel with a further well may grow the same pattern there, out of a seed's rim.
    stretch = _last_well(model) / (wavenumber * math.sqrt(max(lattice.squares)))
    stretch = stretch if stretch > 1.1 else 1
    wavenumbers, finest = (
        stretch * wavenumber * np.sqrt(each)
        for each in (squares[1:][present], max(lattice.squares))
    )
    return Spectrum(
        wavenumbers, shares, harmonics, stretch, forces[present], float(finest), is_bounded
    )


def _last_well(model: Model) -> float:
    """The largest wavenumber at a minimum of the kernel that is nearly as soft as the least."""
    kernel = model.kernel
    depth = abs(model.epsilon - kernel.least)
    return max((k for k in kernel.minima if kernel(k * k) - kernel.least < depth), default=0)


def interface_spectrum(wavenumber: float, model: Model | None = None) -> Spectrum:
    """With no pattern, domains meet in fronts like tanh, whose spectrum falls exponentially."""
    steps = np.arange(1, 41) / 4
    shares = np.exp(-math.pi / math.sqrt(2) * steps)
    return Spectrum(wavenumber * steps, shares / np.linalg.norm(shares), 1.0, model=model)
