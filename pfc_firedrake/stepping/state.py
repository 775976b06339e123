"""Everything that the next step depends on."""

import math
from dataclasses import dataclass

import numpy as np

# The fields of the energy. They obey linear equations, so schemes may combine time levels.
LEVEL_FIELDS = ("phi", "psi", "r")


@dataclass(frozen=True)
class State:
    """Nodal values on the owned cells. They are never changed, so keeping a state is free.

    Besides phi, psi, mu and r, `fields` may hold `d_phi`, `d_psi` and `d_r`, the changes
    over the last step, and `dd_phi`, the change over the step before.
    """

    fields: dict[str, np.ndarray]
    step: int = 0
    time: float = 0.0
    past_dts: tuple[float, ...] = ()  # The latest first.
    iterations: int = 0
    energy: float = math.nan
    modified_energy: float = math.nan


def rounding_slack(time: float, dt: float) -> float:
    """Times that are nearer than this are the same time."""
    return 1e-9 * dt + 1e-14 * time


def tidy_time(time: float, dt: float) -> float:
    """The time, moved to a multiple of dt if only rounding parts them. Sums of steps drift."""
    multiple = round(time / dt) * dt
    return float(f"{multiple if abs(multiple - time) <= rounding_slack(time, dt) else time:.15g}")


def intervals_passed(time: float, interval: float) -> int:
    return math.floor(time / interval * (1 + 1e-13) + 1e-9)
