"""A function of L that ends at a cutoff, on any mesh, as a sum of shifted Laplacians."""

import numpy as np
from petsctools import OptionsManager

from ..aliases import Options
from ..discretisation.nodal_basis import NodalBasis
from ..errors import StepError
from ..physics.partial_fractions import Gain, common_roots, residues
from .presets import PRESETS, for_exact_solves
from .shifted import ShiftedLinks


class LowPass:
    """The shifts that suit a `typical` gain are factorised, and serve any gain that is like it."""

    def __init__(self, basis: NodalBasis, cutoff: float, typical: Gain, options: Options) -> None:
        self._cutoff, self._links = cutoff, ShiftedLinks(basis)
        self._roots = basis.geometry.comm.bcast(common_roots(typical, cutoff))
        # Some lie so near L's spectrum that multigrid would fail.
        options = PRESETS["direct"] | for_exact_solves(options)
        self._options = OptionsManager(options, options_prefix="")
        with self._options.inserted_options():
            self._links.factorise(self._roots)

    def fit(self, gain: Gain) -> None:
        self._residues = residues(gain, self._roots, self._cutoff)

    def __call__(self, field: np.ndarray) -> np.ndarray:
        with self._options.inserted_options():
            parts = self._links.solutions([field], self._residues[None])
        if self._links.failure:
            raise StepError(f"the fluctuations' filter failed ({self._links.failure})")
        return parts[:, ::2].sum(axis=1)
