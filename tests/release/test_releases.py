"""What a release stored still opens, and what it computed is still the answer."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import command, python
from PIL import Image

import pfc_firedrake as pfc
from pfc_firedrake.analysis.export import on_centres
from pfc_firedrake.storage.frames import list_frames, open_frame
from pfc_firedrake.storage.log import read_log

HERE = Path(__file__).parent
CASES = sorted(HERE.glob("*/*.toml"))
SCRIPTS = sorted(HERE.glob("*/public_api.py"))

pytestmark = pytest.mark.filterwarnings("ignore::pfc_firedrake.PFCWarning")


def assert_holds(ours, stored, where="", rtol=1e-8):
    """All that was stored is there. A later version may add keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(ours[key], value, f"{where}/{key}", rtol)
    elif isinstance(stored, list):
        assert len(ours) == len(stored), where
        for pair in zip(ours, stored, strict=True):
            assert_holds(*pair, where, rtol)
    else:
        wanted = pytest.approx(stored, rel=rtol, abs=1e-8) if isinstance(stored, float) else stored
        assert ours == wanted, where


def assert_ends_as_stored(run, numbers):
    """Automatic numerics may change. They are held to the accuracy that was asked."""
    log = read_log(run)
    if "accuracy" not in numbers:
        return assert_holds(log, numbers["log"])
    assert numbers["log"].keys() <= log.keys() and log["time"][-1] == numbers["log"]["time"][-1]
    wanted = np.array(numbers["phi"])
    ours = on_centres(open_frame(list_frames(run)[-1][1]), wanted.shape)
    assert np.sqrt(np.nanmean((ours - wanted) ** 2)) < 2 * numbers["accuracy"] * np.nanstd(wanted)
    for column in ("energy", "mass"):
        assert log[column][-1] == pytest.approx(numbers["log"][column][-1], numbers["accuracy"])


@pytest.fixture(params=CASES, ids=lambda case: f"{case.parent.name} {case.stem}")
def stored(request, tmp_path):
    case = request.param
    run = shutil.copytree(case.with_suffix(""), tmp_path / "run")
    return case, run, json.loads(case.with_suffix(".json").read_text())


def test_a_stored_run_resumes(stored):
    case, run, numbers = stored
    rows, frames = (run / "energy.csv").read_text(), list_frames(run)
    pfc.run_case(case, run, resume=True)
    assert_ends_as_stored(run, numbers)
    assert (run / "energy.csv").read_text().startswith(rows)
    assert list_frames(run)[:-1] == frames


def test_a_stored_run_resumes_from_its_resolved_case(stored):
    _, run, numbers = stored
    case = pfc.load_case(run / "resolved.toml", {"time.end": numbers["log"]["time"][-1]})
    pfc.run_case(case, run, resume=True)
    assert_ends_as_stored(run, numbers)


def test_a_stored_case_runs_to_the_same_numbers(stored, tmp_path):
    case, _, numbers = stored
    if is_relaxed := case.stem == "relaxed":
        pfc.relax(case, tmp_path / "anew")
    pfc.run_case(case, tmp_path / "anew", resume=is_relaxed)
    assert_ends_as_stored(tmp_path / "anew", numbers)


def test_a_stored_run_is_analysed_and_plotted(stored):
    _, run, numbers = stored
    assert_holds(json.loads(command("analyse", run, "--json").stdout), numbers["analyse"])
    rates = json.loads(command("stability", run, "--json").stdout)["growth_rates"]
    assert_holds(rates, numbers["stability"]["growth_rates"])
    pictures = [Image.open(file) for file in command("plot", run).stdout.splitlines()]
    assert [picture.n_frames for picture in pictures] == [1, 1, len(list_frames(run))]
    assert all(np.ptp(np.asarray(picture.convert("L"))) > 100 for picture in pictures)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("case.formula", "Formula"),
        ("case.lattices", "LATTICES"),
        ("commands", "parse"),
        ("output.march", "march"),
        ("runner", "run_case"),
        ("cli", "main"),
        ("discretisation.mesh", "box_mesh"),
        ("solvers.presets", "PRESETS"),
        ("solvers.multigrid", "MultigridPC"),
        ("solvers.transform", "TransformPC"),
    ],
)
def test_modules_that_have_moved_still_import(module, name):
    package, _, child = f"pfc_firedrake.{module}".rpartition(".")
    assert hasattr(getattr(__import__(package, fromlist=[child]), child), name)
    assert hasattr(importlib.import_module(f"pfc_firedrake.{module}"), name)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.parent.name)
def test_a_script_for_the_released_api(script):
    stored = json.loads(script.with_suffix(".json").read_text())
    ours = json.loads(python(script).stdout)
    assert_holds(ours.get("automatic"), stored.pop("automatic", None), rtol=2e-3)
    assert_holds(ours, stored)
