"""Linear stability: the leading eigenvalues of the dynamics linearised about a state."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import PETSc
from firedrake.assemble import get_assembler
from petsctools import OptionsManager
from slepc4py import SLEPc

from ..case.schema import flat_options
from ..case.values import refusal
from ..discretisation.model import Expr
from ..discretisation.spaces import Fields
from ..discretisation.weak_form import Terms
from ..errors import InputError, StepError
from ..output.snapshot import snapshot
from ..parallel import extremes, on_root
from ..solvers.cell_tensors import CellTensors
from ..solvers.linear import ReducedOperator, condensation_pc
from ..solvers.options import refusing_bad_options
from ..solvers.presets import PRESETS
from ..stepping.simulation import Simulation
from ..storage.frames import write_collection

log = logging.getLogger("pfc_firedrake")

_OPTIONS = {**PRESETS["direct"], "eps_type": "krylovschur", "eps_tol": 1e-8, "eps_max_it": 1000}
_LARGEST_SPACE = 500


@dataclass(frozen=True)
class Stability:
    """A perturbation along `modes[i]` grows like exp(growth_rates[i] t). The largest is first."""

    time: float
    growth_rates: list[float]
    frequencies: list[float]
    translation_shares: list[float]  # How much of each mode is a rigid shift of the state.
    modes: list[Any]

    def summary(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "modes"}


def stability(
    simulation: Simulation,
    *,
    modes: int = 6,
    options: Mapping[str, Any] | None = None,
    output: str | Path | None = None,
) -> Stability:
    """The leading modes about the simulation's present state, written to `output` if given."""
    most = simulation.phi.function_space().dim() // 2 - 1
    if not isinstance(modes, int | np.integer) or not 1 <= modes <= most:
        raise refusal("modes", modes, f"give a whole number from 1 to {most}")
    manager = OptionsManager({**_OPTIONS, **flat_options(options or {})}, options_prefix="")
    with manager.inserted_options(), refusing_bad_options():
        resolvent = _Resolvent(simulation)
        values, vectors = _leading_pairs(resolvent, modes)
    rates = resolvent.shift - 1 / values
    cells = simulation._cells
    functions = []
    for rank in (order := np.argsort(-rates.real, kind="stable")):
        # A complex pair shares one plane of modes; show its two axes.
        vector = vectors[:, rank].real if rates[rank].imag >= 0 else vectors[:, rank].imag
        function = fd.Function(cells.spaces.scalar, name="phi")
        function.dat.data_wo[:] = vector / max(extremes(cells.comm, vector), key=abs)
        functions.append(function)
    result = Stability(
        simulation.time,
        rates.real[order].tolist(),
        np.abs(rates.imag[order]).tolist(),
        _translation_shares(simulation, functions),
        functions,
    )
    if output is not None:
        _write_modes(simulation, functions, Path(output))
    return result


class _Resolvent:
    """(shift - L)^-1 on fields of zero mass, where L is the linearised dynamics.

    It is one implicit step of length 1 / shift, so static condensation applies it. With the
    shift above every growth rate, its largest eigenvalues belong to the largest rates.
    """

    def __init__(self, simulation: Simulation) -> None:
        self.cells = cells = simulation._cells
        model, fields = simulation._model, simulation._state.fields
        problem = simulation._scheme.problem
        problem.lagged_phi.dat.data_wo[:] = fields["phi"]
        highest = problem.checked_mobility()
        if highest == 0:
            raise InputError("the mobility is 0 everywhere, so nothing grows or decays")
        fastest = model.free_energy.fastest_growth(*extremes(cells.comm, fields["phi"]))
        self.shift = highest * (1.05 * fastest + 0.01)
        shift = fd.Constant(self.shift)

        def terms(u: Fields, phi: Expr, mu: Expr) -> Terms:
            state = fd.variable(phi)
            potential = fd.diff(model.free_energy.bulk(state), state) * u.phi
            flux = model.mobility(phi) * u.p
            if model.constant_mobility is None:
                flux -= fd.diff(model.mobility(state), state) * u.phi * fd.grad(mu)
            return Terms(potential + model.free_energy.concave(u.psi), shift * u.phi, flux)

        operator = ReducedOperator(CellTensors(cells, problem.tau, terms), ["mu"], ["phi"])
        operator.coefficients = [fields["phi"], fields["mu"]]
        self._pc = condensation_pc(operator)
        self._field = fd.Function(cells.spaces.scalar)
        moments = self._field * fd.TestFunction(cells.spaces.scalar) * cells.spaces.dx
        self._moments = get_assembler(moments).assemble

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        cells = self.cells
        self._field.dat.data_wo[:] = x.array_r - cells.integral(x.array_r) / cells.volume
        with self._moments().dat.vec_ro as loads:
            self._pc.apply(loads, y)


