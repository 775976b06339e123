"""The pfc commands and their arguments. Each imports what it needs, so that --help is instant."""

import argparse
import json
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from . import __version__
from .environment import check_launch
from .errors import InputError

if TYPE_CHECKING:
    from .case.schema import Case

log = logging.getLogger("pfc_firedrake")

_PETSC_NOTE = (
    "Options with one dash, such as -snes_monitor or -log_view, go to PETSc; put them after CASE."
)
_READ_ON_EXIT = ("-log_", "-options_", "-memory_", "-malloc_")
# Firedrake copies these from the options, which PETSc does not count as a use.
_READ_BY_FIREDRAKE = ("-mat_type", "-pmat_type", "-sub_mat_type", "-sub_pmat_type")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parse(arguments: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """The request, and the words that are PETSc's."""
    ours: list[str] = []
    petsc: list[str] = []
    takes_value = False
    for word in arguments:
        is_option = word != "-h" and re.match(r"-[A-Za-z]", word) is not None
        (petsc if is_option or (takes_value and not word.startswith("--")) else ours).append(word)
        takes_value = is_option
    parser = _parser()
    request = parser.parse_args(ours or ["--help"])
    if petsc and not request.collective:
        parser.error(f"{petsc[0]} is no option of this command")
    request.petsc_options = petsc
    return request, petsc


def _parser() -> _Parser:
    parser = _Parser(prog="pfc", description="The phase field crystal equation on Firedrake.")
    parser.add_argument("--version", action="version", version=f"pfc_firedrake {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, command: Callable[[Any], None], text: str, solves: bool = False) -> Any:
        each = commands.add_parser(
            name,
            help=text,
            description=text,
            allow_abbrev=False,
            epilog=_PETSC_NOTE if solves else None,
        )
        each.set_defaults(command=command, collective=solves)
        if solves:
            each.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="SECTION.KEY=VALUE",
                help="override a key with a TOML value",
            )
        return each

    run = add("run", _run, "run a case", solves=True)
    run.add_argument("case", metavar="CASE", help="a TOML file or a built-in case")
    run.add_argument("--output", metavar="DIR", type=Path, help="default: output/CASE")
    start = run.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="carry on from the checkpoint in DIR")
    start.add_argument("--overwrite", action="store_true", help="replace the earlier run in DIR")

    add("cases", _cases, "list the built-in cases")
    add("show", _show, "print a case, to edit").add_argument("case", metavar="CASE")

    stability = add(
        "stability", _stability, "find the leading growth rates of a state", solves=True
    )
    stability.add_argument(
        "case", metavar="CASE_OR_RUN_DIR", help="a case's first state, or a run's last"
    )
    stability.add_argument(
        "--modes", type=int, default=6, metavar="N", help="how many (default: 6)"
    )
    stability.add_argument(
        "--output", metavar="DIR", type=Path, help="default: stability/ in the run's folder"
    )

    analyse = add("analyse", _analyse, "count a run's atoms, grains and defects")
    analyse.add_argument("run", metavar="RUN_DIR", type=Path)
    analyse.add_argument("--all", action="store_true", help="every frame, not just the last")
    analyse.add_argument("--output", metavar="DIR", type=Path, help="default: RUN_DIR/analysis")
    for each in (stability, analyse):
        each.add_argument("--json", action="store_true", help="print JSON")

    plot = add("plot", _plot, "draw snapshots, energy curves and an animation")
    plot.add_argument("runs", metavar="RUN_DIR", type=Path, nargs="+")
    plot.add_argument(
        "--output", metavar="DIR", type=Path, help="default: plots/ in the first RUN_DIR"
    )
    return parser


def _load(case: str | Path, settings: Sequence[str]) -> "Case":
    from .case.reader import load_case, parse_setting
    from .parallel import launched_world, together

    def load() -> "Case":
        return load_case(case, dict(map(parse_setting, settings)))

    comm = launched_world()
    return load() if comm is None else together(comm, load)


def _default_output(case: str) -> Path:
    from .case.reader import locate

    return Path("output") / locate(case).stem


def _run(request: argparse.Namespace) -> None:
    case = _load(request.case, request.set)
    from .runner import run_case

    output = request.output or _default_output(request.case)
    simulation = run_case(case, output, resume=request.resume, overwrite=request.overwrite)
    _warn_of_unused(request.petsc_options, simulation.preset)


def _warn_of_unused(words: Sequence[str], preset: str) -> None:
    from petsc4py import PETSc

    by_firedrake = _READ_BY_FIREDRAKE if preset == "newton" else ()
    for word in words:
        if re.match(r"-[A-Za-z]", word) and not (
            word.startswith(_READ_ON_EXIT) or word in by_firedrake or PETSc.Options().used(word)
        ):
            log.warning(
                "PETSc did not use %s; check its spelling, and that it suits the preset", word
            )


def _cases(request: argparse.Namespace) -> None:
    from .case.reader import builtin_cases, read_text

    for name, path in builtin_cases().items():
        print(f"{name:18}{read_text(path).splitlines()[0].lstrip('# ')}")


def _show(request: argparse.Namespace) -> None:
    from .case.reader import locate, read_text

    path = locate(request.case)

    def anchored(match: re.Match[str]) -> str:  # So that a copy works in any folder.
        return "file = " + json.dumps(str(path.absolute().parent / match[1]), ensure_ascii=False)

    print(re.sub(r'(?m)^file = "([^"\\]*)"', anchored, read_text(path)), end="")


def _stability(request: argparse.Namespace) -> None:
    from .storage.checkpoint import read_checkpoint
    from .storage.folder import RESOLVED

    source, checkpoint = Path(request.case), None
    if source.is_dir():
        checkpoint = read_checkpoint(source)
    case = _load(source / RESOLVED if checkpoint else request.case, request.set)
    output = (
        request.output or (source if checkpoint else _default_output(request.case)) / "stability"
    )
    from mpi4py.MPI import COMM_WORLD

    from .case.advice import check_case

    check_launch(COMM_WORLD.size)
    check_case(case)
    log.info("setting up; a new kind of case first compiles its kernels, for up to a few minutes")
    from .analysis.stability import stability
    from .output.march import build_simulation

    simulation = build_simulation(case, checkpoint)
    result = stability(simulation, modes=request.modes, output=output)
    if simulation.mesh.comm.rank == 0:
        _print(result.summary(), request.json)
    log.info("the modes are in %s", output / "modes.pvd")
    _warn_of_unused(request.petsc_options, "direct")


def _analyse(request: argparse.Namespace) -> None:
    from .analysis.crystal import analyse

    output = request.output or request.run / "analysis"
    if request.all:
        summaries = [each.summary() for each in analyse(request.run, frame="all", output=output)]
        _print(summaries[-1] | {"frames": summaries}, request.json)
    else:
        _print(analyse(request.run, output=output).summary(), request.json)
    log.info("the atoms and pictures are in %s", output)


def _plot(request: argparse.Namespace) -> None:
    from .analysis.pictures import plot_runs

    print(*plot_runs(request.runs, request.output or request.runs[0] / "plots"), sep="\n")


def _print(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary, indent=2, allow_nan=False))
        return

    def text(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(text, value)) or "-"
        return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)

    blocks = (
        "\n".join(f"{key.replace('_', ' '):18}{text(value)}" for key, value in each.items())
        for each in summary.get("frames", [summary])
    )
    print(*blocks, sep="\n\n")
