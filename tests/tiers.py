"""Which tests run when. Each entry is the start of a test's name, after tests/."""

# `--quick`: short once their kernels are compiled.
QUICK = """
model/
storage/
case/test_reader
case/test_combinations_refused
backends/test_axis_transform
initial/test_initial_field
stepping/test_inertia
stepping/test_fields
analysis/test_grains
""".strip().splitlines()

# `--long`: more forms and more launches of what the others cover once. Nearly all of their time is
# compiling, which a new machine's hour has no room for.
LONG = """
test_combinations.py::test_a_run_solves_the_weak_form_and_keeps_the_laws[hexahedron
test_combinations.py::test_a_run_solves_the_weak_form_and_keeps_the_laws[quadrilateral-hdg
test_combinations.py::test_a_run_solves_the_weak_form_and_keeps_the_laws[quadrilateral-edg-2
test_combinations.py::test_a_run_solves_the_weak_form_and_keeps_the_laws[tetrahedron-hdg
test_combinations.py::test_a_run_solves_the_weak_form_and_keeps_the_laws[triangle-edg-3
backends/test_cell_modes.py::test_newton_can_take_over
backends/test_presets.py::test_presets_agree_with_newton[hdg
backends/test_presets.py::test_presets_agree_with_newton[second
backends/test_presets.py::test_presets_agree_with_newton_on_two_ranks
backends/test_presets.py::test_presets_agree_with_an_added_term[fields
backends/test_presets.py::test_the_condensed_solve_equals_an_uncondensed_one
backends/test_presets.py::test_the_transform_is_the_exact_inverse[cells6
test_models.py::test_every_preset_agrees_with_newton
test_models.py::test_each_chain_solves_its_weak_form[one
test_models.py::test_each_chain_solves_its_weak_form[sixth
test_models.py::test_each_chain_solves_its_weak_form[three
test_models.py::test_two_ranks_give_the_same_energies
test_models.py::test_the_order_in_space
test_models.py::test_the_stability_of_a_pattern_is_the_same_in_either_basis[two
stepping/test_fourth_order.py::test_the_box_solver_equals_newton[second
stepping/test_fourth_order.py::test_the_box_solver_equals_condensation[size4
stepping/test_fourth_order.py::test_the_box_solver_equals_condensation[size5
stepping/test_growth.py::test_a_single_wave_sets_in_when_its_amplitude_equation_says[1e-08-50-4-f
stepping/test_growth.py::test_noise_sets_in_as_with_short_steps[0.001
stepping/test_growth.py::test_unstable_stripes_break_up[first
stepping/test_simulation.py::test_adaptive_steps_follow_the_tolerance_with_few_factorisations[f
case/test_gmsh.py::test_curved_cells_keep_the_laws[quadrilaterals
case/test_gmsh.py::test_curved_cells_keep_the_laws[prisms
case/test_gmsh.py::test_curved_cells_keep_the_laws[periodic
case/test_gmsh.py::test_a_run_on_each_kind_of_file[tetrahedra
case/test_gmsh.py::test_the_command_runs_a_scaled_file_on_two_ranks[sphere
release/test_releases.py::test_a_stored_run_is_analysed_and_plotted[0dce803 adaptive
release/test_releases.py::test_a_stored_run_is_analysed_and_plotted[0dce803 hdg
release/test_releases.py::test_a_stored_run_is_analysed_and_plotted[0dce803 second
forms/test_weak_form.py::test_the_order_in_space[triangle-hdg
forms/test_weak_form.py::test_curved_cells_solve_the_weak_form
analysis/test_tiles.py::test_tiles_do_not_show[holes
analysis/test_tiles.py::test_tiles_do_not_show[3D
analysis/test_stability.py::test_the_command_on_a_case[2
analysis/test_mechanics.py::test_stress_over_strain_gives_the_moduli[False
properties/test_relax.py::test_the_other_commands_take_its_folder_and_two_ranks_agree
driver/test_long_runs.py::test_signals[2
driver/test_long_runs.py::test_a_failed_step_leaves_the_last_good_state[2
test_ranks.py::test_functions_and_states_pass_between_a_mesh_and_a_box
test_ranks.py::test_a_file_that_does_not_fit_is_named_and_the_last_checkpoint_stands[2
test_ranks.py::test_a_rank_that_dies_in_a_write_loses_nothing[write_vtu
test_cli.py::test_lu_of_the_whole_system
test_cli.py::test_a_missing_solver_leaves_the_earlier_run[--set solver.preset=newton
test_accuracy.py::test_converge_is_within_three_times_the_truth[stated
test_cli.py::test_a_shown_case_is_the_same_case_anywhere
test_environment.py::test_ctrl_c_while_a_compiler_runs[solver
test_combinations.py::test_a_run_solves_the_weak_form_and_keeps_the_laws[triangle-hdg
test_models.py::test_energy_curves_against_a_fourier_solver[two-mode-quadrilateral-edg
stepping/test_simulation.py::test_the_second_order_scheme_has_order_two[1 - phi^2-implicit
analysis/test_lattices.py::test_one_dimension_from_the_case_to_the_plots[true-epsilon = 0.25]
analysis/test_crystal.py::test_a_bicrystal_gives_its_misorientation_and_franks_spacing[7
driver/test_long_runs.py::test_a_kill_in_the_middle_of_a_write[solution
case/test_gmsh.py::test_every_kind_of_file_has_its_measure
alloys/test_dynamics.py::test_on_triangles[ordering
test_scripts.py::test_only_the_papers_bad_taus_raise_the_energy
""".strip().splitlines()

# These go first, so that one worker is not left with a long file at the end.
FIRST = """test_ranks test_models alloys/ backends/ test_combinations stepping/ case/test_gmsh
    release/ driver/ test_accuracy test_cli properties/""".split()


def place_among(names, test):
    """That of the first name that the test starts with, or past the last."""
    starts = (i for i, name in enumerate(names) if test.startswith(f"tests/{name}"))
    return next(starts, len(names))


def is_in(tier, test):
    if tier == "quick":
        return place_among(QUICK, test) < len(QUICK)
    return tier == "all" or (place_among(LONG, test) < len(LONG)) == (tier == "long")
