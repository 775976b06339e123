"""Sums over an axis's cells, with the cosine and the sine of each wave.

Arrays are [cell, anything] and [wave and cosine or sine, anything]. The phase in cell c is
angle (c + 1/2). `forward` and `back` are each other's transposes.
"""

import numpy as np
from scipy import fft

# Costs are in products for each value. Another pass costs as much as some, and so does the FFT.
_PASS, _FOURIER = 45, 400


class CellWaves:
    """By one matrix product; on a longer axis by two, as in Cooley and Tukey; or by the FFT."""

    def __init__(self, count: int, period: int) -> None:
        self._count, self._period = count, period
        costs = {run: period // run + 2 * run + _PASS for run in range(2, 64) if count % run == 0}
        costs |= {1: period, 0: _FOURIER}
        self._run = run = min(costs, key=costs.__getitem__)  # Cells in a run.
        self.numbers = np.arange(period // 2 + 1)
        if run > 1:  # Waves whose phases agree from run to run form a group, but for their sign.
            turn = period // run
            self._groups = np.minimum(self.numbers % turn, -self.numbers % turn)
            self.numbers = np.argsort(self._groups, kind="stable")
        self.angles = 2 * np.pi * self.numbers / period
        self.room = 2 * max(len(self.numbers), run * (period // max(run, 1) // 2 + 1))
        self._matrices: dict[np.dtype, list[np.ndarray]] = {}

    def table(self) -> np.ndarray:
        """[wave, cosine or sine, cell]."""
        return _cosines_and_sines(np.outer(self.angles, np.arange(self._count) + 0.5))

    def forward(self, values: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
        if self._run == 0:
            spectrum = fft.rfft(values, self._period, axis=0) * self._shift(values.dtype).conj()
            out[::2], out[1::2] = spectrum.real, -spectrum.imag
            return
        first, *seconds = self._factors(values.dtype)
        if not seconds:
            np.matmul(first, values, out=out)
            return
        sums, pairs = self._between(seconds, scratch, out)
        np.matmul(first, values.reshape(first.shape[1], -1), out=sums)
        for second, (grouped, waves) in zip(seconds, pairs, strict=True):
            np.matmul(second, grouped, out=waves)

    def back(self, waves: np.ndarray, scratch: np.ndarray, out: np.ndarray) -> None:
        if self._run == 0:
            spectrum = (waves[::2] - 1j * waves[1::2]) * self._shift(waves.dtype)
            spectrum[1 : (self._period + 1) // 2] /= 2
            out[:] = fft.irfft(spectrum, self._period, axis=0, norm="forward")[: self._count]
            return
        first, *seconds = self._factors(waves.dtype)
        if seconds:
            sums, pairs = self._between(seconds, scratch, waves)
            for second, (grouped, own) in zip(seconds, pairs, strict=True):
                np.matmul(second.swapaxes(1, 2), own, out=grouped)
        np.matmul(first.T, sums if seconds else waves, out=out.reshape(first.shape[1], -1))

    def _between(
        self, seconds: list[np.ndarray], scratch: np.ndarray, waves: np.ndarray
    ) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """Room for the sums over the runs; and what each second factor takes and gives."""
        groups, rest = sum(map(len, seconds)), waves.shape[1]
        sums = scratch[: 2 * groups * self._run * rest].reshape(groups, -1, rest)
        pairs, group, row = [], 0, 0
        for count, rows, _ in (second.shape for second in seconds):
            own = waves[row : row + count * rows].reshape(count, rows, rest)
            pairs.append((sums[group : group + count], own))
            group, row = group + count, row + count * rows
        return sums.reshape(2 * groups, -1), pairs

    def _factors(self, precision: np.dtype) -> list[np.ndarray]:
        if precision not in self._matrices:
            exact = [self.table().reshape(-1, self._count)] if self._run == 1 else self._two()
            self._matrices[precision] = [each.astype(precision) for each in exact]
        return self._matrices[precision]

    def _two(self) -> list[np.ndarray]:
        """The sum over the runs; then, for groups of one size together, those within a run."""
        run, turn = self._run, self._period // self._run
        phases = 2 * np.pi / turn * np.outer(range(turn // 2 + 1), range(self._count // run))
        cos, sin = _cosines_and_sines(np.outer(self.angles, np.arange(run) + 0.5)).swapaxes(0, 1)
        sign = np.where(2 * (self.numbers % turn) > turn, -1, 1)[:, None]
        rows = np.hstack([cos, -sign * sin, sin, sign * cos])
        sizes = np.bincount(self._groups)
        alike = np.split(sizes, np.flatnonzero(np.diff(sizes)) + 1)
        parts = np.split(rows, np.cumsum([kind.sum() for kind in alike])[:-1])
        seconds = [
            part.reshape(len(kind), -1, 2 * run) for kind, part in zip(alike, parts, strict=True)
        ]
        return [_cosines_and_sines(phases).reshape(-1, phases.shape[1]), *seconds]

    def _shift(self, precision: np.dtype) -> np.ndarray:
        """The FFT counts phases from 0."""
        return np.exp(0.5j * self.angles[:, None].astype(precision))


def _cosines_and_sines(phases: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(phases), np.sin(phases)], axis=1)
