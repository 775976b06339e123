"""The PETSc options that a case file may set. The file may come from anyone.

Other options load code, write anywhere or start a shell, so both the name and the value of each
must be known to be harmless.
"""

import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .values import wrong

# What the solvers within a solver put before their options' names.
_PREFIXES = r"""condensed_field coarsen cycle sub npc st ksp assembled redundant telescope esteig
    fieldsplit(_\d+)? mg_(coarse|fine|levels(_\d+)?) tao_lmvm"""
# Tolerances, counts, flags and types. Each takes numbers or one word.
_SETTINGS = r"""
    (snes|ksp|pc|tao|eps|st|mat|pmat|snes_linesearch|tao_ls)_type
    (snes|ksp)_(atol|rtol|divtol|max_it|error_if_not_converged|convergence_test)
    snes_(stol|divergence_tolerance|max_funcs|max_fail|max_linear_solve_fail|force_iteration)
    snes_(norm_schedule|function_type|npc_side|mf|mf_operator|lag_(jacobian|preconditioner)(_persists)?)
    snes_ksp_ew(_(version|rtol0|rtolmax|gamma|alpha2?|threshold))?
    snes_(anderson|ngmres|qn)_(m|beta|restart(_it|_type)?|type|select_type|scale_type|monitor)
    snes_(ncg_type|tr_(delta0|deltamin|deltamax|eta[123]|t[12]|tol|fallback_type|norm_type))
    snes_linesearch_(alpha|damping|order|max_it|minlambda|maxlambda|maxstep|[ral]tol|norms|keeplambda)
    ksp_(min_it|norm_type|pc_side|initial_guess_nonzero|reuse_preconditioner|converged_maxits)
    ksp_(diagonal_scale(_fix)?|check_norm_iteration|lag_norm|monitor_cancel) snes_monitor_cancel
    ksp_(gmres|gcr)_(restart|haptol|preallocate|(classical|modified)gramschmidt|cgs_refinement_type)
    ksp_(richardson_(self_)?scale|cg_(type|single_reduction)|lgmres_augment|bcgsl_ell)
    ksp_chebyshev_(kind|eigenvalues|esteig(_steps|_noisy)?)
    pc_(use_amat|sc_eliminate_fields|redundant_number|telescope_reduction_factor)
    pc_factor_(mat_(solver|ordering)_type|levels|fill|shift_(type|amount)|zeropivot|column_pivot)
    pc_factor_(reuse_(ordering|fill)|diagonal_fill|nonzeros_along_diagonal|pivot_in_blocks)
    pc_(jacobi_(type|abs|fixdiagonal)|bjacobi_(local_)?blocks)
    pc_sor_(omega|its|lits|(local_)?(symmetric|forward|backward))
    pc_g?asm_(type|local_type|overlap|(local_)?blocks|total_subdomains)
    pc_mg_(type|levels|cycle_type|galerkin|multiplicative_cycles|distinct_smoothup|log)
    pc_gamg_(type|threshold(_scale)?|(coarse|process)_eq_limit|agg_nsmooths|square_graph)
    pc_gamg_(aggressive_(coarsening|square_graph|mis_k)|repartition|reuse_interpolation)
    pc_gamg_(graph_symmetrize|parallel_coarse_grid_solver|use_sa_esteig|asm_use_agg)
    pc_(composite_type|fieldsplit_(type|block_size|\d+_fields|schur_(fact_type|precondition)))
    pc_hypre_(type|boomeramg_(max_(iter|levels)|tol|strong_threshold|truncfactor|p_max|no_cf))
    pc_hypre_boomeramg_((cycle|coarsen|interp)_type|agg_(nl|num_paths)|relax_type_(all|up|down))
    pc_hypre_boomeramg_(grid_sweeps_(all|up|down|coarse)|relax_type_coarse|relax_weight_all)
    mat_superlu(_dist)?_(replacetinypivot|equil|rowperm|colperm|iterrefine|parsymbfact)
    mat_mumps_(icntl_([4678]|1[0-6]|2[034789]|3[5-8]|48|58)|cntl_[1-57])
    tao_(gatol|grtol|gttol|fmin|steptol|max_it|max_funcs|bncg_type)
    tao_ls_([fgr]tol|stepmin|stepmax|stepinit|max_funcs) mat_lmvm_(hist_size|scale_type)
    eps_(tol|max_it|nev|ncv|mpd|true_residual|conv_(rel|abs|norm)|krylovschur_(restart|locking))
"""
_VIEWERS = r"""
    (snes|ksp|tao|eps|snes_linesearch|tao_ls)_monitor (snes|ksp|tao|eps)_(view|converged_reason)
    (snes|ksp|tao)_monitor_short snes_monitor_(ratio|range) eps_(monitor_(all|conv)|view_values)
    ksp_(monitor_(true_residual|singular_value|max|range)|converged_rate|view_final_residual)
"""
_CLASSES = r"""
    pfc_firedrake\.solvers\.(multigrid\.MultigridPC|transform\.TransformPC)
    pfc_firedrake\.backends\.mesh\.(multigrid\.MultigridPC|skeleton_transform\.TransformPC)
    firedrake(\.preconditioners(\.assembled|\.asm|\.pmg|\.gtmg|\.low_order)?)?\.(Assembled|ASMStar|ASMVanka|PMG|GTMG|P1)PC
    firedrake(\.slate(\.static_condensation(\.scpc|\.hybridization)?)?)?\.(SC|Hybridization)PC
"""
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_SETTING = re.compile(rf"(\w*|{_NUMBER}(,{_NUMBER})*)", re.ASCII | re.IGNORECASE)
_VIEWER = re.compile(
    r"(true|false|(ascii)?(:(?P<file>[\w+-][\w.+ -]{0,99})?"
    r"(:(?P<format>(default|ascii_(info(_detail)?|csv)|failed)?)(:(append|write)?)?)?)?)",
    re.ASCII | re.IGNORECASE,
)
_TEXT_FILE = re.compile(r"[^.]+|.*\.(txt|log|out|dat|csv)", re.IGNORECASE)


