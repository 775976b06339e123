"""The tables and keys of a case. docs/cases.md describes each."""

import math
import pkgutil
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, model_validator

from ..aliases import Loose
from ..errors import InputError
from ..physics.kernel import HIGHEST_POWER
from ..physics.mobility import GivenMobility, Mobility
from ..physics.model import ONE_MODE_KERNEL, QUARTIC_BULK, ModelError
from ..physics.model import Model as Physics
from .automatic import MAX_DEGREE, Place, choose, usual_step
from .gmsh import read_gmsh
from .initial import Initial, check_coordinates
from .values import (
    FilePath,
    Flag,
    Lengths,
    NotNegative,
    Number,
    Positive,
    Table,
    TableError,
    choice,
    flag,
    formula_in,
    listed,
    whole,
    within,
    wrong,
)

CELL_DIMENSIONS = {
    "interval": 1, "quadrilateral": 2, "triangle": 2, "hexahedron": 3, "tetrahedron": 3,
}  # fmt: skip
CUBES = ("interval", "quadrilateral", "hexahedron")
# A scheme is a file. Listing them loads none.
SCHEMES = sorted(
    module.name.replace("_", "-")
    for module in pkgutil.iter_modules([str(Path(__file__).parents[1] / "stepping" / "schemes")])
)
_TAU = 3.0  # Of the models that are not the paper's.
_MOST_EVEN_NODES = 8  # Above this degree, evenly spaced nodes are ill-conditioned.
_MOST_CELLS = 10**9  # along an axis
MAX_STEPS = 1e12
_NUMERICAL_TABLES = ("mesh", "discretisation", "time")
_ACCURACIES = "give a share of phi's deviation, from 1e-10 to below 1, such as 1e-3"
_NOT_LOCAL = (
    f"a kernel that is no polynomial in k^2, up to k^{HIGHEST_POWER}, has no local form, so it "
    "runs only where the Laplacian can be diagonalised: on a box of equal intervals, "
    "quadrilaterals or hexahedra"
)


def _flags(value: Any) -> bool | tuple[bool, ...]:
    return tuple(map(flag, value)) if isinstance(value, list | tuple | np.ndarray) else flag(value)


def flat_options(options: Any, prefix: str = "") -> dict[str, Any]:
    """PETSc options with nested tables joined by underscores, so that they merge key by key."""
    if not isinstance(options, Mapping):
        raise InputError('give a table of PETSc options, such as {snes_monitor = ""}')
    flat = {}
    for key, value in options.items():
        name = prefix + str(key).lstrip("-").lower()
        if isinstance(value, Mapping):
            flat.update(flat_options(value, name.rstrip("_") + "_"))
        elif re.fullmatch(r"[a-z]\w*", name) and isinstance(value, str | int | float | None):
            flat[name] = value
        else:
            raise wrong(name, value, "give a PETSc option's name and one word or number")
    return flat


