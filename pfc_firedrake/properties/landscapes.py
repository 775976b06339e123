"""The energy as a function for TAO: in a box's eigenvectors, and on any mesh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..aliases import Options
from ..discretisation.applied import AppliedEnergy
from ..discretisation.basis import Basis, Evaluation
from ..discretisation.eigen_basis import EigenBasis
from ..discretisation.nodal_basis import NodalBasis
from ..parallel import total
from ..physics.bulk import Bulk
from ..physics.mobility import Mobility
from ..physics.model import Model
from ..physics.splitting import Operator, Splitting
from ..solvers.descent import Point
from ..solvers.presets import for_exact_solves
from ..solvers.problem import Step, StepProblem
from ..solvers.selection import make_solver

_WIDEST_STRAIN = 0.5  # A box of liquid has no size of its own.

Reservoir = tuple[float, float | None]


def softness(model: Model, lowest: float, highest: float) -> float:
    """What to add to K - min K for a stand-in of the Hessian. Smaller suits the long bends."""
    stiffest = model.bulk.slope_range(lowest, highest)[1] + model.kernel.least - model.epsilon
    return max(stiffest / 4, abs(model.epsilon - model.kernel.least) / 4, 1e-4)


def _evaluation(basis: Basis, model: Model) -> Callable[[np.ndarray], Evaluation]:
    """Of all the energy but the kernel's."""
    if model.applied is None:
        return partial(basis.evaluate, model.bulk)
    applied = AppliedEnergy(basis, model)
    return lambda phi: applied.evaluate(model.bulk, phi, 0.0)[0]


class BoxLandscape:
    """The energy density over phi's coefficients, and over the box's strains.

    Stretching an axis only scales its eigenvalues, so the stress is exact and nearly free. Each
    row of `free` is a way for the logarithms of the sides to move, on top of `strain`. The mean is
    fixed, unless there is a `reservoir`: a chemical potential, and perhaps a density of grand
    potential. With that, the energy is the excess over it, for a unit of the unstrained volume.
    """

    precondition = None

    def __init__(
        self,
        basis: EigenBasis,
        splitting: Splitting,
        phi: np.ndarray,
        strain: Sequence[float] | np.ndarray | float = 0.0,
        free: Sequence[Sequence[float]] | np.ndarray = (),
        reservoir: Reservoir | None = None,
    ) -> None:
        self._basis, self._model, self._jumps = basis, splitting.model, splitting.quadratic.jumps
        self.comm, d = basis.geometry.comm, basis.geometry.dimension
        self._evaluate = _evaluation(basis, self._model)
        self._strain, self._free = strain + np.zeros(d), np.reshape(free, (-1, d))
        self._reservoir, self._root = reservoir, math.sqrt(basis.geometry.volume)
        kernel, k2 = self._model.kernel, sum(self._k2(self._strain))
        self._symbol = kernel(k2) - self._model.epsilon
        shift = softness(self._model, *basis.extremes(phi))
        self._stiffness = kernel(k2) - kernel.least + shift
        self._scales = 1 / np.sqrt(self._stiffness)
        bend = (kernel.slope(1.001 * k2) - kernel.slope(0.999 * k2)) * k2 / 0.002
        modulus = basis.inner(np.abs(bend) * phi, phi) / basis.geometry.volume
        self._strain_scale = 1 / math.sqrt(max(modulus, 1e-8))
        self._tail = len(self._free) * (self.comm.rank == 0)
        self.start = np.append(phi / self._scales / self._root, np.zeros(self._tail))

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """phi, and the logarithm of each side's stretch."""
        fields, moves = np.split(x, [len(x) - self._tail])
        strain = self._strain + self._strain_scale * self.comm.bcast(moves) @ self._free
        return fields.reshape(self._scales.shape) * self._scales * self._root, strain

    def stress(self, phi: np.ndarray, strain: np.ndarray) -> np.ndarray:
        """The density's derivative in each strain, at a fixed mean."""
        parts = self._k2(strain)
        weighted = self._model.kernel.slope(sum(parts)) * phi * phi
        own = np.array([-(weighted * part).sum() for part in parts])
        return total(self.comm, own) / self._root**2

    def at(self, x: np.ndarray) -> Point:
        basis, (phi, strain), volume = self._basis, self.state(x), self._root**2
        symbol = self._symbol
        if len(self._free):
            symbol = self._model.kernel(sum(self._k2(strain))) - self._model.epsilon
        linear = symbol * phi + self._jumps * basis.jumps(phi) if self._jumps else symbol * phi
        bulk, potential, *limits = self._evaluate(phi)
        quadratic, mu = basis.inner(linear, phi) / 2, linear + potential
        energy, terms = (bulk + quadratic) / volume, (abs(bulk) + abs(quadratic)) / volume
        forces = self.stress(phi, strain) if len(self._free) else 0 * strain
        chemical, grand = self._reservoir or (None, None)
        growth = 1.0
        if chemical is None:
            mu[basis.mean_mode] = 0
        else:
            energy -= chemical * basis.integral(phi) / volume
            basis.add_constant(mu, -chemical)
        if grand is not None:
            energy, forces, growth = energy - grand, forces + energy - grand, np.exp(strain.sum())
        forces = self._strain_scale * self._free @ forces
        residual, distance = (
            math.sqrt(basis.mean_square(each) + forces @ forces)
            for each in (mu, mu / self._stiffness)
        )
        gradient = growth * np.append(mu * self._scales / self._root, forces[: self._tail])
        if np.abs(strain - self._strain).max() > _WIDEST_STRAIN:
            energy = math.inf
        return Point(growth * energy, terms + 1e-300, gradient, residual, distance, *limits)

    def _k2(self, strain: np.ndarray) -> list[np.ndarray]:
        return [k2 * np.exp(-2 * e) for k2, e in zip(self._basis.axis_k2, strain, strict=True)]


