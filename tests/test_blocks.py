"""The default block solvers on grids that are large enough for them, and the choice between them. The exact solution is known."""

import random
import re

from harness import each, expect_accurate, expect_error, need, petsc_has, run

BOX = "tests/box"
MULTIGRID = "levels coarsened by"
BATCHED = "-pc_alphacirc_block_type batched"


def box(options, *phrases, ranks=1, tolerance=1e-9):
    output = expect_accurate(BOX, options, tolerance, ranks)
    assert output["cut short"] == 0 and all(phrase in output for phrase in phrases), output
    return output


def rounds_a_window(output):
    return output["window iterations"] / output["windows"]


def iterations_a_solve(output):
    return output["block iterations"] / output["block solves"]


@each("pc, phrase", ("-end 1e-4 -pc_type jacobi", "with Jacobi"), (f"{BATCHED} -pc_type ilu", "with ILU"), ("-pc_type gamg", MULTIGRID))
@each(
    "options, method",
    ("", "COCG"),
    ("-walls -sign -1", "COCG"),
    ("-mass 0.15 -layers 1e-3", "COCG"),
    ("-trace 1e-150 -ts_paradiag_nodes 8", "COCG"),
    ("-trace 1e100 -ts_paradiag_nodes 11", "COCG"),
    ("-wind 20 -walls", "BiCGStab"),
    ("-cubic 0.05 -dimension 3", "BiCGStab"),
)
def test_batched_solves(pc, phrase, options, method):
    assert rounds_a_window(box(f"{pc} {options}", phrase, method, ranks=2)) <= (3 if "cubic" not in options else 15)


@each("pc", "-end 1e-4", f"{BATCHED} -pc_type ilu", "-pc_type gamg")
@each("ranks, layout", (3, "-pc_alphacirc_groups 2"), (3, "-pc_alphacirc_groups 1"), (3, "-space_ranks 1"), (4, "-space_ranks 2"))
def test_batched_solves_in_groups(pc, ranks, layout):
    assert rounds_a_window(box(f"{pc} {layout} -walls -ts_paradiag_window 4", "blocks a pass", ranks=ranks)) <= 4


@each("ranks", 1, 3)
@each("pc", "jacobi", "ilu", "gamg")
@each("options", "-n 47", "-n 45 -walls -mass 0.15 -wind 20", "-dimension 3 -n 23 -walls")
def test_one_or_two_blocks_fill_the_lanes(options, pc, ranks):
    """Folded rows must not weaken a preconditioner. Three blocks are not folded, and a longer step gives them about the same shifts."""
    options += f" {BATCHED} -alphacirc_pc_type {pc} -pc_alphacirc_groups 1 -steps 1 -omega 1e-4"
    full = iterations_a_solve(box(f"{options} -ts_paradiag_nodes 6 -end 0.024", ranks=ranks))
    for nodes, folds in (2, 4), (4, 2):
        output = box(f"{options} -ts_paradiag_nodes {nodes} -end {0.004 * nodes}", *[f"rows in {folds} folds"] * (ranks == 1), ranks=ranks)
        assert iterations_a_solve(output) < 1.5 * full, output


@each("pc", "jacobi", "ilu")
def test_loose_solves_leave_no_error_under_an_elliptic_constraint(pc):
    """The residual hides a smooth error there, which one-level preconditioners reach last."""
    options = f"-air -n 64 -steps 12 {BATCHED} -alphacirc_pc_type {pc} -ts_paradiag_rtol 1e-6 -ts_paradiag_atol 1e-6"
    linear, nonlinear = (box(f"{options} -cubic {cubic}", tolerance=3e-6) for cubic in (0, 0.05))
    assert iterations_a_solve(nonlinear) < iterations_a_solve(linear) / 2


@each("seed", *range(8))
def test_any_box(seed):
    pick = random.Random(seed).choice
    grid = f"-dimension {pick([2, 3])} -walls {pick([0, 1])} -layers {pick([1, 1e-4, 100])} -mass {pick([0, 0.1])} -wind {pick([0, 300])}"
    box(f"{grid} -end {pick([1e-4, 1e-2, 1])} -ts_paradiag_nodes {pick([3, 4, 7])} -ts_paradiag_window {pick([1, 1, 3])}")


@each(
    "options, phrases",
    ("-n 40", ["supernodal", "the blocks are small"]),
    ("-end 1e-5", ["with Jacobi", "cost less than any set-up"]),
    ("", ["supernodal", "would have cost more"]),
    ("-shorten 1e4 -steps 8 -ts_max_steps 5", ["with Jacobi", "the step has fallen"]),
    ("-dimension 3 -n 16 -wind 3000 -ts_paradiag_nodes 8", ["with ILU"]),
    ("-n 128 -end 10 -code_tolerance 1e-6", [MULTIGRID]),
)
def test_cheapest_block_solver_is_chosen(options, phrases):
    box(options, *phrases, tolerance=3e-5 if "tolerance" in options else 1e-9)


