"""Checkpoints: each node's values beside its label, so any number of ranks can read them.

All ranks write one HDF5 file, which then replaces the last in a single rename. Each array has a
table of its pieces with their checksums, so a rank reads and checks only what it needs.
"""

import functools
import io
import itertools
import json
import os
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..errors import InputError, unreadable
from ..support.parallel import on_root, total
from ..support.types import Comm, Fields
from .atomic import reserve
from .folder import CHECKPOINT, OLD_CHECKPOINT, checkpoint_in
from .labels import GridLabels
from .shared_file import Failures, beside, replacing_together

if TYPE_CHECKING:
    import h5py

FORMAT = 3  # Formats 1 and 2 are NumPy archives of the same arrays, with labels for a box too.
_PIECE = 2**18  # numbers
_RECORDS = 2**12  # bytes, more than HDF5 needs to describe an array
_DAMAGE = (
    OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, OverflowError,
    zipfile.BadZipFile,
)  # fmt: skip


class _Held:
    """A file that stays open, since a run that is still going may put another in its place."""

    def __init__(self, path: Path) -> None:
        self.path, self.stream = path, path.open("rb", buffering=0)
        weakref.finalize(self, self.stream.close)
        self.stream.read(1)  # If the system cannot, it says so here in its own words.


class StoredRows:
    """An array that stays in its file until rows of it are asked for."""

    def __init__(self, held: _Held, name: str, shape: tuple[int, ...], pieces: np.ndarray) -> None:
        self.held, self._name, self._pieces, self.shape = held, name, pieces, shape

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        if isinstance(rows, slice):
            first, end, _ = rows.indices(self.shape[0])
            count, order = end - first, None
            cuts = np.clip(self._pieces[:, :2], first, end) - first
        else:
            count, order = len(rows), np.argsort(rows)
            cuts = np.searchsorted(rows[order], self._pieces[:, :2])
        with _reading(self.held.path), _opened(self.held.stream) as file:
            stored = file[self._name]
            result = np.empty((count, *self.shape[1:]), stored.dtype)
            for (start, stop, checksum), (a, b) in zip(self._pieces, cuts, strict=True):
                if a == b:
                    continue
                if zlib.crc32(piece := stored[start:stop]) != checksum:
                    raise ValueError
                if order is None:
                    result[a:b] = piece[first + a - start : first + b - start]
                else:
                    result[order[a:b]] = piece[np.asarray(rows)[order[a:b]] - start]
        return result


Labels: TypeAlias = np.ndarray | StoredRows | GridLabels


@dataclass(frozen=True)
class Checkpoint:
    header: dict[str, Any]
    labels: Labels
    fields: Fields  # Arrays, or `StoredRows`.

    @property
    def draws(self) -> dict[str, int]:
        """Of thermal noise so far, by its seed. Without a record, each step has drawn once."""
        noise = self.header["case"].get("model.fluctuations")
        own = {str(noise["seed"]): self.header["state"]["step"]} if noise else {}
        return self.header.get("draws", own)

    def close(self) -> None:
        """So that the disk can free the file once it is replaced."""
        if isinstance(phi := next(iter(self.fields.values()), None), StoredRows):
            phi.held.stream.close()


def write_checkpoint(
    comm: Comm,
    folder: Path,
    header: dict[str, Any],
    labels: np.ndarray | GridLabels,
    fields: Iterable[tuple[str, np.ndarray]],
) -> None:
    """Each rank gives its own rows, and rank 0's header counts. A box's labels are all of them."""
    text = comm.bcast(json.dumps({"format": FORMAT, **header}).encode())
    whole = {"header": np.frombuffer(text, np.uint8)}
    if isinstance(labels, GridLabels):
        whole |= {f"axes/{name}": x for name, x in zip("xyz", labels.axes, strict=False)}
    arrays = itertools.chain(
        ((name, values[: len(values) * (comm.rank == 0)]) for name, values in whole.items()),
        [("labels", labels)] if isinstance(labels, np.ndarray) else [],
        ((f"fields/{name}", values) for name, values in fields),
    )
    # HDF5 crashes if it cannot finish a file, so the room for each array is made sure of first.
    with replacing_together(comm, folder / CHECKPOINT) as partial, Failures(comm) as failures:
        on_root(comm, lambda: reserve(partial, 0, _RECORDS))
        with Failures(comm) as opening, opening.noted():
            file, end = _created(partial, comm), 0  # That empties it again.
        try:
            for name, values in arrays:
                size = total(comm, values.nbytes) * 1001 // 1000 + _RECORDS * (1 if end else 2)
                on_root(comm, functools.partial(reserve, partial, end, size))
                _write_rows(file, comm, failures, name, values)
                end += size
        finally:
            with failures.noted(), beside(partial) if comm.size > 1 else nullcontext():
                file.close()
        failures.share()
        on_root(comm, lambda: _trim(partial))
    on_root(comm, lambda: (folder / OLD_CHECKPOINT).unlink(missing_ok=True))


