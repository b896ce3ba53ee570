"""The second-order form, transient variables, bounds, and functions that raise errors."""

import math
from itertools import pairwise

from harness import each, expect_accurate, expect_error, need, petsc_has, run

SPECIAL = "tests/special"
LAYOUTS = each("layout, ranks", ("-ts_paradiag_window 1", 1), ("-ts_paradiag_window 8", 3), ("-ts_paradiag_window 5 -space_ranks 2", 4))
VI = "-snes_type vinewtonrsls"
CONTROL = "-ts_rtol 1e-8 -ts_atol 1e-8"


@each("nodes", 1, 2, 3)
@each("damping", 0, 0.05)
def test_second_order_form_keeps_the_order(nodes, damping):
    options = f"-damping {damping} -end 0.7 -ts_paradiag_nodes {nodes} -ts_paradiag_window 4 -ts_paradiag_rtol 1e-13"
    runs = [run(SPECIAL, f"{options} -steps {steps * (16 if nodes == 1 else 1)}") for steps in (16, 32, 64)]
    for name in "error", "velocity":
        assert all(abs(math.log2(a[name] / b[name]) - (2 * nodes - 1)) < 0.15 for a, b in pairwise(runs)), runs
    assert runs[0]["rows of a block"] == 9 and runs[0]["window iterations"] <= 2 * runs[0]["of windows"]


@LAYOUTS
@each(
    "options",
    "-damping 0.05 -cubic 3 -ts_paradiag_nodes 5",
    f"-cubic 3 {CONTROL}",
    f"-damping 0.05 -no_jacobian {CONTROL}",
    f"-damping 0.05 -ts_exact_final_time interpolate {CONTROL}",
    "-damping 0.05 -n 60 -pc_type gamg -ts_paradiag_nodes 5",
    "-damping 0.05 -ksp_type gmres -ts_paradiag_nodes 5",
    "-damping 0.05 -cubic 3 -ts_paradiag_newton -ts_paradiag_nodes 5",
)
def test_second_order_form(options, layout, ranks):
    assert expect_accurate(SPECIAL, f"{options} {layout}", 1e-7, ranks)["velocity"] < 3e-7


def test_second_order_form_borrows_a_preconditioner():
    expect_accurate(SPECIAL, "-damping 0.05 -ts_paradiag_nodes 5 -pc_type composite -pc_composite_pcs jacobi,ilu", 1e-7)


@LAYOUTS
@each("options, tolerance", ("-steps 4", 1e-4), ("-no_jacobian", 1e-8), ("-ts_rtol 1e-4 -ts_atol 1e-4 -ts_paradiag_rtol 1e-10", 1e-3))
def test_transient_variable_is_conserved(options, tolerance, layout, ranks):
    assert expect_accurate(SPECIAL, f"-equation transient {options} {layout}", tolerance, ranks)["lost"] < 1e-9


def test_transient_variable_follows_the_tolerance():
    options = "-equation transient -ts_rtol 1e-4 -ts_atol 1e-4"
    loose, full = (expect_accurate(SPECIAL, f"{options} {more}", 1e-3) for more in ("", "-ts_paradiag_rtol 1e-10"))
    assert loose["lost"] < 1e-4 and 1.5 * loose["window iterations"] / loose["steps"] < full["window iterations"] / full["steps"]


@LAYOUTS
@each("options", VI, f"{VI} -bounds dm", f"{VI} -bounds late", "-snes_type vinewtonssls")
def test_bounds_hold(options, layout, ranks):
    need(not petsc_has("USE_COMPLEX"), "PETSc's solvers for inequalities are real")
    output = expect_accurate(SPECIAL, f"-equation obstacle -n 4 -steps 64 {options} {layout}", 0.02, ranks)
    assert output["lowest"] >= (-1e-8 if "ssls" in options else 0) and 20 < output["steps at a bound"] < 32, output


def test_bounds_that_are_not_met_cost_no_order():
    need(not petsc_has("USE_COMPLEX"), "PETSc's solvers for inequalities are real")
    assert "at a bound" not in expect_accurate(SPECIAL, f"-equation obstacle {VI} -n 2 -ts_paradiag_window 8", 1e-9)


@each("window", 1, 8)
def test_error_is_controlled_at_a_bound(window):
    need(not petsc_has("USE_COMPLEX"), "PETSc's solvers for inequalities are real")
    expect_accurate(SPECIAL, f"-equation obstacle {VI} -n 4 -ts_rtol 1e-6 -ts_atol 1e-6 -ts_paradiag_window {window}", 3e-3)


@each("options, ranks", ("-steps 8", 1), ("-steps 8 -ts_paradiag_window 8 -space_ranks 1", 3), ("-steps 1 -ts_rtol 1e-5", 1))
def test_error_at_an_iterate_is_survived(options, ranks):
    need(not petsc_has("USE_DEBUG"), "a debugging PETSc cannot go on after an error")
    expect_accurate(SPECIAL, f"-equation touchy -end 8 {options}", 1e-4, ranks)


@each(
    "options, message",
    ("-equation touchy -failure 1 -space_ranks 1", "No root can be taken"),
    ("-equation touchy -failure 1", "No root can be taken"),
    ("-sensitive", "sensitivities together with the second-order form"),
    ("-equation transient -sensitive", "sensitivities together with a transient variable"),
    ("-equation obstacle", "with a SNES that ignores them: add -snes_type vinewtonrsls"),
    (f"-equation obstacle {VI} -sensitive", "sensitivities together with variable bounds"),
    ("-snes_mf", "second-order form with a Jacobian that is matrix-free"),
)
def test_special_form_is_refused(options, message):
    expect_error(SPECIAL, options, message, 2)
