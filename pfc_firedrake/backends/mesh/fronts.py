"""Static condensation, again and again: neighbours are merged in pairs, up to the whole.

Each merger is a front: a dense symmetric matrix over the nodes that it eliminates and those that
it keeps. No pivot leaves its front, which is safe for L - z if z is negative or not real.
"""

import ctypes
import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from .products import compiled, matrices

# A number is `parts` REALs. Of a front, which goes by columns, only the lower triangle counts.
# Its factors are F11^-1 and F21 F11^-1.
_CODE = """
typedef void *P;
typedef struct {
    void (*getrf)(P, P, P, P, P, P), (*getri)(P, P, P, P, P, P, P);
    void (*gemm)(P, P, P, P, P, P, P, P, P, P, P, P, P);
} Blas;
static REAL one[2] = {1, 0}, minus[2] = {-1, 0}, zero[2];
#define PANEL 64

/* A child is its block's start, its size, and the start of its places in the front. */
INLINE void add_child(int parts, long whole, long n, const long *child, const int *places,
                      const REAL *blocks, REAL *front)
{
    const int *at = places + child[2];
    for (long j = 0, size = child[1]; j < size; j++) {
        const REAL *from = blocks + parts*(child[0] + j*size);
        REAL *to = front + parts*n*at[j];
        for (long i = whole ? 0 : j; i < size; i++)
            EACH(p, parts) to[parts*at[i] + p] += from[parts*i + p];
    }
}

double factorise(long parts, Blas *blas, long whole, long fronts, const long (*sizes)[2],
                 const long *broods, const long (*children)[3], const int *places,
                 const REAL *blocks, REAL *front, int *pivots, REAL *inverse, REAL *factor,
                 REAL *schur)
{
    long number = parts*sizeof(REAL);
    EACH(f, fronts) {
        int k = sizes[f][0], m = sizes[f][1], n = k + m, room = n*k, info = 0;
        EACH(j, n) memset(front + parts*(n + 1)*j, 0, number*(n - j));
        for (long c = broods[f]; c < broods[f + 1]; c++)
            if (parts == 1) add_child(1, whole, n, children[c], places, blocks, front);
            else add_child(2, whole, n, children[c], places, blocks, front);
        REAL *below = front + parts*k, *corner = below + parts*n*(long)k;
        EACH(j, m) memcpy(schur + parts*(m + 1)*j, corner + parts*(n + 1)*j, number*(m - j));
        if (k) {
            EACH(j, k) for (long i = j; i < k; i++) EACH(p, parts) {
                REAL entry = front[parts*(n*j + i) + p];
                inverse[parts*(k*j + i) + p] = inverse[parts*(k*i + j) + p] = entry;
            }
            blas->getrf(&k, &k, inverse, &k, pivots, &info);
            if (info) return 1;
            blas->getri(&k, inverse, &k, pivots, front + parts*n*(long)n, &room, &info);
            if (m) blas->gemm("N", "N", &m, &k, &k, one, below, &n, inverse, &k, zero, factor, &m);
            for (long j = 0; j < m; j += PANEL) {
                int tall = m - j, wide = tall < PANEL ? tall : PANEL;
                blas->gemm("N", "T", &tall, &wide, &k, minus, factor + parts*j, &m, below + parts*j,
                           &n, one, schur + parts*(m + 1)*j, &m);
            }
        }
        inverse += parts*k*(long)k, factor += parts*m*(long)k, schur += parts*m*(long)m;
    }
    return 0;
}

/* The vector x is complex, even where only its real part counts. */
INLINE void scatter(int parts, long count, const int *nodes, REAL keep, REAL sign, const REAL *y,
                    long step, REAL *x)
{
    EACH(i, count) {
        REAL *own = x + 2*nodes[i];
        if (parts == 1) own[0] = keep*own[0] + sign*y[i];
        else {
            own[0] = keep*own[0] + sign*(y[2*i] - y[step + 2*i + 1]);
            own[1] = keep*own[1] + sign*(y[2*i + 1] + y[step + 2*i]);
        }
    }
}

INLINE void down(int parts, long fronts, const long (*sizes)[2], const int *nodes, long step,
                 const REAL *inverse, const REAL *factor, REAL *x)
{
    REAL given[2*step], y[2*step];
    EACH(f, fronts) {
        long k = sizes[f][0], m = sizes[f][1];
        if (k) {
            EACH(i, k) EACH(p, parts) given[p*step + i] = x[2*nodes[i] + p];
            EACH(i, 3) EACH(p, parts) given[p*step + k + i] = 0;
            EACH(p, parts) EACH(i, PADDED(parts*k)) y[p*step + i] = 0;
            left(parts, k, parts*k, inverse, step, given, y);
            scatter(parts, k, nodes, 0, 1, y, step, x);
            EACH(p, parts) EACH(i, PADDED(parts*m)) y[p*step + i] = 0;
            left(parts, k, parts*m, factor, step, given, y);
            scatter(parts, m, nodes + k, 1, -1, y, step, x);
        }
        nodes += k + m, inverse += parts*k*k, factor += parts*m*k;
    }
}

INLINE void up(int parts, long fronts, const long (*sizes)[2], const int *nodes, long step,
               const REAL *factor, REAL *x)
{
    REAL given[2*step], y[2*step];
    EACH(f, fronts) {
        long k = sizes[f][0], m = sizes[f][1];
        if (k) {
            EACH(i, m) {
                const REAL *own = x + 2*nodes[k + i];
                given[parts*i] = own[0];
                if (parts == 1) continue;
                given[2*i + 1] = -own[1];
                given[step + 2*i] = own[1], given[step + 2*i + 1] = own[0];
            }
            EACH(p, parts) EACH(i, 8) given[p*step + parts*m + i] = 0;
            right(parts, k, parts*m, factor, step, given, y);
            EACH(i, k) EACH(p, parts) x[2*nodes[i] + p] -= y[p*step + i];
        }
        nodes += k + m, factor += parts*m*k;
    }
}

/* A level is its count of fronts, and where its sizes, its nodes and its factors start. */
double substitute(long parts, long forward, long backward, long count, const long (*levels)[4],
                  const long (*sizes)[2], const int *nodes, long step, const REAL *inverse,
                  const REAL *factor, REAL *x)
{
    long fronts = forward*(levels[count - 1][0] + levels[count - 1][1]);
    if (parts == 1) down(1, fronts, sizes, nodes, step, inverse, factor, x);
    else down(2, fronts, sizes, nodes, step, inverse, factor, x);
    while (backward && count--) {
        const long *at = levels[count];
        if (parts == 1) up(1, at[0], sizes + at[1], nodes + at[2], step, factor + at[3], x);
        else up(2, at[0], sizes + at[1], nodes + at[2], step, factor + 2*at[3], x);
    }
    return 0;
}
"""

