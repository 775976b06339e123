"""Presets turned into solvers, and `auto`, which chooses among them."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..case.values import refusal
from ..discretisation.cells import Cells
from ..errors import StepError
from .frozen import FrozenSolver
from .newton import NewtonSolver
from .problem import StepProblem, StepSolver
from .transform import obstacle

log = logging.getLogger("pfc_firedrake")

# Skeleton unknowns up to which a factorisation is the faster way, in 2D and in 3D.
_DIRECT_LIMIT = {2: 3_000_000, 3: 60_000}
_TRANSFORM_RANKS = 32
_STRIKES = 2


def general_preset(cells: Cells) -> str:
    spaces = cells.spaces
    limit = _DIRECT_LIMIT[max(2, spaces.mesh.topological_dimension)]
    return "direct" if spaces.trace.dim() <= limit else "iterative"


def make_solver(problem: StepProblem, preset: str, options: Mapping[str, Any]) -> StepSolver:
    if preset == "auto":
        return AutoSolver(problem, options)
    if preset == "transform" and (reason := obstacle(problem.cells)):
        raise refusal("solver.preset", preset, f'{reason}; use "auto" or "direct"')
    return _solver(problem, preset, options)


def _solver(problem: StepProblem, preset: str, options: Mapping[str, Any]) -> StepSolver:
    return (
        NewtonSolver(problem, options)
        if preset == "newton"
        else FrozenSolver(problem, preset, options)
    )


class AutoSolver:
    """The fastest preset that applies. A step that it fails goes to a more robust one."""

    def __init__(self, problem: StepProblem, options: Mapping[str, Any]) -> None:
        self._problem, self._options = problem, options
        cells = problem.cells
        self._chain = [general_preset(cells), "newton"]
        if cells.comm.size <= _TRANSFORM_RANKS and obstacle(cells) is None:
            self._chain.insert(0, "transform")
        self.name = self._chain[0]
        self._solvers = {self.name: _solver(problem, self.name, options)}
        self._strikes = 0
        self._last = self.name

    def field(self, name: str) -> np.ndarray:
        return self._solvers[self._last].field(name)

    def solve(self) -> int:
        for position, preset in enumerate(self._chain):
            if preset not in self._solvers:
                self._solvers[preset] = _solver(self._problem, preset, self._options)
            try:
                iterations = self._solvers[preset].solve()
                break
            except StepError as error:
                if preset == self._chain[-1]:
                    raise
                log.warning("%s; falling back to %s", error, self._chain[position + 1])
        self._last = preset
        self._strikes = self._strikes + 1 if position else 0
        if self._strikes == _STRIKES:
            for dropped in self._chain[:position]:
                del self._solvers[dropped]
            self._chain, self._strikes, self.name = self._chain[position:], 0, preset
        return iterations
