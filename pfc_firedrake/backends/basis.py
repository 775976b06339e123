"""What a time scheme needs of space. A field is an array of coefficients in some basis."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from ..geometry.protocol import Geometry
from ..model.mobility import Mobility
from ..model.splitting import Operator
from ..support.types import Fields
from .buffers import Buffers
from .local_energy import Evaluation, LocalEnergy


class Basis(Protocol):
    """`NodalBasis` serves any mesh, and `EigenBasis` boxes.

    A time level is a dictionary of phi and what else its energy needs. Those fields obey linear
    equations, so schemes may combine levels.
    """

    buffers: Buffers
    levels: tuple[str, ...]  # The names in a level.
    tau: Sequence[float]
    precision: type  # Of what is asked for in `single` precision.

    @property
    def geometry(self) -> Geometry: ...

    def sampled(
        self, function: Callable[[list[np.ndarray]], np.ndarray], spanned: int
    ) -> list[np.ndarray]:
        """A function of so many of x, y and z, at each block of this rank's quadrature points."""

    def from_nodes(self, values: np.ndarray) -> np.ndarray: ...
    def to_nodes(self, field: np.ndarray) -> np.ndarray: ...

    def level(self, phi: np.ndarray) -> Fields:
        """The level that the discrete equations give phi."""

    def psi(self, level: Mapping[str, np.ndarray]) -> np.ndarray:
        """The Laplacian of phi."""

    def gradient(self, phi: np.ndarray) -> np.ndarray:
        """Minus that of phi, as [node, axis]."""

    def apply(self, operator: Operator, level: Mapping[str, np.ndarray]) -> np.ndarray: ...

    def quadratic(self, operator: Operator, level: Mapping[str, np.ndarray]) -> float:
        """(phi, operator phi)."""

    def inner(self, a: np.ndarray, b: np.ndarray) -> float: ...
    def integral(self, field: np.ndarray) -> float: ...
    def add_constant(self, field: np.ndarray, value: float) -> None: ...
    def mean_square(self, field: np.ndarray) -> float: ...
    def deviation(self, field: np.ndarray) -> float: ...
    def extremes(self, field: np.ndarray) -> tuple[float, float]: ...

    def integrate(self, density: Callable[..., np.ndarray], *fields: np.ndarray) -> float:
        """The integral of a function of the fields' values, by the weak form's quadrature."""

    def evaluate(self, local: LocalEnergy, phi: np.ndarray, single: bool = False) -> Evaluation:
        """Show it each block of phi's values, and project what it leaves there."""

    def drawn(self, field: np.ndarray, single: bool = False) -> Iterator[np.ndarray]:
        """Its values at the points of the geometry's drawing."""

    def mobilities(self, mobility: Mobility, phi: np.ndarray) -> np.ndarray:
        """Samples of M(phi) inside the cells. At corners a projection overshoots."""

    def mean_mobility(self, mobility: Mobility, phi: np.ndarray) -> float: ...
