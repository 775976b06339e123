"""Presets turned into solvers, and `auto`, which chooses among them."""

import logging

from ..aliases import Fields, Options
from ..case.routes import factorising_preset
from ..case.values import refusal
from ..discretisation.nodal_basis import NodalBasis
from ..errors import StepError
from .frozen import FrozenSolver
from .newton import NewtonSolver
from .presets import NEWTON_KRYLOV
from .problem import StepProblem, StepSolver
from .shifted import has_one_laplacian
from .transform import obstacle

log = logging.getLogger("pfc_firedrake")

_STRIKES = 2
_KRYLOV = "Newton-Krylov"


def make_solver(problem: StepProblem, preset: str, options: Options) -> StepSolver:
    if preset == "auto":
        return AutoSolver(problem, options)
    basis = problem.basis
    if (
        preset == "transform"
        and isinstance(basis, NodalBasis)
        and (reason := obstacle(basis.geometry))
    ):
        raise refusal("solver.preset", preset, f'{reason}; use "auto" or "direct"')
    return _solver(problem, preset, options)


def _solver(problem: StepProblem, preset: str, options: Options) -> StepSolver:
    if preset == "newton":
        return NewtonSolver(problem, options)
    if preset == _KRYLOV:
        return FrozenSolver(problem, "transform", options | NEWTON_KRYLOV)
    return FrozenSolver(problem, preset, options)


def _candidates(problem: StepProblem) -> list[str]:
    """From the fastest to the most robust."""
    if not isinstance(problem.basis, NodalBasis):
        return ["transform", _KRYLOV]
    cells = problem.basis.geometry
    unknowns = cells.spaces.traces(problem.chain.links).dim()
    d, is_shifted = (
        cells.spaces.mesh.topological_dimension,
        cells.spaces.lean and has_one_laplacian(problem),
    )
    presets = [factorising_preset(problem.model, d, unknowns, is_shifted), "newton"]
    return presets if obstacle(cells) else ["transform", *presets]


class AutoSolver:
    """The fastest preset that applies. A step that it fails goes to a more robust one."""

    def __init__(self, problem: StepProblem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._chain = _candidates(problem)
        self.name = self._chain[0]
        self.last = _solver(problem, self.name, options)
        self._solvers = {self.name: self.last}
        self._strikes = 0

    def fields(self) -> Fields:
        return self.last.fields()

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
        self.last = self._solvers[preset]
        self._strikes = self._strikes + 1 if position else 0
        if self._strikes == _STRIKES:
            for dropped in self._chain[:position]:
                del self._solvers[dropped]
            self._chain, self._strikes, self.name = self._chain[position:], 0, self.last.name
        return iterations
