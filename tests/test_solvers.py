"""Whose solver the KSP and PC settings describe, and each kind of block solver."""

from harness import expect_accurate, need, petsc_has, test

FORMS = "tests/forms"
BASE = "-ts_paradiag_window 6 -n 24 -mass -view"
OUTER = "steer the all-at-once solve"
BLOCKS = "describe the block solves"


def expect_views(cases, ranks):
    outputs = expect_accurate(FORMS, [f"{BASE} {options}" for options in cases], 1e-9, ranks)
    for output, phrases in zip(outputs, cases.values(), strict=True):
        assert output["cut short"] == 0 and all(phrase in output for phrase in phrases), output
    return outputs


@test(1, 3)
def outer_solver(ranks):
    expect_views(
        {
            "": [OUTER, "type: richardson", "type: nest", "type: alphacirc", "supernodal"],
            "-ksp_type gmres -pc_type alphacirc": [OUTER, "type: gmres"],
            "-ksp_type fgmres -ksp_monitor": [OUTER, "type: fgmres", "KSP Residual norm"],
            "-ksp_type bcgs -ksp_atol 1e-3": [OUTER, "type: bcgs"],
            "-ksp_type preonly -ksp_converged_reason": [OUTER, "Linear solve converged"],
            "-ksp_view": [OUTER, "(1,0) : type=shell"],
            "-ksp_type cg": [OUTER, "type: richardson"],
            "-ksp_rtol 1e-9 -ksp_monitor": [OUTER, "2 KSP Residual norm"],
            "-code_pc alphacirc -code_ksp gmres": [OUTER, "type: gmres", "alpha=0.001"],
        },
        ranks,
    )


@test(1, 3)
def application_solver(ranks):
    expect_views(
        {
            "-ksp_type preonly -pc_type lu": [BLOCKS, "type: richardson", "supernodal"],
            "-code_pc cholesky": [BLOCKS, "supernodal"],
            "-pc_type lu -pc_factor_mat_ordering_type rcm": [BLOCKS, "lu on the real form", "ordering: rcm"],
            "-ksp_type cg -pc_type gamg": [BLOCKS, "by gamg", "type: fgmres"],
            "-ksp_type bcgs -pc_type jacobi -ksp_rtol 1e-7": [BLOCKS, "by jacobi", "type: bcgs", "relative=1e-07"],
            "-ksp_type preonly -pc_type bjacobi": [BLOCKS, "by bjacobi"],
            "-code_pc bjacobi": [BLOCKS, "by bjacobi"],
            "-code_pc shell": [BLOCKS, "the application's own shell"],
            "-code_pc fieldsplit -cubic 1": [BLOCKS, "the application's own fieldsplit"],
            "-pc_type jacobi -alphacirc_pc_type sor": [BLOCKS, "by sor"],
        },
        ranks,
    )


@test(1, 4)
def block_options(ranks):
    groups = f"-pc_alphacirc_groups {min(ranks, 2)}"
    expect_views(
        {
            f"{groups} -alphacirc_pc_type lu": ["lu on the real form"],
            f"{groups} -alphacirc_pc_type ilu -advection 20": ["by ilu"],
            f"{groups} -alphacirc_pc_type none": ["by none"],
            f"{groups} -alphacirc_ksp_type gmres": ["by gamg", "type: gmres"],
            f"{groups} -alphacirc_ksp_type preonly": ["supernodal"],
            f"{groups} -alphacirc_ksp_rtol 1e-4": ["relative=0.0001"],
            f"{groups} -constraints -saddle -mass 0 -diffusion 0": ["for pivoting"],
        },
        ranks,
    )


@test(("HAVE_HYPRE", "-pc_type hypre", "by hypre"), ("HAVE_MUMPS", "-pc_type lu -pc_factor_mat_solver_type mumps", "mumps"))
def external_package(feature, options, phrase):
    need(petsc_has(feature), f"PETSc has no {feature[5:]}")
    expect_views({options: [BLOCKS, phrase]}, 2)


@test()
def hierarchies_are_shared():
    (output,) = expect_views({"-pc_type gamg -ts_paradiag_window 20": ["by gamg"]}, 1)
    assert output["block setups"] <= output["blocks"] / 4, output
