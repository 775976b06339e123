"""Sums over an axis's cells, with the cosine and the sine of each wave.

Arrays are [cell, anything] and [wave and cosine or sine, anything]. Wave n has the phase
2 pi n (c + 1/2) / period in cell c.
"""

import math

import numpy as np
from scipy import fft, sparse

_PASS, _FOURIER = 10, 150  # The costs of another factor and of the FFT, in products for each value.
_MOST_CELLS = 600  # Past this, the factors no longer stay in the cache.


def mirror(count: int) -> sparse.csr_array:
    """Orthogonal, to the even parts of a row of values and then the odd ones."""
    identity = sparse.eye_array(count, format="csr")
    even, odd = (
        (identity + identity[::-1])[: (count + 1) // 2],
        (identity - identity[::-1])[: count // 2],
    )
    both = sparse.vstack([even, odd], format="csr")
    return sparse.diags_array(both.power(2).sum(axis=1) ** -0.5) @ both


def wave_factors(count: int, period: int) -> list[sparse.sparray] | None:
    """Matrices whose product does the sums, the first first; None if the FFT is faster."""
    runs = (run for run in range(2, 64) if count % run == 0)
    once = count / 2 + 2
    twice = math.inf if count % 2 else count * (1 / 4 if period == count else 3 / 8) + 6
    costs = {run: period // run + 2 * run + _PASS for run in runs} | {1: min(once, twice)}
    run, waves = min(costs, key=costs.__getitem__), np.arange(period // 2 + 1)
    if costs[run] > _FOURIER or count > _MOST_CELLS:
        return None
    if run == 1:  # Each wave is even or odd about the middle, and most about that of each half.
        first = mirror(count)
        if twice < once:
            first = sparse.block_diag([mirror(count // 2)] * 2, format="csr") @ first
        halves = np.outer(waves, 2 * np.arange(count) + 1) % (2 * period)
        table = _cosines_and_sines(halves / (2 * period)).reshape(-1, count)
        return [first, sparse.csr_array(table @ first.T)]
    # As in Cooley and Tukey: over the runs of cells, and then within a run. Waves whose phases
    # agree from run to run, but for their sign, share the first sum.
    turn = period // run
    over = _cosines_and_sines(np.outer(range(turn // 2 + 1), range(count // run)) / turn)
    cos, sin = _cosines_and_sines(np.outer(waves, np.arange(run) + 0.5) / period).swapaxes(0, 1)
    sign = np.where(2 * (waves % turn) > turn, -1, 1)[:, None]
    within = np.hstack([cos, -sign * sin, sin, sign * cos]).reshape(len(waves), 2, -1)
    first = sparse.kron(over.reshape(-1, count // run), sparse.eye_array(run), format="csr")
    blocks = within, np.minimum(waves % turn, -waves % turn), np.arange(len(waves) + 1)
    # The first factor also parts a cell's values into even and odd, so it is best left empty.
    return [
        sparse.eye_array(count),
        first,
        sparse.bsr_array(blocks, shape=(2 * len(waves), first.shape[0])),
    ]


def to_waves(values: np.ndarray, period: int) -> np.ndarray:
    """By the FFT."""
    spectrum = fft.rfft(values, period, axis=0) * _shift(period, values.dtype).conj()
    return np.stack([spectrum.real, -spectrum.imag], axis=1).reshape(2 * len(spectrum), -1)


def to_cells(waves: np.ndarray, count: int, period: int) -> np.ndarray:
    """Its transpose."""
    spectrum = (waves[::2] - 1j * waves[1::2]) * _shift(period, waves.dtype)
    spectrum[1 : (period + 1) // 2] /= 2
    return fft.irfft(spectrum, period, axis=0, norm="forward")[:count]


def _shift(period: int, precision: np.dtype) -> np.ndarray:
    """The FFT counts phases from 0."""
    return np.exp(1j * (np.pi / period * np.arange(period // 2 + 1)[:, None]).astype(precision))


def _cosines_and_sines(turns: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=1)
