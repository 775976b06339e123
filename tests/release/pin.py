"""Store the runs and numbers of the checked-out release in a folder that holds its cases."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pfc_firedrake as pfc

GRID = ("20", "20")


def printed(*words):
    return subprocess.run([sys.executable, *words], capture_output=True, check=True).stdout


def pin(case):
    run, whole = case.with_suffix(""), pfc.load_case(case)
    if case.stem == "relaxed":
        pfc.relax(case, run)
    else:
        pfc.run_case(pfc.load_case(case, {"time.end": whole.time.end / 2}), run)
    for unwanted in (*run.glob("*.png"), run / ".pfc-lock"):
        unwanted.unlink()
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(run, Path(scratch, "run"))
        numbers = {
            command: json.loads(printed("-m", "pfc_firedrake", command, copy, "--json"))
            for command in ("analyse", "stability")
        }
        pfc.run_case(case, copy, resume=True)
        log = np.genfromtxt(copy / "energy.csv", delimiter=",", names=True)
        if whole.discretisation.accuracy is not None:
            printed("-m", "pfc_firedrake", "export", copy, copy / "phi.npy", "--grid", *GRID)
            numbers["accuracy"] = whole.discretisation.accuracy
            numbers["phi"] = np.load(copy / "phi.npy").round(8).tolist()
    columns = [name for name in log.dtype.names if name not in ("wall_seconds", "iterations")]
    numbers["log"] = {name: log[name].tolist() for name in columns}
    case.with_suffix(".json").write_text(json.dumps(numbers) + "\n")


if __name__ == "__main__":
    folder = Path(sys.argv.pop())
    for case in sorted(folder.glob("*.toml")):
        pin(case)
    (folder / "public_api.json").write_bytes(printed(folder / "public_api.py"))