def _any_of(patterns: str) -> str:
    return "(" + "|".join(patterns.split()) + ")"


class FileViewer(str):
    """A case file's viewer that names a plain file, which belongs in the run's own folder."""

    @property
    def file(self) -> str:
        return self.split(":")[1]

    def appending_to(self, path: str) -> str:
        """PETSc opens the file once for each solver, so anything but appending would lose lines."""
        return f"ascii:{path}:{(self + ':').split(':')[2]}:append"


def flat_options(options: Any) -> dict[str, Any]:
    """PETSc options with nested tables joined by underscores, so that they merge key by key."""
    if not isinstance(options, Mapping):
        raise InputError('give a table of PETSc options, such as {snes_monitor = ""}')
    for name, value in (flat := flattened(options)).items():
        if not is_well_formed(name, value):
            raise wrong(name, value, "give a PETSc option's name and one word or number")
    return flat


def flattened(options: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in options.items():
        name = prefix + str(key).lstrip("-").lower()
        is_table = isinstance(value, Mapping)
        flat.update(flattened(value, name.rstrip("_") + "_") if is_table else {name: value})
    return flat


def is_well_formed(name: str, value: Any) -> bool:
    return bool(re.fullmatch(r"[a-z]\w*", name)) and isinstance(value, str | int | float | None)


def harmless(name: str, value: str | float) -> str | float | None:
    """The value as a case file may give it to this option, or None if it may not."""

    def is_among(patterns: str) -> bool:
        whole = f"({_any_of(_PREFIXES)}_){{0,8}}{_any_of(patterns)}"
        return re.fullmatch(whole, name, re.ASCII) is not None

    if is_among(_VIEWERS) and (viewer := _VIEWER.fullmatch(str(value))):
        if viewer["file"] in (None, "stdout", "stderr"):
            return value
        return FileViewer(value) if _TEXT_FILE.fullmatch(viewer["file"]) else None
    if is_among("pc_python_type") and re.fullmatch(_any_of(_CLASSES), str(value)):
        return value
    return value if is_among(_SETTINGS) and _SETTING.fullmatch(str(value)) else None
