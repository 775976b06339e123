"""A case or a folder from anyone: nothing is run, and nothing outside the output changes."""

import os
import shutil

import pytest
from helpers import SMALL_CASE, assert_same_run, command, small_case

import pfc_firedrake as pfc
from pfc_firedrake.backends.presets import MATRIX_FREE, PRESETS
from pfc_firedrake.storage.folder import RunFolder
from pfc_firedrake.storage.log import EnergyLog, read_log

pytestmark = pytest.mark.filterwarnings("ignore:the domain is only")


def with_options(folder, *lines):
    return small_case(folder, "\n".join([SMALL_CASE, "[solver.options]", *lines]))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "line",
    [
        'snes_converged_reason = "ascii:a;touch marker.gz"',
        'snes_monitor = "ascii:log.gz"',
        'snes_monitor = "ascii:../notes.txt"',
        'snes_monitor = ":/notes.txt"',
        'snes_monitor = "ascii:${HOME}"',
        'snes_monitor = "ascii:.bashrc"',
        'snes_monitor = "ascii:start.sh"',
        'snes_monitor = "ascii:a.txt,ascii:b.txt"',
        'snes_monitor = "ascii:a.txt\\n"',
        'snes_view = "binary"',
        'snes_view = "socket"',
        'snes_view = "draw:image:a.ppm"',
        'condensed_field_ksp_view_mat = "ascii:a.txt"',
        "condensed_field_mat_mumps_icntl_3 = 7",
        "condensed_field_mat_mumps_icntl_22 = 1",
        "snes_mf_noise_file = 1",
        'history = "a.txt"',
        'snes_type = "a b"',
        'pc_python_type = "firedrake.scripts.firedrake_clean.PC"',
        "an_option_of_next_year = 1",
    ],
)
def test_only_what_is_known_to_be_harmless_is_kept(tmp_path, line):
    with pytest.warns(pfc.PFCWarning, match=f"{line.split()[0]} = .* is left out"):
        case = pfc.load_case(with_options(tmp_path, line, "snes_atol = 1e-9"))
    assert case.solver.options == {"snes_atol": 1e-9}


@pytest.mark.filterwarnings("error")
def test_tolerances_types_and_monitors_are_kept(tmp_path):
    monitors = {"snes_monitor": "", "snes_view": "::ascii_info", "tao_monitor": ":stdout"}
    for options in (*PRESETS.values(), MATRIX_FREE, monitors):
        lines = (f"{name} = {value!r}".replace("True", "true") for name, value in options.items())
        assert pfc.load_case(with_options(tmp_path, *lines)).solver.options == options


def test_a_monitors_file_is_in_the_runs_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("kept")
    case = with_options(tmp_path, 'snes_monitor = "ascii:notes.txt"', 'snes_view = ":energy.csv"')
    run = tmp_path / "at 12:30, ${HOME}"

    def starts(end, **keys):
        with pytest.warns(pfc.PFCWarning, match="energy.csv is left out"):
            pfc.run_case(pfc.load_case(case, {"time.end": end}), run, **keys)
        return (run / "notes.txt").read_text().count(" 0 SNES Function norm")

    assert (starts(1), starts(2, resume=True), starts(1.5, overwrite=True)) == (2, 4, 3)
    assert (tmp_path / "notes.txt").read_text() == "kept" and len(read_log(run)["step"]) == 4
    assert {path.name for path in tmp_path.iterdir()} == {"notes.txt", case.name, run.name}


