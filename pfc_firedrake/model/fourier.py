"""Small periodic grids in NumPy, on which an energy is examined before there is any mesh."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft

from ..support.types import Values
from .functional import Pointwise, Terms
from .kernel import Kernel


class FourierSpace:
    """A `Space` of unit volume. A field is its values on a grid, after any axes of a batch."""

    def __init__(self, shape: Sequence[int], k2: np.ndarray, applied: Mapping[str, Values]) -> None:
        self.shape, self.k2, self._applied = tuple(shape), k2, applied
        self._axes, self._symbols = tuple(range(-len(shape), 0)), dict[Kernel, np.ndarray]()

    @classmethod
    def point(cls, applied: Mapping[str, Values]) -> "FourierSpace":
        """For uniform fields."""
        return cls([1], np.zeros(1), applied)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return fft.rfftn(values, axes=self._axes, norm="forward")

    def back(self, modes: np.ndarray) -> np.ndarray:
        return fft.irfftn(modes, self.shape, self._axes, norm="forward")

    def symbol(self, kernel: Kernel) -> np.ndarray:
        if kernel not in self._symbols:
            self._symbols[kernel] = kernel(self.k2)
        return self._symbols[kernel]

    def filtered(self, terms: Terms, exactly: bool = False) -> np.ndarray:
        modes = [self.symbol(kernel) * self.forward(field) for kernel, field in terms if kernel]
        plain = sum((field for kernel, field in terms if not kernel), np.zeros(self.shape))
        return plain + self.back(sum(modes[1:], modes[0])) if modes else plain

    def mapped(
        self, pointwise: Pointwise, fields: Sequence[np.ndarray]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        values = dict(zip(pointwise.inputs, fields, strict=True))
        values |= {name: self._applied[text] for name, text in pointwise.applied.items()}
        zero = np.zeros(np.broadcast_shapes(*(np.shape(each) for each in fields)))
        outputs, watched = (
            [each.evaluate(values) + zero for each in group]
            for group in (pointwise.outputs, pointwise.watched)
        )
        stacked = np.reshape(watched, (len(watched), *zero.shape))
        ends = [each(stacked, self._axes) for each in (np.min, np.max, np.mean)]
        return outputs, np.stack(ends, axis=1)

    def inner(self, a: np.ndarray, b: np.ndarray) -> Values:
        return (a * b).mean(self._axes)


def wavevectors(shape: Sequence[int], sides: Sequence[float]) -> list[np.ndarray]:
    """Along each axis, in the layout of `forward`."""
    axes = [2 * math.pi * fft.fftfreq(n, side / n) for n, side in zip(shape, sides, strict=True)]
    axes[-1] = np.abs(axes[-1][: shape[-1] // 2 + 1])
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))
