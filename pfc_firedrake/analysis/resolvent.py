"""(shift - A)^-1, where A is the dynamics linearised about a state.

It is one implicit step of length 1 / shift, so the step's solvers apply it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from firedrake import PETSc

from ..backends.coupled_energy import CoupledEnergy
from ..backends.protocol import mobility_range
from ..errors import InputError, StepError
from ..model.coupled import parts_of
from ..stepping.schemes.shared.stabiliser import Stiffnesses
from ..stepping.simulation import Simulation

_NUDGE = 1e-5


class Resolvent:
    """The context of a PETSc matrix on nodal values. If mass is conserved, it has none to move.

    With the shift above every growth rate, its largest eigenvalues belong to the largest rates.
    """

    def __init__(self, simulation: Simulation) -> None:
        self.geometry = simulation.domain.basis.geometry
        self._conserved = [part.conserved for part in parts_of(simulation.model)]
        self.shape = len(self._conserved), self.geometry.size
        self._step: Callable[[np.ndarray], np.ndarray]
        if simulation.coupled is None:
            self._set_up_one_field(simulation)
        else:
            several = _CoupledStep(simulation.coupled, simulation.unknowns, simulation.time)
            self.shift, self._step = several.shift, several

    def _set_up_one_field(self, simulation: Simulation) -> None:
        basis, model = simulation.domain.basis, simulation.model
        phi, mu = simulation.field("phi"), simulation.field("mu")
        highest = mobility_range(basis, model, phi)[1]
        if highest == 0:
            raise InputError("the mobility is 0 everywhere, so nothing grows or decays")
        local, time = simulation.local_energy, simulation.time  # The fields as they now stand.
        model = replace(model, epsilon=model.epsilon - local.offset_range(time)[0])
        fastest = model.fastest_growth(*basis.extremes(phi))
        self.shift = highest * (1.05 * fastest + 0.01 / model.time_unit)
        splitting, offset = simulation.domain.splitting, local.offset(time, phi)
        self._step = basis.linearised(splitting, phi, mu, offset, 1 / self.shift)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        fields = x.array_r.reshape(self.shape)
        means = np.array([self.geometry.integral(each) for each in fields]) / self.geometry.volume
        y.array_w[:] = (
            self._step((fields - (means * self._conserved)[:, None]).ravel()) / self.shift
        )


class _CoupledStep:
    """By GMRES on differences of the decay, with a step's own implicit part to precondition it."""

    def __init__(self, energy: CoupledEnergy, phi: np.ndarray, time: float) -> None:
        self._energy, self._phi, self._time, lead = energy, phi, time, energy.coupling.lead
        stiffnesses = Stiffnesses(energy, energy.surveyed(phi, time)[0])
        slowest = 0.01 * (lead.mobility.constant or 1) / lead.time_unit
        self.shift = 1.05 * stiffnesses.fastest_growth + slowest
        self._table = stiffnesses.implicit(0.5)
        comm = energy.basis.geometry.comm
        matrix = PETSc.Mat().createPython(((phi.size, None),) * 2, self, comm)
        matrix.setUp()
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(matrix)
        self._ksp.getPC().setType("none")
        self._ksp.setGMRESRestart(200)
        self._ksp.setTolerances(rtol=1e-9, max_it=2000)
        self._solution, self._right_side = matrix.createVecs()

    def __call__(self, nodal: np.ndarray) -> np.ndarray:
        basis, shape = self._energy.basis, self._phi.shape
        base = np.array(
            [basis.from_nodes(each) for each in nodal.reshape(shape[0], basis.geometry.size)]
        )
        self._right_side.array_w[:] = self._resolved(base)
        self._ksp.solve(self._right_side, self._solution)
        if not self._ksp.is_converged:
            raise StepError(
                "the linearised step did not converge; the state is too stiff in places"
            )
        return np.concatenate(
            [basis.to_nodes(each) for each in self._solution.array_r.reshape(shape)]
        )

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        change = x.array_r.reshape(self._phi.shape)
        nudge = _NUDGE / (math.sqrt(sum(map(self._energy.basis.mean_square, change))) or 1)
        sides = self._phi + nudge * change, self._phi - nudge * change
        above, below = (self._energy.evaluate(each, self._time, False, False)[0] for each in sides)
        y.array_w[:] = self._resolved(change + (above - below) / (2 * nudge * self.shift))

    def _resolved(self, fields: np.ndarray) -> np.ndarray:
        return self._energy.stack.resolved(1 / self.shift, self._table, fields).ravel()
