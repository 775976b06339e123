"""What the start, the frames and the checkpoints need of cells, whether a mesh's or a box's."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..aliases import Comm

FieldOfPosition = Callable[[np.ndarray], np.ndarray]  # [..., axis] -> [...]


class Geometry(Protocol):
    """Nodal values are one flat array over the cells that this rank holds."""

    comm: Comm  # The ranks that share the cells out between them.
    dimension: int
    degree: int
    count: int  # of cells
    bounds: tuple[np.ndarray, np.ndarray]

    @property
    def periodic(self) -> tuple[bool, ...]: ...
    @property
    def volume(self) -> float: ...
    @property
    def total_nodes(self) -> int: ...

    @property
    def node_weights(self) -> np.ndarray:
        """The integrals of the nodes' basis functions."""

    @property
    def node_labels(self) -> np.ndarray:
        """A point for each node that no other node has, whatever the partition."""

    def integral(self, values: np.ndarray) -> float: ...

    def project(self, field: FieldOfPosition) -> np.ndarray:
        """The L2 projection, as nodal values."""

    def distance(self, values: np.ndarray, field: FieldOfPosition) -> float:
        """In the L2 norm."""

    def drawing(self) -> tuple[int, np.ndarray]:
        """VTK's type of the cells, and their points as [cell, point, axis]."""

    def drawn(self, values: np.ndarray) -> np.ndarray:
        """Nodal values at those points."""
