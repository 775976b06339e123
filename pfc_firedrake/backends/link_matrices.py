"""Each cell's matrices of the link, with the flux eliminated.

They serve every model, every scheme and every tau.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from firedrake import PETSc

from ..forms.link_tables import LinkTables, batches
from ..geometry.cell_classes import CellClasses
from ..geometry.cells import Cells
from ..support.parallel import together


@dataclass(frozen=True)
class LinkMatrices:
    """Arrays [class, row, column]. A cell's own values x are its scalar's, then its trace's.

    The flux, by node and then by axis, is gradient x. The link's rows for the scalar and the
    trace are (stiffness + tau penalty) x, where stiffness = divergence gradient.
    """

    classes: CellClasses
    mass: np.ndarray
    gradient: np.ndarray
    divergence: np.ndarray
    stiffness: np.ndarray
    penalty: np.ndarray

    @property
    def width(self) -> int:
        """The number of a scalar's nodes in a cell."""
        return self.mass.shape[1]

    @property
    def trace_width(self) -> int:
        return self.stiffness.shape[1] - self.width

    def multiply(
        self, out: np.ndarray, matrices: np.ndarray, u: np.ndarray, trace: np.ndarray
    ) -> np.ndarray:
        """One of these matrices times x, on every cell."""
        on_scalar, on_trace = np.split(matrices.swapaxes(1, 2), [self.width], axis=1)
        return self.classes.multiply(out, (u, on_scalar), (trace, on_trace))


def link_matrices(
    cells: Cells, tables: LinkTables, basis: Callable[[np.ndarray], np.ndarray] | None = None
) -> LinkMatrices:
    """At the nodes; or in the `basis` [cell, node, member] that some cells have of their own."""
    shapes = cells.coordinates[:, 1:] - cells.coordinates[:, :1]
    classes = CellClasses(shapes if basis is None else np.arange(cells.count))
    count, n, size = len(classes.representatives), tables.width, tables.size
    fluxes, places = cells.dimension * n, cells.coordinates[classes.representatives]
    shapes_of = (n, n), (fluxes, size), (size, fluxes), (size, size), (size, size)
    link = LinkMatrices(classes, *(np.empty((count, *shape)) for shape in shapes_of))
    signs = np.where(np.arange(size) < n, 1, -1)[:, None]  # The trace's rows have the other sign.

    def eliminate() -> None:
        for part, affine in batches(tables.are_affine(places), size):
            mass, loads, penalty = (
                integral(places[part], affine)
                for integral in (tables.masses, tables.loads, tables.penalties)
            )
            if basis is not None:
                change = np.tile(np.eye(size), (len(part), 1, 1))
                change[:, :n, :n] = own = basis(classes.representatives[part])
                loads = own.swapaxes(1, 2)[:, None] @ loads @ change[:, None]
                mass, penalty = np.eye(n), change.swapaxes(1, 2) @ penalty @ change
            loads = loads.swapaxes(1, 2).reshape(len(part), n, -1)
            link.mass[part], link.penalty[part] = mass, signs * penalty
            link.gradient[part] = -np.linalg.solve(mass, loads).reshape(-1, fluxes, size)
            link.divergence[part] = -signs * loads.reshape(-1, fluxes, size).swapaxes(1, 2)
            link.stiffness[part] = link.divergence[part] @ link.gradient[part]

    with PETSc.Log.Event("PFCCellOperators"):
        together(cells.comm, eliminate)
    return link
