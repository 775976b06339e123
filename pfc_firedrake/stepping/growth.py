"""How fast small disturbances grow. An absolute tolerance cannot see them until it is too late."""

import math

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ..discretisation.cells import Cells
from ..discretisation.model import Model
from .state import LEVEL_FIELDS, State

_ROUNDING = 1e-15
_SMALL = 0.01  # The root mean square of a disturbance that the tolerance does not yet follow.
_SLOWEST_SADDLE = 2e-3  # A mesh makes a crystal drift, at rates up to about a tenth of this.
_FINEST_WAVENUMBER, _LARGEST_WAVENUMBER = 0.01, 2.0


class GrowthWatch:
    """Growth rates at unit mobility. Each is the energy's curvature along one trial direction."""

    def __init__(self, cells: Cells, model: Model) -> None:
        self._cells, self._energy = cells, model.free_energy
        self._k2 = _squared_wavenumbers(cells)
        spaces = cells.spaces
        self._phi = fd.Function(spaces.scalar)
        self._changes = {
            name: fd.Function(spaces.broken(spaces.dimension) if name == "r" else spaces.scalar)
            for name in LEVEL_FIELDS
        }
        phi, psi, r = self._changes.values()
        self._curvature, self._square = (
            get_assembler(density * spaces.dx).assemble
            for density in (self._energy.curvature(self._phi, phi, r, psi), phi * phi)
        )

    def rate(self, old: State, new: State, effective_dt: float) -> float:
        """The fastest growth that the step shows, or 0. It moved as if for `effective_dt`."""
        self._phi.dat.data_wo[:] = new.fields["phi"]
        for name, change in self._changes.items():
            difference = new.fields[name] - old.fields[name]
            change.dat.data_wo[:] = difference.reshape(change.dat.data_ro.shape)
        square = self._square()
        size = math.sqrt(square / self._cells.volume)
        if size < _ROUNDING:
            return 0.0
        # Along the step itself: this finds any saddle, once its mode stands out.
        saddle = -self._curvature() / square
        is_hidden = saddle > _SLOWEST_SADDLE and size < _SMALL * saddle * effective_dt
        return max(self._of_plane_waves(new.fields["phi"]), saddle * is_hidden, 0.0)

    def _of_plane_waves(self, phi: np.ndarray) -> float:
        """This finds an unstable liquid, however faint its disturbance. No crystal passes it."""
        slope = self._cells.integral(self._energy.slope(phi)) / self._cells.volume
        return float(self._energy.wave_growth(self._k2, slope).max())


def _squared_wavenumbers(cells: Cells) -> np.ndarray:
    """Of the waves that fit the bounding box."""
    squares = np.zeros(1)
    for length, wraps in zip(cells.bounds[1] - cells.bounds[0], cells.periodic, strict=True):
        gap = max(math.pi * (1 + wraps) / max(length, 1e-3), _FINEST_WAVENUMBER)
        sums = squares[:, None] + np.arange(0, _LARGEST_WAVENUMBER, gap) ** 2
        squares = np.unique(sums[sums < _LARGEST_WAVENUMBER**2].round(3))
    return squares
