"""The error against the number of skeleton unknowns, for EDG and HDG at dt / h = 0.95."""

import study
from accuracy_tables import manufactured

parser = study.parser(__doc__, "paper")
parser.add_argument("--max-cells", type=int, default=192, metavar="N")
arguments = study.arguments(parser)

rows = []
figure, axes = study.figure_with_axes(
    xlabel="skeleton unknowns", ylabel="L2 error at t = 1", xscale="log", yscale="log"
)
for method in ("edg", "hdg"):
    curve = []
    for cells in (n for n in (24, 48, 96, 192, 384, 768) if n <= max(24, arguments.max_cells)):
        simulation = manufactured(cells, cells // 6, method=method)
        curve.append((simulation.skeleton_unknowns, simulation.l2_error()))
        rows.append(
            {"method": method, "cells": cells, "unknowns": curve[-1][0], "l2_error": curve[-1][1]}
        )
    axes.plot(*zip(*curve, strict=True), "o-", label=method.upper())
axes.legend()
study.report(arguments.output / "error_against_unknowns", rows, figure)
