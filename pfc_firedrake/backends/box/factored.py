"""A product of matrices that are each many small blocks, applied to many lines at once.

BLAS would take a call and a pass over memory for each size of block. Here a few lines, one to a
vector's lane, go through all the factors while they are in the cache.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...forms.pyop2_internals import c_function

_CODE = """
#include <string.h>
#define UNROLLED _Pragma("GCC unroll 16") for
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#if defined __AVX512F__ && !defined __clang__
#pragma GCC target("prefer-vector-width=512")
#endif
#define INLINE static inline __attribute__((always_inline)) void
#ifdef __AVX512F__
#define BYTES 64
#elif defined __AVX__
#define BYTES 32
#else
#define BYTES 16
#endif
enum { WIDTH = BYTES/sizeof(REAL), PARTS = BYTES == 16 ? 4 : 2, LANES = PARTS*WIDTH };
enum { MOST = BYTES == 64 ? 8 : 6 };  /* rows, whose sums stay in the registers */
typedef REAL Part __attribute__((vector_size(BYTES), aligned(4), may_alias));
typedef double Doubles __attribute__((vector_size(8*WIDTH), aligned(8), may_alias));
typedef struct { const int *shape, *to, *from; const REAL *matrix; } Blocks;

INLINE some_rows(int count, int rows, int columns, const REAL *matrix, const int *to,
                 const int *from, const REAL *in, long in_step, REAL *out, long out_step)
{
    Part sums[MOST][PARTS] = {0};
    for (int k = 0; k < columns; k++, matrix += rows) {
        const Part *row = (const Part *)(in + from[k]*in_step);
        UNROLLED (int r = 0; r < count; r++)
            UNROLLED (int n = 0; n < PARTS; n++) sums[r][n] += matrix[r]*row[n];
    }
    UNROLLED (int r = 0; r < count; r++)
        UNROLLED (int n = 0; n < PARTS; n++) ((Part *)(out + to[r]*out_step))[n] = sums[r][n];
}

/* One factor, whose blocks end in one with no rows. It returns the next factor's. */
static Blocks multiply(Blocks b, const REAL *in, long in_step, REAL *out, long out_step)
{
#define ROWS(n, rows, columns) \\
    some_rows(n, rows, columns, b.matrix + r, b.to + r, b.from, in, in_step, out, out_step)
#define CASE(n) case n: if (n <= MOST) ROWS(n, rows, columns); break;
    for (int rows, columns; rows = *b.shape++, columns = *b.shape++, rows;) {
        int r = 0;
        if (rows == 4 && columns == 4) ROWS(4, 4, 4);
        else if (rows == 2 && columns == 2) ROWS(2, 2, 2);
        else for (int count; r < rows; r += count)
            switch (count = (rows - r - 1)/((rows - r - 1)/MOST + 1) + 1) {
                CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8)
            }
        b.to += rows, b.from += columns, b.matrix += rows*columns;
    }
    return b;
}

/* Runs of `run` values change places: the odd ones of a with the even ones of b. */
INLINE swap_runs(int run, Part *a, Part *b)
{
    Part low, high;
    __typeof__(low < high) from;
    UNROLLED (int n = 0; n < WIDTH; n++) from[n] = n & run ? WIDTH + n - run : n;
#ifdef __clang__
    UNROLLED (int n = 0; n < WIDTH; n++)
        low[n] = (n & run ? *b : *a)[n & ~run], high[n] = (n & run ? *b : *a)[n | run];
#else
    low = __builtin_shuffle(*a, *b, from), high = __builtin_shuffle(*a, *b, from + run);
#endif
    *a = low, *b = high;
}

#define TRANSPOSE(NAME, TYPE, VECTOR) \\
static void NAME(long rows, long columns, const TYPE *in, long step, REAL *out, long out_step) { \\
    if (rows < WIDTH || columns < WIDTH) for (long i = 0; i < rows; i++) \\
        for (long j = 0; j < columns; j++) out[j*out_step + i] = in[i*step + j]; \\
    else for (long top = 0; top < rows; top += WIDTH) \\
        for (long left = 0; left < columns; left += WIDTH) { /* The last ones overlap. */ \\
            long i = MIN(top, rows - WIDTH), j = MIN(left, columns - WIDTH); \\
            Part v[WIDTH]; \\
            UNROLLED (int n = 0; n < WIDTH; n++) \\
                v[n] = __builtin_convertvector(*(VECTOR *)(in + (i + n)*step + j), Part); \\
            UNROLLED (int level = 0; level < 4; level++) UNROLLED (int n = 0; n < WIDTH; n++) \\
                if ((n ^ 1 << level) > n && 1 << level < WIDTH) \\
                    swap_runs(1 << level, v + n, v + n + (1 << level)); \\
            UNROLLED (int n = 0; n < WIDTH; n++) *(Part *)(out + (j + n)*out_step + i) = v[n]; \\
        } \\
}
TRANSPOSE(transpose, REAL, Part)
TRANSPOSE(from_doubles, double, Doubles)

