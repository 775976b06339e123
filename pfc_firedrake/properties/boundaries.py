"""The energy of symmetric tilt boundaries, from two of them in a periodic box.

They lie along y, at x = 0 and half way across. In 3D the grains are turned about z.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..case.material import Material
from ..errors import StepError
from ..model.tilts import Tilt, misfit_angle, nearest_tilt
from ..support.types import Loose
from .specimen import Relaxed, Specimen
from .unit_cell import Perfect, UnitCell

log = logging.getLogger("pfc_firedrake")

_ACCURACY = {2: 2e-5, 3: 2e-4}
_ROUGH, _FINE = 3e-6, 3e-7  # residuals, over the crystal's deviation
# The second grain's shifts along the boundary, and the boundary's own across, in lattice constants.
_SHIFTS: list[tuple[float, float]] = [
    (0, 0),
    (0, 0.2),
    (0, 0.45),
    (0.25, 0.1),
    (0.5, 0),
    (0.5, 0.3),
]
_WIDENINGS = 5
_STILL = 4e-3


class Lost(StepError):
    """The two boundaries have met."""


def boundaries(material: Material, angles: Sequence[float]) -> dict[str, Loose]:
    cell = UnitCell(material.model, material.lattice, material.mean)
    perfect, energies, rows = cell.perfect(material.mean), {}, []
    for tilt in (nearest_tilt(cell.lattice, angle) for angle in angles):
        if tilt not in energies:
            energies[tilt] = _energy(cell, perfect, tilt)
        period = tilt.period * perfect.lattice_constant
        rows.append({"angle": tilt.angle, "energy": energies[tilt], "period": period})
    fit = read_shockley(rows, cell.lattice.symmetry)
    return {"lattice": material.lattice, "boundaries": rows, "read_shockley": fit}


def read_shockley(rows: list[dict[str, float]], symmetry: int) -> dict[str, float] | None:
    """energy = e0 theta (a - ln theta), with theta in radians from the nearest perfect match."""
    angles, energies = np.array([(row["angle"], row["energy"]) for row in rows]).T
    theta = np.radians(misfit_angle(angles, symmetry))
    if np.ptp(theta) < 1e-6:
        return None
    slope, height = np.polyfit(-np.log(theta), energies / theta, 1, w=theta)
    return {"e0": float(slope), "a": float(height / slope)}


def _energy(cell: UnitCell, perfect: Perfect, tilt: Tilt) -> float:
    """The least over shifts, in boxes that widen until the value stands still."""
    low = math.radians(misfit_angle(tilt.angle, cell.lattice.symmetry))
    width = max(2 * tilt.period, 3 / low, 12)  # of a grain, in lattice constants
    values, shifts, failure = list[float](), _SHIFTS, None
    for _ in range(_WIDENINGS):
        energies, best, lost = dict[tuple[float, float], float](), None, []
        for shift in shifts:
            try:
                bicrystal = _Bicrystal(cell, perfect, tilt, width, shift)
                energies[shift] = bicrystal.energy(_ROUGH)
                best = bicrystal if energies[shift] == min(energies.values()) else best
            except Lost as error:
                failure = error
                lost.append(shift)
        if best is not None:
            values.append(best.energy(_FINE))
            shifts = [*sorted(energies, key=energies.__getitem__)[:2], *lost]
            log.info("%.3f degrees, grains %.0f cells wide", tilt.angle, width)
            if len(values) > 1 and abs(values[-1] - values[-2]) < _STILL * abs(values[-1]):
                return values[-1]
        width *= 1.4
    if failure is not None and len(values) < 2:
        raise failure
    raise StepError(f"the energy at {tilt.angle:.3f} degrees did not converge as the box widened")


class _Bicrystal:
    def __init__(
        self, cell: UnitCell, perfect: Perfect, tilt: Tilt, width: float, shift: tuple[float, float]
    ) -> None:
        self._cell, self._perfect, self._tilt = cell, perfect, tilt
        lattice, a = cell.lattice, perfect.lattice_constant
        d, half = lattice.dimension, math.radians(tilt.angle / 2)
        # From the box's axes to the first grain's own.
        self._turn = np.eye(d)
        self._turn[:2, :2] = [[math.sin(half), -math.cos(half)], [math.cos(half), math.sin(half)]]
        width = _whole_width(lattice.translations @ self._turn.T, width, shift[1])
        size = a * np.array([2 * width, tilt.period, 1][:d])
        self._specimen = Specimen(cell.model, cell.name, perfect.mean, size, _ACCURACY[d])

        def angles(x: np.ndarray) -> np.ndarray:
            """The second grain is the first one's mirror image, and shifted."""
            local, is_second = x / a, x[..., 0] > a * width
            local[..., 0] = np.where(is_second, 2 * width - local[..., 0], local[..., 0]) + shift[1]
            local[..., 1] += shift[0] * is_second
            return 2 * math.pi * local @ self._turn

        self._deviation = cell.specimen.basis.deviation(cell.specimen.density(perfect.state.phi))
        phi = self._specimen.crystal(angles) + self._specimen.noise(0.01 * self._deviation)
        self._specimen.add_means(phi, perfect.means)
        # At a fixed mean and width first: the rough start would melt, or throw the sides far.
        self._state: Relaxed = self._specimen.relaxed(phi, 3e-3 * self._deviation)
        self.energy(1e-4, free=False)

    def energy(self, tolerance: float, free: bool = True) -> float:
        perfect, specimen, old = self._perfect, self._specimen, self._state
        reservoir = perfect.chemical_potentials, perfect.grand_potential
        across = np.eye(len(specimen.size))[: int(free)].tolist()
        self._state = specimen.relaxed(
            old.phi, tolerance * self._deviation, old.strain, across, reservoir
        )
        self._check()
        if self._state.energy < 0 and not free:
            grown = specimen.means(self._state.phi)
            way = "lower" if (grown - perfect.means).sum() > 0 else "higher"
            raise StepError(
                f"another phase grows from the boundary of {self._tilt.angle:.3f} degrees, with a "
                f"mean of {', '.join(f'{m:.3g}' for m in grown)}: the crystal is only metastable "
                f"here; give a {way} mean"
            )
        return float(self._state.energy * specimen.size[0] / 2)

    def _check(self) -> None:
        """Each grain's own waves must still fill a good part of the box."""
        specimen, where = self._specimen, f"the boundary of {self._tilt.angle:.3f} degrees"
        values = specimen.basis.on_an_even_grid(specimen.density(self._state.phi))
        ripple = values - values.mean()
        variances = (ripple**2).reshape(len(ripple), -1).mean(axis=1)
        if variances.mean() < 0.6 * self._deviation**2:
            raise StepError(
                f"the crystal melts from {where}: at this mean the liquid is more stable; give a "
                "mean inside the solid's range (see `pfc measure coexistence`)"
            )
        pairs = zip(values.shape, specimen.size * np.exp(self._state.strain), strict=True)
        k = np.stack(
            np.meshgrid(*(fft.fftfreq(n, side / n) for n, side in pairs), indexing="ij"), -1
        )
        power, low = (
            np.abs(fft.fftn(ripple)) ** 2,
            misfit_angle(self._tilt.angle, self._cell.lattice.symmetry),
        )
        for mirror in (1, -1):
            k[..., 0] *= mirror
            own = self._perfect.lattice_constant * k @ self._turn
            # How far each wave is from the nearest of the grain's, in turns for each translation.
            turns = own @ self._cell.lattice.translations.T
            is_own = np.abs(turns - np.rint(turns)).max(axis=-1) < math.radians(low) / 3
            if power[is_own].sum() < 0.15 * power.sum():
                raise Lost(f"{where} loses its dislocations: the two in the box annihilate")


def _whole_width(translations: np.ndarray, width: float, offset: float) -> float:
    """The nearest that has a centre of inversion in each grain's middle, so both ends are alike."""
    counts = np.indices([2 * math.ceil(width) + 9] * 2).reshape(2, -1).T - math.ceil(width) - 4
    steps = translations[np.argsort(-np.abs(translations[:, 0]))[:2], 0]
    widths = counts @ steps - 2 * offset
    return float(widths[np.abs(widths - width).argmin()])
