"""What the start, the frames and the checkpoints need of cells, whether a mesh's or a box's."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from ..storage.labels import GridLabels
from ..support.types import Comm

FieldOfPosition = Callable[[np.ndarray], np.ndarray]  # [..., axis] -> [...]


class Geometry(Protocol):
    """Nodal values are one flat array over the cells that this rank holds."""

    comm: Comm  # The ranks that share the cells out between them.
    dimension: int  # of the space that it lies in
    codimension: int  # 1 for a surface
    degree: int
    count: int  # of this rank's cells
    size: int  # and of their nodes
    bounds: tuple[np.ndarray, np.ndarray]

    @property
    def span(self) -> tuple[float, float]:
        """Two values of x between which this rank's cells lie."""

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

    @property
    def stored_labels(self) -> np.ndarray | GridLabels:
        """The same for a checkpoint. Those of a box are its axes alone, for all ranks."""

    def rows_in(self, grid: GridLabels, size: float) -> slice | np.ndarray | None:
        """Where this rank's nodes are in a grid, if they are. `size` is that of the domain."""

    def labels_of(self, nodes: slice) -> np.ndarray:
        """Some of them."""

    def integral(self, values: np.ndarray) -> float: ...

    def project(self, field: FieldOfPosition) -> np.ndarray:
        """The L2 projection, as nodal values."""

    def distance(self, values: np.ndarray, field: FieldOfPosition) -> float:
        """In the L2 norm."""

    def drawing(self) -> tuple[int, int, Iterator[np.ndarray]]:
        """VTK's type of the cells, the points in one, and pieces [cell, point, 3] of all."""

    def drawn(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Nodal values at those points, in pieces [cell, point]."""
