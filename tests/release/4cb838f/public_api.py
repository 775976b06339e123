"""Every public name of the release, used as its manual says. It prints its numbers as JSON.

Those under "automatic" come from numerics that the release chose for itself.
"""

import json
import math
import tempfile
import warnings
from pathlib import Path

import firedrake as fd
import numpy as np

import pfc_firedrake as pfc

HERE = Path(__file__).parent
SIZE = [8 * math.pi / math.sqrt(3), 4 * math.pi]
SEED = pfc.Initial(liquid=0.285, grains=[pfc.Grain(radius=6, taper=1)])
STATED = {"method": "hdg", "degree": 9, "tau": 3, "dt": 0.5, "scheme": "fourth-order"}
numbers, automatic = {}, {}


def state(simulation):
    row = simulation.statistics()
    del row["iterations"]
    facts = ("time", "step", "dt", "energy", "mass", "skeleton_unknowns", "preset")
    return {"row": row, **{name: getattr(simulation, name) for name in facts}}


def physics(simulation):
    return {name: getattr(simulation, name) for name in ("time", "energy", "mass")}


def raised(work):
    try:
        work()
    except (pfc.InputError, pfc.StepError) as error:
        return type(error).__name__


box = pfc.box_mesh(SIZE, [3, 3], cell="quadrilateral", periodic=True, comm=fd.COMM_WORLD)
variants = {
    "two modes": {
        "kernel": "(1 - k^2)^2 * ((2 - k^2)^2 + 0.02)",
        "bulk": "phi^4/4 - phi^3/6",
        "initial": pfc.Initial(liquid=-0.15, grains=[pfc.Grain(lattice="square")]),
    },
    "non-conserved": {"dynamics": "non-conserved", "mobility": 2},
    "mobility": {"mobility": "1 - phi^2/2", "mobility_treatment": "lagged"},
    "fields": {"epsilon": "0.25 + 0.01*t", "potential": "0.05*cos(y)"},
    "noise": {"fluctuations": pfc.Fluctuations(temperature=1e-3, cutoff=1.8, seed=3)},
    "noise as a table": {"fluctuations": {"temperature": 1e-3}, "scheme": "second-order"},
    "inertia": {"inertia": 2},
    "cutoff": {"cutoff": 3, "precision": "double"},
    "voronoi": {
        "initial": pfc.Initial(
            liquid=0.28,
            voronoi=pfc.Voronoi(grains=2, seed=1, gap=2, lattice="hexagonal", amplitude=0.3),
            noise=pfc.Noise(amplitude=0.01, seed=2),
        )
    },
    "array": {"initial": pfc.Initial(array=0.2 + 0.1 * np.cos(np.indices((14, 12))[0]))},
}
for name, keys in variants.items():
    simulation = pfc.Simulation(box, **{"epsilon": 0.25, "initial": SEED, **STATED, **keys})
    simulation.run(2)
    numbers[name] = state(simulation)

first = pfc.Simulation(box, epsilon=0.25, initial=SEED, **STATED)
first.rehearse(limit=0.25)
first.advance(limit=0.25)
first.dt = 0.25
times = []
first.run(1, callback=lambda now: times.append(now.time))
second = pfc.Simulation(box, epsilon=0.3, initial=first.state, **STATED)
second.advance()
bare, pieces = second.state_in_pieces()
numbers["carried on"] = state(second) | {
    "times": times,
    "pieces": [bare.step, bare.time, "phi" in dict(pieces)],
    "norms": [fd.norm(field) for field in (second.phi, second.psi, second.mu)],
    "same mesh": second.mesh is box,
}
exact = pfc.Simulation(box, epsilon=0.25, exact="0.3*exp(-t)*sin(y)", **STATED)
exact.run(1)
numbers["l2_error"] = exact.l2_error()

modes = pfc.stability(pfc.Simulation(box, epsilon=0.3, initial=0.1, **STATED), modes=2)
numbers["growth rates"] = modes.summary()["growth_rates"]

plate = pfc.gmsh_mesh(HERE.parent / "0dce803" / "plate.msh", scale=1.5, comm=fd.COMM_WORLD)
simulation = pfc.Simulation(plate, epsilon=0.3, dt=1, degree=2, initial="0.1 + 0.2*cos(x)")
simulation.advance()
numbers["gmsh"] = state(simulation)

pair = [
    pfc.Dislocation(position=[25, 23], burgers=[1, 0]),
    pfc.Dislocation(position=[62, 55], burgers=[-1, 0]),
]
dipole = pfc.Simulation(
    pfc.box_mesh([6 * side for side in SIZE], periodic=True),
    epsilon=0.25,
    initial=pfc.Initial(liquid=0.25, dislocations=pair),
    accuracy=1e-3,
)
dipole.run(10)
found = pfc.analyse(dipole).summary()
automatic["dipole"] = physics(dipole) | {
    key: found[key] for key in ("atoms", "lattice", "dislocations", "psi6", "lattice_spacing")
}
disc = pfc.Simulation(pfc.round_mesh("disc", 9), epsilon=0.3, initial=SEED)
disc.run(2)
automatic["disc"] = physics(disc)

tables = {"model": {"epsilon": 0.25}, "initial": {"liquid": 0.27}}
with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", pfc.PFCWarning)
    automatic["crystal"] = pfc.measure_crystal(tables, lattice="hexagonal")
    automatic["coexistence"] = pfc.measure_coexistence(tables, overrides={"model.epsilon": 0.2})
    plot = Path(folder, "diagram.png")
    automatic["diagram"] = pfc.measure_phase_diagram(tables, [0.2], plot=plot)["rows"]
    automatic["boundaries"] = pfc.measure_boundaries(tables, [21.8])["boundaries"]
    numbers["plotted"] = plot.exists()

    minimum = pfc.relax(
        HERE / "relaxed.toml",
        Path(folder, "minimum"),
        box=True,
        tolerance=1e-8,
        overwrite=True,
        overrides={"initial.liquid": 0.26},
    )
    automatic["minimum"] = {
        key: minimum[key] for key in ("energy", "energy_density", "chemical_potential", "size")
    }

    run = Path(folder, "run")
    case = pfc.load_case(HERE / "field.toml", {"time.end": 1})
    pfc.run_case(case, run)
    numbers["taken"] = raised(lambda: pfc.run_case(case, run))
    pfc.run_case(case, run, overwrite=True)
    numbers["resumed"] = state(pfc.run_case(HERE / "field.toml", run, resume=True))
    numbers["times"] = [each.time for each in pfc.analyse(run, frame="all")]
    again = pfc.Simulation(box, epsilon=0.25, initial=pfc.Initial(file=run), **STATED)
    numbers["from a run"] = state(again)
    again.epsilon = 0.1
    numbers["warned"] = any(each.category is pfc.PFCWarning for each in caught)

melting = {"model": {"epsilon": 0.25}, "initial": {"liquid": 0.6}}
numbers["failed"] = raised(lambda: pfc.measure_crystal(melting))
print(json.dumps(numbers | {"automatic": automatic}))
