"""The numerics that a case leaves open, chosen from its accuracy and its model.

The accuracy is a root mean square error in phi, over phi's standard deviation. The constants here
come from scripts/benchmarks/calibration.py, which measures the errors that they give.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from ..errors import PFCWarning
from ..model.amplitudes import equilibrium
from ..model.formula import Formula
from ..model.lattices import LATTICES, natural_lattice
from ..model.model import Model
from ..model.relaxed import resting_mean
from ..model.spectrum import Spectrum, spectrum
from ..support.trees import KDTree
from ..support.types import Loose
from .field_spectra import field_spectra
from .initial import Initial
from .region import Region

DEFAULT_ACCURACY = 1e-3
MAX_DEGREE, MOST_POINTS = 16, 128

_BOX_DEGREES = range(11, MAX_DEGREE + 1)
# Where cells are condensed, a higher degree costs more than it saves.
_MESH_DEGREE = {1: 8, 2: 9, 3: 5}
_MOST_ON_A_MESH = {1: 16, 2: 12, 3: 8}
# By dimension. In 3D fewer of a crystal's waves lie along an axis, where cells see them worst.
_PROJECTION_GAIN = {1: 8.0, 2: 4.0, 3: 1.8}  # The error of a run, over that of a projection.
_BOUNDED_GAIN = {1: 4.0, 2: 1.8, 3: 1.8}  # A bounded kernel's harmonics hardly act back.
_ALIAS_GAIN, _EVEN_GAIN = 3.0, 12.0  # Of what Gauss's points fold back, and an even grid.
_UNSTABLE_GAIN = 3.0  # A liquid that is unstable amplifies what is folded onto it.
_SOFT = 0.3  # The stiffness of a crystal's own waves, in the energy's unit.
_CUT_SHARE = {1: 0.3, 2: 1.0, 3: 2.5}  # of the accuracy, in the waves above the cutoff
# A simplex of this side resolves as well as a cube of side 1. A box's cubes, cut up, do less well.
_SIMPLEX_SIDE = {1: 1.0, 2: 1.3, 3: 1.2}
_CUT_CUBE = {1: 1.0, 2: 0.85, 3: 0.75}
_ALIASING = 1e-3  # Past this accuracy, the error rises much faster than a projection's.
_USUAL_HARMONICS = 0.025
_LEAST_FOR_SINGLE = 1e-4
_FAINTEST_RIPPLE = 1e-3
_TAU = 3.0
_WIDEST_UNIT = 30
# With noise: the share of the usual step at the default accuracy, and the scheme's order.
_NOISY_STEPS = {"first-order": (0.034, 1), "second-order": (0.14, 2), "fourth-order": (0.67, 4)}
_NOISE_MISFIT = 0.05  # The part of the finest noisy wave that cells may miss; L errs by its square.

Keys = dict[str, Loose]


def choose(
    model: Model, initial: Loose, region: Region, space: Keys, time: Keys, preset: str
) -> tuple[int, ...] | None:
    """Fill in the keys that `space` and `time` lack, and return the cells if those are open."""
    accuracy, d = space.setdefault("accuracy", DEFAULT_ACCURACY), region.dimension
    mean = start_mean(initial, region)
    spectra = _spectra(model, initial, region, mean, accuracy)
    tau = _TAU * model.scale
    space.setdefault("tau", (tau, tau, tau * (model.mobility.constant or 1), 0))
    may_diagonalise = region.is_box and preset in ("auto", "transform")
    space.setdefault("method", "hdg" if may_diagonalise else "edg")
    is_diagonal = may_diagonalise and (space["method"] == "hdg" or d == 1)

    cutoff = float(f"{max(s.reach(_CUT_SHARE[d] * accuracy) for s in spectra):.4g}")
    cutoff, spacing = max(cutoff, model.thermal.cutoff if model.thermal else 0), None
    # A stored case of release 0.2 has a cutoff, and is to keep Gauss's points.
    if (
        is_diagonal
        and "cutoff" not in space
        and model.has_one_laplacian(space["tau"])
        and not space["tau"][3]
    ):
        spacing = _even_spacing(model, spectra, mean, accuracy, cutoff, d)

    def widest(degree: int) -> float:
        return widest_cell(spectra, accuracy, degree, region, spacing is None)

    def cells(degree: int) -> tuple[int, ...]:
        return tuple(_composite(max(3, math.ceil(x / widest(degree)))) for x in region.extent)

    def points(degree: int) -> int:
        """Along a cell."""
        side = region.spacing or max(np.divide(region.extent, cells(degree)))
        return degree + 1 if spacing is None else min(math.ceil(side / spacing), MOST_POINTS)

    def cost(degree: int) -> float:
        """Steps go by the points, and frames by the nodes."""
        return math.prod(cells(degree)) * (points(degree) ** d + (degree + 1) ** d / 10)

    if "degree" in space:
        pass
    elif region.spacing is not None:
        degrees = range(1, 1 + (MAX_DEGREE if is_diagonal else _MOST_ON_A_MESH[d]))
        space["degree"] = next((k for k in degrees if widest(k) >= region.spacing), degrees[-1])
    elif is_diagonal:
        space["degree"] = min(_BOX_DEGREES, key=cost)
    else:
        space["degree"] = _MESH_DEGREE[d]
    if is_diagonal:
        space.setdefault("cutoff", cutoff)
        if spacing is not None:
            space.setdefault("points", points(space["degree"]))
        # Where each step iterates it would gain little, and make the ranks' rounding show.
        is_single = accuracy >= _LEAST_FOR_SINGLE and model.mobility.constant is not None
        is_single = is_single and _rounding_stays_small(model, initial, region, accuracy)
        space.setdefault("precision", "single" if is_single else "double")
    _choose_steps(model, region, accuracy, time)
    return cells(space["degree"]) if region.spacing is None else None


def warn_of_units(model: Model) -> None:
    """The choices are made from crystals whose phi is of order 1."""
    if not 1 / _WIDEST_UNIT < model.phi_unit < _WIDEST_UNIT:
        unit = f"{model.phi_unit:.1g}"
        warnings.warn(
            f"this model's phi is of order {unit}, so the numerics that are chosen may miss the "
            f"accuracy; rescale it: write ({unit}*phi) for phi in model.bulk, divide that by "
            f"{unit}^2, and divide the initial state by {unit}",
            PFCWarning,
            stacklevel=3,
        )


def needed_spacing(
    model: Model, initial: Loose, region: Region, accuracy: float, degree: int
) -> float:
    spectra = _spectra(model, initial, region, start_mean(initial, region), accuracy)
    return widest_cell(spectra, accuracy, degree, region)


def geometric_tolerance(model: Model, radius: float, accuracy: float | None) -> float:
    """How far a curved cell may be from the true shape: that shifts a wave's phase."""
    return (accuracy or DEFAULT_ACCURACY) * min(1 / model.finest_wavenumber, radius / 10)


