"""A typed energy, taken about the state that a run starts from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.applied import ALL_TIMES, Applied
from ..model.coupled import CoupledModel, Coupling
from ..model.fourier import FourierSpace
from ..model.model import Model
from ..support.types import Loose
from .gmsh.triangulation import place
from .initial import Initial
from .region import Region
from .start_facts import background, starts_of

DEEPEST_QUENCH = 0.5  # A ramp with no end is planned for this far.


def coupling_of(
    text: str,
    names: tuple[str, ...],
    conserved: Sequence[bool],
    mobilities: Sequence[float | str],
    points: np.ndarray,
    initial: Loose,
) -> Coupling:
    """The means are the start's at these points, as far as it is known."""
    from ..model.energy import energy_of, expression_of  # SymPy is slow to import.

    varying = tuple(i for i, each in enumerate(mobilities) if isinstance(each, str))
    energy, starts = energy_of(text, names, varying), starts_of(initial, names)
    means = map(_mean, (background(start, points) for start in starts), energy.ranges)
    own = tuple(expression_of(m, names) if isinstance(m, str) else m for m in mobilities)
    coupling = Coupling(energy, tuple(conserved), own, tuple(means), ())
    return _at_its_softest(coupling, points[:40]) if coupling.coefficients else coupling


def _mean(values: np.ndarray | None, ends: tuple[float, float]) -> float:
    """Without the noise of the sampling, and inside the field's range."""
    lowest, highest = ends
    if values is not None:
        mean = float(f"{values.mean():.{3 if values.std() > 1e-12 else 12}g}")
        for each in (round(mean, 3), mean) if values.std() > 0.01 else (mean,):
            if lowest < each < highest:
                return each + 0.0
    if highest - lowest < math.inf:
        return (lowest + highest) / 2
    return min(max(0.0, lowest + 0.5), highest - 0.5)


def _at_its_softest(coupling: Coupling, points: np.ndarray) -> Coupling:
    """With the formulas in x, y, z and t as they are where the liquid is least stable."""
    applied = Applied(None, None, coupling.coefficients)
    times = ALL_TIMES[:: 40 if applied.moving else len(ALL_TIMES)]
    tables = {
        key: np.nan_to_num(applied.table(key, points, times), posinf=0, neginf=0)
        for key in applied.formulas
    }

    def at(time: int, point: int) -> Coupling:
        return replace(
            coupling, levels=tuple(float(f"{t[time, point]:.3g}") for t in tables.values())
        )

    lead = at(0, 0).lead
    with np.errstate(all="ignore"):
        weights = coupling.stiffnesses(np.array(coupling.means), tables)
        stiffness = np.zeros((len(times), len(points)))
        for (i, j, kernel, _), weight in zip(coupling.energy.stiffness, weights, strict=True):
            stiffness += (i == j == lead.index) * weight * kernel(lead.scale**2)
    is_planned = stiffness > min(stiffness[0].min(), 0) - DEEPEST_QUENCH * lead.energy_unit
    softest = np.where(is_planned, stiffness.round(9), np.inf).argmin()
    return at(*divmod(int(softest), len(points)))


def check_start(model: Model, initial: Loose, region: Callable[[], Region]) -> None:
    """Refuse a start that is outside a logarithm's range, if it shows before there is a mesh."""
    if not isinstance(model, CoupledModel) or not (energy := model.coupling.energy).logarithms:
        return
    points, fields = region().samples, []
    for index, start in enumerate(starts_of(initial, energy.names)):
        if (values := background(start, points)) is None:
            return
        if isinstance(start, Initial) and start.noise is not None:
            values = values + start.noise.amplitude * np.random.default_rng(index).choice(
                [-1, 1], len(points)
            )
        fields.append(values[:, None])
    applied = Applied(None, None, model.coupling.coefficients)
    space = FourierSpace.point(
        {key: applied.table(key, points, np.zeros(1)).T for key in applied.formulas}
    )
    ones = dict.fromkeys(model.coupling.varying, np.ones_like(fields[0]))
    with np.errstate(all="ignore"):
        arguments = energy.surveyed(space, fields, ones)[1][:, 0]
    for words, values in zip(energy.logarithms, arguments, strict=True):
        # A front like tanh comes nearer to the end than rounding can tell.
        if "conv" not in words and (values.min() < -1e-12 or (values <= 0).all()):
            worst = values.argmin()
            state = model.coupling.in_words([each[worst, 0] for each in fields])
            raise outside_the_range(words, f"near {place(points[worst])} it has {state}")


def outside_the_range(argument: str, where: str) -> InputError:
    return InputError(
        f"initial: the start is outside the range of log({argument}) in the energy: {where}; keep "
        f"{argument} above 0, with any noise"
    )