def test_large_block_on_many_ranks_goes_to_mumps():
    need(petsc_has("HAVE_MUMPS"), "PETSc has no MUMPS")
    options = "-dimension 3 -n 23 -wind 10 -steps 1 -ts_paradiag_nodes 1 -omega 1e-6 -alphacirc_ksp_type preonly"
    box(options, "shared out better by MUMPS", "factorization: mumps", ranks=5)


def test_selector_on_made_up_counts():
    assert "every decision was as expected" in run("tests/inner_selector", "-no_step")


@each("ranks", 1, 2)
@each("name, phrase", ("ldu", "supernodal"), ("batched", "blocks a pass"), ("presb", "preconditioned by"), ("petsc", "on the real form"))
@each("options", "-n 12", "-steps 1 -pc_type jacobi", "-n 12 -pc_type lu")
def test_named_block_type_is_used(options, name, phrase, ranks):
    box(f"{options} -pc_alphacirc_block_type {name}", phrase, f"block type: {name}\n", ranks=ranks)


@each(
    "options, message",
    ("batched -alphacirc_mat_type aijperm", "cannot serve, since the blocks' matrix type"),
    ("ldu -snes_mf", "cannot serve, since the blocks have no entries: choose auto or presb"),
    ("ldu -alphacirc_pc_type gamg", "cannot use -alphacirc_pc_type gamg"),
)
def test_named_block_type_that_cannot_serve(options, message):
    expect_error(BOX, f"-n 12 -pc_alphacirc_block_type {options}", message, 2)


@each(
    "options",
    "-outfile my_ksp_view.txt -ignored outfile",
    "-ksp_monitor",
    "-ksp_converged_reason",
    "-ksp_view",
    "-other_mg_levels_pc_type sor -ignored other_mg_levels_pc_type",
)
def test_watching_changes_no_block_solver(options):
    plain = box("-pc_type gamg -steps 1")
    watched = box(f"-pc_type gamg -steps 1 {options}", MULTIGRID)
    assert watched["block iterations"] == plain["block iterations"]


def test_own_multigrid_takes_no_options():
    options = f"{BATCHED} -n 128 -end 10 -code_tolerance 1e-6"
    leaking = "-mg_levels_pc_type nonsense -mg_coarse_pc_type nonsense -ignored mg_levels_pc_type,mg_coarse_pc_type"
    plain, other = (box(f"{options} {more}", MULTIGRID, tolerance=3e-5) for more in ("", leaking))
    assert other["block iterations"] == plain["block iterations"]


@each("ranks", 1, 2)
def test_applications_shell_pc_gets_its_own_kind_of_vector(ranks):
    box("-n 12 -shell_pc", "own shell", ranks=ranks)


def test_memory_check_can_be_turned_off():
    assert [run("tests/inner_system", f"-no_step -paradiag_check_memory {check}")["huge"] for check in (1, 0)] == [0, 1]


def test_later_tolerance_of_the_applications_solver_is_read():
    box("-n 12 -pc_type sor -ksp_rtol 1e-12 -later_rtol 1e-7", "relative=1e-07, absolute=0., div")


def test_applications_ilu_is_a_start_for_batched_solves():
    options = "-pc_type ilu -ksp_type bcgs"
    plain, loose = (box(f"{options} -end 1e-3 {rtol}", "with ILU") for rtol in ("", "-ksp_rtol 1e-2"))
    assert loose["window iterations"] == plain["window iterations"]
    box(f"{options} -steps 16", "supernodal")


def test_one_hierarchy_serves_every_step_size():
    output = box("-pc_type gamg -omega 30 -ts_rtol 1e-6 -ts_atol 1e-6 -steps 1000", MULTIGRID, tolerance=3e-5)
    assert output["block setups"] == 1 and output["steps"] > 5, output


def test_coarse_levels_are_renewed_when_they_have_aged():
    assert box("-pc_type gamg -stiffen 1.5", MULTIGRID)["block setups"] == 1
    output = box("-pc_type gamg -stiffen 1e3 -steps 32", MULTIGRID)
    assert 1 < output["block setups"] < 8 and iterations_a_solve(output) < 4, output


@each("options", "-ts_paradiag_nodes 8", "-ts_paradiag_window 8", "-wind 100")
def test_incomplete_factors_save_iterations(options):
    """The pivots belong to their shifts, of which a long window has several batches."""
    jacobi, ilu = (box(f"{BATCHED} -alphacirc_pc_type {pc} -steps 8 -end 0.1 {options}")["block iterations"] for pc in ("jacobi", "ilu"))
    assert ilu < jacobi / 2.7


