"""A model whose energy is any formula in several fields.

    d u_i / dt = div(M_i grad mu_i), or -M_i mu_i,    mu_i = dE / du_i

Whatever needs only scales, such as the choice of the numerics, sees each field as a model of one
field: the one that it would be if the others stood still at their means.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..support.types import Values
from .applied import Applied
from .bulk import Bulk
from .formula import Derived
from .fourier import FourierSpace
from .functional import Energy, Expression, field_name
from .kernel import Kernel
from .mobility import Mobility
from .model import Model

_INSIDE = 1e-9


@dataclass(frozen=True)
class Coupling:
    """The whole model, about a uniform state."""

    energy: Energy
    conserved: tuple[bool, ...]
    mobilities: tuple[float | Expression, ...]
    means: tuple[float, ...]
    levels: tuple[float, ...]  # A typical value of each of the `coefficients`.

    @property
    def names(self) -> tuple[str, ...]:
        return self.energy.names

    @functools.cached_property
    def varying(self) -> dict[int, Expression]:
        """The mobilities that are no numbers."""
        return {i: each for i, each in enumerate(self.mobilities) if isinstance(each, Expression)}

    @functools.cached_property
    def coefficients(self) -> tuple[str, ...]:
        """The formulas in x, y, z and t."""
        parts = (self.energy, *self.varying.values())
        return tuple(sorted({text for each in parts for text in each.coefficients}))

    @property
    def applied(self) -> dict[str, float]:
        return dict(zip(self.coefficients, self.levels, strict=True))

    def in_words(self, values: Sequence[float] | np.ndarray) -> str:
        return ", ".join(f"{n} = {v:.4g}" for n, v in zip(self.names, values, strict=True))

    def about(self, means: Sequence[float] | np.ndarray) -> "Coupling":
        return replace(self, means=tuple(float(each) + 0.0 for each in means))

    @functools.cached_property
    def parts(self) -> tuple["CoupledModel", ...]:
        return tuple(_part(self, index) for index in range(len(self.names)))

    @functools.cached_property
    def densities(self) -> list[int]:
        """The fields that favour a wavelength. The others are like concentrations."""
        return [i for i, part in enumerate(self.parts) if part.kernel.wavenumber is not None]

    @property
    def lead(self) -> "CoupledModel":
        """The field that stands for all: the first density, or else the first."""
        return self.parts[min(self.densities, default=0)]

    def hessian(self, k2: np.ndarray, means: np.ndarray | None = None) -> np.ndarray:
        """Of the liquid, as [..., k, field, field]; or of others, whose means are [field, ...]."""
        means = np.array(self.means) if means is None else means
        weights = self.stiffnesses(means, self.applied)
        result = np.zeros((*weights.shape[1:], len(k2), len(means), len(means)))
        for (i, j, kernel, _), weight in zip(self.energy.stiffness, weights, strict=True):
            result[..., i, j] += weight[..., None] * kernel(k2)
            result[..., j, i] = result[..., i, j]
        return result

    def stiffnesses(
        self, means: np.ndarray, applied: Mapping[str, np.ndarray | float]
    ) -> np.ndarray:
        """The coefficient of each of the energy's `stiffness` in a liquid, at unit mobility."""
        batch = np.broadcast_shapes(means.shape[1:], *(np.shape(a) for a in applied.values()))
        fields = [np.broadcast_to(each, batch)[..., None] for each in means]
        space = FourierSpace.point({text: np.asarray(a)[..., None] for text, a in applied.items()})
        ones = dict.fromkeys(self.varying, np.ones_like(fields[0]))
        found = iter(self.energy.surveyed(space, fields, ones)[0])
        constants = (each.coefficient.constant for each in self.energy.stiffness)
        weights = [next(found)[2] if c is None else np.full(batch, c) for c in constants]
        return np.reshape(weights, (len(weights), *batch))

    def growth(self, k2: np.ndarray) -> np.ndarray:
        """The fastest rate of the liquid's waves."""
        roots = np.sqrt([p.drive(k2) * (p.mobility.constant or 1) + 0 * k2 for p in self.parts]).T
        rates = np.nan_to_num(roots[:, :, None] * self.hessian(k2) * roots[:, None, :])
        return -np.linalg.eigvalsh(rates)[:, 0]


