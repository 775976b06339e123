"""One measurement for benchmark.py: TASK JSON_KEYWORDS [PETSc options]. It prints JSON."""

import json
import resource
import sys
import tempfile
import time
from typing import Any

task, keywords, sys.argv[1:] = sys.argv[1], json.loads(sys.argv[2]), sys.argv[3:]

import firedrake as fd  # noqa: E402  (It hands the rest of the command line to PETSc.)
import numpy as np  # noqa: E402
import pseudo_spectral  # noqa: E402
from scipy.spatial import Delaunay  # noqa: E402

import pfc_firedrake as pfc  # noqa: E402

STAGES = ("Guess", "Loads", "Condense", "SkeletonSolve", "BackSubstitute", "State", "Energy")


def disc_mesh(radius: float = 60, vertices: int = 50_000) -> Any:
    """About 100,000 triangles, no two alike, on a sunflower's spiral."""
    n = np.arange(vertices)
    inner = radius * np.sqrt(n / vertices) * np.exp(1j * n * np.pi * (3 - np.sqrt(5)))
    rim = (radius + 0.3) * np.exp(2j * np.pi * np.arange(750) / 750)
    points = np.concatenate([inner, rim]).view(float).reshape(-1, 2)
    return fd.Mesh(
        fd.mesh.plex_from_cell_list(2, Delaunay(points).simplices, points, fd.COMM_WORLD)
    )


def simulation(
    case: str, preset: str = "auto", cells: int | None = None, state: str | None = None
) -> Any:
    if case == "disc":
        mesh = disc_mesh()
        seed = pfc.Initial(liquid=0.285, grains=[pfc.Grain(radius=15, taper=0.5)])
        keys = {"epsilon": 0.25, "dt": 1, "mobility": "1 - phi^2/2", "initial": seed}
    else:
        read = pfc.load_case(case)
        box = read.mesh
        mesh = pfc.box_mesh(box.size, [cells or n for n in box.cells], periodic=box.periodic)
        keys = {"epsilon": read.model.epsilon, "dt": read.time.dt, "initial": read.initial}
        if read.model.exact:
            keys |= {"initial": None, "exact": read.model.exact}
    if state is not None:
        element = fd.FiniteElement(
            "DG" if case == "disc" else "DQ", mesh.ufl_cell(), 1, variant="equispaced"
        )
        keys["initial"] = fd.Function(fd.FunctionSpace(mesh, element), val=np.load(state))
    return pfc.Simulation(mesh, preset=preset, **keys)


def prepare(case: str, end: float, state: str) -> dict:
    run = simulation(case)
    run.run(end)
    np.save(state, run.phi.dat.data_ro)
    return {}


def steps(warm: int = 15, timed: int = 25, **keys: Any) -> dict:
    """Seconds a step after set-up, with a row of the log made and written each step."""
    fd.PETSc.Log.begin()
    run = simulation(**keys)
    for _ in range(warm):
        run.advance()

    def stage_seconds() -> np.ndarray:
        return np.array([fd.PETSc.Log.Event(f"PFC{name}").getPerfInfo()["time"] for name in STAGES])

    before, iterations, started = stage_seconds(), 0, time.perf_counter()
    with tempfile.TemporaryFile("w") as log:
        for _ in range(timed):
            run.advance()
            row = run.statistics()
            print(*row.values(), file=log, flush=True)
            iterations += row["iterations"]
    return {
        "preset": run.preset,
        "seconds": (time.perf_counter() - started) / timed,
        "iterations": iterations / timed,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        **{
            f"{name} ms": 1e3 * spent / timed
            for name, spent in zip(STAGES, stage_seconds() - before, strict=True)
        },
    }


def multigrid(dimension: int) -> dict:
    """Multigrid cycles in a step, on a crystal seed in a fixed box."""
    side, meshes = {2: (16, (32, 64, 128, 256)), 3: (3, (6, 12, 24, 48))}[dimension]
    initial = pfc.Initial(liquid=0.285, grains=[pfc.Grain(radius=side / 2, taper=1)])
    cycles: dict[float, dict] = {dt: {"dimension": dimension, "dt": dt} for dt in (0.01, 1, 10)}
    for level, n in enumerate(meshes):
        mesh = pfc.box_mesh([side] * dimension, [n] * dimension)
        for dt, row in cycles.items():
            run = pfc.Simulation(mesh, epsilon=0.3, dt=dt, initial=initial, preset="iterative")
            run.advance()
            row[f"refined {level}"] = run._scheme.solver.map.condensation.iterations
    return {"rows": list(cycles.values())}


def spectral(dt: float = 0.25, end: float = 20) -> dict:
    """The monocrystal by both methods. They share the time scheme, so the errors are of space."""
    case = pfc.load_case("monocrystal")
    count = round(end / dt)
    reference = pseudo_spectral.monocrystal_energies((320, 368), dt, count)
    rows = []

    def add(method: str, cells: Any, energies: Any, seconds: float) -> None:
        error = np.abs(np.subtract(energies, reference)).max() / np.ptp(reference)
        rows.append(
            {
                "method": method,
                "grid": "{} x {}".format(*cells),
                "error": error,
                "ms a step": 1e3 * seconds / count,
            }
        )

    for cells in ((32, 36), (40, 48), (48, 56), (64, 72), (96, 112)):
        started = time.perf_counter()
        energies = pseudo_spectral.monocrystal_energies(cells, dt, count)
        add("pseudo-spectral", cells, energies, time.perf_counter() - started)
    for degree, cells in ((1, (240, 280)), (2, (48, 56)), (2, (64, 72)), (2, (128, 144))):
        mesh = pfc.box_mesh(case.mesh.size, cells, periodic=True)
        run = pfc.Simulation(mesh, epsilon=0.325, dt=dt, initial=case.initial, degree=degree)
        run.advance()
        energies, started = [run.energy], time.perf_counter()
        run.run(end, lambda now, energies=energies: energies.append(now.energy))
        add(
            f"EDG, degree {degree}",
            cells,
            energies,
            (time.perf_counter() - started) * count / (count - 1),
        )
    return {"rows": rows}


result = {each.__name__: each for each in (prepare, steps, multigrid, spectral)}[task](**keywords)
if fd.COMM_WORLD.rank == 0:
    print(json.dumps(result))
