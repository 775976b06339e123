"""Algebraic multigrid for the coupled trace fields.

The frozen symbol is a polynomial in the Laplacian, so a change of fields turns the system into
Helmholtz problems, one for each of its roots, real or complex. Multigrid suits most of
them, and a method that treats each node's fields as one block is blind to that change. So
GAMG coarsens one scalar Laplacian, all fields share its interpolation, and smoothing is by blocks.
Where that change is exact, `shifted.py` makes it, and each root has a cycle of its own.
"""

from typing import NamedTuple

import numpy as np
from firedrake import PETSc
from scipy import sparse

from .skeleton import Classes, Skeleton


class Condensed(NamedTuple):
    """What a preconditioner needs of a `Condensation`: a skeleton matrix for each class of cell."""

    classes: Classes
    schur: np.ndarray


class MultigridPC:
    """A PETSc Python preconditioner for the skeleton's KSP."""

    def __init__(self) -> None:
        self._cycle: PETSc.PC = None

    def setUp(self, pc: PETSc.PC) -> None:
        if self._cycle is None:
            skeleton, condensed = pc.getAttr("operators")
            prefix = pc.getOptionsPrefix()
            interpolations = _interpolations(skeleton, condensed, prefix + "coarsen_")
            self._cycle = PETSc.PC().create(pc.comm)
            self._cycle.setOptionsPrefix(prefix + "cycle_")
            self._cycle.setType("mg")
            self._cycle.setMGLevels(len(interpolations) + 1)
            for level, interpolation in enumerate(interpolations, start=1):
                self._cycle.setMGInterpolation(
                    level, _for_each_field(interpolation, skeleton.fields)
                )
            self._cycle.setOperators(pc.getOperators()[1])
            self._cycle.setFromOptions()
        self._cycle.setUp()

    def strengthen(self, pc: PETSc.PC) -> bool:
        """Turn to overlapping direct solves on the ranks. This is false if that has been done.

        A kernel with narrow wells has roots near the Laplacian's spectrum, where multigrid stalls.
        """
        if self._cycle.getType() == "asm":
            return False
        self._cycle = PETSc.PC().create(pc.comm)
        self._cycle.setType("asm")
        self._cycle.setASMOverlap(4)
        self._cycle.setOperators(*pc.getOperators())
        self._cycle.setUp()
        for part in self._cycle.getASMSubKSP():
            part.getPC().setType("lu")
            part.getPC().setFactorSolverType("mumps")
        return True

    def apply(self, pc: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._cycle.apply(right_side, solution)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._cycle.view(viewer)


def _interpolations(skeleton: Skeleton, condensed: Condensed, prefix: str) -> list[PETSc.Mat]:
    """GAMG's interpolations, coarsest first, for the block that couples phi_bar to itself."""
    block = condensed.schur[:, :: skeleton.fields, :: skeleton.fields]
    laplacian = -(block + block.swapaxes(1, 2)) / 2
    # Take out the small reaction terms, whose sign is not known, so that constants cost nothing.
    diagonal = np.arange(block.shape[1])
    laplacian[:, diagonal, diagonal] -= laplacian.sum(axis=2)
    scalar = Skeleton(skeleton.cells, 1, skeleton.nodes)
    matrix = scalar.assemble(condensed.classes, laplacian)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    gamg = PETSc.PC().create(matrix.comm)
    gamg.setOptionsPrefix(prefix)
    gamg.setType("gamg")
    gamg.setOperators(matrix)
    gamg.setFromOptions()
    gamg.setUp()
    return [gamg.getMGInterpolation(level) for level in range(1, gamg.getMGLevels())]


def _for_each_field(scalar: PETSc.Mat, fields: int) -> PETSc.Mat:
    starts, columns, values = scalar.getValuesCSR()
    (rows, _), (own_columns, all_columns) = scalar.getSizes()
    local = sparse.csr_array((values, columns, starts), shape=(rows, all_columns))
    local = sparse.kron(local, sparse.identity(fields), format="csr")
    indices = (each.astype(PETSc.IntType) for each in (local.indptr, local.indices))
    sizes = ((rows * fields, None), (own_columns * fields, None))
    return PETSc.Mat().createAIJ(sizes, bsize=fields, csr=(*indices, local.data), comm=scalar.comm)
