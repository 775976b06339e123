"""Meshes against boxes, with automatic numerics and a growing seed. Run it on an idle machine.

Each run has a process of its own, whose kernels a short run has loaded. The times are those in the
run's log, which has no frame before the end. Against boxes they are the least of three runs.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import races
import study

_ATOM = {2: 8 * math.pi**2 / math.sqrt(3), 3: races.CUBE**3 / 2}
_GMSH_SIZE = {2: 7.7, 3: 3.3}  # About what the warning of a fine mesh advises.
# A block with a round hole, and a whole one, for a length L. Each has its measure over L^d.
_PARTS = {
    "plate": ("Rectangle(1) = {0, 0, 0, 1.5*L, 0.72*L}; Disk(2) = {L, 0.36*L, 0, 0.16*L};", 0.9996),
    "part": ("Box(1) = {0,0,0, 1.5*L,L,0.75*L}; Cylinder(2) = {L,L/2,0, 0,0,L, 0.22*L};", 1.011),
    "square": ("Rectangle(1) = {0, 0, 0, L, L};", 1),
    "cube": ("Box(1) = {0, 0, 0, L, L, L};", 1),
}  # fmt: skip
_ROUND = {"disc": math.pi, "sphere": 4 * math.pi, "torus": 4 * math.pi**2 * 0.4, "ball": 4.18879}
_SOLID = ("part", "cube", "ball", "3D box")
TERMS = {
    "none": {},
    "a variable mobility": {"model": {"epsilon": 0.25, "mobility": "1 - phi^2/2"}},
    "thermal noise": {"model": {"epsilon": 0.25, "fluctuations": {"temperature": 1e-3}}},
    "two fields": {
        "model": {
            "energy": "(phi + (1 + c/10)*lap(phi))^2/2 - 0.125*phi^2 + phi^4/4 + c^2/2 + grad2(c)",
            "fields": ["phi", "c"],
        }
    },
}


def gmsh_file(name: str, length: float, folder: Path) -> str:
    d, path = 2 + (name in _SOLID), (folder / f"{name}-{length:.1f}.msh").resolve()
    if not path.exists():
        kind, text = ("Surface", "Volume")[d - 2], _PARTS[name][0]
        if "(2)" in text:
            text += f"BooleanDifference{{{kind}{{1}}; Delete;}}{{{kind}{{2}}; Delete;}}"
        sizes = f"Mesh.MeshSizeMax = {_GMSH_SIZE[d]}; Mesh.MeshSizeFromPoints = 0;"
        source = path.with_suffix(".geo")
        source.write_text(f'SetFactory("OpenCASCADE"); L = {length}; {sizes}\n{text}\n')
        script = f"import gmsh; gmsh.initialize(); gmsh.open({str(source)!r}); "
        script += (
            f"gmsh.model.mesh.generate({d}); gmsh.model.mesh.setOrder(3); gmsh.write({str(path)!r})"
        )
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    return str(path)


def tables(name: str, atoms: float, end: float, folder: Path, term: str = "none") -> dict:
    d = 2 + (name in _SOLID)
    length = (atoms * _ATOM[d] / (_ROUND.get(name) or _PARTS.get(name, ("", 1))[1])) ** (1 / d)
    centre = [0.5 * length, 0.4 * length, 0.35 * length][:d]
    if name in _ROUND:
        mesh = {"shape": name, "radius": [length, 0.4 * length] if name == "torus" else length}
        centre = {"sphere": [0, 0, length], "torus": [length, 0, 0.4 * length]}.get(name)
        centre = centre or [0.06 * length, 0.03 * length, 0][:d]
    else:
        mesh = (
            {"file": gmsh_file(name, length, folder)} if name in _PARTS else {"size": [length] * d}
        )
    seed = {"centre": centre, "radius": 15 if d == 2 else 7.5, "taper": 1, "angle": 11}
    start = {"liquid": 0.285 if d == 2 else -0.325, "grains": [seed]}
    if term == "two fields":
        start["fields"] = {"c": {"expression": "0.1*cos(x/20)"}}
    keys = {
        "model": {"epsilon": 0.25 if d == 2 else 0.3},
        "time": {"end": end},
        "output": {"every": end},
    }
    return {"mesh": mesh, "initial": start} | keys | TERMS[term]


def timed(case: dict, repeats: int = 1, ranks: int = 1, copies: int = 1) -> dict:
    """With several `copies`, they run side by side and the slowest counts."""
    command = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    command += [sys.executable, __file__, "--one", json.dumps([case, repeats])]
    # With `env`, a child does not inherit the MPI job that this process may have started.
    runs = [
        subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ) for _ in range(copies)
    ]
    rows = [json.loads(each.communicate()[0].splitlines()[-1]) for each in runs]
    return max(rows, key=lambda row: row["marching"])


def peak_kilobytes() -> int:
    """`getrusage` would count the peak of the process that launched this one."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def one(case: dict, repeats: int) -> None:
    from mpi4py import MPI

    import pfc_firedrake as pfc
    from pfc_firedrake.case import gmsh
    from pfc_firedrake.case.plan import Plan
    from pfc_firedrake.case.schema import Case
    from pfc_firedrake.storage.log import read_log

    world, best = MPI.COMM_WORLD, (math.inf, 0.0, 0.0)
    small = pfc.round_mesh("disc", 10) if "size" not in case["mesh"] else pfc.box_mesh([20, 20])
    pfc.Simulation(small, epsilon=0.3, initial="0.1*cos(x)", precision="single").run(1)
    peak = 0
    for _ in range(repeats):
        gmsh._convert.cache_clear()
        with tempfile.TemporaryDirectory() as name:
            folder, began = Path(world.bcast(name)), time.perf_counter()
            checked = Case.of(case)
            checking = time.perf_counter() - began
            simulation = pfc.run_case(checked, folder / "run")
            whole, seconds = time.perf_counter() - began, read_log(folder / "run")["wall_seconds"]
            world.barrier()
        best = min(best, (seconds[-1] - seconds[0], checking + seconds[0], whole))
        peak = peak or world.allreduce(peak_kilobytes())
    facts = {"degree": checked.discretisation.degree, "solver": simulation.preset}
    facts |= {"nodes": simulation.domain.basis.geometry.total_nodes, "steps": simulation.step}
    facts |= {"marching": best[0], "set-up": best[1], "whole": best[2], "GB": peak / 1e6}
    if world.rank == 0:
        print(json.dumps(facts | {"planned GB": Plan(checked).memory(world.size) / 1e9}))


