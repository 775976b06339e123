"""Initial states, projected onto the broken space."""

import numbers
import warnings
from functools import partial
from typing import Any

import numpy as np
import ufl

from ..case.formula import Formula
from ..case.gmsh.triangulation import place
from ..case.initial import Crystal, Initial
from ..case.values import refusal
from ..errors import InputError, PFCWarning
from ..parallel import together
from ..storage.arrays import Samples
from .cells import Cells
from .crystals import Setting, crystal_field, noise_field
from .model import formula_on, laplacian
from .sampled_field import from_file, from_samples


def initial_phi(initial: Any, cells: Cells, epsilon: float) -> np.ndarray:
    """Nodal values of an `Initial`, a formula, a number, an array or a UFL expression."""
    for kind, key in ((str, "expression"), (numbers.Real, "liquid"), (np.ndarray, "array")):
        if isinstance(initial, kind):
            initial = Initial.of({key: initial})
    if isinstance(initial, Initial):
        return _declared(initial, cells, epsilon)
    if not isinstance(initial, ufl.core.expr.Expr) or initial.ufl_shape:
        raise refusal(
            "initial", initial, "give an Initial, a formula, a number, an array or scalar UFL"
        )
    if set(ufl.domain.extract_domains(initial)) - {cells.spaces.mesh}:
        raise InputError("initial lives on another mesh; interpolate it onto this one first")
    return _finite(cells.projector(initial)(), cells, "initial", str(initial))


def initial_psi(initial: Initial, cells: Cells) -> np.ndarray:
    """The paper's own starts for psi."""
    text = initial.expression if initial.psi == "laplacian" else None
    psi = cells.projector(laplacian(formula_on(cells.spaces.mesh, text or "0")))()
    return _finite(psi, cells, "the Laplacian of initial.expression", text)


def _declared(initial: Initial, cells: Cells, epsilon: float) -> np.ndarray:
    initial.check_dimension(cells.spaces.dimension)
    lower, extent = cells.bounds[0], cells.bounds[1] - cells.bounds[0]
    extent = np.where(extent > 0, extent, 1)  # A surface may be flat along an axis.
    periodic = np.array(cells.periodic)
    phi = np.full(cells.nodes.size, initial.liquid or 0.0)
    if initial.expression is not None:
        formula = Formula(initial.expression, "xyz")
        values = cells.project(
            lambda x: formula.evaluate(dict(zip("xyz", np.moveaxis(x, -1, 0), strict=False)))
        )
        phi += _finite(values, cells, "initial.expression", initial.expression)
    if initial.array is not None:
        phi += from_samples(Samples(initial.array), cells, "initial.array")
    if initial.file is not None:
        phi += together(cells.comm, partial(from_file, initial.file, cells))
    setting = Setting(lower, extent, periodic, epsilon, cells.integral(phi) / cells.volume)
    if crystals := initial.crystals():
        phi += _crystals(crystals, cells, setting)
    if initial.noise is not None:
        phi += noise_field(initial.noise, cells.node_labels, setting)
    return phi


def _crystals(crystals: dict[str, Crystal], cells: Cells, setting: Setting) -> np.ndarray:
    reached: set[str] = set()
    field = partial(crystal_field, crystals, setting=setting, reached=reached)
    values = together(cells.comm, lambda: cells.project(field))
    reached = set().union(*cells.comm.allgather(reached))
    for key in [key for key in crystals if key not in reached]:
        warnings.warn(
            f"{key} lies outside the domain, or is smaller than a cell, so it adds nothing; the "
            f"mesh spans {place(cells.bounds[0])} to {place(cells.bounds[1])}",
            PFCWarning,
            stacklevel=2,
        )
    return values


def _finite(values: np.ndarray, cells: Cells, key: str, text: str | None) -> np.ndarray:
    def check() -> None:
        if not (finite := np.isfinite(values)).all():
            place = np.round(cells.node_labels[finite.argmin()], 4).tolist()
            raise refusal(key, text, f"this is not finite near {place}; keep it finite on the mesh")

    together(cells.comm, check)
    return values
