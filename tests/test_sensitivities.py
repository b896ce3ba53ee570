"""Adjoint and forward sensitivities, against central differences of the discrete costs."""

import random
import re

from harness import each, expect_accurate, expect_error, need, petsc_has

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


def rough(options, tolerance, rounds, ranks=1):
    """Within 10 tolerances of an independent answer, and within a budget of rounds."""
    saves = "" if "forward" in options or "trajectory" in options else MEMORY
    output = expect_accurate("tests/rough", f"-ts_rtol {tolerance} -ts_atol {tolerance} {saves} {options}", 10 * tolerance, ranks)
    assert 0 < output["rounds"] <= rounds, output
    return output


METHODS = each("method", "-method adjoint", "-method forward")


@METHODS
@each("window", 1, 8)
@each(
    "data, rounds",
    ("-control hat", 250),
    ("-control box", 450),
    ("-control wave", 90),
    ("-weight box", 260),
    ("-weight box -ts_paradiag_nodes 3", 290),
    ("-weight wave", 70),
    ("-start 0 -rate box", 480),
    ("-start 0 -omega 60", 100),
    ("-start 0 -k 1000 -control hat", 260),
)
def test_data_that_are_rougher_than_the_state(data, rounds, window, method):
    rough(f"{data} {method} -ts_paradiag_window {window}", 1e-7, rounds * (3 if "forward" in method else 1))  # a solve for each parameter


def test_source_that_switches_on_after_the_adjoint_has_decayed():
    rough("-seed 407 -control wave -weight box -rate wave -start 0 -k 300 -ts_paradiag_window 8", 1.1e-7, 6000)


@each("seed", *range(12))
def test_random_rough_data(seed):
    rng = random.Random(seed)
    control, weight, rate = rng.choices(["flat", "hat", "box", "wave"], k=3)
    data = f"-control {control} -weight {weight} -rate {rate} -start 0 -omega {rng.choice([0, 8])}"
    method = rng.choice(["-method forward", "", "-backward", "-backward -ts_trajectory_type memory -ts_trajectory_solution_only"])
    rough(f"-seed {seed} {data} {method} -ts_paradiag_window {rng.choice([1, 4])}", 10.0 ** -rng.randint(3, 8), 3000)


@METHODS
@each("layout, ranks", ("-space_ranks 1 -ts_paradiag_window 8", 3), ("-space_ranks 1 -ts_paradiag_window 2", 3), ("-space_ranks 2", 4))
def test_rough_data_on_any_layout(method, layout, ranks):
    rough(f"-control hat -weight hat -omega 8 {method} {layout}", 1e-5, 400, ranks)


@METHODS
@each("layout, ranks", ("", 1), ("-space_ranks 1", 3))
@each("window", 2, 8)
def test_smooth_data_keep_their_windows(window, layout, ranks, method):
    options = f"-ts_paradiag_nodes 4 -ts_adapt_dt_max 0.015625 -omega 8 -ts_paradiag_window {window} {layout} {method}"
    rough(options, 1e-5, (200 if "adjoint" in method else 700) // window, ranks)


@METHODS
@each("tolerances", "-ts_rtol 0 -ts_atol 1e4 -start 1e12", "-ts_rtol 1e-8 -ts_atol 0", "-ts_rtol 0 -ts_atol 1e-8")
def test_any_mix_of_tolerances(tolerances, method):
    rough(f"-control hat -omega 8 {method} {tolerances}", 1e-8, 1100)


@METHODS
@each("form", "-constant", "-arkimex -ts_paradiag_arkimex_rhs 1 -control hat")
def test_any_form_of_parameter_jacobian(form, method):
    rough(f"{form} {method}", 1e-6, 400)


@each("trajectory", "-ts_trajectory_type basic", MEMORY, "-ts_trajectory_type memory -ts_trajectory_solution_only")
@each("order", "other_type", "late_tolerances", "fixed_first", "fixed_last", "loop_twice", "early_setup")
def test_any_order_of_calls(order, trajectory):
    need("basic" in trajectory or order not in ("fixed_first", "fixed_last", "loop_twice"), "a trajectory in memory serves one solve")
    tolerances = "" if order == "late_tolerances" else "-ts_rtol 1e-8 -ts_atol 1e-8"
    assert expect_accurate("tests/rough", f"-order {order} -omega 3 {trajectory} {tolerances}", 1e-7)["rounds"] <= 300


@each("call", 3, 14, 25, 60, 110, 170)
@each("method", "-method forward", "-ts_trajectory_type basic")
@each("window", 1, 4)
def test_solve_goes_on_after_an_error(window, method, call):
    assert rough(f"-control hat -fail {call} {method} -ts_paradiag_window {window}", 1e-6, 500)["failures"] == 1


@each("method", "-method forward", "-ts_trajectory_type basic")
def test_solve_goes_on_after_errors_in_a_monitor_of_the_ksp(method):
    assert rough(f"-omega 8 -fail_in_ksp 3 {method}", 1e-6, 200)["failures"] == 3


@METHODS
@each("control, tolerance", ("flat", 1e-8), ("box", 1e-4), ("box", 1e-8))
def test_multiplier_of_index_two(control, tolerance, method):
    rough(f"-index_two -start 0 -weight none -control {control} {method}", tolerance, 4000)


@each("nodes", 3, 8)
@each("window", 1, 4)
def test_adjoint_with_iterative_blocks(window, nodes):
    need(not petsc_has("USE_COMPLEX"), "batched solves take no complex entries")
    options = f"-n 300 -cubic 0 -ts_max_steps 4 -ts_paradiag_nodes {nodes} -ts_paradiag_rtol 1e-10 -pc_alphacirc_block_type batched"
    output = gradients(f"{options} {MEMORY}", window, tolerance=1e-6)
    assert output["backwards"] <= output["forwards"] + 2, output


@METHODS
def test_jacobian_by_differences_is_not_chased_below_its_noise(method):
    output = gradients(f"-form implicit -no_jacobian -ts_rtol 1e-11 -ts_atol 1e-11 {method}", 1, tolerance=1e-5)
    assert output["backwards"] <= 300, output


def test_trajectory_that_cannot_be_read_is_refused():
    expect_error("tests/rough", "-ts_trajectory_type singlefile", "-ts_trajectory_type singlefile, which cannot be read back")


@each("solver", "", "-pc_type alphacirc", "-ksp_type gmres -ksp_rtol 1e-3")
def test_later_tolerances_of_the_ksp_are_followed(solver):
    output = expect_accurate("tests/rough", f"-order later_ksp -ts_paradiag_window 4 -ts_paradiag_nodes 5 {solver}", 1e-9)
    assert (output["ksp_rtol"], output["ksp_max_it"]) == (1e-9, 7), output
