"""A step's solvers, tried from the fastest to the most robust."""

import logging

from ..errors import StepError
from ..support.types import Fields, Options
from .protocol import Backend, StepProblem, StepSolver

log = logging.getLogger("pfc_firedrake")

_STRIKES = 2


def make_solver(
    backend: Backend, problem: StepProblem, preset: str, options: Options
) -> StepSolver:
    if preset == "auto":
        return AutoSolver(backend, problem, options)
    return backend.solver(problem, backend.solvers(problem, preset)[0], options)


class AutoSolver:
    """The fastest preset that applies. A step that it fails goes to a more robust one."""

    def __init__(self, backend: Backend, problem: StepProblem, options: Options) -> None:
        self._make = lambda name: backend.solver(problem, name, options)
        self._chain = backend.solvers(problem, "auto")
        self.name = self._chain[0]
        self.last = self._make(self.name)
        self._solvers = {self.name: self.last}
        self._strikes = 0

    def fields(self) -> Fields:
        return self.last.fields()

    def solve(self) -> int:
        for position, preset in enumerate(self._chain):
            if preset not in self._solvers:
                self._solvers[preset] = self._make(preset)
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
