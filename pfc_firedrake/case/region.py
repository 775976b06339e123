"""What the choice of the numerics needs to know of a domain."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

_SAMPLES = 20_000
_FEW = 500


@dataclass(frozen=True)
class Region:
    extent: tuple[float, ...]
    spacing: float | None  # of its cells, unless they are to be chosen
    is_box: bool  # of equal intervals, quadrilaterals or hexahedra
    is_simplex: bool
    is_cut_from_cubes: bool = False  # Then the spacing is the cubes'.
    codimension: int = 0  # 1 for a surface
    # Spread over it, as [point, axis]; unless it is a box with a corner at the origin.
    points: np.ndarray | None = field(default=None, compare=False)
    cell_count: Callable[[float], float] | None = field(default=None, compare=False)  # by spacing

    @property
    def dimension(self) -> int:
        """That of its cells."""
        return len(self.extent) - self.codimension

    @cached_property
    def samples(self) -> np.ndarray:
        """Points in it, in a random order that the ranks play no part in."""
        random = np.random.default_rng(0)
        if self.points is None:
            return random.random((len(self.extent), _SAMPLES)).T * self.extent
        points = self.points.round(6) + 0.0
        return points[random.permutation(np.lexsort(points.T))[:_SAMPLES]]

    @property
    def few_samples(self) -> np.ndarray:
        return self.samples[:_FEW]