def _leading_pairs(resolvent: _Resolvent, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues with their multiplicities, and this rank's rows of the vectors.

    A Krylov space holds one vector of a multiple eigenvalue, and symmetric states have many
    of those. So the search repeats, apart from what it has found, until it finds nothing larger.
    """
    cells = resolvent.cells
    matrix = PETSc.Mat().createPython(((cells.nodes.size, None),) * 2, resolvent, cells.comm)
    matrix.setUp()
    eps = SLEPc.EPS().create(cells.comm)
    eps.setOperators(matrix)
    eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    eps.setDimensions(count, min(max(40, 3 * count), matrix.getSize()[0] // 2))
    eps.setFromOptions()
    count, size, _ = eps.getDimensions()
    most = matrix.getSize()[0] // 2
    if not 1 <= count < most:
        raise refusal("eps_nev", count, f"give a whole number from 1 to {most - 1}")
    if 0 < size <= count:
        raise refusal("eps_ncv", size, f"give more than the {count} modes that are sought")
    if size > (largest := min(most, max(_LARGEST_SPACE, 3 * count))):
        log.info("eps_ncv is lowered to %d, past which it only costs time and memory", largest)
        eps.setDimensions(count, largest)
    basis: list[Any] = []
    found: list[float] = []
    while True:
        start = matrix.createVecRight()
        start.array_w[:] = np.random.default_rng([len(basis), cells.comm.rank]).normal(
            size=start.local_size
        )
        eps.setInitialSpace([start])
        eps.setDeflationSpace(basis)
        eps.solve()
        if eps.getConverged() < eps.getDimensions()[0]:
            raise StepError(
                "SLEPc did not converge; raise -eps_max_it or -eps_ncv, or ask for fewer modes"
            )
        new = [abs(eps.getEigenvalue(i)) for i in range(eps.getConverged())]
        if found and max(new) <= found[count - 1] * (1 + 1e-7):
            break
        found = sorted(found + new, reverse=True)
        basis += eps.getInvariantSubspace()
        eps.setDimensions(1, eps.getDimensions()[1])

    images = [matrix @ vector for vector in basis]
    columns = np.column_stack([vector.array_r for vector in basis])
    projected = cells.comm.allreduce(columns.T @ np.column_stack([v.array_r for v in images]))
    values, weights = np.linalg.eig(projected)
    leading = np.argsort(-np.abs(values), kind="stable")[:count]
    return values[leading], columns @ weights[:, leading]


def _translation_shares(simulation: Simulation, modes: list[Any]) -> list[float]:
    """The share of each mode's square that lies in the span of the state's gradient."""
    cells = simulation._cells
    gradient = simulation._state.fields["r"].reshape(cells.nodes.size, -1)
    weighted = gradient.T * np.abs(cells.node_weights)
    gram = cells.comm.allreduce(weighted @ gradient)
    if np.trace(gram) < 1e-16 * cells.volume:  # A shift of a uniform state is no change.
        return [0.0] * len(modes)
    shares = []
    for mode in (function.dat.data_ro for function in modes):
        overlap = cells.comm.allreduce(weighted @ mode)
        square = cells.comm.allreduce(np.abs(cells.node_weights) @ mode**2)
        shares.append(float(overlap @ np.linalg.pinv(gram, 1e-8) @ overlap / square))
    return shares


def _write_modes(simulation: Simulation, modes: list[Any], folder: Path) -> None:
    cells, epsilon = simulation._cells, simulation._model.free_energy.epsilon
    names = [f"mode_{index:06d}.vtu" for index in range(len(modes))]
    for name, mode in zip(names, modes, strict=True):
        fields = {"phi": mode.dat.data_ro, "state": simulation._state.fields["phi"]}
        on_root(cells.comm, partial(snapshot(cells, fields, epsilon).write, folder / name))
    on_root(cells.comm, lambda: write_collection(folder / "modes.pvd", list(enumerate(names))))
