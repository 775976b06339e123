"""The consistent start: the r, psi and mu that the discrete equations give a known phi."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake import PETSc

from ..discretisation.spaces import Spaces
from ..errors import StepError
from .condensation import Condensed, Elimination, Skeleton, condense
from .linear import FrozenForm


def consistent_fields(frozen: FrozenForm, phi: np.ndarray) -> tuple[np.ndarray, ...]:
    """Nodal values of r, of psi, and of the part of mu that the Laplacian of psi makes."""
    cells = frozen.tensors.cells
    spaces = cells.spaces
    frozen.slope.assign(0)
    first, second = condense(
        frozen.tensors,
        frozen.tensors.sort(np.ones_like(phi)),
        _laplacian(spaces, "r", "phi", "psi", known=["phi"]),
        _laplacian(spaces, "q", "psi", "mu", known=["phi", "psi", "phi_bar"]),
    )
    skeleton = Skeleton(cells, fields=1)
    phi_bar = _traces(first, skeleton, phi)
    r, psi = (first.recover(name, phi, phi_bar) for name in ("r", "psi"))
    known = np.hstack([phi.reshape(-1, cells.width), psi.reshape(-1, cells.width), phi_bar])
    mu = second.recover("mu", known, _traces(second, skeleton, known))
    return r.reshape(-1, spaces.dimension), psi, mu


def _laplacian(
    spaces: Spaces, flux: str, of: str, result: str, known: Sequence[str]
) -> Elimination:
    """The three equations that define the Laplacian of one field."""
    columns = np.concatenate([spaces.local_indices(name) for name in known])
    return Elimination(
        cell_rows=spaces.local_indices(flux, of),
        cell_columns=spaces.local_indices(flux, result),
        traces=spaces.local_indices(f"{of}_bar"),
        right_side=lambda tensors: -tensors[:, :, columns],
        outputs={name: spaces.local_indices(name) for name in (flux, result)},
    )


def _traces(condensed: Condensed, skeleton: Skeleton, known: np.ndarray) -> np.ndarray:
    right_side, traces = skeleton.vector(), skeleton.vector()
    condensed.condense(known, skeleton, right_side)
    # With the cell values known, the matrix is conditioned like a mass matrix.
    ksp: Any = PETSc.KSP().create(skeleton.cells.comm)
    ksp.setOperators(skeleton.assemble(condensed.kinds, condensed.schur))
    ksp.setType("gmres")
    ksp.getPC().setType("sor")
    ksp.setTolerances(rtol=1e-14, max_it=2000)
    ksp.solve(right_side, traces)
    if not ksp.is_converged:
        raise StepError("the solve for the initial traces failed; check tau and the initial state")
    ksp.destroy()
    return skeleton.spread(traces).copy()
