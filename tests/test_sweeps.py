"""A problem on each rank, and collective calls that are not the same on all."""

import json

import numpy as np
import pytest
from helpers import python, small_case

SCRIPT = """
import json, sys, warnings
from mpi4py import MPI
import pfc_firedrake as pfc

warnings.simplefilter("ignore")
launches = []
sys.addaudithook(lambda event, words: event == "subprocess.Popen" and launches.append(words[1]))
world, alone = MPI.COMM_WORLD, MPI.COMM_SELF
start = pfc.Initial(liquid=0.25, grains=[pfc.Grain(radius=8, taper=1)])

def box(epsilon=0.25, end=1, **keys):
    simulation = pfc.Simulation(pfc.box_mesh([24, 24], **keys), epsilon=epsilon, initial=start)
    simulation.run(end)
    return simulation

def sweep(i):
    epsilon, name = (0.25, 0.3)[i], f"{world.size}-{i}"
    tables = {"model": {"epsilon": epsilon}, "initial": {"liquid": 0.25}}
    case = pfc.load_case("small.toml", {"model.epsilon": epsilon})
    disc = pfc.Simulation(pfc.round_mesh("disc", 9), epsilon=epsilon, initial=start, comm=alone)
    own = box(epsilon, 2 + i, comm=alone)
    return [
        own.energy,
        own.phi.dat.data_ro.max(),
        pfc.stability(own, modes=1).growth_rates[0],
        pfc.analyse(own).stress[0, 0],
        disc.energy,
        pfc.measure_crystal(tables, comm=alone)["c11"],
        pfc.run_case(case, name, comm=alone).energy,
        pfc.relax(name, name + "-relaxed", comm=alone)["energy"],
    ]

def refusal(work):
    try:
        work()
    except pfc.InputError as error:
        return str(error)

i, shared = world.rank, box()
found = {"launches": sum("--version" in each for each in launches)}
found["sweep"] = [sweep(each) for each in (0, 1) if world.size == 1 or each == i]
if world.size > 1:
    tables = {"model": {"epsilon": 0.25 + i / 20}, "initial": {"liquid": 0.25}}
    found["refusals"] = [refusal(work) for work in (
        lambda: pfc.measure_crystal(tables),
        lambda: box(("0.25", "no number")[i]),
        lambda: box(periodic=bool(i)),
        lambda: box(cells=[3, 3 + i]),
        lambda: shared.run(2 + i),
        lambda: pfc.stability(shared, modes=1 + i),
        lambda: pfc.run_case("small.toml", f"run{i}"),
        lambda: pfc.relax("small.toml", "minimum", overrides={"model.epsilon": 0.2 + i}),
    )]
if (found := world.gather(found)):
    print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    small_case(folder := tmp_path_factory.mktemp("sweep"))
    return [json.loads(python("-c", SCRIPT, ranks=n, cwd=folder).stdout) for n in (1, 2)]


def test_each_rank_gets_the_answer_to_its_own_case(found):
    (serial,), ranks = found
    np.testing.assert_allclose([each["sweep"][0] for each in ranks], serial["sweep"], rtol=1e-6)
    np.testing.assert_allclose([row[5] for row in serial["sweep"]], [0.15522, 0.20088], rtol=1e-4)


def test_arguments_that_differ_are_refused_on_every_rank(found):
    first, second = (each["refusals"] for each in found[1])
    names = "case.model.epsilon epsilon mesh.periodic cells[1] end modes output"
    assert first == second and all("comm=MPI.COMM_SELF" in text for text in first)
    assert [text.split()[0] for text in first] == [*names.split(), "overrides.model.epsilon"]


def test_the_compiler_is_asked_for_its_name_once_in_all(found):
    assert [[each["launches"] for each in ranks] for ranks in found] == [[1], [1, 0]]
