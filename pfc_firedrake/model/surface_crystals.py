"""Flat lattices laid on a surface, each from the tangent plane at one point."""

from typing import Protocol

import numpy as np

from ..support.trees import KDTree
from .crystals import Point, Setting, grain_region, outside_gaps, rotation


class Surface(Protocol):
    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points of it near these, and its normals there."""

    def scattered(self, count: int, seed: int) -> np.ndarray:
        """Points of it, at random."""


def top_of(surface: Surface, setting: Setting) -> Point:
    """The middle of the bounding box's top, or the surface's point nearest to that."""
    top = setting.lower + setting.extent * (0.5, 0.5, 1)
    (nearest,), (normal,) = surface.nearest(top[None])
    offset = top - nearest
    is_over_it = np.linalg.norm(np.cross(offset, normal)) < 2 / setting.model.wavenumber
    return tuple((top - offset @ normal * normal if is_over_it else nearest).tolist())


class SurfaceGrain:
    """A region, like `grain_region`. The pattern's own origin is by default the grain's centre."""

    def __init__(
        self,
        surface: Surface,
        setting: Setting,
        centre: Point,
        origin: Point | None,
        **keys: object,
    ) -> None:
        self._setting, self._keys = setting, dict(keys, centre=centre, origin=None)
        self._centre, self._origin = np.array(centre), np.array(origin or centre)
        self._axes = _turned_axes(surface.nearest(np.array([centre]))[1], [keys["angle"]])[0]

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        window = grain_region(x, self._setting, **self._keys)[0]  # type: ignore[arg-type]
        offsets = self._setting.displacement(x, self._centre) + self._centre - self._origin
        return window, _unrolled(offsets, self._axes)


class SurfaceVoronoi:
    def __init__(
        self, surface: Surface, setting: Setting, grains: int, seed: int, gap: float, axis: None
    ) -> None:
        self._setting, self._gap = setting, gap
        self._centres, normals = surface.nearest(surface.scattered(grains, seed))
        angles = np.random.default_rng(seed).uniform(0, 360, len(normals))
        self._axes, self._tree = (
            _turned_axes(normals, angles.tolist()),
            KDTree(self._centres - setting.lower, setting.extent * setting.periodic),
        )

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        window, nearest = outside_gaps(
            x - self._setting.lower, self._tree, self._setting, self._gap
        )
        offsets = self._setting.displacement(x, self._centres[nearest])
        return window, _unrolled(offsets, self._axes[nearest])


def tangents(normals: np.ndarray) -> np.ndarray:
    """[point, axis, tangent]. The first lies along x if it can, and else along y."""
    first = np.eye(3)[(np.abs(normals[:, 0]) > 0.9).astype(int)]
    first -= (first * normals).sum(axis=1, keepdims=True) * normals
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.dstack([first, np.cross(normals, first)])


def _turned_axes(normals: np.ndarray, degrees: list) -> np.ndarray:
    return tangents(normals) @ np.array([rotation(angle, None, 2) for angle in degrees])


def _unrolled(offsets: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Each in its direction in the plane, at about the distance that it has along the surface."""
    flat = np.einsum("...i,...ij->...j", offsets, axes)
    chord, shadow = (np.linalg.norm(each, axis=-1, keepdims=True) for each in (offsets, flat))
    dip = np.arccos(np.clip(shadow / np.maximum(chord, 1e-300), 0, 1))  # Half of a circle's arc.
    return flat / np.maximum(shadow, 1e-300) * chord / np.sinc(dip / np.pi)
