"""Thermal noise on any mesh. The function of L is a sum of shifted Laplacians."""

import math
from collections.abc import Callable

import numpy as np
from petsctools import OptionsManager

from ...errors import StepError
from ...model.hashed_random import bits_at, mixed, normal
from ...model.model import Model
from ...model.partial_fractions import Gain, common_roots, residues
from ...support.types import Options
from ..presets import PRESETS, for_exact_solves
from .basis import NodalBasis
from .shifted import ShiftedLinks


class MeshForce:
    """A `RandomForce`. The shifts that suit a typical gain serve any gain that is like it."""

    def __init__(self, basis: NodalBasis, model: Model, options: Options) -> None:
        assert model.thermal is not None
        self._basis, self._model, cells = basis, model, basis.geometry
        self._cutoff, self._links, self._typical_dt = model.thermal.cutoff, ShiftedLinks(basis), 0.0
        lower, upper = cells.bounds
        self._bits = bits_at(model.thermal.seed, cells.node_labels, lower, upper - lower)
        # The symmetric root, since a cell's nodes come in another order on other ranks.
        masses, vectors = np.linalg.eigh(basis.link.mass)
        self._unroots = (vectors / np.sqrt(masses)[:, None]) @ vectors.swapaxes(1, 2)
        # Some shifts lie so near L's spectrum that multigrid would fail.
        options = PRESETS["direct"] | for_exact_solves(options)
        self._options = OptionsManager(options, options_prefix="")

    def fit(self, gain: Gain, scaled_dt: float, typical: Callable[[float], Gain]) -> None:
        """The shifts follow only the step, so that a resumed run has the same."""
        if (dt := 4.0 ** round(math.log(max(scaled_dt, 1e-12), 4) + 0.2)) != self._typical_dt:
            roots = common_roots(typical(dt), self._cutoff)
            self._roots = self._basis.geometry.comm.bcast(roots)
            with self._options.inserted_options():
                self._links.factorise(self._roots)
            self._typical_dt = dt
        self._residues = residues(gain, self._roots, self._cutoff)

    def draw(self, number: int, phi: np.ndarray, single: bool) -> np.ndarray:
        force = self._unfiltered(number, phi)
        with self._options.inserted_options():
            parts = self._links.solutions([force], self._residues[None])
        if self._links.failure:
            raise StepError(f"the fluctuations' filter failed ({self._links.failure})")
        return parts[:, ::2].sum(axis=1)

    def _unfiltered(self, number: int, phi: np.ndarray) -> np.ndarray:
        if not self._model.conserved:
            return self._white(number, 0, phi)
        axes = range(self._basis.geometry.dimension)
        return self._basis.divergence(np.column_stack([self._white(number, i, phi) for i in axes]))

    def _white(self, number: int, axis: int, phi: np.ndarray) -> np.ndarray:
        basis, rule, mobility = self._basis, self._basis.rule, self._model.mobility
        numbers = normal(mixed(self._bits, 3 * number + axis))
        white = basis.link.classes.multiply(np.empty_like(phi), (numbers, self._unroots))
        if mobility.constant is not None:
            return np.sqrt(mobility.constant) * white
        values = basis.mobility_at_points(mobility, phi)
        return rule.project(
            lambda part: np.sqrt(np.maximum(values(part), 0)) * rule.at(white, part),
            np.empty_like(phi),
        )
