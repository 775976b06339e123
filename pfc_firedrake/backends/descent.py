"""The way down to a minimum of the energy, by TAO's limited-memory BFGS."""

from collections.abc import Callable

import numpy as np
from firedrake import PETSc
from petsctools import OptionsManager

from ..errors import StepError
from ..model.coupled import CoupledModel
from ..model.model import Model
from ..support.types import Options
from .basis import Basis
from .options import reason_name, refusing_bad_options
from .protocol import Landscape, Point

OPTIONS: Options = {
    "tao_type": "lmvm",
    "tao_lmvm_mat_lmvm_hist_size": 10,
    "tao_max_it": 20_000,
    "tao_max_funcs": 100_000,
    "tao_gatol": 0,
    "tao_grtol": 0,
    "tao_gttol": 0,
}
_BLURRED = 1e-9  # Of the energy's terms. A smaller change is taken from the gradients.
_RESTARTS = 3
_ROUNDING, _PATIENCE = 1e-10, 200  # Below that residual, so many iterations must lower it.


def softness(model: Model, lowest: float, highest: float) -> float:
    """What to add to K - min K for a stand-in of the Hessian. Smaller suits the long bends."""
    stiffest = model.bulk.slope_range(lowest, highest)[1] + model.kernel.least - model.epsilon
    return max(stiffest / 4, abs(model.epsilon - model.kernel.least) / 4, 1e-4)


def softnesses(model: Model, basis: Basis, phi: np.ndarray) -> list[float]:
    """That of each field. A logarithm is stiff only in the last part of its range."""
    if not isinstance(model, CoupledModel):
        return [softness(model, *basis.extremes(phi))]
    shifts = []
    for part, field, ends in zip(
        model.coupling.parts, phi, model.coupling.energy.ranges, strict=True
    ):
        mean = basis.integral(field) / basis.geometry.volume
        shifts.append(
            softness(part, *np.clip(basis.extremes(field), *(0.9 * np.array(ends) + 0.1 * mean)))
        )
    return shifts


def descend(
    landscape: Landscape,
    start: np.ndarray,
    tolerance: float,
    watch: Callable[[Point], object] | None = None,
    options: Options | None = None,
) -> tuple[np.ndarray, Point]:
    """Until the residual is within the tolerance. `watch` sees the start, and each iterate."""
    descent = _Descent(landscape, start, tolerance, watch)
    # Any scaling would take the place of the preconditioner.
    scaling = {"tao_lmvm_mat_lmvm_scale_type": "none" if landscape.precondition else "scalar"}
    own = {name: value for name, value in (options or {}).items() if name.startswith("tao_")}
    manager = OptionsManager(OPTIONS | scaling | own, options_prefix="")
    with manager.inserted_options(), refusing_bad_options(), np.errstate(all="ignore"):
        fruitless, least = 0, descent.point.residual
        # A line search that fails may well work with no history.
        while not descent.has_arrived and fruitless < _RESTARTS:
            if (reason := descent.run()) != "DIVERGED_LS_FAILURE":
                break
            fruitless = 0 if descent.point.residual < least / 2 else fruitless + 1
            least = min(least, descent.point.residual)
    if not descent.has_arrived:
        raise StepError(
            f"the relaxation did not converge ({reason}): its residual stopped at "
            f"{descent.point.residual:.2g}, above {tolerance:.2g}"
        )
    return descent.x, descent.point


class _Unseen:
    """The first Hessian, which TAO wants as a matrix, though only its inverse is applied."""

    def norm(self, matrix: PETSc.Mat, kind: int) -> float:
        return 1.0


class _Descent:
    def __init__(
        self,
        landscape: Landscape,
        start: np.ndarray,
        tolerance: float,
        watch: Callable[[Point], object] | None,
    ) -> None:
        self._landscape, self._tolerance, self._watch = landscape, tolerance, watch
        self.x, self.point = start, landscape.at(start)
        self._least, self._idle = self.point.residual, 0
        if watch is not None:
            watch(self.point)

    @property
    def has_arrived(self) -> bool:
        """A stiff kernel magnifies rounding in the residual, so a tiny distance counts too."""
        return min(self.point.residual, 100 * self.point.distance) <= self._tolerance

    def run(self) -> str:
        comm, self._height = self._landscape.comm, 0.0
        x = PETSc.Vec().createWithArray(self.x.copy(), (len(self.x), None), comm=comm)
        tao, self._ksp = PETSc.TAO().create(comm), None
        tao.setObjectiveGradient(self._objective, x.duplicate())
        tao.setFromOptions()
        tao.setConvergenceTest(self._test)  # Setting the type would drop it.
        if self._landscape.precondition is not None and tao.getType() == "lmvm":
            nothing = PETSc.Mat().createPython((x.getSizes(),) * 2, _Unseen(), comm)
            nothing.setUp()
            tao.setLMVMH0(nothing)
            self._take_over(tao.getLMVMH0KSP())
        try:
            tao.solve(x)
        except PETSc.Error as error:
            if "Tao_mcstep" not in str(error):  # Rounding can upset the line search's bracket.
                raise
            return "DIVERGED_LS_FAILURE"
        self._objective(tao, x, tao.getGradient()[0])
        reason = reason_name(PETSc.TAO, tao.getConvergedReason())
        tao.destroy()
        return reason

    def _take_over(self, ksp: PETSc.KSP) -> None:
        self._ksp = ksp
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self)

    def apply(self, pc: PETSc.PC, gradient: PETSc.Vec, step: PETSc.Vec) -> None:
        assert self._landscape.precondition is not None
        step.array_w[:] = self._landscape.precondition(gradient.array_r)

    def _objective(self, tao: PETSc.TAO, vector: PETSc.Vec, gradient: PETSc.Vec) -> float:
        """Counted from the start, in changes, so that the line search sees the last digits."""
        x, comm, old = vector.array_r.copy(), self._landscape.comm, self.point
        if not all(comm.allgather(np.array_equal(x, self.x))):
            new = self._landscape.at(x)
            change = new.energy - old.energy
            if not abs(change) < 1e3 * old.terms:  # Far too long a step; it must not blur the sum.
                gradient.array_w[:] = -old.gradient
                return self._height + old.terms
            if abs(change) < _BLURRED * old.terms:
                change = comm.allreduce(float((new.gradient + old.gradient) @ (x - self.x))) / 2
            self.x, self.point, self._height = x, new, self._height + change
        gradient.array_w[:] = self.point.gradient
        return self._height

    def _test(self, tao: PETSc.TAO) -> None:
        if self._watch is not None and tao.getIterationNumber():
            self._watch(self.point)
        self._idle = 0 if self.point.residual < 0.9 * self._least else self._idle + 1
        self._least = self._least if self._idle else self.point.residual
        if self.has_arrived:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
        elif self._least < _ROUNDING and self._idle > _PATIENCE:
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_USER)
        elif self._ksp is not None and tao.getLMVMH0KSP() != self._ksp:
            # LMVM has reset itself. It has dropped the preconditioner, and would go on to
            # factorise the matrix that is not there.
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.DIVERGED_LS_FAILURE)
