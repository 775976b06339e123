"""measure a material's properties, for any model"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..support.types import Loose
from .printing import print_summary, print_table
from .solving import add_solving_arguments, default_output, warn_of_unused

log = logging.getLogger("pfc_firedrake")

_PROPERTIES = {
    "crystal": "the lattice constant, energy density, chemical potential and elastic constants",
    "coexistence": "the means of the crystal and of the liquid that coexist",
    "phase-diagram": "where liquid, crystal and stripes are stable, over a range of epsilon",
    "boundaries": "the energy of symmetric tilt boundaries",
}
_MOST_ROWS = 1000


def add_arguments(parser: ArgumentParser) -> None:
    kinds = parser.add_subparsers(required=True, metavar="PROPERTY", dest="property")
    for name, text in _PROPERTIES.items():
        own = kinds.add_parser(name, help=text, description=text, allow_abbrev=False)
        add_solving_arguments(own)
        own.add_argument("case", metavar="CASE", help="it needs only [model] and initial.liquid")
        own.add_argument(
            "--lattice", metavar="NAME", help="default: the case's, or hexagonal (bcc in 3D)"
        )
        own.add_argument("--json", action="store_true", help="print JSON")
        if name == "phase-diagram":
            own.add_argument(
                "--epsilon",
                type=float,
                nargs=3,
                required=True,
                metavar=("FROM", "TO", "COUNT"),
                help="evenly spaced values",
            )
        if name == "boundaries":
            own.add_argument(
                "--angles",
                type=float,
                nargs="+",
                required=True,
                metavar="DEGREES",
                help="of the tilt",
            )
        if name in ("phase-diagram", "boundaries"):
            own.add_argument(
                "--output", metavar="DIR", type=Path, help="for the plot; default: output/CASE"
            )


def execute(request: Namespace) -> None:
    from ..case.reader import parse_setting
    from ..properties import measure
    from ..support.parallel import launched_world

    keys: dict[str, Loose] = {"lattice": request.lattice}
    keys["overrides"], rows = dict(map(parse_setting, request.set)), None
    if request.property == "crystal":
        result = measure.measure_crystal(request.case, **keys)
    elif request.property == "coexistence":
        result = measure.measure_coexistence(request.case, **keys)
    else:
        keys["plot"] = (request.output or default_output(request.case)) / f"{request.property}.png"
        if request.property == "boundaries":
            result = measure.measure_boundaries(request.case, request.angles, **keys)
        else:
            result = measure.measure_phase_diagram(request.case, _range(*request.epsilon), **keys)
        rows = result.get("rows") or result["boundaries"]
        log.info("the plot is %s", keys["plot"])
    if (comm := launched_world()) is None or comm.rank == 0:
        print_table(rows) if rows and not request.json else print_summary(result, request.json)
    warn_of_unused(request.petsc_options)


def _range(first: float, last: float, count: float) -> list[float]:
    from ..case.values import refusal

    if not (count.is_integer() and 1 <= count <= _MOST_ROWS):
        raise refusal("COUNT", count, f"give a whole number from 1 to {_MOST_ROWS}")
    return [round(first + (last - first) * i / max(count - 1, 1), 12) for i in range(int(count))]