def shapes(folder: Path) -> study.Rows:
    rows = []
    for names, atoms, end in (
        (["2D box", *list(_ROUND)[:3], "plate"], 1000, 300),
        (["3D box", "ball"], 15, 100),
    ):
        runs = [timed(tables(name, atoms, end, folder), 3) for name in names]
        for name, run in zip(names, runs, strict=True):
            ratios = {"over the box": run["marching"] / runs[0]["marching"]}
            ratios["set-up in steps"] = run["set-up"] / run["marching"] * run["steps"]
            rows.append({"domain": name, "atoms": atoms} | run | ratios)
    return rows


def growth(folder: Path) -> study.Rows:
    sizes = [("disc", 1000), ("disc", 10_000), ("plate", 1000), ("plate", 10_000)]
    return [{"domain": n, "atoms": a} | timed(tables(n, a, 300, folder)) for n, a in sizes]


def solids(folder: Path) -> study.Rows:
    sizes = [("ball", 20), ("ball", 200), ("ball", 1000), ("part", 20), ("part", 200)]
    return [{"domain": n, "atoms": a} | timed(tables(n, a, 100, folder), ranks=2) for n, a in sizes]


def terms(folder: Path) -> study.Rows:
    return [{"term": term} | timed(tables("disc", 250, 30, folder, term)) for term in TERMS]


def ranks(folder: Path) -> study.Rows:
    rows = []
    for name, atoms, end in (("disc", 4000, 100), ("plate", 4000, 100), ("part", 30, 10)):
        case = tables(name, atoms, end, folder)
        alone, pair, shared = (
            timed(case, **k)["marching"] for k in ({}, {"copies": 2}, {"ranks": 2})
        )
        gains = {"two runs": 2 * alone / pair, "two ranks": alone / shared}
        rows.append({"domain": name, "atoms": atoms} | gains | {"share": pair / 2 / shared})
    return rows


def errors(folder: Path) -> study.Rows:
    """On unstructured cells, against the box at a tenth of the accuracy."""
    rows = []
    for name, box, atoms, end in (("square", "2D box", 500, 150), ("cube", "3D box", 16, 100)):
        shape = (160, 160) if name == "square" else (24, 24, 24)
        fine = tables(box, atoms, end, folder) | {"discretisation": {"accuracy": 1e-4}}
        ours, facts = races.ours(tables(name, atoms, end, folder), shape)
        error = races.error(ours, races.ours(fine, shape)[0])
        rows.append({"domain": name, "atoms": atoms, "degree": facts["degree"], "error": error})
    return rows


def first_step(folder: Path) -> study.Rows:
    """With nothing compiled, from the launch to the end of a run of one step."""
    rows = []
    for name, atoms in (("sphere", 1000), ("plate", 1000), ("ball", 15), ("part", 15)):
        script = (
            "import json, sys, pfc_firedrake as pfc; from pfc_firedrake.case.schema import Case\n"
        )
        script += "case, output = sys.argv.pop(), sys.argv.pop()\n"
        script += "pfc.run_case(Case.of(json.loads(case)), output)"
        with tempfile.TemporaryDirectory() as empty:
            caches = ("XDG_CACHE_HOME", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")
            words = "-c", script, f"{empty}/run", json.dumps(tables(name, atoms, 0.01, folder))
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, *words], check=True, env=os.environ | dict.fromkeys(caches, empty)
            )
            rows.append({"domain": name, "atoms": atoms, "seconds": time.perf_counter() - began})
    return rows


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        given, sys.argv[1:] = json.loads(sys.argv[2]), []
        one(*given)
    else:
        parts = shapes, growth, solids, terms, ranks, errors, first_step
        study.run_parts(__doc__, "meshes", {part.__name__: part for part in parts})