def test_a_monitor_takes_no_file_that_is_there_and_python_stays_free(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("kept")
    case = with_options(tmp_path, 'snes_monitor = "ascii:notes.txt"')
    own = {"solver.options.snes_converged_reason": "ascii:reasons"}
    with pytest.warns(pfc.PFCWarning, match="that name is taken"):
        pfc.run_case(pfc.load_case(case, own), tmp_path)
    keys = {"epsilon": 0.3, "dt": 1, "initial": 0.1, "options": pfc.load_case(case).solver.options}
    with pytest.warns(pfc.PFCWarning, match="no run's folder"):
        pfc.Simulation(pfc.box_mesh([8, 6], [16, 12]), **keys).advance()
    assert (tmp_path / "notes.txt").read_text() == "kept"
    assert "CONVERGED" in (tmp_path / "reasons").read_text()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    case = with_options(folder, 'snes_monitor = "ascii:snes.txt"')
    pfc.run_case(pfc.load_case(case, {"time.end": 2}), folder / "half")
    pfc.run_case(case, folder / "whole")
    return case, folder / "half", folder / "whole"


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("start", ["resume", "overwrite"])
def test_links_in_a_run_are_not_written_through(tmp_path, stored, link, start):
    case, half, whole = stored
    outside, run = shutil.copytree(half, tmp_path / "outside"), tmp_path / "run"
    (outside / ".pfc-lock").write_text("mine")
    for name in ("resolved.toml.pfc-partial", "checkpoint.h5.pfc-partial", "plots/.animation.gif"):
        (outside / name).parent.mkdir(exist_ok=True)
        (outside / name).write_text("mine")
    shutil.copytree(outside, run, copy_function=link)
    (run / "frames" / "solution_000003.vtu").symlink_to(outside / "absent")
    before = contents(outside)
    pfc.run_case(case, run, **{start: True})
    command("plot", run)
    assert contents(outside) == before
    assert_same_run(run, whole)


def test_a_broken_link_for_the_log_is_not_followed(tmp_path):
    (tmp_path / "run").mkdir()
    for name in ("energy.csv", ".pfc-lock"):
        (tmp_path / "run" / name).symlink_to(tmp_path / f"made{name}")
    with pytest.raises(pfc.InputError, match="not from a pfc run"):
        pfc.run_case(small_case(tmp_path), tmp_path / "run")
    assert not list(tmp_path.glob("made*"))


@pytest.mark.parametrize(
    ("link", "words"),
    [
        ("run/frames", "run run/resolved.toml --output run --overwrite"),
        ("run/analysis", "analyse run"),
        ("run/plots", "plot run"),
        ("run/stability", "stability run"),
        ("run-relaxed", "relax run --overwrite"),
        ("output/resolved", "run run/resolved.toml --overwrite"),
    ],
)
def test_a_linked_folder_is_refused(tmp_path, stored, link, words):
    run = shutil.copytree(stored[1], tmp_path / "run")
    outside = shutil.move(run / "frames", tmp_path / "outside")
    (run / "frames").symlink_to(outside)
    if link != "run/frames":
        (tmp_path / link).parent.mkdir(exist_ok=True)
        (tmp_path / link).symlink_to(outside)
    before = contents(outside)
    assert f"{link} is a link" in command(*words.split(), cwd=tmp_path, status=2).stderr
    assert contents(outside) == before


def test_overwriting_deletes_nothing_behind_a_link(tmp_path, stored):
    run = shutil.copytree(stored[1], tmp_path / "run")
    (tmp_path / "atoms_000000.xyz").write_text("mine")
    (run / "analysis").symlink_to(tmp_path)
    pfc.run_case(stored[0], run, overwrite=True)
    assert (tmp_path / "atoms_000000.xyz").read_text() == "mine"


def test_a_case_named_with_dots_and_a_petscrc_beside_it(tmp_path):
    small_case(tmp_path, name="...toml")
    (tmp_path / "petscrc").write_text("-snes_monitor ascii:marker\n")
    assert "petscrc is left unread" in command("run", "...toml", cwd=tmp_path).stderr
    assert {path.name for path in tmp_path.iterdir()} == {"...toml", "petscrc", "output"}
    assert (tmp_path / "output" / "...toml" / "energy.csv").exists()


def test_a_frame_cannot_hold_pythons_objects(tmp_path, stored):
    run = shutil.copytree(stored[1], tmp_path / "run")
    frame = run / "frames" / "solution_000002.vtu"
    frame.write_bytes(frame.read_bytes().replace(b'"Float64" Name="phi"', b'"object"  Name="phi"'))
    with pytest.raises(pfc.InputError, match="damaged"):
        pfc.analyse(run)


def test_mending_one_option_lets_no_other_through(tmp_path):
    case = with_options(tmp_path, "snes_rtol = [1e-8]", 'snes_monitor = "ascii:a;touch b.gz"')
    with pytest.warns(pfc.PFCWarning, match="snes_monitor"):
        options = pfc.load_case(case, {"solver.options.snes_rtol": 1e-8}).solver.options
    assert options == {"snes_rtol": 1e-8}


def test_a_backup_by_hard_links_leaves_a_running_job_its_log_and_its_lock(tmp_path):
    held, log = RunFolder(tmp_path / "run", False, False), EnergyLog(tmp_path / "run")
    log.append({"step": 0})
    shutil.copytree(held.path, tmp_path / "backup", copy_function=os.link)
    log.append({"step": 1})
    assert [len(read_log(tmp_path / name)["step"]) for name in ("run", "backup")] == [2, 1]
    with pytest.raises(pfc.InputError, match="another run is writing"):
        RunFolder(held.path, False, True)
    held.release()
