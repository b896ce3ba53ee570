"""Odd ways to set up a TS, and the options of the application's own solver."""

from harness import PETSC_MINOR, each, expect_accurate, expect_error, need, petsc_has, run, run_alone
from test_stepping import on_layouts, play

QUIRKS = "tests/quirks"
CONTROL = "-ts_adapt_type basic -ts_rtol 1e-6 -ts_atol 1e-6"


@on_layouts
@each("options", "", "-snes_mf_operator", "-pc_type ksp", "-snes_test_jacobian -pc_type ksp")
def test_function_multiplies_by_its_jacobian(ranks, space, options):
    play(QUIRKS, f"shared {options}", ranks, space)


@on_layouts
@each("options", "-ts_paradiag_arkimex_rhs 0", "-ts_paradiag_arkimex_rhs 1", "-ts_paradiag_arkimex_rhs 0 -pc_type ksp")
def test_constant_mass_matrix(ranks, space, options):
    assert "Warning" not in play(QUIRKS, f"constant {options}", ranks, space)


def test_arkimex_convention_is_warned_of_only_where_it_differs():
    assert run_alone(QUIRKS, "-scenario constant", 2).count("-ts_paradiag_arkimex_rhs 1") == 1
    assert "Warning" not in run_alone("tests/forms", "-form imex")


@on_layouts
@each("scenario", "wrapped", "reason", "reason -bad", "stages", "close", f"close {CONTROL}", f"quasistatic {CONTROL}")
def test_quirk(ranks, space, scenario):
    play(QUIRKS, scenario, ranks, space)


@on_layouts
def test_resize_hook(ranks, space):
    need(PETSC_MINOR >= 22, "needs TSSetResize() of PETSc 3.22")
    assert play(QUIRKS, "resize -ts_paradiag_check", ranks, space)["windows"] == 3


def test_rounded_step_sizes_share_their_blocks():
    assert play(QUIRKS, "late -ts_paradiag_window 1", 1, 1)["block setups"] == 2


@each(
    "program, options",
    (QUIRKS, "-scenario endless"),
    ("tests/systems", "-system hires -steps 10 -parts 50 -ts_paradiag_window 4"),
    ("tests/systems", f"-system vanish {CONTROL}"),
)
def test_own_arithmetic_is_not_trapped(program, options):
    assert "RESULT" in run_alone(program, f"{options} -fp_trap")


@each(
    "scenario, message",
    ("replaced", "SNESSetFunction()"),
    ("resized", "call TSReset()"),
    ("velocity", "has changed the form of the equation"),
    ("stages -ts_adapt_type glee", "-ts_adapt_type glee"),
    ("stages -ksp_monitor_error", "-ksp_monitor_error"),
    ("constant -snes_test_jacobian", "a matrix of its own"),
)
def test_refused_by_name(scenario, message):
    need(scenario != "resized" or PETSC_MINOR < 21, "TSStep() refuses first, when it copies the solution")
    expect_error(QUIRKS, f"-scenario {scenario}", message, 2)


@each("window", 1, 4)
@each(
    "options",
    *(f"-snes_type {kind}" for kind in ["aspin", "nasm", "fas", "ngmres", "qn", "ksponly", "vinewtonrsls"]),
    "-snes_type nrichardson -snes_test_jacobian",
    *(f"-pc_type {kind}" for kind in ["eisenstat", "fieldsplit", "ksp", "gasm", "mg -pc_mg_levels 2"]),
    *(f"-snes_mf_operator -pc_type {kind}" for kind in ["lu", "jacobi", "fieldsplit"]),
    "-snes_fd_color -pc_type fieldsplit",
    "-snes_mf -pc_type jacobi",
    "-ksp_pc_side right",
    "-ksp_reuse_preconditioner",
    "-ksp_error_if_not_converged -ksp_monitor",
    *(f"-ksp_diagonal_scale -ksp_diagonal_scale_fix {pc}" for pc in ["", "-pc_type jacobi"] if PETSC_MINOR < 26),
)
def test_solver_option(options, window):
    expect_accurate("tests/line", f"-smooth {options} -ts_paradiag_window {window}", 1e-9)


def test_shell_jacobian_lends_its_diagonal():
    output = expect_accurate("tests/forms", "-jacobian shell_only -pc_type jacobi -mass -view", 1e-9)
    assert "the application's own jacobi" in output, output


@each("package", "mumps", "superlu_dist")
def test_saddle_point_with_a_pivoting_package(package):
    need(petsc_has(f"HAVE_{package.upper()}"), f"PETSc has no {package}")
    options = f"-system circle -copies 60 -steps 8 -end 0.4 -ts_paradiag_window 4 -pc_type lu -pc_factor_mat_solver_type {package}"
    assert run_alone("tests/systems", options)["error"] < 1e-8


def test_view_counts_the_iterations():
    output = run("tests/line", "-smooth")
    assert output["total number of nonlinear solver iterations"] == output["window iterations"] > 0, output
