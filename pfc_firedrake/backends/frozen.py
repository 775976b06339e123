"""The fast presets: an accelerated iteration on a frozen linear operator.

Write the step as A z = loads(y), where A is the weak form with frozen linear terms and y is phi,
with a little more if the mobility varies. SNES drives y - A^-1 loads(y) to zero. The answer is the
last A^-1 loads(y), so it meets the linear equations, mass conservation among them, exactly.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Protocol

import numpy as np
from firedrake import PETSc
from petsctools import OptionsManager

from ..case.routes import preset_of
from ..errors import StepError
from ..support.types import Comm, Fields, Options
from .guess import Extrapolator
from .options import reason_name
from .presets import PRESETS
from .protocol import StepProblem

# Iterations, beyond the best count since the last freeze, that make a new freeze worth its cost.
_PATIENCE = 60


class FrozenMap(Protocol):
    """y -> A^-1 loads(y), on flat arrays that start with phi."""

    comm: Comm
    size: int
    field_size: int
    has_options: bool  # A diagonal has none, and changes too often to wait for them.
    unit: float  # This times phi's 2-norm is its root mean square.

    @property
    def is_exact(self) -> bool:
        """Whether only the potential is iterated, so that a linear one needs no iteration."""

    @property
    def failure(self) -> str:
        """Why the last application gave NaN, if it knows."""

    def freeze(self, always: bool) -> bool:
        """Take the coefficients from the present step, unless they have hardly moved."""

    def prepare(self) -> None:
        """Take up the present step's data."""

    def apply(self, iterate: np.ndarray) -> None:
        """In place."""

    def solve_linear(self) -> None: ...
    def fields(self) -> Fields: ...


class FrozenSolver:
    def __init__(
        self, problem: StepProblem, make_map: Callable[[], FrozenMap], name: str, options: Options
    ) -> None:
        self.name, self._problem = name, problem
        self._options = OptionsManager({**PRESETS[preset_of(name)], **options}, options_prefix="")
        with self._options.inserted_options():
            self.map = make_map()
        size, comm = self.map.size, self.map.comm
        self._x = PETSc.Vec().createMPI((size, None), comm=comm)
        self._image = np.empty(size)
        self._extrapolator = Extrapolator(size, comm)
        self.snes = PETSc.SNES().create(comm)
        self.snes.setFunction(self._defect, self._x.duplicate())
        self._options.set_from_options(self.snes)
        if self.snes.getType().startswith("newton"):  # There is no matrix to give it.
            with self._options.inserted_options():
                self.snes.setUseMF(True)
        self._frozen_dt = math.nan
        self._frozen_slope: float | None = None
        self._fewest, self._excess = math.inf, 0.0
        self._set_up_options = (
            self._options.inserted_options if self.map.has_options else nullcontext
        )

    def solve(self) -> int:
        step = self._problem.step
        fresh = not math.isclose(step.dt, self._frozen_dt, rel_tol=1e-13)
        fresh |= step.slope != self._frozen_slope
        if step.slope is not None and self.map.is_exact:
            if fresh:
                with self._set_up_options():
                    self._freeze(always=True)
            self.map.solve_linear()
            if self.map.failure:
                self._frozen_dt = math.nan
                raise StepError(f"the {preset_of(self.name)} solver failed ({self.map.failure})")
            return 1
        with self._options.inserted_options():
            if fresh or self._excess > _PATIENCE:
                fresh = self._freeze(always=fresh)
            self.map.prepare()
            try:
                iterations = self._iterate_from_guess(extrapolate=True)
            except StepError:
                if not fresh:
                    self._freeze(always=False)
                iterations = self._iterate_from_guess(extrapolate=False)
        self._fewest = min(self._fewest, iterations)
        self._excess += iterations - self._fewest
        with PETSc.Log.Event("PFCGuess"):
            self._extrapolator.record(step.time, self._image)
        return iterations

    def fields(self) -> Fields:
        return self.map.fields()

    def _freeze(self, always: bool) -> bool:
        self._fewest, self._excess = math.inf, 0.0
        self._frozen_dt = math.nan  # Until it has worked.
        changed = self.map.freeze(always)
        self._frozen_dt, self._frozen_slope = self._problem.step.dt, self._problem.step.slope
        return changed

    def _iterate_from_guess(self, extrapolate: bool) -> int:
        step = self._problem.step
        with PETSc.Log.Event("PFCGuess"):
            if not (self._extrapolator.guess(step.time, self._image) and extrapolate):
                self._image[:] = 0
                self._image[: self.map.field_size] = step.lagged.ravel()
            self._rescale(self._image, self._x.array_w, 1)
        self._evaluations = 0
        self.snes.solve(None, self._x)
        if (reason := self.snes.getConvergedReason()) <= 0:
            if self.map.failure:  # The same operator would fail again.
                self._frozen_dt = math.nan
            cause = self.map.failure or reason_name(PETSc.SNES, reason)
            raise StepError(f"the {preset_of(self.name)} solver did not converge ({cause})")
        if self.snes.getType() != "anderson":  # Others may have tried a different point last.
            self._defect(self.snes, self._x, self.snes.getFunction()[0])
        return self._evaluations

    def _rescale(self, source: np.ndarray, target: np.ndarray, power: int) -> None:
        """So that SNES's 2-norm is a root mean square of the effect on phi."""
        phi, rest = slice(self.map.field_size), slice(self.map.field_size, None)
        nodes = self._problem.basis.geometry.total_nodes
        derived = min(1, math.sqrt(self._problem.step.dt)) / math.sqrt(nodes)
        np.multiply(source[phi], self.map.unit**power, out=target[phi])
        np.multiply(source[rest], derived**power, out=target[rest])

    def _defect(self, snes: PETSc.SNES, x: PETSc.Vec, defect: PETSc.Vec) -> None:
        self._evaluations += 1
        self._rescale(x.array_r, self._image, -1)
        self.map.apply(self._image)
        self._rescale(self._image, defect.array_w, 1)
        defect.aypx(-1, x)
