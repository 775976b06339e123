import os
import pty
import subprocess
import termios

import pytest
from helpers import ROOT, assert_same_run, command, launch, python, small_case

import pfc_firedrake as pfc
from pfc_firedrake.case.reader import builtin_cases
from pfc_firedrake.storage.log import read_log


@pytest.mark.parametrize(
    ("words", "status", "expected"),
    [
        (["--help"], 0, "stability"),
        (["run", "--help"], 0, "--resume"),
        (["cases"], 0, "quickstart"),
        (["run", "benchmark", "--set", "time.dt=-1"], 2, "time.dt = -1"),
        (["run", "benchmark", "--set", "mesh.cells=[99999,99999]"], 2, "memory"),
        (["run", "gear", "--set", "mesh.file=absent.msh"], 2, "No such file"),
        (["run", "benchmark", "--resume"], 2, "no checkpoint"),
        (["run", "benchmark", "--outptu", "x"], 2, "--outptu"),
        (["stability", "."], 2, "no checkpoint"),
        (["analyse", "."], 2, "solution.pvd"),
        (["analyze", "."], 2, "solution.pvd"),
    ],
)
def test_answers_that_need_no_firedrake(tmp_path, words, status, expected):
    result = python("-X", "importtime", "-m", "pfc_firedrake", *words, status=status, cwd=tmp_path)
    messages = [line for line in result.stderr.splitlines() if not line.startswith("import time")]
    assert expected in result.stdout + "".join(messages)
    assert len(messages) == (status != 0)
    assert " firedrake" not in result.stderr and "petsc4py" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_a_mistake_under_mpi_is_reported_once():
    assert (
        command("run", "benchmark", "--set", "time.dt=0", status=2, ranks=2).stderr.count(
            "time.dt = 0"
        )
        == 1
    )


@pytest.mark.parametrize("name", builtin_cases())
def test_a_shown_case_is_the_same_case_anywhere(tmp_path, name):
    assert pfc.load_case(small_case(tmp_path, command("show", name).stdout)) == pfc.load_case(name)


def test_a_run_with_petsc_options_and_its_rerun(tmp_path):
    case = small_case(tmp_path, name="my case.toml")
    options = [
        "--set",
        "solver.options={snes_max_it=0}",
        "-snes_max_it",
        "50",
        "-snes_monitor",
        "-snes_monitr",
    ]
    result = command("run", case, *options, "--set", "time.end=3.2", cwd=tmp_path)
    folder = tmp_path / "output" / "my case"
    assert "SNES Function norm" in result.stdout
    assert "solver transform (chosen by auto)" in result.stderr and "compiles" in result.stderr
    assert (
        result.stderr.count("did not use") == result.stderr.count("did not use -snes_monitr") == 1
    )
    assert "\r" not in result.stderr
    log = read_log(folder)
    assert list(log) == "step time dt energy mass phi_min phi_max iterations wall_seconds".split()
    assert (log["time"][-1], log["dt"][-1]) == (3.2, pytest.approx(0.2))
    for name in ("energy.png", "phi.png"):
        assert (folder / name).read_bytes().startswith(b"\x89PNG")
    again = pfc.run_case(
        pfc.load_case(folder / "resolved.toml", {"solver.options.snes_max_it": 50}),
        tmp_path / "again",
    )
    assert_same_run(tmp_path / "again", folder)
    assert read_log(tmp_path / "again")["energy"][-1] == again.energy


def test_a_wrong_petsc_option_is_bad_input(tmp_path):
    result = command(
        "run", small_case(tmp_path), "-condensed_field_pc_type", "nonesuch", status=2, cwd=tmp_path
    )
    assert "nonesuch" in result.stderr
    assert not list(tmp_path.rglob("energy.csv"))


def test_lu_of_the_whole_system(tmp_path):
    case, newton = small_case(tmp_path), ("--set", "solver.preset=newton", "-pc_type", "lu")
    lines = command("run", case, *newton, status=2, cwd=tmp_path).stderr.splitlines()
    assert "-mat_type aij" in lines[-1]
    options = ("--overwrite", "-mat_type", "aij", "-pc_factor_mat_solver_type", "mumps")
    assert "warning" not in command("run", case, *newton, *options, cwd=tmp_path).stderr
    energy = read_log(tmp_path / "output" / "small")["energy"][-1]
    assert energy == pytest.approx(pfc.run_case(case, tmp_path / "auto").energy, abs=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        "--set solver.preset=direct -condensed_field_pc_factor_mat_solver_type mkl_pardiso",
        "--set solver.preset=newton -condensed_field_pc_type nonesuch",
        "-condensed_field_pc_python_type nonesuch.Nonesuch",
    ],
)
def test_a_missing_solver_leaves_the_earlier_run(tmp_path, options):
    case, run = small_case(tmp_path), tmp_path / "run"
    pfc.run_case(case, run)
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}
    result = command("run", case, "--output", run, "--overwrite", *options.split(), status=2)
    assert options.split()[-1].split(".")[0] in result.stderr.splitlines()[-1]
    assert {path: path.read_bytes() for path in run.rglob("*") if path.is_file()} == before


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with launch(
        "-m", "pfc_firedrake", "run", small_case(tmp_path), cwd=tmp_path, stderr=theirs
    ) as process:
        assert process.wait() == 0
    shown = os.read(ours, 65536).decode()
    assert "100%|" in shown and "left" in shown


def test_the_wrapper_runs_this_checkout_quietly_from_any_folder(tmp_path):
    result = subprocess.run(
        [ROOT / "scripts" / "pfc", "show", "gear"],
        cwd=tmp_path,
        env=dict(os.environ),
        capture_output=True,
        text=True,
        check=True,
    )
    assert str(ROOT) in result.stdout
    assert not result.stderr
