"""The energy as a function for TAO, on any mesh."""

import math
from collections.abc import Callable

import numpy as np

from ...model.coupled import parts_of
from ...model.splitting import Operator, Splitting
from ...support.types import Values
from ..coupled_energy import CoupledEnergy
from ..descent import softnesses
from ..protocol import Evaluate, Point, StepProblem, StepSolver
from ..smoother import Smoother
from .basis import NodalBasis


class MeshLandscape:
    """The energy density over the fields. One implicit linear step is its preconditioner."""

    def __init__(
        self,
        basis: NodalBasis,
        splitting: Splitting,
        evaluate: Evaluate | CoupledEnergy,
        phi: np.ndarray,
        make_solver: Callable[[StepProblem], StepSolver],
    ) -> None:
        self._basis, self._splitting, self._parts = basis, splitting, parts_of(splitting.model)
        self.comm, self._volume = basis.geometry.comm, basis.geometry.volume
        self._evaluate, self._shape, self.start = evaluate, phi.shape, phi.ravel()
        self._smoothers = [
            Smoother(basis, part, Operator(part.kernel, 1, -part.kernel.least), make_solver, False)
            for part in self._parts
        ]
        self._steps = [1 / shift for shift in softnesses(splitting.model, basis, phi)]
        # Set up inside TAO, a KSP would ignore its viewers.
        self.precondition(np.concatenate([basis.moments(each) for each in self._rows(phi)]))
        self._shrinking = 1.0  # of the last gradient, by the preconditioner

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x.reshape(self._shape), np.zeros(self._basis.geometry.dimension)

    def at(self, x: np.ndarray) -> Point:
        energy, terms, mu, *limits = self._energy(x.reshape(self._shape))
        mu = self._free_part(mu)
        gradient = np.concatenate([self._basis.moments(each) for each in mu]) / self._volume
        residual = math.sqrt(abs(self.comm.allreduce(float(gradient @ mu.ravel()))))
        densities = energy / self._volume, terms / self._volume + 1e-300
        return Point(*densities, gradient, residual, residual * self._shrinking, *limits)

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        basis = self._basis
        mu = [basis.rule.solve_mass(each) * self._volume for each in self._rows(gradient)]
        each_field = zip(self._smoothers, self._steps, mu, strict=True)
        step = self._free_part(
            np.array([dt * smoothed(own, dt) for smoothed, dt, own in each_field])
        )
        before, after = (sum(map(basis.mean_square, each)) for each in (mu, step))
        self._shrinking = math.sqrt(after / before) if before > 0 else 1.0
        return step.ravel()

    def _energy(self, phi: np.ndarray) -> tuple[float, float, np.ndarray, Values, Values]:
        """With the size of its terms, mu and the extremes."""
        basis, evaluate = self._basis, self._evaluate
        if isinstance(evaluate, CoupledEnergy):
            found = evaluate.gradient(space := evaluate.space(), phi)
            mu = found.potentials(space)
            return found.energy, found.terms, mu, found.extremes[:, 0], found.extremes[:, 1]
        linear = basis.operated(self._splitting.quadratic, phi)
        bulk, potential, _, lowest, highest = evaluate(phi)[:5]
        quadratic = self.comm.allreduce(float(basis.moments(linear) @ phi)) / 2
        return bulk + quadratic, abs(bulk) + abs(quadratic), linear + potential, lowest, highest

    def _rows(self, fields: np.ndarray) -> np.ndarray:
        return fields.reshape(len(self._parts), self._basis.geometry.size)

    def _free_part(self, fields: np.ndarray) -> np.ndarray:
        pairs = zip(self._parts, self._rows(fields), strict=True)
        means = [part.conserved * self._basis.integral(own) / self._volume for part, own in pairs]
        return self._rows(fields) - np.outer(means, self._basis.unit)
