"""The link applied to a known field, on any mesh."""

from functools import cached_property

import numpy as np
from firedrake import PETSc

from ..errors import StepError
from .cells import Cells
from .link_matrices import LinkMatrices
from .skeleton import Skeleton


class Laplacian:
    def __init__(self, cells: Cells, link: LinkMatrices, tau: float) -> None:
        self._cells, self._link, self._tau = cells, link, tau
        self._skeleton = Skeleton(cells, fields=1)

    def solve(self, u: np.ndarray, load: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The moments of L u, and u's trace on each cell. `load` adds to each cell's rows."""
        width, skeleton = self._link.width, self._skeleton
        rows = self._rows(u, np.zeros_like(skeleton.on_cells), load)
        right_side, solution = skeleton.vector(), skeleton.vector()
        skeleton.on_cells[:] = -rows[:, width:]
        skeleton.collect(right_side)
        self._ksp.solve(right_side, solution)
        if not self._ksp.is_converged:
            raise StepError(
                "the solve for a field's traces failed; check tau and the initial state"
            )
        trace = skeleton.spread(solution).copy()
        return self._rows(u, trace, load)[:, :width].ravel(), trace

    def penalties(self, u: np.ndarray, trace: np.ndarray) -> np.ndarray:
        """The rows of u's jump to its trace, for tau = 1."""
        return self._product(self._link.penalty, u, trace)

    def _rows(self, u: np.ndarray, trace: np.ndarray, load: np.ndarray | None) -> np.ndarray:
        rows = self._product(self._link.stiffness, u, trace) + self._tau * self.penalties(u, trace)
        return rows if load is None else rows + load

    def _product(self, matrices: np.ndarray, u: np.ndarray, trace: np.ndarray) -> np.ndarray:
        out = np.empty((self._cells.count, matrices.shape[1]))
        return self._link.multiply(out, matrices, u, trace)

    @cached_property
    def _ksp(self) -> PETSc.KSP:
        """With the cell values known, the matrix is conditioned like a mass matrix."""
        link, traces = self._link, np.s_[:, self._link.width :, self._link.width :]
        blocks = link.stiffness[traces] + self._tau * link.penalty[traces]
        ksp = PETSc.KSP().create(self._cells.comm)
        ksp.setOperators(self._skeleton.assemble(link.kinds, blocks))
        ksp.setType("gmres")
        ksp.getPC().setType("sor")
        ksp.setTolerances(rtol=1e-14, max_it=2000)
        return ksp
