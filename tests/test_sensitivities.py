"""Adjoint and forward sensitivities, against central differences of the discrete costs."""

import re

from harness import each, expect_accurate, expect_error

MEMORY = "-ts_trajectory_type memory -ts_trajectory_solution_only 0"
LAYOUTS = each("layout, ranks", ("", 1), ("-pc_alphacirc_groups 3", 3), ("-space_ranks 1", 3), ("-space_ranks 2", 4))


def gradients(options, window=5, ranks=1, tolerance=1e-7):
    imex = "-ts_paradiag_arkimex_rhs 0" if "imex" in options else ""
    return expect_accurate("tests/gradients", f"-ts_paradiag_rtol 1e-13 -ts_paradiag_window {window} {imex} {options}", tolerance, ranks)


@LAYOUTS
@each("window", 1, 5, 16)
@each("method", f"-method adjoint {MEMORY}", "-method forward")
def test_gradient_on_any_layout(method, window, layout, ranks):
    groups = "" if window == 1 and "groups" in layout else layout
    gradients(f"-form implicit -integral forward {method} {groups}", window, ranks)


@each("window", 1, 5)
@each("method", "-method adjoint -integral backward", "-method forward")
@each("form", "rhs", "imex", "dae", "implicit -no_jacobian", "rhs -event", "rhs -ts_paradiag_nodes 1", "implicit -ts_paradiag_nodes 6")
def test_gradient_of_any_form(form, method, window):
    gradients(f"-form {form} {method}", window, tolerance=1e-6 if "no_jacobian" in form else 1e-7)


@each("use", "", "-pieces", "-observe", "-event", "-ts_adjoint_monitor")
@each(
    "trajectory",
    "-ts_trajectory_type basic",
    MEMORY,
    "-ts_trajectory_type memory -ts_trajectory_solution_only",
    f"{MEMORY} -ts_trajectory_stride 7",
    "-ts_trajectory_type memory -ts_trajectory_solution_only -ts_trajectory_stride 7 -ts_trajectory_save_stack 0",
)
def test_every_trajectory(trajectory, use):
    recomputes = trajectory not in ("-ts_trajectory_type basic", MEMORY)
    if recomputes and use in ("-observe", "-event"):  # PETSc calls monitors and event handlers again as it recomputes
        use = "-ts_monitor"
    gradients(f"-form implicit -integral backward {trajectory} {use}")


def test_own_loop_over_adjoint_steps():
    gradients("-loop")


@each("window", 1, 16)
@each("method", "-method adjoint", "-method forward", "-ts_trajectory_type memory -ts_trajectory_solution_only")
def test_gradient_under_error_control(method, window):
    gradients(f"-form implicit -integral forward {method} -ts_rtol 1e-10 -ts_atol 1e-10", window)


@each("window, ranks", (1, 1), (5, 1), (5, 2))
@each("method", "hessian", "hessian_start")
def test_second_order_adjoint(method, window, ranks):
    gradients(f"-method {method}", window, ranks)


@each("method", f"-method adjoint {MEMORY}", "-method forward")
@each("solver", "", "-pc_type gamg", "-pc_type ilu", "-pc_type lu -pc_factor_mat_ordering_type rcm", "-ksp_type gmres")
def test_gradient_with_any_block_solver(solver, method):
    gradients(f"-n 2100 -ts_max_steps 4 {method} {solver}", 4)


def test_saved_events_do_not_depend_on_the_window():
    options = f"-form rhs -event -ts_rtol 1e-4 -ts_atol 1e-4 -ts_paradiag_window 8 -ts_paradiag_check {MEMORY}"
    output = expect_accurate("tests/gradients", options, 1e-3)
    assert float(re.search(r"from sequential steps (\S+),", output)[1]) < 1e-9, output


def test_strongly_varying_jacobian():
    gradients(f"-cubic 300 {MEMORY}", 16, tolerance=1e-6)


@each("window", 1, 5, 16)
def test_linear_adjoint_takes_no_more_rounds(window):
    output = expect_accurate("tests/gradients", f"-cubic 0 -ts_paradiag_window {window} {MEMORY}", 1e-3)
    assert 0 < output["backwards"] <= output["forwards"], output


@each(
    "options, message",
    (f"-method hessian {MEMORY}", "use -ts_trajectory_type basic"),
    ("-n 600 -snes_mf -ts_max_steps 1", "Jacobian that is matrix-free"),
)
def test_sensitivity_is_refused(options, message):
    expect_error("tests/gradients", options, message, 2)
