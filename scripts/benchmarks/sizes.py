"""The memory and the disk that a dry run predicts, over what the run then takes."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import study
import tomli_w

import pfc_firedrake as pfc
from pfc_firedrake.case.plan import Plan

STATED = {"time": {"dt": 0.5, "end": 1}}
CASES = {
    "a box": {"mesh": {"size": [1200, 1000], "periodic": True}},
    "a box in 3D": {"mesh": {"size": [130] * 3}},
    "with a mobility": {"mesh": {"size": [700, 600]}, "model": {"mobility": "1 - phi^2/2"}},
    "with noise": {"mesh": {"size": [700, 600]}, "model": {"fluctuations": {"temperature": 1e-3}}},
    "HDG in 3D": STATED
    | {
        "mesh": {"size": [40] * 3, "cells": [12] * 3},
        "discretisation": {"method": "hdg", "degree": 6, "tau": 3},
    },
    "the paper's scheme": STATED | {"mesh": {"size": [250, 250], "cells": [500, 500]}},
    "on triangles": STATED | {"mesh": {"size": [150] * 2, "cells": [300] * 2, "cell": "triangle"}},
    "iterative in 3D": STATED
    | {"mesh": {"size": [20] * 3, "cells": [40] * 3}, "solver": {"preset": "iterative"}},
    "newton": STATED
    | {"mesh": {"size": [90, 90], "cells": [180, 180]}, "solver": {"preset": "newton"}},
    "a disc": {"mesh": {"shape": "disc", "radius": 150}},
    "a sphere": {"mesh": {"shape": "sphere", "radius": 50}},
    "a ball": {"mesh": {"shape": "ball", "radius": 8}, "time": {"end": 0.05}},
}


def row(name: str, folder: Path) -> dict:
    start = {"liquid": 0.28, "grains": [{"radius": 6, "taper": 1}]}
    tables = {"initial": start, "time": {"end": 1}} | CASES[name]
    tables["model"] = {"epsilon": 0.3} | tables.get("model", {})
    (case := folder / "case.toml").write_text(tomli_w.dumps(tables))
    command = [sys.executable, "-m", "pfc_firedrake", "run", case, "--output", folder / "run"]
    _, status, usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
    assert status == 0, name
    plan, memory = Plan(pfc.load_case(case)), 1024 * usage.ru_maxrss
    disk = sum(path.stat().st_size for path in (folder / "run").rglob("*"))
    facts = {"case": name, "solver": plan.route, "nodes": round(plan.nodes), "MB": memory / 1e6}
    return facts | {"memory": plan.memory() / memory, "disk": plan.disk / disk}


if __name__ == "__main__":
    parser = study.parser(__doc__, "race")
    parser.add_argument("--only", action="append", choices=CASES, help="may be repeated")
    arguments, rows = study.arguments(parser), []
    for name in arguments.only or CASES:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(row(name, Path(folder)))
    study.report(arguments.output / "sizes", rows)
