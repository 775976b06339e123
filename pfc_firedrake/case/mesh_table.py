"""The table [mesh]: a box, a round shape or a Gmsh file."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from ..support.types import Comm, Loose
from .gmsh import Triangulation, read_gmsh
from .gmsh.refinement import refined
from .region import Region
from .shapes import HIGHEST_ORDER, SHAPES, Shape
from .values import (
    FilePath,
    Lengths,
    Positive,
    Table,
    TableError,
    canonical,
    choice,
    flag,
    listed,
    whole,
    wrong,
)

CELL_DIMENSIONS = {
    "interval": 1, "quadrilateral": 2, "triangle": 2, "hexahedron": 3, "tetrahedron": 3,
}  # fmt: skip
CUBES = ("interval", "quadrilateral", "hexahedron")
MOST_CELLS = 10**9  # along an axis
MOST_PARTS = 10_000  # of a file's edge
_ENOUGH_SAMPLES = 5000
# Each kind of domain has the key that names it first.
KINDS = {
    "a mesh file": ("file", "scale", "order", "refine"),
    "a round shape": ("shape", "radius", "tube_radius", "spacing", "order"),
    "a box": ("size", "cells", "cell", "periodic"),
}


def _flags(value: Any) -> bool | tuple[bool, ...]:
    return tuple(map(flag, value)) if isinstance(value, list | tuple | np.ndarray) else flag(value)


def with_both_radii(keys: dict[str, Loose]) -> dict[str, Loose]:
    """A torus's may be given as one list."""
    given = {canonical(key): key for key in keys}
    radii = keys[given["radius"]] if "radius" in given and "tube_radius" not in given else None
    if isinstance(radii, list | tuple) and len(radii) == 2:
        return {**keys, given["radius"]: radii[0], "tube_radius": radii[1]}
    return keys


