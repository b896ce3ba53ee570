"""Windows against sequential collocation: shapes, problem forms and alpha."""

import math
import random
import re
from itertools import pairwise

from harness import TIME_STEP, each, expect_accurate, expect_error

FORMS = "tests/forms"
TIGHT = "-ts_paradiag_rtol 1e-12 -view"


def shape(nodes, window):
    return f"-ts_paradiag_nodes {nodes} -ts_paradiag_window {window}"


def expect_whole_windows(output, windows):
    assert output["total number of windows"] == windows and output["cut short"] == 0, output


@each("ranks", 1, 2, 3)
@each("window", 1, 2, 7, 16)
@each("nodes", 1, 2, 3, 4, 5, 9, 12)
def test_nodes_and_lengths(ranks, window, nodes):
    output = expect_accurate(FORMS, f"{shape(nodes, window)} -n 7 -mass -advection 9 {TIGHT}", 1e-11, ranks)
    assert output["total number of windows"] == math.ceil(20 / output["window"]), output


@each("window", 1, 5)
@each("ranks, groups", *((ranks, groups) for ranks in (4, 5) for groups in range(1, ranks + 1)))
def test_groups(window, ranks, groups):
    output = expect_accurate(FORMS, f"{shape(3, window)} -n 40 -pc_alphacirc_groups {groups} {TIGHT}", 1e-11, ranks)
    assert output["groups"] == min(groups, output["blocks"]), output


@each("window", 1, 4)
@each("rows", 1, 2)
def test_more_ranks_than_rows(window, rows):
    expect_accurate(FORMS, f"{shape(3, window)} -n {rows} {TIGHT}", 1e-11, 3)


def test_two_iterations_and_one_setup():
    output = expect_accurate(FORMS, f"{shape(3, 64)} -ts_max_steps 230 {TIME_STEP} 0.005 {TIGHT}", 1e-11)
    assert output["window iterations"] <= 2 * 4 and output["block setups"] == 97, output
    assert output["block solves"] == 97 * output["window iterations"], output


@each("ranks", 1, 3)
@each(
    "form",
    *(f"-form {form} -cubic 1" for form in ["rhs", "implicit", "imex", "imex_half"]),
    *["-form linear", "-mass", "-constraints", "-mass -constraints -cubic 1", "-varying 0.3", "-form rhs -varying 0.3", "-ghosted"],
    *["-constraints -saddle", "-diffusion 0 -advection 30", "-diffusion 1e6", "-angle 1.5", "-angle 1 -mass -advection 5"],
    *["-scale 1e-20 -cubic 1", "-scale 1e20 -cubic 1", "-cubic 1 -ts_paradiag_newton", "-varying 0.9 -ts_paradiag_newton"],
)
def test_problem_forms(ranks, form):
    expect_whole_windows(expect_accurate(FORMS, f"{shape(3, 8)} {form} -view", 1e-9, ranks), 3)


@each("ranks", 1, 2)
@each("form", "-form rhs", "-mass")
@each(
    "source",
    *(f"-jacobian {kind}" for kind in ["pattern", "two", "shell", "shell_only", "two -pc_type sor", "none", "none -snes_type ngmres"]),
    *["-snes_fd", "-snes_mf", "-snes_mf_operator", "-snes_lag_jacobian -2"],
    *(f"-mat_type {kind}" for kind in ["baij -mat_block_size 2", "sbaij", "dense", "aij -ts_paradiag_newton"]),
)
def test_jacobian_sources(ranks, form, source):
    expect_whole_windows(expect_accurate(FORMS, f"{shape(2, 5)} -cubic 1 {form} {source} -view", 1e-9, ranks), 4)


def test_wrong_jacobian_is_never_believed():
    assert "Jacobian from differences" in expect_accurate(FORMS, f"{shape(3, 4)} -jacobian wrong -view", 1e-9)


def test_unconverged_window_is_not_accepted():
    output = expect_accurate(FORMS, f"{shape(3, 8)} -pc_alphacirc_alpha 0.5 -ts_paradiag_max_it 2 {TIGHT}", 1e-11)
    assert output["cut short"] >= 3, output


def test_tolerance_is_met_and_saves_work():
    case = f"{shape(3, 20)} -cubic 2 -view -ts_paradiag_rtol"
    outputs = [expect_accurate(FORMS, f"{case} {rtol}", min(max(2 * rtol, 1e-13), 1e-3)) for rtol in (1e-3, 1e-6, 1e-9, 1e-12, 0)]
    assert outputs[0]["window iterations"] < outputs[2]["window iterations"] < outputs[4]["window iterations"]


