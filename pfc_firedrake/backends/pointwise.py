"""Formulas at the quadrature points of several fields, as one compiled pass."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..forms.pyop2_internals import c_function
from ..model.functional import Pointwise
from ..support.types import Comm

Sampled = Callable[[str], Sequence[np.ndarray]]  # A formula in x, y, z and t, in each block.

_CODE = """
static inline REAL sign(REAL x) {{ return (REAL)(x > 0) - (REAL)(x < 0); }}

double pass(long lines, long length, const double *numbers, const REAL *restrict weights,
            double *results{arrays})
{{
    REAL c[{count} + 1];
    for (int i = 0; i < {count}; i++) c[i] = numbers[i];
    {declared}
    for (long line = 0; line < lines; line++)
        for (long j = 0, i = line*length; j < length; j++, i++) {{
            {body}
        }}
    {returned}
    return 0;
}}
"""
_DECLARED = "REAL low{0} = 1e30, high{0} = -1e30; double sum{0} = 0;"
_WATCHED = """REAL w{0} = {1};
            low{0} = w{0} < low{0} ? w{0} : low{0}, high{0} = w{0} > high{0} ? w{0} : high{0};
            sum{0} += weights[j]*w{0};"""
_RETURNED = "results[3*{0}] = low{0}, results[3*{0} + 1] = high{0}, results[3*{0} + 2] = sum{0};"


class Pass:
    """Over a rank's blocks of points, in their order."""

    def __init__(self, pointwise: Pointwise, sampled: Sampled) -> None:
        self._code, self._numbers = _compiled(pointwise)
        self._applied = [sampled(text) for text in pointwise.applied.values()]
        self._watched, self._results = len(pointwise.watched), list[np.ndarray]()

    def __call__(
        self, weights: np.ndarray, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]
    ) -> None:
        """The values are lines of equal weights."""
        index, lines = len(self._results), inputs[0].size // weights.size
        applied = np.empty((len(self._applied), lines, *weights.shape), weights.dtype)
        for whole, blocks in zip(applied, self._applied, strict=True):
            whole[...] = blocks[index]
        self._results.append(np.empty((self._watched, 3)))
        arrays = self._numbers, weights, self._results[-1], *inputs, *applied, *outputs
        c_function(self._code, "pass", weights.dtype)(lines, weights.size, *arrays)

    def watched(self, comm: Comm) -> np.ndarray:
        """The least, the greatest and the integral of each. All are NaN if a value was."""
        if not self._watched:
            return np.empty((0, 3))
        blocks = sum(comm.allgather(self._results), []) if comm.size > 1 else self._results
        found = blocks[0]
        if len(blocks) > 1:
            lows, highs, sums = np.transpose(blocks)
            found = np.column_stack([lows.min(axis=1), highs.max(axis=1), sums.sum(axis=1)])
        return found + 0 * found[:, 2:]


@functools.lru_cache(maxsize=256)
def _compiled(pointwise: Pointwise) -> tuple[str, np.ndarray]:
    """Numbers are arguments, so a sweep compiles once. No name of the user's gets here."""
    numbers: dict[float, int] = {}
    inputs = [*pointwise.inputs, *pointwise.applied]

    def name_of(leaf: float | str) -> str:
        if isinstance(leaf, str):
            return f"in{inputs.index(leaf)}[i]"
        return f"c[{numbers.setdefault(leaf, len(numbers))}]"

    watched = range(len(pointwise.watched))
    body = [f"out{n}[i] = {each.in_c(name_of)};" for n, each in enumerate(pointwise.outputs)]
    body += [_WATCHED.format(n, each.in_c(name_of)) for n, each in enumerate(pointwise.watched)]
    arrays = [f", const REAL *restrict in{n}" for n in range(len(inputs))]
    arrays += [f", REAL *restrict out{n}" for n in range(len(pointwise.outputs))]
    code = _CODE.format(
        arrays="".join(arrays),
        count=len(numbers),
        declared=" ".join(map(_DECLARED.format, watched)),
        body="\n".join(body),
        returned=" ".join(map(_RETURNED.format, watched)),
    )
    return code, np.array([*numbers, 0.0])
