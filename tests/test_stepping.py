"""What happens between steps, and recovery. The programs compare with closed forms; the counts show which way they got there."""

from harness import TIME_STEP, each, expect_accurate, expect_error, run

LAYOUTS = [(1, 1), (2, 2), (3, 1), (4, 2)]  # ranks, and ranks in space
on_layouts = each("ranks, space", *LAYOUTS)


def play(program, scenario, ranks, space):
    output = run(program, f"-scenario {scenario} -space_ranks {space}", ranks)
    assert output["passed"]
    return output


@on_layouts
def test_no_change_between_steps_discards_nothing(ranks, space):
    output = play("tests/between", "poststep -change nothing", ranks, space)
    assert output["windows"] == 3 and output["discarded"] == 0, output


@on_layouts
def test_restart_between_steps_keeps_the_window(ranks, space):
    assert play("tests/between", "poststep -change restart", ranks, space)["windows"] == 3


@on_layouts
@each("change", "solution", "parameter", "slightly", "step")
def test_change_between_steps_discards_the_rest(ranks, space, change):
    assert play("tests/between", f"poststep -change {change}", ranks, space)["discarded"] > 0


@on_layouts
@each("change", "window", "nodes")
def test_change_of_shape_between_steps(ranks, space, change):
    play("tests/between", f"poststep -change {change}", ranks, space)


def test_constant_changes_shorten_the_window():
    scenario = f"poststep -change parameter -every 1 {TIME_STEP} 0.01 -ts_paradiag_window 32 -ts_paradiag_rtol 1e-12"
    assert play("tests/between", scenario, 1, 1)["discarded"] < 100


@on_layouts
@each(
    "scenario",
    *["prestep", "stages", "loop", "repeat", "reset", "span", "events", "quadrature", "inside"],
    *(f"final -ts_exact_final_time {mode}" for mode in ["matchstep", "stepover", "interpolate"]),
)
def test_hooks_events_and_restarts(ranks, space, scenario):
    play("tests/between", scenario, ranks, space)


@each("ranks", 1, 2)
@each("scenario", "trajectory", "switch -ksp_rtol 1e-12", "events -ts_paradiag_check")
def test_hooks_without_time_ranks(ranks, scenario):
    play("tests/between", scenario, ranks, ranks)


@on_layouts
@each(
    "scenario",
    *["decay", "stale", "nan", "domain", "rejected", "noise", "after", "beside", "diode"],
    "singular -no_step",
    "blind -alphacirc_ksp_type preonly -no_step",
)
def test_recovery(ranks, space, scenario):
    play("tests/recovery", scenario, ranks, space)


@on_layouts
@each("scenario", "growth", "nonlinear")
def test_recovery_cuts_the_window_and_grows_it_again(ranks, space, scenario):
    output = play("tests/recovery", scenario, ranks, space)
    assert output["cut short"] > 0 and output["windows"] < 40, output


@on_layouts
def test_recovery_by_one_node(ranks, space):
    output = play("tests/recovery", "gap", ranks, space)
    assert output["steps lowered to one node"] == 1 and output.count("by backward Euler") == 1, output


@on_layouts
def test_recovery_from_a_failed_block_solve(ranks, space):
    output = play("tests/recovery", "block", ranks, space)
    assert output["failed block solves"] > 0 and output["windows"] < 25, output


@on_layouts
@each("window", 1, 16)
@each(
    "options",
    *(f"-layout {layout} -pressure {size}" for layout in ["few", "blocked", "grid", "composite"] for size in ["1e8", "1e30"]),
    *(f"-pressure 1e5 -fraction 1e-7{options}" for options in ["", " -later_rate 3", " -pc_type jacobi", " -ksp_type gmres"]),
    "-pressure 1e4 -rate 1000",
    "-pressure 1e12 -rate 1e6",
    "-pressure 1e8 -ts_paradiag_newton",
)
def test_small_fields_converge_too(ranks, space, window, options):
    """Each of up to 32 windows may be off by 100 times the default tolerance, relative to the small field."""
    expect_accurate("tests/units", f"{options} -space_ranks {space} -ts_paradiag_window {window}", 32e-8, ranks)


@on_layouts
@each("window", 1, 16)
def test_small_fields_known_to_four_digits(ranks, space, window):
    expect_accurate("tests/units", f"-fraction 1e-12 -offset 1 -space_ranks {space} -ts_paradiag_window {window}", 1e-3, ranks)


@each("ranks", 1, 2)
def test_stepper_settings(ranks):
    output = play("tests/interface", "stepper -pc_alphacirc_alpha 0.05", ranks, ranks)
    assert "largest difference from sequential steps" in output and "block_solve" in output


@each("ranks", 1, 2)
def test_preconditioner_settings(ranks):
    output = play("tests/interface", "preconditioner", ranks, ranks)
    assert "type: fgmres" in output and "schedule: adaptive" in output


@each("ranks", 1, 2)
@each("window", 1, 6)
@each("options", "", "-regular", "-pc_type jacobi")
def test_null_spaces(ranks, window, options):
    play("tests/interface", f"null {options} -ts_paradiag_window {window}", ranks, ranks)


@each(
    "feature, message",
    ("second_order", "needs an initial velocity"),
    ("grid", "do not form a grid"),
)
def test_refusals(feature, message):
    expect_error("tests/interface", f"-scenario unsupported -feature {feature}", message, 2)


@each(
    "options, message",
    ("-ts_paradiag_nodes 0", "choose from 1 to 12"),
    ("-ts_paradiag_nodes 13", "choose from 1 to 12"),
    ("-ts_paradiag_window 0", "choose from 1 to 4096"),
    ("-ts_paradiag_window 1000000000", "choose from 1 to 4096"),
    ("-ts_paradiag_rtol 1", "less than 1"),
    ("-ts_paradiag_atol -5", "at least 0"),
    ("-ts_paradiag_max_it 0", "at least 1"),
    ("-ts_paradiag_resolution 0", "a positive time"),
    (f"{TIME_STEP} -0.1", f"positive {TIME_STEP}"),
    ("-pc_alphacirc_alpha 0", "strictly between 0 and 1"),
    ("-pc_alphacirc_alpha 0.1,1", "strictly between 0 and 1"),
    ("-pc_alphacirc_groups 0", "from 1 to the number of ranks"),
    ("-pc_alphacirc_groups 3", "from 1 to 2"),
    ("-pc_alphacirc_schedule list", "give -pc_alphacirc_alpha"),
    ("-pc_alphacirc_adaptive_m0 0", "positive"),
    ("-pc_alphacirc_schedule adaptive -ksp_type gmres", "needs a fixed preconditioner"),
    ("-ts_paradiag_report no/such/folder.csv", "Cannot write the report"),
    ("-space_ranks 3", "choose a divisor of 2"),
)
def test_bad_values(options, message):
    expect_error("tests/forms", f"-ts_paradiag_window 4 {options}", message, 2)
