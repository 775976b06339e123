"""The lattices, each as the waves of its first shells. No model is assumed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

Shell = Callable[..., np.ndarray]  # of q x, q y and q z
cos = np.cos


@dataclass(frozen=True)
class Lattice:
    """Lengths are for a first shell of wavenumber 1."""

    dimension: int  # the least that holds it
    wavenumber: float  # q
    periods: tuple[float, float, float]  # in units of 2 pi / q; 0 where it is uniform
    shells: tuple[Shell, ...]
    squares: tuple[float, ...]  # k^2 of each shell
    ratios: tuple[float, ...]  # of the shells' amplitudes, when the user gives the first
    symmetry: int  # The turn about z, in degrees, that leaves its axes as they were.
    neighbours: tuple[tuple[float, int], ...]  # The distance and number in each ring.
    widest_hole: float  # The farthest that a point is from an atom, over the nearest distance.
    inverted: bool = False  # Whether it has the sign that a model likes less.
    primitive: tuple[tuple[float, ...], ...] | None = None  # If not along the axes.
    sites: tuple[tuple[float, ...], ...] = ()  # Where a compound's other sublattices may lie.

    @property
    def translations(self) -> np.ndarray:
        """The shortest that generate it, as rows, in lattice constants 2 pi / q."""
        return np.eye(self.dimension) if self.primitive is None else np.array(self.primitive)

    @property
    def spacing(self) -> float:
        """Between nearest neighbours, in lattice constants."""
        return self.neighbours[0][0] * self.wavenumber / (2 * math.pi)

    def waves(self, x: np.ndarray) -> list[np.ndarray]:
        """Each shell at q times the positions, which are [..., axis]."""
        axes = np.moveaxis(x[..., : self.dimension], -1, 0)
        return [shell(*axes) for shell in self.shells]

    def pattern(self, x: np.ndarray, amplitudes: tuple[float, ...] | None = None) -> np.ndarray:
        pairs = zip(amplitudes or self.ratios, self.waves(x), strict=True)
        return np.sum([amplitude * wave for amplitude, wave in pairs], axis=0)


def _hexagons(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return cos(x) * cos(y / math.sqrt(3)) - cos(2 * y / math.sqrt(3)) / 2


def _pairs(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    a, b, c = cos(x), cos(y), cos(z)
    return a * b + b * c + c * a


def _triple(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return cos(x) * cos(y) * cos(z)


def _rings(spacing: float, *counts: tuple[float, int]) -> tuple[tuple[float, int], ...]:
    """From the squares of the distances, in units of the nearest."""
    return tuple((spacing * math.sqrt(square), count) for square, count in counts)


_HEXAGONAL = Lattice(
    dimension=2,
    wavenumber=math.sqrt(3) / 2,
    periods=(1, math.sqrt(3), 0),
    shells=(_hexagons,),
    squares=(1,),
    ratios=(1,),
    symmetry=60,
    neighbours=_rings(4 * math.pi / math.sqrt(3), (1, 6), (3, 6)),
    widest_hole=1 / math.sqrt(3),
    primitive=((1, 0), (0.5, math.sqrt(3) / 2)),
    sites=((0, 1 / math.sqrt(3)), (0, -1 / math.sqrt(3))),
)

LATTICES = {
    "hexagonal": _HEXAGONAL,
    "stripes": Lattice(
        1, 1, (1, 0, 0), (cos,), (1,), (1,), 180, ((2 * math.pi, 2),), 1 / 2, sites=((0.5,),)
    ),
    "bcc": Lattice(
        dimension=3,
        wavenumber=1 / math.sqrt(2),
        periods=(1, 1, 1),
        shells=(_pairs,),
        squares=(1,),
        ratios=(1,),
        symmetry=90,
        neighbours=_rings(math.pi * math.sqrt(6), (1, 8), (4 / 3, 6)),
        widest_hole=math.sqrt(5 / 12),
        primitive=((0.5, 0.5, 0.5), (0.5, -0.5, -0.5), (-0.5, 0.5, -0.5)),
        sites=((0.5, 0, 0), (0.25, 0.25, 0.25)),
    ),
    "square": Lattice(
        dimension=2,
        wavenumber=1,
        periods=(1, 1, 0),
        shells=(lambda x, y: cos(x) + cos(y), lambda x, y: cos(x) * cos(y)),
        squares=(1, 2),
        ratios=(1, 1),
        symmetry=90,
        neighbours=_rings(2 * math.pi, (1, 4), (2, 4)),
        sites=((0.5, 0.5),),
        widest_hole=math.sqrt(1 / 2),
    ),
    "honeycomb": replace(
        _HEXAGONAL,
        shells=(lambda x, y: -_hexagons(x, y),),
        neighbours=_rings(4 * math.pi / 3, (1, 3), (3, 6)),
        widest_hole=1,
        inverted=True,
    ),
    "fcc": Lattice(
        dimension=3,
        wavenumber=1 / math.sqrt(3),
        periods=(1, 1, 1),
        shells=(_triple, lambda x, y, z: cos(2 * x) + cos(2 * y) + cos(2 * z)),
        squares=(1, 4 / 3),
        ratios=(1, 1 / 5),
        symmetry=90,
        neighbours=_rings(math.pi * math.sqrt(6), (1, 12), (2, 6)),
        primitive=((0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)),
        sites=((0.5, 0, 0), (0.25, 0.25, 0.25), (-0.25, -0.25, -0.25)),
        widest_hole=math.sqrt(1 / 2),
    ),
    "simple-cubic": Lattice(
        dimension=3,
        wavenumber=1,
        periods=(1, 1, 1),
        shells=(lambda x, y, z: cos(x) + cos(y) + cos(z), _pairs, _triple),
        squares=(1, 2, 3),
        ratios=(1, 1, 1),
        symmetry=90,
        neighbours=_rings(2 * math.pi, (1, 6), (2, 12)),
        widest_hole=math.sqrt(3 / 4),
        sites=((0.5, 0.5, 0.5),),
    ),
}


def natural_lattice(dimension: int) -> str:
    return ("stripes", "hexagonal", "bcc")[dimension - 1]
