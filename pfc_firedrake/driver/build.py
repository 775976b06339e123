"""A case made into a simulation. All that can be refused without Firedrake is refused first."""

import contextlib
import logging
from typing import TYPE_CHECKING

from ..aliases import Comm
from ..case.advice import check_case
from ..case.initial import Initial
from ..case.schema import Case
from ..environment import check_firedrake, check_launch
from ..parallel import on_root
from ..stepping.state import State
from ..storage.checkpoint import Checkpoint

if TYPE_CHECKING:
    from ..stepping.simulation import Simulation

log = logging.getLogger("pfc_firedrake")


def check_before_building(case: Case, comm: "Comm | None" = None) -> Comm:
    """Check the launch, the installation and the case. This starts MPI, and returns the ranks."""
    from mpi4py.MPI import COMM_WORLD

    comm = COMM_WORLD if comm is None else comm
    check_launch(COMM_WORLD.size)
    check_firedrake()
    on_root(comm, lambda: check_case(case))
    return comm


def build_simulation(
    case: Case, checkpoint: Checkpoint | None = None, comm: "Comm | None" = None
) -> "Simulation":
    """The case at its start, or at a checkpoint."""
    log.info("setting up; a new kind of case first compiles its kernels, for up to a few minutes")
    if checkpoint is None:
        return simulation_at(case, None if case.model.exact else case.initial, comm=comm)
    stored = checkpoint.header["state"]
    arrays = {"fields": checkpoint.fields, "labels": checkpoint.labels, "draws": checkpoint.draws}
    state = State(**stored | arrays | {"past_dts": tuple(stored["past_dts"])})
    dt = checkpoint.header["dt"] if case.time.adaptive else None
    with contextlib.closing(checkpoint):
        return simulation_at(case, state, dt, comm)


def simulation_at(
    case: Case, initial: Initial | State | None, dt: float | None = None, comm: "Comm | None" = None
) -> "Simulation":
    from ..stepping.simulation import Simulation

    keys = {**dict(case.model), **dict(case.discretisation), **dict(case.solver), **dict(case.time)}
    del keys["end"]
    keys["dt"] = dt or case.time.dt
    return Simulation(case.mesh, initial=initial, comm=comm, **keys)
