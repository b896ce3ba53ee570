"""PCALPHACIRC without a TS, against dense solves."""

from itertools import product

from harness import expect_accurate, expect_error, test

PRECOND = "tests/precond"
SCHEMES = ["radau", "euler", "cn", "bdf3", "leapfrog"]
ONCE = "-ksp_type preonly -pc_alphacirc_alpha 0.01 -n 7 -advection 8"


@test(1, 2, 3)
def inverts_the_circulant_and_its_transpose(ranks):
    cases = [f"-scheme {scheme} -steps {steps} -mass" for scheme, steps in product(SCHEMES, [1, 2, 5, 8])]
    cases += [f"-nodes {nodes} -steps 4 -constraints" for nodes in [1, 2, 4, 5]]
    cases += ["-scheme cn -vary 0.3", "-scheme bdf3 -interleave", "-scheme euler -shell -vary 0.1 -transpose 0", "-shell -transpose 0"]
    solvers = ["", "-alphacirc_pc_type lu", "-alphacirc_pc_type jacobi", "-pc_alphacirc_groups 1"]
    cases += [f"-scheme {scheme} -angle {angle} {solver}" for scheme, angle, solver in product(["radau", "cn"], [0, 0.8], solvers)]
    expect_accurate(PRECOND, [f"{ONCE} {case}" for case in cases], 1e-10, ranks)


@test(1, 3)
def krylov_methods_need_few_iterations(ranks):
    methods = ["gmres", "fgmres -transpose 0", "richardson"]
    cases = [f"-scheme {s} -steps 24 -n 6 -mass -ksp_type {k} -ksp_rtol 1e-11" for s, k in product(SCHEMES, methods)]
    assert all(output["iterations"] <= 4 for output in expect_accurate(PRECOND, cases, 1e-9, ranks))


@test()
def varying_blocks_and_schedules():
    options = ["-scheme cn -vary 0.1", "-alphacirc_pc_type jacobi", "-scheme leapfrog -alphacirc_pc_type jacobi"]
    options += [
        f"-ksp_type fgmres {s}" for s in ["-pc_alphacirc_schedule adaptive", "-pc_alphacirc_alpha 0.1,0.01", "-alphacirc_pc_type sor"]
    ]
    expect_accurate(PRECOND, [f"-steps 12 -n 8 -ksp_rtol 1e-11 -transpose 0 {case}" for case in options], 1e-9, 2)


@test(
    ("-plain", "not one of type"),
    ("-scheme euler -upper", "lies above the diagonal"),
    ("-pc_alphacirc_alpha 0.1,0.2", "needs a fixed preconditioner"),
    ("-ksp_type richardson -alphacirc_pc_type none -alphacirc_ksp_max_it 1 -ksp_error_if_not_converged", "its solver failed"),
    ("-steps 5000", "choose from 1 to 4096"),
    ("-alphacirc_pc_type none -alphacirc_ksp_max_it 1 -ksp_error_if_not_converged", "its solver failed"),
)
def refusals(options, message):
    expect_error(PRECOND, options, message, 2)
