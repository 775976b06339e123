"""A run's log, frames and checkpoints, kept in step with each other.

Each step writes its row, then its frame, then its checkpoint. Whatever is newer than the
checkpoint is dropped on resuming and written again, so nothing is missing and nothing twice.
"""

import time
from pathlib import Path

from ..case.schema import Case
from ..parallel import gather, on_root
from ..stepping.simulation import Simulation
from ..stepping.state import intervals_passed, tidy_time
from ..storage.checkpoint import Checkpoint
from ..storage.folder import COLLECTION, FRAME
from ..storage.frames import write_collection
from ..storage.log import EnergyLog
from ..storage.resolved import fixed_keys
from .snapshot import snapshot


class Recorder:
    def __init__(self, simulation: Simulation, case: Case, folder: Path, started: float) -> None:
        self._simulation, self._case, self._folder = simulation, case, folder
        self._started = started
        self._comm = simulation.domain.comm
        self._log = EnergyLog(folder)
        self._frame_times: list[float] = []
        self._keys = on_root(self._comm, lambda: fixed_keys(case))
        self._recorded_time = simulation.time

    def step_limit(self) -> float:
        """Where the next step must stop: the end, and for adaptive steps the next frame too."""
        every, stepping = self._case.frame_interval, self._case.time
        frame = tidy_time((intervals_passed(self._simulation.time, every) + 1) * every, every)
        return min(stepping.end, frame) if stepping.adaptive else stepping.end

    def record(self, reached: float | None = None) -> None:
        """Write what the start, or the step just taken, calls for. It was `reached` just now."""
        simulation, case = self._simulation, self._case
        row = simulation.statistics()
        error = {"l2_error": row.pop("l2_error")} if "l2_error" in row else {}
        modified = (
            {"modified_energy": row.pop("modified_energy")} if "modified_energy" in row else {}
        )
        row |= {"wall_seconds": (reached or time.perf_counter()) - self._started} | error | modified
        on_root(self._comm, lambda: self._log.append(row))
        at_an_end = simulation.step == 0 or simulation.time >= case.time.end
        if at_an_end or self._crossed(case.frame_interval):
            self.write_frame()
        if at_an_end or self._crossed(case.checkpoint_interval):
            self.write_checkpoint()
        self._recorded_time = simulation.time

    def write_frame(self) -> None:
        simulation = self._simulation
        if simulation.time in self._frame_times[-1:]:
            return
        frame = snapshot(
            simulation, {name: simulation.nodal(name) for name in ("phi", "psi", "mu")}
        )
        on_root(self._comm, lambda: frame.write(self._folder / _frame_file(len(self._frame_times))))
        self._frame_times.append(simulation.time)
        on_root(self._comm, self._write_collection)

    def write_checkpoint(self) -> None:
        simulation = self._simulation
        state, comm = simulation.state, simulation.domain.basis.geometry.comm
        assert state.labels is not None
        header = {
            "state": {key: value for key, value in vars(state).items() if key != "labels"}
            | {"fields": {}},
            "dt": simulation.dt,
            "frame_times": self._frame_times,
            "wall_seconds": time.perf_counter() - self._started,
            "case": self._keys,
        }
        fields = {name: gather(comm, values) for name, values in state.fields.items()}
        checkpoint = Checkpoint(header, gather(comm, state.labels), fields)
        on_root(self._comm, self._log.sync)
        on_root(self._comm, lambda: checkpoint.write(self._folder))

    def rewind(self, header: dict) -> None:
        """Put the folder back as it was when the checkpoint with this header was written."""
        self._frame_times = header["frame_times"]
        self._started -= header["wall_seconds"]

        def drop_newer() -> None:
            self._log.rewind(self._simulation.step)
            self._write_collection()
            for file in self._folder.glob(FRAME.format("[0-9]" * 6)):
                if int(file.stem[-6:]) >= len(self._frame_times):
                    file.unlink()

        on_root(self._comm, drop_newer)

    def _crossed(self, interval: float) -> bool:
        now, before = self._simulation.time, self._recorded_time
        return intervals_passed(now, interval) > intervals_passed(before, interval)

    def _write_collection(self) -> None:
        frames = [(when, _frame_file(index)) for index, when in enumerate(self._frame_times)]
        write_collection(self._folder / COLLECTION, frames)


def _frame_file(index: int) -> str:
    return FRAME.format(f"{index:06d}")
