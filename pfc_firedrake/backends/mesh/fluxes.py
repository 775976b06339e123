"""The link's flux and its divergence in the cells' eigenvectors. Only bent cells keep a matrix."""

import numpy as np

from ...forms.link_tables import LinkTables, batches
from .cell_modes import CellModes


class Fluxes:
    """A flux is [entry, axis]. Rows are a cell's own and then its trace's, as in `LinkMatrices`."""

    def __init__(self, modes: CellModes, tables: LinkTables) -> None:
        self._modes, places = modes, modes.cells.coordinates
        is_affine = tables.are_affine(places)
        self._straight, self._bent = np.flatnonzero(is_affine), np.flatnonzero(~is_affine)
        self._cofactors = tables.cofactors(places[self._straight])
        self._reference = tables.reference_loads.reshape(-1, tables.size)
        self._shape = len(places), modes.cells.dimension, modes.width
        self._loads = np.empty((len(self._bent), self._shape[1] * modes.width, tables.size))
        for part, _ in batches(is_affine[self._bent], tables.size):
            loads = tables.loads(places[self._bent[part]], False)
            self._loads[part] = loads.reshape(len(part), -1, tables.size)

    def gradient(self, u: np.ndarray, trace: np.ndarray) -> np.ndarray:
        modes, (_, d, n) = self._modes, self._shape
        x, moments = -np.hstack([modes.to_nodes(u), trace]), np.empty(self._shape)
        along = (x[self._straight] @ self._reference.T).reshape(-1, len(self._reference) // n, n)
        moments[self._straight] = self._cofactors.swapaxes(1, 2) @ along
        moments[self._bent] = (self._loads @ x[self._bent, :, None]).reshape(-1, d, n)
        flux = np.ascontiguousarray(moments.swapaxes(0, 1))
        for each in flux:
            modes.from_moments(each, slice(None), each)
        return flux.reshape(d, -1).T

    def divergence(self, flux: np.ndarray) -> np.ndarray:
        modes, (count, d, n) = self._modes, self._shape
        values = np.stack([modes.to_nodes(each) for each in flux.T], axis=1)
        rows = np.empty((count, self._reference.shape[1]))
        along = self._cofactors @ values[self._straight]
        rows[self._straight] = along.reshape(-1, len(self._reference)) @ self._reference
        rows[self._bent] = (values[self._bent].reshape(-1, 1, d * n) @ self._loads)[:, 0]
        modes.from_moments(own := -rows[:, :n], slice(None), own)
        rows[:, :n] = own
        return rows
