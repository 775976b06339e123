"""A field on a regular grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Grid:
    values: np.ndarray  # [x, y, z]; NaN outside the domain. A periodic axis omits its far end.
    origin: np.ndarray
    spacing: np.ndarray
    periodic: np.ndarray

    @property
    def extent(self) -> np.ndarray:
        return self.spacing * (np.array(self.values.shape) - ~self.periodic)

    @cached_property
    def filled(self) -> np.ndarray:
        """The values, continued outside the domain by their mirror image in the wall."""
        from scipy import ndimage

        outside = np.isnan(self.values)
        if not outside.any():
            return self.values
        nearest = ndimage.distance_transform_edt(
            outside, return_distances=False, return_indices=True
        )
        last = np.reshape(outside.shape, (-1, *[1] * outside.ndim)) - 1
        mirrored = self.values[tuple(np.clip(2 * nearest - np.indices(outside.shape), 0, last))]
        return np.where(np.isnan(mirrored), self.values[tuple(nearest)], mirrored)
