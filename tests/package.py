"""Calls every function of the Python package, on two ranks."""

import gc
from pathlib import Path

import paradiag as pd
from petsc4py import PETSc


def raises(kind, function, *arguments):
    try:
        function(*arguments)
    except kind as error:
        return str(error)
    return False


def comes_back(owner, name, value):
    prefix = "ts" if isinstance(owner, PETSc.TS) else "pc"
    getattr(pd, f"{prefix}_set_{name}")(owner, value)
    found = getattr(pd, f"{prefix}_get_{name}")(owner)
    assert found == value and type(found) is type(value), (name, found)


def stepper(time, space):
    ts = PETSc.TS().create(space)
    ts.setType("bdf")
    pd.ts_set_nodes(ts, 2)
    assert raises(PETSc.Error, pd.ts_get_nodes, ts)
    ts.setType(pd.TS_TYPE)
    pd.ts_set_time_communicator(ts, time)
    for name, value in {"nodes": 5, "window": 9, "newton": True, "monitor": False, "report": None}.items():
        comes_back(ts, name, value)
    pd.ts_set_nodes(ts, None)
    pd.ts_set_report(ts, Path("run.csv"))
    pd.ts_set_tolerances(ts, atol=0.25)
    pd.ts_set_check(ts)
    assert (pd.ts_get_nodes(ts), pd.ts_get_report(ts), pd.ts_get_check(ts)) == (3, "run.csv", (True, 0))
    assert pd.ts_get_tolerances(ts) == (1e-10, 0.25, 50)
    assert "99" in raises(PETSc.Error, pd.ts_set_nodes, ts, 99) and raises(OverflowError, pd.ts_set_nodes, ts, 2**64 + 3)
    assert raises(TypeError, pd.ts_set_nodes, ts, 2.5) and raises(TypeError, pd.ts_set_nodes, ts.getSNES(), 2)
    assert raises(ValueError, pd.ts_set_nodes, PETSc.TS(), 2) and raises(ValueError, pd.ts_set_time_communicator, ts, PETSc.COMM_NULL)

    pc = pd.ts_get_ksp(ts).getPC()
    assert pc.getType() == pd.PC_TYPE and pd.pc_get_alpha(pc) == [] and raises(ValueError, pd.pc_set_schedule, pc, 7)
    settings = {"alpha": [0.25, 0.125], "schedule": pd.Schedule.ADAPTIVE, "transform": pd.Transform.BUTTERFLY}
    for name, value in (settings | {"adaptive_m0": 0.5, "error_if_defective": True, "groups": 2}).items():
        comes_back(pc, name, value)
    assert [block.getOptionsPrefix() for block in pd.pc_get_sub_ksp(pc)] == ["alphacirc_"]
    pc.destroy()
    ts.destroy()


def all_at_once(space):
    """Backward Euler for u' + u = 1 from 0 gives 1 - (2/3)^l."""
    stiffness = PETSc.Mat().createAIJ(1, nnz=1, comm=space)
    stiffness[0, 0] = 1
    stiffness.assemble()
    matrix = pd.mat_create(None, stiffness, 0.5, 1, 5)
    assert matrix.getRefCount() == 1
    x, f = matrix.createVecs()
    f.set(1)
    ksp = PETSc.KSP().create(space)
    ksp.setOperators(matrix)
    ksp.getPC().setType(pd.PC_TYPE)
    ksp.solve(f, x)
    assert all(abs(value - (1 - (2 / 3) ** step)) < 1e-5 for step, value in enumerate(x.array_r, 1))


time, space = pd.comm_split(PETSc.COMM_WORLD, 1)
assert (time.size, space.size) == (2, 1)
stepper(time, space)
all_at_once(space)
gc.collect()
for comm in time, space, PETSc.COMM_WORLD:
    PETSc.garbage_cleanup(comm)
PETSc.Sys.Print("all came back")
