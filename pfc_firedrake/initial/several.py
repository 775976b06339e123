"""The start of several fields. A crystal that is stated once goes into every density."""

import functools
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ..backends.domain import Domain
from ..case.initial import Crystal, Grain, Initial, in_the_field
from ..case.start_facts import background, starts_of
from ..errors import InputError
from ..model.amplitudes import trial_pattern
from ..model.applied import Applied
from ..model.coupled import CoupledModel, Coupling
from ..model.crystals import CrystalPattern, Setting
from ..model.lattices import LATTICES, natural_lattice
from ..support.types import Loose
from .projection import Smoothing, Start, initial_phi

_SAMPLES = 2000
_FLAT = 0.15  # Of the strongest ripple: a weaker one is only a response to it.


def initial_fields(
    initial: Loose, domain: Domain, model: CoupledModel, smooth: Smoothing
) -> list[np.ndarray]:
    """The nodal values of each."""
    coupling, geometry = model.coupling, domain.basis.geometry
    starts = starts_of(initial, model.names)
    own: Mapping[str, Loose] = dict(zip(model.names, starts, strict=True))
    if isinstance(initial, Initial):
        own, densities = initial.fields, coupling.densities or range(len(starts))
        starts = [initial.of_field(name, i in densities) for i, name in enumerate(model.names)]

    def naming(name: str) -> Loose:
        return in_the_field(name) if name in own else nullcontext()

    made: list[Start | np.ndarray] = []
    for part, start in zip(coupling.parts, starts, strict=True):
        with naming(part.name):
            is_declared = isinstance(start, Initial)
            made.append(
                Start(start, domain, part.name, smooth)
                if is_declared
                else initial_phi(start, domain, part, smooth)
            )
    means = [
        m.mean if isinstance(m, Start) else geometry.integral(m) / geometry.volume for m in made
    ]
    coupling = coupling.about(np.round(means, 10))
    for i, (part, start) in enumerate(zip(coupling.parts, made, strict=True)):
        if isinstance(start, Start):
            crystals = own[part.name].crystals().values() if part.name in own else ()
            suit = functools.partial(_suited, start.setting(part), starts, list(crystals))
            with naming(part.name) if crystals else nullcontext():
                made[i] = start.with_crystals(start.setting(part), suit, stream=i)
    return [np.asarray(each) for each in made]


def _suited(
    setting: Setting, starts: list[Loose], own: list[Crystal], crystal: Crystal
) -> tuple[CrystalPattern, Setting]:
    """One field's share of the best crystal at the means that a grain has round it."""
    assert isinstance(setting.model, CoupledModel)
    index, name = setting.model.index, crystal.lattice or natural_lattice(setting.dimension)
    lattice, is_own = LATTICES[name], any(crystal is each for each in own)
    for coupling in (_around(crystal, setting, starts), setting.model.coupling):
        pairs = zip(coupling.parts, coupling.means, strict=True)
        patterns = [trial_pattern(part, name, mean) for part, mean in pairs]
        strongest = max((each.amplitudes[0] for each in patterns), key=abs)
        is_flat = abs(patterns[index].amplitudes[0]) < _FLAT * abs(strongest)
        if exists := not (np.isnan(patterns[index].energy) or (is_own and is_flat)):
            break
    amplitudes = patterns[index].amplitudes
    if crystal.amplitude is not None:
        share = 1 if is_own else amplitudes[0] / (strongest or 1)
        amplitudes = tuple(crystal.amplitude * share * ratio for ratio in lattice.ratios)
    elif not exists:
        whose, means = f" of {coupling.names[index]}" * is_own, coupling.in_words(coupling.means)
        raise InputError(
            f"amplitude is missing, and no {name} crystal{whose} exists at {means}; give one"
        )
    q = crystal.wavenumber or lattice.wavenumber * patterns[index].wavenumber
    pattern = CrystalPattern(lattice, q, amplitudes, () if is_own else patterns[index].site)
    return pattern, replace(setting, model=coupling.parts[index], mean=coupling.means[index])


def _around(crystal: Crystal, setting: Setting, starts: list[Loose]) -> Coupling:
    """With the means that the backgrounds' formulas have in a seed, and the model as it is."""
    assert isinstance(setting.model, CoupledModel)
    coupling, random = setting.model.coupling, np.random.default_rng(0)
    middle = setting.lower + setting.extent / 2
    centre = np.array(getattr(crystal, "centre", None) or middle)
    applied = Applied(None, None, coupling.coefficients)
    levels = [float(applied.values(key, list(centre), 0.0)) for key in coupling.coefficients]
    coupling = replace(coupling, levels=tuple(levels)) if np.isfinite(levels).all() else coupling
    if not isinstance(crystal, Grain) or crystal.shape == "everywhere":
        return coupling
    offsets = random.uniform(-1, 1, (_SAMPLES, len(centre)))
    offsets = offsets[np.linalg.norm(offsets, axis=1) < 1] if crystal.radius else offsets
    points = centre + offsets * (crystal.radius or np.array(crystal.size) / 2) - setting.lower
    points = setting.lower + np.where(
        setting.periodic, points % setting.extent, points.clip(0, setting.extent)
    )
    means = list(coupling.means)
    for i, start in enumerate(starts):
        is_formula = isinstance(start, str) or (
            isinstance(start, Initial) and start.expression and start.array is None
        )
        if is_formula and (values := background(start, points)) is not None:
            lowest, highest = coupling.energy.ranges[i]
            means[i] = (
                mean if lowest < (mean := round(float(values.mean()), 2)) < highest else means[i]
            )
    return coupling.about(means)
