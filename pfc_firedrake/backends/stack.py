"""What a back end offers for several fields, which are stacked along an array's first axis.

    d u / dt = -A u - (decay(u) - A u),    A_i = R_i S_i(L)

A step takes the first term implicitly and the rest explicitly, so any S gives the right answer. It
is chosen near the true stiffness, to give a long step too. A `Table` has M S for each field, at the
stack's `k2`.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..model.functional import Space, Terms
from .pointwise import Sampled

Table = np.ndarray  # [field, k]
Weighted = list[tuple[float, np.ndarray]]  # The sum of each field times its weight.


class BasisSpace(Space, Protocol):
    precision: type

    def drive(self, terms: Terms, mobility: float, conserved: bool, out: np.ndarray) -> None:
        """M L times the sum, or M times it if mass is not conserved."""


class Stack(Protocol):
    k2: np.ndarray
    rough_k2: float  # Above this, the eigenvectors of L are jumps between cells.

    @property
    def solver_name(self) -> str: ...

    def space(self, sampled: Sampled, single: bool) -> BasisSpace: ...

    def resolved(self, dt: float, table: Table, change: np.ndarray, slot: int = 0) -> np.ndarray:
        """(1 + dt A)^-1 of it. Each slot keeps its own factors."""

    def implicit_step(
        self, dt: float, table: Table, base: Weighted, decay: Weighted, slot: int
    ) -> tuple[np.ndarray, Sequence[float]]:
        """Solve (u - base) / dt = -A (u - guess) - decay, as `Diagonal.implicit_step` does.

        It returns u, and the square of each field's distance from the guess.
        """

    def stages(
        self, dt: float, tables: Sequence[Table], phi: np.ndarray, decay: np.ndarray, single: bool
    ) -> tuple[np.ndarray, np.ndarray, Sequence[Any]]:
        """Of an exponential step, unless the basis is nodal: the stage, the new fields, and the
        `Stages` of each. The tables are of the softest, of the least implicit, and of the stiffest.
        """
