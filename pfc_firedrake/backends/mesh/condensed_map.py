"""The frozen iteration on any mesh: the linear problem is solved by static condensation."""

import math

import numpy as np
from firedrake import PETSc

from ...geometry.cell_classes import CellClasses
from ...support.parallel import extremes
from ...support.types import Fields
from ..protocol import StepProblem
from .basis import NodalBasis
from .condensation import Condensation, LinearTerms
from .shifted import ShiftedLaplacians
from .traces import TraceSolver

_DRIFT = 0.05


class CondensedMap:
    """A `FrozenMap` of phi; of the force too if the mobility varies; and of inexact traces."""

    has_options = True

    def __init__(
        self, basis: NodalBasis, problem: StepProblem, uniform: bool, traces: TraceSolver | None
    ) -> None:
        self._problem, self._basis, self._uniform = problem, basis, uniform
        cells = self._basis.geometry
        self._varies = problem.model.mobility.constant is None
        self.condensation: Condensation | ShiftedLaplacians
        if traces is not None:
            self.condensation = ShiftedLaplacians(basis, traces, problem)
        else:
            self.condensation = Condensation(self._basis, problem.chain, forced=self._varies)
        self.comm = cells.comm
        self.unit = 1 / math.sqrt(self.comm.allreduce(float(basis.unit @ basis.unit)))
        self.field_size = cells.count * cells.width
        self._components = self._varies * (cells.dimension if problem.model.conserved else 1)
        self._on_cells = self.field_size * (1 + self._components)
        # An inexact skeleton solve starts from the traces it is given, so they are unknowns too.
        self._traces = None
        if isinstance(self.condensation, Condensation) and not self.condensation.exact:
            self._traces = self.condensation.traces
        self.size = self._on_cells + (0 if self._traces is None else self._traces.local_size)
        self._remaining_flux = np.empty((self.field_size, self._components))
        self._slope, self._mobility = 0.0, np.zeros(cells.count)

    @property
    def failure(self) -> str:
        return self.condensation.failure

    @property
    def is_exact(self) -> bool:
        return self.condensation.exact and not self._varies

    def freeze(self, always: bool) -> bool:
        problem, basis = self._problem, self._basis
        slope, mobility = problem.slope(), np.full((1, 1), problem.model.mobility.constant)
        if self._varies:
            mobility = basis.mobilities(problem.model.mobility, problem.step.lagged)
        lowest, highest = extremes(self.comm, mobility)
        # A uniform mobility keeps equal cells equal, and does not go stale as a crystal grows.
        is_uniform = self._uniform or highest <= 2 * lowest
        by_cell = np.full_like(self._mobility, (lowest + highest) / 2)
        by_cell = by_cell if is_uniform else mobility.mean(axis=1)
        moved = extremes(self.comm, np.abs(by_cell - self._mobility))[1]
        if not (always or moved > _DRIFT * highest or abs(slope - self._slope) > _DRIFT * slope):
            return False
        self._slope, self._mobility = slope, by_cell
        if isinstance(self.condensation, ShiftedLaplacians):
            self.condensation.set_up(slope, highest)
            return True

        link = basis.link

        def terms_on(cells: np.ndarray) -> LinearTerms:
            mass = link.mass[link.classes.of_cell[cells]]
            return LinearTerms(slope * mass, mass / problem.step.dt, by_cell[cells, None, None])

        classes = link.classes if is_uniform else CellClasses(link.classes.of_cell, by_cell)
        self.condensation.set_up(classes, terms_on)
        return True

    def prepare(self) -> None:
        """Its data is used as it stands."""

    def apply(self, iterate: np.ndarray) -> None:
        condensation = self.condensation
        phi, force, traces = np.split(iterate, [self.field_size, self._on_cells])
        if self._traces is not None:
            self._traces.array_w[:] = traces
        with PETSc.Log.Event("PFCLoads"):
            inputs = [
                remaining_potential(self._basis, self._problem, phi, self._slope),
                self._problem.step.base,
            ]
            if self._varies:
                inputs.append(self._flux_moments(phi, force.reshape(len(phi), -1)))
        condensation.solve(*inputs)
        self._phi = self._basis.buffers.copy(condensation.scalar(0, phi))
        if self._varies:
            assert isinstance(condensation, Condensation)
            condensation.force(force)
        if self._traces is not None:
            traces[:] = self._traces.array_r

    def solve_linear(self) -> None:
        self.condensation.solve(self._problem.step.explicit, self._problem.step.base)
        self._phi = self.condensation.scalar(0)

    def fields(self) -> Fields:
        basis, scalar = self._basis, self.condensation.scalar
        fields = {name: scalar(power) for power, name in enumerate(basis.powers) if power}
        fields["phi"] = self._phi
        if "r" in basis.levels:
            fields["r"] = basis.flux(self._phi, self.condensation.trace(0))
        return fields | {"mu": scalar(self._problem.chain.length)}

    def _flux_moments(self, phi: np.ndarray, force: np.ndarray) -> np.ndarray:
        """What the frozen mobility lacks, times the force."""
        problem, rule = self._problem, self._basis.rule
        argument = problem.mobility_argument(phi)
        mobility = self._basis.mobility_at_points(problem.model.mobility, argument)
        with np.errstate(all="ignore"):
            return rule.weighted_moments(
                lambda part: mobility(part) - self._mobility[part, None],
                force,
                self._remaining_flux,
            )


def remaining_potential(
    basis: NodalBasis, problem: StepProblem, phi: np.ndarray, slope: float
) -> np.ndarray:
    """What a potential that is frozen with this slope lacks."""
    step, rule = problem.step, basis.rule
    if step.slope == slope:
        return step.explicit

    def remainder(part: slice) -> np.ndarray:
        known = {
            name: rule.at(value, part) if isinstance(value, np.ndarray) else value
            for name, value in step.known.items()
        }
        values = rule.at(phi, part)
        return problem.potential(problem.bulk, values, **known) - slope * values

    with np.errstate(all="ignore"):
        potential = rule.project(remainder, basis.buffers.take(phi.shape))
    potential += step.explicit
    return potential
