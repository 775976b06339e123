"""The one place where a model's terms are put together."""

from functools import partial

from ..backends.coupled_energy import CoupledEnergy
from ..backends.domain import Domain
from ..backends.selection import make_solver
from ..case.schema import Solver
from ..initial.exact import ExactSolution
from ..model.coupled import CoupledModel
from .schemes.shared.scheme import Equation
from .terms.coupled_noise import CoupledNoise
from .terms.fields import AppliedEnergy
from .terms.inertia import Inertia
from .terms.noise import ThermalNoise
from .terms.source import Source
from .terms.term import Term


def equation_on(domain: Domain, solver: Solver, exact: ExactSolution | None) -> Equation:
    basis, splitting, model = domain.basis, domain.splitting, domain.splitting.model
    local = AppliedEnergy(basis, model)
    terms: list[Term] = []
    if model.inertia:
        terms.append(Inertia(basis, splitting))
    coupled = None
    if isinstance(model, CoupledModel):
        stack = basis.stack(model.coupling, solver.preset, solver.options)
        coupled = CoupledEnergy(basis, stack, model.coupling)
        terms += [CoupledNoise(basis, model, solver.options)] if model.thermal else []
    elif model.thermal:
        terms.append(ThermalNoise(basis, model, solver.options))
    if exact is not None:
        terms.append(Source(basis, exact))
    solvers = partial(make_solver, basis, preset=solver.preset, options=solver.options)
    return Equation(basis, splitting, solvers, local, [*terms, local], coupled)
