"""Run every experiment of the paper, then compare. Run it again to carry on where it stopped."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import study

SCRIPTS = Path(__file__).resolve().parent
# Each experiment's arguments in the quick mode. Without them it has the paper's size.
STUDIES = {
    "accuracy_tables": ["--max-cells", "96"],
    "error_against_unknowns": ["--max-cells", "48"],
    "unknown_counts": ["--max-cells", "96"],
    "stabilisation": [],
}
CASES = {
    "benchmark": ["mesh.cells=[64,64]"],
    "monocrystal": ["mesh.cells=[66,76]", "discretisation.degree=2", "time.end=20"],
    "polycrystal": [
        "mesh.cells=[144,144]",
        "discretisation.degree=2",
        "time.end=250",
        "output.every=50",
    ],
    "phase-transition": ["mesh.size=[58,50]", "mesh.cells=[44,38]", "time.dt=0.25"],
}


def command(name: str, output: Path, quick: bool) -> list[str]:
    if name in STUDIES:
        return [
            str(SCRIPTS / f"{name}.py"),
            "--output",
            str(output),
            *(STUDIES[name] if quick else []),
        ]
    settings = [f"--set={setting}" for setting in CASES[name]] if quick else []
    resume = ["--resume"] if (output / name).exists() else []
    return ["-m", "pfc_firedrake", "run", name, "--output", str(output / name), *settings, *resume]


def run(name: str, output: Path, quick: bool, petsc_options: list[str]) -> None:
    """Run one experiment in a process of its own, and add its cost to that of earlier attempts."""
    record = output / f"{name}.json"
    cost = (
        json.loads(record.read_text())
        if record.exists()
        else {"seconds": 0, "cpu_seconds": 0, "peak_gb": 0}
    )
    if cost.get("finished"):
        return
    print(f"== {name}", flush=True)
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *command(name, output, quick), *petsc_options])
    while True:
        try:
            _, status, usage = os.wait4(process.pid, 0)
            break
        except KeyboardInterrupt:  # The child has the signal too, and is writing its checkpoint.
            continue
    cost["seconds"] += time.perf_counter() - started
    cost["cpu_seconds"] += usage.ru_utime + usage.ru_stime
    cost["peak_gb"] = max(cost["peak_gb"], usage.ru_maxrss * 1024 / 1e9)
    record.write_text(json.dumps(cost | {"finished": status == 0}))
    if status:
        sys.exit(f"{name} stopped; run the same command again to carry on")


def main() -> None:
    parser = study.parser(__doc__, "paper")
    parser.add_argument("--quick", action="store_true", help="small sizes, into DIR/quick")
    parser.add_argument(
        "--only", action="append", choices=[*STUDIES, *CASES], help="may be repeated"
    )
    arguments = study.arguments(parser)
    output = arguments.output / "quick" if arguments.quick else arguments.output
    output.mkdir(exist_ok=True)
    for name in arguments.only or [*CASES, *STUDIES]:
        run(name, output, arguments.quick, sys.argv[1:])

    from paper_comparison import compare

    compare(output)


if __name__ == "__main__":
    main()
