"""`pfc relax` against marching to the same residual, and the times of `pfc measure`."""

import math
import time
import warnings
from pathlib import Path

import races
import study

import pfc_firedrake as pfc

_RESIDUAL = 1e-7
_PATIENCE = 15  # Marching stops at this many times the relaxation's time.


def relaxation(folder: Path) -> study.Rows:
    """Set-up is left out of both. The march writes nothing, and has adaptive steps if it can."""
    from pfc_firedrake.driver.build import build_simulation
    from pfc_firedrake.properties.minimum import minimum, shake

    fitting = {"size": [12 * races.HEXAGON, 28 * math.pi], "periodic": True}
    pair = [{"position": [22, y], "burgers": [b, 0]} for y, b in ((22, 1), (66, -1))]
    plate = {"file": str(races.triangles(races.Race((6, 4), ()), 8, folder))}
    starts = {
        "a strained crystal": (fitting | {"size": [88.5, 87]}, {"grains": [{}]}),
        "a seed fills a box": (fitting, {"grains": [{"radius": 15}]}),
        "two dislocations": (fitting, {"dislocations": pair}),
        "four grains": (fitting, {"voronoi": {"grains": 4, "gap": 2}}),
        "the paper's scheme": (fitting | {"cells": [88, 88]}, {"grains": [{"radius": 15}]}),
        "triangles with walls": (plate, {"grains": [{"angle": 10}]}),
    }
    rows = []
    for name, (mesh, start) in starts.items():
        keys = {"mesh": mesh, "initial": {"liquid": 0.25} | start}
        keys |= {"time.dt": 1, "discretisation.degree": 2} if "cells" in mesh else {}
        case = pfc.load_case("quickstart", keys)
        relaxed, marched, points = build_simulation(case), build_simulation(case), []
        began = time.perf_counter()
        shake(relaxed)
        minimum(relaxed, _RESIDUAL, points.append)
        row = {"start": name, "iterations": len(points) - 1, "seconds": time.perf_counter() - began}
        spent, residual = 0.0, math.inf
        while residual > points[-1].residual and spent < _PATIENCE * row["seconds"]:
            began = time.perf_counter()
            for _ in range(10):
                marched.advance()
            spent += time.perf_counter() - began
            residual = marched.domain.basis.deviation(marched.field("mu"))
        rows.append(row | {"ratio": spent / row["seconds"], "the march's residual": residual})
    return rows


def measurements(folder: Path) -> study.Rows:
    """After the imports."""
    case = {"model": {"epsilon": 0.25}, "initial": {"liquid": 0.27}}
    pfc.measure_crystal(case)
    works = {
        "crystal": lambda: pfc.measure_crystal(case),
        "crystal, bcc": lambda: pfc.measure_crystal(case, lattice="bcc"),
        "coexistence": lambda: pfc.measure_coexistence(case),
        "phase diagram, 10 rows": lambda: pfc.measure_phase_diagram(
            case, [i / 20 for i in range(1, 11)]
        ),
        "a boundary of 21.8 degrees": lambda: pfc.measure_boundaries(case, [21.8]),
        "a boundary of 7.3 degrees": lambda: pfc.measure_boundaries(case, [7.3]),
    }
    rows = []
    for name, work in works.items():
        began = time.perf_counter()
        work()
        rows.append({"measurement": name, "seconds": time.perf_counter() - began})
    return rows


PARTS = {part.__name__: part for part in (relaxation, measurements)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", pfc.PFCWarning)
    study.run_parts(__doc__, "properties", PARTS)
