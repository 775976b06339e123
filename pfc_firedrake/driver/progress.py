"""A progress bar on a terminal, and sparse plain lines anywhere else."""

import logging
import sys
import time

from tqdm import tqdm

from ..stepping.simulation import Simulation

log = logging.getLogger("pfc_firedrake")

_BAR = "{percentage:3.0f}%|{bar}| t = {n:.6g} of {total:g}, {remaining} left{postfix}"
_LINES = 10
_LONGEST_SILENCE = 300  # seconds


class Progress:
    def __init__(self, simulation: Simulation, end: float) -> None:
        self._simulation, self._end = simulation, end
        self._first_time = simulation.time
        self._started = self._spoke = time.perf_counter()
        self._lines = 0
        shown = log.isEnabledFor(logging.INFO) and simulation.domain.comm.rank == 0
        self._bar = tqdm(
            total=end,
            initial=simulation.time,
            bar_format=_BAR,
            disable=not (shown and sys.stderr.isatty()),
        )

    def update(self) -> None:
        simulation, now = self._simulation, time.perf_counter()
        if not self._bar.disable:
            self._bar.set_postfix_str(f"energy {simulation.energy:.8g}", refresh=False)
            self._bar.update(
                min(simulation.time - self._bar.n, (self._end - self._bar.n) * (1 - 1e-12))
            )
            return
        done = (simulation.time - self._first_time) / (self._end - self._first_time)
        lines = int(done * _LINES + 1e-9)
        if lines > self._lines or now - self._spoke > _LONGEST_SILENCE:
            self._lines, self._spoke = lines, now
            left = tqdm.format_interval((now - self._started) * (1 - done) / done)
            line = "step %d, t = %.6g of %g, energy %.10g, %s left"
            log.info(line, simulation.step, simulation.time, self._end, simulation.energy, left)

    def close(self) -> None:
        self._bar.close()
