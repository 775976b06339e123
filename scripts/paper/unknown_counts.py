"""The paper's table of globally coupled unknowns at degree 1, on triangles."""

import numpy as np
import study

import pfc_firedrake as pfc

parser = study.parser(__doc__, "paper")
parser.add_argument("--max-cells", type=int, default=768, metavar="N")
arguments = study.arguments(parser)

import firedrake as fd  # noqa: E402  (It reads the command line, so the parser goes first.)

meshes = {f"accuracy {n}": ((n, n), True) for n in (48, 96, 192, 384, 768)}
for name in ("monocrystal", "benchmark", "polycrystal"):
    table = pfc.load_case(name).mesh
    meshes[name] = (table.cells, table.periodic)

rows = []
for name, ((nx, ny), periodic) in meshes.items():
    if max(nx, ny) > max(48, arguments.max_cells):
        continue
    mesh = pfc.box_mesh([1, 1], [nx, ny], cell="triangle", periodic=periodic)
    ends = 0 if periodic else 1
    rows.append(
        {
            "mesh": name,
            "C0 IPDG": (nx + ends) * (ny + ends) + (2 * nx + ends) * (2 * ny + ends),  # P1 and P2
            "LDG": 12 * 2 * nx * ny,  # As the paper counts: 12 on each triangle.
            "HDG": fd.VectorFunctionSpace(mesh, "HDiv Trace", 1, dim=3).dim(),
            "EDG": fd.VectorFunctionSpace(mesh, "CG", 1, dim=3).dim(),
        }
    )

figure, axes = study.figure_with_axes(xlabel="globally coupled unknowns", xscale="log")
for offset, method in enumerate(list(rows[0])[1:]):
    axes.barh(np.arange(len(rows)) + offset / 5, [row[method] for row in rows], 0.2, label=method)
axes.set_yticks(np.arange(len(rows)) + 0.3, [row["mesh"] for row in rows])
axes.legend()
study.report(arguments.output / "unknown_counts", rows, figure)
