"""find a run's atoms, grains, defects and stress"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from .printing import print_summary

log = logging.getLogger("pfc_firedrake")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN_DIR", type=Path, help="a run's folder")
    parser.add_argument("--all", action="store_true", help="every frame, not just the last")
    parser.add_argument("--output", metavar="DIR", type=Path, help="default: RUN_DIR/analysis")
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(request: Namespace) -> None:
    from ..analysis.analyse import analyse, each_frame
    from ..storage.folder import unlinked

    output = request.output or unlinked(request.run / "analysis")
    if request.all:
        summaries = [each.summary() for each in each_frame(request.run, output)]
        print_summary(summaries[-1] | {"frames": summaries}, request.json)
    else:
        print_summary(analyse(request.run, output=output).summary(), request.json)
    log.info("the atoms and pictures are in %s", output)