class Mesh(Table):
    size: Lengths | None = None
    cells: Annotated[tuple[Annotated[int, whole(1, _MOST_CELLS)], ...], listed(1, 2, 3)] | None = (
        None
    )
    cell: Annotated[str, choice(*CELL_DIMENSIONS)] | None = None
    periodic: Annotated[bool | tuple[bool, ...], BeforeValidator(_flags)] = False
    file: FilePath | None = None
    scale: Positive | None = None

    @property
    def shape(self) -> str:
        """The cell of a box."""
        return self.cell or CUBES[len(self.periodic_axes) - 1]

    @property
    def is_box_of_cubes(self) -> bool:
        return self.file is None and self.shape in CUBES

    def place(self) -> Place:
        if self.file is not None:
            part = read_gmsh(self.file, self.scale or 1)
            return Place(tuple(part.extent.tolist()), part.spacing, False, part.shape not in CUBES)
        assert self.size is not None
        spacing = None if self.cells is None else float(np.divide(self.size, self.cells).max())
        is_cut = not self.is_box_of_cubes
        return Place(self.size, spacing, not is_cut, is_cut, is_cut)

    @property
    def periodic_axes(self) -> tuple[bool, ...]:
        if isinstance(self.periodic, bool):
            return (self.periodic,) * len(self.size or ())
        return self.periodic

    @model_validator(mode="after")
    def _one_geometry(self) -> Self:
        if self.file is not None:
            for key in ("size", "cells", "cell", "periodic"):
                if value := getattr(self, key):
                    raise wrong(key, value, "this describes a box; remove it, or remove file")
            return self
        if self.scale is not None:
            raise wrong("scale", self.scale, "this scales a mesh file; for a box, change size")
        if self.size is None:
            raise TableError("size", " is missing; give size, or file")
        cells = self.cells or (3,) * len(self.size)
        axes = f"size = {list(self.size)} has {len(self.size)} axes"
        for key, value in (("cells", cells), ("periodic", self.periodic_axes)):
            if len(value) != len(self.size):
                raise wrong(key, value, f"{axes}; give one value for each")
        if CELL_DIMENSIONS[self.shape] != len(self.size):
            fitting = [name for name, d in CELL_DIMENSIONS.items() if d == len(self.size)]
            raise wrong("cell", self.cell, f"{axes}; use {' or '.join(fitting)}")
        if any(wraps and n < 3 for wraps, n in zip(self.periodic_axes, cells, strict=True)):
            raise wrong("cells", self.cells, "Firedrake needs 3 or more along a periodic axis")
        if self.shape == "tetrahedron" and len(set(self.periodic_axes)) > 1:
            mend = "Firedrake makes tetrahedra periodic along all axes or none; use hexahedra"
            raise wrong("periodic", self.periodic, mend)
        return self


class Model(Table):
    epsilon: Number
    kernel: Annotated[str, formula_in("k")] = ONE_MODE_KERNEL
    bulk: Annotated[str, formula_in("phi")] = QUARTIC_BULK
    dynamics: Annotated[str, choice("conserved", "non-conserved")] = "conserved"
    mobility: Annotated[str, formula_in("phi")] = "1"
    mobility_treatment: Annotated[str, choice("lagged", "implicit")] = "lagged"
    exact: Annotated[str, formula_in("x", "y", "z", "t")] | None = None

    def physics(self, mobility: GivenMobility | None = None) -> Physics:
        """The model that this table states, with a mobility from Python if there is one."""
        return Physics(
            self.epsilon,
            self.kernel,
            self.bulk,
            self.dynamics == "conserved",
            Mobility(self.mobility if mobility is None else mobility),
            self.mobility_treatment == "implicit",
        )

    @model_validator(mode="after")
    def _has_an_energy(self) -> Self:
        model = self.physics()
        if (model.mobility.constant or 0) < 0:
            raise wrong("mobility", self.mobility, "a mobility cannot be negative; give 0 or more")
        try:
            model.check()
        except ModelError as error:
            raise wrong(error.key, getattr(self, error.key), error.reason) from None
        if self.exact is not None and model.kernel.coefficients is None:
            raise wrong("exact", self.exact, "its source term needs a polynomial kernel")
        return self


def _taus(value: Loose) -> Loose:
    """One number stands for the same tau in every link, and no tau_4."""
    return value if isinstance(value, list | tuple | np.ndarray) else (value, value, value, 0)


