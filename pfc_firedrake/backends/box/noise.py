"""Thermal noise on a box."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ...model.hashed_random import bits_of, mixed, normal
from ...model.model import Model
from ...model.partial_fractions import Gain
from .axis_link import AxisLink
from .basis import EigenBasis


class BoxForce:
    """A `RandomForce` in the modes below the cutoff.

    It is drawn at the nodes, since another LAPACK may give the modes other signs.
    """

    def __init__(self, basis: EigenBasis, model: Model) -> None:
        assert model.thermal is not None
        self._basis, self._model, cells = basis, model, basis.geometry
        self.modes = np.flatnonzero(basis.k2 <= model.thermal.cutoff**2 * (1 + 1e-6))
        self.k2 = basis.k2.ravel()[self.modes]
        sides = zip(basis.links, cells.shape, strict=True)
        self._sizes = (
            reduce(np.multiply.outer, [np.resize(k.cell_weights, n) for k, n in sides]) ** -0.5
        )
        self._bits = bits_of(model.thermal.seed, np.arange(cells.rows.start, cells.rows.stop))

    def fit(self, gain: Gain, scaled_dt: float, typical: Callable[[float], Gain]) -> None:
        self._gains = gain(self.k2)

    def draw(self, number: int, phi: np.ndarray, single: bool) -> np.ndarray:
        force = np.zeros(phi.shape)
        force.ravel()[self.modes] = self._gains * self._unfiltered(number, phi)
        return force

    def _unfiltered(self, number: int, phi: np.ndarray) -> np.ndarray:
        basis, model, cells = self._basis, self._model, self._basis.geometry

        def white(axis: int) -> np.ndarray:
            return self._sizes * normal(mixed(self._bits, 3 * number + axis)).reshape(cells.shape)

        if (mobility := model.mobility.constant) is not None:
            return np.sqrt(mobility * model.drive(self.k2)) * self._coefficients(white(0))
        roots = np.sqrt(np.maximum(basis.mobilities(model.mobility, phi), 0))
        parts = (
            cells.along(axis, partial(_divergence, link), roots * white(axis))
            for axis, link in enumerate(basis.links)
        )
        return self._coefficients(reduce(np.add, parts) if model.conserved else roots * white(0))

    def _coefficients(self, values: np.ndarray) -> np.ndarray:
        return self._basis.gauss.forward(values).ravel()[self.modes]


def _divergence(link: AxisLink, flux: np.ndarray) -> np.ndarray:
    return link.at_nodes(link.divergence @ flux)
