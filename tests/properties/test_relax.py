"""Minima of the energy, against long marches and the measured crystal."""

import json

import numpy as np
import pytest
from helpers import SPACING, command

import pfc_firedrake as pfc
from pfc_firedrake.storage.log import read_log

pytestmark = pytest.mark.filterwarnings("ignore:.*(does not fit|coarse)")

SEED = {"amplitude": 0.4, "radius": 9, "taper": 0.5}
BOX = {"size": [2 * SPACING * 1.02, 4 * np.pi * 0.99], "periodic": True}
KEYS = {"mesh": BOX, "initial": {"liquid": 0.25, "grains": [SEED]}}
NUMERICS = {
    "automatic": {},
    "the paper's": {"mesh.cells": [16, 14], "discretisation.degree": 2, "time.dt": 1},
    "triangles": {"mesh.cell": "triangle", "time.scheme": "second-order"},
    "non-conserved": {  # With the mean free, hexagons are a saddle between several minima.
        "model.dynamics": "non-conserved",
        "initial.grains": [{"lattice": "stripes", "angle": 90, "amplitude": 0.3}],
    },
}


@pytest.mark.parametrize("name", NUMERICS)
def test_it_ends_where_a_long_march_does(tmp_path, name):
    keys = KEYS | {
        "mesh.periodic": False,
        "mesh.size": [SPACING, 2 * np.pi],
        "initial.grains": [{"amplitude": 0.3}],
    }
    keys |= NUMERICS[name] | {"time.end": 600, "output.every": 600}
    if name == "triangles":
        keys |= {"mesh.cells": [3, 3], "time.dt": 1, "discretisation.accuracy": 1e-3}
    marched = pfc.run_case(pfc.load_case("quickstart", keys), tmp_path / "marched")
    found = pfc.relax("quickstart", tmp_path / "relaxed", overrides=keys)
    assert found["energy"] == pytest.approx(marched.energy, abs=1e-9)
    assert found["mass"] == pytest.approx(marched.mass, abs=1e-5 if "non" in name else 1e-10)
    assert found["residual"] < 1e-5 and found["iterations"] < 60
    energies = read_log(tmp_path / "relaxed")["energy"]
    assert np.diff(energies).max() < 1e-11 and energies[-1] == found["energy"]

    resumed = pfc.run_case(
        pfc.load_case("quickstart", keys | {"time.end": 3}), tmp_path / "relaxed", resume=True
    )
    assert resumed.time == 3 and resumed.energy == pytest.approx(found["energy"], abs=1e-6)


@pytest.mark.parametrize("keys", [{}, {"mesh.cell": "triangle"}], ids=["box", "mesh"])
def test_the_box_finds_the_lattice_constant(tmp_path, keys):
    keys = KEYS | {"initial": {"liquid": 0.285, "grains": [{}]}} | keys
    found = pfc.relax("quickstart", tmp_path, box=True, overrides=keys)
    mean = found["mass"] / np.prod(found["size"])
    wanted = pfc.measure_crystal("quickstart", overrides={"initial.liquid": mean})
    assert found["size"] == pytest.approx(wanted["lattice_constant"] * np.array([2, 3**0.5]), 1e-4)
    assert found["energy_density"] == pytest.approx(wanted["energy_density"], rel=1e-4)
    assert pfc.load_case(tmp_path / "resolved.toml").mesh.size == pytest.approx(found["size"])
    assert np.abs(pfc.analyse(tmp_path).stress).max() < 3e-5