def test_presb_on_exact_factors_needs_few_iterations():
    """Its eigenvalues lie between 1/3 and 3/2, even where shifts share a factor."""
    assert (
        iterations_a_solve(
            box("-n 24 -pc_alphacirc_block_type presb -alphacirc_pc_type lu -alphacirc_ksp_rtol 1e-8 -ts_paradiag_nodes 6 -end 0.01")
        )
        < 12
    )


def test_multigrid_iterations_do_not_follow_the_grid():
    coarse, fine = (iterations_a_solve(box(f"-pc_type gamg -steps 1 -n {n}", MULTIGRID)) for n in (48, 160))
    assert fine < coarse + 5 < 25


@each("options, feature", ("-pc_type mg -pc_mg_levels 2", None), ("-pc_type hypre", "HAVE_HYPRE"), ("-alphacirc_pc_type gamg", None))
def test_interpolation_from_the_chosen_multigrid(options, feature):
    need(not feature or petsc_has(feature), "PETSc has no hypre")
    assert iterations_a_solve(box(f"{options} -walls", f"{MULTIGRID} {options.split()[1]}", ranks=2)) < 20


@each("options", "-mg_levels_pc_type sor", "-alphacirc_ksp_type bcgs")
def test_options_for_smoothers_and_krylov_methods_are_obeyed(options):
    box(f"-pc_type gamg -steps 1 {options}", "preconditioned by gamg")


@each("ranks, layout", (1, ""), (2, "-space_ranks 1 -ts_paradiag_window 2"))
@each("pc, phrases", ("sor", ["omega = 1.25", "bcgs"]), ("shell", ["own shell"]), ("lu", ["supernodal"]), ("unset", ["by gamg"]))
def test_block_solver_set_up_in_code(pc, phrases, ranks, layout):
    box(f"-n 12 -code_pc {pc} {layout}", *(phrases if ranks == 1 or pc != "sor" else ["own sor"]), ranks=ranks)


@each("ranks", 1, 2)
@each("options", "aijperm", "aijperm -wind 100 -ts_paradiag_window 4", "sell -alphacirc_pc_type jacobi -walls")
def test_blocks_of_another_matrix_type(options, ranks):
    box(f"-n 12 -alphacirc_mat_type {options}", "only the operations", ranks=ranks)


@each("ranks", 1, 2)
def test_solves_of_singular_blocks_end_where_their_residual_levels_off(ranks):
    assert iterations_a_solve(box("-floating -n 8 -stiffen 2 -ts_paradiag_window 4 -pc_type sor", ranks=ranks)) < 50


def test_error_names_the_block_that_was_not_solved():
    options = "-n 8 -omega 9 -alphacirc_pc_type none -alphacirc_ksp_max_it 1 -ts_paradiag_max_it 1"
    output = expect_error(BOX, options, "has ended with DIVERGED_ITS after 1 iterations: give it a better preconditioner", 2)
    assert "DIVERGED_NONLINEAR_SOLVE; block " in output, output


def test_preconditioner_that_diverges_gives_way():
    """Third-order upwinding is not diagonally dominant."""
    output = run("benchmarks/pde", "-problem advection -n 128 -ts_type paradiag -steps 1 -T 0.5 -info :pc")
    assert re.search("with Jacobi, because .* with (ILU|multigrid) did not converge", output) and output["steps"] == 1, output


CONTROLLED = "-omega 300 -ts_rtol 1e-7 -ts_atol 1e-7 -steps 10000"


@each("options", "-n 8", f"-n 8 {BATCHED}", "-n 8 -air")
def test_linear_problem_takes_a_block_for_each_time_rank(options):
    """Sixteen time ranks hold three steps of eight nodes, in two rounds."""
    alone, output = (expect_accurate(BOX, f"{options} {CONTROLLED} {layout}", 3e-6, n) for n, layout in ((1, ""), (16, "-space_ranks 1")))
    assert "steps=3, nodes=8" in output or "window=3" in output, output
    assert output["window iterations"] < 0.85 * alone["window iterations"], output


def test_linear_dae_takes_one_round_a_step_and_more_nodes_in_a_long_run():
    output = box("-n 12 -air -omega 2000 -ts_rtol 1e-3 -ts_atol 1e-3 -steps 10000", "up to 8 nodes", tolerance=1e-2)
    assert rounds_a_window(output) < 1.3 and int(re.search(r"8 in (\d+)", output)[1]) > output["windows"] / 2, output
