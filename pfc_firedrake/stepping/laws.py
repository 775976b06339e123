"""The watch on the two laws that every step should keep."""

from .schemes.shared.scheme import Scheme
from .state import State

# Per unit volume, and well above what the solvers' tolerance and rounding can cause.
_ENERGY_SLACK = 1e-12
_MASS_SLACK = 1e-10


def broken_laws(old: State, new: State, scheme: Scheme) -> dict[str, str]:
    """A report for each law that the step from `old` to `new` broke."""
    basis, model = scheme.basis, scheme.model
    reports, volume = {}, basis.geometry.volume
    when = f"in step {new.step}, to t = {new.time:g}"
    total_energy = old.energy + scheme.own_energy(old.fields)
    # A longer step weighs the second-order scheme's memory by the square of the ratio.
    ratio = new.past_dts[0] / old.past_dts[0] if old.past_dts else 1
    bound = old.modified_energy + (ratio**2 - 1) * (old.modified_energy - total_energy)
    bound += new.work - old.work + new.heat - old.heat
    slack = _ENERGY_SLACK * (volume + 100 * abs(bound))
    if model.has_energy_law and new.modified_energy - bound > slack:
        reports["energy"] = (
            f"the energy law is broken: the energy rose by {new.modified_energy - bound:.3g} "
            f"{when}; check discretisation.tau and the solver's tolerances"
        )
    gain = basis.integral(new.phi) - basis.integral(old.phi)
    if model.conserved and abs(gain) > _MASS_SLACK * volume:
        reports["mass"] = (
            f"mass is not conserved: it changed by {gain:.3g} {when}; check the solver's tolerances"
        )
    return reports
