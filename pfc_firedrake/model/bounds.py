"""Whether an energy in several fields has a lower bound. It is sampled, not proven."""

import numpy as np

from ..errors import InputError
from .coupled import Coupling
from .fourier import FourierSpace

_NEARBY, _TRIALS, _POINTS = 40, 3000, 16
_FAR = (1e2, 1e4)  # Two bounds on the fields. A bounded energy has the same least within both.


def check_bounded(coupling: Coupling) -> None:
    with np.errstate(all="ignore"):
        if not np.isfinite(coupling.hessian(np.zeros(1))).all():
            where = coupling.in_words(coupling.means)
            raise InputError(f"it is not finite and smooth at the start's means, {where}")
        _check_short_waves(coupling)
        kernels = coupling.energy.kernels
        is_local = all(kernel.coefficients is not None for kernel in kernels)
        # With a fixed mass and an end to its range, a field can grow only as a narrow spike.
        has_an_end = np.isfinite(coupling.energy.ranges).any(axis=1)
        is_confined = has_an_end & np.array(coupling.conserved) & (not is_local)
        _check_large_fields(coupling, ~is_confined)
        if is_confined.any() and all(kernel.is_bounded for kernel in kernels):
            _check_large_fields(coupling, is_confined, as_spikes=True)


def _check_short_waves(coupling: Coupling) -> None:
    """A coefficient may change sign where no run goes. So most liquids nearby must show it."""
    means, (lowest, highest) = np.array(coupling.means), np.transpose(coupling.energy.ranges)
    nudges = np.random.default_rng(0).uniform(-0.3, 0.3, (_NEARBY, len(means)))
    states = np.clip(means + nudges, (means + lowest) / 2, (means + highest) / 2)
    states[0] = means
    k2 = (max(part.scale for part in coupling.parts) * np.array([30, 300])) ** 2
    matrices = np.nan_to_num(coupling.hessian(k2, states.T), posinf=0, neginf=0)
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)) + 1e-9)
    scaled, ways = np.linalg.eigh(matrices / sizes[..., None] / sizes[..., None, :])
    near, far = np.linalg.eigvalsh(matrices)[..., 0].T
    falls = (scaled[:, 1, 0] < -1e-6) & (far < 5 * np.minimum(near, 0) - 1e-6)
    if falls[0] or falls.mean() > 0.75:
        shares = np.abs(ways[falls.argmax(), 1, :, 0])
        names = " and ".join(np.array(coupling.names)[shares > 0.2 * shares.max()])
        raise InputError(
            f"it is unbounded below: it falls without limit as the waves of {names} get shorter; "
            "give the highest derivatives a positive sign, and if their coefficient varies, write "
            "them as a square, such as (n + R^2*lap(n))^2"
        )


def _check_large_fields(coupling: Coupling, may_grow: np.ndarray, as_spikes: bool = False) -> None:
    """Uniform fields and plane waves, with each field at its mean or of any size."""
    random, count = np.random.default_rng(0), len(coupling.names)
    shape, scales = (count, _TRIALS, 1), [part.scale for part in coupling.parts]
    k = random.choice(scales, _TRIALS) * 10 ** random.normal(0, 0.4, _TRIALS)
    k2 = np.outer(k, np.arange(_POINTS // 2 + 1) + 1e3 * as_spikes) ** 2
    space = FourierSpace([_POINTS], k2, coupling.applied)
    angles = 2 * np.pi * np.arange(_POINTS) / _POINTS
    waves = np.array([1 + 0 * angles, np.cos(angles), np.cos(angles) + np.cos(2 * angles) / 2])
    kinds = np.where(random.random(_TRIALS) < 0.5, 0, random.integers(3, size=(count, _TRIALS)))
    signs = random.choice([-1, 0, 1], shape, p=[0.3, 0.4, 0.3] if count > 2 else [0.4, 0.2, 0.4])
    signs *= may_grow[:, None, None]
    powers, least = random.random(shape) ** 0.5, []
    for far in _FAR:
        units = np.array([part.phi_unit for part in coupling.parts])[:, None, None]
        changes = signs * np.maximum(units, 1) * far**powers * waves[kinds]
        ends = np.array(coupling.energy.ranges)[:, :, None, None] - np.reshape(
            coupling.means, (-1, 1, 1, 1)
        )
        fields = np.reshape(coupling.means, (-1, 1, 1)) + np.clip(
            changes, 0.9 * ends[:, 0], 0.9 * ends[:, 1]
        )
        found = coupling.energy.gradient(space, list(fields))
        ones = dict.fromkeys(coupling.varying, np.ones_like(fields[0]))
        arguments = coupling.energy.surveyed(space, list(fields), ones)[1]
        energies = found.energy + 1e-12 * found.terms - _harmless(coupling, fields)
        is_allowed = (arguments[:, 0] > 0).all(axis=0) & ~np.isnan(energies)
        energies = np.where(is_allowed, energies, np.inf)
        least.append(energies.min())
    if least[1] < 20 * min(least[0], 0) - 1:
        worst = fields[:, energies.argmin()]
        worst = worst[range(count), np.abs(worst).argmax(axis=1)]
        raise InputError(
            f"it is unbounded below: it goes on falling past {coupling.in_words(worst)}; "
            "add a higher, even power with a positive sign"
        )


def _harmless(coupling: Coupling, fields: np.ndarray) -> np.ndarray:
    """The liquid's mu times the mass of a conserved field, which cannot change."""
    liquid = coupling.energy.gradient(
        space := FourierSpace.point(coupling.applied), list(np.array(coupling.means)[:, None])
    )
    mu = liquid.potentials(space).ravel()
    return (mu * coupling.conserved) @ fields.mean(axis=-1)
