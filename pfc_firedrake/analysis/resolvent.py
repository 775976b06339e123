"""(shift - A)^-1, where A is the dynamics linearised about a state.

It is one implicit step of length 1 / shift, so the step's solvers apply it.
"""

from dataclasses import replace

from firedrake import PETSc

from ..backends.protocol import mobility_range
from ..errors import InputError
from ..stepping.simulation import Simulation


class Resolvent:
    """The context of a PETSc matrix on nodal values. If mass is conserved, it has none to move.

    With the shift above every growth rate, its largest eigenvalues belong to the largest rates.
    """

    def __init__(self, simulation: Simulation) -> None:
        basis, model = simulation.domain.basis, simulation.model
        self.geometry, self._conserved = basis.geometry, model.conserved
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
        mean = self.geometry.integral(x.array_r) / self.geometry.volume
        y.array_w[:] = self._step(x.array_r - mean * self._conserved) / self.shift
