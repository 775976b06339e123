"""The eigenvectors of the link along one axis, and the transforms to and from them.

Cells are equal, so each eigenvector is a wave over the cells times a vector within the cell:
a cos(theta (c + 1/2)) + b sin(theta (c + 1/2)) in cell c. A wall is a mirror. A transform is then
one over the cells, and a small matrix for each wave.
"""

import math

import numpy as np
from scipy import fft

from ..storage.box_frames import interpolation
from .axis_link import AxisLink
from .box import gauss_rule

_MOST_NODES_FOR_ONE_PRODUCT = 130
_MOST_CELLS_BY_PRODUCT = 192  # Up to here a matrix product beats the FFT.


class AxisModes:
    """Orthonormal modes [wave, slot]. A wave with fewer modes than others is padded with zeros."""

    def __init__(self, link: AxisLink, cutoff: float) -> None:
        self.link = link
        self.period = link.count * (1 if link.periodic else 2)
        self.angles = 2 * np.pi * np.arange(self.period // 2 + 1) / self.period
        waves = [self._of_wave(index) for index in range(len(self.angles))]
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
        link, angle, n = self.link, self.angles[index], self.link.width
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
        self._waves, self._slots = modes.k2.shape
        self._cells, self._period = link.count, modes.period
        self.size, self.modes = link.count * len(points), modes.k2.size
        blocks = (modes.vectors @ to_points.T, modes.vectors @ to_moments)
        self._table: np.ndarray | None = None
        if link.count <= _MOST_CELLS_BY_PRODUCT:
            phases = np.outer(modes.angles, np.arange(link.count) + 0.5)
            self._table = np.stack([np.cos(phases), np.sin(phases)], axis=1).reshape(-1, link.count)
        else:  # The FFT counts phases from 0, and has the other sign of the sine.
            cos, sin = np.cos(modes.angles / 2), np.sin(modes.angles / 2)
            turns = np.moveaxis(np.array([[cos, sin], [sin, -cos]]), -1, 0)[:, None]
            blocks = (turns @ blocks[0], turns @ blocks[1])
        to_values, to_modes = (each.reshape(self._waves, self._slots, -1) for each in blocks)
        self._to_values: np.ndarray = np.ascontiguousarray(to_values.swapaxes(1, 2), precision)
        self._to_modes: np.ndarray = np.ascontiguousarray(to_modes.swapaxes(1, 2), precision)
        self._dense: list[np.ndarray] = []
        if modes.is_dense:
            assert self._table is not None
            table = self._table.reshape(self._waves, 2, -1)
            whole = (np.einsum("wtc,wstp->wscp", table, each) for each in blocks)
            self._dense = [
                each.reshape(self.modes, -1)[modes.used].astype(precision) for each in whole
            ]
            self.modes = len(self._dense[0])
        elif self._table is not None:
            self._table = self._table.astype(precision)

    def forward(self, values: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> np.ndarray:
        rest = values.size // self.size
        if self._dense:
            product = out[: rest * self.modes].reshape(rest, -1)
            return np.matmul(values.reshape(self.size, -1).T, self._dense[1].T, out=product)
        by_cell = values.reshape(self._cells, -1)
        waves = scratch[: 2 * self._waves * by_cell.shape[1]].reshape(2 * self._waves, -1)
        if self._table is None:
            spectrum = fft.rfft(by_cell, self._period, axis=0)
            waves[::2], waves[1::2] = spectrum.real, spectrum.imag
        else:
            np.matmul(self._table, by_cell, out=waves)
        result = out[: rest * self.modes].reshape(rest, self._waves, self._slots)
        by_wave = waves.reshape(self._waves, -1, rest).swapaxes(1, 2)
        np.matmul(by_wave, self._to_modes, out=result.swapaxes(0, 1))
        return result

    def back(self, modes: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> np.ndarray:
        rest = modes.size // self.modes
        if self._dense:
            product = out[: rest * self.size].reshape(-1, rest)
            return np.matmul(self._dense[0].T, modes.reshape(rest, -1).T, out=product)
        by_wave = modes.reshape(rest, self._waves, self._slots).transpose(1, 2, 0)
        waves = scratch[: self.scratch_size(rest)].reshape(2 * self._waves, -1)
        np.matmul(self._to_values, by_wave, out=waves.reshape(self._waves, -1, rest))
        result = out[: rest * self.size].reshape(self._cells, -1)
        if self._table is None:
            spectrum = waves[::2] + 1j * waves[1::2]
            spectrum[1 : (self._period + 1) // 2] /= 2
            result[:] = fft.irfft(spectrum, self._period, axis=0, norm="forward")[: self._cells]
        else:
            np.matmul(self._table.T, waves, out=result)
        return result

    def scratch_size(self, rest: int) -> int:
        return 0 if self._dense else self._waves * self._to_values.shape[1] * rest
