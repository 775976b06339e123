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

    def __init__(self, link: AxisLink, cutoff: float, points: int | None = None) -> None:
        """With so many even `points` in a cell, only the modes that those tell apart are kept."""
        self.link = link
        self.period = link.count * (1 if link.periodic else 2)
        self.wave_factors = wave_factors(link.count, self.period)
        waves = [self._of_wave(index) for index in range(self.period // 2 + 1)]
        most = max(1, *(int((k2 <= cutoff**2).sum()) for k2, _ in waves))
        counts = [min(most, self._seen(i, points)) if points else most for i in range(len(waves))]
        slots = max(counts)
        waves = [(k2[:n], vectors[:n]) for (k2, vectors), n in zip(waves, counts, strict=True)]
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

    def on_an_even_grid(self, points: np.ndarray) -> np.ndarray:
        """a and b there, made orthonormal under the midpoint rule from the longest wave on.

        That moves them only by their distance from pure waves, and keeps the energy laws exact.
        """
        link, waves = self.link, np.arange(len(self.k2))
        sampled = self.vectors @ interpolation(gauss_rule(link.width)[0], points).T
        q, r = np.linalg.qr(sampled.reshape(*self.k2.shape, -1).swapaxes(1, 2))
        signs = np.sign(np.diagonal(r, axis1=1, axis2=2))
        squares = link.count * np.where(2 * waves % self.period, 0.5, 1) * link.cell_weights.sum()
        scales = signs * np.sqrt(len(points) / squares)[:, None]
        return (q.swapaxes(1, 2) * scales[..., None]).reshape(sampled.shape)

    def _seen(self, index: int, points: int) -> int:
        """How many of a wave's modes are longer than two of the points' spacings."""
        if 2 * index % self.period:
            return points * (2 if self.link.periodic else 1)
        count = points - (points + (index == 0)) % 2
        return count if self.link.periodic else (count + 1) // 2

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
        self,
        modes: AxisModes,
        points: np.ndarray,
        weights: np.ndarray | None,
        precision: type,
        is_even: bool = False,
    ) -> None:
        """Points with no weights are nodes, through which the polynomial goes."""
        link, self._modes, self._precision = modes.link, modes, precision
        self.size, self.modes = link.count * len(points), int(modes.used.sum())
        self._width, nodes = len(points), gauss_rule(link.width)[0]
        to_points = interpolation(nodes, points)
        if is_even:
            at_points = modes.on_an_even_grid(points)
            moments = at_points * link.cell_weights.sum() / len(points)
        elif weights is None:
            at_points = modes.vectors @ to_points.T
            moments = modes.vectors @ (link.cell_weights[:, None] * interpolation(points, nodes))
        else:
            at_points = modes.vectors @ to_points.T
            moments = at_points * weights * link.cell_weights.sum()
        self._to_values = Factored([each.T for each in self._factors(at_points)[::-1]], precision)
        if moments.any():
            self._to_modes = Factored(self._factors(moments), precision)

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

    def _factors(self, vectors: np.ndarray) -> list[sparse.csr_array]:
        """From the values to the modes. A mode's vectors are even and odd, which halves them."""
        modes, halves = self._modes, mirror(self._width)
        first, *others = modes.wave_factors or [sparse.eye_array(2 * len(modes.k2))]
        pairs = [(first, halves), *((each, sparse.eye_array(self._width)) for each in others)]
        factors = [sparse.kron(*pair, format="csr") for pair in pairs]
        blocks = (vectors @ halves.toarray().T).reshape(*modes.k2.shape, -1)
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
