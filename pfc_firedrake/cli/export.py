"""write a field on a regular grid, as a NumPy array"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

log = logging.getLogger("pfc_firedrake")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN_DIR", type=Path, help="a run's folder")
    parser.add_argument("file", metavar="FILE.npy", type=Path, help="where to write it")
    parser.add_argument(
        "--grid", metavar="N", type=int, nargs="+", required=True, help="cells along x, y and z"
    )
    parser.add_argument("--frame", metavar="N", type=int, default=-1, help="default: the last")
    parser.add_argument("--field", metavar="NAME", help="needed if the model has several")


def execute(request: Namespace) -> None:
    from ..analysis.export import export

    time = export(request.run, request.file, request.grid, request.frame, request.field)
    log.info("%s at t = %g is in %s", request.field or "the field", time, request.file)
