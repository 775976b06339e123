"""The energy with no derivative of phi, at quadrature points: one compiled pass for any bulk."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..forms.pyop2_internals import c_function
from ..model.bulk import Bulk
from ..support.types import Comm

_CODE = """
static inline REAL sign(REAL x) { return (REAL)(x > 0) - (REAL)(x < 0); }

double local(long project, long lines, long length, const double *numbers,
             REAL *restrict values, const REAL *restrict weights, double *results,
             const REAL *restrict w, long w_stride, const REAL *restrict v, long v_stride)
{
    REAL c[COUNT], lowest = 1e30, highest = -1e30, softest = 1e30, stiffest = -1e30;
    for (int i = 0; i < COUNT; i++) c[i] = numbers[i];
    double energy = 0, slopes = 0;
    for (long line = 0; line < lines; line++, values += length, w += w_stride, v += v_stride) {
        REAL in_line = 0;
        for (long i = 0; i < length; i++) {
            REAL u = values[i], density = B0, potential = B1, slope = B2;
#if APPLIED
            density += (w[i]*u/2 + v[i])*u, potential += w[i]*u + v[i], slope += w[i];
            softest = slope < softest ? slope : softest;
            stiffest = slope > stiffest ? slope : stiffest;
#endif
            lowest = u < lowest ? u : lowest;
            highest = u > highest ? u : highest;
            energy += weights[i]*density;
            if (project) values[i] = potential; else in_line += weights[i]*slope;
        }
        slopes += in_line;
    }
    results[0] = energy, results[1] = slopes, results[2] = lowest, results[3] = highest;
    results[4] = softest, results[5] = stiffest;
    return 0;
}
"""

# w and V of the energy w phi^2 / 2 + V phi, for each block of points. They broadcast against it.
Applied = tuple[Sequence[np.ndarray] | None, Sequence[np.ndarray] | None]
NOTHING_APPLIED: Applied = None, None
_NONE = np.empty(0)


class Evaluation(NamedTuple):
    """Of the bulk energy at phi, with what is applied."""

    integral: float
    potential: np.ndarray  # Its first derivative, if that is projected.
    slope_integral: float  # That of its second, if not.
    lowest: float  # phi's extremes, at the quadrature points
    highest: float
    softest: float  # The second derivative's.
    stiffest: float


class LocalEnergy:
    """One pass over a rank's blocks of points, in their order."""

    def __init__(
        self,
        bulk: Bulk,
        applied: Applied = NOTHING_APPLIED,
        project: bool = True,
        keep: bool = False,
    ) -> None:
        self.project, self._keep = project, keep
        self.kept: list[tuple[np.ndarray, np.ndarray]] = []  # Each block's weights and values.
        self._bulk, self._applied, self._is_applied = bulk, applied, applied != NOTHING_APPLIED
        self._code = _code(*bulk.in_c[0], len(bulk.in_c[1]), self._is_applied)
        self._results: list[np.ndarray] = []

    def __call__(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The values are lines of equal weights. To project, the potential takes their place."""
        lines, index, fields = values.size // weights.size, len(self._results), []
        for blocks in self._applied if self._is_applied else ():
            field = np.zeros(()) if blocks is None else blocks[index]
            count = len(field) if field.ndim > weights.ndim else 1
            whole = np.empty((count, *weights.shape), values.dtype)
            whole[...] = field
            fields += [whole, weights.size * (count > 1)]
        if self._keep:
            self.kept.append((weights, values.copy()))
        assert weights.dtype == values.dtype
        self._results.append(np.empty(6))
        arrays = self._bulk.in_c[1], values, weights, self._results[-1], *(fields or [0] * 4)
        c_function(self._code, "local", values.dtype)(self.project, lines, weights.size, *arrays)
        return values

    def evaluation(self, comm: Comm, potential: np.ndarray = _NONE) -> Evaluation:
        blocks = [each.tolist() for each in self._results]
        blocks = sum(comm.allgather(blocks), []) if comm.size > 1 else blocks
        energies, slopes, *ends = zip(*blocks, strict=True)
        limits = [(min, max)[i % 2](each) for i, each in enumerate(ends)]
        if not math.isfinite(integral := sum(energies)):  # The kernel's comparisons pass over NaN.
            limits = [math.nan] * 4
        elif self._applied[0] is None:
            limits[2:] = self._bulk.slope_range(*limits[:2])
        return Evaluation(integral, potential, sum(slopes), *limits)


@functools.cache
def _code(value: str, potential: str, slope: str, count: int, is_applied: bool) -> str:
    names = {"B0": value, "B1": potential, "B2": slope, "COUNT": count, "APPLIED": int(is_applied)}
    return "".join(f"#define {name} {text}\n" for name, text in names.items()) + _CODE