class MeshLandscape:
    """The energy density over nodal values. One implicit linear step is its preconditioner."""

    def __init__(
        self,
        basis: NodalBasis,
        splitting: Splitting,
        phi: np.ndarray,
        preset: str,
        options: Options,
    ) -> None:
        self._basis, self._splitting, model = basis, splitting, splitting.model
        self.comm, self._volume, self.start = basis.geometry.comm, basis.geometry.volume, phi
        self._evaluate = _evaluation(basis, model)
        plain = replace(model, conserved=False, mobility=Mobility(1.0), implicit_mobility=False)
        stiff = Operator(model.kernel, weight=1, constant=-model.kernel.least)
        self._problem = StepProblem(basis, plain, stiff, Bulk.of("0"), lambda _, u: 0 * u)
        if preset == "newton":  # It would compile a form of its own.
            preset, options = "auto", for_exact_solves(options)
        self._solver = make_solver(self._problem, preset, options)
        self._dt = 1 / softness(model, *basis.extremes(phi))
        self._shrinking = 1.0  # of the last gradient, by the preconditioner

    def state(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, np.zeros(self._basis.geometry.dimension)

    def at(self, x: np.ndarray) -> Point:
        basis = self._basis
        linear = basis.operated(self._splitting.quadratic, x)
        bulk, potential, *limits = self._evaluate(x)
        quadratic = self.comm.allreduce(float(basis.moments(linear) @ x)) / 2
        mu = self._free_part(linear + potential)
        gradient = basis.moments(mu) / self._volume
        residual = math.sqrt(abs(self.comm.allreduce(float(gradient @ mu))))
        energy, terms = (
            (bulk + quadratic) / self._volume,
            (abs(bulk) + abs(quadratic)) / self._volume,
        )
        return Point(
            energy, terms + 1e-300, gradient, residual, residual * self._shrinking, *limits
        )

    def precondition(self, gradient: np.ndarray) -> np.ndarray:
        basis = self._basis
        mu = basis.rule.solve_mass(gradient) * self._volume
        if not (size := math.sqrt(basis.mean_square(mu))) > 0:
            return mu
        base = mu / size  # The solvers' tolerance is absolute.
        self._problem.step = Step(0, self._dt, base, 0 * base, base, slope=0.0)
        self._solver.solve()
        step = self._free_part(self._solver.fields()["phi"]) * self._dt
        self._shrinking = math.sqrt(basis.mean_square(step))
        return size * step

    def _free_part(self, field: np.ndarray) -> np.ndarray:
        is_fixed = self._splitting.model.conserved
        return field - is_fixed * self._basis.integral(field) / self._volume
