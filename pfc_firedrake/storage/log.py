"""energy.csv: a row for the start and for each step."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, unreadable
from .atomic import open_to_append, replacing, sync
from .folder import LOG


class EnergyLog:
    def __init__(self, folder: Path) -> None:
        self._path = folder / LOG

    def append(self, row: Mapping[str, float]) -> None:
        try:
            with open_to_append(self._path) as file:
                header = "" if file.tell() else ",".join(row) + "\n"
                file.write(header + ",".join(map(repr, row.values())) + "\n")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def sync(self) -> None:
        if self._path.exists():
            sync(self._path)

    def rewind(self, step: int) -> float:
        """Drop the rows after a step, a half-written one included. Return its wall_seconds."""
        complaint = (
            f"{self._path} lacks rows up to the checkpoint's step {step}; restore it from a copy, "
            "or start again with --overwrite"
        )
        try:
            kept = self._path.read_bytes().splitlines(keepends=True)[: step + 2]
        except OSError as error:
            raise unreadable(self._path, error, complaint) from None
        if len(kept) < step + 2 or not (
            kept[-1].startswith(b"%d," % step) and kept[-1].endswith(b"\n")
        ):
            raise InputError(complaint)
        with replacing(self._path) as partial:  # Cutting it short would reach through a link.
            partial.write_bytes(b"".join(kept))
        return float(read_log(self._path.parent)["wall_seconds"][-1])


def read_log(folder: Path) -> dict[str, np.ndarray]:
    """The columns by name. The run may still be going."""
    path = folder / LOG
    try:
        header, *rows = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))
    except (OSError, ValueError) as error:
        complaint = f"cannot read {path} ({error}); give the folder of a run"
        raise unreadable(path, error, complaint) from None
