"""The files that a case's PETSc monitors write, in a command's own folder.

PETSc expands variables in a file's name, cuts it at a colon, and hands some names to a shell. So
the file is opened here, and PETSc sees only its descriptor.
"""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ..case.petsc_options import FileViewer
from ..case.reader import load_tables
from ..case.schema import Case
from ..errors import InputError, PFCWarning
from ..support.parallel import on_root
from ..support.types import Comm, Options
from .atomic import open_to_append
from .folder import RESOLVED, is_own_name


class _OpenViewer(str):
    """It keeps its file open for as long as any solver has the option."""

    stream: IO[str]

    def __del__(self) -> None:
        self.stream.close()


@contextlib.contextmanager
def with_viewer_files(comm: Comm, case: Case, folder: Path, resume: bool = False) -> Iterator[Case]:
    """The case to build a simulation from. A file that got no text is removed afterwards."""
    viewers = {k: v for k, v in case.solver.options.items() if isinstance(v, FileViewer)}
    opened: Options = {}

    def open_all() -> Options:
        folder.mkdir(parents=True, exist_ok=True)
        names = {viewer.file for viewer in viewers.values()}
        free = {name for name in sorted(names) if _make_way(folder / name, resume)}
        for key, viewer in viewers.items():
            if viewer.file in free:
                stream = open_to_append(folder / viewer.file)
                opened[key] = own = _OpenViewer(viewer.appending_to(f"/dev/fd/{stream.fileno()}"))
                own.stream = stream
        return {key: str(value) for key, value in opened.items()}

    shared = on_root(comm, open_all) if viewers else {}
    others = {key: value for key, value in case.solver.options.items() if key not in viewers}
    solver = case.solver.model_copy(update={"options": others | shared | opened})
    try:
        yield case.model_copy(update={"solver": solver})
    finally:
        for key in opened:
            with contextlib.suppress(OSError):
                if not (path := folder / viewers[key].file).stat().st_size:
                    path.unlink()


def _make_way(path: Path, resume: bool) -> bool:
    """Only what the folder's earlier run wrote under this name may be added to or replaced."""
    is_there = os.path.lexists(path)
    if is_own_name(path.name) or (is_there and path.name not in _earlier_files(path.parent)):
        warnings.warn(
            f"the viewer that would write {path} is left out, since that name is taken; give "
            "another in solver.options",
            PFCWarning,
            stacklevel=2,
        )
        return False
    if is_there and not resume:
        path.unlink()
    return True


def _earlier_files(folder: Path) -> set[str]:
    with contextlib.suppress(InputError, KeyError, TypeError, AttributeError):
        with warnings.catch_warnings(action="ignore"):
            values = load_tables(folder / RESOLVED)["solver"]["options"].values()
        return {value.file for value in values if isinstance(value, FileViewer)}
    return set()
