"""What the study scripts share: arguments, tables and figures, written by rank 0 alone."""

import argparse
import csv
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from pfc_firedrake.support.parallel import launched_world

REFERENCE = Path(__file__).resolve().parents[2] / "tests" / "reference"

Rows = Sequence[Mapping[str, Any]]


def parser(description: str | None, output: str) -> argparse.ArgumentParser:
    epilog = "Options with one dash, such as -snes_monitor, go to PETSc."
    result = argparse.ArgumentParser(description=description, epilog=epilog, allow_abbrev=False)
    result.add_argument("--output", type=Path, default=Path("output") / output, metavar="DIR")
    return result


def arguments(study: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the script's own options, and leave the rest for Firedrake to hand to PETSc."""
    known, sys.argv[1:] = study.parse_known_args()
    if unknown := [word for word in sys.argv[1:] if word.startswith("--")]:
        study.error(f"unknown option {unknown[0]}")
    known.output.mkdir(parents=True, exist_ok=True)
    return known


def run_parts(
    description: str | None, output: str, parts: Mapping[str, Callable[[Path], Rows]]
) -> None:
    """A script that is a few tables, each made by a function of the output folder."""
    options = parser(description, output)
    options.add_argument("--only", action="append", choices=parts, help="may be repeated")
    given = arguments(options)
    for name in given.only or parts:
        print(f"\n## {name}\n", flush=True)
        report(given.output / name, parts[name](given.output))


def is_root() -> bool:
    world = launched_world()  # A process that had started MPI could not launch mpiexec.
    return world is None or world.rank == 0


def read_table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def write_table(path: Path, rows: Rows) -> None:
    if is_root():
        partial = path.with_suffix(".partial")
        with partial.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
        partial.replace(path)


def markdown(rows: Rows) -> str:
    def line(cells: Any) -> str:
        return (
            "| " + " | ".join(f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    return "\n".join(
        [line(rows[0]), "|---" * len(rows[0]) + "|", *(line(r.values()) for r in rows)]
    )


def report(path: Path, rows: Rows, figure: Figure | None = None) -> None:
    """Print a table, and write it to PATH.csv and its figure to PATH.png."""
    write_table(path.with_suffix(".csv"), rows)
    if is_root():
        print(markdown(rows), flush=True)
        if figure is not None:
            figure.savefig(path.with_suffix(".png"), dpi=100)


def figure_with_axes(**labels: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(6, 4), layout="constrained")
    return figure, figure.add_subplot(**labels)
