"""Boxes on several ranks, and the analysis of large runs. Run it on an idle machine.

Every run is the `pfc` command in a process of its own. `large` needs 25 GB of disk.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import races
import study
import tomli_w

from pfc_firedrake.storage.log import read_log

# `pfc`, which then leaves its peak memory in the folder that is its first argument.
_MEASURED = """
import os, resource, sys
from pfc_firedrake.cli import main
folder = sys.argv.pop(1)
status = main()
with open(f"{folder}/{os.getpid()}", "w") as file:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, file=file)
sys.exit(status)
"""
_SHARING = {"rmaps_base_oversubscribe": "1", "hwloc_base_binding_policy": "none"}


class Command:
    """It starts at once."""

    def __init__(self, folder: Path, *words: object, ranks: int = 1) -> None:
        self._peaks, self._began = folder / f"peaks-{time.time_ns()}", time.perf_counter()
        self._peaks.mkdir()
        launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
        self._process = subprocess.Popen(
            [*launcher, sys.executable, "-c", _MEASURED, self._peaks, *map(str, words)],
            env=os.environ | {f"OMPI_MCA_{key}": value for key, value in _SHARING.items()},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def wait(self) -> "Command":
        self.output, errors = self._process.communicate()
        if self._process.returncode:
            raise RuntimeError(errors)
        self.seconds = time.perf_counter() - self._began
        self.peak = max(int(file.read_text()) for file in self._peaks.iterdir())
        shutil.rmtree(self._peaks)
        return self


def run(folder: Path, tables: dict, ranks: int = 1, name: str = "run") -> Command:
    (folder / f"{name}.toml").write_text(tomli_w.dumps(tables))
    shutil.rmtree(folder / name, ignore_errors=True)
    return Command(folder, "run", folder / f"{name}.toml", "--output", folder / name, ranks=ranks)


def marching(run_folder: Path) -> float:
    return float(np.ptp(read_log(run_folder)["wall_seconds"]))


def polycrystal(cells: tuple[int, ...], end: float) -> dict:
    """Grains of about 2,000 atoms that fill the box."""
    race = replace(races.SMALL if len(cells) == 2 else races.BCC, cells=cells, end=end)
    grains = {"grains": max(2, math.prod(cells) // 1000), "gap": 2}
    mean = 0.25 if len(cells) == 2 else -0.25
    return race.tables() | {"initial": {"liquid": mean, "voronoi": grains}}


def curves(folder: Path) -> study.Rows:
    """The largest relative distance of each curve from one rank's."""
    noise = {"liquid": 0.2, "noise": {"amplitude": 0.05}}
    model, steps = {"epsilon": 0.25}, {"dt": 0.5, "end": 10}
    plane = {"size": [230, 170], "periodic": [True, False]}
    cases = {
        "2D, automatic": {"mesh": plane, "time": {"end": 150}},
        "3D, automatic": {
            "mesh": {"size": [62, 50, 40], "periodic": [False, True, True]},
            "time": {"end": 60},
        },
        "variable mobility": {
            "mesh": plane,
            "model": model | {"mobility": "1 - phi^2/2"},
            "time": {"end": 4},
        },
        "the paper's scheme": {
            "mesh": plane | {"size": [50, 40], "cells": [101, 83]},
            "time": steps,
        },
    }
    rows = []
    for name, tables in cases.items():
        rows.append({"case": name})
        for ranks in (1, 2, 3, 4, 8):
            run(folder, {"model": model, "initial": noise} | tables, ranks).wait()
            energy = read_log(folder / "run")["energy"]
            if ranks == 1:
                wanted = energy
            else:
                rows[-1][f"{ranks} ranks"] = float(np.abs(energy / wanted - 1).max())
        print(rows[-1], flush=True)
    return rows


def memory(folder: Path) -> study.Rows:
    """The largest rank's peak, beyond that of a tiny run on as many. The box has 22³ unit cells."""
    rows = []
    for ranks in (1, 4):
        tables = replace(races.BCC, cells=(22, 22, 22), end=3).tables()
        tables["initial"]["noise"] = {"amplitude": 0.01}
        bare = run(folder, tables | {"mesh": {"size": [9, 9, 9]}}, ranks).wait().peak
        grown = run(folder, tables, ranks).wait().peak - bare
        rows.append({"ranks": ranks, "bare MB": bare / 1e6, "beyond MB": grown / 1e6})
        rows[-1]["share"] = rows[-1]["beyond MB"] / rows[0]["beyond MB"]
    return rows


def gain(folder: Path) -> study.Rows:
    """Marching times, with frames. Those on both cores are the least of two."""
    paper = {"size": [100, 100], "cells": [400, 400], "periodic": True}
    cases = {
        "2D, 128 x 72 unit cells": replace(races.LARGE, cells=(128, 72), end=200).tables(),
        "bcc, 16³ unit cells": replace(races.BCC, cells=(16, 16, 16), end=100).tables(),
        "the paper's scheme, 400²": races.SMALL.tables()
        | {"mesh": paper, "time": {"dt": 0.05, "end": 2}, "output": {"every": 2}},
    }
    rows = []
    for name, tables in cases.items():
        run(folder, tables).wait()
        alone, together, shared = marching(folder / "run"), math.inf, math.inf
        for _ in range(2):
            for each in [run(folder, tables, name=name) for name in ("run", "other")]:
                each.wait()
            together = min(together, max(marching(folder / each) for each in ("run", "other")))
            run(folder, tables, 2).wait()
            shared = min(shared, marching(folder / "run"))
        gains = {"two runs": 2 * alone / together, "two ranks": alone / shared}
        rows.append({"case": name, "seconds": alone, **gains, "share": together / 2 / shared})
    return rows


def pieces(folder: Path) -> study.Rows:
    """The commands that read a run, as its atoms grow tenfold. In 3D, `large` is the next size."""
    rows = []
    for cells in ((92, 54), (294, 170), (17, 17, 17)):
        run(folder, polycrystal(cells, 10), 2).wait()
        rows.append(_read(folder, [6 * n for n in cells]))
    return rows


def large(folder: Path) -> study.Rows:
    """100,000 atoms of bcc on two ranks."""
    command = run(folder, polycrystal((37, 37, 37), 30) | {"output": {"every": 30}}, 2).wait()
    log = read_log(folder / "run")
    row = {"run s": command.seconds, "steps": len(log["step"]) - 1}
    row |= {"marching s": marching(folder / "run"), "MB a rank": command.peak / 1e6}
    return [row | _read(folder, [256] * 3)]


def _read(folder: Path, grid: list[int]) -> dict:
    extras = {"analyse": ["--json"], "export": [folder / "phi.npy", "--grid", *grid], "plot": []}
    row = {}
    for name, words in extras.items():
        command = Command(folder, name, folder / "run", *words).wait()
        if name == "analyse":
            row |= {key: json.loads(command.output)[key] for key in ("lattice", "atoms")}
        row |= {f"{name} s": command.seconds, f"{name} MB": command.peak / 1e6}
    return row


PARTS = {part.__name__: part for part in (curves, memory, gain, pieces, large)}

if __name__ == "__main__":
    study.run_parts(__doc__, "ranks", PARTS)
