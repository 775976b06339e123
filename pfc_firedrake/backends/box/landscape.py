"""The energy as a function for TAO, in a box's eigenvectors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.coupled import parts_of
from ...model.splitting import Splitting
from ...support.parallel import total
from ...support.types import Values
from ..descent import softnesses
from ..protocol import Evaluate, Point
from .basis import EigenBasis

_WIDEST_STRAIN = 0.5  # A box of liquid has no size of its own.

Reservoir = tuple[Values, float | None]


class Unstrained(NamedTuple):
    """An energy over the box's own volume, with its eigenvalues as they are once strained."""

    energy: float
    terms: float
    mu: np.ndarray
    slopes: np.ndarray  # Twice the derivative in each eigenvalue.
    lowest: Values
    highest: Values


class BoxLandscape:
    """The energy density over phi's coefficients, and over the box's strains.

    Stretching an axis only scales its eigenvalues, so the stress is exact and nearly free. Each
    row of `free` is a way for the logarithms of the sides to move, on top of `strain`. The mean is
    fixed, unless there is a `reservoir`: a chemical potential, and perhaps a density of grand
    potential. With that, the energy is the excess over it, for a unit of the unstrained volume.
    """

    precondition = None

    def __init__(
        self,
        basis: EigenBasis,
        splitting: Splitting,
        evaluate: Evaluate | None,
        phi: np.ndarray,
        strain: Sequence[float] | np.ndarray | float = 0.0,
        free: Sequence[Sequence[float]] | np.ndarray = (),
        reservoir: Reservoir | None = None,
    ) -> None:
        self._basis, self._model, self._jumps = basis, splitting.model, splitting.quadratic.jumps
        self.comm, d = basis.geometry.comm, basis.geometry.dimension
        self._evaluate = evaluate
        self._strain, self._free = strain + np.zeros(d), np.reshape(free, (-1, d))
        self._reservoir, self._root = reservoir, math.sqrt(basis.geometry.volume)
        k2, parts = sum(self._k2(self._strain), np.zeros(1)), parts_of(self._model)
        self._symbol = self._model.kernel(k2) - self._model.epsilon
        self._fields = len(parts), *k2.shape
        pairs = zip(parts, softnesses(self._model, basis, phi), strict=True)
        stiffness = [part.kernel(k2) - part.kernel.least + shift for part, shift in pairs]
        self._stiffness = np.reshape(stiffness, phi.shape)
        self._scales = 1 / np.sqrt(self._stiffness)
        bends = [
            (p.kernel.slope(1.001 * k2) - p.kernel.slope(0.999 * k2)) * k2 / 0.002 for p in parts
        ]
        modulus = basis.inner(np.abs(bends).reshape(phi.shape) * phi, phi) / basis.geometry.volume
        self._strain_scale = 1 / math.sqrt(max(modulus, 1e-8))
        self._tail = len(self._free) * (self.comm.rank == 0)
        self.start = np.append(phi / self._scales / self._root, np.zeros(self._tail))

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fields, moves = np.split(x, [len(x) - self._tail])
        strain = self._strain + self._strain_scale * self.comm.bcast(moves) @ self._free
        return fields.reshape(self._scales.shape) * self._scales * self._root, strain

    def stress(self, phi: np.ndarray, strain: np.ndarray) -> np.ndarray:
        """The density's derivative in each strain, at a fixed mean."""
        k2 = sum(self._k2(strain), np.zeros(1))
        return self._stress(self._unstrained(phi, k2).slopes, strain)

    def mu(self, phi: np.ndarray) -> np.ndarray:
        """At the first strain."""
        return self._unstrained(phi, None).mu

    def at(self, x: np.ndarray) -> Point:
        basis, (phi, strain), volume = self._basis, self.state(x), self._root**2
        k2 = sum(self._k2(strain), np.zeros(1)) if len(self._free) else None
        energy, terms, mu, slopes, *limits = self._unstrained(phi, k2)
        energy, terms = energy / volume, terms / volume
        forces = 0 * strain if k2 is None else self._stress(slopes, strain)
        chemical, grand = self._reservoir or (math.nan, None)
        growth = 1.0
        for field, own, held in zip(
            phi.reshape(self._fields), mu.reshape(self._fields), np.ravel(chemical), strict=True
        ):
            if math.isnan(held):
                own[basis.mean_mode] = 0
            else:
                energy -= held * basis.integral(field) / volume
                basis.add_constant(own, -held)
        if grand is not None:
            energy, forces, growth = energy - grand, forces + energy - grand, np.exp(strain.sum())
        forces = self._strain_scale * self._free @ forces
        residual, distance = (
            math.sqrt(basis.mean_square(each) + forces @ forces)
            for each in (mu, mu / self._stiffness)
        )
        gradient = growth * np.append(mu * self._scales / self._root, forces[: self._tail])
        if np.abs(strain - self._strain).max() > _WIDEST_STRAIN:
            energy = math.inf
        return Point(growth * energy, terms + 1e-300, gradient, residual, distance, *limits)

    def _unstrained(self, phi: np.ndarray, k2: np.ndarray | None) -> Unstrained:
        """With no `k2`, it is at the first strain and has no slopes."""
        assert self._evaluate is not None
        basis, kernel = self._basis, self._model.kernel
        symbol = self._symbol if k2 is None else kernel(k2) - self._model.epsilon
        linear = symbol * phi + self._jumps * basis.jumps(phi) if self._jumps else symbol * phi
        bulk, potential, _, *limits = self._evaluate(phi)[:5]
        quadratic = basis.inner(linear, phi) / 2
        slopes = kernel.slope(k2) * phi * phi if k2 is not None else phi
        terms = abs(bulk) + abs(quadratic)
        return Unstrained(bulk + quadratic, terms, linear + potential, slopes, *limits)

    def _stress(self, slopes: np.ndarray, strain: np.ndarray) -> np.ndarray:
        own = np.array([-(slopes * part).sum() for part in self._k2(strain)])
        return total(self.comm, own) / self._root**2

    def _k2(self, strain: np.ndarray) -> list[np.ndarray]:
        return [k2 * np.exp(-2 * e) for k2, e in zip(self._basis.axis_k2, strain, strict=True)]
