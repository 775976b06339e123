"""The waves that applied fields force, so that the chosen cells hold them too."""

import numpy as np
from scipy import fft

from ..model.applied import ALL_TIMES
from ..model.model import Model
from ..model.spectrum import Spectrum
from .region import Region

_LINES, _MOST_POINTS = 12, 2**14
_FINEST, _BINS = 12.0, 60  # The first is in the pattern's wavenumbers.
_TIMES = 8
_PATIENCE = 100.0  # A long wave responds only as far as it gets in this time.
_FADE = 6.0  # radians of the pattern
_NEGLIGIBLE = 1e-9
_MIXING = (0.5, 0.2)  # The part of B'' at the pattern's wavenumber, and at twice that.


def field_spectra(model: Model, region: Region, mean: float) -> list[Spectrum]:
    """The response of a liquid, and the sidebands that a varying epsilon gives a crystal."""
    if model.applied is None:
        return []
    k0, kernel, shift = model.wavenumber, model.kernel, round(_BINS / _FINEST)
    k = np.arange(1, 2 * _BINS + 1) * _FINEST * k0 / _BINS
    sizes = dict.fromkeys(("epsilon", "potential"), np.zeros((len(region.extent), len(k))))
    sizes |= {key: _sizes(model, key, region, k) for key in model.applied.formulas}
    for key in model.applied.coefficients:  # It may multiply a field, or stand alone.
        sizes |= {name: np.hypot(sizes[name], sizes[key]) for name in ("epsilon", "potential")}

    def softness(k2: np.ndarray) -> np.ndarray:
        drive = model.drive(k2)
        return drive / (
            drive * (kernel(k2) - kernel.least + 0.1) + 1 / (_PATIENCE * model.time_unit)
        )

    def with_sidebands(first: np.ndarray) -> np.ndarray:
        bands = (m * softness(k**2) * np.roll(first, n * shift) for n, m in enumerate(_MIXING, 1))
        return np.linalg.norm([first, *(np.minimum(each, first.max()) for each in bands)], axis=0)

    force = np.hypot(sizes["potential"], mean * sizes["epsilon"])
    along = force**2 @ k**2 / (np.sum(force**2, axis=1).max() + 1e-300)
    # A wave along one axis is as stiff as its waves along the others make it.
    forced = (force * softness(k**2 + (along.sum() - along)[:, None])).max(axis=0)
    shares = [with_sidebands(softness(k**2) * np.roll(sizes["epsilon"].max(axis=0), shift))]
    shares += [with_sidebands(forced / size)] if (size := np.linalg.norm(forced)) > 1e-12 else []
    kept = [(k >= k0) & (each > _NEGLIGIBLE) for each in shares]
    pairs = zip(kept, shares, strict=True)
    return [Spectrum(k[own], each[own], 1.0, is_applied=True) for own, each in pairs if own.any()]


def _sizes(model: Model, key: str, region: Region, k: np.ndarray) -> np.ndarray:
    """Its root mean square near each wavenumber, as [axis, k], at the time of the most."""
    assert model.applied is not None
    times = np.zeros(1)
    if key in model.applied.moving:  # It may be on for a short while only.
        all_times = model.time_unit * ALL_TIMES
        table = model.applied.table(key, region.samples[:200], all_times)
        spreads = np.nan_to_num(table, posinf=0, neginf=0).std(axis=1).round(9)
        is_on = np.append(np.flatnonzero(spreads > 0), spreads.argmax())
        times = all_times[np.append(is_on[:: 1 + len(is_on) // _TIMES], spreads.argmax())]
    power, step = np.zeros((len(region.extent), len(k))), np.pi / k[_BINS - 1]
    inside = model.applied.table(key, region.samples, times)
    inside = inside[np.isfinite(inside)]
    if key == "epsilon":  # A ramp with no end counts as far as it is planned for.
        inside = inside.clip(model.epsilon - 2, model.epsilon + 0.01)
    for axis, extent in enumerate(region.extent if len(inside) else ()):
        count = int(np.clip(extent / step, 4, _MOST_POINTS))
        axes = [x[:, None] for x in region.samples[:_LINES].T]
        axes[axis] = region.samples[:, axis].min() + step * np.arange(count)
        values = model.applied.values(key, axes, times[:, None, None]) + np.zeros((1, 1, count))
        # A line may leave the domain, where a formula means nothing.
        values = np.nan_to_num(values, nan=inside.mean()).clip(inside.min(), inside.max())
        # Faded at its ends, a fine wave does not pass for a long one, which would be far softer.
        inwards = np.minimum(np.arange(count), np.arange(count)[::-1]) + 0.5
        fade = np.sin(np.pi / 2 * np.minimum(inwards * step * model.wavenumber / _FADE, 1)) ** 2
        values = (values - np.average(values, axis=2, weights=fade, keepdims=True)) * fade
        squares = (fft.dct(values, norm="ortho") ** 2).mean(axis=1).max(axis=0) / count
        bins = np.arange(1, count) * _BINS // count  # Each is counted at its upper end.
        power[axis] = np.bincount(bins, squares[1:], len(k))
    return np.sqrt(power)