def widest_cell(
    spectra: list[Spectrum],
    accuracy: float,
    degree: int,
    region: Region,
    is_collocated: bool = False,
) -> float:
    """A cell of side h misses a wave by its first Legendre coefficient past the degree."""
    from scipy.special import spherical_jn

    sides, d = [], region.dimension
    accuracy = min(accuracy, _ALIASING * (accuracy / _ALIASING) ** 0.4)
    for each in spectra:
        # Near its onset a crystal has weak harmonics, and is the more easily moved by an error.
        gain = _PROJECTION_GAIN[d] * np.clip(_USUAL_HARMONICS / each.harmonics, 1, 2.5)
        gain = _BOUNDED_GAIN[d] if each.is_bounded and each.harmonics > _USUAL_HARMONICS else gain
        trials = np.geomspace(1e-4, 2 * degree + 2, 300) / each.wavenumbers[0]
        halves = np.minimum(np.outer(trials, each.wavenumbers) / 2, degree + 1)
        misses = math.sqrt(2 * degree + 3) * spherical_jn(degree + 1, halves)
        errors = gain * np.linalg.norm(misses * each.shares, axis=1) + 1e-300
        if is_collocated and region.is_box and each.forces is not None:
            errors = np.maximum(errors, _ALIAS_GAIN * _aliases(each, trials, degree + 1))
        sides.append(np.interp(math.log(accuracy), np.log(errors), trials))
    return (
        float(min(sides))
        * _SIMPLEX_SIDE[d] ** region.is_simplex
        * _CUT_CUBE[d] ** region.is_cut_from_cubes
    )


