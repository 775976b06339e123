"""Initial states, projected onto the broken space."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from ..case.formula import Formula
from ..case.initial import Initial, samples
from ..case.values import refusal
from ..errors import InputError
from ..parallel import together
from ..storage.checkpoint import read_checkpoint
from ..storage.grid import Grid
from .cells import Cells
from .crystals import Setting, crystal_field, noise_field
from .model import formula_on, laplacian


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
    periodic = np.array(cells.periodic)

    def from_array(array: np.ndarray) -> np.ndarray:
        spacing = extent / array.shape
        return cells.project(Grid(array, lower + spacing / 2, spacing, periodic).at)

    phi = np.full(cells.nodes.size, initial.liquid or 0.0)
    if initial.expression is not None:
        formula = Formula(initial.expression, "xyz")
        values = cells.project(
            lambda x: formula.evaluate(dict(zip("xyz", np.moveaxis(x, -1, 0), strict=False)))
        )
        phi += _finite(values, cells, "initial.expression", initial.expression)
    if initial.array is not None:
        phi += from_array(initial.array)
    if initial.file is not None:
        phi += together(cells.comm, lambda: _from_file(initial, cells, from_array))
    setting = Setting(lower, extent, periodic, epsilon, cells.integral(phi) / cells.volume)
    if crystals := initial.crystals():
        phi += together(
            cells.comm, lambda: cells.project(lambda x: crystal_field(crystals, x, setting))
        )
    if initial.noise is not None:
        phi += noise_field(initial.noise, cells.node_labels, setting)
    return phi


def _from_file(
    initial: Initial, cells: Cells, from_array: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    path = initial.file
    assert path is not None
    try:
        if path.suffix.lower() != ".npy":
            return _from_run(path, cells)
        array = samples(np.load(path, allow_pickle=False))
        if array.ndim != cells.spaces.dimension:
            raise InputError(f"the array has {array.ndim} axes; give it {cells.spaces.dimension}")
    except InputError as error:
        raise refusal("initial.file", path, str(error)) from None
    except (OSError, ValueError, EOFError) as error:
        raise refusal(
            "initial.file", path, f"{error}; give a .npy file or a run's folder"
        ) from None
    return from_array(array)


def _from_run(folder: Any, cells: Cells) -> np.ndarray:
    """The last phi of a run: as it is on the same mesh, and interpolated on another."""
    from ..storage.frames import list_frames, read_frame  # VTK is slow to import.
    from ..storage.resample import resample

    checkpoint = read_checkpoint(folder)
    fields = checkpoint.fields_at(cells.node_labels, cells.spaces.scalar.dim())
    if fields is not None:
        return fields["phi"]
    grid = resample(read_frame(list_frames(folder)[-1][1]))
    if grid.values.ndim != cells.spaces.dimension or not grid.covers(*cells.bounds):
        raise InputError("that run's domain does not cover this mesh; use the same domain")
    return cells.project(grid.at)


def _finite(values: np.ndarray, cells: Cells, key: str, text: str | None) -> np.ndarray:
    def check() -> None:
        if not (finite := np.isfinite(values)).all():
            place = np.round(cells.node_labels[finite.argmin()], 4).tolist()
            raise refusal(key, text, f"this is not finite near {place}; keep it finite on the mesh")

    together(cells.comm, check)
    return values
