"""Disks that fail or fill, and paths that MPI stumbles over."""

import os
import re

import pytest
from helpers import assert_same_run, command, python, small_case

import pfc_firedrake as pfc
from pfc_firedrake.storage.atomic import replacing, reserve
from pfc_firedrake.storage.checkpoint import read_checkpoint
from pfc_firedrake.storage.frames import list_frames, open_frame
from pfc_firedrake.storage.log import read_log
from pfc_firedrake.storage.shared_file import Failures


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("checkpoint.h5", read_checkpoint),
        ("checkpoint.npz", read_checkpoint),
        ("energy.csv", read_log),
        ("solution.pvd", list_frames),
        ("frame.vtu", lambda folder: open_frame(folder / "frame.vtu")),
    ],
)
def test_a_file_that_the_system_fails_to_read_is_not_called_damaged(tmp_path, name, read):
    (tmp_path / name).symlink_to("/proc/self/clear_refs" if os.geteuid() else "/proc/self/mem")
    with pytest.raises(pfc.InputError, match=f"cannot read .*{name}: .* may be sound") as caught:
        read(tmp_path)
    assert "overwrite" not in str(caught.value)


def test_no_temporary_name_is_used_twice(tmp_path):
    names = set()
    for _ in range(3):
        with replacing(tmp_path / ("n" * 255)) as partial:
            names.add(partial.name)
    assert len(names) == 3 and len(list(tmp_path.iterdir())) == 1


# The kernel refuses fallocate, as on NFS 3, so that glibc emulates it.
WITHOUT_FALLOCATE = """
import ctypes, pathlib, platform, struct, sys
from pfc_firedrake.storage.atomic import reserve
number = {"x86_64": 285, "aarch64": 47}[platform.machine()]
rules = [(0x20, 0, 0, 0), (0x15, 0, 1, number), (6, 0, 0, 0x50000 | 95), (6, 0, 0, 0x7FFF0000)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in rules))
program, libc = struct.pack("HP", len(rules), ctypes.addressof(code)), ctypes.CDLL(None)
zeros = [ctypes.c_long(0)] * 3
assert libc.prctl(38, ctypes.c_long(1), *zeros) == libc.prctl(22, 2, program, *zeros[1:]) == 0
reserve(pathlib.Path(sys.argv[1]), 2, 3_000_000)
"""


@pytest.mark.parametrize("by", ["glibc", "us"])
def test_room_is_claimed_where_the_file_system_cannot_do_that(tmp_path, monkeypatch, by):
    (file := tmp_path / "file").write_bytes(b"first")
    if by == "glibc":
        python("-c", WITHOUT_FALLOCATE, file)
    else:
        monkeypatch.delattr(os, "posix_fallocate")
        reserve(file, 2, 3_000_000)
    assert file.read_bytes() == b"first".ljust(3_000_002, b"\0")
    assert 512 * file.stat().st_blocks >= 3_000_000


@pytest.mark.parametrize("component", ["romio321", "ompio"])
def test_mpi_writes_to_a_long_path_with_a_colon(tmp_path, component):
    case, run = small_case(tmp_path), tmp_path / ("d" * 240) / "run-12:30"
    script = f"import os; os.environ['OMPI_MCA_io'] = '{component}'; import pfc_firedrake.__main__"
    python("-c", script, "run", case, "--output", run, ranks=2, cwd=tmp_path)
    pfc.run_case(case, tmp_path / "serial")
    assert_same_run(run, tmp_path / "serial")
    assert read_checkpoint(run).header["state"]["step"] == 8


def test_mpis_own_message_is_kept(tmp_path):
    from mpi4py import MPI

    with pytest.raises(OSError, match="MPI_ERR_"), Failures(None) as failures, failures.noted():
        MPI.File.Open(MPI.COMM_SELF, str(tmp_path / "absent"), MPI.MODE_WRONLY)


def test_only_a_lack_of_room_is_put_down_to_that(tmp_path):
    case = small_case(tmp_path)
    pfc.run_case(pfc.load_case(case, {"time.end": 1}), tmp_path / "run")
    (tmp_path / "run" / "phi.png").unlink()
    (tmp_path / "run" / "phi.png" / "mine").mkdir(parents=True)
    with pytest.raises(pfc.StepError, match="phi.png at t = 4: Is a directory. Mend that"):
        pfc.run_case(case, tmp_path / "run", resume=True)


@pytest.mark.parametrize(
    ("case", "settings", "words"),
    [
        ("quickstart", ["output.every=1e-9"], "output.every = 1e-09: its .* frames need at least"),
        ("benchmark", ["time.dt=1e-9", "time.end=900"], "time.dt = 1e-09: the log of its 9e"),
    ],
)
def test_what_cannot_fit_on_the_disk_is_refused_at_once(tmp_path, case, settings, words):
    lines = command("run", case, *(f"--set={s}" for s in settings), cwd=tmp_path, status=2).stderr
    assert re.search(words, lines) and len(lines.splitlines()) == 1
    assert not list(tmp_path.glob("output/*"))


def test_fixed_steps_write_at_most_a_frame_each(tmp_path):
    pfc.run_case(pfc.load_case(small_case(tmp_path), {"output.every": 1e-9}), tmp_path / "run")
    assert len(list_frames(tmp_path / "run")) == 9
