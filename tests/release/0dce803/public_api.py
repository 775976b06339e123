"""Every public name of the release, used as its manual says. It prints its numbers as JSON."""

import json
import math
import tempfile
import warnings
from pathlib import Path

import firedrake as fd
import numpy as np

import pfc_firedrake as pfc

HERE = Path(__file__).parent
numbers = {}


def state(simulation):
    row = simulation.statistics()
    del row["iterations"]
    norms = [fd.norm(field) for field in (simulation.phi, simulation.psi, simulation.mu)]
    facts = ("time", "step", "dt", "energy", "mass", "skeleton_unknowns")
    return {"row": row, "norms": norms, **{name: getattr(simulation, name) for name in facts}}


def raised(work):
    try:
        work()
    except (pfc.InputError, pfc.StepError) as error:
        return type(error).__name__


box = pfc.box_mesh(
    [12 * math.pi / math.sqrt(3), 8 * math.pi], [18, 20], periodic=True, comm=fd.COMM_WORLD
)
crystal = pfc.Simulation(
    box,
    epsilon=0.25,
    dt=0.5,
    degree=2,
    scheme="second-order",
    initial=pfc.Initial(
        liquid=0.28,
        grains=[pfc.Grain(lattice="hexagonal", origin=[0.3, 0.2])],
        noise=pfc.Noise(amplitude=0.01, seed=2),
    ),
)
energies = []
crystal.run(2, callback=lambda now: energies.append(now.energy))
crystal.dt = 0.25
crystal.advance()
crystal.advance(limit=2.4)
numbers["crystal"] = state(crystal) | {"energies": energies}

found = pfc.analyse(crystal)
network = found.network
numbers["analysis"] = found.summary() | {
    "x": sorted(found.positions[:, 0]),
    "variance": found.structure_factor.sum(),
    "wavenumbers": [axis.max() for axis in found.wavenumbers],
    "network": [len(network.bonds), len(network.dislocations), np.abs(network.psi6).mean()],
    "per_atom": [each.tolist() for each in (network.neighbours, network.grain, network.charge)],
}

x, y = fd.SpatialCoordinate(box)
variants = {
    "voronoi": {"initial": pfc.Initial(liquid=0.28, voronoi=pfc.Voronoi(grains=2, seed=1, gap=2))},
    "stripes": {"initial": pfc.Initial(liquid=0.1, grains=[pfc.Grain(lattice="stripes")])},
    "box grain": {
        "initial": pfc.Initial(
            liquid=0.28,
            grains=[pfc.Grain(size=[9, 7], centre=[2, 3], angle=9, amplitude=0.4, wavenumber=0.8)],
        )
    },
    "ufl": {"initial": 0.1 + 0.2 * fd.cos(y), "mobility": lambda phi: 1 - phi**2},
    "number": {"initial": 0.2, "mobility": 2},
    "uniform array": {"initial": np.full((18, 20), 0.2)},
    "laplacian": {"initial": pfc.Initial(expression="0.2*cos(y)", psi="laplacian")},
    "zero": {"initial": pfc.Initial(expression="0.2*cos(y)", psi="zero")},
    "hdg": {"initial": "0.2*cos(y)", "method": "hdg", "tau": (3, 3, 7, 6), "preset": "direct"},
    "off tau": {"initial": "0.2*cos(y)", "tau": (9, 10, 10, 21), "allow_unstable_tau": True},
    "newton": {"initial": "0.2*cos(y)", "preset": "newton", "options": {"snes_max_it": 20}},
    "iterative": {"initial": "0.2*cos(y)", "preset": "iterative"},
    "transform": {"initial": "0.2*cos(y)", "preset": "transform"},
    "adaptive": {"initial": "0.4 + 0.2*cos(y)", "adaptive": True, "tolerance": 1e-3},
    "exact": {
        "exact": "0.3*exp(-t)*sin(y)",
        "mobility": "1 - phi^2",
        "mobility_treatment": "implicit",
    },
}
for name, keys in variants.items():
    simulation = pfc.Simulation(box, epsilon=0.3, dt=0.5, **keys)
    simulation.run(1)
    numbers[name] = state(simulation)
numbers["exact"]["l2_error"] = simulation.l2_error()
numbers["preset"] = pfc.Simulation(box, epsilon=0.3, dt=1, initial=0, preset="direct").preset

liquid = pfc.Simulation(pfc.box_mesh([8, 5], [16, 10]), epsilon=0.3, dt=1, initial=0.1)
modes = pfc.stability(liquid, modes=3, options={"eps_tol": 1e-10})
numbers["stability"] = {
    name: getattr(modes, name)
    for name in ("time", "growth_rates", "frequencies", "translation_shares")
} | {"modes": [fd.norm(mode) for mode in modes.modes]}

plate = pfc.gmsh_mesh(HERE / "plate.msh", comm=fd.COMM_WORLD)
simulation = pfc.Simulation(plate, epsilon=0.3, dt=1, degree=2, initial="0.1 + 0.2*cos(x)")
simulation.advance()
numbers["gmsh"] = state(simulation) | {"same mesh": simulation.mesh is plate}

bcc = pfc.Simulation(
    pfc.box_mesh([2 * math.pi * math.sqrt(2)] * 3, [8] * 3, cell="hexahedron", periodic=True),
    epsilon=0.35,
    dt=1,
    initial=pfc.Initial(liquid=-0.35, grains=[pfc.Grain(axis=[0, 0, 1], angle=90)]),
)
bcc.advance()
numbers["bcc"] = state(bcc)

case = pfc.load_case("benchmark", {"mesh.cells": [16, 16], "time.end": 0.02})
numbers["case"] = [case.mesh.cells, case.model.epsilon, case.time.dt, case.discretisation.tau]
with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", pfc.PFCWarning)
    pfc.run_case(case, folder)
    numbers["warned"] = any(each.category is pfc.PFCWarning for each in caught)
    numbers["taken"] = raised(lambda: pfc.run_case(case, folder))
    pfc.run_case(case, folder, overwrite=True)
    longer = pfc.load_case("benchmark", {"mesh.cells": [16, 16], "time.end": 0.03})
    numbers["resumed"] = state(pfc.run_case(longer, folder, resume=True))
    numbers["times"] = [each.time for each in pfc.analyse(folder, frame="all")]
    numbers["first"] = pfc.analyse(folder, frame=0, output=Path(folder, "found")).summary()["atoms"]

stuck = pfc.Simulation(box, epsilon=0.3, dt=1, initial=0.2, mobility="0.1 - phi")
numbers["failed"] = raised(stuck.advance)
print(json.dumps(numbers))
