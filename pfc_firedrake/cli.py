"""The pfc command's process: its messages, its exit status and its ranks."""

import logging
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from .errors import InputError, PFCWarning, StepError
from .parallel import Comm, launched_world

log = logging.getLogger("pfc_firedrake")

# PETSc's codes for a wrong value, one out of range, and an unknown type.
_PETSC_INPUT_CODES = (62, 63, 86)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 for a failed computation, 2 for bad input."""
    from .commands import parse

    comm = launched_world()
    speaks = comm is None or comm.rank == 0
    _report_to_stderr(speaks)
    try:
        with (
            open(os.devnull, "w") as null,
            redirect_stdout(sys.stdout if speaks else null),
            redirect_stderr(sys.stderr if speaks else null),
        ):
            request, petsc_options = parse(sys.argv[1:] if arguments is None else arguments)
        sys.argv[1:] = petsc_options  # Importing Firedrake hands these to PETSc.
        if speaks or request.collective:
            request.command(request)
    except (InputError, StepError) as error:
        log.error("%s", error)
        return 2 if isinstance(error, InputError) else 1
    except ModuleNotFoundError as error:
        log.error("%s; use scripts/pfc, or `pip install .` in an environment with Firedrake", error)
        return _end_all_ranks(comm, 1)
    except KeyboardInterrupt:
        log.warning("interrupted")
        return _end_all_ranks(comm, 130)
    except Exception as error:
        return _end_all_ranks(comm, _report_unexpected(error))
    return 0


def _report_unexpected(error: Exception) -> int:
    cause: BaseException | None = error
    while cause is not None:  # PETSc wraps an error that passes through a Python preconditioner.
        if getattr(cause, "ierr", None) in _PETSC_INPUT_CODES:
            words = str(cause).strip().split("\n")[-1].partition("] ")[2]
            log.error(
                "PETSc refused an option: %s; check solver.options and the command line", words
            )
            return 2
        cause = cause.__cause__
    if isinstance(error, OSError | MemoryError):
        print(f"pfc: error: {str(error) or 'out of memory'}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    return 1


def _end_all_ranks(comm: Comm, status: int) -> int:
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
