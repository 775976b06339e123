"""A KSP's factorisation, and what to do when MUMPS runs out of room for it."""

from firedrake import PETSc

from .options import reason_name

_WORKSPACE = (-8, -9, -11, -12, -14, -15, -17, -20)  # MUMPS's errors that more of it mends.
_MEMORY = (-5, -7, -13, -19)
_TRIES = 3
_LEAST_SPARE = 100  # percent


def set_up(ksp: PETSc.KSP, matrix: PETSc.Mat, nearby: PETSc.Mat | None = None) -> None:
    """Factorise, if that is its way, and again with more workspace if that falls short."""
    options = PETSc.Options(ksp.getOptionsPrefix())
    name, stated = "mat_mumps_icntl_14", options.getString("mat_mumps_icntl_14", "")
    forget_a_failure(ksp)
    spare = ksp.getAttr("spare")
    try:
        for tries_left in reversed(range(_TRIES + 1)):
            if spare is not None:
                options[name] = spare
            ksp.setOperators(matrix, nearby)
            with PETSc.Log.Event("PFCSkeletonSetUp"):
                ksp.setUp()
            if not tries_left or _mumps_error(ksp) not in _WORKSPACE:
                break
            spare = max(3 * ksp.getPC().getFactorMatrix().getMumpsIcntl(14), _LEAST_SPARE)
            ksp.setAttr("spare", spare)
            forget_a_failure(ksp)
    finally:
        if spare is not None:
            options.setValue(name, stated) if stated else options.delValue(name)


def forget_a_failure(ksp: PETSc.KSP) -> None:
    """PETSc keeps MUMPS's error with the factors, and would skip every later factorisation."""
    if _mumps_error(ksp):
        pc, operators = ksp.getPC(), ksp.getOperators()
        ksp.reset()
        pc.setFactorSolverType("mumps")
        ksp.setOperators(*operators)


def failure_of(ksp: PETSc.KSP) -> str:
    """Why its last solve failed, or nothing if it did not."""
    if (reason := ksp.getConvergedReason()) >= 0:
        return ""
    option = f"-{ksp.getOptionsPrefix() or ''}mat_mumps_icntl_"
    if (error := _mumps_error(ksp)) in _WORKSPACE:
        return f"MUMPS ran out of workspace, with its error {error}; raise {option}14"
    if error in _MEMORY:
        mend = f"raise {option}23" if error == -19 else "use more nodes"
        return f'MUMPS ran out of memory, with its error {error}; {mend}, or the preset "iterative"'
    cause = f"MUMPS's error {error}" if error else reason_name(PETSc.KSP, reason)
    return f"{cause} on the skeleton"


def _mumps_error(ksp: PETSc.KSP) -> int:
    pc = ksp.getPC()
    if pc.getFailedReason() and pc.getFactorSolverType() == "mumps":
        return min(pc.getFactorMatrix().getMumpsInfog(1), 0)
    return 0
