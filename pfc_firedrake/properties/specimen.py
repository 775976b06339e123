"""A periodic box for a measurement, on one rank, with numerics of its own choice."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..backends.box.basis import EigenBasis
from ..backends.box.landscape import BoxLandscape, Reservoir
from ..backends.descent import descend
from ..backends.local_energy import Evaluation, LocalEnergy
from ..backends.protocol import Point
from ..case.advice import available_memory
from ..case.automatic import choose
from ..case.initial import Grain, Initial
from ..case.region import Region
from ..errors import InputError
from ..forms.pyop2_internals import share_compiler
from ..geometry.box import Box, BoxCells
from ..geometry.protocol import FieldOfPosition
from ..model.model import Model
from ..model.splitting import Splitting
from ..support.types import Loose

log = logging.getLogger("pfc_firedrake")

_LONGEST_SILENCE = 5.0  # seconds
_BYTES_A_NODE = 400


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
        counts = choose(model, crystal, Region(sides, None, True, False), keys, {}, "auto")
        assert counts is not None
        box = Box((0.0,) * len(sides), sides, counts, (True,) * len(sides))
        cells = BoxCells(box, keys["degree"], True, fd.COMM_SELF)
        if (needed := _BYTES_A_NODE * cells.total_nodes) > available_memory():
            raise InputError(
                f"this needs a box of {cells.total_nodes:.3g} nodes and {needed / 1e9:.3g} GB, "
                "more memory than there is; for a boundary, give a higher angle"
            )
        self._spoke = time.perf_counter()
        share_compiler(fd.COMM_SELF)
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
    ) -> Relaxed:
        """The mean is held, unless there is a `reservoir` or the model does not conserve it."""
        reservoir = reservoir or (None if self.model.conserved else (0.0, None))
        landscape = BoxLandscape(
            self.basis, self._splitting, self._evaluate, phi, strain, free, reservoir
        )
        x, point = descend(landscape, landscape.start, tolerance, self._report)
        phi, strain = landscape.state(x)
        return Relaxed(phi, strain, landscape.stress(phi, strain), float(point.energy))

    def _evaluate(self, phi: np.ndarray) -> Evaluation:
        return self.basis.evaluate(LocalEnergy(self.model.bulk), phi)

    def _report(self, point: Point) -> None:
        if (now := time.perf_counter()) - self._spoke > _LONGEST_SILENCE:
            self._spoke, nodes = now, self.basis.geometry.total_nodes
            log.info("relaxing a box of %d nodes: residual %.2g", nodes, point.residual)

    def mean(self, phi: np.ndarray) -> float:
        return self.basis.integral(phi) / self.basis.geometry.volume

    def chemical_potential(self, phi: np.ndarray) -> float:
        potential = self.mean(self._evaluate(phi).potential)
        return float(self.model.kernel(0.0) - self.model.epsilon) * self.mean(phi) + potential