INLINE copy(long rows, long lanes, const REAL *in, long in_step, REAL *out, long out_step)
{
    for (long i = 0; i < rows; i++) memcpy(out + i*out_step, in + i*in_step, lanes*sizeof(REAL));
}

/* Way 0 is from [input, line] to [line, output]; 1 from [line, input] to [output, line]; 2 that
   from doubles. The sizes are of the inputs, the outputs, the factors and a room. */
double apply(long way, long lines, void *in, REAL *out, const long *sizes)
{
    long inputs = sizes[0], outputs = sizes[1], factors = sizes[2];
    REAL *rooms[2] = {(REAL *)sizes[4], (REAL *)sizes[4] + LANES*sizes[3]};
    for (long first = 0; first < lines; first += LANES) {  /* The last lines overlap. */
        long lanes = MIN(lines, LANES), is_full = lanes == LANES, i = MIN(first, lines - lanes);
        if (way == 0 && !is_full) copy(inputs, lanes, (REAL *)in + i, lines, rooms[0], LANES);
        if (way == 1) transpose(lanes, inputs, (REAL *)in + i*inputs, inputs, rooms[0], LANES);
        if (way == 2) from_doubles(lanes, inputs, (double *)in + i*inputs, inputs, rooms[0], LANES);
        Blocks blocks = {(int *)sizes[5], (int *)sizes[6], (int *)sizes[7], (REAL *)sizes[8]};
        for (long f = 0; f < factors; f++) {
            int reads = is_full && !way && !f, writes = is_full && way && f == factors - 1;
            blocks = multiply(blocks, reads ? (REAL *)in + i : rooms[f % 2], reads ? lines : LANES,
                              writes ? out + i : rooms[1 - f % 2], writes ? lines : LANES);
        }
        REAL *last = rooms[factors % 2];
        if (way == 0) transpose(outputs, lanes, last, LANES, out + i*outputs, outputs);
        else if (!is_full) copy(outputs, lanes, last, LANES, out + i, lines);
    }
    return 0;
}
"""
_ROW = 128  # bytes


class Factored:
    """The first of the `factors` acts first. A line's rounding does not depend on the others."""

    def __init__(self, factors: Sequence[sparse.sparray], precision: type) -> None:
        self._precision: np.dtype = np.dtype(precision)
        self._inputs, self._outputs = factors[0].shape[1], factors[-1].shape[0]
        room = max(max(each.shape) for each in factors)  # They take turns in two such rooms.
        *numbers, entries = map(np.concatenate, zip(*map(_blocks, factors), strict=True))
        memory = np.zeros((2 * room + 1) * _ROW, np.uint8)
        work = memory[-memory.ctypes.data % _ROW :]
        self._kept = work, *(each.astype(np.intc) for each in numbers), entries.astype(precision)
        addresses = (each.ctypes.data for each in self._kept)
        self._sizes = np.array([self._inputs, self._outputs, len(factors), room, *addresses])
        self._loop = c_function(_CODE, "apply", self._precision)

    def of_columns(self, given: np.ndarray, out: np.ndarray) -> np.ndarray:
        """From [input, line] to [line, output], at the start of `out`."""
        return self._apply(0, np.asarray(given, self._precision), out).reshape(-1, self._outputs)

    def of_rows(self, given: np.ndarray, out: np.ndarray) -> np.ndarray:
        """From [line, input] to [output, line]. Doubles are taken in either precision."""
        is_other = given.dtype != self._precision
        given = np.asarray(given, float) if is_other else given
        return self._apply(2 if is_other else 1, given, out).reshape(self._outputs, -1)

    def _apply(self, way: int, given: np.ndarray, out: np.ndarray) -> np.ndarray:
        lines = given.size // self._inputs
        result = out.ravel()[: lines * self._outputs]
        assert result.size == lines * self._outputs and result.dtype == self._precision
        self._loop(way, lines, np.ascontiguousarray(given), result, self._sizes)
        return result


def _blocks(matrix: sparse.sparray) -> tuple[np.ndarray, ...]:
    """Their shapes, their rows, their columns, and their entries column by column."""
    (rows, columns), entries = matrix.shape, sparse.coo_array(matrix)
    links = sparse.coo_array(
        (np.ones(entries.nnz), (entries.row, rows + entries.col)), shape=(rows + columns,) * 2
    )
    count, labels = csgraph.connected_components(links, directed=False)
    orders, sizes, places = [], [], []
    for own in (labels[:rows], labels[rows:]):
        orders.append(np.argsort(own, kind="stable"))
        sizes.append(np.bincount(own, minlength=count))
        places.append(np.argsort(orders[-1]) - (np.cumsum(sizes[-1]) - sizes[-1])[own])
    areas, block = sizes[0] * sizes[1], labels[entries.row]
    values, starts = np.zeros(areas.sum()), np.cumsum(areas) - areas
    values[starts[block] + places[1][entries.col] * sizes[0][block] + places[0][entries.row]] = (
        entries.data
    )
    has_rows = sizes[0] > 0
    used = orders[1][has_rows[labels[rows:][orders[1]]]]
    return np.append(np.column_stack(sizes)[has_rows], [0, 0]), orders[0], used, values
