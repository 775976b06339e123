"""What a simulation chose for itself, so that one that carries on from it has the same nodes."""

from dataclasses import dataclass

import numpy as np

from ..support.types import Loose
from .initial import Initial
from .mesh_table import Mesh
from .schema import Discretisation


@dataclass(frozen=True)
class Choices:
    start: Loose  # As much of the first state as the choices follow.
    mesh: Mesh | None
    numerics: Discretisation

    @classmethod
    def of(cls, initial: Loose, mesh: Mesh | None, numerics: Discretisation) -> "Choices | None":
        if numerics.accuracy is None:
            return None
        return cls(_plain(initial), mesh, numerics)

    def filling(
        self, mesh: Mesh | None, numerics: Discretisation
    ) -> tuple[Mesh | None, Discretisation]:
        """These tables, with the keys that place the nodes where they leave them open."""
        keys = {"degree": self.numerics.degree, "accuracy": self.numerics.accuracy}
        numerics, old = Discretisation.of(keys | numerics.given()), self.mesh
        if mesh and old and mesh.file and old.file:
            return mesh.changed(refine=mesh.refine or old.refine or 1), numerics
        if mesh is None or old is None or mesh.has_cells:
            return mesh, numerics
        if mesh.round_shape is not None and old.round_shape is not None:
            return mesh.changed(spacing=old.spacing, order=mesh.order or old.order), numerics
        return mesh.changed(cells=old.cells) if mesh.size == old.size else mesh, numerics


def _plain(start: Loose) -> Loose:
    if isinstance(start, dict):
        return {name: _plain(each) for name, each in start.items()}
    start = float(start.mean()) if isinstance(start, np.ndarray) else start
    return start if isinstance(start, Initial | str | float | int) else None