def _trim(path: Path) -> None:
    """Give back the room that was not used. HDF5's superblock says where the file ends."""
    os.truncate(path, int(np.fromfile(path, "<u8", 1, offset=28)[0]))


def _write_rows(
    file: "h5py.File", comm: Comm, failures: Failures, name: str, rows: np.ndarray
) -> None:
    counts, step = comm.allgather(len(rows)), max(1, _PIECE // int(np.prod(rows.shape[1:])))
    first = sum(counts[: comm.rank])
    parts = [np.ascontiguousarray(rows[i : i + step]) for i in range(0, len(rows), step)]
    ours = [
        (first + i * step, first + i * step + len(part), zlib.crc32(part.data))
        for i, part in enumerate(parts)
    ]
    pieces = np.array([row for each in comm.allgather(ours) for row in each], np.int64)
    with failures.noted():
        stored = file.create_dataset(name, (sum(counts), *rows.shape[1:]), rows.dtype)
        table = file.create_dataset(f"pieces/{name}", pieces.shape, pieces.dtype)
        if comm.rank == 0:
            table[...] = pieces
        for (start, stop, _), part in zip(ours, parts, strict=True):
            stored[start:stop] = part


def read_checkpoint(folder: Path) -> Checkpoint:
    if (path := checkpoint_in(folder)) is None:
        raise InputError(
            f"there is no checkpoint {folder / CHECKPOINT}; give the folder of an earlier run"
        )
    with _reading(path):
        return _from_hdf5(path) if path.name == CHECKPOINT else _from_archive(path)


def _from_hdf5(path: Path) -> Checkpoint:
    with _opened((held := _Held(path)).stream) as file:

        def rows(name: str) -> StoredRows:
            pieces, shape = file[f"pieces/{name}"][:], file[name].shape
            if not np.array_equal(np.append(pieces[:, 0], shape[0]), np.append(0, pieces[:, 1])):
                raise ValueError
            return StoredRows(held, name, shape, pieces)

        header = _header(path, rows("header")[:].tobytes().decode())
        axes = [rows(f"axes/{name}")[:] for name in file.get("axes", ())]
        fields = {name: rows(f"fields/{name}") for name in file["fields"]}
        return Checkpoint(header, GridLabels(axes) if axes else rows("labels"), fields)


def _from_archive(path: Path) -> Checkpoint:
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
        header = _header(path, str(archive["header"]))
        fields = {name: archive[name] for name in archive.files if name != "header"}
    return Checkpoint(header, fields.pop("labels"), fields)


def _header(path: Path, text: str) -> dict[str, Any]:
    header = json.loads(text)
    if header["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has checkpoint format {header['format']} and this release reads "
            f"formats up to {FORMAT}; upgrade pfc_firedrake"
        )
    return header


def _created(path: Path, comm: Comm) -> "h5py.File":
    """HDF5 1.10's layout has checksums on its own records. The run's folder has the lock."""
    import h5py

    create = functools.partial(h5py.File, mode="w", libver=("v110", "v110"), locking=False)
    if comm.size == 1:
        return create(path)
    with beside(path):
        return create(path.name, driver="mpio", comm=comm)


def _opened(stream: IO[bytes]) -> "h5py.File":
    import h5py

    return h5py.File(stream, "r", locking=False)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        mend = "restore it from a copy, or start again with --overwrite"
        raise unreadable(path, error, f"the checkpoint {path} is damaged; {mend}") from None
