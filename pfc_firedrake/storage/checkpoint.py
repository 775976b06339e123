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

from ..aliases import Fields
from ..errors import InputError
from .atomic import replacing
from .folder import CHECKPOINT

FORMAT = 2  # Format 1 is this with fewer kinds of field, and no notes in its state.


@dataclass(frozen=True)
class Checkpoint:
    header: dict[str, Any]
    labels: np.ndarray
    fields: dict[str, np.ndarray]

    def fields_at(self, labels: np.ndarray, total: int) -> dict[str, np.ndarray] | None:
        """The fields at some of `total` labelled nodes, or None if they are not this mesh's."""
        is_whole = len(self.labels) == total
        return values_at(self.labels, self.fields, labels) if is_whole else None

    def write(self, folder: Path) -> None:
        arrays: dict[str, Any] = {
            "header": json.dumps({"format": FORMAT, **self.header}),
            "labels": self.labels,
            **self.fields,
        }
        with replacing(folder / CHECKPOINT) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)


def values_at(labels: np.ndarray, fields: Fields, wanted: np.ndarray) -> Fields | None:
    """The fields' rows for the wanted labels, or None if one is not among theirs."""
    from scipy.spatial import KDTree

    if labels.shape[1] != wanted.shape[1]:
        return None
    if np.array_equal(labels, wanted):
        return fields
    distances, rows = KDTree(labels, balanced_tree=False).query(wanted)
    if distances.max(initial=0) > 1e-10 * np.ptp(labels):
        return None
    return {name: values[rows] for name, values in fields.items()}


def read_checkpoint(folder: Path) -> Checkpoint:
    path = folder / CHECKPOINT
    if not path.is_file():
        raise InputError(f"there is no checkpoint {path}; give the folder of an earlier run")
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{path} has checkpoint format {header['format']} and this release reads "
                    f"formats up to {FORMAT}; upgrade pfc_firedrake"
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
