"""A preconditioner with no factors, whose memory grows only as the mesh does: Neumann-Neumann.

It solves on each cell alone. A step's roots make a disturbance die out within a cell or two, so
no coarse level is needed, and one shift serves for every root.
"""

import numpy as np

from .cell_modes import CellModes, Roots
from .products import matrices
from .skeleton import RankNodes

_BATCH = 64  # classes of cell


class CellSolves:
    """The inverse of each cell's own matrix for L + shift, or else of D."""

    def __init__(self, modes: CellModes, ranks: RankNodes, shift: float | None) -> None:
        self._modes, self._ranks, m = modes, ranks, modes.trace_width
        count = len(modes.array("own"))
        self._inverses, diagonals = matrices((count, m, m), np.float32), np.empty((count, m))
        for part in (slice(start, start + _BATCH) for start in range(0, count, _BATCH)):
            blocks = modes.schur(None if shift is None else complex(-shift), float, part)
            diagonals[part] = own = np.einsum("cii->ci", blocks)
            # Neighbours share a node's residual and its value in proportion to their stiffness.
            self._inverses[part] = np.linalg.inv(blocks) * own[:, None] * own[:, :, None]
        totals = np.bincount(modes.nodes.ravel(), diagonals[modes.of_cell].ravel())
        self._shares = (1 / ranks.summed(totals[None] + 0j).real).astype(np.float32)

    def __call__(self, roots: Roots, residuals: np.ndarray) -> np.ndarray:
        rows = self._modes.on_traces(roots, self._inverses, self._shares * residuals)
        return np.multiply(self._ranks.summed(rows), self._shares, out=rows)
