"""A simulation stepped and recorded, in a folder that is already locked."""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path

from ..case.schema import Case
from ..errors import StepError
from ..recording.recorder import Recorder
from ..stepping.simulation import Simulation
from .progress import Progress

log = logging.getLogger("pfc_firedrake")


def march(
    simulation: Simulation,
    case: Case,
    recorder: Recorder,
    folder: Path,
    signalled: Callable[[], int],
) -> None:
    """Step to the end. However it stops, the folder can be resumed."""
    end = case.time.end
    with contextlib.closing(Progress(simulation, end)) as progress:
        while simulation.time < end:
            if number := signalled():
                recorder.write_checkpoint()
                progress.close()
                log.warning("stopped by a signal at t = %g; --resume carries on", simulation.time)
                raise SystemExit(128 + number)
            try:
                simulation.advance(recorder.step_limit())
            except StepError as error:
                recorder.write_checkpoint()
                recorder.write_frame()  # To look at; a resumed run drops it again.
                raise StepError(
                    f"{error}. The state at t = {simulation.time:g} is in {folder}"
                ) from None
            recorder.record()
            progress.update()
