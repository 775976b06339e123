"""An implicit step of the dynamics linearised about a state, on any mesh."""

from collections.abc import Callable

import firedrake as fd
import numpy as np

from ...errors import StepError
from ...forms.weak_form import Chain
from ...geometry.cell_classes import CellClasses
from ...model.mobility import NUDGE
from ...model.splitting import Splitting
from .basis import NodalBasis
from .condensation import Condensation, LinearTerms
from .sampler import Sampler


def linearised_step(
    basis: NodalBasis,
    splitting: Splitting,
    phi: np.ndarray,
    mu: np.ndarray,
    offset: np.ndarray,
    dt: float,
) -> Callable[[np.ndarray], np.ndarray]:
    cells, link, rule, model = basis.geometry, basis.link, basis.rule, splitting.model
    if varies := model.mobility.constant is None:
        below, mobility, above = (
            basis.mobility_at_points(model.mobility, phi + nudge)(slice(None))
            for nudge in (-NUDGE, 0, NUDGE)
        )
        forces = [rule.at(mu)]
        if model.conserved:
            slopes = (lambda u, a=axis: -fd.grad(u)[a] for axis in range(cells.dimension))
            forces = [
                Sampler(cells, basis.point_element, slope)(basis.to_nodes(mu)) for slope in slopes
            ]
        drifts = [(above - below) / (2 * NUDGE) * force for force in forces]

    def terms_on(chosen: np.ndarray) -> LinearTerms:
        mass = link.mass[link.classes.of_cell[chosen]]
        slopes = model.bulk.slope(rule.at(phi, chosen)) + rule.at(offset, chosen)
        potential = rule.masses(slopes, chosen)
        if not varies:
            return LinearTerms(potential, mass / dt, np.full((1, 1, 1), model.mobility.constant))
        by_mobility, *by_drift = (
            np.linalg.solve(mass, rule.masses(weight[chosen], chosen))
            for weight in (mobility, *drifts)
        )
        drift = np.stack(by_drift, axis=2).reshape(len(chosen), -1, cells.width)
        return LinearTerms(potential, mass / dt, by_mobility, drift)

    chain = Chain.of(splitting.quadratic, basis.tau, model.conserved)
    condensation = Condensation(basis, chain)
    condensation.set_up(
        CellClasses(link.classes.of_cell, phi, offset, mu if varies else phi), terms_on
    )

    def step(base: np.ndarray) -> np.ndarray:
        condensation.solve(np.zeros_like(base), basis.from_nodes(base))
        if condensation.failure:
            raise StepError(f"the linearised step failed ({condensation.failure})")
        return basis.to_nodes(condensation.scalar(0))

    return step
