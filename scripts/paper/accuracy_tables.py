"""The paper's Tables 1 and 2, with rates. Cells already in the output folder are kept."""

import gc
import math

import study

import pfc_firedrake as pfc


def manufactured(
    cells: int, steps: int, mobility: str = "1", method: str = "edg"
) -> "pfc.Simulation":
    gc.collect()  # PETSc's callbacks tie an earlier simulation into cycles, and it may be large.
    mesh = pfc.box_mesh([2 * math.pi] * 2, [cells] * 2, periodic=True)
    simulation = pfc.Simulation(
        mesh,
        epsilon=0.5,
        dt=1 / steps,
        exact="exp(-t)*sin(x)*sin(y)",
        mobility=mobility,
        mobility_treatment="implicit",
        method=method,
    )
    simulation.run(1)
    return simulation


def main() -> None:
    parser = study.parser(__doc__, "paper")
    parser.add_argument("--max-cells", type=int, default=768, metavar="N")
    arguments = study.arguments(parser)
    store = arguments.output / "accuracy_cells.csv"
    done = study.read_table(store) if store.exists() else []
    errors = {(r["mobility"], int(r["cells"]), int(r["steps"])): float(r["l2_error"]) for r in done}
    published = study.read_table(study.REFERENCE / "accuracy.csv")
    paper = {
        (r["mobility"], int(r["cells"]), int(r["steps"])): float(r["l2_error"]) for r in published
    }
    wanted = [cell for cell in paper if cell[1] <= max(48, arguments.max_cells)]
    for mobility, cells, steps in sorted(set(wanted) - set(errors), key=lambda cell: cell[1:]):
        errors[mobility, cells, steps] = error = manufactured(cells, steps, mobility).l2_error()
        done.append(
            {
                "mobility": mobility,
                "cells": str(cells),
                "steps": str(steps),
                "l2_error": repr(error),
            }
        )
        study.write_table(store, done)

    rows = []
    for mobility, cells, steps in wanted:
        error, coarser = (
            errors[mobility, cells, steps],
            errors.get((mobility, cells // 2, steps // 2)),
        )
        rows.append(
            {
                "mobility": mobility,
                "cells": cells,
                "steps": steps,
                "l2_error": error,
                "rate": round(math.log2(coarser / error), 2) if coarser else "",
                "paper": paper[mobility, cells, steps],
                "difference_percent": round(100 * (error / paper[mobility, cells, steps] - 1), 2),
            }
        )
    figure, axes = study.figure_with_axes(
        xlabel="dt", ylabel="L2 error at t = 1", xscale="log", yscale="log"
    )
    for mobility in sorted({cell[0] for cell in wanted}):
        own = [cell for cell in wanted if cell[0] == mobility]
        dts = [1 / cell[2] for cell in own]
        axes.plot(
            dts,
            [paper[cell] for cell in own],
            "o",
            fillstyle="none",
            label=f"paper, M = {mobility}",
        )
        axes.plot(dts, [errors[cell] for cell in own], "+", label=f"computed, M = {mobility}")
    axes.legend()
    study.report(arguments.output / "accuracy", rows, figure)


if __name__ == "__main__":
    main()
