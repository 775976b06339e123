"""A simulation's state at the nearby minimum, with its box as it is or free."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backends.basis import Basis
from ..backends.descent import descend
from ..backends.protocol import Point
from ..case.schema import Case
from ..errors import StepError
from ..model.coupled import each_field, parts_of
from ..stepping.portable import portable_fields
from ..stepping.simulation import Simulation
from ..stepping.state import State

Watch = Callable[[Point], object]

_WAVES, _SHAKE = 8, 1e-3  # The second is a share of phi's deviation.
_NUDGE = 1e-5  # of a side
_LONGEST_MOVE = 0.02
_MOST_MOVES = 30


def shake(simulation: Simulation) -> None:
    """Add a trace of smooth noise, so that a symmetric start does not end on a saddle.

    It is a sum of the pattern's own waves, so neither the mesh nor the ranks show in it.
    """
    basis, random, model = simulation.domain.basis, np.random.default_rng(0), simulation.model
    shaken = [
        phi + _SHAKE * max(basis.deviation(phi), 0.1) * _ripple(basis, part.wavenumber, random)
        for part, phi in zip(parts_of(model), each_field(model, simulation.unknowns), strict=True)
    ]
    simulation.restart(np.reshape(shaken, simulation.unknowns.shape))


def _ripple(basis: Basis, wavenumber: float, random: np.random.Generator) -> np.ndarray:
    """Of deviation 1; or nothing, in a box that is too small."""
    cells = basis.geometry
    waves = random.normal(size=(cells.dimension, _WAVES))
    waves *= wavenumber / np.linalg.norm(waves, axis=0)
    phases = random.uniform(0, 2 * np.pi, _WAVES)
    lower, extent = cells.bounds[0], cells.bounds[1] - cells.bounds[0]
    for axis in np.flatnonzero(cells.periodic):
        waves[axis] = np.rint(waves[axis] * extent[axis] / (2 * np.pi)) * 2 * np.pi / extent[axis]

    def sum_of_waves(x: np.ndarray) -> np.ndarray:
        angles = (x.reshape(-1, len(waves)) - lower) @ waves + phases
        return np.cos(angles.T.astype(np.float32, order="C")).sum(axis=0).reshape(x.shape[:-1])

    ripple = basis.from_nodes(cells.project(sum_of_waves))
    basis.add_constant(ripple, -basis.integral(ripple) / cells.volume)
    return ripple / size if (size := basis.deviation(ripple)) > 1e-6 else 0 * ripple


def minimum(
    simulation: Simulation, tolerance: float, watch: Watch, free: Sequence = ()
) -> np.ndarray:
    """Move the state there. Return the strains that go with it, if some are `free`."""
    domain, options = simulation.domain, simulation.solver_options
    given = (
        domain.splitting,
        simulation.coupled or simulation.local_energy.evaluate,
        simulation.unknowns,
    )
    landscape = domain.basis.landscape(*given, free, simulation.preset, options)
    phi, strain = landscape.state(descend(landscape, landscape.start, tolerance, watch, options)[0])
    simulation.restart(phi)
    return strain


def box_minimum(
    case: Case, simulation: Simulation, tolerance: float, watch: Watch
) -> tuple[Case, Simulation]:
    """The periodic sides of least energy density at the same mean, with the state carried along."""
    free, domain = (
        np.eye(len(case.mesh.periodic_axes))[list(case.mesh.periodic_axes)],
        simulation.domain,
    )
    minimum(simulation, max(tolerance, 1e-4), watch)  # A rough start would throw the sides far.
    if not (domain.basis.is_nodal or domain.splitting.quadratic.jumps):
        return _stretched(case, simulation, minimum(simulation, tolerance, watch, list(free)))

    # A mesh has to be made anew for each size. The sides follow Broyden's method, from the
    # moduli at a frozen phi, which are too stiff if anything.
    stress, moduli = _derivatives(case, simulation, free)
    for _ in range(_MOST_MOVES):
        move = -np.linalg.pinv(moduli, 1e-6) @ stress
        if np.abs(move).max() < max(10 * tolerance, 1e-6):
            return case, simulation
        move *= min(1, _LONGEST_MOVE / np.abs(move).max())
        case, simulation = _stretched(case, simulation, move @ free)
        minimum(simulation, tolerance, watch)
        before, stress = stress, _derivatives(case, simulation, free)[0]
        moduli += np.outer(stress - before - moduli @ move, move) / (move @ move)
    raise StepError(f"the box's sides did not converge in {_MOST_MOVES} moves")


def _derivatives(case: Case, simulation: Simulation, free: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of the energy density in each free strain: the first, and the second as a diagonal."""
    density = simulation.energy / simulation.domain.basis.geometry.volume
    rises = np.empty((2, len(free)))
    for side, axis in np.ndindex(rises.shape):
        other = _stretched(case, simulation, (-1) ** side * _NUDGE * free[axis])[1]
        rises[side, axis] = other.energy / other.domain.basis.geometry.volume - density
    bends = np.abs(rises.sum(axis=0)) / _NUDGE**2
    return (rises[0] - rises[1]) / (2 * _NUDGE), np.diag(bends + 1e-4)


def _stretched(case: Case, simulation: Simulation, strain: np.ndarray) -> tuple[Case, Simulation]:
    basis, stretch = simulation.domain.basis, np.exp(strain)
    size = {"size": np.multiply(case.mesh.size, stretch).tolist()}  # type: ignore[arg-type]
    case = Case.of(dict(case) | {"mesh": case.mesh.given() | size})
    fields = dict(portable_fields({"phi": simulation.unknowns}, basis, simulation.model))
    fields = {name: each for name, each in fields.items() if name.startswith("phi")}
    labels, draws = basis.geometry.node_labels * stretch, simulation.state_in_pieces()[0].draws
    state = State(fields, labels=labels, draws=draws)
    return case, Simulation.of_case(case, state, simulation.domain.comm)
