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

    def __init__(self, basis: NodalBasis, model: Model, name: str, options: Options) -> None:
        """The `name` is that of the solver for the shifts."""
        options = for_exact_solves(options)
        assert model.thermal is not None
        self._basis, self._model, cells = basis, model, basis.geometry
        self._cutoff, self._typical_dt = model.thermal.cutoff, 0.0
        self._links = ShiftedLinks(basis, basis.trace_solver(name, options))
        lower, upper = cells.bounds
        self._bits = bits_at(model.thermal.seed, cells.node_labels, lower, upper - lower)
        # The symmetric root, since a cell's nodes come in another order on other ranks.
        self._is_bent = is_bent = ~basis.tables.are_affine(cells.coordinates)
        self._unroot = _unroots(basis.tables.reference_mass)
        self._unroots = _unroots(basis.tables.masses(cells.coordinates[is_bent], False))
        self._scales = basis.rule.volume_factors[:, :1] ** -0.5
        # Some shifts lie so near L's spectrum that multigrid would fail.
        options = PRESETS["direct"] | options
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
        basis = self._basis
        force, precision = self._unfiltered(number, phi), basis.precision if single else float
        with self._options.inserted_options():
            given = self._residues[None], np.ones((1, len(self._roots))), precision
            (kick,) = self._links.sums([basis.to_modes(force)], *given, slack=1.0)
        if self._links.failure:
            raise StepError(f"the fluctuations' filter failed ({self._links.failure})")
        return basis.from_modes(kick)

    def _unfiltered(self, number: int, phi: np.ndarray) -> np.ndarray:
        if not self._model.conserved:
            return self._white(number, 0, phi)
        axes = range(self._basis.geometry.dimension)
        return self._basis.divergence(np.column_stack([self._white(number, i, phi) for i in axes]))

    def _white(self, number: int, axis: int, phi: np.ndarray) -> np.ndarray:
        basis, rule, mobility = self._basis, self._basis.rule, self._model.mobility
        numbers = normal(mixed(self._bits, 3 * number + axis))
        numbers, bent = numbers.reshape(basis.geometry.count, -1), self._is_bent
        values = numbers @ self._unroot * self._scales
        values[bent] = (self._unroots @ numbers[bent, :, None])[..., 0]
        white = basis.from_nodes(values.ravel())
        if mobility.constant is not None:
            return np.sqrt(mobility.constant) * white
        mobilities = basis.mobility_at_points(mobility, phi)
        return rule.project(
            lambda part: np.sqrt(np.maximum(mobilities(part), 0)) * rule.at(white, part),
            np.empty_like(phi),
        )


def _unroots(masses: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(masses)
    return (vectors / np.sqrt(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
