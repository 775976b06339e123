"""The energy of several fields as a function for TAO, in a box's eigenvectors."""

from collections.abc import Sequence

import numpy as np

from ...model.splitting import Splitting
from ..coupled_energy import CoupledEnergy
from .basis import EigenBasis
from .landscape import BoxLandscape, Reservoir, Unstrained
from .stack import BoxSpace, symbols_at


class CoupledBoxLandscape(BoxLandscape):
    """A reservoir has a chemical potential for each field, or NaN to hold its mean."""

    def __init__(
        self,
        basis: EigenBasis,
        energy: CoupledEnergy,
        phi: np.ndarray,
        strain: Sequence[float] | np.ndarray | float = 0.0,
        free: Sequence[Sequence[float]] | np.ndarray = (),
        reservoir: Reservoir | None = None,
    ) -> None:
        self._energy, coupling = energy, energy.coupling
        reservoir = reservoir or (np.where(coupling.conserved, np.nan, 0), None)
        splitting = Splitting.general(coupling.lead)
        super().__init__(basis, splitting, None, phi, strain, free, reservoir)
        self._symbols = symbols_at(sum(self._k2(self._strain), np.zeros(1)))

    def _unstrained(self, phi: np.ndarray, k2: np.ndarray | None) -> Unstrained:
        symbols = self._symbols if k2 is None else symbols_at(k2)
        space = BoxSpace(self._basis, symbols, self._energy.applied_at(0))
        found, slopes = self._energy.gradient(space, phi), np.zeros(self._basis.k2.shape)
        if k2 is not None:
            for kernel, a, b, weight in found.pairs:
                slopes += 2 * weight * kernel.slope(k2) * a * b
        mu = found.potentials(space)
        return Unstrained(found.energy, found.terms, mu, slopes, *found.extremes.T)
