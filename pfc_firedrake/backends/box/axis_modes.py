"""The eigenvectors of the link along one axis, and the transforms to and from them.

Cells are equal, so each eigenvector is a wave over the cells times a vector within the cell:
a cos(theta (c + 1/2)) + b sin(theta (c + 1/2)) in cell c. A wall is a mirror. A transform is then
one over the cells, and a small matrix for each wave.
"""

import math

import numpy as np
from scipy import sparse

from ...support.polynomials import gauss_rule, interpolation
from .axis_link import AxisLink
from .cell_waves import mirror, to_cells, to_waves, wave_factors
from .factored import Factored

_ROUNDING = 1e-13  # of a matrix's largest entry


class AxisModes:
    """Orthonormal modes [wave, slot]. A wave with fewer modes than others is padded with zeros."""

    def __init__(self, link: AxisLink, cutoff: float) -> None:
        self.link = link
        self.period = link.count * (1 if link.periodic else 2)
        self.wave_factors = wave_factors(link.count, self.period)
        waves = [self._of_wave(index) for index in range(self.period // 2 + 1)]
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
        self.used = self.vectors.any(axis=(2, 3)).ravel()  # A field leaves the padding out.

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
        link, self._modes, self._precision = modes.link, modes, precision
        self.size, self.modes = link.count * len(points), int(modes.used.sum())
        self._width, nodes = len(points), gauss_rule(link.width)[0]
        to_points = interpolation(nodes, points)
        self._to_values = Factored([each.T for each in self._factors(to_points.T)[::-1]], precision)
        if weights is None:
            to_moments = link.cell_weights[:, None] * interpolation(points, nodes)
        else:
            to_moments = to_points.T * weights * link.cell_weights.sum()
        if to_moments.any():
            self._to_modes = Factored(self._factors(to_moments), precision)

    def forward(self, values: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The result is at the start of `out`."""
        if self._modes.wave_factors is None:
            values = to_waves(values.reshape(self._modes.link.count, -1), self._modes.period)
        return self._to_modes.of_columns(values, out)

    def back(self, modes: np.ndarray, out: np.ndarray) -> np.ndarray:
        if self._modes.wave_factors is not None:
            return self._to_values.of_rows(modes, out)
        lines, rows = modes.size // self.modes, 2 * len(self._modes.k2)
        waves: np.ndarray = np.empty((rows, self._width * lines), self._precision)
        self._to_values.of_rows(modes, waves)
        result = out.ravel()[: self.size * lines].reshape(self.size, lines)
        result.ravel()[:] = to_cells(waves, self._modes.link.count, self._modes.period).ravel()
        return result

    def _factors(self, in_a_cell: np.ndarray) -> list[sparse.csr_array]:
        """From the values to the modes. A mode's vectors are even and odd, which halves them."""
        modes, halves = self._modes, mirror(self._width)
        over_cells = modes.wave_factors or [sparse.eye_array(2 * len(modes.k2))]
        within = halves, sparse.eye_array(self._width)
        factors = [
            sparse.kron(*pair, format="csr") for pair in zip(over_cells, within, strict=False)
        ]
        blocks = (modes.vectors @ (in_a_cell @ halves.T)).reshape(*modes.k2.shape, -1)
        waves = np.arange(len(blocks) + 1)
        factors.append(sparse.bsr_array((blocks, waves[:-1], waves)).tocsr()[modes.used])
        for index in reversed(range(len(factors))):
            sizes = np.abs(factors[index].data)
            factors[index].data[sizes < _ROUNDING * sizes.max()] = 0
            factors[index].eliminate_zeros()
            if index:  # Walls leave half of the sums unused.
                wanted = np.unique(factors[index].indices)
                factors[index - 1 : index + 1] = (
                    factors[index - 1][wanted],
                    factors[index][:, wanted],
                )
        return factors
