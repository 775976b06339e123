"""The two loops of a step on a box that NumPy would make a dozen passes over memory for."""

import ctypes
import functools
from collections.abc import Callable, Sequence

import numpy as np

from .compiler import load_c

_CODE = """
/* A linear multistep update in the eigenvectors, with two sums that the step needs. */
void update(long lines, long length, const double *numbers, void **arrays, double *sums)
{
    const double *w = numbers, *s = numbers + 4, beta = numbers[8], dt = numbers[9];
    const double *restrict p0 = arrays[0], *restrict p1 = arrays[1];
    const double *restrict p2 = arrays[2], *restrict p3 = arrays[3];
    const REAL *restrict n0 = arrays[4], *restrict n1 = arrays[5];
    const REAL *restrict n2 = arrays[6], *restrict n3 = arrays[7];
    const double *restrict drive = arrays[8], *restrict symbol = arrays[9];
    double *restrict phi = arrays[10];
    double distance = 0, quadratic = 0;
    /* Line by line, so that a rank's share of them does not change the rounding. */
    for (long line = 0; line < lines; line++)
    for (long i = line*length; i < (line + 1)*length; i++) {
        double guess = w[0]*p0[i] + w[1]*p1[i] + w[2]*p2[i] + w[3]*p3[i];
        double base = s[0]*p0[i] + s[1]*p1[i] + s[2]*p2[i] + s[3]*p3[i];
        double rest = w[0]*n0[i] + w[1]*n1[i] + w[2]*n2[i] + w[3]*n3[i] - beta*guess;
        double u = (base - dt*drive[i]*rest) / (1 + dt*drive[i]*(symbol[i] + beta));
        phi[i] = u;
        distance += (u - guess)*(u - guess);
        quadratic += symbol[i]*u*u;
    }
    sums[0] = distance;
    sums[1] = quadratic;
}

/* A polynomial bulk on lines of equal weights: its integral, the extremes, and B' in place. */
void bulk(long lines, long length, const double *powers, REAL *restrict values,
          const REAL *restrict weights, double *results)
{
    REAL b[DEGREE + 1], slope[DEGREE + 1], lowest = values[0], highest = values[0];
    for (int p = 0; p <= DEGREE; p++) { b[p] = powers[p]; slope[p] = p*powers[p]; }
    double sum = 0;
    for (long line = 0; line < lines; line++, values += length) {
        for (long i = 0; i < length; i++) {
            REAL u = values[i], density = b[DEGREE], potential = slope[DEGREE];
            for (int p = DEGREE - 1; p >= 0; p--) density = density*u + b[p];
            for (int p = DEGREE - 1; p >= 1; p--) potential = potential*u + slope[p];
            lowest = u < lowest ? u : lowest;
            highest = u > highest ? u : highest;
            sum += weights[i]*density;
            values[i] = potential;
        }
    }
    results[0] = sum;
    results[1] = lowest;
    results[2] = highest;
}
"""


def update(
    phis: Sequence[np.ndarray],
    potentials: Sequence[np.ndarray],
    weights: Sequence[float],
    shares: Sequence[float],
    beta: float,
    dt: float,
    drive: np.ndarray,
    symbol: np.ndarray,
    out: np.ndarray,
) -> tuple[float, float]:
    """Solve (phi - base) / dt = -drive (symbol phi + beta (phi - guess) + potential).

    The base is the `shares` of up to four phis; the guess and the potential are the `weights` of
    theirs. This returns this rank's share of the square of phi - guess, and (phi, symbol phi).
    """
    lacking = 4 - len(phis)
    precision = np.result_type(*potentials)
    potentials = [np.ascontiguousarray(each, precision) for each in potentials]
    arrays = [
        *phis,
        *[phis[0]] * lacking,
        *potentials,
        *[potentials[0]] * lacking,
        drive,
        symbol,
        out,
    ]
    assert all(each.flags.c_contiguous and each.size == out.size for each in arrays)
    numbers = (ctypes.c_double * 10)(*weights, *[0] * lacking, *shares, *[0] * lacking, beta, dt)
    addresses = (ctypes.c_void_p * len(arrays))(*map(_address, arrays))
    sums = (ctypes.c_double * 2)()
    _compiled("update", precision, 4)(*map(ctypes.c_long, out.shape), numbers, addresses, sums)
    return sums[0], sums[1]


def polynomial_bulk(
    powers: Sequence[float], lines: np.ndarray, weights: np.ndarray
) -> tuple[float, float, float]:
    """Put B'(phi) in place of the lines. Return their integral of B, and phi's extremes."""
    assert lines.flags.c_contiguous and weights.dtype == lines.dtype
    results = (ctypes.c_double * 3)()
    _compiled("bulk", lines.dtype, len(powers) - 1)(
        *map(ctypes.c_long, lines.shape),
        (ctypes.c_double * len(powers))(*powers),
        *(ctypes.c_void_p(_address(each)) for each in (lines, weights)),
        results,
    )
    return results[0], results[1], results[2]


def _address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


@functools.cache
def _compiled(name: str, precision: np.dtype, degree: int) -> Callable[..., None]:
    real = "float" if precision == np.float32 else "double"
    code = f"#define REAL {real}\n#define DEGREE {degree}\n{_CODE}"
    function = getattr(load_c(code), name)
    function.restype = None
    return function
