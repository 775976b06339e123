"""run a case"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from .solving import add_solving_arguments, default_output, load, warn_of_unused


def add_arguments(parser: ArgumentParser) -> None:
    add_solving_arguments(parser)
    parser.add_argument("case", metavar="CASE", help="a TOML file or a built-in case")
    parser.add_argument("--output", metavar="DIR", type=Path, help="default: output/CASE")
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="carry on from the checkpoint in DIR")
    start.add_argument("--overwrite", action="store_true", help="replace the earlier run in DIR")


def execute(request: Namespace) -> None:
    case = load(request.case, request.set)
    from ..driver.run import run_case

    output = request.output or default_output(request.case)
    simulation = run_case(case, output, resume=request.resume, overwrite=request.overwrite)
    warn_of_unused(request.petsc_options, simulation.preset)
