"""An array in a file, of which only the parts that are asked for are ever in memory."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support.types import Loose


@dataclass(frozen=True)
class MappedArray:
    """The file is mapped anew for each part: pages that stay mapped count as the process's."""

    path: Path
    offset: int
    stored_shape: tuple[int, ...]
    dtype: np.dtype
    is_fortran: bool = False
    kept: int | None = None  # The last axis ends here.

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.stored_shape[:-1], self.kept or self.stored_shape[-1])

    @property
    def ndim(self) -> int:
        return len(self.stored_shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Loose) -> np.ndarray:
        return np.array(self._mapped("r")[key])

    def __setitem__(self, key: Loose, values: np.ndarray) -> None:
        self._mapped("r+")[key] = values

    def _mapped(self, mode: Loose) -> np.ndarray:
        if self.dtype.hasobject:  # The file's bytes would be taken for addresses.
            raise ValueError("it holds Python objects")
        order: Loose = "F" if self.is_fortran else "C"
        whole = np.memmap(self.path, self.dtype, mode, self.offset, self.stored_shape, order)
        return whole[..., : self.kept]
