"""The paper's algorithm: Newton's method, with Firedrake's SCPC for each linear system."""

import math
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake import PETSc

from ...errors import StepError
from ...forms.ufl_model import UFL_FUNCTIONS, ufl_mobility
from ...forms.weak_form import Terms, Unknowns, all_facets, chain_form, chain_space
from ...support.types import Fields, Options
from ..factors import failure_of, forget_a_failure
from ..mesh.basis import NodalBasis
from ..options import reason_name
from ..presets import PRESETS, TOLERANCE
from ..protocol import StepProblem, mobility_range


class StepForm:
    """A step's whole weak form on the real mesh, with its data as Firedrake coefficients."""

    def __init__(self, basis: NodalBasis, problem: StepProblem) -> None:
        self._problem, self._basis, self._cells = problem, basis, basis.geometry
        spaces = self._cells.spaces
        self.unknowns = fd.Function(chain_space(spaces, problem.chain))
        self._coefficients = {
            name: fd.Function(spaces.scalar) if isinstance(value, np.ndarray) else fd.Constant(0.0)
            for name, value in self._data().items()
        }
        u, given = Unknowns.of(self.unknowns, spaces.dimension), self._coefficients
        phi, bulk = u.scalars[0], problem.bulk.lifted(fd.Constant, UFL_FUNCTIONS)
        potential = problem.potential(
            bulk, phi, **{name: given[name] for name in problem.step.known}
        )
        argument = given["lagged"]
        if problem.model.implicit_mobility:
            argument = given["weight"] * phi + given["rest"] if "rest" in given else phi
        terms = Terms(
            potential + given["explicit"],
            (phi - given["base"]) / given["dt"],
            ufl_mobility(problem.model.mobility, argument),
        )
        self._parts = spaces, problem.chain.lifted(fd.Constant), u, terms
        self.update()

    def residual(self, for_slate: bool = False) -> ufl.Form:
        return chain_form(*self._parts, all_facets(self._cells.spaces.mesh, for_slate))

    def update(self) -> None:
        for name, value in self._data().items():
            if isinstance(value, np.ndarray):
                self._cells.write(self._coefficients[name], self._basis.to_nodes(value))
            else:
                self._coefficients[name].assign(value)

    def _data(self) -> Fields:
        step = self._problem.step
        data = {name: getattr(step, name) for name in ("dt", "base", "explicit", "lagged")}
        blend = dict(zip(("weight", "rest"), step.blend or (), strict=False))
        return data | blend | step.known


class NewtonSolver:
    name = "newton"

    def __init__(self, basis: NodalBasis, problem: StepProblem, options: Options) -> None:
        self._problem, self._basis, self._options = problem, basis, options
        self._sets_atol = "snes_atol" not in options and "snes_atol" not in fd.PETSc.Options()

    @cached_property
    def form(self) -> StepForm:
        return StepForm(self._basis, self._problem)

    def solve(self) -> int:
        self.form.update()
        cells, solution = self._basis.geometry, self.form.unknowns
        scalars = self._read(1)
        scalars[:, 0] = self._basis.to_nodes(self._problem.step.lagged)
        cells.write(solution.subfunctions[1], scalars)
        snes = self._solver.snes
        if self._sets_atol:
            snes.setTolerances(atol=self._absolute_tolerance())
        try:
            self._solver.solve()
        except fd.ConvergenceError:
            solution.zero()  # The next attempt must not start from these values.
            reason = reason_name(fd.PETSc.SNES, snes.getConvergedReason())
            if failure := failure_of(ksp := self._innermost()):
                reason = failure if "MUMPS" in failure else reason
                forget_a_failure(ksp)
            raise StepError(f"the newton solver did not converge ({reason})") from None
        return snes.getIterationNumber()

    def fields(self) -> Fields:
        fluxes, scalars = self._read(0), list(map(self._basis.from_nodes, self._read(1).T.copy()))
        fields = dict(zip(self._basis.powers, scalars, strict=False))
        if "r" in self._basis.levels:
            fields["r"] = fluxes[:, : self._basis.geometry.dimension].copy()
        return fields | {"mu": scalars[-1]}

    def _innermost(self) -> PETSc.KSP:
        """That of the skeleton, if the system is condensed."""
        ksp = self._solver.snes.getKSP()
        is_python = ksp.getPC().getType() == "python"
        return getattr(ksp.getPC().getPythonContext(), "condensed_ksp", ksp) if is_python else ksp

    def _read(self, pack: int) -> np.ndarray:
        function: fd.Function = self.form.unknowns.subfunctions[pack]
        return self._basis.geometry.read(function).copy()

    @cached_property
    def _solver(self) -> fd.NonlinearVariationalSolver:
        form = self.form
        jacobian = fd.derivative(form.residual(for_slate=True), form.unknowns)
        return fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(form.residual(), form.unknowns, J=jacobian),
            solver_parameters={**PRESETS["newton"], **self._options},
            options_prefix="",
        )

    def _absolute_tolerance(self) -> float:
        """The norm of the weak residual that stands for an error of TOLERANCE in phi."""
        problem, cells = self._problem, self._basis.geometry
        # A strong residual of size 1 gives each node's equation that node's share of the volume.
        unit = cells.volume / math.sqrt(cells.total_nodes)
        # An error in mu moves phi by at most the maximum over k of a k^2 / (1 + a k^6), a = M dt.
        mobility = mobility_range(problem.basis, problem.model, problem.step.lagged)[1]
        effect = 0.53 * (mobility * problem.step.dt) ** (2 / 3)
        return TOLERANCE * unit / min(1, max(effect, 0.01))
