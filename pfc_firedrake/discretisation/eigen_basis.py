"""Fields on a box, in the eigenvectors of HDG's Laplacian. There any kernel is diagonal."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from ..aliases import Fields
from ..buffers import Buffers
from ..physics.mobility import Mobility
from ..physics.splitting import Operator
from .axis_link import AxisLink
from .axis_modes import AxisModes, AxisTransform
from .box import BoxCells, gauss_rule

_CHUNK = 12_000  # values at a time, so that temporaries stay in the cache


class Transform:
    """Between a field and its values on a grid with the same points in each cell."""

    def __init__(self, basis: "EigenBasis", points: np.ndarray, weights: np.ndarray | None) -> None:
        self._axes = [AxisTransform(modes, points, weights) for modes in basis.modes]
        self._buffers, self._field_shape = basis.buffers, basis.k2.shape
        self.shape = tuple(axis.size for axis in self._axes)
        # At axis i, those before it are modes and those after it are values.
        rests = [
            math.prod([a.modes for a in self._axes[:i]] + [a.size for a in self._axes[i + 1 :]])
            for i in range(len(self._axes))
        ]
        pairs = list(zip(self._axes, rests, strict=True))
        self._scratch = max(axis.scratch_size(rest) for axis, rest in pairs)
        self._between = max([axis.modes * rest for axis, rest in pairs[:-1]], default=0)

    def forward(self, values: np.ndarray) -> np.ndarray:
        scratch, between = (self._buffers.take((n,)) for n in (self._scratch, self._between))
        result = self._buffers.take(self._field_shape)
        for axis in self._axes:
            values = axis.forward(
                values, scratch, result.ravel() if axis is self._axes[-1] else between
            )
        return result

    def back(self, field: np.ndarray) -> np.ndarray:
        scratch, between = (self._buffers.take((n,)) for n in (self._scratch, self._between))
        result = self._buffers.take(self.shape)
        for axis in self._axes[::-1]:
            field = axis.back(field, scratch, result.ravel() if axis is self._axes[0] else between)
        return result


class EigenBasis:
    """A `Basis`, orthonormal in L2. A level is phi alone, and its first coefficient is the mass."""

    levels: tuple[str, ...] = ("phi",)

    def __init__(self, cells: BoxCells, tau: Sequence[float]) -> None:
        self.geometry, self.tau = cells, tau
        self.buffers = Buffers()
        box, degree = cells.box, cells.degree
        sides = zip(box.size, box.counts, box.periodic, strict=True)
        self.links = [AxisLink(*side, degree, tau[0]) for side in sides]
        self.modes = [AxisModes(link) for link in self.links]
        self.k2 = reduce(np.add.outer, [modes.k2.ravel() for modes in self.modes])
        self.points, self.weights = gauss_rule(2 * degree + 1)  # As in `Spaces`.
        self.quadrature = Transform(self, self.points, self.weights)
        self._symbols: dict[Operator, np.ndarray] = {}

    @cached_property
    def gauss(self) -> Transform:
        """At the nodes of the axes' links."""
        return Transform(self, *gauss_rule(self.geometry.degree + 1))

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        return self._nodal.forward(values)

    def to_nodes(self, field: np.ndarray) -> np.ndarray:
        return self._nodal.back(field).ravel()

    def level(self, phi: np.ndarray) -> Fields:
        return {"phi": phi}

    def psi(self, level: Mapping[str, np.ndarray]) -> np.ndarray:
        return -self.k2 * level["phi"]

    def gradient(self, level: Mapping[str, np.ndarray]) -> np.ndarray:
        fluxes = self.fluxes(level["phi"])
        return np.column_stack([self.to_nodes(self.gauss.forward(flux)) for flux in fluxes])

    def fluxes(self, field: np.ndarray) -> list[np.ndarray]:
        """The link's flux along each axis, at the Gauss nodes."""
        values = self.gauss.back(field)
        return [along(axis, link.flux, values) for axis, link in enumerate(self.links)]

    def symbol(self, operator: Operator) -> np.ndarray:
        if operator not in self._symbols:
            self._symbols[operator] = operator(self.k2)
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

    def extremes(self, field: np.ndarray) -> tuple[float, float]:
        values = self.to_nodes(field)
        return float(values.min()), float(values.max())

    def pointwise(self, function: Callable[..., np.ndarray], *values: np.ndarray) -> np.ndarray:
        result = self.buffers.take(values[0].shape)
        flat = [each.ravel() for each in (result, *values)]
        for start in range(0, result.size, _CHUNK):
            out, *given = (each[start : start + _CHUNK] for each in flat)
            out[:] = function(*given)
        return result

    def integrate(self, density: Callable[..., np.ndarray], *fields: np.ndarray) -> float:
        total = self.pointwise(density, *map(self.quadrature.back, fields))
        for count in self.geometry.box.counts[::-1]:
            total = total @ np.tile(self.weights, count)
        return float(total * self.geometry.box.spacing.prod())

    def projected(self, function: Callable[..., np.ndarray], *fields: np.ndarray) -> np.ndarray:
        return self.quadrature.forward(self.pointwise(function, *map(self.quadrature.back, fields)))

    def mobilities(self, mobility: Mobility, phi: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return mobility(self.gauss.back(phi))

    @cached_property
    def _nodal(self) -> Transform:
        return Transform(self, self.geometry.nodes, None)


def along(axis: int, operation: Callable[..., np.ndarray], grid: np.ndarray) -> np.ndarray:
    """An operation on arrays [axis, anything], applied to one axis of a grid."""
    moved = np.moveaxis(grid, axis, 0)
    result = operation(moved.reshape(len(moved), -1))
    return np.ascontiguousarray(np.moveaxis(result.reshape(-1, *moved.shape[1:]), 0, axis))
