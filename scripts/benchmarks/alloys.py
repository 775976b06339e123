"""Three models with two fields, with automatic numerics, against ETDRK4 written for each.

It is run as field.py is, and the peer is tuned in the same way. An error is the worse field's.
"""

import math
from pathlib import Path

import numpy as np
import races
import study
from alloy_models import ALLOYS, Alloy, etdrk4
from field import tuned


def on_grid(fields: np.ndarray, counts) -> np.ndarray:
    return np.array([races.resampled(each, counts) for each in fields])


def worse_error(fields: np.ndarray, wanted: np.ndarray) -> float:
    if not np.isfinite(fields).all():
        return math.inf
    return max(map(races.error, on_grid(fields, wanted.shape[1:]), wanted))


def reference(alloy: Alloy, path: Path) -> np.ndarray:
    """The fields at the start and at the end. The start is ours, at a far higher accuracy."""
    if not path.exists():
        density, *settings = alloy.converged
        counts, finer = alloy.counts(density), {"discretisation.accuracy": 1e-6}
        start = on_grid(races.ours(alloy.tables(end=0), [2 * n for n in counts], finer)[0], counts)
        np.save(path, [start, etdrk4(alloy, start, *settings)[0]])
    return np.load(path)


def race(name: str, copies: int, allowed: float, folder: Path) -> dict:
    alloy = ALLOYS[name]
    start, end = reference(alloy, folder / f"reference of {name}.npy")

    def error(counts: list[int], dt: float, shift: float) -> float:
        return worse_error(etdrk4(alloy, on_grid(start, counts), dt, shift)[0], end)

    counts, dt, shift = tuned(alloy, error, allowed, folder / f"peer of {name} at {allowed:g}.json")
    start, end = (np.tile(each, (copies, copies)) for each in (on_grid(start, counts), end))
    ours, theirs = [], []
    for shape in (end.shape[1:], None, None):
        ours.append(races.ours(alloy.tables(copies), shape, {"output.every": alloy.end}))
        theirs.append(etdrk4(alloy, start, dt, shift, copies))
    seconds = min(facts["seconds"] for _, facts in ours)
    return {
        "model": name,
        "copies": copies,
        "error": max(map(races.error, ours[0][0], end)),
        "steps": ours[0][1]["steps"],
        "seconds": seconds,
        "peer's error": worse_error(theirs[0][0], end),
        "peer's steps": round(alloy.end / dt),
        "ratio": min(each for _, each in theirs) / seconds,
    }


def races_of(folder: Path, names=ALLOYS, allowed: float = 1e-3) -> study.Rows:
    return [race(name, n, allowed, folder) for name in names for n in ALLOYS[name].copies]


if __name__ == "__main__":
    parser = study.parser(__doc__, "race")
    parser.add_argument("--only", action="append", choices=ALLOYS, help="may be repeated")
    parser.add_argument("--peer-error", type=float, default=1e-3, help="default: as ours is asked")
    arguments = study.arguments(parser)
    rows = races_of(arguments.output, arguments.only or ALLOYS, arguments.peer_error)
    study.report(arguments.output / "alloys", rows)
