"""The fast presets: an accelerated iteration on a frozen linear operator.

Write the step as A z = loads(y), where A is the weak form with frozen linear terms and y is
phi, with p if the mobility varies. SNES drives y - A^-1 loads(y) to zero. The answer is the
last A^-1 loads(y), so it meets the linear equations, mass conservation among them, exactly.
"""

import math
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import PETSc
from firedrake.assemble import get_assembler
from petsctools import OptionsManager

from ..discretisation.spaces import FLUXES, TRACES, Fields
from ..discretisation.weak_form import TERM_ROWS, tested
from ..errors import StepError
from ..parallel import extremes
from .guess import Extrapolator
from .linear import CondensationPC, ReducedOperator, condensation_pc, reason_name
from .presets import PRESETS
from .problem import StepProblem

# Iterations, beyond the best count since the last freeze, that make a new freeze worth its cost.
_PATIENCE = 60
_DRIFT = 0.05


class FrozenSolver:
    def __init__(self, problem: StepProblem, name: str, options: Mapping[str, Any]) -> None:
        self.name, self._problem = name, problem
        cells = problem.cells
        varies = problem.model.constant_mobility is None
        fields = 3 if varies else 2
        self._columns = ("phi", "mu", "p")[:fields]  # mu is there to make the operator square.
        self._operator = ReducedOperator(problem.frozen.tensors, TERM_ROWS[:fields], self._columns)
        self._mobility = fd.Function(cells.spaces.scalar)
        self._make_loads(varies)
        self._options = OptionsManager({**PRESETS[name], **options}, options_prefix="")
        with self._options.inserted_options():
            self._pc = condensation_pc(self._operator)
        self.condensation: CondensationPC = self._pc.getPythonContext()
        self._result = self._pc.getOperators()[0].createVecRight()

        # An inexact skeleton solve starts from the traces it is given, so they are unknowns too.
        self._on_cells = self._iterate.dat.data_ro.size
        size = self._on_cells + self.condensation.traces.local_size * (not self.condensation.exact)
        self._x = PETSc.Vec().createMPI((size, None), comm=cells.comm)
        self._image = np.empty(size)
        self._extrapolator = Extrapolator(size, cells.comm)
        self.snes = PETSc.SNES().create(cells.comm)
        self.snes.setFunction(self._defect, self._x.duplicate())
        self._options.set_from_options(self.snes)
        if self.snes.getType().startswith("newton"):  # There is no matrix to give it.
            with self._options.inserted_options():
                self.snes.setUseMF(True)
        self._frozen_dt = math.nan
        self._slope = 0.0
        self._fewest, self._excess = math.inf, 0.0

    def solve(self) -> int:
        problem = self._problem
        with self._options.inserted_options():
            fresh = not math.isclose(problem.dt, self._frozen_dt, rel_tol=1e-13)
            if fresh or self._excess > _PATIENCE:
                fresh = self._freeze(always=fresh)
            try:
                iterations = self._iterate_from_guess(extrapolate=True)
            except StepError:
                if not fresh:
                    self._freeze(always=False)
                iterations = self._iterate_from_guess(extrapolate=False)
        self._fewest = min(self._fewest, iterations)
        self._excess += iterations - self._fewest
        with PETSc.Log.Event("PFCGuess"):
            self._extrapolator.record(problem.time, self._image)
        return iterations

    def field(self, name: str) -> np.ndarray:
        if name in TRACES:
            return self.condensation.traces.array_r[TRACES.index(name) :: len(TRACES)].copy()
        result = self._result.array_r.reshape(-1, self._loads.dat.cdim)
        if name in self._columns:
            return result[:, {"phi": 0, "mu": 1, "p": slice(2, None)}[name]].copy()
        values = self.condensation.recover(name, self._loads.dat.data_ro)
        d = self._problem.cells.spaces.dimension
        return values.reshape(-1, d) if name in FLUXES else values

    def _make_loads(self, varies: bool) -> None:
        """What the frozen terms lack, as a function of the iterate."""
        problem, spaces = self._problem, self._problem.cells.spaces
        d = spaces.dimension
        self._iterate = fd.Function(spaces.broken(1 + d * varies))
        self._loads = fd.Cofunction(spaces.broken(2 + d * varies).dual())
        phi, *p = self._iterate
        test_psi, test_mu, *test_s = fd.TestFunction(self._loads.function_space().dual())
        vector = fd.as_vector if varies else lambda _: fd.zero(d)
        u = Fields(*[None] * len(Fields._fields))._replace(phi=phi, p=vector(p))
        tests = test_psi, test_mu, vector(test_s)
        frozen, true = problem.frozen.terms(u, self._mobility), problem.terms(u)
        lacking = tested(frozen, *tests) - tested(true, *tests)
        self._assemble_loads = get_assembler(lacking * spaces.dx).assemble

    def _freeze(self, always: bool) -> bool:
        """Take the coefficients from the present state, unless they have hardly moved."""
        problem, comm = self._problem, self._problem.cells.comm
        slope, mobility = problem.slope(), problem.mobilities()
        lowest, highest = extremes(comm, mobility)
        # A uniform mobility keeps equal cells equal, and does not go stale as a crystal grows.
        if self.name == "transform" or highest <= 2 * lowest:
            mobility = np.full_like(mobility, (lowest + highest) / 2)
        nodal = np.repeat(mobility.mean(axis=1), problem.cells.width)
        moved = extremes(comm, np.abs(nodal - self._mobility.dat.data_ro))[1]
        self._fewest, self._excess = math.inf, 0.0
        if not (always or moved > _DRIFT * highest or abs(slope - self._slope) > _DRIFT * slope):
            return False
        self._slope, self._frozen_dt = slope, math.nan
        self._mobility.dat.data_wo[:] = nodal
        self._operator.coefficients = [nodal]
        self._set_constants()
        self._pc.getOperators()[0].assemble()
        self._pc.setUp()
        self._frozen_dt = problem.dt
        return True

    def _set_constants(self) -> None:
        """Other solvers share the frozen form, and may have left their values in it."""
        self._problem.frozen.slope.assign(self._slope)
        self._problem.frozen.dt.assign(self._problem.dt)

    def _iterate_from_guess(self, extrapolate: bool) -> int:
        problem = self._problem
        self._set_constants()
        # Scaled so that SNES's 2-norm is a root mean square of the effect on phi.
        self._scale = 1 / math.sqrt(problem.cells.spaces.scalar.dim())
        self._derived_scale = self._scale * min(1, math.sqrt(problem.dt))
        with PETSc.Log.Event("PFCGuess"):
            if not (self._extrapolator.guess(problem.time, self._image) and extrapolate):
                self._image[:] = 0
                self._unpack(self._image)[0][:, 0] = problem.lagged_phi.dat.data_ro
            self._rescale(self._image, self._x.array_w, 1)
        self._evaluations = 0
        self.snes.solve(None, self._x)
        if (reason := self.snes.getConvergedReason()) <= 0:
            cause = self.condensation.failure or reason_name(PETSc.SNES, reason)
            raise StepError(f"the {self.name} solver did not converge ({cause})")
        if self.snes.getType() != "anderson":  # Others may have tried a different point last.
            self._defect(self.snes, self._x, self.snes.getFunction()[0])
        return self._evaluations

    def _unpack(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on_cells, traces = np.split(vector, [self._on_cells])
        return on_cells.reshape(-1, self._iterate.dat.cdim), traces

    def _rescale(self, source: np.ndarray, target: np.ndarray, power: int) -> None:
        if len(source) > self._problem.cells.nodes.size:
            np.multiply(source, self._derived_scale**power, out=target)
        phi, scaled_phi = (self._unpack(vector)[0][:, 0] for vector in (source, target))
        np.multiply(phi, self._scale**power, out=scaled_phi)

    def _defect(self, snes: Any, x: Any, defect: Any) -> None:
        self._evaluations += 1
        condensation = self.condensation
        on_cells, traces = self._unpack(self._image)
        self._rescale(x.array_r, self._image, -1)
        self._iterate.dat.data_wo[:] = on_cells.reshape(self._iterate.dat.data_ro.shape)
        if not condensation.exact:
            condensation.traces.array_w[:] = traces
        with PETSc.Log.Event("PFCLoads"):
            self._assemble_loads(tensor=self._loads)
        with self._loads.dat.vec_ro as loads:
            self._pc.apply(loads, self._result)
        result = self._result.array_r.reshape(-1, self._loads.dat.cdim)
        on_cells[:, 0], on_cells[:, 1:] = result[:, 0], result[:, 2:]
        if not condensation.exact:
            traces[:] = condensation.traces.array_r
        self._rescale(self._image, defect.array_w, 1)
        defect.aypx(-1, x)
