"""The harness must fail the runs that prove nothing."""

import pytest
from harness import SANITIZED, close_jobs, each, need, plugin, run, run_alone

RUNS = [("shared launch", run, "tests/forms", ""), ("own launch", run_alone, "tests/forms", "")]
RUNS += [("tutorial", run, "tutorials/heat", plugin("-n 8"))]


@each("kind, launch, program, options", *RUNS)
@each(
    "fault, message",
    ("-ts_paradiag_widow 4", "Option left: name:-ts_paradiag_widow"),
    ("-ts_max_steps 0", "took no step"),
    ("-no_step", "took a step"),
)
def test_fails_an_empty_run(kind, launch, program, options, fault, message):
    with pytest.raises(AssertionError, match=message):
        launch(program, f"{options} {fault}")


def test_fails_a_run_that_uses_an_option_that_it_must_ignore():
    with pytest.raises(AssertionError, match="used -ts_paradiag_window in spite of"):
        run("tests/forms", "-ts_paradiag_window 2 -ignored ts_paradiag_window")


@each("kind, launch, program, options", *RUNS)
def test_accepts_a_run_that_is_meant_to_take_no_step(kind, launch, program, options):
    assert launch(program, f"{options} -ts_max_steps 0 -no_step")["steps"] == 0


def test_names_the_case_that_leaks_in_a_shared_launch():
    need(not SANITIZED, "leaks are left to the other runs")
    close_jobs()
    for options in ["-no_step", "-no_step -leak", "-no_step"]:
        run("tests/inner_system", options)
    with pytest.raises(AssertionError, match="-no_step -leak on 1 ranks: leak"):
        close_jobs()
