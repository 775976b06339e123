"""The first state of a run."""

import math
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import ufl

from ..backends.domain import Domain
from ..backends.presets import for_exact_solves
from ..backends.protocol import Step, StepProblem
from ..backends.selection import make_solver
from ..case.initial import Initial
from ..errors import InputError, PFCWarning, StepError
from ..initial.exact import ExactSolution
from ..initial.projection import initial_phi, initial_psi
from ..model.bulk import Bulk
from ..model.kernel import Kernel
from ..model.mobility import Mobility
from ..model.splitting import Operator
from ..storage.checkpoint import read_checkpoint
from ..storage.folder import run_named_by
from ..support.parallel import on_root
from ..support.types import Fields, Loose, Options
from .schemes.shared.scheme import Scheme
from .state import State

_LOSS = 2e-4  # The most that smoothing may take from a wave that the kernel favours.


def first_state(
    initial: Loose | ExactSolution, domain: Domain, scheme: Scheme, options: Options
) -> State:
    """phi projected, and the rest of its level from the discrete equations.

    So the energy law holds from the first step, for any data.
    """
    basis, model = domain.basis, scheme.model
    smooth = partial(_without_ripple, scheme, options)
    if isinstance(initial, ExactSolution):
        values = smooth(initial.start())
    else:
        values = initial_phi(initial, domain, model, smooth)
    level = basis.level(basis.from_nodes(values))
    if isinstance(initial, Initial) and initial.psi != "consistent":
        level["psi"] = initial_psi(initial, domain)
    draws = on_root(domain.comm, lambda: _earlier_draws(initial))
    if draws is None and model.thermal:
        warnings.warn(
            f"if the initial field is from a run with the noise's seed {model.thermal.seed}, this "
            "run draws that one's noise again; give another model.fluctuations.seed, or start "
            "from that run's folder",
            PFCWarning,
            stacklevel=2,
        )
    return replace(state_of(level, scheme), draws=draws or {})


def _earlier_draws(initial: Loose) -> dict[str, int] | None:
    """The thermal noise that has gone into a start; None if it is data of unknown origin."""
    if isinstance(initial, ufl.core.expr.Expr):
        known = [
            getattr(f, "pfc_draws", None) for f in ufl.algorithms.extract_coefficients(initial)
        ]
        if None in known:
            return None
        return dict(sorted(pair for draws in known if draws for pair in draws.items()))
    if not isinstance(initial, Initial):
        return None if isinstance(initial, np.ndarray) else {}
    if initial.file is not None and (run := run_named_by(initial.file)) is not None:
        return read_checkpoint(run).draws
    return {} if initial.file is None and initial.array is None else None


def state_of(level: Fields, scheme: Scheme) -> State:
    try:
        with np.errstate(all="ignore"):
            state = scheme.primed(State(level))
            mu = scheme.mu(state)
    except StepError as error:
        raise InputError(f"{error}; keep it finite on the mesh") from None
    state = scheme.measured(replace(state, fields=state.fields | {"mu": mu}))
    if not math.isfinite(state.energy):
        raise InputError("the initial state is so large that its energy overflows; scale it down")
    return state


def _without_ripple(
    scheme: Scheme, options: Options, values: np.ndarray, limit: float | None = None
) -> np.ndarray:
    """One implicit step of a high power of L alone, so short that it reaches only past the limit.

    The energy sees another mesh's kinks, and past k^4 even the ripple of a projection. That lies
    above one radian from node to node.
    """
    basis, model = scheme.basis, scheme.model
    geometry, length = basis.geometry, len(model.kernel.coefficients or ()) - 1
    if limit is None:
        if length <= 2 or basis.cutoff:
            return values
        limit = (geometry.total_nodes / geometry.volume) ** (
            1 / (geometry.dimension - geometry.codimension)
        )
    power = 2 * max(length, 2)
    limit = max(limit, model.finest_wavenumber / _LOSS ** (1 / (power + 2 * model.conserved)))
    top = Kernel(f"(k/{limit!r})^{power}")
    mobility = Mobility(basis.tau[2] / basis.tau[0])
    plain = replace(model, mobility=mobility, implicit_mobility=False)
    problem = StepProblem(basis, plain, Operator(top, weight=1), Bulk.of("0"), _nothing)
    phi = basis.from_nodes(values)
    dt = 1 / (plain.drive(limit**2) * mobility(0))
    problem.step = Step(0, float(dt), base=phi, explicit=0 * phi, lagged=phi)
    solver = make_solver(basis, problem, "auto", for_exact_solves(options))
    solver.solve()
    return basis.to_nodes(solver.fields()["phi"])


def _nothing(bulk: Bulk, phi: np.ndarray) -> np.ndarray:
    return 0 * phi
