"""What happens between steps, and recovery. The programs compare with closed forms; the counts show which way they got there."""

from harness import TIME_STEP, expect_accurate, expect_error, run_cases, test

LAYOUTS = [(1, 1), (2, 2), (3, 1), (4, 2)]  # ranks, and ranks in space


def play(program, scenarios, ranks, space):
    outputs = run_cases(program, [f"-scenario {scenario} -space_ranks {space}" for scenario in scenarios], ranks)
    assert all(output["passed"] for output in outputs)
    return outputs


@test(*LAYOUTS)
def changes_between_steps(ranks, space):
    changes = ["nothing", "restart", "solution", "parameter", "slightly", "step", "window", "nodes"]
    nothing, restart, *changed = play("tests/between", [f"poststep -change {change}" for change in changes], ranks, space)
    assert nothing["windows"] == restart["windows"] == 3 and nothing["discarded"] == 0
    assert all(output["discarded"] > 0 for output in changed[:4])


@test()
def constant_changes_shorten_the_window():
    (output,) = play(
        "tests/between", [f"poststep -change parameter -every 1 {TIME_STEP} 0.01 -ts_paradiag_window 32 -ts_paradiag_rtol 1e-12"], 1, 1
    )
    assert output["discarded"] < 100, output


@test(*LAYOUTS)
def hooks_events_and_restarts(ranks, space):
    scenarios = ["prestep", "stages", "loop", "repeat", "reset", "span", "events", "quadrature", "inside"]
    scenarios += [f"final -ts_exact_final_time {mode}" for mode in ["matchstep", "stepover", "interpolate"]]
    scenarios += ["trajectory", "switch -ksp_rtol 1e-12", "events -ts_paradiag_check"] if space == ranks else []
    play("tests/between", scenarios, ranks, space)


@test(*LAYOUTS)
def recovery(ranks, space):
    scenarios = [
        "growth",
        "nonlinear",
        "block",
        "decay",
        "stale",
        "nan",
        "domain",
        "rejected",
        "singular",
        "noise",
        "after",
        "beside",
        "diode",
        "blind -alphacirc_ksp_type preonly",
    ]
    growth, nonlinear, block, *_ = play("tests/recovery", scenarios, ranks, space)
    assert growth["cut short"] > 0 and growth["windows"] < 40, growth
    assert nonlinear["cut short"] > 0 and nonlinear["windows"] < 40, "the window must grow again"
    assert block["failed block solves"] > 0 and block["windows"] < 25, block


@test(*LAYOUTS)
def small_fields_converge_too(ranks, space):
    """Each of up to 32 windows may be off by 100 times the default tolerance, relative to the small field."""
    cases = [f"-layout {layout} -pressure {size}" for layout in ["few", "blocked", "grid", "composite"] for size in ["1e8", "1e30"]]
    cases += [f"-pressure 1e5 -fraction 1e-7 {options}" for options in ["", "-later_rate 3", "-pc_type jacobi", "-ksp_type gmres"]]
    cases += ["-pressure 1e4 -rate 1000", "-pressure 1e12 -rate 1e6", "-pressure 1e8 -ts_paradiag_newton"]
    layout = f"-space_ranks {space} -ts_paradiag_window"
    expect_accurate("tests/units", [f"{case} {layout} {window}" for case in cases for window in [1, 16]], 32e-8, ranks)
    # The function itself knows this field to four digits only.
    expect_accurate("tests/units", [f"-fraction 1e-12 -offset 1 {layout} {window}" for window in [1, 16]], 1e-3, ranks)


@test(1, 2)
def settings_and_null_spaces(ranks):
    nulls = [f"null {options} -ts_paradiag_window {window}" for options in ["", "-regular", "-pc_type jacobi"] for window in [1, 6]]
    stepper, preconditioner, *_ = play("tests/interface", ["stepper -pc_alphacirc_alpha 0.05", "preconditioner", *nulls], ranks, ranks)
    assert "largest difference from sequential steps" in stepper and "block_solve" in stepper
    assert "type: fgmres" in preconditioner and "schedule: adaptive" in preconditioner


@test(
    ("second_order", "TSSetI2Function"),
    ("transient", "TSSetTransientVariable"),
    ("bounds", "variable bounds"),
    ("adjoint", "adjoint"),
    ("grid", "do not form a grid"),
)
def refusals(feature, message):
    expect_error("tests/interface", f"-scenario unsupported -feature {feature}", message, 2)


@test(
    ("-ts_paradiag_nodes 0", "choose from 1 to 12"),
    ("-ts_paradiag_nodes 13", "choose from 1 to 12"),
    ("-ts_paradiag_window 0", "choose from 1 to 4096"),
    ("-ts_paradiag_window 1000000000", "choose from 1 to 4096"),
    ("-ts_paradiag_rtol 1", "less than 1"),
    ("-ts_paradiag_atol -5", "at least 0"),
    ("-ts_paradiag_max_it 0", "at least 1"),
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
def bad_values(options, message):
    expect_error("tests/forms", f"-ts_paradiag_window 4 {options}", message, 2)
