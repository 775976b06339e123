"""Runs the cases of test_ranks.py in one launch, on however many ranks it is given."""

import sys
import warnings
from pathlib import Path

import numpy as np
import tomli_w

NOISE = {"liquid": 0.2, "noise": {"amplitude": 0.05, "seed": 5}}
SEED = {"centre": [3, 20], "radius": 12, "angle": 10, "taper": 0.5}
PLANE = {"size": [150, 125], "periodic": [True, False]}
WIDE = PLANE | {"size": [210, 170]}  # So that the points of an even grid are shared too.
SMOOTH = {"liquid": 0.25, "grains": [SEED]}
WARM = {"temperature": 1e-3, "seed": 7}
STEPS = {"dt": 0.5, "end": 1}
ALLOY = {
    "energy": "(n + (1 + c/4)*lap(n))^2/2 - c^2*n^2 - 0.2*n^3 + n^4/4 + 2*c^4 + grad2(c)",
    "fields": ["n", "c"],
}
# No count of cells along x divides by 3.
CASES = {
    "automatic": {"mesh": WIDE, "initial": NOISE | {"grains": [SEED]}, "time": {"end": 30}},
    "3D": {
        "mesh": {"size": [50, 33, 31], "periodic": [False, True, True]},
        "initial": {"liquid": -0.3, "voronoi": {"grains": 3}, "noise": NOISE["noise"]},
        "time": {"end": 4},
    },
    "1D": {"mesh": {"size": [25000]}, "initial": NOISE, "time": {"end": 4}},
    "array": {"mesh": PLANE, "initial": {"file": "../start.npy"}, "time": {"end": 4}},
    "mobility": {
        "mesh": PLANE | {"cells": [22, 17]},
        "model": {"mobility": "1 - phi^2/2"},
        "discretisation": {"method": "hdg", "degree": 9},
        "initial": SMOOTH,
        "time": STEPS | {"scheme": "second-order"},
    },
    "fluctuations": {
        "mesh": WIDE,
        "model": {"fluctuations": WARM, "epsilon": "0.3 - 0.001*x + 0.01*t"},
        "initial": {"liquid": 0.3},
        "time": {"end": 4},
    },
    "fluctuations and mobility": {
        "mesh": PLANE,
        "model": {"fluctuations": WARM, "mobility": "1 - phi^2"},
        "initial": {"liquid": 0.3},
        "time": STEPS | {"scheme": "first-order"},
    },
    "fields in 3D": {
        "mesh": {"size": [38, 25, 22]},
        "model": {"epsilon": "0.3 + 0.002*(y - t)", "potential": "0.05*cos(x - t)*exp(-z/5)"},
        "initial": {"liquid": 0.3},
        "time": {"end": 2},
    },
    "sphere": {
        "mesh": {"shape": "sphere", "radius": 10},
        "model": {"fluctuations": WARM, "potential": "0.001*z*t"},
        "initial": {"liquid": 0.27, "voronoi": {"grains": 2}, "grains": [{"radius": 5}]},
        "time": {"end": 4},
    },
    "inertia": {
        "mesh": {"shape": "disc", "radius": 16, "order": 4},
        "model": {"inertia": 2},
        "initial": {"liquid": 0.27, "grains": [{"radius": 12, "taper": 1}]},
        "time": {"end": 2},
    },
    "alloy": {
        "mesh": WIDE,
        "model": ALLOY | {"fields": {"n": {}, "c": {"mobility": "1 + n^2"}}},
        "initial": {"grains": [SEED], "fields": {"n": {"liquid": 0.05}, "c": NOISE}},
        "time": {"end": 4},
    },
    "alloy with noise": {
        "mesh": PLANE,
        "model": ALLOY | {"fluctuations": WARM},
        "initial": {"liquid": 0.1},
        "time": {"end": 4},
    },
    "alloy on a sphere": {
        "mesh": {"shape": "sphere", "radius": 10},
        "model": ALLOY | {"fluctuations": WARM},
        "initial": {"liquid": 0.1, "grains": [{"radius": 8, "taper": 1}]},
        "time": {"end": 2},
    },
    **{
        f"skeleton {index}": {
            "mesh": {"size": [60, 50], "cells": [[106, 97], [61, 58]][index], "periodic": periodic},
            "discretisation": {"degree": 1 + index % 2},
            "initial": NOISE,
            "time": STEPS,
        }
        for index, periodic in enumerate([[True, False], [False, True]])
    },
    **{
        f"{cell} {periodic}": {
            "mesh": {"size": size, "cells": cells, "cell": cell, "periodic": periodic},
            "initial": NOISE,
            "time": STEPS,
        }
        for cell, size, cells, periodic in [
            ("triangle", [8, 6], [16, 13], [True, False]),
            ("tetrahedron", [2, 2, 2], [5, 4, 4], True),
            ("hexahedron", [2, 2, 2], [5, 4, 4], [True, False, True]),
        ]
    },
}


def write_cases(folder):
    x, y = np.indices((500, 415)) / 5
    np.save(folder / "start.npy", np.asfortranarray(0.2 + 0.1 * np.cos(x + y / 9) * np.cos(y)))
    (folder / "cases").mkdir()
    for name, tables in CASES.items():
        model = {"epsilon": 0.3} if "alloy" not in name else {}
        model |= tables.get("model", {})
        (folder / "cases" / f"{name}.toml").write_text(tomli_w.dumps(tables | {"model": model}))


def run_cases(folder, output, share=1.0, resume=False):
    import pfc_firedrake as pfc

    for name, tables in CASES.items():
        end = tables["time"]["end"]
        keys = {"time.end": share * end, "output.every": end / 2}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(does not fit|coarse|wavelength)")
            case = pfc.load_case(folder / "cases" / f"{name}.toml", keys)
            pfc.run_case(case, folder / output / name, resume=resume)


if __name__ == "__main__":
    folder, output, share, resume = sys.argv[1:]
    del sys.argv[1:]
    run_cases(Path(folder), output, float(share), resume == "resume")
