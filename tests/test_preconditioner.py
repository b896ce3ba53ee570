"""PCALPHACIRC without a TS, against dense solves."""

from itertools import product

from harness import each, expect_accurate, expect_error, petsc_has, run_alone

PRECOND = "tests/precond"
SCHEMES = ["radau", "euler", "cn", "bdf3", "leapfrog"]
SOLVERS = ["", " -alphacirc_pc_type lu", " -alphacirc_pc_type jacobi", " -pc_alphacirc_groups 1"]
ONCE = "-no_step -ksp_type preonly -pc_alphacirc_alpha 0.01 -n 7 -advection 8"


@each("ranks", 1, 2, 3)
@each(
    "options",
    *(f"-scheme {scheme} -steps {steps} -mass" for scheme, steps in product(SCHEMES, [1, 2, 5, 8])),
    *(f"-nodes {nodes} -steps 4 -constraints" for nodes in [1, 2, 4, 5]),
    "-scheme cn -vary 0.3",
    "-scheme bdf3 -interleave",
    "-scheme euler -shell -vary 0.1 -transpose 0",
    "-shell -transpose 0",
    *(f"-scheme {scheme} -angle {angle}{solver}" for scheme, angle, solver in product(["radau", "cn"], [0, 0.8], SOLVERS)),
)
def test_inverts_the_circulant_and_its_transpose(ranks, options):
    expect_accurate(PRECOND, f"{ONCE} {options}", 1e-10, ranks)


@each("ranks", 1, 3)
@each("pc", "jacobi", "ilu", "gamg")
@each("options", "-mass", "-nodes 5 -advection 0", "-constraints -point 2 -n 8", "-mass -point 3 -n 9")
def test_batched_solves_invert_the_circulant(ranks, pc, options):
    expect_accurate(PRECOND, f"{ONCE} -transpose 0 -pc_alphacirc_block_type batched -alphacirc_pc_type {pc} {options}", 1e-10, ranks)


@each("ranks", 1, 2)
@each(
    "solver",
    "",
    "-alphacirc_pc_type lu",
    "-alphacirc_pc_type gamg",
    "-alphacirc_pc_type ilu",
    "-alphacirc_pc_type sor",
    "-alphacirc_pc_type asm",
    "-alphacirc_pc_type pbjacobi",
    "-pc_alphacirc_block_type batched",
)
@each("fault", "nan", "singular")
def test_block_that_cannot_be_solved_fails_one_application(ranks, solver, fault):
    output = expect_accurate(PRECOND, f"{ONCE} -transpose 0 -spoil {fault} {solver}", 1e-10, ranks)
    assert "spoilt solve: DIVERGED_PC_FAILED" in output, output


@each("name", "ldu", "batched", "presb", "petsc")
def test_new_terms_replace_the_old(name):
    output = expect_accurate(PRECOND, f"{ONCE} -transpose 0 -spoil other -pc_alphacirc_block_type {name}", 1e-10, 2)
    assert "spoilt solve: CONVERGED" in output, output


def test_incomplete_factors_of_two_points_are_exact():
    """Each inner solve in single precision then takes one iteration, or two where round-off leaves it short, in every batch of shifts."""
    options = "-n 14 -point 7 -mass -transpose 0 -pc_alphacirc_block_type batched -alphacirc_pc_type ilu -ksp_view"
    output = expect_accurate(PRECOND, f"{ONCE} {options}", 1e-10)
    assert output["block iterations"] <= (8 if petsc_has("USE_COMPLEX") else 4) * output["block solves"], output


@each("ranks", 1, 3)
@each("options", "", "-mass -advection 0", "-scheme euler", "-angle 0.8", "-pc_alphacirc_groups 1", "-diffusion 1e4")
def test_saddle_point_needs_no_pivoting(ranks, options):
    output = expect_accurate(PRECOND, f"{ONCE} -n 24 -multipliers -ksp_view {options}", 1e-10, ranks)
    assert "supernodal" in output and "static pivots" in output, output


def test_scaled_svd_stands_in_for_a_pivoting_package():
    output = run_alone(PRECOND, f"{ONCE} -constraints -saddle -diffusion 0 -advection 1e-9 -hide_packages -ksp_view")
    assert output["error"] < 1e-10 and "type: svd" in output, output


@each("ranks", 1, 3)
@each("method", "gmres", "fgmres -transpose 0", "richardson")
@each("scheme", *SCHEMES)
def test_krylov_methods_need_few_iterations(ranks, method, scheme):
    options = f"-no_step -scheme {scheme} -steps 24 -n 6 -mass -ksp_type {method} -ksp_rtol 1e-11"
    assert expect_accurate(PRECOND, options, 1e-9, ranks)["iterations"] <= 4


@each(
    "options",
    "-scheme cn -vary 0.1",
    "-alphacirc_pc_type jacobi",
    "-scheme leapfrog -alphacirc_pc_type jacobi",
    "-ksp_type fgmres -pc_alphacirc_schedule adaptive",
    "-ksp_type fgmres -pc_alphacirc_alpha 0.1,0.01",
    "-ksp_type fgmres -alphacirc_pc_type sor",
)
def test_varying_blocks_and_schedules(options):
    output = expect_accurate(PRECOND, f"-no_step -steps 12 -n 8 -ksp_rtol 1e-11 -transpose 0 {options}", 1e-9, 2)
    assert output["iterations"] <= (20 if "vary" in options else 6), output


@each(
    "options, message",
    ("-plain", "not one of type"),
    ("-scheme euler -upper", "lies above the diagonal"),
    ("-pc_alphacirc_alpha 0.1,0.2", "needs a fixed preconditioner"),
    ("-ksp_type richardson -alphacirc_pc_type none -alphacirc_ksp_max_it 1 -ksp_error_if_not_converged", "its solver failed"),
    ("-scheme cn -pc_alphacirc_block_type batched", "cannot serve, since the scheme is not collocation"),
    (
        "-constraints -saddle -diffusion 0 -pc_alphacirc_block_type batched -ksp_error_if_not_converged",
        "choose -pc_alphacirc_block_type auto",
    ),
    ("-steps 5000", "choose from 1 to 4096"),
    ("-alphacirc_pc_type none -alphacirc_ksp_max_it 1 -ksp_error_if_not_converged", "its solver failed"),
)
def test_refusals(options, message):
    expect_error(PRECOND, f"-no_step {options}", message, 2)