def _aliases(waves: Spectrum, sides: np.ndarray, points: int) -> np.ndarray:
    """What Gauss's rule on cells of these sides folds of B'(phi) onto the pattern's own waves.

    A steep kernel keeps those forces out of phi, and a bulk that is not smooth has many of them.
    """
    nodes, weights = np.polynomial.legendre.leggauss(points)
    halves = np.linspace(0, 2 * points, 200)
    misses = np.abs(np.cos(np.outer(halves, nodes)) @ weights / 2 - np.sinc(halves / np.pi))
    misses = np.maximum.accumulate(np.where(misses > 1e-14, misses, 0))
    logs = np.interp(
        np.outer(sides, waves.wavenumbers + waves.finest) / 2, halves, np.log(misses + 1e-99)
    )
    return np.linalg.norm(np.exp(logs) * waves.forces, axis=1)


def _even_spacing(
    model: Model, spectra: list[Spectrum], mean: float, accuracy: float, cutoff: float, d: int
) -> float | None:
    """That of an even grid which folds little enough of the potential onto the waves that are kept.

    A wave K lands on K - G, for each G of the grid, and moves phi as far as that wave is soft.
    """
    kernel, unit = model.kernel, model.energy_unit
    gain = _EVEN_GAIN * (_UNSTABLE_GAIN if model.fastest_growth(mean, mean) else 1)
    turns = (np.arange(24) + 0.5) / 24
    cosines = {1: np.array([1.0, -1.0]), 2: np.cos(np.pi * turns), 3: 1 - 2 * turns}[d]
    k = np.linspace(0, math.sqrt(d) * cutoff, 400)
    softness = 1 / (1 + (kernel(k * k) - kernel.least) / (_SOFT * unit))
    for grid in 2 * cutoff * 1.02 ** np.arange(80 if model.applied is None else 30):
        errors = []
        for each in spectra:
            waves, forces = each.wavenumbers[:, None], each.forces
            if forces is None:
                forces = each.shares * (kernel(each.wavenumbers**2) - kernel.least) / unit
            landing = np.sqrt(np.abs(waves**2 + grid**2 - 2 * waves * grid * cosines))
            moved = np.interp(landing, k, softness, right=0) * (waves * cosines > grid - cutoff)
            own = _ALIAS_GAIN if each.is_applied else gain
            errors.append(own * np.linalg.norm(forces * moved.max(axis=1)))
        if max(errors) < accuracy:
            return 2 * math.pi / grid
    return None


def usual_step(model: Model) -> float:
    """About the longest that the fourth-order scheme takes while a crystal grows."""
    return 1.5 / (model.pace * (model.mobility.constant or 1))