class Discretisation(Table):
    method: Annotated[str, choice("edg", "hdg")] = "edg"
    degree: Annotated[int, whole(0, MAX_DEGREE)] = 1
    tau: Annotated[tuple[Number, ...], listed(4), BeforeValidator(_taus)] = (10.0, 10.0, 10.0, 20.0)
    allow_unstable_tau: Flag = False
    accuracy: Annotated[float, within(lambda value: 1e-10 <= value < 1, _ACCURACIES)] | None = None
    cutoff: Positive | None = None
    precision: Annotated[str, choice("double", "single")] = "double"

    @property
    def lean(self) -> bool:
        """Whether the nodes are Gauss's, and the bulk term is taken with the fewest points."""
        return self.accuracy is not None or self.degree > _MOST_EVEN_NODES

    @property
    def stable(self) -> bool:
        """Whether tau meets a relation under which an energy law is proven."""
        t1, t2, t3, t4 = self.tau
        return t1 > 0 and t3 > 0 and math.isclose(t2, t1) and (math.isclose(t4, 2 * t1) or not t4)

    def follows_the_paper(self, model: Physics) -> bool:
        """Whether the scheme has the paper's tau_4 term and its splitting."""
        return model.is_the_papers and (self.tau[3] != 0 or self.allow_unstable_tau)

    def suited_to(self, model: Physics, is_box: bool) -> "Discretisation":
        """With the defaults that suit the model and the mesh. Keys are named from the top."""
        keys = self.given()
        if not model.is_the_papers:
            keys.setdefault("method", "hdg" if is_box else "edg")
            # With the mobility's link in proportion, one Laplacian serves every link.
            keys.setdefault("tau", (_TAU, _TAU, _TAU * (model.mobility.constant or 1), 0))
        suited = Discretisation.of(keys)
        if not (suited.stable or suited.follows_the_paper(model)):
            raise wrong("discretisation.tau", self.tau, "for this model, give one number above 0")
        if suited.follows_the_paper(model) and model.epsilon >= 1:
            mend = "the splitting is convex only below 1; lower it, or give one number for tau"
            raise wrong("model.epsilon", _plain(model.epsilon), mend)
        if model.kernel.coefficients is None and not is_box:
            raise wrong("model.kernel", model.kernel_text, f"{_NOT_LOCAL}; use such a box")
        return suited

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        if self.method == "edg" and self.degree == 0:
            raise wrong("degree", 0, 'a continuous trace needs degree 1 or more; or use "hdg"')
        if 0 in self.tau[:3]:
            raise wrong("tau", self.tau, "a zero among the first three makes the system singular")
        if not (self.stable or self.allow_unstable_tau):
            raise wrong(
                "tau",
                self.tau,
                "the energy law needs one number above 0, or [a, a, b, 2a] with a, b > 0; "
                "to break it on purpose, set allow_unstable_tau = true",
            )
        return self


def _plain(number: float) -> float:
    return int(number) if number.is_integer() else number


class Stepping(Table):
    dt: Positive | None = None
    scheme: Annotated[str, choice(*SCHEMES)] = "first-order"
    adaptive: Flag = False
    tolerance: Positive = 1e-4


S = TypeVar("S", bound=Stepping)


class Time(Stepping):
    end: NotNegative

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.dt and self.end / self.dt > MAX_STEPS:
            raise wrong("dt", self.dt, f"this takes over {MAX_STEPS:g} steps to the end; raise it")
        return self


def settled(
    model: Physics,
    initial: Loose,
    place: Callable[[], Place],
    has_cells: bool,
    space: Discretisation,
    time: S,
    preset: str,
) -> tuple[tuple[int, ...] | None, Discretisation, S]:
    """The cells, if they were open, and the two tables with what the accuracy chooses."""
    if has_cells and time.dt is not None and space.accuracy is None:
        return None, space, time
    in_space, in_time = space.given(), time.given()
    cells = choose(model, initial, place(), in_space, in_time, preset)
    if cells and max(cells) > _MOST_CELLS:
        raise wrong("mesh.size", place().extent, "no memory holds so many atoms; lower it")
    return cells, _chosen("discretisation", space, in_space), _chosen("time", time, in_time)


C = TypeVar("C", bound=Table)


def _chosen(section: str, table: C, keys: dict[str, Loose]) -> C:
    try:
        return table.of(keys)
    except TableError as error:
        raise TableError(f"{section}.{error.key}", error.complaint) from None


