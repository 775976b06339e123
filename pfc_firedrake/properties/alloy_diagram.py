"""A binary alloy's phases against its concentration, by common tangents at a fixed density."""

import functools
import itertools
import logging
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

from ..errors import StepError
from ..model.compound import Cell, Compound, likeliest
from ..model.coupled import Coupling
from ..model.fourier import FourierSpace
from ..support.types import Loose

log = logging.getLogger("pfc_firedrake")

_CRYSTALS, _POINTS, _ROUNDS = 21, 2001, 8
_NEAR = 2e-3  # Of the range: a tangent that touches this near a relaxed crystal is known.
_WIDENINGS = 2


class Tangent(NamedTuple):
    phases: tuple[str, str]
    ends: tuple[float, float]
    energies: tuple[float, float]


def concentration_of(coupling: Coupling) -> int:
    """The field with no pattern of its own; of two densities, the second."""
    return max(set(range(2)) - set(coupling.densities), default=1)


def alloy_diagram(
    coupling_at: Callable[[float], Coupling], lattice: str, name: str, values: Sequence[float]
) -> dict[str, Loose]:
    @functools.cache
    def isotherm(value: float) -> _Isotherm:
        return _Isotherm(coupling_at(value), lattice)

    rows = []
    for index, value in enumerate(values, 1):
        log.info("%s = %.6g, %d of %d", name, value, index, len(values))
        found = [{"phases": list(t.phases), "ends": list(t.ends)} for t in isotherm(value).tangents]
        rows.append({"value": value, "phase": isotherm(value).first_phase, "coexistence": found})
    if not any(isotherm(value).has_crystals for value in values):
        raise StepError(f"no {lattice} crystal exists at any of these values of {name}")
    coupling = coupling_at(values[0])
    ends = np.array([isotherm(value).ends for value in values])
    return {
        "lattice": lattice,
        "parameter": name,
        "concentration": coupling.names[concentration_of(coupling)],
        "range": [float(ends.min()), float(ends.max())],
        "rows": rows,
        "eutectic": _eutectic(isotherm, sorted(values)),
    }


def _eutectic(isotherm: Callable[[float], "_Isotherm"], values: list[float]) -> Loose:
    """Where the liquid just touches the tangent between two solids."""
    for pair in itertools.pairwise(values):
        gaps = [isotherm(value).liquid_above_the_solids[0] for value in pair]
        if not gaps[0] * gaps[1] < 0 or not any(map(math.isfinite, gaps)):
            continue
        log.info("looking for a eutectic between %.6g and %.6g", *pair)
        size = 2 * min(map(abs, gaps))
        finite = functools.partial(np.nan_to_num, posinf=size, neginf=-size)
        value = brentq(
            lambda v, finite=finite: finite(isotherm(v).liquid_above_the_solids[0]),
            *pair,
            xtol=1e-4 * (pair[1] - pair[0]),
        )
        gap, liquid, solids = isotherm(value).liquid_above_the_solids
        if abs(gap) < 0.01 * size and solids[0] < liquid < solids[1]:
            return {"value": value, "liquid": liquid, "solids": list(solids)}
    return None


