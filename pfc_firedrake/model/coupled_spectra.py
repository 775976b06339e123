"""The spectra of each of several fields: in their crystals, and in the fronts between phases."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .compound import Cell, compound, minimum
from .coupled import Coupling
from .fourier import FourierSpace, wavevectors
from .spectrum import Spectrum, interface_spectrum

_FRONT_POINTS, _FRONT_WIDTHS = 512, 24
_FAINTEST = 1e-3  # Of the strongest ripple. A field that varies less is not resolved for itself.


def crystal_spectra(
    coupling: Coupling, name: str, deviations: Sequence[float], is_at_rest: bool
) -> list[Spectrum]:
    """A concentration's ripple counts against its deviation over the domain, if that is more."""
    crystal, cell = compound(coupling, name, is_at_rest), Cell(coupling, name)
    k2, finest = (
        cell.k2 * crystal.wavenumber**2,
        crystal.wavenumber * max(cell.lattice.squares) ** 0.5,
    )
    ripples = crystal.fields.reshape(len(deviations), -1).std(axis=1)
    is_density = np.isin(range(len(ripples)), coupling.densities)
    sizes = np.maximum(ripples, np.where(is_density, 0.3 * ripples.max(), deviations))
    sizes = np.maximum(sizes, _FAINTEST * ripples.max() + 1e-300)
    return _spectra(coupling, crystal.fields, k2, finest, dict(enumerate(sizes)))


@functools.lru_cache(maxsize=32)
def front_spectra(coupling: Coupling, index: int) -> list[Spectrum]:
    """Of a field with no pattern of its own. If it has two wells, a front is relaxed in 1D."""
    part = coupling.parts[index]
    k = np.geomspace(1e-2, 1e2, 200) * part.scale
    grows = coupling.growth(k * k) > 0
    # Without a density, waves grow by the fields' coupling. They are at most this short.
    fastest = 0 if coupling.densities or not grows.any() or grows[-1] else k[grows][-1]
    usual = interface_spectrum(max(part.scale, fastest), part)
    lowest, highest = coupling.energy.ranges[index]
    values = np.linspace(max(lowest, -10), min(highest, 10), 4001)[1:-1]
    slopes = float(part.kernel(0.0)) - part.epsilon + part.bulk.slope(values) + 0 * values
    if not (slopes < 0).any() or not part.kernel(100 * part.scale**2) > abs(part.epsilon):
        return [usual]
    unstable = values[slopes < 0][[0, -1]]
    means = np.array(coupling.means)
    means[index], angles = unstable.mean(), 2 * math.pi * np.arange(_FRONT_POINTS) / _FRONT_POINTS
    start = means[:, None] + 0 * angles
    start[index] += np.ptp(unstable) / 2 * np.tanh(3 * np.cos(angles))
    k2 = wavevectors([_FRONT_POINTS], [_FRONT_WIDTHS / part.scale])[0] ** 2
    is_free = (k2 > 0) & (np.arange(len(means)) == index)[:, None]
    fields = minimum(coupling.about(means), start, k2, is_free, stretches=False).fields
    size = fields[index].std()
    own = _spectra(coupling, fields, k2, part.scale, {index: size}) if size > 1e-6 else []
    return [usual, *own]


def _spectra(
    coupling: Coupling, fields: np.ndarray, k2: np.ndarray, finest: float, sizes: dict[int, float]
) -> list[Spectrum]:
    space = FourierSpace(fields.shape[1:], k2, coupling.applied)
    squares, shell = np.unique((k2 / finest**2).round(6), return_inverse=True)
    twice = 1 + (np.arange(k2.shape[-1]) > 0)
    outputs = coupling.energy.gradient(space, list(fields), with_energy=False).mu
    soft = np.linspace(0, 1.3 * finest, 30) ** 2

    def by_shell(values: np.ndarray) -> np.ndarray:
        power = twice * np.abs(space.forward(values)) ** 2
        return np.sqrt(np.bincount(shell.ravel(), power.ravel())[1:])

    spectra = []
    for index, size in sizes.items():
        part, shares = coupling.parts[index], by_shell(fields[index]) / size
        # What is folded onto a soft wave meets the kernel there. The linear terms fold nothing.
        forces = sum(
            (
                by_shell(field) * (np.abs(kernel(soft)).max() if kernel else 1)
                for kernel, field in outputs[index]
                if not np.shares_memory(field, fields)
            ),
            0 * shares,
        ) / (size * part.energy_unit)
        if (present := (shares > 1e-12) | (forces > 1e-12)).any():
            harmonics = float(np.linalg.norm(shares[squares[1:] > 1.001])) + 1e-300
            wavenumbers = finest * np.sqrt(squares[1:][present])
            rest = forces[present], finest, part.kernel.is_bounded
            spectra.append(
                Spectrum(wavenumbers, shares[present], harmonics, 1.0, *rest, model=part)
            )
    return spectra
