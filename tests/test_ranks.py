"""Boxes shared out between ranks, against the same on one."""

import numpy as np
import pytest
import rank_cases
from helpers import assert_same_run, command, python, small_case

import pfc_firedrake as pfc
from pfc_firedrake.storage.log import read_log


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Each case whole on one rank; and begun on three, to be finished on two."""
    folder = tmp_path_factory.mktemp("ranks")
    rank_cases.write_cases(folder)
    rank_cases.run_cases(folder, "one")
    python("-m", "mpi4py", rank_cases.__file__, folder, "several", 0.5, "new", ranks=3)
    python("-m", "mpi4py", rank_cases.__file__, folder, "several", 1, "resume", ranks=2)
    return folder


@pytest.mark.parametrize("name", rank_cases.CASES)
def test_the_ranks_do_not_show(folder, name):
    ours, wanted = (folder / each / name for each in ("several", "one"))
    np.testing.assert_allclose(read_log(ours)["energy"], read_log(wanted)["energy"], 0, 1e-9)
    assert_same_run(ours, wanted)


def test_vtk_reads_what_several_ranks_wrote(folder):
    import pyvista

    ours, wanted = (
        pyvista.get_reader(folder / each / "3D" / "solution.pvd").read()[0]
        for each in ("several", "one")
    )
    np.testing.assert_array_equal(ours.cells, wanted.cells)
    np.testing.assert_array_equal(ours.points, wanted.points)
    for name in ("phi", "psi", "mu"):
        np.testing.assert_allclose(ours[name], wanted[name], atol=1e-9)


SCRIPT = """
import firedrake as fd, numpy as np
import pfc_firedrake as pfc
from helpers import advanced
mesh = pfc.box_mesh([40, 30], [43, 31], periodic=[True, False])
x, y = fd.SpatialCoordinate(mesh)
keys = dict(epsilon=0.3, dt=0.5, method="hdg", degree=4, tau=3)
box = advanced(pfc.Simulation(mesh, initial=0.1 * fd.cos(y) * fd.sin(np.pi * x / 5), **keys), 2)
carried = [advanced(pfc.Simulation(mesh, initial=box.state, preset=p, **keys), 1) for p in PRESETS]
numbers = [fd.assemble(each.phi**2 * y * fd.dx) for each in (advanced(box, 1), *carried)]
numbers += [fd.assemble((1 + y) * fd.ds(wall)) for wall in (3, 4)]
numbers.append(max(mesh.comm.allgather(box.field("phi").size)))
if mesh.comm.rank == 0:
    print(*numbers)
"""


def test_functions_and_states_pass_between_a_mesh_and_a_box():
    script = 'PRESETS = "transform", "direct"' + SCRIPT
    one, three = (np.array(python("-c", script, ranks=n).stdout.split(), float) for n in (1, 3))
    np.testing.assert_allclose(three[:3], one[0], rtol=1e-9)
    np.testing.assert_allclose(three[3:5], [40, 40 * 31])
    assert three[5] <= 0.6 * one[5]


# One rank dies by SIGKILL after its share of the given write.
KILL = """
import os, signal, sys
from mpi4py import MPI
from pfc_firedrake.cli import main
name, count = sys.argv[1], 3
def watch(frame, event, argument):
    global count
    if event == "return" and frame.f_code.co_name == name and MPI.COMM_WORLD.rank == 1:
        count -= 1 if name == "write_vtu" else frame.f_locals["name"] == "fields/phi"
        if count == 0:
            os.kill(os.getpid(), signal.SIGKILL)
import pfc_firedrake.stepping.simulation
sys.setprofile(watch)
main(sys.argv[2:])
"""


@pytest.mark.parametrize("write", ["write_vtu", "_write_rows"])
def test_a_rank_that_dies_in_a_write_loses_nothing(tmp_path, write):
    case, run = small_case(tmp_path), tmp_path / "run"
    python("-c", KILL, write, "run", case, "--output", run, ranks=2, status=137)
    assert list(run.rglob("*partial"))
    pfc.run_case(case, run, resume=True)
    pfc.run_case(case, tmp_path / "unbroken")
    assert_same_run(run, tmp_path / "unbroken")
    assert not list(run.rglob("*partial*"))


def test_an_array_that_is_not_finite_is_refused_by_every_rank(tmp_path):
    values = np.zeros((600, 450))
    values[-1, 7] = np.nan
    np.save(tmp_path / "start.npy", values)
    words = "--output", tmp_path / "run", "--set", f"initial.file='{tmp_path}/start.npy'"
    assert "finite" in command("run", small_case(tmp_path), *words, ranks=2, status=2).stderr


FULL_DISK = """
import resource, signal, sys
from pfc_firedrake.cli import main
from pfc_firedrake.recording.recorder import Recorder
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
record = Recorder.record
def with_a_limit(self, *arguments):
    record(self, *arguments)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
Recorder.record = with_a_limit
sys.exit(main())
"""


@pytest.mark.parametrize(("ranks", "file"), [(1, "checkpoint"), (2, "checkpoint"), (2, "frames")])
def test_a_file_that_does_not_fit_is_named_and_the_last_checkpoint_stands(tmp_path, ranks, file):
    case, run = small_case(tmp_path), tmp_path / "run"
    keys = {"mesh.cells": [32, 24], "output.every": 1 if file == "frames" else 4}
    words = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    result = python("-c", FULL_DISK, "run", case, "--output", run, *words, ranks=ranks, status=1)
    assert f"cannot write {run / file}" in result.stderr and "PETSC ERROR" not in result.stderr
    assert pfc.run_case(pfc.load_case(case, keys), run, resume=True).time == 4
