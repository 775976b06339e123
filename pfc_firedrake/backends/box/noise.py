"""Thermal noise on a box."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ...model.hashed_random import bits_of, mixed, normal, normal_in_single
from ...model.model import Model
from ...model.partial_fractions import Gain
from .axis_link import AxisLink
from .basis import EigenBasis

_CHUNK = 12_000  # values at a time, so that temporaries stay in the cache


class BoxForce:
    """A `RandomForce` in the modes below the cutoff.

    It is drawn at the nodes, since another LAPACK may give the modes other signs.
    """

    def __init__(self, basis: EigenBasis, model: Model) -> None:
        assert model.thermal is not None
        self._basis, self._model, cells = basis, model, basis.geometry
        self._is_noisy = basis.k2 <= model.thermal.cutoff**2 * (1 + 1e-6)
        # Most values come several times.
        self._k2, self._slots = np.unique(basis.k2[self._is_noisy], return_inverse=True)
        sides = zip(basis.links, cells.shape, strict=True)
        weights = reduce(np.multiply.outer, [np.resize(k.cell_weights, n) for k, n in sides])
        self._sizes, self._gains = weights.ravel() ** -0.5, np.zeros_like(basis.k2)
        self._bits = bits_of(model.thermal.seed, np.arange(cells.rows.start, cells.rows.stop))

    def fit(self, gain: Gain, scaled_dt: float, typical: Callable[[float], Gain]) -> None:
        gains, mobility = gain(self._k2), self._model.mobility.constant
        if mobility is not None:
            gains = gains * np.sqrt(mobility * self._model.drive(self._k2))
        self._gains[self._is_noisy] = gains[self._slots]

    def draw(self, number: int, phi: np.ndarray, single: bool) -> np.ndarray:
        basis, model, cells = self._basis, self._model, self._basis.geometry
        if model.mobility.constant is not None:
            is_single = single and basis.precision is np.float32 and cells.gauss_nodes
            transform = basis.single if is_single else basis.gauss
            return self._gains * transform.forward(self._white(3 * number, is_single))
        roots = np.sqrt(np.maximum(basis.mobilities(model.mobility, phi), 0))
        if not model.conserved:
            return self._gains * basis.gauss.forward(roots * self._white(3 * number))
        parts = (
            cells.along(axis, partial(_divergence, link), roots * self._white(3 * number + axis))
            for axis, link in enumerate(basis.links)
        )
        return self._gains * basis.gauss.forward(reduce(np.add, parts))

    def _white(self, key: int, single: bool = False) -> np.ndarray:
        drawn, precision = (normal_in_single, np.float32) if single else (normal, float)
        values = self._basis.buffers.take(self._bits.shape, precision)
        for part in (slice(i, i + _CHUNK) for i in range(0, len(values), _CHUNK)):
            values[part] = self._sizes[part] * drawn(mixed(self._bits[part], key))
        return values.reshape(self._basis.geometry.shape)


def _divergence(link: AxisLink, flux: np.ndarray) -> np.ndarray:
    return link.at_nodes(link.divergence @ flux)
