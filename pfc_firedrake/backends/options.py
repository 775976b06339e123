"""What PETSc says of options that it cannot follow, put into one line."""

from collections.abc import Iterator
from contextlib import contextmanager

from firedrake import PETSc

from ..errors import InputError, StepError

_OUT_OF_MEMORY = 55
_NEEDS_A_MATRIX = ("matrix type python", "type python", "mat type python")


@contextmanager
def refusing_bad_options() -> Iterator[None]:
    """The presets as they stand raise no PETSc error, so one is put down to the options."""
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException = error
        while cause.__cause__ is not None:  # PETSc wraps what passes through Python callbacks.
            cause = cause.__cause__
        if isinstance(cause, InputError | StepError | KeyboardInterrupt | MemoryError):
            raise cause from None
        if getattr(cause, "ierr", None) == _OUT_OF_MEMORY:
            raise MemoryError(_last_words(cause)) from None
        if not isinstance(cause, PETSc.Error | ImportError):
            raise
        words = _last_words(cause)
        if any(sign in words.lower() for sign in _NEEDS_A_MATRIX):
            words += "; LU and most other preconditioners need -mat_type aij"
        raise InputError(
            f"PETSc refused an option: {words}; check solver.options and the command line"
        ) from None


def _last_words(error: BaseException) -> str:
    lines = [line.partition("] ")[2] or line for line in str(error).strip().splitlines()]
    return " ".join(lines[-1].split()).rstrip(".")


def reason_name(solver: type, reason: int) -> str:
    """The name of a SNES's or a KSP's reason for stopping."""
    names = (name for name, code in vars(solver.ConvergedReason).items() if code == reason)  # type: ignore[attr-defined]
    return next(names, str(reason))
