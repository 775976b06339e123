"""PETSc options that are meant for a solver which this run does not have."""

from collections.abc import Iterable


def idle_options(names: Iterable[str], route: str, is_linear: bool) -> dict[str, str]:
    """For each such option, why it is idle and which preset would use it."""
    reasons = {}
    if is_linear:
        reasons["snes_"] = 'its steps are linear and need no SNES; the preset "newton"'
    if route == "eigenvectors":
        reasons["condensed_field_"] = 'it solves no skeleton; the preset "direct"'
    if route != "iterative":
        for prefix in ("condensed_field_cycle_", "condensed_field_coarsen_"):
            reasons[prefix] = 'it has no multigrid; the preset "iterative"'
    if route != "newton":
        for prefix in ("ksp_", "pc_", "mat_type", "pmat_type"):
            reasons[prefix] = 'it never solves the whole linear system; the preset "newton"'
    names = list(names)
    if "snes_type" in names and not is_linear:  # A Newton method has a KSP, in any preset.
        reasons.pop("ksp_", None)
    return {
        name: f"-{name} has no effect on this run, since {reason} would use it"
        for prefix, reason in reasons.items()
        for name in names
        if name.startswith(prefix)
    }
