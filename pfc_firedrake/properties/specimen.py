"""A periodic box for a measurement, on one rank, with numerics of its own choice."""

import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np

from ..backends.box.basis import EigenBasis
from ..backends.box.coupled_landscape import CoupledBoxLandscape
from ..backends.box.landscape import BoxLandscape, Reservoir
from ..backends.box.stack import BoxStack
from ..backends.coupled_energy import CoupledEnergy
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
from ..model.amplitudes import trial_pattern
from ..model.coupled import CoupledModel, each_field, parts_of
from ..model.crystals import CrystalPattern
from ..model.lattices import LATTICES
from ..model.model import Model
from ..model.splitting import Splitting
from ..support.types import Loose, Values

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
        if isinstance(model, CoupledModel):
            model = model.at(mean).parts[model.index]
        self.model, self.size, self._parts = model, np.array(size), parts_of(model)
        means = self._means_with(mean)
        self.patterns = [
            trial_pattern(p, lattice, m) for p, m in zip(self._parts, means, strict=True)
        ]
        self._strongest = int(np.argmax([abs(each.amplitudes[0]) for each in self.patterns]))
        self._lattice = LATTICES[lattice]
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
        self._splitting, self._coupled = Splitting.general(model), None
        if isinstance(model, CoupledModel):
            stack = BoxStack(self.basis, model.coupling, float(self.basis.k2.max()))
            self._coupled = CoupledEnergy(self.basis, stack, model.coupling)

    def crystal(self, angles: FieldOfPosition) -> np.ndarray:
        """The ripple of every field, where `angles` gives q times the lattice's own coordinates."""
        patterns = (CrystalPattern(self._lattice, 1, p.amplitudes, p.site) for p in self.patterns)
        nodal = (self.basis.geometry.project(lambda x, p=p: p(angles(x))) for p in patterns)  # type: ignore[misc]
        return self._stacked([self.basis.from_nodes(each) for each in nodal])

    def noise(self, deviation: float) -> np.ndarray:
        """It keeps a symmetric start from ending on a saddle."""
        basis, random, ripples = self.basis, np.random.default_rng(0), []
        for pattern in self.patterns:
            ripple = basis.from_nodes(random.normal(size=basis.geometry.size))
            ripple *= (basis.k2 > 0) * (basis.k2 < 1.5 * self.model.finest_wavenumber**2)
            share = abs(pattern.amplitudes[0] / self.patterns[self._strongest].amplitudes[0])
            ripples.append(share * deviation / basis.deviation(ripple) * ripple)
        return self._stacked(ripples)

    def density(self, phi: np.ndarray) -> np.ndarray:
        """The field with the strongest pattern."""
        return each_field(self.model, phi)[self._strongest]

    def relaxed(
        self,
        phi: np.ndarray,
        tolerance: float,
        strain: np.ndarray | float = 0.0,
        free: Sequence[Sequence[float]] = (),
        reservoir: Reservoir | None = None,
    ) -> Relaxed:
        """The mean is held, unless there is a `reservoir` or the model does not conserve it."""
        landscape = self._landscape(phi, strain, free, reservoir)
        x, point = descend(landscape, landscape.start, tolerance, self._report)
        phi, strain = landscape.state(x)
        return Relaxed(phi, strain, landscape.stress(phi, strain), float(point.energy))

    def _landscape(
        self, phi: np.ndarray, strain: Values, free: Sequence, reservoir: Reservoir | None
    ) -> BoxLandscape:
        if self._coupled is not None:
            return CoupledBoxLandscape(self.basis, self._coupled, phi, strain, free, reservoir)
        reservoir = reservoir or (None if self.model.conserved else (0.0, None))
        return BoxLandscape(
            self.basis, self._splitting, self._evaluate, phi, strain, free, reservoir
        )

    def _evaluate(self, phi: np.ndarray) -> Evaluation:
        return self.basis.evaluate(LocalEnergy(self.model.bulk), phi)

    def _report(self, point: Point) -> None:
        if (now := time.perf_counter()) - self._spoke > _LONGEST_SILENCE:
            self._spoke, nodes = now, self.basis.geometry.total_nodes
            log.info("relaxing a box of %d nodes: residual %.2g", nodes, point.residual)

    def means(self, phi: np.ndarray) -> np.ndarray:
        fields = each_field(self.model, phi)
        return np.array([self.basis.integral(each) for each in fields]) / self.basis.geometry.volume

    def set_mean(self, phi: np.ndarray, mean: float) -> None:
        """That of the model's own field. Any others get those of the case."""
        self.add_means(phi, self._means_with(mean) - self.means(phi))

    def add_means(self, phi: np.ndarray, changes: np.ndarray) -> None:
        for field, change in zip(each_field(self.model, phi), changes, strict=True):
            self.basis.add_constant(field, change)

    def chemical_potentials(self, state: Relaxed) -> np.ndarray:
        """Of a field that is not conserved, it is 0."""
        mu = self._landscape(state.phi, state.strain, (), None).mu(state.phi)
        return self.means(mu) * [part.conserved for part in self._parts] + 0.0

    def _means_with(self, mean: float) -> np.ndarray:
        return np.array(
            self.model.at(mean).means if isinstance(self.model, CoupledModel) else [mean]
        )

    def _stacked(self, fields: list[np.ndarray]) -> np.ndarray:
        return np.array(fields) if isinstance(self.model, CoupledModel) else fields[0]
