"""At a fixed step every unknown must come within its own tolerance of sequential collocation, in few rounds."""

import random

from harness import each, expect_accurate, run
from test_stepping import on_layouts

SYSTEMS = "tests/systems"
HARD = [
    "units -steps 40",
    "units -steps 4 -parts 40",
    "trace -steps 40",
    "capacitor -steps 200",
    "capacitor -steps 200 -a 10",
    "tied -steps 20 -a 1e6",
    "cancel -steps 20 -floor 1e-5",
    "robertson -steps 10 -parts 70",
    "robertson -a 0 -steps 10 -parts 70",
    "hires -steps 10 -parts 50",
    "riccati -steps 10 -parts 40",
    "bistable -steps 10 -parts 40",
    "inconsistent -steps 20 -parts 5",
    "circle -steps 40",
    "idle -steps 20 -floor 1",
    "leak -steps 60 -floor 1e-5",
]


def solve(options, tolerance=1e-9, ranks=1):
    return expect_accurate(SYSTEMS, f"-system {options}", tolerance, ranks)


@each("options", "", "-ts_paradiag_window 8", "-pc_type jacobi", "-ts_paradiag_newton", "-snes_mf")
@each("system", *HARD)
def test_hard_system(system, options):
    solve(f"{system} {options}")


@each("jacobian", "none", "sloppy", "mass")
@each("system", *HARD, "tied -steps 20", "circle -a 3 -steps 40")
def test_poor_jacobian_is_mended(system, jacobian):
    solve(f"{system} -jacobian {jacobian}")


@on_layouts
@each(
    "system",
    "units -steps 20 -copies 60",
    "hires -steps 10 -parts 50",
    "leak -steps 60 -floor 1e-5",
    "cancel -steps 20 -floor 1e-5 -jacobian none",
)
def test_hard_system_on_several_ranks(ranks, space, system):
    solve(f"{system} -ts_paradiag_window 4 -space_ranks {space}", ranks=ranks)


@each("options", "", "-ts_paradiag_window 8", "-jacobian none", "-jacobian mass", "-pc_type jacobi", "-snes_mf")
@each("system", "units -steps 40", "trace -steps 40")
def test_small_unknowns_in_a_long_plain_vector(system, options):
    unpreconditioned = "none" in options or "snes_mf" in options  # their solves would grind on the noise of differences
    solve(f"{system} -copies 260 {options} {'-alphacirc_ksp_max_it 20' if unpreconditioned else ''}")


@each("system", "tied -steps 20", "circle -a 3 -steps 40", "vanish -steps 1000 -floor 1e-280")
@each("window", 1, 8)
def test_residual_at_its_round_off_is_not_enough(system, window):
    assert solve(f"{system} -ts_paradiag_window {window}")["rounds"] <= 1000


@each("nodes, steps", (3, 15), (3, 6), (5, 8), (8, 8), (8, 4))
@each("options", "", "-ts_paradiag_window 4", "-ts_paradiag_newton")
def test_long_steps_stay_on_the_right_root(nodes, steps, options):
    solve(f"hires -steps {steps} -parts 50 -ts_paradiag_nodes {nodes} {options}", 1e-8)


@each("system", "tied -steps 20", "units -steps 40")
def test_stiff_jacobian_is_mended(system):
    assert "Jacobian from differences" in solve(f"{system} -jacobian stiff")


def test_exact_jacobians_are_left_alone():
    for system in ["tied -steps 20", "capacitor -steps 200", "robertson -steps 10 -parts 70", "units -steps 40"]:
        assert "Jacobian from the application\n" in solve(system)


def test_newton_makes_up_for_a_pattern_that_lacks_a_constraint():
    output = solve("inconsistent -start 1,1 -copies 260 -jacobian mass -ts_adapt_type basic -ts_paradiag_window 4", 1e-4)
    assert "and inexact" in output and output["steps"] < 40 and output["cut short"] < 6, output


