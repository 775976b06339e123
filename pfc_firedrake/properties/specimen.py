"""A periodic box for a measurement, on one rank, with numerics of its own choice."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..aliases import Loose
from ..case.automatic import Place, choose
from ..case.initial import Grain, Initial
from ..discretisation.box import Box, BoxCells
from ..discretisation.eigen_basis import EigenBasis
from ..discretisation.geometry import FieldOfPosition
from ..physics.model import Model
from ..physics.splitting import Splitting
from ..solvers.descent import Point, descend
from .landscapes import BoxLandscape, Reservoir


class Relaxed(NamedTuple):
    phi: np.ndarray
    strain: np.ndarray  # The logarithm of each side's stretch.
    stress: np.ndarray
    energy: float  # for a unit volume


class Specimen:
    def __init__(
        self, model: Model, lattice: str, mean: float, size: Sequence[float], accuracy: float
    ) -> None:
        self.model, self.size = model, np.array(size)
        sides, keys = tuple(self.size.tolist()), dict[str, Loose](accuracy=accuracy)
        crystal = Initial(liquid=mean, grains=(Grain(lattice=lattice),))
        counts = choose(model, crystal, Place(sides, None, True, False), keys, {}, "auto")
        assert counts is not None
        box = Box((0.0,) * len(sides), sides, counts, (True,) * len(sides))
        cells = BoxCells(box, keys["degree"], True, fd.COMM_SELF)
        self.basis = EigenBasis(cells, keys["tau"], keys["cutoff"])
        self._splitting = Splitting.general(model)

    def field(self, values: FieldOfPosition) -> np.ndarray:
        return self.basis.from_nodes(self.basis.geometry.project(values))

    def noise(self, deviation: float) -> np.ndarray:
        """It keeps a symmetric start from ending on a saddle."""
        basis = self.basis
        ripple = basis.from_nodes(np.random.default_rng(0).normal(size=basis.geometry.size))
        ripple *= (basis.k2 > 0) * (basis.k2 < 1.5 * self.model.finest_wavenumber**2)
        return deviation / basis.deviation(ripple) * ripple

    def relaxed(
        self,
        phi: np.ndarray,
        tolerance: float,
        strain: np.ndarray | float = 0.0,
        free: Sequence[Sequence[float]] = (),
        reservoir: Reservoir | None = None,
        watch: Callable[[Point], object] | None = None,
    ) -> Relaxed:
        landscape = BoxLandscape(self.basis, self._splitting, phi, strain, free, reservoir)
        x, point = descend(landscape, landscape.start, tolerance, watch)
        phi, strain = landscape.state(x)
        return Relaxed(phi, strain, landscape.stress(phi, strain), float(point.energy))

    def mean(self, phi: np.ndarray) -> float:
        return self.basis.integral(phi) / self.basis.geometry.volume

    def chemical_potential(self, phi: np.ndarray) -> float:
        potential = self.mean(self.basis.evaluate(self.model.bulk, phi).potential)
        return float(self.model.kernel(0.0) - self.model.epsilon) * self.mean(phi) + potential
