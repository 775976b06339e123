"""Everything that the next step depends on."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..case.choices import Choices
from ..storage.checkpoint import Labels
from ..support.types import Fields


@dataclass(frozen=True)
class State:
    """A plain value. Its arrays are never changed, so keeping one is free.

    `fields` has a time level and mu. It may hold `d_phi` and so on, the changes over the last step,
    and `dd_phi`, the change over the step before. With `labels`, they are values at the nodes that
    have those labels; without, coefficients in a simulation's own basis.
    """

    fields: Fields
    step: int = 0
    time: float = 0.0
    past_dts: tuple[float, ...] = ()  # The latest first.
    iterations: int = 0
    energy: float = math.nan
    modified_energy: float = math.nan  # The one that falls: with inertia's and a scheme's own.
    notes: Fields = field(default_factory=dict)  # What the step control remembers.
    labels: Labels | None = None
    work: float = 0.0  # By fields that change, since the start. A scheme gives one step's.
    heat: float = 0.0  # By thermal noise, since the start.
    draws: dict[str, int] = field(default_factory=dict)  # Of thermal noise so far, by its seed.
    choices: Choices | None = None  # Of the simulation that handed it out.

    @property
    def phi(self) -> np.ndarray:
        return self.fields["phi"]


def rounding_slack(time: float, dt: float) -> float:
    """Times that are nearer than this are the same time."""
    return 1e-9 * dt + 1e-14 * time


def tidy_time(time: float, dt: float) -> float:
    """The time, moved to a multiple of dt if only rounding parts them. Sums of steps drift."""
    multiple = round(time / dt) * dt
    return float(f"{multiple if abs(multiple - time) <= rounding_slack(time, dt) else time:.15g}")


def intervals_passed(time: float, interval: float) -> int:
    return math.floor(time / interval * (1 + 1e-13) + 1e-9)
