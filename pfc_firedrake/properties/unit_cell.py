"""A perfect crystal, in the smallest box that holds it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..errors import StepError
from ..model.amplitudes import trial_pattern
from ..model.coupled import CoupledModel
from ..model.lattices import LATTICES
from ..model.model import Model
from .specimen import Relaxed, Specimen

_ACCURACY = {1: 1e-7, 2: 1e-6, 3: 1e-5}
_TOLERANCE = 1e-8  # of the residual, over the pattern's deviation
_MELTED = 1e-3  # of that deviation
_ALIKE = 0.99


class NoCrystal(StepError):
    """It melts, or turns into another pattern."""


class Perfect(NamedTuple):
    means: np.ndarray  # of each field
    lattice_constant: float
    energy_density: float
    chemical_potentials: np.ndarray
    state: Relaxed
    mean: float  # Those of the model's own field.
    chemical_potential: float

    @property
    def grand_potential(self) -> float:
        return self.energy_density - float(self.chemical_potentials @ self.means)


class UnitCell:
    """Its numerics suit crystals near the given mean. `turned`, it is along a face's diagonals."""

    def __init__(self, model: Model, name: str, mean: float, turned: bool = False) -> None:
        self.model, self.name, self.lattice = model, name, LATTICES[name]
        d, pattern = self.lattice.dimension, trial_pattern(model, name, mean)
        self._q = self.lattice.wavenumber * pattern.wavenumber
        self._turn = np.eye(d)
        size = 2 * math.pi / self._q * np.array(self.lattice.periods[:d])
        if turned:
            self._turn[:2, :2] = np.array([[1, 1], [-1, 1]]) / math.sqrt(2)
            size[:2] *= math.sqrt(2)
        self.specimen = Specimen(model, name, mean, size, _ACCURACY[d])
        self._ideal = self.specimen.crystal(lambda x: self._q * x @ self._turn)
        self._deviation = self.specimen.basis.deviation(self.specimen.density(self._ideal))
        self.tolerance = _TOLERANCE * self._deviation

    def perfect(self, mean: float, near: Perfect | None = None, shaken: bool = True) -> Perfect:
        """With the lattice constant of least energy density. `shaken`, it is no saddle."""
        specimen, phi = self.specimen, self._ideal if near is None else near.state.phi
        phi = phi + specimen.noise(0.01 * self._deviation) * shaken
        specimen.set_mean(phi, mean)
        strain = 0.0 if near is None else near.state.strain
        state = specimen.relaxed(phi, self.tolerance, strain, [[1.0] * self.lattice.dimension])
        self.check(state.phi)
        constant = 2 * math.pi / self._q * math.exp(state.strain[0])
        means, mu = specimen.means(state.phi).round(14) + 0.0, specimen.chemical_potentials(state)
        own = self.model.index if isinstance(self.model, CoupledModel) else 0
        mean = mean if self.model.conserved else float(means[own])
        return Perfect(means, constant, state.energy, mu, state, mean, float(mu[own]))

    def check(self, phi: np.ndarray) -> None:
        basis, means = self.specimen.basis, self.specimen.means(phi).round(12) + 0
        where = f"at epsilon = {self.model.epsilon:g} and "
        where += f"a mean of {means[0]:.6g}" if self.model.conserved else "a free mean"
        if isinstance(self.model, CoupledModel):
            where = f"at the means {self.model.coupling.in_words(means)}"
        phi, ideal = self.specimen.density(phi), self.specimen.density(self._ideal)
        if basis.deviation(phi) < _MELTED * self._deviation:
            raise NoCrystal(f"no {self.name} crystal exists {where}: it melts")
        ideal, found = (fft.fftn(basis.on_an_even_grid(each)) for each in (ideal, phi))
        ideal.flat[0] = 0
        pairs = zip(ideal.shape, self.specimen.size, strict=True)
        k = np.meshgrid(
            *(2 * math.pi * fft.fftfreq(n, side / n) for n, side in pairs), indexing="ij"
        )
        is_first = np.abs(np.linalg.norm(k, axis=0) * self.lattice.wavenumber / self._q - 1) < 1e-6
        ideal, found = ideal * is_first, found * is_first
        if len(means) > 1:  # A compound may have no centre of symmetry, which turns the phases.
            ideal, found = np.abs(ideal), np.abs(found)
        # The best match over all shifts.
        overlap = fft.ifftn(found * ideal.conj(), norm="forward").real.max()
        if overlap <= _ALIKE * np.linalg.norm(ideal) * np.linalg.norm(found):
            raise NoCrystal(
                f"no {self.name} crystal exists {where}: it is unstable, and turns into another "
                "pattern"
            )
