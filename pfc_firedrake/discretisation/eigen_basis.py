"""Fields on a box, in the eigenvectors of HDG's Laplacian. There any kernel is diagonal."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from ..aliases import Fields
from ..buffers import Buffers
from ..physics.bulk import Bulk
from ..physics.mobility import Mobility
from ..physics.splitting import Operator
from . import fused
from .axis_link import AxisLink
from .axis_modes import AxisModes, AxisTransform
from .basis import Evaluation
from .box import BoxCells, gauss_rule

_CHUNK = 12_000  # values at a time, so that temporaries stay in the cache


class Transform:
    """Between a field and its values on a grid with the same points in each cell."""

    def __init__(
        self,
        basis: "EigenBasis",
        points: np.ndarray,
        weights: np.ndarray | None,
        precision: type = float,
    ) -> None:
        self._axes = [AxisTransform(modes, points, weights, precision) for modes in basis.modes]
        self._buffers, self._field_shape, self._precision = basis.buffers, basis.k2.shape, precision
        self.shape = tuple(axis.size for axis in self._axes)
        # At axis i, those before it are modes and those after it are values.
        rests = [
            math.prod([a.modes for a in self._axes[:i]] + [a.size for a in self._axes[i + 1 :]])
            for i in range(len(self._axes))
        ]
        pairs = list(zip(self._axes, rests, strict=True))
        self._scratch = max(axis.scratch_size(rest) for axis, rest in pairs)
        self._between = [axis.modes * rest for axis, rest in pairs]

    def forward(self, values: np.ndarray) -> np.ndarray:
        scratch = self._take(self._scratch)
        for axis, size in zip(self._axes, self._between, strict=True):
            values = axis.forward(values, scratch, self._take(size))
        return values.reshape(self._field_shape)

    def back(self, field: np.ndarray) -> np.ndarray:
        scratch, field = self._take(self._scratch), self._as(field, self._precision)
        sizes = [math.prod(self.shape), *self._between[:-1]]
        for axis, size in zip(self._axes[::-1], sizes[::-1], strict=True):
            field = axis.back(field, scratch, self._take(size))
        return field.reshape(self.shape)

    def _take(self, size: int) -> np.ndarray:
        return self._buffers.take((size,), self._precision)

    def _as(self, array: np.ndarray, precision: type) -> np.ndarray:
        if array.dtype == precision:
            return array
        result = self._buffers.take(array.shape, precision)
        result[...] = array
        return result


class EigenBasis:
    """A `Basis`, orthonormal in L2. A level is phi alone, and its first coefficient is the mass.

    With a `cutoff`, only the modes up to about that wavenumber along each axis are kept.
    """

    levels: tuple[str, ...] = ("phi",)

    def __init__(
        self,
        cells: BoxCells,
        tau: Sequence[float],
        cutoff: float | None = None,
        single: bool = False,
    ) -> None:
        self.geometry, self.tau, self.cutoff = cells, tau, cutoff
        self.buffers = Buffers()
        box, degree = cells.box, cells.degree
        sides = list(zip(box.size, box.counts, box.periodic, strict=True))
        modes = {
            side: AxisModes(AxisLink(*side, degree, tau[0]), cutoff or math.inf)
            for side in set(sides)
        }
        self.modes = [modes[side] for side in sides]
        self.links = [each.link for each in self.modes]
        self.k2 = reduce(np.add.outer, [each.k2.ravel()[each.used] for each in self.modes])
        self.points, self.weights = gauss_rule(
            degree + 1 if cells.lean else 2 * degree + 1
        )  # As in `Spaces`.
        self.quadrature = Transform(self, self.points, self.weights)
        self._rough = (
            Transform(self, self.points, self.weights, np.float32) if single else self.quadrature
        )
        self._axis_weights = [
            h * np.tile(self.weights, n) for h, n in zip(box.spacing, box.counts, strict=True)
        ]
        self._symbols: dict[Operator, np.ndarray] = {}
        self._last_extremes: tuple[np.ndarray | None, tuple[float, float]] = None, (0, 0)

    @cached_property
    def gauss(self) -> Transform:
        """At the nodes of the axes' links."""
        return (
            self.quadrature
            if self.geometry.lean
            else Transform(self, *gauss_rule(self.geometry.degree + 1))
        )

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        return self._nodal.forward(values)

    def to_nodes(self, field: np.ndarray) -> np.ndarray:
        return self._nodal.back(field).ravel()

    def level(self, phi: np.ndarray) -> Fields:
        return {"phi": phi}

    def psi(self, level: Mapping[str, np.ndarray]) -> np.ndarray:
        return -self.k2 * level["phi"]

    def gradient(self, phi: np.ndarray) -> np.ndarray:
        fluxes = self.fluxes(phi)
        return np.column_stack([self.to_nodes(self.gauss.forward(flux)) for flux in fluxes])

    def fluxes(self, field: np.ndarray) -> list[np.ndarray]:
        """The link's flux along each axis, at the Gauss nodes."""
        values = self.gauss.back(field)
        return [along(axis, link.flux, values) for axis, link in enumerate(self.links)]

    def symbol(self, operator: Operator) -> np.ndarray:
        if operator not in self._symbols:
            self._symbols[operator] = np.ascontiguousarray(operator(self.k2))
        return self._symbols[operator]

    def apply(self, operator: Operator, level: Mapping[str, np.ndarray]) -> np.ndarray:
        phi = level["phi"]
        result = np.multiply(self.symbol(operator), phi, out=self.buffers.take(phi.shape))
        return result + operator.jumps * self.jumps(phi) if operator.jumps else result

    def jumps(self, field: np.ndarray) -> np.ndarray:
        """J times the field. It is a sum over the axes too, but not a function of L."""
        values = self.gauss.back(field)
        parts = (along(axis, link.jumps, values) for axis, link in enumerate(self.links))
        return self.tau[0] * self.gauss.forward(reduce(np.add, parts))

    def quadratic(self, operator: Operator, level: Mapping[str, np.ndarray]) -> float:
        return float(np.vdot(self.apply(operator, level), level["phi"]))

    def integral(self, field: np.ndarray) -> float:
        return float(field.flat[0]) * math.sqrt(self.geometry.volume)

    def add_constant(self, field: np.ndarray, value: float) -> None:
        field.flat[0] += value * math.sqrt(self.geometry.volume)

    def mean_square(self, field: np.ndarray) -> float:
        return float(np.vdot(field, field)) / self.geometry.volume

    def deviation(self, field: np.ndarray) -> float:
        ripple = field.ravel()[1:]
        return math.sqrt(ripple @ ripple / self.geometry.volume)

    def extremes(self, field: np.ndarray) -> tuple[float, float]:
        if field is self._last_extremes[0]:
            return self._last_extremes[1]
        values = self.to_nodes(field)
        return float(values.min()), float(values.max())

    def pointwise(self, function: Callable[..., np.ndarray], *values: np.ndarray) -> np.ndarray:
        result = self.buffers.take(values[0].shape, values[0].dtype)
        flat = [each.ravel() for each in (result, *values)]
        for start in range(0, result.size, _CHUNK):
            out, *given = (each[start : start + _CHUNK] for each in flat)
            out[:] = function(*given)
        return result

    def integrate(self, density: Callable[..., np.ndarray], *fields: np.ndarray) -> float:
        return self._sum(
            self.pointwise(density, *map(self.quadrature.back, fields)), self._axis_weights
        )

    def evaluate(self, bulk: Bulk, phi: np.ndarray, roughly: bool = False) -> Evaluation:
        transform = self._rough if roughly else self.quadrature
        values = transform.back(phi)
        *outer, inner = self._axis_weights
        lines, inner = values.reshape(-1, len(inner)), inner.astype(values.dtype)
        if bulk.coefficients is not None:
            sums, lowest, highest = fused.polynomial_bulk(bulk.coefficients, lines, inner)
        else:
            sums, lowest, highest = (
                self.pointwise(bulk.value, lines) @ inner,
                lines.min(),
                lines.max(),
            )
            values = self.pointwise(bulk.potential, values)
        if self.geometry.lean:  # Its nodes are these points, so the log needs no transform.
            self._last_extremes = phi, (float(lowest), float(highest))
        integral = self._sum(sums.reshape(values.shape[:-1]), outer)
        return Evaluation(integral, transform.forward(values), float(lowest), float(highest))

    def drawn(self, field: np.ndarray) -> np.ndarray:
        return self.geometry.in_drawing_order(self._drawing.back(field))

    @cached_property
    def _drawing(self) -> Transform:
        """In double precision: evenly spaced points of a high degree magnify rounding."""
        points = np.linspace(0, 1, max(self.geometry.degree, 1) + 1)
        return Transform(self, points, 0 * points)

    @staticmethod
    def _sum(grid: np.ndarray, weights: Sequence[np.ndarray]) -> float:
        return float(reduce(np.matmul, weights[::-1], grid))

    def projected(self, function: Callable[..., np.ndarray], *fields: np.ndarray) -> np.ndarray:
        return self.quadrature.forward(self.pointwise(function, *map(self.quadrature.back, fields)))

    def mobilities(self, mobility: Mobility, phi: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return mobility(self.gauss.back(phi))

    @cached_property
    def _nodal(self) -> Transform:
        return self.quadrature if self.geometry.lean else Transform(self, self.geometry.nodes, None)


def along(axis: int, operation: Callable[..., np.ndarray], grid: np.ndarray) -> np.ndarray:
    """An operation on arrays [axis, anything], applied to one axis of a grid."""
    moved = np.moveaxis(grid, axis, 0)
    result = operation(moved.reshape(len(moved), -1))
    return np.ascontiguousarray(np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis))
