"""Whose solver the KSP and PC settings describe, and each kind of block solver."""

from harness import each, expect_accurate, need, petsc_has

FORMS = "tests/forms"
BASE = "-ts_paradiag_window 6 -n 24 -mass -view"
OUTER = "steer the all-at-once solve"
BLOCKS = "describe the block solves"


def expect_view(options, phrases, ranks):
    output = expect_accurate(FORMS, f"{BASE} {options}", 1e-9, ranks)
    assert output["cut short"] == 0 and all(phrase in output for phrase in phrases), output
    return output


@each("ranks", 1, 3)
@each(
    "options, phrases",
    ("", ["type: richardson", "type: nest", "type: alphacirc", "supernodal"]),
    ("-ksp_type gmres -pc_type alphacirc", ["type: gmres"]),
    ("-ksp_type fgmres -ksp_monitor", ["type: fgmres", "KSP Residual norm"]),
    ("-ksp_type bcgs -ksp_atol 1e-3", ["type: bcgs"]),
    ("-ksp_type preonly -ksp_converged_reason", ["Linear solve converged"]),
    ("-ksp_view", ["(1,0) : type=shell"]),
    ("-ksp_type cg", ["type: richardson"]),
    ("-ksp_rtol 1e-9 -ksp_monitor", ["2 KSP Residual norm"]),
    ("-code_pc alphacirc -code_ksp gmres", ["type: gmres", "alpha=0.001"]),
)
def test_outer_solver(ranks, options, phrases):
    expect_view(options, [OUTER, *phrases], ranks)


@each("ranks", 1, 3)
@each(
    "options, phrases",
    ("-ksp_type preonly -pc_type lu", ["type: richardson", "supernodal"]),
    ("-code_pc cholesky", ["supernodal"]),
    ("-pc_type lu -pc_factor_mat_ordering_type rcm", ["lu on the real form", "ordering: rcm"]),
    ("-ksp_type cg -pc_type gamg", ["by gamg", "type: fgmres"]),
    ("-ksp_type bcgs -pc_type jacobi -ksp_rtol 1e-7", ["by jacobi", "type: bcgs", "relative=1e-07"]),
    ("-ksp_type preonly -pc_type bjacobi", ["by bjacobi"]),
    ("-code_pc bjacobi", ["by bjacobi"]),
    ("-code_pc shell", ["the application's own shell"]),
    ("-code_pc fieldsplit -cubic 1", ["the application's own fieldsplit"]),
    ("-pc_type jacobi -alphacirc_pc_type sor", ["by sor"]),
)
def test_application_solver(ranks, options, phrases):
    expect_view(options, [BLOCKS, *phrases], ranks)


@each("ranks", 1, 4)
@each(
    "options, phrases",
    ("-alphacirc_pc_type lu", ["lu on the real form"]),
    ("-alphacirc_pc_type ilu -advection 20", ["by ilu"]),
    ("-alphacirc_pc_type none", ["by none"]),
    ("-alphacirc_ksp_type gmres", ["by gamg", "type: gmres"]),
    ("-alphacirc_ksp_type preonly", ["supernodal"]),
    ("-alphacirc_ksp_rtol 1e-4", ["relative=0.0001"]),
    ("-constraints -saddle -mass 0 -diffusion 0", ["for pivoting"]),
)
def test_block_options(ranks, options, phrases):
    expect_view(f"-pc_alphacirc_groups {min(ranks, 2)} {options}", phrases, ranks)


@each(
    "options, feature, phrase",
    ("-pc_type hypre", "HAVE_HYPRE", "by hypre"),
    ("-pc_type lu -pc_factor_mat_solver_type mumps", "HAVE_MUMPS", "mumps"),
)
def test_external_package(options, feature, phrase):
    need(petsc_has(feature), f"PETSc has no {feature[5:]}")
    expect_view(options, [BLOCKS, phrase], 2)


def test_hierarchies_are_shared():
    output = expect_view("-pc_type gamg -ts_paradiag_window 20", ["by gamg"], 1)
    assert output["block setups"] <= output["blocks"] / 4, output