class _Isotherm:
    """The energies of the liquid and of the crystals over the concentration."""

    def __init__(self, coupling: Coupling, lattice: str) -> None:
        self._coupling, self._lattice, self._index = coupling, lattice, concentration_of(coupling)
        self._crystals: dict[float, Compound | None] = {}
        lowest, highest = coupling.energy.ranges[self._index]
        middle = self._middle(lowest, highest)
        reach = (highest - lowest) / 2 if highest - lowest < math.inf else 0.5
        for _ in range(1 + _WIDENINGS):
            margin = 1e-4 * reach
            self.ends = max(middle - reach, lowest + margin), min(middle + reach, highest - margin)
            self._sweep()
            self.tangents = self._settled(with_liquid=True)
            touched = {end for each in self.tangents for end in each.ends}
            if not touched & {middle - reach, middle + reach}:
                break
            reach *= 2

    @property
    def has_crystals(self) -> bool:
        return any(self._crystals.values())

    @property
    def first_phase(self) -> str:
        """That at the lowest concentration."""
        start = np.array(self.ends[:1])
        return "solid" if self._solid(start)[0] < self._liquid(start)[0] else "liquid"

    @functools.cached_property
    def liquid_above_the_solids(self) -> tuple[float, float, tuple[float, float]]:
        """Its least height over their widest tangent, where that is, and the tangent's ends."""
        if not (tangents := self._settled(with_liquid=False)):
            has_liquid = self.first_phase == "liquid" or self.tangents
            return -math.inf if has_liquid else math.inf, math.nan, (math.nan, math.nan)
        widest = max(tangents, key=lambda each: each.ends[1] - each.ends[0])
        points = np.linspace(*widest.ends, 10 * _POINTS)
        heights = self._liquid(points) - np.interp(points, widest.ends, widest.energies)
        return float(heights.min()), float(points[heights.argmin()]), widest.ends

    def _middle(self, lowest: float, highest: float) -> float:
        """Of a logarithm's range; or else where the liquid is softest, near the case's own mean."""
        if highest - lowest < math.inf:
            return (lowest + highest) / 2
        mean = self._coupling.means[self._index]
        points = (mean + np.linspace(-1, 1, 201)).round(2).clip(lowest + 0.5, highest - 0.5)
        bends = self._coupling.parts[self._index].bulk.slope(points) + 0 * points
        return float(points[np.argmin(bends + 1e-9 * np.abs(points - mean))])

    def _sweep(self) -> None:
        """From each end, since two solids may lie on different branches."""
        points = np.linspace(*self.ends, _CRYSTALS).tolist()
        for way in (points, points[::-1]):
            near = None
            for point in way:
                known, near = self._crystals.get(point), self._relaxed(point, near)
                is_same = known and near and abs(known.energy - near.energy) < 1e-10
                if is_same and all(self._crystals.get(p) for p in points):
                    break

    def _relaxed(self, point: float, near: Compound | None) -> Compound | None:
        means = np.array(self._coupling.means)
        means[self._index] = point
        cell = Cell(self._coupling.about(means), self._lattice)
        found = cell.settled(near or likeliest(cell), not all(self._coupling.conserved))
        known = [each for each in (self._crystals.get(point), found) if each is not None]
        self._crystals[point] = min(known, key=lambda each: each.energy, default=None)
        return found

    def _settled(self, with_liquid: bool) -> list[Tangent]:
        """Crystals are relaxed where the tangents touch, until those stand still."""
        near = _NEAR * (self.ends[1] - self.ends[0])
        for _ in range(_ROUNDS):
            wanted, known = [], np.array(sorted(self._crystals))
            for tangent in (tangents := self._tangents(with_liquid)):
                wanted += [
                    e for p, e in zip(tangent.phases, tangent.ends, strict=True) if p == "solid"
                ]
            # A crystal may go on past the last that was tried, and be stable there.
            for a, b in itertools.pairwise(known.tolist()):
                last = [p for p in (a, b) if self._crystals[p]]
                if len(last) == 1 and any(abs(last[0] - end) < near for end in wanted):
                    wanted.append((a + b) / 2)
            if not (wanted := [each for each in wanted if np.abs(known - each).min() > near]):
                break
            for point in wanted:
                solids = (p for p, crystal in self._crystals.items() if crystal)
                self._relaxed(point, self._crystals[min(solids, key=lambda p: abs(p - point))])
        return tangents

    def _tangents(self, with_liquid: bool) -> list[Tangent]:
        points = np.union1d(np.linspace(*self.ends, _POINTS), list(self._crystals))
        step = (self.ends[1] - self.ends[0]) / (_POINTS - 1)
        for _ in range(2):  # The second time, with more points round the ends.
            solid, liquid = self._solid(points), self._liquid(points) if with_liquid else np.inf
            energies, phases = (
                np.minimum(solid, liquid),
                np.where(solid < liquid, "solid", "liquid"),
            )
            tangents = [
                Tangent(*(tuple(each[[a, b]].tolist()) for each in (phases, points, energies)))
                for a, b in itertools.pairwise(_lower_hull(points, energies))
                if phases[a] != phases[b] or points[b] - points[a] > 4 * step
            ]
            more = np.add.outer([each.ends for each in tangents], step * np.linspace(-2, 2, 201))
            points = np.union1d(points, more.clip(*self.ends))
        return tangents

    def _liquid(self, points: np.ndarray) -> np.ndarray:
        fields = [np.full((len(points), 1), mean) for mean in self._coupling.means]
        fields[self._index] = points[:, None]
        return self._coupling.energy.gradient(
            FourierSpace.point(self._coupling.applied), fields
        ).energy

    def _solid(self, points: np.ndarray) -> np.ndarray:
        """Between the relaxed crystals, from their energies and potentials. inf where it melts."""
        energies = np.full(len(points), np.inf)
        for exists, run in itertools.groupby(
            sorted(self._crystals.items()), lambda item: bool(item[1])
        ):
            table = np.array([(p, c.energy, c.mu[self._index]) for p, c in run if c]).T
            if exists and table.shape[1] > 1:
                inside = (table[0, 0] <= points) & (points <= table[0, -1])
                energies[inside] = CubicHermiteSpline(*table)(points[inside])
            elif exists:
                energies[points == table[0, 0]] = table[1, 0]
        return energies


def _lower_hull(x: np.ndarray, y: np.ndarray) -> list[int]:
    """Qhull would merge the nearly straight stretches that matter here."""
    hull: list[int] = []
    xs, ys = x.tolist(), y.tolist()
    for c in np.flatnonzero(np.isfinite(y)).tolist():
        while len(hull) > 1:
            a, b = hull[-2:]
            if (ys[b] - ys[a]) * (xs[c] - xs[a]) < (ys[c] - ys[a]) * (xs[b] - xs[a]):
                break
            hull.pop()
        hull.append(c)
    return hull
