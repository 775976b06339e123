"""energy.csv: a row for the start and for each step."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from .atomic import sync
from .folder import LOG


class EnergyLog:
    def __init__(self, folder: Path) -> None:
        self._path = folder / LOG

    def append(self, row: Mapping[str, float]) -> None:
        try:
            with self._path.open("a") as file:
                header = "" if file.tell() else ",".join(row) + "\n"
                file.write(header + ",".join(map(repr, row.values())) + "\n")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def sync(self) -> None:
        if self._path.exists():
            sync(self._path)

    def rewind(self, step: int) -> float:
        """Drop the rows after a step, a half-written one included. Return its wall_seconds."""
        lines = self._path.read_bytes().splitlines(keepends=True) if self._path.exists() else []
        kept = lines[: step + 2]
        if len(kept) < step + 2 or not (
            kept[-1].startswith(b"%d," % step) and kept[-1].endswith(b"\n")
        ):
            raise InputError(
                f"{self._path} lacks rows up to the checkpoint's step {step}; restore it from a "
                "copy, or start again with --overwrite"
            )
        os.truncate(self._path, sum(map(len, kept)))
        return float(read_log(self._path.parent)["wall_seconds"][-1])


def read_log(folder: Path) -> dict[str, np.ndarray]:
    """The columns by name. The run may still be going."""
    path = folder / LOG
    try:
        header, *rows = path.read_text(encoding="utf-8-sig").split("\n")[:-1]
        return dict(zip(header.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} ({error}); give the folder of a run") from None
