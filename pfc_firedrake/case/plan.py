"""What a case will take, as far as that can be told before anything is built.

The constants are fitted to `scripts/benchmarks/sizes.py`, which compares them with real runs.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from ..errors import InputError
from ..model.coupled import CoupledModel
from ..support.types import Loose
from .automatic import usual_step
from .mesh_table import CELL_DIMENSIONS, CUBES
from .resolution import needed_spacing
from .routes import FILTER_SETS, Route, preset_of
from .schema import Case

_CELLS_IN_A_BOX_CELL = {"triangle": 2, "tetrahedron": 6}
_BARE_PROCESS = 380e6  # bytes
# A node's cost in a step, over that of a linear step in a box's eigenvectors.
_COSTS = {"eigenvectors": 12, "transform": 4, "direct": 15, "iterative": 50, "newton": 800}
_MORE_STEPS = {"first-order": 20, "second-order": 4}  # when adaptive, than at fourth order
_ALIKE = {"disc": 11, "sphere": 60, "torus": 4, "ball": 8}  # cells that share their matrices
_FAR_FASTER = 5
_POOR = 0.02  # an error that the default accuracy would improve on by far


@dataclass(frozen=True)
class Plan:
    case: Case

    @cached_property
    def shape(self) -> str:
        """That of the cells."""
        mesh = self.case.mesh
        if mesh.file is not None:
            return mesh.as_read().shape
        return mesh.box_cell if mesh.round_shape is None else mesh.round_shape.cell

    @cached_property
    def cells(self) -> float:
        mesh = self.case.mesh
        if mesh.file is not None:
            return len(mesh.as_read().cells) * (mesh.refine or 1) ** CELL_DIMENSIONS[self.shape]
        if mesh.round_shape is not None:
            return mesh.round_shape.cell_count(mesh.spacing or 0)
        return math.prod(mesh.cells or ()) * _CELLS_IN_A_BOX_CELL.get(self.shape, 1)

    @property
    def fields(self) -> int:
        return len(self.case.model.names)

    @property
    def nodes(self) -> float:
        return self.cells * self.width(self.case.discretisation.degree)

    @cached_property
    def problem(self) -> Route:
        case, d = self.case, CELL_DIMENSIONS[self.shape]
        keys = case.mesh.is_box_of_cubes, case.solver.preset, case.initial.psi != "consistent"
        return Route(case.physics(), case.discretisation, d, *keys)

    @property
    def skeleton_unknowns(self) -> float:
        """Without those that walls add."""
        degree, d = self.case.discretisation.degree, self.problem.dimension
        if self.case.discretisation.method == "hdg" or d == 1:
            return self.problem.links * self.cells * self._traces / 2
        share = 1 / _CELLS_IN_A_BOX_CELL.get(self.shape, 1)
        inner = (degree - 1) ** d if self.shape in CUBES else math.comb(degree - 1, d)
        return self.problem.links * self.cells * (share * degree**d - inner)

    @cached_property
    def route(self) -> str:
        problem = self.problem
        is_shifted = problem.has_one_laplacian or problem.is_in_cell_modes
        return problem.solvers(problem.preset, self.skeleton_unknowns, is_shifted)[0]

    @property
    def is_linear(self) -> bool:
        """Whether a step is linear solves alone, with nothing for SNES to do."""
        model, time = self.problem.model, self.case.time
        if isinstance(model, CoupledModel):
            return self.route != "newton"
        is_explicit = time.scheme == "fourth-order" or bool(
            model.thermal and time.scheme == "second-order"
        )
        if not is_explicit or model.mobility.constant is None or self.route == "newton":
            return False
        return self.problem.has_one_laplacian or self.route in ("direct", "transform")

    @property
    def steps(self) -> float:
        """If they are adaptive, only their order of magnitude."""
        time = self.case.time
        assert time.dt is not None
        if not time.adaptive:
            return math.ceil(time.end / time.dt)
        return (30 + time.end / usual_step(self.problem.model)) * _MORE_STEPS.get(time.scheme, 1)

    def frames(self, start: float = 0.0) -> float:
        """From that time on."""
        time = self.case.time
        interval = max(self.case.frame_interval, 0 if time.adaptive else time.dt or 0)
        return (time.end - start) / interval + (start == 0)

    @property
    def points(self) -> float:
        """In a frame."""
        order = self.case.mesh.order if self.case.mesh.radius else 1
        return self.cells * self.width(max(self.case.discretisation.degree, order or 1))

    @property
    def disk(self) -> float:
        """Bytes."""
        arrays = {"first-order": 6, "second-order": 10}.get(self.case.time.scheme, 11)
        frames = (34 + 16 * self.fields) * self.points * math.ceil(self.frames())
        return frames + self.fields * (8 * arrays * self.nodes + 150 * self.steps)

    def memory(self, ranks: int = 1) -> float:
        """Bytes at the peak, over all ranks."""
        if self.route == "eigenvectors":
            numerics = self.case.discretisation
            kept = 1 if numerics.cutoff else 3
            oversampling = 1 if numerics.gauss_nodes else 2**self.problem.dimension
            iterated = 110 if self.problem.has_one_laplacian else 380  # Then mu and traces are too.
            each = (30 if self.is_linear else iterated) * kept + 30 * oversampling
            return ranks * _BARE_PROCESS + each * self.nodes * self.fields
        if self.problem.is_in_cell_modes:
            return ranks * _BARE_PROCESS + self._in_cell_modes
        return (
            ranks * _BARE_PROCESS
            + self._operators
            + self.fields * (700 * self.nodes + self._skeleton)
        )

    def summary(self, ranks: int = 1) -> dict[str, Loose]:
        case, numerics, time = self.case, self.case.discretisation, self.case.time
        return {
            "solver": self.description,
            "method": numerics.method,
            "degree": numerics.degree,
            "cells": list(case.mesh.cells) if case.mesh.cells else round(self.cells),
            "nodes": round(self.nodes),
            "tau": list(numerics.tau),
            "accuracy": numerics.accuracy,
            "cutoff": numerics.cutoff,
            "points": numerics.points,
            "precision": numerics.precision,
            "scheme": time.scheme,
            "steps": f"adaptive, from dt = {time.dt:g}"
            if time.adaptive
            else f"{self.steps:.0f} of dt = {time.dt:g}",
            "frames_to_write": math.ceil(self.frames() - 1e-9),
            "memory": _in_words(self.memory(ranks)),
            "disk": _in_words(self.disk),
        }

    @property
    def description(self) -> str:
        return described(self.route, self.case.solver.preset == "auto", self.is_linear)

    def advice(self) -> str | None:
        """If leaving the numerics open would be far faster, or far more accurate."""
        case = self.case
        if case.discretisation.accuracy is not None or case.model.exact or not case.time.end:
            return None
        mesh = {k: v for k, v in case.mesh.given().items() if k not in ("cells", "spacing")}
        tables = {"model": case.model, "initial": case.initial, "time": {"end": case.time.end}}
        try:
            automatic = Plan(Case.of(tables | {"mesh": mesh}))
        except InputError:
            return None
        gains = []
        if (ratio := self._cost / automatic._cost) > _FAR_FASTER:
            gains.append(f"roughly {float(f'{ratio:.1g}'):g} times faster")
        if self._is_inaccurate:
            gains.append("far more accurate")
        if not gains:
            return None
        keys = [f"mesh.{key}" for key in ("cells", "spacing") if case.was_stated("mesh", key)]
        return (
            f"with the numerics left open, this run would be {' and '.join(gains)}; to try it, "
            f"remove {', '.join([*keys, '[discretisation]'])} and all of [time] but its end"
        )

    @property
    def _cost(self) -> float:
        is_fused = self.route == "eigenvectors" and self.is_linear
        points = self.nodes * (
            1 if self.case.discretisation.gauss_nodes else 2**self.problem.dimension / 2
        )
        starter = 90 * (self.case.time.scheme == "fourth-order" and not self.case.time.adaptive)
        return points * (self.steps + starter) * (1 if is_fused else _COSTS[self.route])

    @property
    def _is_inaccurate(self) -> bool:
        case, region, model = self.case, self.case.mesh.region(), self.problem.model
        widest = needed_spacing(model, case.initial, region, _POOR, case.discretisation.degree)
        order = {"first-order": 1, "second-order": 2}.get(case.time.scheme, 4)
        in_time = 0 if case.time.adaptive else ((case.time.dt or 0) / usual_step(model)) ** order
        return (region.spacing or 0) > widest or in_time > _POOR * order**3

    def width(self, degree: int, dimension: int | None = None) -> int:
        """The nodes of a cell, or of one of its facets."""
        d = CELL_DIMENSIONS[self.shape] if dimension is None else dimension
        return (degree + 1) ** d if self.shape in CUBES else math.comb(degree + d, d)

    @property
    def _traces(self) -> int:
        """The nodes of one trace on a cell."""
        degree, d = self.case.discretisation.degree, self.problem.dimension
        if self.case.discretisation.method == "hdg" or d == 1:
            return (2 * d if self.shape in CUBES else d + 1) * self.width(degree, d - 1)
        inner = (degree - 1) ** d if self.shape in CUBES else math.comb(degree - 1, d)
        return self.width(degree) - inner

    @property
    def _in_cell_modes(self) -> float:
        """Bytes of the fields, of the cells' matrices, and of the factors or the iteration."""
        mesh, numerics, problem = self.case.mesh, self.case.discretisation, self.problem
        model, d, n, m = problem.model, problem.dimension, self.width(numerics.degree), self._traces
        copies = _ALIKE.get(mesh.round_shape.name, 1) if mesh.round_shape else 1
        kinds = 8 if mesh.size else self.cells / copies / (mesh.refine or 1) ** (d - 1)
        number = 12 if numerics.precision == "single" else 8
        traces, sets = self.skeleton_unknowns / problem.links, problem.factor_sets
        size = number * kinds * (n * n + n * m + m * m) + 600 * self.nodes * self.fields
        if self.route == "iterative":
            size += 8 * kinds * m * m + 300 * traces * problem.links * sets
        fill = (
            1.2 * numerics.degree * math.log2(self.cells + 1) if d < 3 else 16 * traces ** (1 / 3)
        )
        is_filtered = model.thermal and problem.filter_solver(traces) == "direct"
        filters = 3 * FILTER_SETS * self.fields if is_filtered else 0
        factors = filters + (self.route != "iterative") * (problem.links * sets + 2)
        return size + number * factors * traces * fill

    @property
    def _operators(self) -> float:
        """Bytes of the cells' own matrices. The equal cells of a box share theirs."""
        width, problem = self.width(self.case.discretisation.degree), self.problem
        kinds = self.cells if self.case.mesh.size is None else 8
        entries = (2 * problem.dimension + 5) * (width + self._traces) * width * 2
        if not problem.has_one_laplacian:
            entries += problem.links**2 * (width + self._traces) ** 2
        return 8 * kinds * entries

    @property
    def _skeleton(self) -> float:
        """Bytes of its matrix, and of the factors that nested dissection gives."""
        if self.route == "transform":
            return 0.0
        problem, d = self.problem, self.problem.dimension
        is_shifted = problem.has_one_laplacian and self.route != "newton"
        copies = problem.links * 2 if is_shifted else problem.links**2
        if is_shifted and (problem.model.thermal or problem.model.inertia):
            copies *= 4
        matrix = 12 * copies * self.cells * self._traces**2
        if self.route == "iterative":
            return 3 * matrix
        facets = (self.cells / _CELLS_IN_A_BOX_CELL.get(self.shape, 1)) ** ((d - 1) / d)
        degree = self.case.discretisation.degree
        across = degree ** (d - 1)
        if self.case.discretisation.method == "hdg":
            across = self.width(degree, d - 1) * (2 if self.shape == "tetrahedron" else 1)
        fill = {1: 0, 2: 5 * math.log2(facets + 1), 3: 12}[d] * (facets * across) ** 2
        return 2.5 * matrix + 8 * copies * fill * (1 if is_shifted else 2)


def described(route: str, is_chosen: bool, is_linear: bool) -> str:
    """How a step is solved, starting with the preset's name."""
    by = {
        "eigenvectors": "in the box's own eigenvectors",
        "transform": "with the skeleton inverted by Fourier and cosine transforms",
        "direct": "with the skeleton's factors kept",
        "iterative": "with an iteration on the skeleton",
        "newton": "condensed by Slate's SCPC",
    }[route]
    iteration = "Newton's method" if route == "newton" else "an accelerated iteration"
    how = "linear solves with no SNES" if is_linear else f"{iteration} under SNES"
    return f"{preset_of(route)}{' (chosen by auto)' if is_chosen else ''}: {how}, {by}"


def _in_words(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