def _composite(count: int) -> int:
    """The transform over a long axis's cells is faster if they come in equal runs."""
    if not 70 < count < 10**6:
        return count
    runs = range(math.isqrt(count) // 2, math.isqrt(count) + 1)
    return min(run * math.ceil(count / run) for run in runs)


def _choose_steps(model: Model, region: Region, accuracy: float, time: Keys) -> None:
    scheme = time.setdefault("scheme", "fourth-order")
    if model.thermal:
        time.setdefault("dt", _noisy_step(model, region, accuracy, scheme))
        time.setdefault("adaptive", False)
    time.setdefault("adaptive", "dt" not in time)
    time.setdefault("dt", float(f"{usual_step(model) / 50:.2g}"))
    # A tolerance bounds each step's error, which adds up over more steps as it shrinks.
    tolerances = {"first-order": 1e-3 * accuracy**2, "second-order": 3e-3 * accuracy**1.5}
    fourth = accuracy / 4 * min(1, accuracy / DEFAULT_ACCURACY) ** 0.15
    time.setdefault("tolerance", float(f"{tolerances.get(scheme, fourth):.3g}"))


def _noisy_step(model: Model, region: Region, accuracy: float, scheme: str) -> float:
    """A round number, so that a run that is stopped at a round time resumes as if it were not."""
    share, order = _NOISY_STEPS.get(scheme, _NOISY_STEPS["second-order"])
    stiffness = max(1, (model.epsilon - model.kernel.least) / 0.3 / model.energy_unit)
    mobility = 1 if model.mobility.constant or model.mobility.needs_ufl else _top_mobility(model)
    longest = share * min(
        usual_step(model) / stiffness / mobility, _shortest_cycle(model, region) / 6
    )
    longest *= min(1, accuracy / DEFAULT_ACCURACY) ** (1 / order)
    decade = 10.0 ** math.floor(math.log10(longest) + 1e-9)
    return float(f"{max(n for n in (1, 2, 2.5, 5) if n * decade < longest * 1.001) * decade:.2g}")


def _shortest_cycle(model: Model, region: Region) -> float:
    """Of the applied fields, if they oscillate."""
    if model.applied is None:
        return math.inf
    spans = (usual_step(model) * steps for steps in (1, 100, 10_000))
    return min(model.applied.period(region.samples[:50], 0, span, 5000) for span in spans)


def _top_mobility(model: Model) -> float:
    with np.errstate(all="ignore"):
        values = np.nan_to_num(model.mobility(np.linspace(-1, 1, 41)), posinf=0)
    return max(float(np.max(values)), 0) or 1.0


def _rounding_stays_small(model: Model, initial: Loose, region: Region, accuracy: float) -> bool:
    """An unstable liquid amplifies it, until a front arrives from what disturbs it at the start."""
    mean = start_mean(initial, region)
    growth = model.fastest_growth(mean, mean) / model.drive(model.wavenumber**2)
    if not growth:
        return True
    foldings = math.sqrt(growth) * _widest_calm(initial, region) * model.wavenumber / 4.5
    return foldings < math.log(accuracy / 1e-7)


def _widest_calm(initial: Loose, region: Region) -> float:
    """The farthest that a point is from a crystal or a ripple, as far as that can be told."""
    initial = Initial(expression=initial) if isinstance(initial, str) else initial
    points, widest = region.samples, max(region.extent) / 2
    if not isinstance(initial, Initial):
        return widest
    if initial.voronoi or (initial.noise and initial.noise.amplitude >= _FAINTEST_RIPPLE):
        return 0.0
    is_stirred = np.zeros(len(points), bool)
    if initial.expression is not None:
        values = _values(initial.expression, region)
        is_stirred |= np.abs(values - np.median(values)) > _FAINTEST_RIPPLE
    for grain in initial.grains[:200]:
        if grain.centre and grain.radius and len(grain.centre) == points.shape[1]:
            is_stirred |= np.linalg.norm(points - grain.centre, axis=1) < grain.radius
    if not is_stirred.any():
        return widest
    return min(widest, KDTree(points[is_stirred]).query(region.few_samples)[0].max())


def _values(expression: str, region: Region) -> np.ndarray:
    x = dict.fromkeys("xyz", 0.0) | dict(zip("xyz", region.samples.T, strict=False))
    values = Formula(expression, "xyz").evaluate(x) + np.zeros(len(region.samples))
    return np.nan_to_num(values, posinf=0, neginf=0)


def _spectra(
    model: Model, initial: Loose, region: Region, mean: float, accuracy: float
) -> list[Spectrum]:
    crystals = initial.crystals().values() if isinstance(initial, Initial) else ()
    natural, models = natural_lattice(region.dimension), [model]
    names = {crystal.lattice or natural for crystal in crystals} or {natural, "stripes"}
    if not crystals and len(model.kernel.minima) > 1:  # Further wells may favour another lattice.
        names |= _favoured(model, region.dimension, mean)
    if model.applied is not None and "epsilon" in model.applied.moving:
        first = model.applied.deepest(region.few_samples, np.zeros(1))
        if first > model.kernel.least:
            models.append(replace(model, epsilon=round(first, 3)))
    spectra = [
        spectrum(each, name, own)
        for name in names
        for each in models
        for own in {mean, resting_mean(each, name, mean)}
    ]
    if model.thermal is not None:
        share = np.array([accuracy / _NOISE_MISFIT])
        spectra.append(Spectrum(np.array([model.thermal.cutoff]), share, 1.0))
    return spectra + field_spectra(model, region, mean)


def _favoured(model: Model, dimension: int, mean: float) -> set[str]:
    """The lattice of least energy, if any has an equilibrium."""
    names = (n for n, each in LATTICES.items() if each.dimension == dimension and not each.inverted)
    found = [(best.energy, name) for name in names if (best := equilibrium(model, name, mean))]
    return {min(found)[1]} if found else set()


def start_mean(initial: Loose, region: Region) -> float:
    """As far as it can be told before there is a mesh."""
    if isinstance(initial, str):
        initial = Initial(expression=initial)
    if not isinstance(initial, Initial):
        return (
            round(float(np.mean(initial)), 3)
            if isinstance(initial, np.ndarray | float | int)
            else 0.0
        )
    mean = (initial.liquid or 0.0) + (0 if initial.array is None else initial.array.mean())
    if initial.expression is not None:
        mean += _values(initial.expression, region).mean()
    return round(float(np.clip(mean, -1e3, 1e3)), 3)
