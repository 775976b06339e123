"""The energy as a function for TAO, in a box's eigenvectors."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.splitting import Splitting
from ...support.parallel import total
from ..descent import softness
from ..protocol import Evaluate, Point
from .basis import EigenBasis

_WIDEST_STRAIN = 0.5  # A box of liquid has no size of its own.

Reservoir = tuple[float, float | None]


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
        evaluate: Evaluate,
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
        kernel, k2 = self._model.kernel, sum(self._k2(self._strain))
        self._symbol = kernel(k2) - self._model.epsilon
        shift = softness(self._model, *basis.extremes(phi))
        self._stiffness = kernel(k2) - kernel.least + shift
        self._scales = 1 / np.sqrt(self._stiffness)
        bend = (kernel.slope(1.001 * k2) - kernel.slope(0.999 * k2)) * k2 / 0.002
        modulus = basis.inner(np.abs(bend) * phi, phi) / basis.geometry.volume
        self._strain_scale = 1 / math.sqrt(max(modulus, 1e-8))
        self._tail = len(self._free) * (self.comm.rank == 0)
        self.start = np.append(phi / self._scales / self._root, np.zeros(self._tail))

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fields, moves = np.split(x, [len(x) - self._tail])
        strain = self._strain + self._strain_scale * self.comm.bcast(moves) @ self._free
        return fields.reshape(self._scales.shape) * self._scales * self._root, strain

    def stress(self, phi: np.ndarray, strain: np.ndarray) -> np.ndarray:
        """The density's derivative in each strain, at a fixed mean."""
        parts = self._k2(strain)
        weighted = self._model.kernel.slope(sum(parts)) * phi * phi
        own = np.array([-(weighted * part).sum() for part in parts])
        return total(self.comm, own) / self._root**2

    def at(self, x: np.ndarray) -> Point:
        basis, (phi, strain), volume = self._basis, self.state(x), self._root**2
        symbol = self._symbol
        if len(self._free):
            symbol = self._model.kernel(sum(self._k2(strain))) - self._model.epsilon
        linear = symbol * phi + self._jumps * basis.jumps(phi) if self._jumps else symbol * phi
        bulk, potential, _, *limits = self._evaluate(phi)[:5]
        quadratic, mu = basis.inner(linear, phi) / 2, linear + potential
        energy, terms = (bulk + quadratic) / volume, (abs(bulk) + abs(quadratic)) / volume
        forces = self.stress(phi, strain) if len(self._free) else 0 * strain
        chemical, grand = self._reservoir or (None, None)
        growth = 1.0
        if chemical is None:
            mu[basis.mean_mode] = 0
        else:
            energy -= chemical * basis.integral(phi) / volume
            basis.add_constant(mu, -chemical)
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

    def _k2(self, strain: np.ndarray) -> list[np.ndarray]:
        return [k2 * np.exp(-2 * e) for k2, e in zip(self._basis.axis_k2, strain, strict=True)]