@each("system, most", ("idle -steps 20 -floor 1", 30), ("cancel -steps 20 -floor 1e-5", 85), ("leak -steps 60 -floor 1e-5", 260))
def test_round_off_costs_few_rounds(system, most):
    output = solve(system)
    assert output["rounds"] <= most and output["cut short"] == 0, output


@each("options", "", "-ts_paradiag_window 8", "-pc_type gamg -ts_paradiag_window 8", "-snes_mf", "-no_jacobian", "-split")
@each(
    "equation, error, rounds",
    ("heat", 1e-9, 3),
    ("heat -scale 1e-20", 1e-9, 3),
    ("front -scale 1e-20", 1e-7, 4.5),
    ("wave", 2e-6, 2.2),
    ("upwind", 2e-9, 2.2),
)
def test_tails_need_no_digits_of_their_own(equation, error, rounds, options):
    """The errors allowed are twice those of collocation itself."""
    output = expect_accurate("tests/line", f"-equation {equation} -n 300 {options}", error)
    assert output["window iterations"] <= 32 * rounds and output["cut short"] == 0, output


@each("options", "-no_jacobian", "-snes_mf")
@each("equation", "heat", "wave", "upwind")
def test_differences_at_a_zero_crossing(equation, options):
    assert expect_accurate("tests/line", f"-equation {equation} -smooth -n 64 {options}", 1e-9)["window iterations"] <= 70


@each("ranks", 1, 3)
@each("options", "-ts_paradiag_window 8", "-pc_type gamg")
def test_tails_in_a_plain_vector(ranks, options):
    """Only the Jacobian says that these unknowns are one field; those at the ends are zero, and their equations hold no others."""
    output = run("tests/chain", options, ranks)
    assert output["error"] < 1e-9 and output["window iterations"] <= 2 * output["windows"] + 2 and output["cut short"] == 0, output


@each("seed", *range(40))
def test_seeded_units(seed):
    rng = random.Random(seed)
    system = rng.choice([f"units -a {10 ** rng.uniform(3, 25):.2g}", f"trace -a {10 ** rng.uniform(-40, -3):.2g}"])
    shape = f"-ts_paradiag_nodes {rng.randint(1, 6)} -ts_paradiag_window {rng.choice([1, 2, 5, 16])}"
    size = f"-steps {rng.randint(30, 50)} -parts 8 -copies {rng.choice([1, 7, 60])}"
    solve(f"{system} {size} -jacobian {rng.choice(['exact', 'none'])} {shape}", 4e-9)


@each(
    "options, error, rounds",
    ("", 6e-5, 240),
    ("-diffusion 64 -n 90", 7e-3, 4200),
    ("-diffusion 64 -n 90 -ts_paradiag_window 4", 7e-3, 4200),
)
def test_limiter(options, error, rounds):
    """The errors allowed are twice those of collocation itself, which is of low order at the kinks."""
    assert expect_accurate("tests/line", f"-equation limited -no_jacobian {options}", error)["window iterations"] <= rounds


def test_small_residual_is_not_enough_where_errors_grow():
    solve("unstable -a 3 -steps 32 -ts_paradiag_window 16 -ts_paradiag_rtol 1e-4", 5e-4)


def test_old_rate_of_convergence_is_not_believed():
    solve("tied -steps 200")


def test_round_off_of_large_unknowns_does_not_hide_small_ones():
    assert solve("units -steps 40 -pc_type none")["rounds"] < 850


def test_differences_see_the_slow_mode_of_a_stiff_system():
    assert solve("tied -steps 20 -a 1e9 -ts_paradiag_newton")["rounds"] < 100


@each("options", "-a 100", "-a 400 -ts_paradiag_nodes 2")
def test_newton_that_wanders_is_not_followed(options):
    solve(f"bistable -start 3 -steps 1 -parts 70 {options}")
