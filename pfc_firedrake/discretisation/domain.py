"""Where a simulation lives, and the choice of its basis.

A box needs no Firedrake mesh to be solved, so a case's is built only if something asks for it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import firedrake as fd
import numpy as np

from ..aliases import Comm, Expr, Function, Mesh, Scatter, Vec
from ..case import schema
from ..case.gmsh.triangulation import coarse_side
from ..case.place import Place
from ..case.routes import Problem
from ..case.values import refusal
from ..physics.model import Model
from ..physics.splitting import Splitting
from .basis import Basis
from .box import Box, BoxCells, box_of
from .cells import Cells, reference_nodes
from .eigen_basis import EigenBasis
from .mesh import build_mesh
from .nodal_basis import NodalBasis
from .spaces import Spaces


def place_of(mesh: Mesh) -> Place:
    """What the choice of the numerics needs of a Firedrake mesh."""
    cells = Cells(Spaces(mesh, "edg", 1))
    extent, box = tuple(np.ptp(cells.bounds, axis=0).tolist()), box_of(cells)
    is_simplex = mesh.ufl_cell().is_simplex and mesh.topological_dimension > 1
    if box is not None:
        place = Place(extent, float(box.spacing.max()), True, False)
        return replace(place, points=place.samples + box.lower) if any(box.lower) else place
    corners = cells.positions(reference_nodes(cells.vertices))
    lengths = np.linalg.norm(corners[:, 1:] - corners[:, :-1], axis=2)
    sides = np.median(lengths, axis=1) if is_simplex else np.ptp(corners, axis=1).max(axis=1)
    measures = cells.node_weights.reshape(cells.count, -1).sum(axis=1)
    *pooled, centres = (
        np.concatenate(cells.comm.allgather(each)) for each in (sides, measures, corners.mean(1))
    )
    return Place(extent, coarse_side(*pooled), False, is_simplex, False, cells.codimension, centres)


class Domain:
    def __init__(
        self,
        mesh: Mesh | schema.Mesh,
        numerics: schema.Discretisation,
        model: Model,
        preset: str,
        may_diagonalise: bool = True,
        comm: Comm = fd.COMM_WORLD,
    ) -> None:
        """A described mesh is made on `comm`."""
        self._given, self.numerics = mesh, numerics
        self.is_described = isinstance(mesh, schema.Mesh)
        self.comm: Comm = comm if self.is_described else self.cells.comm
        self.box = self._box()
        self.numerics = numerics.suited_to(model, self.box is not None)
        if "cells" in vars(self) and self.numerics.method != numerics.method:
            del self.cells
        follows = self.numerics.follows_the_paper(model)
        self.splitting = Splitting.papers(model) if follows else Splitting.general(model)
        d = len(self.box.size) if self.box else self.mesh.topological_dimension
        self.problem = Problem(model, self.numerics, d, self.box is not None)
        self.basis = self._basis(model, preset, may_diagonalise)

    @cached_property
    def mesh(self) -> Mesh:
        return build_mesh(self._given, self.comm) if self.is_described else self._given

    @cached_property
    def cells(self) -> Cells:
        return Cells(
            Spaces(self.mesh, self.numerics.method, self.numerics.degree, self.numerics.lean)
        )

    @property
    def is_diagonal(self) -> bool:
        """Whether fields live in a box's eigenvectors."""
        return isinstance(self.basis, EigenBasis)

    def skeleton_size(self) -> int:
        """The number of one trace's nodes."""
        if isinstance(self.basis, EigenBasis):
            nodes = self.basis.geometry.total_nodes
            return sum(nodes // link.size * link.traces for link in self.basis.links)
        return self.cells.spaces.traces(1).dim()

    def function(self, name: str) -> Function:
        return fd.Function(self.cells.spaces.scalar, name=name)

    def write(self, function: Function, values: np.ndarray) -> None:
        """Put the basis's nodal values into a Firedrake function."""
        self.cells.write(function, self._on_the_mesh(values))

    def projector(self, expression: Expr) -> Callable[[], np.ndarray]:
        """From UFL to the basis's nodal values, whenever the expression's coefficients change."""
        project = self.cells.projector(expression)
        if isinstance(self.basis, NodalBasis):
            return project

        def on_the_grid() -> np.ndarray:
            scatter, grid, mesh = self._scatter
            mesh.array_w[:] = project()
            scatter.scatter(mesh, grid, mode=True)
            return grid.array_r.copy()

        return on_the_grid

    def _on_the_mesh(self, values: np.ndarray) -> np.ndarray:
        if isinstance(self.basis, NodalBasis):
            return values
        scatter, grid, mesh = self._scatter
        grid.array_w[:] = values
        scatter.scatter(grid, mesh)
        return mesh.array_r

    @cached_property
    def _scatter(self) -> tuple[Scatter, Vec, Vec]:
        """From a box's layers to the mesh's own partition, with a vector of each."""
        geometry = self.basis.geometry
        assert isinstance(geometry, BoxCells)
        rows = geometry.all_labels.nearest(self.cells.node_labels).astype(fd.PETSc.IntType)
        grid = fd.PETSc.Vec().createMPI((geometry.size, None), comm=self.comm)
        mesh = fd.PETSc.Vec().createSeq(len(rows), comm=fd.PETSc.COMM_SELF)
        wanted = fd.PETSc.IS().createGeneral(rows, comm=fd.PETSc.COMM_SELF)
        return fd.PETSc.Scatter().create(grid, wanted, mesh, None), grid, mesh

    def _box(self) -> Box | None:
        table: Mesh = self._given
        if not self.is_described or table.file is not None:
            return box_of(self.cells)
        if table.size is None:
            return None
        box = Box((0.0,) * len(table.size), table.size, table.cells, table.periodic_axes)
        return box if table.is_box_of_cubes else None

    def _basis(self, model: Model, preset: str, may_diagonalise: bool) -> Basis:
        numerics, box, powers = self.numerics, self.box, model.kernel.coefficients
        is_diagonal = self.problem.is_in_eigenvectors(preset)
        if powers is None and not is_diagonal:
            reason = self.problem.bar_to_eigenvectors()
            reason = reason or 'it needs solver.preset = "auto" or "transform"'
            mend = (
                f"it is no polynomial in k^2, so the Laplacian must be diagonalised, and {reason}"
            )
            raise refusal("model.kernel", model.kernel_text, mend)
        if box is not None and is_diagonal and (may_diagonalise or powers is None):
            # A seed's rim is not smooth, and shows in the error unless it is projected finely.
            is_fine = numerics.accuracy is not None and (
                len(box.size) < 3 or numerics.accuracy < 3e-4
            )
            cells = BoxCells(box, numerics.degree, numerics.lean, self.comm, 1 + is_fine)
            return EigenBasis(cells, numerics.tau, numerics.cutoff, numerics.precision == "single")
        assert powers is not None
        return NodalBasis(
            self.cells, numerics.tau, len(powers) - 1, bool(self.splitting.implicit.jumps)
        )
