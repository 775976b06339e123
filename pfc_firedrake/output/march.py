"""A case built, stepped and recorded in a folder that is already locked."""

import contextlib
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ..case.schema import Case
from ..discretisation.mesh import build_mesh
from ..errors import StepError
from ..stepping.simulation import Simulation
from ..storage.checkpoint import Checkpoint
from .progress import Progress
from .recorder import Recorder, restored_state

log = logging.getLogger("pfc_firedrake")


def build_simulation(case: Case, checkpoint: Checkpoint | None = None) -> Simulation:
    """The case at its start, or at a checkpoint."""
    keys: dict[str, Any] = {
        **dict(case.model),
        **dict(case.discretisation),
        **dict(case.solver),
        **dict(case.time),
    }
    del keys["end"]
    if checkpoint is not None:
        keys["_restore"] = partial(restored_state, checkpoint)
        if case.time.adaptive:
            keys["dt"] = checkpoint.header["dt"]
    return Simulation(
        build_mesh(case.mesh), initial=None if case.model.exact else case.initial, **keys
    )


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
