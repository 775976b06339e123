"""Multigrid cycles in a fourth-order step of `iterative`, as a mesh of simplices grows."""

import study

MODELS = {
    "one-mode": {"epsilon": 0.25},
    "Swift-Hohenberg": {"epsilon": 0.25, "dynamics": "non-conserved"},
    "two-mode": {"epsilon": 0.25, "kernel": "(1 - k^2)^2 * ((2 - k^2)^2 + 0.02)"},
    "eighth-order": {
        "epsilon": -0.332,
        "kernel": "11.583*(1 - k^2)^2 + 38.085*(1 - k^2)^4",
        "bulk": "-0.6917*phi^3/6 + 0.0854*phi^4/12",
    },
    "three-mode": {"epsilon": 0.25, "kernel": "(1 - k^2)^2 * (2 - k^2)^2 * (3 - k^2)^2"},
}
# The dimension, the side, the cells along it, and the degree.
MESHES = [(2, 20, 8, 5), (2, 40, 16, 5), (2, 80, 32, 5), (2, 20, 16, 5), (2, 20, 32, 5)]
MESHES += [(3, 6, 3, 3), (3, 12, 6, 3)]


def cycles(model: dict, d: int, side: float, cells: int, degree: int) -> int:
    """Over all roots, in the second step of length 1."""
    import pfc_firedrake as pfc

    mesh = pfc.box_mesh([side] * d, [cells] * d, cell="triangle" if d == 2 else "tetrahedron")
    seed = pfc.Grain(amplitude=0.3, radius=side / 2.2, taper=0.5, angle=7)
    steps = {"scheme": "fourth-order", "dt": 1, "adaptive": True, "tolerance": 1e3}
    space = {"degree": degree, "accuracy": 1e-3, "preset": "iterative"}
    start = pfc.Initial(liquid=-0.2, grains=[seed])
    simulation = pfc.Simulation(mesh, initial=start, **model, **steps, **space)
    solver, counts = simulation._scheme.solver.map.condensation, []
    for time in (1, 2):
        simulation.advance(time)
        counts.append(solver.iterations)
    return counts[1] - counts[0]


if __name__ == "__main__":
    arguments = study.arguments(study.parser(__doc__, "ranks"))
    rows = []
    for name, model in MODELS.items():
        counts = {"{}D, side {}, {} cells".format(*mesh): cycles(model, *mesh) for mesh in MESHES}
        rows.append({"model": name} | counts)
        print(rows[-1], flush=True)
    study.report(arguments.output / "multigrid", rows)
