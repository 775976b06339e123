"""How stiff each of several fields is at each wavenumber, and so what a step takes implicitly."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ....backends.coupled_energy import CoupledEnergy
from ....backends.stack import Table

_FLOOR = 0.1  # of a field's usual stiffness
_MOST_LAG, _MEMORY = 60, 10  # steps
_KEPT = WeakKeyDictionary[CoupledEnergy, list[tuple[list[float], "Stiffnesses"]]]()


class Stiffnesses:
    """Bounds over the domain, times the mobility. A coupling widens the bounds of both its fields.

    `ranges` has the least, the greatest and the mean of each of the energy's `stiffness` terms.
    """

    def __init__(self, energy: CoupledEnergy, ranges: np.ndarray) -> None:
        coupling, k2 = self._coupling, self._k2 = energy.coupling, energy.stack.k2
        count = len(coupling.names)
        ends = ranges[:, :, None] * energy.kernels[:, None, :]
        self._bounds = bounds = np.zeros((3, count, count, len(k2)))
        for (i, j, *_), (first, second, mean) in zip(energy.stiffness, ends, strict=True):
            bounds[:, i, j] += np.minimum(first, second), np.maximum(first, second), mean
            bounds[:, j, i] = bounds[:, i, j]
        lowest, highest, self.mean = bounds[:, range(count), range(count)]
        usual = [_FLOOR * p.energy_unit * (p.mobility.constant or 1) for p in coupling.parts]
        weights = np.sqrt(np.maximum(highest, 0) + np.array(usual)[:, None])
        couplings = np.abs(bounds[:2]).max(axis=0) * (1 - np.eye(count))[..., None]
        radii = weights * (couplings / weights).sum(axis=1)  # Gershgorin's
        self.softest, self.stiffest = lowest - radii, highest + radii
        self._drives = np.where(np.array(coupling.conserved)[:, None], k2, 1)
        harmonics = k2.searchsorted([4 * part.scale**2 for part in coupling.parts])
        self._harmonics = harmonics.clip(0, len(k2) - 1)
        self._tables: dict[float, Table] = {}

    @classmethod
    def of(cls, energy: CoupledEnergy, ranges: list[float]) -> "Stiffnesses":
        """The last two are kept, for all the schemes of a run."""
        kept = _KEPT.setdefault(energy, [])
        for known, found in kept:
            if known == ranges:
                return found
        kept[:] = [(ranges, found := cls(energy, np.reshape(ranges, (-1, 3)))), *kept[:1]]
        return found

    def implicit(self, share: float) -> Table:
        """So far up the range. For stiff waves, within BDF4's limits of stability if it can be."""
        if share not in self._tables:
            low, high = self.softest, self.stiffest
            safe = np.maximum(np.minimum(15 / 16 * high, 1.25 * low), 0)
            self._tables[share] = np.maximum(low + share * (high - low), safe)
        return self._tables[share]

    def for_euler(self, share: float, dt: float) -> Table:
        """With enough more that Euler's step is stable, and its extrapolations too."""
        least = 0.8 * (self.stiffest - 1.5 / (dt * self._drives + 1e-300))
        return np.maximum(self.implicit(share), least)

    def stable_step(self, share: float) -> float:
        """BDF4's longest, where the fields are at their stiffest."""
        excess = self._drives * (15 * self.stiffest - 16 * self.implicit(share))
        return 32 / 3 / max(float(excess.max()), 1e-300)

    def lags(self, share: float, dt: float) -> np.ndarray:
        """How many steps each field's harmonics may trail by, where a step takes them as too stiff.

        Steps of any order share that error, so the distance between two of them understates it.
        """
        at = np.arange(len(self.mean)), self._harmonics
        drives = dt * self._drives[at]
        held = drives * self.for_euler(share, dt)[at]
        own = drives * np.maximum(self.softest[at], 0)
        # A wave that takes many steps to settle adds up what each of them loses.
        return np.clip(held / (own + 1 / _MEMORY) / 2 * held / (held + 3), 1, _MOST_LAG)

    @cached_property
    def fastest_growth(self) -> float:
        """A bound on it, among the waves that the fields are made of."""
        finest = max(max(p.scale, p.finest_wavenumber) for p in self._coupling.parts)
        rates = (-self._drives * self.softest)[:, self._k2 <= 4 * finest**2]
        return float(rates.max(initial=0))

    @cached_property
    def spread(self) -> float:
        """The range of the rates of the waves that each field's structure is made of."""
        ranges = self._drives * (self.stiffest - self.softest)
        pairs = zip(self._coupling.parts, ranges, strict=True)
        return max(float(np.interp(part.scale**2, self._k2, own)) for part, own in pairs)

    def mean_growth(self, is_present: np.ndarray) -> float:
        """The fastest rate of these plane waves, at the mean stiffness."""
        roots = np.sqrt(self._drives)[:, is_present]
        rates = np.moveaxis(roots[:, None] * self._bounds[2][..., is_present] * roots, 2, 0)
        return max(0.0, -float(np.linalg.eigvalsh(rates).min(initial=0)))
