"""The back end for any mesh. The preset "newton" runs on it too."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...case.routes import Route
from ...geometry.cells import Cells
from ...model.coupled import CoupledModel, Coupling
from ...model.model import Model
from ...model.splitting import Splitting
from ...support.types import Fields, Options
from ..coupled_energy import CoupledEnergy
from ..frozen import FrozenSolver
from ..presets import for_exact_solves
from ..protocol import Evaluate, Landscape, StepProblem, StepSolver
from ..reference.newton import NewtonSolver
from ..selection import make_solver
from .basis import NodalBasis
from .condensed_map import CondensedMap
from .landscape import MeshLandscape
from .linearised import linearised_step
from .noise import MeshForce
from .stack import MeshStack


class MeshBackend(NodalBasis):
    """A `Backend`."""

    is_nodal = True
    cutoff: float | None = None
    linearised = linearised_step
    _least_power = 2  # Of L in a kernel. Below it, the whole chain is condensed.

    def __init__(self, cells: Cells, route: Route) -> None:
        self._route, length = route, len(route.model.kernel.coefficients or ()) - 1
        length = 0 if isinstance(route.model, CoupledModel) else length  # A level is the fields.
        super().__init__(cells, route.numerics.tau, length, bool(route.splitting.implicit.jumps))

    @property
    def top_k2(self) -> float:
        cells = self.geometry
        return np.pi**2 * (cells.total_nodes / cells.volume) ** (2 / self._route.dimension)

    @property
    def refit_cost(self) -> float:
        return 1.0

    @property
    def skeleton_size(self) -> int:
        return self.geometry.spaces.traces(1).dim()

    def has_roots(self, problem: StepProblem) -> bool:
        """Whether the step is shifted Laplacians, at least once its mobility is frozen."""
        implicit, mobility = problem.implicit, problem.model.mobility
        has_powers = implicit.coefficients[self._least_power :].any()
        return bool(mobility.constant != 0 and has_powers and not implicit.jumps)

    def is_shifted(self, problem: StepProblem) -> bool:
        return self.has_roots(problem) and problem.model.has_one_laplacian(self.tau)

    def solvers(self, problem: StepProblem, preset: str) -> list[str]:
        unknowns = problem.chain.links * self.skeleton_size
        return self._route.solvers(preset, unknowns, self.is_shifted(problem))

    def solver(self, problem: StepProblem, name: str, options: Options) -> StepSolver:
        if name == "newton":
            return NewtonSolver(self, problem, options)
        traces = (
            self.trace_solver(name, options)
            if name != "transform" and self.is_shifted(problem)
            else None
        )
        make_map = partial(CondensedMap, self, problem, name == "transform", traces)
        return FrozenSolver(problem, make_map, name, options)

    def diagonal(self, splitting: Splitting) -> None:
        return None

    def stack(self, coupling: Coupling, preset: str, options: Options) -> MeshStack:
        solver = partial(make_solver, self, preset=preset, options=options)
        return MeshStack(self, coupling, self.top_k2, solver)

    def random_force(self, model: Model, options: Options) -> MeshForce:
        return MeshForce(self, model, self._route.filter_solver(self.skeleton_size), options)

    def landscape(
        self,
        splitting: Splitting,
        evaluate: Evaluate | CoupledEnergy,
        phi: np.ndarray,
        free: Sequence,
        preset: str,
        options: Options,
    ) -> Landscape:
        if preset == "newton":  # It would compile a form of its own.
            preset, options = "auto", for_exact_solves(options)
        solver = partial(make_solver, self, preset=preset, options=options)
        return MeshLandscape(self, splitting, evaluate, phi, solver)

    def own_share(self, fields: Fields) -> None:
        return None

    def to_mesh(self, values: np.ndarray, cells: Cells) -> np.ndarray:
        return values

    from_mesh = to_mesh
