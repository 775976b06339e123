"""Cells sorted into classes that share their matrices. A uniform box has a single class."""

import numpy as np
from scipy.linalg.blas import dgemm

_SAME = 1e-10  # Relative differences below this are rounding.
_SMALL_MATRIX = 300  # entries; up to here a call to BLAS for each cell costs more than it saves


def alike(*features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first cell of each class, and each cell's class."""
    steps = [f.reshape(len(features[0]), -1) / (_SAME * (np.abs(f).max() or 1)) for f in features]
    keys = np.floor(np.hstack(steps) + 0.37).astype(np.int64)
    odd = np.random.default_rng(0).integers(2**62, size=keys.shape[1]) * 2 + 1
    return np.unique(keys @ odd, return_index=True, return_inverse=True)[1:]


class CellClasses:
    def __init__(self, *features: np.ndarray) -> None:
        """Cells are alike if their rows are, in each array of features."""
        count, (first, index) = len(features[0]), alike(*features)
        self.shared = len(first) <= max(1, count // 20)
        if not self.shared:
            first = index = np.arange(count)
        self.representatives, self.of_cell = first, index
        ends = np.cumsum(np.bincount(index))
        self._members = np.split(np.argsort(index, kind="stable"), ends)[:-1] if self.shared else []
        is_sorted = self.shared and (np.diff(index) >= 0).all()
        self._runs = [slice(each[0], each[-1] + 1) for each in self._members if is_sorted]

    def multiply(self, out: np.ndarray, *products: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """out[c] = the sum of rows[c] @ matrices[class of c], over pairs (rows, matrices)."""
        count = len(self.of_cell)
        result = out.reshape(count, -1)
        pairs = [(rows.reshape(count, -1), matrices) for rows, matrices in products]
        if self._runs:
            for index, run in enumerate(self._runs):
                for later, (rows, each) in enumerate(pairs):  # BLAS adds in place.
                    keep = float(later > 0)
                    dgemm(1.0, each[index].T, rows[run].T, keep, result[run].T, overwrite_c=True)
        elif self.shared:
            for index, members in enumerate(self._members):
                result[members] = sum(rows.take(members, 0) @ each[index] for rows, each in pairs)
        else:
            result[:] = 0
            for rows, matrices in pairs:
                if matrices[0].size <= _SMALL_MATRIX:
                    result += np.einsum("ci,cij->cj", rows, matrices)
                else:
                    result += (rows[:, None] @ matrices)[:, 0]
        return out
