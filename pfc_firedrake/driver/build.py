"""A case made into a simulation. All that can be refused without Firedrake is refused first."""

import contextlib
import logging
from typing import TYPE_CHECKING

from ..case.advice import check_case
from ..case.schema import Case
from ..stepping.state import State
from ..storage.checkpoint import Checkpoint
from ..support.environment import check_firedrake, check_launch
from ..support.parallel import on_root
from ..support.types import Comm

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
    from ..stepping.simulation import Simulation

    if checkpoint is None:
        return Simulation.of_case(case, None, comm)
    stored = checkpoint.header["state"]
    arrays = {"fields": checkpoint.fields, "labels": checkpoint.labels, "draws": checkpoint.draws}
    state = State(**stored | arrays | {"past_dts": tuple(stored["past_dts"])})
    with contextlib.closing(checkpoint):
        simulation = Simulation.of_case(case, state, comm)
    if case.time.adaptive:
        simulation.dt = checkpoint.header["dt"]
    return simulation