Factors = tuple[np.ndarray, np.ndarray]


class _Level(NamedTuple):
    sizes: np.ndarray  # [front, eliminated or kept]
    broods: np.ndarray  # Where each front's children start.
    children: np.ndarray
    places: np.ndarray


class Fronts:
    """For a sum of dense blocks, each on some nodes. What is `shared` is never eliminated.

    The blocks' nodes stand one after another. Blocks with one code are merged first, and then
    those whose codes differ in the last bit, and so on. `starts` are those of their entries.
    """

    def __init__(
        self,
        nodes: np.ndarray,
        sizes: np.ndarray,
        starts: np.ndarray,
        codes: np.ndarray,
        shared: np.ndarray,
    ) -> None:
        count, each = len(shared), np.repeat(codes, sizes)
        lowest, highest = np.full(count, codes.max()), np.zeros(count, int)
        np.minimum.at(lowest, nodes, each)
        np.maximum.at(highest, nodes, each)
        last_levels = np.where(shared, 99, np.frexp(lowest ^ highest)[1])
        # In the order of elimination, a child's lower triangle falls in its parent's.
        named = np.argsort(last_levels, kind="stable")
        nodes, last_levels = np.argsort(named)[nodes], last_levels[named]
        self._levels, members = list[_Level](), []
        for level in range(int(codes.max()).bit_length() + 1):
            groups = 2 * np.repeat(codes, sizes) + (last_levels[nodes] > level)
            keys, places = np.unique(groups * count + nodes, return_inverse=True)
            own = np.bincount(keys // count, minlength=2 * codes.max() + 2).reshape(-1, 2)
            places -= _starts(own.sum(axis=1))[groups // 2]
            order = np.argsort(codes, kind="stable")
            children = np.column_stack([starts, sizes, _starts(sizes)])[order]
            broods = np.searchsorted(codes[order], np.arange(len(own) + 1))
            self._levels.append(_Level(own, broods, children, places.astype(np.int32)))
            members.append(keys % count)
            nodes, sizes = members[-1][keys // count % 2 == 1], own[:, 1]
            starts, codes = _starts(sizes**2), np.arange(len(own)) // 2
        self.kept, self._nodes = named[nodes], named[np.concatenate(members)].astype(np.int32)
        self._sizes = np.concatenate([level.sizes for level in self._levels])
        self._widest = int(self._sizes.sum(axis=1).max())
        each_level = (level.sizes.T for level in self._levels)
        self._counts = np.array([(len(k), (k + m).sum(), k @ m, k @ k) for k, m in each_level])
        self._starts = np.cumsum(self._counts, axis=0) - self._counts
        self._table = np.hstack([self._counts[:, :1], self._starts[:, :3]])

    def factorised(self, blocks: np.ndarray) -> tuple[Factors, np.ndarray]:
        """With the matrix on the `kept` nodes. A singular front makes them all NaN."""
        kind, n = blocks.dtype, self._widest
        factors, inverses = (matrices((size,), kind, n) for size in self._counts.sum(axis=0)[2:])
        work = np.empty(2 * n * n, kind), np.empty(n, np.int32)
        for index, (level, starts) in enumerate(zip(self._levels, self._starts, strict=True)):
            schur = np.zeros((level.sizes[:, 1] ** 2).sum(), kind)
            given = _blas(kind.char), int(index == 0), len(level.sizes), *level, blocks, *work
            if _call("factorise", kind, *given, inverses[starts[3] :], factors[starts[2] :], schur):
                inverses[:] = schur[:] = np.nan
            blocks = schur
        lower = np.triu(blocks.reshape(len(self.kept), len(self.kept)))
        return (inverses, factors), (lower + np.triu(lower, 1).T).ravel()

    def substitute(
        self, factors: Factors, vector: np.ndarray, forward: bool = True, backward: bool = True
    ) -> None:
        """In place. Going backward needs the values of the kept nodes."""
        ways = int(forward), int(backward), len(self._table), self._table
        given = self._sizes, self._nodes, 2 * self._widest + 8, *factors, vector
        _call("substitute", factors[0].dtype, *ways, *given)


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes


def _call(name: str, kind: np.dtype, *arguments: int | np.ndarray) -> float:
    return compiled(_CODE, name, np.dtype(kind.char.lower()))(1 + (kind.kind == "c"), *arguments)


@functools.cache
def _blas(kind: str) -> np.ndarray:
    """The addresses of SciPy's own routines, which it offers to compiled code."""
    letter, api = dict(zip("fdFD", "sdcz", strict=True))[kind], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    offered = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    capsules = [offered[letter + name] for name in ("getrf", "getri", "gemm")]
    address_of = pointer(("PyCapsule_GetPointer", api))
    return np.array([address_of(each, name_of(each)) for each in capsules], np.uintp)
