"""Grains, Voronoi polycrystals and noise, as NumPy functions of position."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..support.trees import KDTree
from .amplitudes import equilibrium
from .hashed_random import bits_at, uniform
from .lattices import LATTICES, Lattice, natural_lattice
from .model import Model
from .relaxed import relaxed_constant, resting_mean

Point = tuple[float, ...]
_HEALS = 0.1  # of a lattice constant: a smaller offset at a seam closes by itself


@dataclass(frozen=True)
class Setting:
    """What a crystal needs to know of its surroundings."""

    lower: np.ndarray
    extent: np.ndarray
    periodic: np.ndarray
    model: Model
    mean: float
    codimension: int = 0  # 1 on a surface

    @property
    def dimension(self) -> int:
        """That of the cells."""
        return len(self.extent) - self.codimension

    def displacement(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """From a centre to x, the short way round periodic axes."""
        offset = x - centre
        return offset - self.periodic * self.extent * np.rint(offset / self.extent)


def noise_field(amplitude: float, seed: int, labels: np.ndarray, setting: Setting) -> np.ndarray:
    """A hash of each node's position and the seed, so the partition plays no part."""
    return amplitude * uniform(bits_at(seed, labels, setting.lower, setting.extent))


@dataclass(frozen=True)
class CrystalPattern:
    """The ripple of a crystal, as a function of positions in its own axes."""

    lattice: Lattice
    wavenumber: float  # q
    amplitudes: tuple[float, ...]
    site: tuple[float, ...] = ()  # Its origin, if it is a sublattice; in lattice constants.

    @property
    def constant(self) -> float:
        return 2 * math.pi / self.wavenumber

    def __call__(self, local: np.ndarray) -> np.ndarray:
        angles = self.wavenumber * local
        if any(self.site):
            angles = angles[..., : len(self.site)] - 2 * math.pi * np.array(self.site)
        return self.lattice.pattern(angles, self.amplitudes)


def wrapping_round(pattern: CrystalPattern, name: str, setting: Setting) -> CrystalPattern:
    """The pattern of an unturned crystal that fills a box which was made for it once relaxed.

    The kernel's own wavelength is a little shorter, and over many cells would leave a seam.
    """
    periods = np.array(pattern.lattice.periods[: len(setting.extent)])
    if not (wraps := setting.periodic & (periods > 0)).any():
        return pattern
    lengths, model = setting.extent[wraps] / periods[wraps], setting.model

    def seam(constant: float) -> float:
        return float(np.abs(lengths / constant - np.rint(lengths / constant)).max())

    if seam(pattern.constant) < _HEALS:
        return pattern
    relaxed = relaxed_constant(model, name, resting_mean(model, name, setting.mean))
    fitted = float(lengths.max() / max(1, round(lengths.max() / relaxed)))
    is_meant = abs(fitted - relaxed) < abs(pattern.constant - relaxed) / 4
    if is_meant and seam(fitted) < _HEALS / 10:
        return replace(pattern, wavenumber=2 * math.pi / fitted)
    return pattern


def crystal_pattern(
    setting: Setting, *, lattice: str | None, amplitude: float | None, wavenumber: float | None
) -> CrystalPattern:
    name, model = lattice or natural_lattice(setting.dimension), setting.model
    waves = LATTICES[name]
    best = equilibrium(model, name, setting.mean)
    if amplitude is not None:
        amplitudes = tuple(amplitude * ratio for ratio in waves.ratios)
    elif best is not None:
        amplitudes = best.amplitudes
    else:
        raise InputError(
            f"amplitude is missing, and no {name} crystal exists at epsilon = {model.epsilon:g} "
            f"and a mean of {setting.mean:.3g}; give one, or raise epsilon"
        )
    q = wavenumber or waves.wavenumber * (best.wavenumber if best else model.wavenumber)
    return CrystalPattern(waves, q, amplitudes)


def grain_region(
    x: np.ndarray,
    setting: Setting,
    *,
    centre: Point | None,
    radius: float | None,
    size: Point | None,
    taper: float,
    angle: float,
    axis: Point | None,
    origin: Point | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The grain's window, and the positions in its lattice's own axes."""
    d = x.shape[-1]
    middle = np.array(centre or setting.lower + setting.extent / 2)
    offset = setting.displacement(x, middle) if radius or size else x - middle
    if radius is not None:
        window = _taper(np.linalg.norm(offset, axis=-1) / radius, taper)
    elif size is not None:
        window = _taper(2 * np.abs(offset) / size, taper).prod(axis=-1)
    else:
        window = np.ones(x.shape[:-1])
    return window, (middle + offset - (origin or 0)) @ rotation(angle, axis, d)


def rotation(degrees: float, axis: Point | None, dimension: int) -> np.ndarray:
    """Positions times this are in the turned lattice's own axes."""
    direction = np.array(axis or (0, 0, 1))
    turn = Rotation.from_rotvec(degrees * direction / np.linalg.norm(direction), degrees=True)
    return turn.as_matrix()[:dimension, :dimension]


def _taper(distance: np.ndarray, taper: float) -> np.ndarray:
    """1 inside, 0 past distance 1, and (1 - s^2)^2 across the outer fraction `taper`."""
    if taper == 0:
        return (distance <= 1).astype(float)
    return (1 - np.clip((distance - 1) / taper + 1, 0, 1) ** 2) ** 2


def voronoi_region(
    x: np.ndarray, setting: Setting, *, grains: int, seed: int, gap: float, axis: Point | None
) -> tuple[np.ndarray, np.ndarray]:
    """Where it is not in a gap, and the positions in the axes of the nearest grain."""
    d, count = x.shape[-1], grains
    random = np.random.default_rng(seed)
    centres = setting.extent * random.random((count, d))
    if d <= 2 or axis is not None:
        angles, direction = random.uniform(0, 2 * np.pi, count), np.array(axis or (0, 0, 1))
        turns = Rotation.from_rotvec(
            np.outer(angles * (d > 1), direction / np.linalg.norm(direction))
        )
        if d == 3 and np.count_nonzero(direction) == 1:  # Columns, with their planes in common.
            centres *= direction == 0
    else:
        turns = Rotation.from_quat(random.normal(size=(count, 4)))
    x = x - setting.lower
    tree = KDTree(centres, boxsize=setting.extent * setting.periodic)
    window, nearest = outside_gaps(x, tree, setting, gap)
    offsets = setting.displacement(x, centres[nearest])
    return window, np.einsum("...i,...ij->...j", offsets, turns.as_matrix()[:, :d, :d][nearest])


def outside_gaps(
    x: np.ndarray, centres: KDTree, setting: Setting, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """1 where a point is in a centre's grain and not between two; and the nearest centre."""
    distances, nearest = centres.query(x, k=[1, 2][: 1 + (gap > 0)])
    window = np.ones(x.shape[:-1])
    if gap > 0 and centres.n > 1:  # Only a point about as far from two centres can be in a gap.
        doubtful = distances[..., 1] - distances[..., 0] < gap + 1e-9
        near = centres.query(x[doubtful], k=min(centres.n, 6))[1]
        offsets = setting.displacement(x[doubtful][:, None], centres.data[near])
        own, others = offsets[:, :1], offsets[:, 1:]
        to_boundary = (others**2 - own**2).sum(-1) / (2 * np.linalg.norm(others - own, axis=-1))
        window[doubtful] = to_boundary.min(axis=-1) >= gap / 2 - 1e-12
    return window, nearest[..., 0]
