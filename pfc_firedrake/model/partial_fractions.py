"""A gain that ends at a cutoff, as the real part of a sum of residue / (k^2 - root).

Errors are counted against the gain as if it went on, so a stiff wave gets no more than its share.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

Gain = Callable[[np.ndarray], np.ndarray]  # of k^2

_K = np.concatenate(  # in cutoffs
    [np.linspace(0, 0.88, 110), np.linspace(0.89, 1.11, 45), np.geomspace(1.12, 20, 60)]
)
_EDGE = 0.05  # The power falls to nothing between the cutoff less this share and plus it.
_PASSED = np.sqrt(0.5 - 0.5 * np.sin(np.pi / 2 * np.clip((_K - 1) / _EDGE, -1, 1)))
# How the power falls matters little, if as much is lost on one side as is gained on the other.
_WEIGHTS = np.where(np.abs(_K - 1) < 1.4 * _EDGE, 0.2, 1)
_MISFIT = 0.012
_FIRST = ((1.0, 0.08), (1.0, 0.5), (0.8, 1.8))  # Each root's modulus in cutoffs^2, and its angle.
_MOST_ROOTS = 12


def residues(gain: Gain, roots: np.ndarray, cutoff: float) -> np.ndarray:
    return _fit(gain((cutoff * _K) ** 2), roots / cutoff**2)[0] * cutoff**2


def common_roots(gain: Gain, cutoff: float) -> np.ndarray:
    """As few as serve this gain and those like it. A new one starts at the worst misfit."""
    table = gain((cutoff * _K) ** 2)

    def roots(x: np.ndarray) -> np.ndarray:
        return np.exp(x[::2] + 1j * x[1::2])

    def misfits(x: np.ndarray) -> np.ndarray:
        return _fit(table, roots(x))[1]

    x = np.ravel([(np.log(modulus), angle) for modulus, angle in _FIRST])
    while True:
        bounds = np.tile([(-9, 0.02), (6, 3.1)], len(x) // 2)
        x = least_squares(misfits, x, bounds=bounds, ftol=1e-2, diff_step=1e-4, max_nfev=25).x
        gaps = np.abs(misfits(x))
        if gaps.max() < _MISFIT or len(x) == 2 * _MOST_ROOTS:
            return roots(x.round(4)) * cutoff**2
        x = np.append(x, [2 * np.log(max(_K[gaps.argmax()], 0.1)) - 0.01, 0.7])


def _fit(table: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residues, and the weighted misfits."""
    fractions = (_WEIGHTS / np.maximum(table, 1e-11 * table.max()))[:, None] / (
        _K[:, None] ** 2 - roots
    )
    columns = np.hstack([fractions.real, -fractions.imag])
    sizes = np.linalg.norm(columns, axis=0)
    x = np.linalg.lstsq(columns / sizes, _WEIGHTS * _PASSED, rcond=1e-14)[0] / sizes
    return x[: len(roots)] + 1j * x[len(roots) :], columns @ x - _WEIGHTS * _PASSED
