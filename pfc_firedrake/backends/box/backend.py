"""The back end for a box of equal cells."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from firedrake import PETSc

from ...case.routes import NEWTON_KRYLOV, Route
from ...geometry.box import Box, BoxCells
from ...geometry.cells import Cells
from ...model.coupled import Coupling
from ...model.model import Model
from ...model.splitting import Splitting
from ...support.parallel import together
from ...support.types import Comm, Fields, Options
from ..coupled_energy import CoupledEnergy
from ..frozen import FrozenSolver
from ..presets import MATRIX_FREE
from ..protocol import Evaluate, Landscape, StepProblem, StepSolver
from .basis import EigenBasis
from .coupled_landscape import CoupledBoxLandscape
from .diagonal import BoxDiagonal
from .diagonal_map import DiagonalMap
from .landscape import BoxLandscape
from .linearised import linearised_step
from .noise import BoxForce
from .stack import BoxStack


class BoxBackend(EigenBasis):
    """A `Backend`."""

    is_nodal, refit_cost = False, 0.0
    linearised = linearised_step

    def __init__(self, box: Box, route: Route, comm: Comm) -> None:
        self._route, numerics = route, route.numerics
        # A seed's rim is not smooth, and shows in the error unless it is projected finely.
        is_fine = numerics.accuracy is not None and (len(box.size) < 3 or numerics.accuracy < 3e-4)
        cells = BoxCells(box, numerics.degree, numerics.gauss_nodes, comm, 2 if is_fine else 1)
        super().__init__(
            cells, numerics.tau, numerics.cutoff, numerics.precision == "single", numerics.points
        )
        self._scatter: tuple[PETSc.Scatter, PETSc.Vec, PETSc.Vec] | None = None

    @cached_property
    def top_k2(self) -> float:
        return max(self.geometry.comm.allgather(float(self.k2.max(initial=0))))

    @property
    def skeleton_size(self) -> int:
        return sum(self.geometry.total_nodes // link.size * link.traces for link in self.links)

    def solvers(self, problem: StepProblem, preset: str) -> list[str]:
        return self._route.solvers(preset, 0, False)

    def solver(self, problem: StepProblem, name: str, options: Options) -> StepSolver:
        options = options | MATRIX_FREE if name == NEWTON_KRYLOV else options
        return FrozenSolver(problem, partial(DiagonalMap, self, problem), name, options)

    def diagonal(self, splitting: Splitting) -> BoxDiagonal | None:
        is_diagonal = splitting.model.has_one_laplacian(self.tau) and not splitting.quadratic.jumps
        return BoxDiagonal(self, splitting) if is_diagonal else None

    def stack(self, coupling: Coupling, preset: str, options: Options) -> BoxStack:
        return BoxStack(self, coupling, self.top_k2)

    def random_force(self, model: Model, options: Options) -> BoxForce:
        return BoxForce(self, model)

    def landscape(
        self,
        splitting: Splitting,
        evaluate: Evaluate | CoupledEnergy,
        phi: np.ndarray,
        free: Sequence,
        preset: str,
        options: Options,
    ) -> Landscape:
        if isinstance(evaluate, CoupledEnergy):
            return CoupledBoxLandscape(self, evaluate, phi, 0, free)
        reservoir = None if splitting.model.conserved else (0.0, None)
        return BoxLandscape(self, splitting, evaluate, phi, 0, free, reservoir)

    def own_share(self, fields: Fields) -> Fields | None:
        comm, shape = self.geometry.comm, fields["phi"].shape
        is_whole = shape == (self.columns.edges[-1], self.k2.shape[1])
        if not all(comm.allgather(is_whole or shape == self.k2.shape)):
            return None
        rows = self.columns.own if is_whole else slice(None)
        return together(comm, lambda: {name: each[rows] for name, each in fields.items()})

    def to_mesh(self, values: np.ndarray, cells: Cells) -> np.ndarray:
        scatter, grid, mesh = self._scatter_to(cells)
        grid.array_w[:] = values
        scatter.scatter(grid, mesh)
        return mesh.array_r

    def from_mesh(self, values: np.ndarray, cells: Cells) -> np.ndarray:
        scatter, grid, mesh = self._scatter_to(cells)
        mesh.array_w[:] = values
        scatter.scatter(mesh, grid, mode=True)
        return grid.array_r.copy()

    def _scatter_to(self, cells: Cells) -> tuple[PETSc.Scatter, PETSc.Vec, PETSc.Vec]:
        """From the box's layers to the mesh's own partition, with a vector of each."""
        if self._scatter is None:
            rows = self.geometry.stored_labels.nearest(cells.node_labels).astype(PETSc.IntType)
            grid = PETSc.Vec().createMPI((self.geometry.size, None), comm=self.geometry.comm)
            mesh = PETSc.Vec().createSeq(len(rows), comm=PETSc.COMM_SELF)
            wanted = PETSc.IS().createGeneral(rows, comm=PETSc.COMM_SELF)
            self._scatter = PETSc.Scatter().create(grid, wanted, mesh, None), grid, mesh
        return self._scatter