class Solver(Table):
    preset: Annotated[str, choice("auto", "newton", "direct", "iterative", "transform")] = "auto"
    options: Annotated[dict[str, Any], BeforeValidator(flat_options)] = {}


class Output(Table):
    every: Positive | None = None
    checkpoint_every: NotNegative | None = None


class Case(Table):
    """A whole run. Make one with `load_case`."""

    mesh: Mesh
    model: Model
    discretisation: Discretisation = Discretisation()
    initial: Initial = Initial()
    time: Time
    solver: Solver = Solver()
    output: Output = Output()
    versions: dict[str, str] = {}  # A resolved case records them; they have no effect.
    _stated: dict[str, dict[str, Loose]] = {}  # The keys that were not chosen.

    @property
    def frame_interval(self) -> float:
        """By default about 20 frames, a whole number of steps apart.

        With an accuracy, a frame costs about as much as three steps, so they are 25 or more apart.
        """
        end, dt = self.time.end, self.time.dt
        assert dt is not None
        if self.output.every or self.discretisation.accuracy is None:
            return self.output.every or float(f"{max(1, round(end / 20 / dt)) * dt:.15g}")
        step = usual_step(self.model.physics()) if self.time.adaptive else dt
        frames = max(n for n in (1, 2, 4, 5, 10, 20) if n == 1 or end / n >= 25 * step)
        every = end / frames if self.time.adaptive else round(end / frames / dt) * dt
        return float(f"{every or dt:.15g}")

    @property
    def checkpoint_interval(self) -> float:
        every = self.output.checkpoint_every
        return self.frame_interval if every is None else every or math.inf

    @model_validator(mode="before")
    @classmethod
    def _required_tables(cls, keys: Any) -> Any:
        """An absent table is an empty one, so that the complaint names the key it lacks."""
        given = {str(key).strip().lower() for key in keys}
        return {**keys, **{name: {} for name in ("mesh", "model", "time") if name not in given}}

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.model.exact is None and not self.initial.parts:
            raise TableError("initial", " is missing; give initial.expression or initial.liquid")
        if self.model.exact is not None and self.initial.parts:
            key = self.initial.parts[0]
            mend = "model.exact sets the initial state; remove one of the two"
            raise wrong(f"initial.{key}", getattr(self.initial, key), mend)
        return self

    @model_validator(mode="after")
    def _numerics_suit_the_model(self) -> Self:
        if self.mesh.size is not None:
            self.check_dimension(len(self.mesh.size))
        model, mesh = self.model.physics(), self.mesh
        self._stated = {name: getattr(self, name).given() for name in _NUMERICAL_TABLES}
        has_cells = mesh.file is not None or mesh.cells is not None
        cells, space, time = settled(
            model,
            self.initial,
            mesh.place,
            has_cells,
            self.discretisation,
            self.time,
            self.solver.preset,
        )
        # The table is frozen only to its users.
        self.__dict__.update(discretisation=space.suited_to(model, mesh.is_box_of_cubes), time=time)
        self.__dict__["mesh"] = mesh if cells is None else Mesh.of(mesh.given() | {"cells": cells})
        return self

    def with_choices_of(self, earlier: "Case") -> "Case":
        """The case with its open keys as an earlier run had them, whatever would be chosen now."""
        tables = {
            name: getattr(earlier, name).given() | self._stated[name] for name in _NUMERICAL_TABLES
        }
        cells = {} if self.mesh.file or earlier.mesh.file else {"cells": earlier.mesh.cells}
        return Case.of(dict(self) | tables | {"mesh": cells | self._stated["mesh"]})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and dict(self) == dict(other)

    def check_dimension(self, dimension: int) -> None:
        self.initial.check_dimension(dimension)
        if self.model.exact is not None:
            check_coordinates("model.exact", self.model.exact, dimension)
