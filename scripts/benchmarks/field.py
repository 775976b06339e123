"""Every model of the field, with automatic numerics, against ETDRK4 in NumPy. Use an idle machine.

Unset OPENBLAS_CORETYPE and OPENBLAS_L2_SIZE, which slow NumPy. The peer's grid, step and shift are
searched for, as the fastest that meets its error, and kept in the output folder. Each
problem runs as it is, and repeated along each axis, where those settings are as good.
"""

import itertools
import json
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import races
import study
from models import PROBLEMS, etdrk4, reference


def tuned(problem, error: Callable[..., float], allowed: float, path: Path) -> tuple:
    """The fastest grid, step and shift whose `error` is allowed. The file keeps them."""
    if path.exists():
        return json.loads(path.read_text())
    finest, short, usual = problem.converged
    grids = sorted({tuple(problem.counts(finest * 0.2 * 1.06**i)) for i in range(27)})
    first, last = 0, len(grids) - 1
    while first < last:  # The coarsest that leaves some of the error to the step.
        middle = (first + last) // 2
        is_enough = error(grids[middle], 2 * short, usual) < 0.9 * allowed
        first, last = (first, middle) if is_enough else (middle + 1, last)
    counts, steps, best = grids[first], math.ceil(problem.end / short / 2), usual
    for grid in grids[first : first + 3]:  # A finer one may earn its cost in longer steps.
        for shift, factor in itertools.product((usual, usual / 2, 1.5 * usual), (0.5, 0.8, 0.92)):
            while (
                fewer := int(factor * steps * math.prod(counts) / math.prod(grid))
            ) > 1 and error(grid, problem.end / fewer, shift) < allowed:
                counts, steps, best = grid, fewer, shift
    path.write_text(json.dumps(found := (counts, problem.end / steps, best)))
    return found


def race(name: str, copies: int, allowed: float, folder: Path) -> dict:
    def error(*settings) -> float:
        phi = races.resampled(etdrk4(PROBLEMS[name], *settings)[0], converged.shape)
        return races.error(phi, converged) if np.isfinite(phi).all() else math.inf

    converged, path = reference(name, folder), folder / f"peer of {name} at {allowed:g}.json"
    counts, *others = tuned(PROBLEMS[name], error, allowed, path)
    problem, wanted = PROBLEMS[name].tiled(copies), np.tile(converged, [copies] * len(counts))
    settings, ours, theirs = ([copies * count for count in counts], *others), [], []
    for shape in (wanted.shape, None, None):
        ours.append(races.ours(problem.tables(), shape, {"output.every": problem.end}))
        theirs.append(etdrk4(problem, *settings))
    seconds = min(facts["seconds"] for _, facts in ours)
    return {
        "model": name,
        "copies": copies,
        "error": races.error(ours[0][0], wanted),
        "steps": ours[0][1]["steps"],
        "seconds": seconds,
        "peer's error": races.error(races.resampled(theirs[0][0], wanted.shape), wanted),
        "peer's steps": round(problem.end / settings[1]),
        "ratio": min(each for _, each in theirs) / seconds,
    }


if __name__ == "__main__":
    parser = study.parser(__doc__, "race")
    parser.add_argument("--only", action="append", choices=PROBLEMS, help="may be repeated")
    parser.add_argument("--peer-error", type=float, default=1e-3, help="default: as ours is asked")
    arguments = study.arguments(parser)
    rows = []
    for name in arguments.only or PROBLEMS:
        sizes = (1,) if "256 atoms" in name else (1, 4) if len(PROBLEMS[name].size) == 2 else (1, 2)
        rows += [race(name, copies, arguments.peer_error, arguments.output) for copies in sizes]
    study.report(arguments.output / "field", rows)
