"""Nothing is lost: resuming, signals, kills, full disks and folders that are in use."""

import resource
import signal
import time

import firedrake as fd
import h5py
import numpy as np
import pytest
from helpers import SMALL_CASE, assert_same_run, command, launch, python, small_case

import pfc_firedrake as pfc
from pfc_firedrake.storage.checkpoint import read_checkpoint, write_checkpoint
from pfc_firedrake.storage.folder import RunFolder
from pfc_firedrake.storage.frames import list_frames
from pfc_firedrake.storage.log import read_log

LONG = SMALL_CASE.replace("end = 4", "end = 200").replace("every = 1\n", "every = 10\n")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    pfc.run_case(small_case(folder), folder / "run")
    return folder / "run"


@pytest.fixture(scope="module")
def unbroken_long(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    pfc.run_case(small_case(folder, LONG), folder / "run")
    return folder / "run"


def run(folder, overrides=None, name="run", **keys):
    return pfc.run_case(pfc.load_case(small_case(folder), overrides), folder / name, **keys)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("scheme", ["first-order", "second-order"])
def test_a_later_end_extends_a_run(tmp_path, scheme, adaptive):
    keys = {"time.scheme": scheme, "time.adaptive": adaptive, "time.tolerance": 1e-3}
    run(tmp_path, keys, "whole")
    run(tmp_path, keys | {"time.end": 2})
    run(tmp_path, keys, resume=True)
    assert_same_run(tmp_path / "run", tmp_path / "whole")
    assert [when for when, _ in list_frames(tmp_path / "run")] == [0, 1, 2, 3, 4]
    assert (len(set(read_log(tmp_path / "run")["dt"][1:])) > 1) == adaptive


def test_two_ranks_give_the_serial_run_and_speak_once(tmp_path, unbroken):
    result = command("run", small_case(tmp_path), "--output", tmp_path / "run", ranks=2)
    assert_same_run(tmp_path / "run", unbroken)
    lines = result.stderr.splitlines()
    assert len(lines) == len(set(lines))
    assert "2 rank(s)" in result.stderr


def test_resuming_on_other_numbers_of_ranks(tmp_path, unbroken):
    run(tmp_path, {"time.end": 1})
    command(
        "run",
        tmp_path / "small.toml",
        "--output",
        tmp_path / "run",
        "--resume",
        "--set",
        "time.end=3",
        ranks=2,
    )
    run(tmp_path, resume=True)
    assert_same_run(tmp_path / "run", unbroken)


# Runs the command, and dies by SIGKILL just before the given rename puts a file in place.
KILL_IN_A_WRITE = """
import os, signal, sys
from pfc_firedrake.cli import main
name, count = sys.argv[1], int(sys.argv[2])
def watch(event, arguments):
    global count
    if event == "os.rename" and name in str(arguments[1]):
        count -= 1
        if count == 0:
            os.truncate(arguments[0], os.path.getsize(arguments[0]) // 2)
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
main(sys.argv[3:])
"""


@pytest.mark.parametrize(
    ("name", "count"),
    [("checkpoint.h5", 1), ("checkpoint.h5", 3), ("solution_", 3), ("solution.pvd", 5)],
)
def test_a_kill_in_the_middle_of_a_write(tmp_path, unbroken, name, count):
    python(
        "-c",
        KILL_IN_A_WRITE,
        name,
        count,
        "run",
        small_case(tmp_path),
        "--output",
        tmp_path / "run",
        status=-9,
    )
    with (tmp_path / "run" / "energy.csv").open("a") as log:
        log.write("9,4.")
    run(tmp_path, resume=True)
    assert_same_run(tmp_path / "run", unbroken)
    assert not list((tmp_path / "run").rglob("*partial"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_signals(tmp_path, unbroken_long, number):
    case, log = small_case(tmp_path, LONG), tmp_path / "run" / "energy.csv"
    with launch("-m", "pfc_firedrake", "run", case, "--output", log.parent) as process:
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 20):
            time.sleep(0.005)
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1]
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert (
            read_checkpoint(log.parent).header["state"]["step"]
            == read_log(log.parent)["step"][-1]
            < 400
        )
    pfc.run_case(case, log.parent, resume=True)
    assert_same_run(log.parent, unbroken_long)


def test_a_disk_that_fills(tmp_path, unbroken_long):
    """The log reaches a limit on file sizes in mid-run, which fails it as a full disk does."""
    script = f"""
import resource, sys
import firedrake, pfc_firedrake.analysis.pictures
from pfc_firedrake.cli import main
resource.setrlimit({resource.RLIMIT_FSIZE}, (80_000, 80_000))
sys.exit(main())
"""
    case = small_case(tmp_path, LONG)
    result = python(
        "-c", script, "run", case, "--output", tmp_path / "run", "--set", "time.end=600", status=1
    )
    assert "cannot write" in result.stderr and "energy.csv at t =" in result.stderr
    assert read_checkpoint(tmp_path / "run").header["state"]["step"] > 100
    pfc.run_case(pfc.load_case(case, {"time.end": 600}), tmp_path / "run", resume=True)
    log = read_log(tmp_path / "run")
    np.testing.assert_array_equal(log["step"], np.arange(1201))
    np.testing.assert_allclose(log["energy"][:401], read_log(unbroken_long)["energy"], atol=1e-8)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failed_step_leaves_the_last_good_state(tmp_path, ranks):
    settings = [
        "--set",
        "model.mobility=0.3 - phi",
        "--set",
        "time.end=500",
        "--set",
        "output.every=100",
    ]
    result = command(
        "run", small_case(tmp_path), "--output", tmp_path / "run", *settings, status=1, ranks=ranks
    )
    log = read_log(tmp_path / "run")
    assert (
        result.stderr.count(f"from t = {log['time'][-1]:g}, failed: the mobility is negative") == 1
    )
    assert read_checkpoint(tmp_path / "run").header["state"]["step"] == log["step"][-1] > 3
    assert list_frames(tmp_path / "run")[-1][0] == log["time"][-1]


def test_an_unforeseen_error_on_one_rank_ends_both(tmp_path):
    script = """
import sys
from mpi4py import MPI
from pfc_firedrake.cli import main
def fail(event, arguments):
    if MPI.COMM_WORLD.rank == 0 and event == "open" and str(arguments[0]).endswith("energy.csv"):
        raise RuntimeError("only on rank 0")
sys.addaudithook(fail)
sys.exit(main())
"""
    result = python(
        "-c", script, "run", small_case(tmp_path), "--output", tmp_path / "run", status=1, ranks=2
    )
    assert "only on rank 0" in result.stderr


def test_results_are_kept_unless_overwritten_and_then_only_ours_go(tmp_path):
    run(tmp_path)
    for name in ("notes.txt", "frames/mine.vtu"):
        (tmp_path / "run" / name).write_text("mine")
    before = contents(tmp_path / "run")
    with pytest.raises(pfc.InputError, match="--overwrite"):
        run(tmp_path)
    with pytest.raises(pfc.InputError, match="not finite"):
        run(tmp_path, {"initial.expression": "log(-x)"}, overwrite=True)
    assert contents(tmp_path / "run") == before
    run(tmp_path, {"time.end": 1}, overwrite=True)
    assert {path.name for path in (tmp_path / "run" / "frames").iterdir()} == {
        "mine.vtu",
        "solution_000000.vtu",
        "solution_000001.vtu",
    }
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"


def test_a_file_of_the_users_with_one_of_our_names_is_safe(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "energy.csv").write_text("mine")
    with pytest.raises(pfc.InputError, match="not from a pfc run"):
        run(tmp_path, overwrite=True)
    assert contents(tmp_path / "run") == {tmp_path / "run" / "energy.csv": b"mine"}


def test_two_runs_cannot_share_a_folder(tmp_path):
    held = RunFolder(tmp_path / "run", resume=False, overwrite=False)
    result = command("run", small_case(tmp_path), "--output", held.path, "--overwrite", status=2)
    assert "another run is writing" in result.stderr
    held.release()


def test_what_cannot_be_resumed(tmp_path):
    with pytest.raises(pfc.InputError, match="no checkpoint"):
        run(tmp_path, resume=True)
    run(tmp_path)
    before = contents(tmp_path / "run")
    changes = {
        "mesh.cells": [16, 14],
        "mesh.periodic": [False, True],
        "model.epsilon": 0.2,
        "model.mobility": "2",
        "discretisation.degree": 2,
        "time.end": 1,
    }
    for key, value in changes.items():
        with pytest.raises(pfc.InputError, match=f"^{key} = "):
            run(tmp_path, {key: value}, resume=True)
    assert contents(tmp_path / "run") == before

    path = tmp_path / "run" / "checkpoint.h5"
    whole = before[path]
    with h5py.File(path) as file:
        places = [file[name].id.get_offset() + 16 for name in ("fields/phi", "labels", "header")]
    flipped = (whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :] for i in (*places, 20, 70))
    for damaged in (b"", whole[:-100], *flipped):
        path.write_bytes(damaged)
        with pytest.raises(pfc.InputError, match="damaged"):
            run(tmp_path, resume=True)
    write_checkpoint(fd.COMM_SELF, path.parent, {"format": 4}, np.zeros((1, 2)), [])
    with pytest.raises(pfc.InputError, match="format 4"):
        run(tmp_path, resume=True)


def test_a_checkpoint_that_was_opened_outlasts_its_replacement(tmp_path):
    run(tmp_path, {"time.end": 1})
    checkpoint = read_checkpoint(tmp_path / "run")
    before = checkpoint.fields["phi"][:]
    run(tmp_path, resume=True)
    np.testing.assert_array_equal(checkpoint.fields["phi"][:], before)
