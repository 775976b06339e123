"""Several fields on any mesh. Each field's implicit part is a chain of its own."""

import math
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from ...model.coupled import CoupledModel, Coupling
from ...model.formula import Derived
from ...model.functional import Pointwise, Terms
from ...model.kernel import Kernel
from ...model.splitting import Operator
from ..pointwise import Pass, Sampled
from ..protocol import StepProblem, StepSolver
from ..smoother import Smoother
from ..stack import Table, Weighted
from .basis import NodalBasis

MakeSolver = Callable[[StepProblem], StepSolver]

_WAVENUMBERS = 400
_SLACK = 1.0  # A step solves only for its distance from a guess, and its energy is found apart.
_SCALE_STEP, _SHIFT_STEP = 1.04, 0.15  # Each new value costs a factorisation.


class MeshSpace:
    """A `BasisSpace`."""

    precision: type = float

    def __init__(self, basis: NodalBasis, sampled: Sampled) -> None:
        self._basis, self._sampled, self.inner = basis, sampled, basis.inner

    def filtered(self, terms: Terms, exactly: bool = False) -> np.ndarray:
        """By Horner's rule, so that each power of L is one solve."""
        basis = self._basis
        series = [
            (kernel.coefficients or () if kernel else (1.0,), field) for kernel, field in terms
        ]
        result = np.zeros(basis.geometry.size)
        for power in reversed(range(max((len(each) for each, _ in series), default=0))):
            own = ((each[power], field) for each, field in series if power < len(each))
            result = basis.buffers.combine((1, result), *own)
            result = basis.curved(result) if power else result
        return result

    def drive(self, terms: Terms, mobility: float, conserved: bool, out: np.ndarray) -> None:
        mu = self.filtered(terms)
        np.multiply(self._basis.curved(mu) if conserved else mu, mobility, out=out)

    def mapped(
        self, pointwise: Pointwise, fields: Sequence[np.ndarray]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        rule, cells = self._basis.rule, self._basis.geometry
        each_block = Pass(pointwise, self._sampled)
        values = self._basis.buffers.take((len(pointwise.outputs), cells.count, len(rule.weights)))
        for part in rule.parts:
            weights = rule.volume_factors[part] * rule.weights
            each_block(weights, [rule.at(field, part) for field in fields], list(values[:, part]))
        outputs = [rule.project(each.__getitem__, np.empty(cells.size)) for each in values]
        return outputs, each_block.watched(cells.comm)


class MeshStack:
    """A `Stack`. S keeps its shape for a whole run, and only its scale and its shift change."""

    def __init__(
        self, basis: NodalBasis, coupling: Coupling, top_k2: float, make_solver: MakeSolver
    ) -> None:
        self._basis, self._coupling, self._make_solver = basis, coupling, make_solver
        # Between broken cells, L has eigenvalues well above those of any resolved wave.
        self.rough_k2 = float(f"{top_k2:.2g}")
        top = self.rough_k2**0.5
        self.k2 = np.append(np.linspace(0, top, _WAVENUMBERS), top * np.geomspace(1.1, 4, 20)) ** 2
        self._operators = [_shape(part) for part in coupling.parts]
        self._smoothers: dict[tuple[int, int], Smoother] = {}
        self._smoother(coupling.lead.index, 0)  # A bad option shows now.

    @property
    def solver_name(self) -> str:
        return self._smoother(self._coupling.lead.index, 0).solver.name

    def space(self, sampled: Sampled, single: bool) -> MeshSpace:
        return MeshSpace(self._basis, sampled)

    def resolved(
        self, dt: float, table: Table, change: np.ndarray, slot: int = 0, slack: float = 0.0
    ) -> np.ndarray:
        result = np.array(change)
        for i, row in enumerate(table):
            scale, shift = self._fitted(i, row)
            result[i] = (
                self._smoother(i, slot)(change[i], dt * scale, shift, slack) if scale else change[i]
            )
        return result

    def implicit_step(
        self, dt: float, table: Table, base: Weighted, decay: Weighted, slot: int
    ) -> tuple[np.ndarray, list[float]]:
        basis, combine = self._basis, self._basis.buffers.combine
        guess = combine(*((w, field) for (w, _), (_, field) in zip(decay, base, strict=True)))
        given = combine(*base, (-1, guess), *((-dt * w, field) for w, field in decay))
        change = self.resolved(dt, table, given, slot, _SLACK)
        guess += change
        for new, old, conserved in zip(guess, base[0][1], self._coupling.conserved, strict=True):
            if conserved:  # The solves' rounding would add up over a run.
                basis.add_constant(new, np.subtract(*basis.means(old, new)))
        return guess, [basis.inner(each, each) for each in change]

    def stages(self, *_: object) -> NoReturn:
        raise NotImplementedError("an exponential step needs a basis in which L is diagonal")

    def _fitted(self, index: int, wanted: np.ndarray) -> tuple[float, float]:
        """The scale and the shift that make the shape about that, and no less for short waves."""
        part, shape = self._coupling.parts[index], self._operators[index](self.k2)
        mobility, unit = part.mobility.constant or 1.0, _SHIFT_STEP * part.energy_unit
        wanted, soft = wanted / mobility, int(shape.argmin())
        if not wanted.any():
            return 0.0, 0.0
        shift = max(wanted[soft] - shape[soft], 0)
        is_short = (shape > 10 * max(shift, unit)) & (self.k2 > 4 * part.scale**2)
        ratio = ((wanted[is_short] - shift) / shape[is_short]).max() if is_short.any() else 1.0
        scale = _SCALE_STEP ** math.ceil(math.log(max(ratio, 1e-6), _SCALE_STEP) - 0.1)
        steps = math.ceil(math.log1p(shift / scale / unit / 8) * 8 - 0.3)
        return scale * mobility, 8 * unit * math.expm1(steps / 8)

    def _smoother(self, index: int, slot: int) -> Smoother:
        if (index, slot) not in self._smoothers:
            part, operator = self._coupling.parts[index], self._operators[index]
            smoother = Smoother(self._basis, part, operator, self._make_solver, part.conserved)
            self._smoothers[index, slot] = smoother
        return self._smoothers[index, slot]


def _shape(part: CoupledModel) -> Operator:
    """The field's own kernel. If its highest power vanishes in the liquid, that is added."""
    own = (
        each for each in part.coupling.energy.stiffness if each.first == each.second == part.index
    )
    degree = max((len(each.kernel.coefficients or ()) for each in own), default=1) - 1
    kernel = part.kernel
    if len(kernel.coefficients or ()) - 1 < degree and not any((kernel.coefficients or ())[1:]):
        kernel = Kernel(Derived(f"k^{2 * degree}"))
    return Operator(kernel, weight=1)
