"""Whether a start's crystals fit a periodic box. One that does not is strained, or breaks up."""

import math

import numpy as np

from ..model.amplitudes import equilibrium
from ..model.crystals import rotation
from ..model.dislocations import nearest_translation
from ..model.lattices import LATTICES, natural_lattice
from ..model.relaxed import relaxed_constant, resting_mean
from .initial import Crystal, Grain, Voronoi
from .schema import Case
from .start_facts import start_mean

MAX_MISFIT = 0.005
_THIN = 4.5  # lattice constants


def misfit(case: Case) -> str | None:
    """What to tell the user, if anything."""
    if not any(case.mesh.periodic_axes):
        return None
    model = case.physics()
    initial = case.initial.of_field(model.name)
    fits = [_Fit(case, key, crystal) for key, crystal in initial.crystals().items()]
    if fits:
        is_lone = not initial.voronoi and len({g.angle for g in initial.grains}) <= 1
        notes = [fits[0].in_the_box() if is_lone else None, *(f.across_a_slab() for f in fits)]
        return next(filter(None, notes), None)
    # With no grains, only the paper's model is known to form the usual lattice.
    if not model.is_the_papers or initial.file is not None:
        return None
    fit = _Fit(case, "", Crystal())
    return fit.in_the_box() if fit.forms_by_itself() else None


class _Fit:
    def __init__(self, case: Case, key: str, crystal: Crystal) -> None:
        self._key, self._crystal = key, crystal
        self._size, self._wraps = np.array(case.mesh.size), case.mesh.periodic_axes
        self._periodic = [axis for axis, wraps in enumerate(self._wraps) if wraps]
        self._name = crystal.lattice or natural_lattice(len(self._size))
        self._model, self._lattice = case.physics(), LATTICES[self._name]
        mean = start_mean(self._model, case.initial, case.mesh.region())
        self._mean = resting_mean(self._model, self._name, mean)
        if crystal.wavenumber:
            self._constant = 2 * math.pi / crystal.wavenumber
        else:
            self._constant = relaxed_constant(self._model, self._name, self._mean)

    def forms_by_itself(self) -> bool:
        own, stripes = (equilibrium(self._model, n, self._mean) for n in (self._name, "stripes"))
        return own is not None and (stripes is None or own.energy <= stripes.energy)

    def in_the_box(self) -> str | None:
        """A lone crystal meets itself across every periodic side."""
        size, symmetry, grain = self._size, self._lattice.symmetry, self._crystal
        a, b, c = (self._constant * period for period in self._lattice.periods)
        layouts = {90 % symmetry: (b, a, c), 0: (a, b, c)} if len(size) > 1 else {0: (a, b, c)}
        if isinstance(grain, Grain):
            if max(self._strain(axis) for axis in self._periodic) <= MAX_MISFIT:
                return None
            if grain.axis is None and grain.angle % symmetry in layouts:
                layouts = {0: layouts[int(grain.angle % symmetry)]}

        def nearest(periods: tuple[float, ...]) -> list[float]:
            return [
                max(1, round(length / period)) * period if periodic and period else length
                for length, period, periodic in zip(
                    size.tolist(), periods, self._wraps, strict=False
                )
            ]

        def strain(fitting: list[float]) -> float:
            return float(np.abs(size / fitting - 1).max())

        best = min(map(nearest, layouts.values()), key=strain)
        if strain(best) <= MAX_MISFIT:
            return None
        return (
            f"the periodic box does not fit the {self._name} lattice (strain {strain(best):.1%}); "
            f"the nearest that fits one along its axes is mesh.size = {_rounded(best)}"
        )

    def across_a_slab(self) -> str | None:
        """Every grain meets itself across a thin period."""
        crystal, size = self._crystal, self._size
        for axis in filter(self._is_thin, self._periodic):
            along = np.eye(len(size), dtype=int)[axis]
            start = (
                f"the periodic box does not fit the {self._name} lattice of {self._key} along "
                f"{'xyz'[axis]}, where it is only {size[axis]:.4g} thick"
            )
            is_random = isinstance(crystal, Voronoi) and (
                crystal.axis is None or np.cross(crystal.axis, along).any()
            )
            if not is_random and self._strain(axis) <= MAX_MISFIT:
                continue
            period = self._constant * self._lattice.periods[axis] * (not is_random)
            if period and self._turn()[axis, axis] > 1 - 1e-9:
                fitting = size + along * (max(1, round(size[axis] / period)) * period - size)
                strain = abs(size[axis] / fitting[axis] - 1)
                return f"{start} (strain {strain:.1%}); use mesh.size = {_rounded(fitting)}"
            mend = f"set {self._key}.axis = {along.tolist()}" if len(size) == 3 else "give it walls"
            return (
                f"{start}: a turned grain does not match itself there; {mend}, or thicken the box"
            )
        return None

    def _is_thin(self, axis: int) -> bool:
        others, size = np.delete(self._size, axis), self._size[axis]
        if not (isinstance(self._crystal, Voronoi) and len(others)):
            return bool(size < min(_THIN * self._constant, self._size.max() / 2))
        width = (others.prod() / self._crystal.grains) ** (1 / len(others))  # of a column
        return bool(size < min(max(_THIN * self._constant, 0.75 * width), 0.7 * self._size.max()))

    def _strain(self, axis: int) -> float:
        """How far the box's period is from a translation of the lattice as it is turned."""
        period = self._size[axis] * self._turn()[axis, : self._lattice.dimension]
        nearest = nearest_translation(period, self._constant * self._lattice.translations)
        return float(np.linalg.norm(period - nearest) / self._size[axis])

    def _turn(self) -> np.ndarray:
        grain = self._crystal if isinstance(self._crystal, Grain) else Grain()
        return rotation(grain.angle, grain.axis, len(self._size))


def _rounded(size: list[float] | np.ndarray) -> list[float]:
    return [round(float(side), max(4, 4 - math.floor(math.log10(side)))) for side in size]
