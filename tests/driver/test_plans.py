"""What a run says of itself before it starts."""

import logging
import re

import pytest
from helpers import command, python, small_case

import pfc_firedrake as pfc
from pfc_firedrake.case.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::pfc_firedrake.PFCWarning")

OPEN = {"mesh": {"size": [40, 30]}, "time": {"end": 4}, "initial": {"expression": "0.1*cos(x)"}}
HDG = {"discretisation": {"method": "hdg", "degree": 4}, "time.scheme": "fourth-order"}
CASES = {
    "stated": ({}, "transform"),
    "open": (OPEN, "eigenvectors"),
    "a mobility": (OPEN | {"model.mobility": "1 - phi^2"}, "eigenvectors"),
    "the paper's tau": (HDG, "eigenvectors"),
    "triangles": ({"mesh.cell": "triangle"}, "direct"),
    "a disc": (OPEN | {"mesh": {"shape": "disc", "radius": 14}}, "direct"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_plan_is_what_then_happens(tmp_path, name, capfd):
    keys, route = CASES[name]
    case = pfc.load_case(small_case(tmp_path), keys | {"solver.options.snes_monitor": ""})
    plan, simulation = Plan(case), pfc.run_case(case, tmp_path / "run")
    assert plan.route == route == simulation.solver_name
    assert plan.nodes == simulation.domain.basis.geometry.total_nodes
    assert plan.skeleton_unknowns == pytest.approx(simulation.skeleton_unknowns, rel=0.3)
    assert plan.is_linear == ("SNES Function norm" not in capfd.readouterr().out)
    files = (path for path in (tmp_path / "run").rglob("*.*") if path.suffix != ".png")
    assert 0.5 < plan.disk / sum(path.stat().st_size for path in files) < 2


def test_a_dry_run_writes_nothing_and_loads_no_firedrake(tmp_path):
    words = "-X importtime -m pfc_firedrake run quickstart --dry-run".split()
    result = python(*words, cwd=tmp_path)
    assert " firedrake" not in result.stderr and not list(tmp_path.iterdir())
    for line in (r"nodes +\d+", r"degree +1\d", r"memory +\d+ MB", r"disk +[\d.]+ MB"):
        assert re.search(line, result.stdout)


def test_an_option_for_another_solver_names_the_preset(tmp_path):
    options = "-snes_monitor -condensed_field_ksp_view -pc_type lu -snes_monitr".split()
    lines = command("run", "quickstart", "--set=time.end=1", *options, cwd=tmp_path).stderr
    assert "linear solves with no SNES, in the box's own eigenvectors" in lines
    for name, preset in (("snes_monitor", "newton"), ("pc_type", "newton"), ("ksp_view", "direct")):
        assert re.search(f'{name} has no effect.*"{preset}" would use it', lines)
        assert lines.count(name) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time.dt": 0.001, "time.end": 100}, "times faster"),
        ({"time.dt": 2}, "far more accurate; to try it, remove mesh.cells"),
        (OPEN, None),
    ],
)
def test_stated_numerics_are_told_what_open_ones_would_gain(tmp_path, keys, words):
    advice = Plan(pfc.load_case(small_case(tmp_path), keys)).advice()
    assert advice is None if words is None else words in advice


def test_that_is_said_once(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "pfc_firedrake"):
        pfc.run_case(small_case(tmp_path), tmp_path / "run")
    assert sum("left open" in text for text in caplog.messages) == 1
