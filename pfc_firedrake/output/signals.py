"""SIGINT and SIGTERM, held until the step in hand is over."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from mpi4py import MPI

from ..parallel import Comm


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
        yield lambda: comm.allreduce(received, MPI.MAX)
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
