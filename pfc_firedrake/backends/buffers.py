"""Arrays that are used again. A step makes several of a field's size, and fresh memory is slow."""

import math
import weakref
from collections import defaultdict

import numpy as np
from scipy.linalg import blas


class Buffers:
    """Memory returns here when the last view of it is gone, so a state that is kept stays whole."""

    def __init__(self) -> None:
        self._free: dict[int, list[np.ndarray]] = defaultdict(list)
        self._lent: dict[int, weakref.ref] = {}

    def take(self, shape: tuple[int, ...], dtype: np.dtype | type = float) -> np.ndarray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        free = self._free[size]
        memory = free.pop() if free else np.empty(size, np.uint8)
        array = np.frombuffer(memory.data, dtype)  # Views count this as their base.
        self._lent[id(memory)] = weakref.ref(array, lambda _: free.append(memory))
        return array.reshape(shape)

    def copy(self, values: np.ndarray) -> np.ndarray:
        result = self.take(values.shape, values.dtype)
        result[...] = values
        return result

    def combine(self, *terms: tuple[float, np.ndarray]) -> np.ndarray:
        """The sum of weight times array, with no temporary."""
        (weight, first), *others = terms
        result = np.multiply(first, weight, out=self.take(first.shape), dtype=float)
        for weight, values in others:
            if weight and values.size:
                blas.daxpy(values.ravel(), result.ravel(), a=weight)
        return result
