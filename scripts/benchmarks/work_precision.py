"""Time error against work on the monocrystal to t = 80, for both schemes and adaptive steps."""

import time

import numpy as np
import study
from matplotlib.figure import Figure

import pfc_firedrake as pfc

parser = study.parser(__doc__, "performance")
parser.add_argument("--cells", type=int, nargs=2, default=[60, 70], help="at degree 2")
arguments = study.arguments(parser)

import firedrake as fd  # noqa: E402  (It reads the command line, so the parser goes first.)

case = pfc.load_case("monocrystal")
mesh = pfc.box_mesh(case.mesh.size, arguments.cells, periodic=True)
TIMES = (20, 40, 60, 80)


def run(**keys: object) -> tuple[list, int, float]:
    """Fields at the four times, steps, and seconds after set-up. One mesh, so no space error."""
    simulation = pfc.Simulation(mesh, epsilon=0.325, initial=case.initial, degree=2, **keys)
    fields, started = [], time.perf_counter()
    for end in TIMES:
        simulation.run(end)
        fields.append(simulation.phi.copy(deepcopy=True))
    return fields, simulation.step, time.perf_counter() - started


reference = run(scheme="second-order", dt=0.025)[0]
series = {
    "first order": [{"dt": dt} for dt in (0.2, 0.05, 0.01)],
    "second order": [{"scheme": "second-order", "dt": dt} for dt in (1, 0.5, 0.25, 0.125)],
    "second order, adaptive": [
        {"scheme": "second-order", "dt": 0.1, "adaptive": True, "tolerance": each}
        for each in (1e-3, 1e-4, 1e-5)
    ],
}
figure = Figure(figsize=(9, 3.8), layout="constrained")
by_steps, by_seconds = figure.subplots(1, 2, sharey=True)
rows = []
for name, runs in series.items():
    curve = []
    for keys in runs:
        fields, steps, seconds = run(**keys)
        errors = [
            fd.errornorm(a, b) / np.sqrt(np.prod(case.mesh.size))
            for a, b in zip(reference, fields, strict=True)
        ]
        setting = (
            f"tolerance {keys['tolerance']:g}" if "tolerance" in keys else f"dt {keys['dt']:g}"
        )
        rows.append(
            {
                "scheme": name,
                "setting": setting,
                "steps": steps,
                "seconds": seconds,
                "worst error": max(errors),
                "error at t = 80": errors[-1],
            }
        )
        curve.append((steps, seconds, max(errors)))
    counts, times, worst = zip(*curve, strict=True)
    by_steps.loglog(counts, worst, "o-", label=name)
    by_seconds.loglog(times, worst, "o-")
by_steps.set(xlabel="steps", ylabel="worst root mean square error in φ")
by_seconds.set(xlabel="seconds")
by_steps.legend()
study.report(arguments.output / "work_precision", rows, figure)
