"""C for products of a small matrix with a few vectors, which share one reading of it.

BLAS takes twice as long at these sizes. The loops overrun to 4 rows and 8 columns, so vectors
are padded with zeros that far, and `matrices` leaves room after the last.
"""

import math
from collections.abc import Callable

import numpy as np

from ...forms.pyop2_internals import c_function

_HEAD = """
#include <string.h>
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) for (long i = 0; i < (n); i++)
#define PADDED(n) (((n) + 7) & ~7L)
#define LANES (32/sizeof(REAL))
#define AT(pointer) (*(Lanes *)(pointer))
#define AHEAD 2048
typedef REAL Lanes __attribute__((vector_size(32), aligned(sizeof(REAL))));
typedef REAL Four __attribute__((vector_size(4*sizeof(REAL)), aligned(sizeof(REAL))));

/* The sums across each of four vectors. */
INLINE void add_lanes(const Lanes *sums, REAL *y)
{
    Four f[4];
    EACH(r, 4) {
        union { Lanes whole; Four parts[LANES/4]; } each = {sums[r]};
        f[r] = LANES == 4 ? each.parts[0] : each.parts[0] + each.parts[LANES/4 - 1];
    }
    Four a = f[0], b = f[1], c = f[2], d = f[3];
    Four p = (Four){a[0], b[0], a[1], b[1]} + (Four){a[2], b[2], a[3], b[3]};
    Four q = (Four){c[0], d[0], c[1], d[1]} + (Four){c[2], d[2], c[3], d[3]};
    *(Four *)y = (Four){p[0], p[1], q[0], q[1]} + (Four){p[2], p[3], q[2], q[3]};
}

/* y += x A for `count` vectors, which are `step` apart. */
INLINE void left(int count, long rows, long n, const REAL *a, long step, const REAL *x, REAL *y)
{
    for (long j = 0; j < rows; j += 4, a += 4*n) {
        const char *ahead = (char *)(a + 4*n) + AHEAD;
        REAL w[3][4];
        EACH(c, count) EACH(r, 4) w[c][r] = x[c*step + j + r];
        for (long i = 0; i < n; i += LANES, ahead += 128) {
            __builtin_prefetch(ahead), __builtin_prefetch(ahead + 64);
            Lanes p = AT(a + i), q = AT(a + n + i), r = AT(a + 2*n + i), s = AT(a + 3*n + i);
            EACH(c, count) AT(y + c*step + i) += w[c][0]*p + w[c][1]*q + w[c][2]*r + w[c][3]*s;
        }
    }
}

/* y = A x, likewise. */
INLINE void right(int count, long rows, long n, const REAL *a, long step, const REAL *x, REAL *y)
{
    for (long j = 0; j < rows; j += 4, a += 4*n) {
        const char *ahead = (char *)(a + 4*n) + AHEAD;
        Lanes sums[3][4];
        EACH(c, count) EACH(r, 4) sums[c][r] = (Lanes){0};
        for (long i = 0; i < n; i += LANES, ahead += 128) {
            __builtin_prefetch(ahead), __builtin_prefetch(ahead + 64);
            EACH(r, 4) EACH(c, count) sums[c][r] += AT(a + r*n + i)*AT(x + c*step + i);
        }
        EACH(c, count) add_lanes(sums[c], y + c*step + j);
    }
}

#define PRODUCT(name, how) \\
static void name(long count, long rows, long n, const REAL *a, long step, const REAL *x, REAL *y) \\
{ \\
    for (; count > 2; count -= 3, x += 3*step, y += 3*step) how(3, rows, n, a, step, x, y); \\
    if (count == 2) how(2, rows, n, a, step, x, y); \\
    if (count == 1) how(1, rows, n, a, step, x, y); \\
}
PRODUCT(times_matrix, left)
PRODUCT(matrix_times, right)
"""


def compiled(code: str, name: str, precision: type | np.dtype) -> Callable[..., float]:
    return c_function(_HEAD + code, name, np.dtype(precision))


def matrices(shape: tuple[int, ...], kind: type | np.dtype, widest: int = 0) -> np.ndarray:
    """Zeros, with more after them for three rows of that many entries or of the last axis's."""
    size = math.prod(shape)
    return np.zeros(size + 3 * (widest or shape[-1]) + 8, kind)[:size].reshape(shape)


def rounded(array: np.ndarray) -> np.ndarray:
    """Some `matrices` in single precision."""
    assert array.base is not None
    kind = np.csingle if array.dtype.kind == "c" else np.single
    return array.base.astype(kind)[: array.size].reshape(array.shape)


def precision_of(array: np.ndarray | None) -> type:
    assert array is not None
    return np.float32 if array.dtype.char in "fF" else float
