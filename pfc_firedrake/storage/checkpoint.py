"""Checkpoints: one NumPy archive that holds each node's values beside its position.

Positions do not depend on the partition, so any number of ranks can read what any other
wrote. Unlike a parallel HDF5 file, the archive has checksums and is replaced in one rename.
"""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .atomic import replacing
from .folder import CHECKPOINT

FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    header: dict[str, Any]
    labels: np.ndarray
    fields: dict[str, np.ndarray]

    def fields_at(self, labels: np.ndarray, total: int) -> dict[str, np.ndarray] | None:
        """The fields at some of `total` labelled nodes, or None if they are not this mesh's."""
        from scipy.spatial import KDTree

        if self.labels.shape != (total, labels.shape[1]):
            return None
        if np.array_equal(self.labels, labels):
            return self.fields
        distances, rows = KDTree(self.labels, balanced_tree=False).query(labels)
        if distances.max(initial=0) > 1e-10 * np.ptp(self.labels):
            return None
        return {name: values[rows] for name, values in self.fields.items()}

    def write(self, folder: Path) -> None:
        arrays: dict[str, Any] = {
            "header": json.dumps({"format": FORMAT, **self.header}),
            "labels": self.labels,
            **self.fields,
        }
        with replacing(folder / CHECKPOINT) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)


def read_checkpoint(folder: Path) -> Checkpoint:
    path = folder / CHECKPOINT
    if not path.is_file():
        raise InputError(f"there is no checkpoint {path}; give the folder of an earlier run")
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format"] != FORMAT:
                raise InputError(
                    f"{path} has checkpoint format {header['format']} and this release reads "
                    f"format {FORMAT}; upgrade pfc_firedrake"
                )
            fields = {name: archive[name] for name in archive.files if name != "header"}
        return Checkpoint(header, fields.pop("labels"), fields)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        NotImplementedError,
        zipfile.BadZipFile,
    ):
        raise InputError(
            f"the checkpoint {path} is damaged; restore it from a copy, or start "
            "again with --overwrite"
        ) from None
