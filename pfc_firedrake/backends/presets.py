"""Named PETSc options. A case's options go over a preset's, and the command line over both."""

from petsc4py import PETSc

from ..support.types import Options

# Every preset stops when its residual stands for a root mean square error in phi that is
# below this. A plain norm of the weak residual would shrink with the cells.
TOLERANCE = 1e-10
# An outer iteration gains about a digit each time, so a tighter solve inside it is wasted.
ROUGH = 5e-2

_MUMPS: Options = {
    "condensed_field_ksp_type": "preonly",
    "condensed_field_pc_type": "lu",
    "condensed_field_pc_factor_mat_solver_type": "mumps",
}
_FROZEN: Options = {
    "snes_type": "anderson",
    "snes_anderson_m": 6,
    "snes_atol": TOLERANCE,
    "snes_rtol": 0,
    "snes_stol": 0,
    "snes_max_it": 300,
}

# What `auto` adds on a box when the accelerated iteration fails.
MATRIX_FREE: Options = {
    "snes_type": "newtonls",
    "snes_max_it": 100,
    "snes_ksp_ew": True,
    "snes_max_linear_solve_fail": 100,
    "snes_max_funcs": 100_000,
    "ksp_gmres_restart": 100,
    "ksp_max_it": 500,
}

PRESETS: dict[str, Options] = {
    "newton": {  # NewtonSolver adds snes_atol, scaled to the mesh and the step.
        "mat_type": "matfree",
        "snes_type": "newtonls",
        "snes_linesearch_type": "basic",
        "snes_force_iteration": True,
        "snes_rtol": 0,
        "snes_stol": 1e-11,
        "snes_max_it": 50,
        "ksp_type": "preonly",
        "pc_type": "python",
        "pc_python_type": "firedrake.SCPC",
        "pc_sc_eliminate_fields": "0,1",
        **_MUMPS,
    },
    # Room for the pivots that a shift near L's spectrum delays, as a percentage.
    "direct": {**_FROZEN, **_MUMPS, "condensed_field_mat_mumps_icntl_14": 200},
    "transform": {
        **_FROZEN,
        "condensed_field_ksp_type": "preonly",
        "condensed_field_pc_type": "python",
        "condensed_field_pc_python_type": f"{__package__}.mesh.skeleton_transform.TransformPC",
    },
    "iterative": {
        **_FROZEN,
        "condensed_field_ksp_type": "fgmres",
        "condensed_field_ksp_rtol": ROUGH,
        "condensed_field_ksp_min_it": 2,
        "condensed_field_ksp_max_it": 200,
        "condensed_field_pc_type": "python",
        "condensed_field_pc_python_type": f"{__package__}.mesh.multigrid.MultigridPC",
        "condensed_field_coarsen_pc_gamg_coarse_eq_limit": 200,
        # At a high degree every node of a cell is every other's neighbour, but few are close ones.
        "condensed_field_coarsen_pc_gamg_threshold": 0.04,
        "condensed_field_coarsen_pc_gamg_threshold_scale": 0.5,
        "condensed_field_coarsen_pc_gamg_aggressive_coarsening": 0,
        "condensed_field_coarsen_mg_coarse_pc_type": "none",  # Only its interpolations are used.
        "condensed_field_cycle_pc_mg_galerkin": "both",
        "condensed_field_cycle_mg_levels_ksp_type": "richardson",
        "condensed_field_cycle_mg_levels_ksp_max_it": 1,
        # ILU(0) on each rank. Gauss-Seidel stalls on levels whose cells are near dt^(1/6) wide.
        "condensed_field_cycle_mg_levels_pc_type": "bjacobi",
        "condensed_field_cycle_mg_coarse_pc_type": "lu",
        "condensed_field_cycle_mg_coarse_pc_factor_mat_solver_type": "mumps",
    },
}


def has_skeleton_options(options: Options) -> bool:
    """Whether a user has any for the skeleton's KSP, among these or on the command line."""
    return any(
        name.startswith("condensed_field_") for name in [*options, *PETSc.Options().getAll()]
    )


def for_exact_solves(options: Options) -> Options:
    """A user's options, less those that suit only the step: its SNES, and an iterative method."""
    if options.get("condensed_field_pc_type") in ("lu", "cholesky"):
        unsuited: tuple[str, ...] = ("snes_",)
    else:
        unsuited = ("snes_", "condensed_field_ksp_type", "condensed_field_pc_type")
    return {name: value for name, value in options.items() if not name.startswith(unsuited)}
