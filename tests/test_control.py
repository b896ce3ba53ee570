"""Error control, against closed forms and far finer steps. Errors are counted in the tolerances asked for."""

import re

from harness import TIME_STEP, each, expect_accurate, expect_error, run
from test_stepping import on_layouts


def control(system, tolerance=1e-6, options="", floor=1, ranks=1):
    """floor is the absolute tolerance over the relative one."""
    adaptor = "" if "-ts_adapt_type" in options else "-ts_adapt_type basic"
    command = f"-system {system} {adaptor} -ts_rtol {tolerance} -ts_atol {tolerance * floor} {options}"
    return expect_accurate("tests/systems", command, 5 * tolerance, ranks)


@each("tolerance", 1e-4, 1e-9)
@each("options", "", "-ts_paradiag_window 8", "-jacobian none", "-ts_adapt_type dsp", "-ts_paradiag_nodes 7")
@each(
    "system",
    *["units", "capacitor", "tied", "hires", "idle", "inconsistent", "inconsistent -start 1,3", "follower -start 5,1"],
    *["circle", "circle -start 1,0,0.2,1,0", "switch", "switch -a 0.5 -ts_time_span 0,0.5,1,2"],
)
def test_error_follows_the_tolerance(system, options, tolerance):
    assert control(system, tolerance, options)["steps"] < 1000


@on_layouts
@each("system", "inconsistent", "circle -start 1,0,0.2,1,0", "switch")
def test_error_control_on_several_ranks(ranks, space, system):
    control(system, options=f"-ts_paradiag_window 4 -space_ranks {space}", ranks=ranks)


@each("options", "", "-jacobian none", "-jacobian sloppy -ts_paradiag_window 2", "-ts_paradiag_newton -ts_paradiag_nodes 8")
def test_robertson_to_the_end(options):
    control("robertson -end 1e9", 1e-5, options, floor=1e-8)


@each("window", 1, 8)
@each("mass", 1, 0)
def test_interpolation_within_stiff_steps(mass, window):
    output = control(f"follower -a {mass}", options=f"-ts_exact_final_time interpolate -ts_paradiag_window {window}")
    assert output["steps"] < 200, output


def test_long_first_step_is_not_taken_for_a_jump():
    control("follower", options=f"-ts_exact_final_time interpolate {TIME_STEP} 100")


def test_start_off_the_slow_solution_costs_no_rejection():
    assert control("follower -a 0 -start 5,1 -end 0.1")["rejections"] == 0


@each("window", 1, 8)
def test_index_3(window):
    assert control("circle -a 3", options=f"-ts_paradiag_window {window}")["steps"] < 200


def test_steps_at_the_round_off_of_the_time_do_not_go_on():
    options = "-system circle -a 3 -ts_adapt_type basic -ts_rtol 1e-12 -ts_atol 1e-12 -ts_paradiag_window 1 -ts_max_reject -1"
    expect_error("tests/systems", options, "keeps missing the tolerance")


def test_pressure_does_not_limit_the_step():
    assert control("circle", 1e-9)["steps"] < 240


@each("window", 1, 8)
def test_decay_to_underflow(window):
    assert control("vanish", 1e-4, f"-ts_paradiag_window {window}", floor=0)["steps"] < 2500


def test_tolerance_below_round_off():
    output = expect_accurate(
        "tests/systems", "-system vanish -a 1 -ts_adapt_type basic -ts_rtol 1e-17 -ts_atol 0 -ts_paradiag_nodes 9", 1e-12
    )
    assert output["steps"] < 100, output


def test_unknown_without_a_tolerance_is_still_solved():
    expect_accurate("tests/systems", "-system inconsistent -start 1,1 -ts_adapt_type basic -last_atol 1e30", 1e-5)


@each("window", 1, 8)
@each(
    "options, least, most",
    ("-ts_adapt_clip 0.5,1.25", 50, 130),
    ("-ts_adapt_safety 0.2 -ts_paradiag_nodes 12", 5, 200),
    ("-ts_adapt_dt_max 0.01", 300, 360),
    (f"-ts_adapt_dt_min 0.02 {TIME_STEP} 0.02", 10, 70),
    ("-ts_adapt_wnormtype infinity", 15, 110),
    ("-ts_adapt_reject_safety 0.1 -ts_adapt_always_accept", 15, 110),
    ("-ts_adapt_max_ignore 1e-9 -ts_adapt_scale_solve_failed 0.5 -ts_adapt_time_step_increase_delay 3", 15, 110),
    ("-ts_adapt_type dsp -ts_adapt_dsp_filter H312PID", 30, 300),
)
def test_adaptor_option(options, least, most, window):
    output = control("vanish -a 2", options=f"{TIME_STEP} 1e-6 -ts_paradiag_nodes 3 {options} -ts_paradiag_window {window}")
    assert least <= output["steps"] and min(output["steps"], output["rounds"]) <= most, output  # a window grows as one step


def waves(options, tolerance=30e-6, ranks=1):
    return expect_accurate("tests/box", f"-n 12 -omega 9 -steps 40 {options}", tolerance, ranks)


@each(
    "options, fixed, nodes",
    ("", True, 3),
    ("-ts_rtol 1e-6 -ts_atol 1e-6", False, 8),
    ("-ts_rtol 1e-4", False, 6),
    ("-code_tolerance 1e-6", False, 8),
    ("-code_tolerance 1e-2", False, 4),
    ("-ts_adapt_type basic", False, 6),
    ("-code_tolerance 1e-6 -ts_adapt_type none", True, 3),
    ("-code_tolerance 1e-6 -ts_paradiag_nodes 5", False, 5),
)
def test_defaults(options, fixed, nodes):
    output = waves(options, 0.3)
    assert (output["steps"] == 40) == fixed and output["Radau nodes"] == nodes, output


def test_nodes_fall_where_the_iteration_is_slow():
    output = waves("-code_tolerance 1e-6 -cubic 3")
    assert re.search(r"nodes used: [34] in", output) and " 8 in" in output, output


def test_linear_steps_take_one_round_and_few_calls():
    output = waves("-code_tolerance 1e-8 -end 10", 3e-7)
    attempts = output["steps"] + output["rejected steps"]
    assert output["window iterations"] <= attempts + 3 and output["functions"] < 13 * attempts + 20 + 100, output  # and the samples


def test_step_size_is_held_where_it_costs_factors():
    output = waves("-n 48 -end 3 -code_tolerance 1e-5 -ts_paradiag_nodes 4 -alphacirc_ksp_type preonly", 3e-4)
    assert output["block setups"] / 2 < output["steps"] / 3, output


def test_step_after_an_output_time_stops_at_the_next():
    assert waves("-code_tolerance 1e-6 -ts_time_span 0,0.5,0.501,0.502,0.51,1")["steps"] < 30


@each("cubic, gain", (0, 12), (0.1, 4), (3, 1))
def test_long_window_saves_rounds(cubic, gain):
    singly, long = (
        waves(f"-code_tolerance 1e-7 -end 10 -ts_paradiag_nodes 3 -cubic {cubic} -ts_paradiag_window {w}", 3e-6) for w in (1, 32)
    )
    assert gain * long["window iterations"] < singly["window iterations"] and long["rejected steps"] < 5, (singly, long)


@each("window", 1, 8)
def test_switch_before_the_first_node_of_a_solve_is_seen(window):
    control("switch -a 0.001", 1e-8, f"{TIME_STEP} 0.05 -ts_paradiag_nodes 3 -ts_paradiag_window {window}")


def test_decisions_on_made_up_numbers():
    assert "every decision was as expected" in run("tests/inner_decisions", "-no_step")
