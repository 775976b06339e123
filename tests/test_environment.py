"""Installations, launchers and file systems that are not what the project was built on."""

import configparser
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import ROOT, command, launch, python, small_case
from packaging.requirements import Requirement

import pfc_firedrake as pfc
from pfc_firedrake.storage.atomic import sync
from pfc_firedrake.support.environment import check_scalar_type


def test_an_old_firedrake_is_refused_in_one_line(tmp_path):
    """Only the record of its version is old: the refusal must come before any import."""
    record = tmp_path / "firedrake-2025.10.4.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: firedrake\nVersion: 2025.10.4\n")
    for name in ("run", "stability"):
        lines = command(name, small_case(tmp_path), status=2, cwd=tmp_path).stderr.splitlines()
        assert len(lines) == 1 and "2025.10.4 is too old; use 2026.4" in lines[0]


def test_a_complex_build_is_refused():
    check_scalar_type(np.float64)
    with pytest.raises(pfc.InputError, match="complex128; use a build with real"):
        check_scalar_type(np.complex128)


@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, True),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "2"}, True),
        ({"PMI_SIZE": "4"}, True),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, False),  # The batch script itself.
        ({"SLURM_STEP_NUM_TASKS": "4", "PFC_INDEPENDENT_TASKS": "1"}, False),
    ],
)
def test_tasks_that_mpi_has_not_joined(tmp_path, monkeypatch, variables, refused):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    result = command("run", small_case(tmp_path), status=2 * refused, cwd=tmp_path)
    assert ("--mpi=pmix" in result.stderr) == refused != (tmp_path / "output").exists()


def test_what_cannot_be_synced_is_passed_over():
    descriptor = os.open("/proc", os.O_RDONLY)
    with pytest.raises(OSError, match="Invalid argument"):
        os.fsync(descriptor)
    os.close(descriptor)
    sync(Path("/proc"))
    with pytest.raises(FileNotFoundError):
        sync(Path("/proc/absent"))


@pytest.mark.parametrize("moment", ["setting up", "solver newton"])
def test_ctrl_c_while_a_compiler_runs(tmp_path, monkeypatch, moment):
    """A terminal signals the whole process group, the compiler included."""
    monkeypatch.setenv("PYOP2_CACHE_DIR", str(tmp_path / "kernels"))
    # This preset still has forms to compile in its first step.
    words = ("-m", "pfc_firedrake", "run", small_case(tmp_path), "--set=solver.preset=newton")
    with launch(*words, cwd=tmp_path, start_new_session=True) as process:
        while moment not in (line := process.stderr.readline()):
            assert line
        while not any(map(is_compiler, psutil.Process(process.pid).children(recursive=True))):
            assert process.poll() is None
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert len([line for line in rest.splitlines() if "left open" not in line]) == 1, rest


def is_compiler(process):
    try:
        return process.name() == "cc1"
    except psutil.Error:
        return False


def test_every_requirement_has_a_floor():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert all(">=" in line for line in setup["options"]["install_requires"].strip().splitlines())


def build_with(tmp_path, hidden=(), python=None):
    """Start the build in an empty home, with some commands gone or replaced."""
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in "bash env dirname readlink cksum tr grep paste sort flock apt-get".split():
        if name not in hidden:
            (tools / name).symlink_to(shutil.which(name))
    (tools / "python3").write_text(f"#!/bin/sh\necho {python}\n")
    (tools / "python3").chmod(0o755)
    variables = {"PATH": str(tools), "PFC_ENV_HOME": str(tmp_path / "home")}
    result = subprocess.run(
        ROOT / "scripts" / "build-env", env=variables, capture_output=True, text=True
    )
    assert result.returncode == 1 and not (tmp_path / "home").exists()
    return result.stderr


def test_the_build_names_a_missing_flock(tmp_path):
    assert "needs flock" in build_with(tmp_path, hidden=["flock"])


@pytest.mark.parametrize("version", ["3.9", "3.10"])
def test_the_build_refuses_an_old_python(tmp_path, version):
    assert f"python3 is {version}" in build_with(tmp_path, python=version)


def test_a_stamp_is_not_trusted_once_the_environment_changes(tmp_path):
    script = f"""
        scripts={ROOT}/scripts; . $scripts/versions.sh
        mkdir -p $environment/{{stamps,bin,lib/python3.11/site-packages/firedrake}}
        ln -s /bin/sh $environment/bin/python
        check() {{ is_ready && echo ready || echo stale; }}
        check; fingerprint > $ready; check
        ln -sf /absent $environment/bin/python; check
        ln -sf /bin/sh $environment/bin/python; check
        rmdir $environment/lib/*/*/firedrake; check
    """
    variables = os.environ | {"PFC_ENV_HOME": str(tmp_path)}
    printed = subprocess.check_output(["bash", "-c", script], env=variables, text=True)
    assert printed.split() == ["stale", "ready", "stale", "ready", "stale"]


@pytest.mark.parametrize(
    "removal", ["sys.modules['pyop2'] = None", "import firedrake; del firedrake.op2"]
)
def test_a_firedrake_without_op2_is_refused_in_one_line(tmp_path, removal):
    script = f"import sys; {removal}; import pfc_firedrake.__main__"
    (line,) = python("-c", script, "run", small_case(tmp_path), status=2).stderr.splitlines()
    assert "has no firedrake.op2" in line and "use 2026.4 to 2026.10" in line


def test_numpy_has_one_thread_even_if_it_was_loaded_first(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    script = """
import numpy, scipy.linalg, threadpoolctl, pfc_firedrake
print(max(each["num_threads"] for each in threadpoolctl.threadpool_info()))"""
    assert python("-c", script).stdout == "1\n"


def test_boxes_install_and_run_without_gmsh(tmp_path):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    wanted = map(Requirement, setup["options"]["install_requires"].strip().splitlines())
    (marker,) = (each.marker for each in wanted if each.name == "gmsh")
    for machine, has_a_wheel in (("aarch64", False), ("x86_64", True)):
        platform = {"platform_system": "Linux", "platform_machine": machine}
        assert marker.evaluate(platform) == has_a_wheel
    (tmp_path / "gmsh.py").write_text("raise ModuleNotFoundError('no gmsh')")  # It comes first.
    command("run", small_case(tmp_path), cwd=tmp_path)
    assert "Linux ARM" in command("run", "gear", cwd=tmp_path, status=2).stderr
