"""How fast small disturbances grow. An absolute tolerance cannot see them until it is too late."""

import math

import numpy as np

from ...geometry.protocol import Geometry
from ..schemes.shared.coupled import Coupled
from ..schemes.shared.scheme import Scheme
from ..state import State

_ROUNDING = 1e-15
_SMALL = 0.01  # The root mean square of a disturbance that the tolerance does not yet follow.
_SLOWEST_SADDLE = 2e-3  # A mesh makes a crystal drift, at rates up to about a tenth of this.
_WAVENUMBERS = 200  # up to twice the finest that the kernel favours


class GrowthWatch:
    """Growth rates at unit mobility. Each is the energy's curvature along one trial direction."""

    def __init__(self, scheme: Scheme) -> None:
        basis, self._local = scheme.basis, scheme.local
        self._basis, self._model, self._quadratic = basis, scheme.model, scheme.splitting.quadratic
        self._k2 = _squared_wavenumbers(basis.geometry, 2 * self._model.finest_wavenumber)

    def rate(self, old: State, new: State, effective_dt: float) -> float:
        """The fastest growth that a step shows, or 0. It moved as if for `effective_dt`."""
        basis, model, phi = self._basis, self._model, new.phi
        change = {
            name: basis.buffers.combine((1, new.fields[name]), (-1, old.fields[name]))
            for name in basis.levels
        }
        size = math.sqrt(basis.mean_square(change["phi"]))
        if size < _ROUNDING:
            return 0.0
        # Along plane waves: this finds an unstable liquid, however faint its disturbance.
        slope = basis.integrate(model.bulk.slope, phi) / basis.geometry.volume
        slope += self._local.offset_range(new.time)[0]
        fastest = max(0.0, float(model.wave_growth(self._k2, slope).max()))
        # Along the step itself: this finds any other saddle, once its mode stands out.
        curvature = basis.integrate(lambda u, d: model.bulk.slope(u) * d * d, phi, change["phi"])
        curvature += basis.quadratic(self._quadratic, change)
        curvature += self._local.curvature(change["phi"], {new.time: 1})
        square = basis.integrate(np.square, change["phi"])
        saddle = float(-model.drive(model.wavenumber**2) * curvature / square)
        is_hidden = (
            saddle * model.time_unit > _SLOWEST_SADDLE and size < _SMALL * saddle * effective_dt
        )
        return max(fastest, saddle * is_hidden)


class CoupledGrowth:
    """The same for several fields, with their mobilities."""

    def __init__(self, scheme: Coupled) -> None:
        self._scheme, k2 = scheme, scheme.stack.k2
        waves = _squared_wavenumbers(
            scheme.basis.geometry, 2 * max(p.finest_wavenumber for p in scheme.coupling.parts)
        )
        self._is_present = np.isin(range(len(k2)), np.searchsorted(k2, waves * (1 - 1e-3)))

    def rate(self, old: State, new: State, effective_dt: float) -> float:
        scheme, inner = self._scheme, self._scheme.basis.inner
        change = scheme.basis.buffers.combine((1, new.phi), (-1, old.phi))
        square = sum(inner(each, each) for each in change)
        if (size := math.sqrt(square / scheme.basis.geometry.volume)) < _ROUNDING:
            return 0.0
        response = new.fields["potential"].astype(float) - old.fields["potential"]
        saddle = -sum(map(inner, change, response)) / square / (scheme.model.mobility.constant or 1)
        is_hidden = (
            saddle * scheme.model.time_unit > _SLOWEST_SADDLE
            and size < _SMALL * saddle * effective_dt
        )
        return max(scheme.stiffnesses(new).mean_growth(self._is_present), saddle * is_hidden)


def _squared_wavenumbers(geometry: Geometry, largest: float) -> np.ndarray:
    """Of the waves that fit the bounding box."""
    squares = np.zeros(1)  # in units of the largest
    for length, wraps in zip(np.ptp(geometry.bounds, axis=0), geometry.periodic, strict=True):
        gap = max(math.pi * (1 + wraps) / max(length * largest, 1e-3), 1 / _WAVENUMBERS)
        sums = squares[:, None] + np.arange(0, 1, gap) ** 2
        squares = np.unique(sums[sums < 1].round(4))
    return squares * largest**2
