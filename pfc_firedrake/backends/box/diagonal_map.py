"""The frozen iteration on a box: in the Laplacian's eigenvectors the linear problem is diagonal."""

import math

import numpy as np
from firedrake import PETSc

from ...support.polynomials import gauss_rule, in_each_cell, interpolation
from ...support.types import Fields
from ..protocol import StepProblem, mobility_range
from .basis import EigenBasis

_DRIFT = 0.05


class DiagonalMap:
    """A `FrozenMap` of phi.

    mu's link is diagonal too if the mobility is tau_3 / tau_1. If not, what that lacks is iterated.
    Then mu joins the unknowns, and so does how far its traces are from the diagonal link's.
    """

    failure, has_options = "", False

    def __init__(self, basis: EigenBasis, problem: StepProblem) -> None:
        self._problem, self._basis, model = problem, basis, problem.model
        self.comm, self.unit = basis.geometry.comm, 1 / math.sqrt(basis.geometry.volume)
        self._natural = basis.tau[2] / basis.tau[0]
        self._is_plain = model.has_one_laplacian(basis.tau)
        self.is_exact = self._is_plain and not problem.implicit.jumps
        self._stiffness, self._damping, self._response = np.empty((3, *basis.k2.shape))
        self._trace_shapes = []
        if model.conserved and not self._is_plain:
            self._trace_shapes = [
                (link.traces, basis.geometry.line_count(axis))
                for axis, link in enumerate(basis.links)
            ]
        fields = [basis.k2.size] * (1 if self._is_plain else 2)
        self._ends = np.cumsum([*fields, *map(math.prod, self._trace_shapes)])
        self._to_nodal_size = self.unit * math.sqrt(basis.geometry.total_nodes)
        self.field_size, self.size = int(self._ends[0]), int(self._ends[-1])
        nodes, weights = gauss_rule(basis.geometry.degree + 1)
        self._to_points = interpolation(nodes, basis.points)
        self._to_nodes = self._to_points.T * basis.weights / weights[:, None]
        self._slope = self._mobility = 0.0

    def freeze(self, always: bool) -> bool:
        problem, basis = self._problem, self._basis
        limits = [*mobility_range(basis, problem.model, problem.step.lagged)]
        if problem.model.conserved:
            limits.append(self._natural)
        slope, mobility = problem.slope(), (min(limits) + max(limits)) / 2
        changes = (
            abs(slope - self._slope) - _DRIFT * slope,
            abs(mobility - self._mobility) - _DRIFT * mobility,
        )
        if not always and max(changes) <= 0:
            return False
        self._slope, self._mobility = slope, mobility
        np.add(basis.symbol(problem.implicit), slope, out=self._stiffness)
        np.multiply(problem.model.drive(basis.k2), problem.step.dt * mobility, out=self._response)
        np.multiply(self._response, self._stiffness, out=self._damping)
        self._damping += 1
        np.reciprocal(self._damping, out=self._damping)
        self._response *= self._damping
        return True

    def prepare(self) -> None:
        step, back = self._problem.step, self._basis.quadrature.back
        self._numbers = {n: v for n, v in step.known.items() if not isinstance(v, np.ndarray)}
        self._known = {n: back(v) for n, v in step.known.items() if isinstance(v, np.ndarray)}
        self._lagged_mobility: np.ndarray | None = None

    def apply(self, iterate: np.ndarray) -> None:
        problem, basis = self._problem, self._basis
        field, *others, _ = np.split(iterate, self._ends)
        phi = field.reshape(basis.k2.shape)
        with PETSc.Log.Event("PFCLoads"), np.errstate(all="ignore"):
            values = basis.quadrature.back(phi)
            remainder = basis.pointwise(self._potential, values, *self._known.values())
            self._remainder = basis.quadrature.forward(remainder)
            self._remainder += problem.step.explicit
            if problem.implicit.jumps:
                self._remainder += problem.implicit.jumps * basis.jumps(phi)
            base = problem.step.base
            if others:
                mu = others[0].reshape(phi.shape) / self._to_nodal_size
                base = base - problem.step.dt * self._remaining_decay(mu, values, others[1:])
            self._invert(base, phi)
        if others:
            others[0][:] = self._to_nodal_size * self._mu().ravel()

    def solve_linear(self) -> None:
        step = self._problem.step
        self._remainder = step.explicit
        self._invert(step.base, self._basis.buffers.take(step.base.shape))

    def fields(self) -> Fields:
        return {"phi": self._basis.buffers.copy(self._phi), "mu": self._mu()}

    def _invert(self, base: np.ndarray, phi: np.ndarray) -> None:
        np.multiply(base, self._damping, out=phi)
        phi -= np.multiply(self._response, self._remainder, out=self._basis.buffers.take(phi.shape))
        self._phi = phi

    def carried(self, axis: int | None, force: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """M times the force along an axis, or times mu itself. All are at the quadrature points."""
        problem, back = self._problem, self._basis.quadrature.back
        if problem.model.implicit_mobility:
            if problem.step.blend is not None:
                phi = problem.step.blend[0] * phi + back(problem.step.blend[1])
            return problem.model.mobility(phi) * force
        if self._lagged_mobility is None:
            self._lagged_mobility = problem.model.mobility(back(problem.step.lagged))
        return self._lagged_mobility * force

    def _mu(self) -> np.ndarray:
        mu = np.multiply(self._stiffness, self._phi, out=self._basis.buffers.take(self._phi.shape))
        mu += self._remainder
        return mu

    def _potential(self, phi: np.ndarray, *known: np.ndarray) -> np.ndarray:
        given = dict(zip(self._known, known, strict=True)) | self._numbers
        return self._problem.potential(self._problem.bulk, phi, **given) - self._slope * phi

    def _remaining_decay(
        self, mu: np.ndarray, values: np.ndarray, traces: list[np.ndarray]
    ) -> np.ndarray:
        """The true -d phi / dt less the frozen one. This also corrects the traces, in place."""
        basis = self._basis
        frozen = self._mobility * self._problem.model.drive(basis.k2) * mu
        if not self._problem.model.conserved:
            force = basis.quadrature.back(mu)
            return basis.quadrature.forward(self.carried(None, force, values)) - frozen
        at_nodes, cells = basis.gauss.back(mu), basis.geometry
        total = np.zeros_like(at_nodes)
        for axis, link in enumerate(basis.links):
            offsets = traces[axis].reshape(self._trace_shapes[axis])
            x = link.with_traces(cells.lines(axis, at_nodes))
            x[link.size :] += offsets
            force = in_each_cell(self._to_points, cells.from_lines(axis, link.gradient @ x))
            flux = in_each_cell(self._to_nodes, self.carried(axis, force, values))
            rows = link.divergence @ cells.lines(axis, flux) + basis.tau[2] * (link.penalty @ x)
            offsets -= link.solve_traces(rows[link.size :]) / self._mobility
            total += cells.from_lines(axis, link.at_nodes(rows))
        decay = basis.gauss.forward(total) - frozen
        decay[basis.mean_mode] = 0  # It is a divergence, but for rounding.
        return decay
