"""The default block solvers on grids that are large enough for them, and the choice between them. The exact solution is known."""

import random

from harness import each, expect_accurate, expect_error, need, petsc_has, run

BOX = "tests/box"
MULTIGRID = "levels coarsened by"


def box(options, *phrases, ranks=1, tolerance=1e-9):
    output = expect_accurate(BOX, options, tolerance, ranks)
    assert output["cut short"] == 0 and all(phrase in output for phrase in phrases), output
    return output


def iterations_a_solve(output):
    return output["block iterations"] / output["block solves"]


@each("pc, phrase", ("-end 1e-4", "with Jacobi"), ("-pc_type gamg", MULTIGRID))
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
    box(f"{pc} {options}", phrase, method, ranks=2)


@each("pc", "-end 1e-4", "-pc_type gamg")
@each("ranks, layout", (3, "-pc_alphacirc_groups 2"), (3, "-pc_alphacirc_groups 1"), (3, "-space_ranks 1"), (4, "-space_ranks 2"))
def test_batched_solves_in_groups(pc, ranks, layout):
    box(f"{pc} {layout} -walls -ts_paradiag_window 4", "blocks a pass", ranks=ranks)


@each("seed", *range(8))
def test_any_box(seed):
    pick = random.Random(seed).choice
    grid = f"-dimension {pick([2, 3])} -walls {pick([0, 1])} -layers {pick([1, 1e-4, 100])} -mass {pick([0, 0.1])} -wind {pick([0, 300])}"
    box(f"{grid} -end {pick([1e-4, 1e-2, 1])} -ts_paradiag_nodes {pick([3, 4, 7])} -ts_paradiag_window {pick([1, 1, 3])}")


@each(
    "options, phrases",
    ("-n 40", ["supernodal", "the blocks are small"]),
    ("-end 1e-4", ["with Jacobi", "cost less than any set-up"]),
    ("", ["supernodal", "with Jacobi would have cost more"]),
    ("-shorten 1e4 -steps 8 -ts_max_steps 5", ["with Jacobi", "the step has fallen"]),
    ("-dimension 3 -n 16 -wind 3000 -ts_paradiag_nodes 8", ["with Gauss-Seidel"]),
    ("-n 128 -end 10 -code_tolerance 1e-6", [MULTIGRID]),
)
def test_cheapest_block_solver_is_chosen(options, phrases):
    box(options, *phrases, tolerance=3e-5 if "tolerance" in options else 1e-9)


def test_one_hierarchy_serves_every_step_size():
    output = box("-pc_type gamg -omega 30 -ts_rtol 1e-6 -ts_atol 1e-6 -steps 1000", MULTIGRID, tolerance=3e-5)
    assert output["block setups"] == 1 and output["steps"] > 5, output


def test_coarse_levels_are_renewed_when_they_have_aged():
    assert box("-pc_type gamg -stiffen 1.5", MULTIGRID)["block setups"] == 1
    output = box("-pc_type gamg -stiffen 1e3 -steps 32", MULTIGRID)
    assert 1 < output["block setups"] < 8 and iterations_a_solve(output) < 4, output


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


def test_sweeps_that_diverge_give_way_to_jacobi():
    """Third-order upwinding is not diagonally dominant."""
    output = run("benchmarks/pde", "-problem advection -n 128 -ts_type paradiag -ts_rtol 1e-4 -ts_atol 1e-4 -ts_view")
    assert output["error"] < 3e-3 and "with Jacobi" in output and "Gauss-Seidel did not converge" in output, output