class Mesh(Table):
    size: Lengths | None = None
    cells: Annotated[tuple[Annotated[int, whole(1, MOST_CELLS)], ...], listed(1, 2, 3)] | None = (
        None
    )
    cell: Annotated[str, choice(*CELL_DIMENSIONS)] | None = None
    periodic: Annotated[bool | tuple[bool, ...], BeforeValidator(_flags)] = False
    file: FilePath | None = None
    scale: Positive | None = None
    shape: Annotated[str, choice(*SHAPES)] | None = None
    radius: Positive | None = None
    tube_radius: Positive | None = None
    spacing: Positive | None = None
    order: Annotated[int, whole(1, HIGHEST_ORDER)] | None = None
    refine: Annotated[int, whole(1, MOST_PARTS)] | None = None
    _comm: "Comm | None" = None  # The ranks that a script has described it for, unless all.

    @property
    def box_cell(self) -> str:
        return self.cell or CUBES[len(self.periodic_axes) - 1]

    @property
    def is_box_of_cubes(self) -> bool:
        return self.size is not None and self.box_cell in CUBES

    @property
    def round_shape(self) -> Shape | None:
        if self.radius is None:
            return None
        return Shape(vars(self)["shape"], self.radius, self.tube_radius or 0)

    @property
    def has_cells(self) -> bool:
        return any(each is not None for each in (self.file, self.cells, self.spacing))

    @property
    def periodic_axes(self) -> tuple[bool, ...]:
        if isinstance(self.periodic, bool):
            return (self.periodic,) * len(self.size or ())
        return self.periodic

    def as_read(self) -> Triangulation:
        """The cells of a file, before they are refined."""
        assert self.file is not None
        return read_gmsh(self.file, self.scale or 1, self.order)

    def triangulation(self) -> Triangulation:
        """The cells of a file or of a round shape."""
        if self.file is not None:
            return refined(self.as_read(), self.refine or 1)
        assert self.round_shape and self.spacing and self.order
        return self.round_shape.triangulation(self.spacing, self.order)

    def region(self) -> Region:
        if self.round_shape is not None:
            return self.round_shape.region(self.spacing)
        if self.file is not None:
            part, parts = self.as_read(), self.refine or 1
            enough = (_ENOUGH_SAMPLES / len(part.cells)) ** (1 / CELL_DIMENSIONS[part.shape])
            return Region(
                tuple(part.extent.tolist()),
                part.spacing / parts,
                False,
                part.shape not in CUBES,
                codimension=part.dimension - CELL_DIMENSIONS[part.shape],
                points=refined(part, min(parts, math.ceil(enough))).nodes.mean(axis=1),
            )
        assert self.size is not None
        spacing = None if self.cells is None else float(np.divide(self.size, self.cells).max())
        is_cut = not self.is_box_of_cubes
        return Region(self.size, spacing, not is_cut, is_cut, is_cut)

    def changed(self, **keys: Loose) -> "Mesh":
        return Mesh.of(self.given() | keys)

    @model_validator(mode="before")
    @classmethod
    def _both_radii(cls, keys: Any) -> Any:
        return with_both_radii(keys) if isinstance(keys, dict) else keys

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        given = {key: value for key, value in self.given().items() if value}
        own = next((keys for keys in KINDS.values() if keys[0] in given), None)
        for key in (key for key in given if key not in (own or KINDS["a box"])):
            kind, keys = next((kind, keys) for kind, keys in KINDS.items() if key in keys)
            if key == "scale":
                larger = "a shape, change radius" if "shape" in given else "a box, change size"
                raise wrong(key, self.scale, f"this scales a mesh file; for {larger}")
            if own is None:
                raise TableError(keys[0], f" is missing; {key} belongs to {kind}")
            finer = " (spacing sets its cells)" * (key == "cells" and own[0] == "shape")
            mend = f"this describes {kind}; remove it, or remove {own[0]}{finer}"
            raise wrong(key, given[key], mend)
        if own is None:
            raise TableError("size", " is missing; give size, shape or file")
        if own[0] == "size":
            self._check_box()
        elif own[0] == "shape":
            self._check_radii(given["shape"])
        return self

    def _check_radii(self, shape: str) -> None:
        if self.radius is None:
            raise TableError("radius", f" is missing; a {shape} needs it")
        if shape == "torus" and self.tube_radius is None:
            raise TableError("tube_radius", " is missing; a torus needs it")
        if shape != "torus" and self.tube_radius is not None:
            raise wrong("tube_radius", self.tube_radius, f"a {shape} has one radius; remove this")
        if (self.tube_radius or 0) >= self.radius:
            mend = f"the torus would cross itself; keep it below radius = {self.radius:g}"
            raise wrong("tube_radius", self.tube_radius, mend)

    def _check_box(self) -> None:
        assert self.size is not None
        cells = self.cells or (3,) * len(self.size)
        axes = f"size = {list(self.size)} has {len(self.size)} axes"
        for key, value in (("cells", cells), ("periodic", self.periodic_axes)):
            if len(value) != len(self.size):
                raise wrong(key, value, f"{axes}; give one value for each")
        if CELL_DIMENSIONS[self.box_cell] != len(self.size):
            fitting = [name for name, d in CELL_DIMENSIONS.items() if d == len(self.size)]
            raise wrong("cell", self.cell, f"{axes}; use {' or '.join(fitting)}")
        if any(wraps and n < 3 for wraps, n in zip(self.periodic_axes, cells, strict=True)):
            raise wrong("cells", self.cells, "Firedrake needs 3 or more along a periodic axis")
        if self.box_cell == "tetrahedron" and len(set(self.periodic_axes)) > 1:
            mend = "Firedrake makes tetrahedra periodic along all axes or none; use hexahedra"
            raise wrong("periodic", self.periodic, mend)


# Programs for release 0.1 read a box's cell from this attribute.
Mesh.shape = property(lambda mesh: vars(mesh)["shape"] or mesh.box_cell)  # type: ignore[assignment]
