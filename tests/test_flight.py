"""Several windows in flight on time ranks."""

import re

from harness import each, expect_accurate, expect_error
from test_sweep import LARGE, sweep

FORMS = "tests/forms"
SYSTEMS = "tests/systems"
CONTROLLED = "-ts_rtol 1e-7 -ts_atol 1e-7 -space_ranks 1 -ts_view"


def in_flight(output):
    found = re.search(r"windows in flight: (\S+) of (\d+)", output)
    return (float(found[1]), int(found[2])) if found else None


@each("ranks, crews, space", (2, 2, 1), (3, 2, 1), (4, 4, 1), (5, 3, 1), (4, 2, 2))
@each("options", "", "-mass -ts_monitor", "-ksp_type gmres", "-ts_paradiag_newton", "-ts_paradiag_check")
def test_fixed_steps_are_the_sequential_ones(ranks, crews, space, options):
    flight = f"-space_ranks {space} -ts_paradiag_in_flight {crews} -ts_paradiag_rtol 1e-12 -cubic 1 -view {options}"
    output = expect_accurate(FORMS, flight, 5e-11, ranks)
    assert in_flight(output)[1] == crews and output["cut short"] == 0, output


@each("system", "circle", "switch", "circle -start 1,0,0.2,1,0")
@each("ranks, crews", (2, 2), (4, 3), (5, 5))
def test_error_control_in_flight(system, ranks, crews):
    output = expect_accurate(SYSTEMS, f"-system {system} {CONTROLLED} -ts_paradiag_in_flight {crews}", 5e-7, ranks)
    assert in_flight(output)[1] == crews, output


def test_flight_starts_by_itself_and_saves_rounds():
    options = f"-system circle {CONTROLLED} -ts_paradiag_nodes 2 -ts_rtol 1e-4 -ts_atol 1e-4"
    alone, flown = (expect_accurate(SYSTEMS, f"{options} {more}", 10 * 1e-4, 8) for more in ("-ts_paradiag_window 1", ""))
    assert in_flight(alone) is None and in_flight(flown)[1] == 4, flown
    assert flown["window iterations"] <= 0.5 * alone["window iterations"], flown


def test_a_linear_problem_keeps_its_ring():
    assert in_flight(expect_accurate(FORMS, "-space_ranks 1 -mass -ts_paradiag_nodes 2 -view", 1e-9, 4)) is None


def test_bad_number_in_flight():
    expect_error(FORMS, "-ts_paradiag_in_flight 0", "give -ts_paradiag_in_flight at least 1")


def test_sweep_in_flight():
    done = sweep("--skip", f"recovery,{LARGE}", "--runs", 120, "--parallel", 1, "--layout", 1, 2, "--options=-ts_paradiag_in_flight 2")
    assert done.returncode == 0 and "PASSED" in done.stdout, done.stdout


@each(
    "family, seed, cause",
    ("penalty", 0, "the Jacobian of a dropped step is not kept"),
    ("index-2", 102, "a start that moves is no slow iteration"),
)
def test_hard_draws_in_flight(family, seed, cause):
    done = sweep("--only", family, "--seed", seed, "--runs", 1, "--parallel", 1, "--layout", 1, 4)
    assert done.returncode == 0 and "PASSED" in done.stdout, f"{cause}\n{done.stdout}"