@dataclass(frozen=True, kw_only=True)
class CoupledModel(Model):
    """One field's view of a `Coupling`."""

    coupling: Coupling
    index: int
    own_bulk: Bulk = field(compare=False)

    @property
    def bulk(self) -> Bulk:
        return self.own_bulk

    @property
    def name(self) -> str:
        return self.names[self.index]

    @property
    def phi_unit(self) -> float:
        lowest, highest = self.coupling.energy.ranges[self.index]
        return super().phi_unit if highest - lowest == math.inf and lowest == -highest else 1.0

    @property
    def is_the_papers(self) -> bool:
        return False

    @property
    def nonlocal_kernel(self) -> tuple[str, str] | None:
        parts = self.coupling.energy, *self.coupling.varying.values()
        kernels = [kernel for each in parts for kernel in each.kernels]
        kernels += [part.kernel for part in self.coupling.parts]
        return next((("model.energy", k.text) for k in kernels if k.coefficients is None), None)

    def at(self, mean: float) -> Coupling:
        """The coupling with this field at another mean."""
        means = self.coupling.means
        return self.coupling.about((*means[: self.index], mean, *means[self.index + 1 :]))


def parts_of(model: Model) -> Sequence[Model]:
    return model.coupling.parts if isinstance(model, CoupledModel) else (model,)


def densities_of(model: Model) -> list[Model]:
    """The fields that have atoms."""
    if not isinstance(model, CoupledModel):
        return [model]
    return [model.coupling.parts[i] for i in model.coupling.densities] or [model]


def by_field(values: Mapping[str, Values]) -> Values:
    """A result of several fields is a dictionary, and that of one is its value."""
    return dict(values) if len(values) > 1 else next(iter(values.values()))


def each_field(model: Model, phi: np.ndarray) -> Sequence[np.ndarray]:
    """Several fields are stacked, and one is not."""
    return list(phi) if isinstance(model, CoupledModel) else (phi,)


def range_of(model: Model, name: str) -> tuple[float, float] | None:
    """Just inside the ends that logarithms give a field, if they give any."""
    if not isinstance(model, CoupledModel) or name not in model.names:
        return None
    lowest, highest = model.coupling.energy.ranges[model.names.index(name)]
    return None if lowest == -highest == -math.inf else (lowest + _INSIDE, highest - _INSIDE)


@functools.lru_cache(maxsize=256)
def _part(coupling: Coupling, index: int) -> CoupledModel:
    energy, means = coupling.energy, np.array(coupling.means)
    weights = np.nan_to_num(coupling.stiffnesses(means, coupling.applied))
    terms = [
        f"({weight:.12g})*({each.kernel.text})"
        for each, weight in zip(energy.stiffness, weights, strict=True)
        if each.first == each.second == index and "k" in each.kernel.text and abs(weight) > 1e-13
    ]
    whole = Kernel(Derived(" + ".join(terms) or "0"))
    kernel = Derived(f"{whole.text} - ({whole.least:.12g})")
    given: dict[str, float | str] = {field_name(i): mean for i, mean in enumerate(coupling.means)}
    given[field_name(index)] = "phi"
    for each in (energy.top.pointwise, *(inner.forward for inner in energy.inner.values())):
        given |= {name: coupling.applied[text] for name, text in each.applied.items()}
    liquid = Bulk.of_derivatives(*(formula.given(given) for formula in energy.uniform[index]))
    softest = liquid.least_slope
    return CoupledModel(
        float(whole(0.0)) - whole.least - softest,
        kernel,
        conserved=coupling.conserved[index],
        mobility=Mobility(_typical_mobility(coupling, index)),
        applied=Applied(None, None, coupling.coefficients) if coupling.coefficients else None,
        names=coupling.names,
        coupling=coupling,
        index=index,
        own_bulk=liquid.stiffened(-softest),
    )


def _typical_mobility(coupling: Coupling, index: int) -> float:
    """Never 0, since it sets the scale of time."""
    if isinstance(mobility := coupling.mobilities[index], Expression):
        fields = np.array(coupling.means)[:, None, None] + np.linspace(-0.3, 0.3, 7)[:, None]
        values = mobility.projected(FourierSpace.point(coupling.applied), list(fields))[0]
        mobility = float(f"{np.nan_to_num(values, posinf=0).max():.3g}")
    return mobility if 0 < mobility < math.inf else 1.0
