"""The link on each cell in the eigenvectors that it has when its trace is held at zero."""

import numpy as np

from ..link_matrices import LinkMatrices


class CellModes:
    """L u = values u + coupling trace, and the trace's equation is coupling^T u + D trace = 0.

    Fields are [cell, row, column], with as many columns as are to be done at once.
    """

    def __init__(self, link: LinkMatrices, tau: float) -> None:
        self._classes, n = link.classes, link.width
        matrix = link.stiffness + tau * link.penalty
        roots = np.linalg.cholesky(link.mass)
        unroots = np.linalg.inv(roots)
        self.values, vectors = np.linalg.eigh(unroots @ matrix[:, :n, :n] @ unroots.swapaxes(1, 2))
        self._to_nodes = unroots.swapaxes(1, 2) @ vectors
        self._from_nodes = np.ascontiguousarray((roots @ vectors).swapaxes(1, 2))
        self._coupling = self._to_nodes.swapaxes(1, 2) @ matrix[:, :n, n:]
        self._on_traces = -matrix[:, n:, n:]  # The link's own trace rows have the other sign.

    def schur(self, inverses: np.ndarray) -> np.ndarray:
        """The trace's matrices, from the inverses of the shifted values, [class, mode]."""
        transposed = self._coupling.swapaxes(1, 2)
        real, imaginary = (transposed * part[:, None] for part in (inverses.real, inverses.imag))
        return self._on_traces - real @ self._coupling - 1j * (imaginary @ self._coupling)

    def from_nodes(self, fields: np.ndarray) -> np.ndarray:
        cells = len(self._classes.of_cell)
        return self._classes.apply(self._from_nodes, fields.reshape(cells, -1, fields.shape[-1]))

    def to_nodes(self, fields: np.ndarray) -> np.ndarray:
        return self._classes.apply(self._to_nodes, fields)

    def to_traces(self, fields: np.ndarray) -> np.ndarray:
        return self._classes.apply(self._coupling.swapaxes(1, 2), fields)

    def from_traces(self, traces: np.ndarray) -> np.ndarray:
        return self._classes.apply(self._coupling, traces)
