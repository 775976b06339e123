"""Grains, Voronoi polycrystals and noise, as NumPy functions of position."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..case.initial import Crystal, Grain, Noise, Voronoi
from ..case.lattices import LATTICES, natural_lattice
from ..errors import InputError


@dataclass(frozen=True)
class Setting:
    """What a crystal needs to know of its surroundings."""

    lower: np.ndarray
    extent: np.ndarray
    periodic: np.ndarray
    epsilon: float
    mean: float

    def displacement(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """From a centre to x, the short way round periodic axes."""
        offset = x - centre
        return offset - self.periodic * self.extent * np.rint(offset / self.extent)


def crystal_field(
    crystals: dict[str, Crystal], x: np.ndarray, setting: Setting, reached: set[str]
) -> np.ndarray:
    """The patterns, each laid over those before it. Those that reach a point join `reached`."""
    field = np.zeros(x.shape[:-1])
    for key, crystal in crystals.items():
        if isinstance(crystal, Voronoi):
            window, local = _voronoi(crystal, x, setting)
        else:
            assert isinstance(crystal, Grain)
            window, local = _grain(crystal, x, setting)
        inside = window > 0
        reached.update([key] if inside.any() else [])
        pattern = _pattern(key, crystal, local[inside], setting)
        field[inside] += window[inside] * (pattern - field[inside])
    return field


def noise_field(noise: Noise, labels: np.ndarray, setting: Setting) -> np.ndarray:
    """A hash of each node's position and the seed, so the partition plays no part."""
    ticks = np.floor((labels - setting.lower) / setting.extent * 2**24 + 1 / math.pi)
    bits = np.full(len(labels), noise.seed, np.uint64)
    for column in (np.uint64(0), *ticks.astype(np.uint64).T):  # SplitMix64's mixing function.
        bits = bits + column + np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return noise.amplitude * (bits / 2.0**63 - 1)


def _pattern(key: str, crystal: Crystal, local: np.ndarray, setting: Setting) -> np.ndarray:
    name = crystal.lattice or natural_lattice(len(setting.extent))
    lattice, amplitude = LATTICES[name], crystal.amplitude
    if amplitude is None:
        amplitude = lattice.amplitude(setting.epsilon, setting.mean)
    if amplitude is None:
        raise InputError(
            f"{key}.amplitude is missing, and no {name} crystal exists at epsilon = "
            f"{setting.epsilon:g} and a mean of {setting.mean:.3g}; give one, or raise epsilon"
        )
    return amplitude * lattice.pattern((crystal.wavenumber or lattice.wavenumber) * local)


def _grain(grain: Grain, x: np.ndarray, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """The grain's window, and the positions in its lattice's own axes."""
    d = x.shape[-1]
    centre = np.array(grain.centre or setting.lower + setting.extent / 2)
    offset = x - centre if grain.shape == "everywhere" else setting.displacement(x, centre)
    if grain.radius is not None:
        window = _taper(np.linalg.norm(offset, axis=-1) / grain.radius, grain.taper)
    elif grain.size is not None:
        window = _taper(2 * np.abs(offset) / grain.size, grain.taper).prod(axis=-1)
    else:
        window = np.ones(x.shape[:-1])
    axis = np.array(grain.axis or (0, 0, 1))
    turn = Rotation.from_rotvec(grain.angle * axis / np.linalg.norm(axis), degrees=True)
    return window, (centre + offset - (grain.origin or 0)) @ turn.as_matrix()[:d, :d]


def _taper(distance: np.ndarray, taper: float) -> np.ndarray:
    """1 inside, 0 past distance 1, and (1 - s^2)^2 across the outer fraction `taper`."""
    if taper == 0:
        return (distance <= 1).astype(float)
    return (1 - np.clip((distance - 1) / taper + 1, 0, 1) ** 2) ** 2


def _voronoi(voronoi: Voronoi, x: np.ndarray, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    d, count = x.shape[-1], voronoi.grains
    random = np.random.default_rng(voronoi.seed)
    centres = setting.extent * random.random((count, d))
    if d == 2:
        turns = Rotation.from_rotvec(np.outer(random.uniform(0, 2 * np.pi, count), (0, 0, 1)))
    else:
        turns = Rotation.from_quat(random.normal(size=(count, 4)))
    x = x - setting.lower
    tree = KDTree(centres, boxsize=setting.extent * setting.periodic)
    nearest = tree.query(x, k=min(count, 6))[1].reshape(*x.shape[:-1], -1)
    offsets = setting.displacement(x[..., None, :], centres[nearest])
    own, others = offsets[..., :1, :], offsets[..., 1:, :]
    to_boundary = (others**2 - own**2).sum(-1) / (2 * np.linalg.norm(others - own, axis=-1))
    window = to_boundary.min(axis=-1, initial=np.inf) >= voronoi.gap / 2 - 1e-12
    matrices = turns.as_matrix()[:, :d, :d][nearest[..., 0]]
    return window.astype(float), (own @ matrices)[..., 0, :]
