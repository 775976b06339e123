"""Small versions of the built-in cases. Run this file to write the project's own curves anew."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from helpers import REFERENCE

import pfc_firedrake as pfc
from pfc_firedrake.storage.log import read_log


def held(cells, cutoff, dt=1, end=40):
    """Numerics that no later choice moves. Single precision rounds otherwise on another machine."""
    numerics = {"accuracy": 1e-3, "degree": 16, "cutoff": cutoff, "precision": "double"}
    return {"mesh.cells": cells, "discretisation": numerics, "time.dt": dt, "time.end": end}


OWN_CURVES = {
    "quickstart": {
        "mesh.cells": [56, 48],
        "discretisation.degree": 2,
        "time": {"dt": 0.5, "end": 10, "scheme": "second-order"},
    },
    "polycrystal": {"mesh.size": [110, 85], "mesh.cells": [110, 85], "time.end": 20},
    "phase-transition": {
        "mesh.size": [32, 32],
        "mesh.cells": [24, 24],
        "time.dt": 5,
        "time.end": 200,
    },
    "bcc": {"mesh.cells": [20, 20, 20], "time.end": 10},
    "gear": {"time.end": 6},
    "two-mode": {"mesh.size": ["8*pi"] * 2, "mesh.cells": [9, 9], "time.dt": 1, "time.end": 100},
    "eighth-order": {"mesh.cells": [6] * 3, "time.end": 5},
    "fcc": {"mesh.cells": [6] * 3, "time.end": 10},
    "xpfc": {"time.end": 20},
    "sphere": {"mesh.radius": 10, "initial.grains.0.radius": 8, "time.dt": 1, "time.end": 30},
    "directional": {"mesh.size": [80, "6*4*pi"]} | held([8, 7], 2.931),
    "substrate": {"mesh.size": ["15*4*pi/sqrt(3)", 30]} | held([11, 3], 3.044),
    "nucleation": {  # Its numerics are stated, since other steps would shape the noise otherwise.
        "mesh.size": ["8*4*pi/sqrt(3)", "4*4*pi"],
        "mesh.cells": [6, 5],
        "discretisation": {"method": "hdg", "degree": 15, "tau": 3, "cutoff": 3.027},
        "time": {"dt": 1, "end": 40, "scheme": "fourth-order"},
    },
    "swift-hohenberg": {"time.end": 40},
    "boron-nitride": {"mesh.size": [60, 60]} | held([6, 6], 3.2, 0.25, 10),
    "heterostructure": held([12, 15], 3.2, 0.1, 4),
    "eutectic": {"mesh.size": [101.7, "64*pi/3"], "initial.fields.n.grains.0.radius": 25}
    | held([9, 6], 3, 2, 80),
    "segregation": held([30, 7], 30, 0.005, 0.2),
}


def energy_curve(name, overrides):
    """Times, and energies per unit volume for a box; for another shape, energies."""
    case = pfc.load_case(name, overrides | {"output.every": 1e9})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(coarse|does not fit)")
        pfc.run_case(case, folder)
        log = read_log(Path(folder))
    return log["time"], log["energy"] / np.prod(case.mesh.size or 1)


if __name__ == "__main__":
    names, sys.argv[1:] = sys.argv[1:], []
    (REFERENCE / "own").mkdir(exist_ok=True)
    for name in names or OWN_CURVES:
        curve = np.column_stack(energy_curve(name, OWN_CURVES[name]))
        np.savetxt(
            REFERENCE / "own" / f"{name}.csv",
            curve,
            "%.12g",
            ",",
            header="time,energy",
            comments="",
        )
