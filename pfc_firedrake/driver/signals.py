"""SIGINT and SIGTERM, held until the step in hand is over."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from mpi4py import MPI

from ..support.types import Comm

log = logging.getLogger("pfc_firedrake")


@contextmanager
def held_signals(comm: Comm) -> Iterator[Callable[[], int]]:
    """Yield a collective poll for the signal that any rank has received, or 0."""
    received = 0

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal received
        received = number

    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield lambda: comm.allreduce(received, MPI.MAX) if comm.size > 1 else received
    except Exception:
        if not received:
            raise
        # The signal also ends a compiler that is at work, and with it the step in hand.
        log.warning("stopped by a signal; --resume carries on from the last checkpoint")
        if comm.size > 1:
            comm.Abort(128 + received)
        raise SystemExit(128 + received) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