def test_the_other_commands_take_its_folder_and_two_ranks_agree(tmp_path):
    case, run = tmp_path / "case.toml", tmp_path / "run"
    case.write_text(
        "[mesh]\nsize = [87.5, 75]\nperiodic = true\n[model]\nepsilon = 0.25\n"
        "[initial]\nliquid = 0.25\n[[initial.grains]]\n"
    )
    found = json.loads(command("relax", case, "--box", "--json", "--output", run, ranks=2).stdout)
    wanted = pfc.relax(case, tmp_path / "one", box=True)
    assert found["energy_density"] == pytest.approx(wanted["energy_density"], abs=1e-9)
    assert pfc.analyse(run).summary()["atoms"] == 144
    assert pfc.relax(run, tmp_path / "again")["energy"] == pytest.approx(found["energy"], abs=1e-6)
    assert "animation.gif" in command("plot", run).stdout
    later = pfc.load_case(run / "resolved.toml", {"time.end": 20})
    pfc.run_case(later, run, resume=True)
    assert len(list((run / "frames").iterdir())) == 2
    with pytest.raises(pfc.InputError, match="^initial.liquid = "):
        pfc.relax(run, tmp_path / "other", overrides={"initial.liquid": 0.2})
    with pytest.raises(pfc.InputError, match="holds an earlier run"):
        pfc.relax(case, run)


@pytest.mark.parametrize(
    ("keys", "box", "error", "words"),
    [
        ({"initial.liquid": 0.45}, False, pfc.StepError, "melts"),
        ({"initial": {"expression": "0.45 + 0.3*cos(y)"}}, False, pfc.StepError, "melts"),
        ({"mesh.periodic": False}, True, pfc.InputError, "periodic box"),
    ],
)
def test_what_has_no_answer_is_named_and_leaves_nothing(tmp_path, keys, box, error, words):
    with pytest.raises(error, match=words):
        pfc.relax("quickstart", tmp_path / "run", box=box, overrides=KEYS | keys)
    assert not (tmp_path / "run").exists()


def test_an_unstable_liquid_is_no_minimum(tmp_path):
    pfc.relax("quickstart", tmp_path, overrides=KEYS | {"initial.grains": []})
    assert pfc.analyse(tmp_path).summary()["atoms"] == 4


def test_dislocations_that_annihilate_are_named(tmp_path):
    pair = [{"position": [x, 47], "burgers": [b, 0]} for x, b in ((45, 1), (70, -1))]
    with pytest.raises(pfc.StepError, match="loses its dislocations: 0 of 2"):
        pfc.relax(
            "quickstart", tmp_path, overrides={"initial": {"liquid": 0.25, "dislocations": pair}}
        )
    assert pfc.analyse(tmp_path).summary()["atoms"] == 256


def on_triangles(**options):
    keys = KEYS | {"mesh.cell": "triangle", "solver.options": options}
    return pfc.load_case("quickstart", keys)


def test_it_takes_the_solvers_options(tmp_path, capfd):
    case = on_triangles(tao_max_it=2, condensed_field_ksp_converged_reason="")
    with pytest.raises(pfc.StepError, match="DIVERGED_MAXITS"):
        pfc.relax(case, tmp_path)
    assert "Linear condensed_field_ solve converged" in capfd.readouterr().out


def test_a_reset_of_lmvm_is_not_taken_for_a_bad_option(tmp_path, capfd):
    """A line search that may try only two steps soon fails, and the descent goes on.

    The crystal then slides over the mesh on a nearly flat energy. That takes a whole line search,
    and a tight tolerance.
    """
    wanted = pfc.relax(on_triangles(), tmp_path / "plain", tolerance=1e-9)["energy"]
    case = on_triangles(tao_ls_max_funcs=2, tao_converged_reason="")
    assert pfc.relax(case, tmp_path / "reset", tolerance=1e-3)["residual"] < 1e-3
    assert "DIVERGED_LS_FAILURE" in capfd.readouterr().out
    whole = {"solver.options.tao_ls_max_funcs": 30}
    found = pfc.relax(tmp_path / "reset", tmp_path / "on", tolerance=1e-9, overrides=whole)
    assert found["energy"] == pytest.approx(wanted, abs=1e-9)
    with pytest.raises(pfc.StepError, match="did not converge"):
        pfc.relax(on_triangles(), tmp_path / "beyond rounding", tolerance=1e-25)
