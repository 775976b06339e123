"""(shift - A)^-1, where A is the dynamics linearised about a state.

It is one implicit step of length 1 / shift, so the step's solvers apply it.
"""

from collections.abc import Callable
from dataclasses import replace

import firedrake as fd
import numpy as np
from firedrake import PETSc

from ..aliases import Mat, Values, Vec
from ..discretisation.box import in_each_cell
from ..discretisation.eigen_basis import EigenBasis
from ..discretisation.kinds import Kinds
from ..discretisation.nodal_basis import NodalBasis
from ..discretisation.ufl_physics import Sampler
from ..discretisation.weak_form import Chain
from ..errors import InputError, StepError
from ..physics.bulk import Bulk
from ..solvers.condensation import Condensation, LinearTerms
from ..solvers.diagonal_map import DiagonalMap
from ..solvers.problem import Step, StepProblem, mobility_range
from ..stepping.simulation import Simulation

_NUDGE = 1e-5  # of phi, for the mobility's derivative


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
        warming, applied, time = 0 * phi, simulation.applied, simulation.time
        if applied is not None:  # As it stands at this time.
            warming = applied.warming(time, phi)
            model = replace(model, epsilon=model.epsilon - applied.warming_range(time)[0])
        fastest = model.fastest_growth(*basis.extremes(phi))
        self.shift = highest * (1.05 * fastest + 0.01 / model.time_unit)
        stepper = _on_a_box if isinstance(basis, EigenBasis) else _on_a_mesh
        self._step = stepper(simulation, phi, mu, warming, 1 / self.shift)

    def mult(self, matrix: Mat, x: Vec, y: Vec) -> None:
        mean = self.geometry.integral(x.array_r) / self.geometry.volume
        y.array_w[:] = self._step(x.array_r - mean * self._conserved) / self.shift


def _on_a_mesh(
    simulation: Simulation, phi: np.ndarray, mu: np.ndarray, warming: np.ndarray, dt: float
) -> Callable[[np.ndarray], np.ndarray]:
    basis, model = simulation.domain.basis, simulation.model
    assert isinstance(basis, NodalBasis)
    cells, link, rule = basis.geometry, basis.link, basis.rule
    if varies := model.mobility.constant is None:
        below, mobility, above = (
            basis.mobility_at_points(model.mobility, phi + nudge)(slice(None))
            for nudge in (-_NUDGE, 0, _NUDGE)
        )
        forces = [rule.at(mu)]
        if model.conserved:
            slopes = (lambda u, a=axis: -fd.grad(u)[a] for axis in range(cells.dimension))
            forces = [Sampler(cells, basis.point_element, slope)(mu) for slope in slopes]
        drifts = [(above - below) / (2 * _NUDGE) * force for force in forces]

    def terms_on(chosen: np.ndarray) -> LinearTerms:
        mass = link.mass[link.kinds.of_cell[chosen]]
        potential = rule.masses(
            _tangent(model.bulk, 1, rule.at(phi, chosen), rule.at(warming, chosen)), chosen
        )
        if not varies:
            return LinearTerms(potential, mass / dt, np.full((1, 1, 1), model.mobility.constant))
        by_mobility, *by_drift = (
            np.linalg.solve(mass, rule.masses(weight[chosen], chosen))
            for weight in (mobility, *drifts)
        )
        drift = np.stack(by_drift, axis=2).reshape(len(chosen), -1, cells.width)
        return LinearTerms(potential, mass / dt, by_mobility, drift)

    chain = Chain.of(simulation.domain.splitting.quadratic, basis.tau, model.conserved)
    condensation = Condensation(basis, chain)
    condensation.set_up(Kinds(link.kinds.of_cell, phi, warming, *[mu] * varies), terms_on)

    def step(base: np.ndarray) -> np.ndarray:
        condensation.solve(np.zeros_like(base), base)
        if condensation.failure:
            raise StepError(f"the linearised step failed ({condensation.failure})")
        return condensation.scalar(0)

    return step


def _on_a_box(
    simulation: Simulation, phi: np.ndarray, mu: np.ndarray, warming: np.ndarray, dt: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Exact about a uniform state. About another, GMRES makes up the difference."""
    basis, model = simulation.domain.basis, replace(simulation.model, implicit_mobility=False)
    problem = StepProblem(basis, model, simulation.domain.splitting.quadratic, model.bulk, _tangent)
    problem.step = Step(
        0, dt, 0 * phi, 0 * phi, lagged=phi, known={"state": phi, "warming": warming}
    )
    linearised = _LinearisedMap(problem, mu)
    linearised.freeze(always=True)
    linearised.prepare()
    matrix = PETSc.Mat().createPython(((linearised.size, None),) * 2, linearised, linearised.comm)
    matrix.setUp()
    ksp = PETSc.KSP().create(linearised.comm)
    ksp.setOperators(matrix)
    ksp.getPC().setType("none")
    ksp.setGMRESRestart(100)
    ksp.setTolerances(rtol=1e-11, max_it=5000)
    solution, right_side = matrix.createVecs()

    def step(base: np.ndarray) -> np.ndarray:
        problem.step.base = basis.from_nodes(base)
        right_side.set(0)
        linearised.apply(right_side.array)
        problem.step.base = 0 * phi
        ksp.solve(right_side, solution)
        if not ksp.is_converged:
            solution.set(np.nan)
        return basis.to_nodes(solution.array_r[: phi.size].reshape(phi.shape))

    return step


def _tangent(bulk: Bulk, phi: Values, state: np.ndarray, warming: np.ndarray) -> np.ndarray:
    return (bulk.slope(state) + warming) * phi


class _LinearisedMap(DiagonalMap):
    """It adds M'(state) phi times the state's own force. As a matrix it is 1 less the map."""

    def __init__(self, problem: StepProblem, mu: np.ndarray) -> None:
        super().__init__(problem)
        basis, mobility = self._basis, problem.model.mobility
        state = basis.quadrature.back(problem.step.lagged)
        self._derivative = (mobility(state + _NUDGE) - mobility(state - _NUDGE)) / (2 * _NUDGE)
        self._forces: dict[int | None, np.ndarray] = {None: basis.quadrature.back(mu)}
        for axis, flux in enumerate(basis.fluxes(mu)):
            self._forces[axis] = in_each_cell(self._to_points, flux)

    def carried(self, axis: int | None, force: np.ndarray, phi: np.ndarray) -> np.ndarray:
        return super().carried(axis, force, phi) + self._derivative * phi * self._forces[axis]

    def mult(self, matrix: Mat, x: Vec, y: Vec) -> None:
        x.copy(y)
        self.apply(y.array)
        y.aypx(-1, x)
