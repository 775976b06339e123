"""What can be told of an initial state before there is a mesh."""

import math

import numpy as np

from ..model.formula import Formula
from ..model.model import Model
from ..support.trees import KDTree
from ..support.types import Loose
from .initial import Initial
from .region import Region

_FAINTEST_RIPPLE = 1e-3


def start_mean(initial: Loose, region: Region) -> float:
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


def rounding_stays_small(model: Model, initial: Loose, region: Region, accuracy: float) -> bool:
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
