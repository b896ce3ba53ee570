"""Vectors and matrices that live on a device, against the same answers as on the host. `make check-device` builds a PETSc that has them."""

import pytest
from harness import BUILD, ROOT, command_line, each, expect_accurate, petsc_has, plugin, run, succeed

pytestmark = pytest.mark.skipif(not petsc_has("HAVE_VIENNACL"), reason="this PETSc has no ViennaCL")
DEVICE = "-dm_vec_type viennacl -dm_mat_type aijviennacl -viennacl_backend opencl"
MORNING = "-ts_max_time 0.25 -outputs 10"
PRESB = "block type: presb"


def answer(name):
    """The first line that the tutorial prints on the host"""
    return (ROOT / "tutorials/output" / f"{name}.out").read_text().splitlines()[0]


def on_device(name, options, ranks):
    output = run(f"tutorials/{name}", plugin(f"{DEVICE} {options} -ts_view -log_view"), ranks)
    assert answer(name) in output, output
    assert PRESB not in output or ("MatVCLCopyTo" in output and "VecVCLCopyTo" in output), output  # direct solves stay on the host
    return output


@each("ranks", 1, 2)
@each("blocks", "", "-pc_type jacobi", "-pc_type gamg", "-alphacirc_pc_type lu", "-pc_alphacirc_block_type ldu")
def test_nonlinear_diffusion(blocks, ranks):
    output = on_device("ground", f"{MORNING} {blocks}", ranks)
    assert (PRESB in output) == ("lu" not in blocks and "ldu" not in blocks) and output["window iterations"] < 100, output


def test_window_with_a_coloured_jacobian():
    output = on_device("allen_cahn", "-ts_paradiag_window 8", 1)
    assert PRESB in output and output["cut short"] == 0, output


@each("blocks", "", "-pc_alphacirc_block_type petsc")
def test_saddle_point(blocks):
    assert on_device("stokes", f"-ts_rtol 1e-7 -ts_atol 1e-7 {blocks}", 1)["window iterations"] < 100


@each("ranks", 1, 2)
@each("form", "-form rhs", "-form linear", "-mass", "-form imex -cubic 1", "-cubic 1 -jacobian two", "-cubic 1 -ts_paradiag_newton")
def test_forms_against_the_oracle(form, ranks):
    options = f"-vec_type viennacl -mat_type aijviennacl -ts_paradiag_nodes 3 -ts_paradiag_window 8 {form} -view"
    output = expect_accurate("tests/forms", options, 1e-9, ranks)
    assert PRESB in output and output["cut short"] == 0, output


def test_time_ranks():
    output = succeed(command_line([BUILD / "bin/paradiag-run", BUILD / "tutorials/ground"], f"{DEVICE} {MORNING} -ts_view", 2))
    assert answer("ground") in output and output["time ranks"] == 2 and PRESB in output, output
