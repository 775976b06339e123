"""The pfc command's process: its messages, its exit status and its ranks."""

import logging
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import FrameType

from ..errors import InputError, PFCWarning, StepError
from ..support.types import Comm

log = logging.getLogger("pfc_firedrake")

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 for a failed computation, 2 for bad input."""
    _report_to_stderr(speaks=True)
    comm = None
    with _noting_interrupts() as interrupts:
        try:
            from ..support.parallel import launched_world

            comm = launched_world()
            _execute(
                sys.argv[1:] if arguments is None else arguments, comm is None or not comm.rank
            )
        except (Exception, KeyboardInterrupt) as error:
            signal.setitimer(signal.ITIMER_REAL, 0)
            # Ctrl-C also ends a compiler or Gmsh, and so comes back as almost any error.
            if interrupts or isinstance(error, KeyboardInterrupt):
                log.warning("interrupted")
                return _end_all_ranks(comm, _INTERRUPTED)
            if isinstance(error, InputError | StepError):
                log.error("%s", error)
                return 2 if isinstance(error, InputError) else 1
            _report_unexpected(error)
            return _end_all_ranks(comm, 1)
    return 0


def _execute(arguments: Sequence[str], speaks: bool) -> None:
    from .arguments import parse

    _report_to_stderr(speaks)
    with (
        open(os.devnull, "w") as null,
        redirect_stdout(sys.stdout if speaks else null),
        redirect_stderr(sys.stderr if speaks else null),
    ):
        request, petsc_options = parse(arguments)
    sys.argv[1:] = petsc_options  # Importing Firedrake hands these to PETSc.
    if request.collective:
        sys.argv[1:1] = _without_a_local_petscrc()
    if speaks or request.collective:
        request.command(request)


def _without_a_local_petscrc() -> list[str]:
    """PETSc would take any option from it, and the working folder may be someone else's."""
    own = Path(os.environ.get("HOME", "/"), ".petscrc")
    files = [Path(name) for name in (".petscrc", "petscrc") if os.path.exists(name)]
    if not (files := [file for file in files if file.absolute().parent != own.parent]):
        return []
    for file in (file for file in files if str(file) not in sys.argv):
        log.warning("%s is left unread; if it is your own, pass -options_file %s", file, file)
    return ["-skip_petscrc", *(["-options_file", str(own)] if own.is_file() else [])]


@contextmanager
def _noting_interrupts() -> Iterator[list[int]]:
    """Yield the list of the Ctrl-Cs so far. One that a library swallows is raised again."""
    interrupts: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        interrupts.append(number)
        signal.setitimer(signal.ITIMER_REAL, 0.5)
        if not isinstance(sys.exception(), KeyboardInterrupt):  # Let clean-up code finish.
            raise KeyboardInterrupt

    def pass_over_interrupts(unraisable: "sys.UnraisableHookArgs") -> None:
        if not interrupts:
            sys.__unraisablehook__(unraisable)

    if threading.current_thread() is not threading.main_thread():
        yield interrupts
        return
    before = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGALRM)
    }
    sys.unraisablehook = pass_over_interrupts
    try:
        yield interrupts
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _report_unexpected(error: Exception) -> None:
    if isinstance(error, ModuleNotFoundError):
        log.error("%s; use scripts/pfc, or `pip install .` in an environment with Firedrake", error)
    elif isinstance(error, OSError | MemoryError):
        print(f"pfc: error: {str(error) or 'out of memory'}", file=sys.stderr)
    else:
        traceback.print_exception(error)


def _end_all_ranks(comm: "Comm | None", status: int) -> int:
    """Only some ranks may have this error, and the rest would wait for them for ever."""
    if comm is not None and comm.size > 1:
        sys.stderr.flush()
        comm.Abort(status)
    return status


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"pfc: {level}{record.getMessage()}"


def _report_to_stderr(speaks: bool) -> None:
    handler = logging.StreamHandler() if speaks else logging.NullHandler()
    handler.setFormatter(_Formatter())
    log.handlers[:], log.propagate = [handler], False
    log.setLevel(logging.INFO)
    warnings.simplefilter("always", PFCWarning)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