def test_options_prefix():
    options = "-prefix my_ -my_ts_paradiag_window 5 -my_pc_alphacirc_alpha 1e-3 -my_ksp_type fgmres -my_alphacirc_pc_type sor"
    others = "-ts_paradiag_window 2 -pc_alphacirc_alpha 0.1 -pc_type lu -ignored ts_paradiag_window,pc_alphacirc_alpha,pc_type"
    output = expect_accurate(FORMS, f"{options} {others} -view", 1e-9)
    assert output["window"] == 5 and output["last alpha"] == 1e-3, output
    assert "type: fgmres" in output and "preconditioned by sor" in output, output


def monitored_alphas(output):
    return [float(alpha) for alpha in re.findall(r"window 1 .*alpha (\S+)", output)]


SCHEDULE = f"{shape(2, 10)} -ts_paradiag_monitor {TIGHT} -pc_alphacirc_alpha"


def test_fixed_schedule():
    assert set(monitored_alphas(expect_accurate(FORMS, f"{SCHEDULE} 1e-3", 1e-11))) == {1e-3}


def test_list_schedule():
    output = expect_accurate(FORMS, f"{SCHEDULE} 0.1,0.01,1e-3", 1e-11)
    assert monitored_alphas(output)[:4] == [0.1, 0.01, 1e-3, 1e-3]
    assert output["block setups"] <= 3 * 12, "the second window must reuse the blocks of each alpha"


def test_list_schedule_under_fgmres():
    expect_accurate(FORMS, f"{SCHEDULE} 0.1,0.01 -ksp_type fgmres", 1e-11)


def test_adaptive_schedule_follows_the_paper():
    options = f"{shape(3, 20)} -pc_alphacirc_schedule adaptive -pc_alphacirc_adaptive_m0 0.3 -ts_paradiag_monitor {TIGHT}"
    alphas = monitored_alphas(expect_accurate(FORMS, options, 1e-11))
    size = max(0.5 + 0.6 * math.sin(1.7 * i * i) for i in range(12))
    assert math.isclose(alphas[0], math.sqrt(20 * 3 * 2.0**-52 * size / 0.3), rel_tol=1e-5)
    assert 3 <= len(alphas) <= 5 and all(math.isclose(b, math.sqrt(a / 2), rel_tol=1e-5) for a, b in pairwise(alphas))


@each("nodes, window, alpha", (2, 8, 0.19615242270663202**8), (2, 3, 0.19615245**3), (4, 2, 0.01399794**2))
def test_defective_alpha_is_moved(nodes, window, alpha):
    options = f"{shape(nodes, window)} -pc_alphacirc_alpha {alpha!r} -ts_paradiag_monitor {TIGHT}"
    output = expect_accurate(FORMS, options, 1e-11, 2)
    assert "moved from defective" in output and "alpha moved from" in output, output
    assert 1 < monitored_alphas(output)[0] / alpha < 1.2
    expect_error(FORMS, f"{options} -pc_alphacirc_error_if_defective", "is defective", 2)


@each("nodes, root", (2, 0.323), (2, 0.477), (3, 0.516), (3, 0.504))
def test_alphas_that_the_paper_forbids_are_harmless(nodes, root):
    assert "moved" not in expect_accurate(FORMS, f"{shape(nodes, 8)} -pc_alphacirc_alpha {root**8} {TIGHT}", 1e-11)


def random_case(rng, ranks):
    space = rng.choice([s for s in range(1, ranks + 1) if ranks % s == 0] + [ranks])
    form = rng.choice(["rhs", "implicit", "implicit", "imex", "imex_half"])
    options = [
        shape(rng.choice([1, 2, 3, 3, 4, 5, 7]), rng.choice([1, 2, 3, 4, 5, 8, 11, 16])),
        f"-form {form} -n {rng.randint(3, 14)} -ts_max_steps {rng.randint(1, 24)} {TIME_STEP} {10 ** rng.uniform(-3, -1):.3g}",
        f"-space_ranks {space} -pc_alphacirc_groups {rng.randint(1, ranks)} -diffusion {10 ** rng.uniform(-1, 4):.3g}",
        f"-pc_alphacirc_transform {rng.choice(['transpose', 'butterfly'])}",
    ]
    extras = [
        f"-pc_alphacirc_alpha {10 ** rng.uniform(-9, -1):.3g}",
        rng.choice(["-cubic 1", "-angle 0.7"]),
        "-varying 0.5",
        "-advection 10",
    ]
    extras += ["-ksp_type gmres", f"-alphacirc_pc_type {rng.choice(['lu', 'jacobi', 'asm'])}", "-ts_paradiag_newton"]
    extras += [] if form == "rhs" else ["-mass", "-constraints"]
    return " ".join(options + [extra for extra in extras if rng.random() < 0.25])


@each("ranks, number", *((ranks, number) for ranks in (1, 2, 3, 4, 6) for number in range(120 // ranks)))
def test_seeded_random(ranks, number):
    rng = random.Random(ranks)
    expect_accurate(FORMS, [random_case(rng, ranks) for _ in range(number + 1)][-1], 1e-9, ranks)
