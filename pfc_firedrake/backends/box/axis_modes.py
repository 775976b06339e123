"""The eigenvectors of the link along one axis, and the transforms to and from them.

Cells are equal, so each eigenvector is a wave over the cells times a vector within the cell:
a cos(theta (c + 1/2)) + b sin(theta (c + 1/2)) in cell c. A wall is a mirror. A transform is then
one over the cells, and a small matrix for each wave.
"""

import math

import numpy as np

from ...support.polynomials import gauss_rule, interpolation
from .axis_link import AxisLink
from .cell_waves import CellWaves

_MOST_NODES_FOR_ONE_PRODUCT = 130


class AxisModes:
    """Orthonormal modes [wave, slot]. A wave with fewer modes than others is padded with zeros."""

    def __init__(self, link: AxisLink, cutoff: float) -> None:
        self.link = link
        self.period = link.count * (1 if link.periodic else 2)
        self.waves = CellWaves(link.count, self.period)
        waves = [self._of_wave(index) for index in self.waves.numbers.tolist()]
        slots = max(1, *(int((k2 <= cutoff**2).sum()) for k2, _ in waves))
        waves = [(k2[:slots], vectors[:slots]) for k2, vectors in waves]
        self.k2 = np.zeros((len(waves), slots))
        self.vectors = np.zeros((len(waves), slots, 2, link.width))  # a and b, at the Gauss nodes
        for index, (k2, vectors) in enumerate(waves):
            self.k2[index, : len(k2)], self.vectors[index, : len(k2)] = k2, vectors
        # The constant, without rounding, so that the mass is one coefficient.
        self.k2[0, 0], self.vectors[0, 0, 0] = (
            0,
            1 / math.sqrt(link.count * link.cell_weights.sum()),
        )

    @property
    def is_dense(self) -> bool:
        """Whether the axis is so short that one product is the faster transform."""
        return self.link.size <= _MOST_NODES_FOR_ONE_PRODUCT

    @property
    def used(self) -> np.ndarray:
        """The slots that a field has coefficients for. One product can leave the padding out."""
        return self.vectors.any(axis=(2, 3)).ravel() | (not self.is_dense)

    def _of_wave(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        link, angle, n = self.link, 2 * np.pi * index / self.period, self.link.width
        # With the cell's left trace as the unknown, its right one is a phase ahead.
        own = np.eye(n + 2, n + 1, dtype=complex)
        own[n + 1, n] = np.exp(1j * angle)
        matrix = own.conj().T @ link.cell_matrix @ own
        matrix = matrix[:n, :n] - np.outer(matrix[:n, n], matrix[n, :n]) / matrix[n, n]
        # On even vectors and i times odd ones it is real.
        identity, half = np.eye(n), (n + 1) // 2
        parts = np.hstack(
            [(identity + identity[::-1])[:, :half], (identity - identity[::-1])[:, : n // 2]]
        )
        parts /= np.sqrt(link.cell_weights @ parts**2)
        is_even = np.arange(n) < half
        basis = parts * np.where(is_even, 1, 1j)
        matrix = (basis.conj().T @ matrix @ basis).real

        if 0 < 2 * index < self.period:
            k2, weights = np.linalg.eigh(matrix)
            even, odd = (weights[kind].T @ parts[:, kind].T for kind in (is_even, ~is_even))
            families = [(k2, even, -odd), (k2, odd, even)]
            norm = math.sqrt(link.count / 2)
        else:  # Only the cosine or only the sine is left, and even and odd do not mix.
            families = []
            for kind in (is_even, ~is_even)[:: -1 if index else 1]:
                k2, weights = np.linalg.eigh(matrix[np.ix_(kind, kind)])
                vectors = weights.T @ parts[:, kind].T
                families.append((k2, 0 * vectors, vectors) if index else (k2, vectors, 0 * vectors))
            norm = math.sqrt(link.count)
        families = families[: 2 if link.periodic else 1]  # Walls keep those that are even about 0.
        k2, a, b = (np.concatenate(each) for each in zip(*families, strict=True))
        order = np.argsort(k2, kind="stable")
        return np.maximum(k2[order], 0), np.stack([a, b], axis=1)[order] / norm


class AxisTransform:
    """Between the modes and the values at the same points in each cell.

    `forward` takes the first axis of an array and leaves it last, and `back` does the reverse,
    so that a pass over all axes never transposes.
    """

    def __init__(
        self, modes: AxisModes, points: np.ndarray, weights: np.ndarray | None, precision: type
    ) -> None:
        """Points with no weights are nodes, through which the polynomial goes."""
        link = modes.link
        nodes = gauss_rule(link.width)[0]
        to_points = interpolation(nodes, points)
        if weights is None:
            to_moments = link.cell_weights[:, None] * interpolation(points, nodes)
        else:
            to_moments = to_points.T * weights * link.cell_weights.sum()
        self._waves, self._cells, self._shape = modes.waves, link.count, modes.k2.shape
        self.size, self.modes = link.count * len(points), int(modes.used.sum())
        # The most entries that a line has on its way.
        self.room = max(self.size, self.modes, modes.waves.room * len(points))
        self._rows, self._is_dense = 2 * len(modes.k2), modes.is_dense
        blocks = [modes.vectors @ to_points.T, modes.vectors @ to_moments]
        if modes.is_dense:
            whole = (np.einsum("wtc,wstp->wscp", modes.waves.table(), each) for each in blocks)
            blocks = [each.reshape(modes.k2.size, -1)[modes.used].T for each in whole]
        else:
            blocks = [each.reshape(*self._shape, -1).swapaxes(1, 2) for each in blocks]
        self._to_values: np.ndarray = np.ascontiguousarray(blocks[0], precision)
        self._to_modes: np.ndarray = np.ascontiguousarray(blocks[1], precision)

    def forward(self, values: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> np.ndarray:
        """`scratch` is two flat arrays, and `out` one, each with room for all the lines."""
        rest = values.size // self.size
        result = out[: rest * self.modes].reshape(rest, -1)
        if self._is_dense:
            return np.matmul(values.reshape(self.size, -1).T, self._to_modes, out=result)
        waves = self._waves_in(scratch[0], rest)
        self._waves.forward(values.reshape(self._cells, -1), scratch[1], waves)
        by_wave = waves.reshape(self._shape[0], -1, rest).swapaxes(1, 2)
        np.matmul(by_wave, self._to_modes, out=result.reshape(rest, *self._shape).swapaxes(0, 1))
        return result

    def back(self, modes: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> np.ndarray:
        rest = modes.size // self.modes
        result = out[: rest * self.size].reshape(-1, rest)
        if self._is_dense:
            return np.matmul(self._to_values, modes.reshape(rest, -1).T, out=result)
        by_wave = out[: modes.size].reshape(-1, rest)  # Small products are slow to transpose.
        by_wave[...] = modes.reshape(rest, -1).T
        waves = self._waves_in(scratch[0], rest)
        product = waves.reshape(self._shape[0], -1, rest)
        np.matmul(self._to_values, by_wave.reshape(*self._shape, -1), out=product)
        self._waves.back(waves, scratch[1], result.reshape(self._cells, -1))
        return result

    def _waves_in(self, scratch: np.ndarray, rest: int) -> np.ndarray:
        return scratch[: self._rows * self.size // self._cells * rest].reshape(self._rows, -1)
