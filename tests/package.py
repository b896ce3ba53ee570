"""Calls every function of the Python package, on two ranks."""

import contextlib
import gc
import math
import warnings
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
    for name, value in {"nodes": 5, "window": 9, "newton": True, "monitor": False, "progress": True, "report": None}.items():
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


def decay(comm):
    """u' = -u from 1, with a list of the times at which the function was called"""
    calls = []

    def function(ts, t, u, f):
        calls.append(t)
        f.array[:] = -u.array_r

    u = PETSc.Vec().createMPI(4, comm=comm)
    u.set(1)
    ts = PETSc.TS().create(comm)
    ts.setRHSFunction(function, u.duplicate())
    ts.setSolution(u)
    ts.setTimeStep(0.125)
    ts.setMaxTime(3)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    return ts, u, calls


def keywords_and_counts():
    ts, u, calls = decay(PETSc.COMM_WORLD)
    assert pd.configure(ts, nodes=1, window=6) is ts
    assert raises(TypeError, lambda: pd.configure(ts, node=1)) and raises(TypeError, pd.configure, u) and raises(TypeError, pd.counts, u)
    ts.solve(u)
    counts = pd.counts(ts)
    assert abs(u.norm(PETSc.NormType.INFINITY) - (8 / 9) ** 24) < 1e-9
    assert (counts["steps"], counts["windows"], counts["window iterations"]) == (24, 4, ts.getKSPIterations()), counts
    assert counts["linear solver iterations"] == ts.getKSPIterations() and 0 < counts["RHS function evaluations"] <= len(calls), counts
    ts.destroy()

    ts, u, _ = decay(PETSc.COMM_WORLD)
    pd.configure(ts, rtol=1e-4, atol=1e-4).solve(u)  # PETSc's defaults, which must turn error control on all the same
    assert pd.counts(ts)["steps"] < 8 and abs(u.norm(PETSc.NormType.INFINITY) - math.exp(-3)) < 1e-4
    ts.destroy()


def context():
    database = PETSc.Options()
    database["ts_paradiag_nodes"] = 2
    ts, u, _ = decay(PETSc.COMM_WORLD)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with pd.options(ts_type="paradiag", ts_paradiag_nodes=5, ts_paradiag_newton=True, pc_alphacirc_alpha=[0.25], ts_paradiag_windoe=3):
            ts.setFromOptions()
            ts.solve(u)
    assert [str(warning.message).split(":")[0] for warning in caught] == ["Nothing has read the options ts_paradiag_windoe"], caught
    assert (pd.ts_get_nodes(ts), pd.ts_get_newton(ts), pd.pc_get_alpha(pd.ts_get_ksp(ts).getPC())) == (5, True, [0.25])
    with contextlib.suppress(KeyError), pd.options(ts_paradiag_nodes=7, ts_type="bdf"):
        raise KeyError
    assert database.getInt("ts_paradiag_nodes") == 2 and not database.hasName("ts_type")
    del database["ts_paradiag_nodes"]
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
keywords_and_counts()
context()
all_at_once(space)
gc.collect()
for comm in time, space, PETSc.COMM_WORLD:
    PETSc.garbage_cleanup(comm)
PETSc.Sys.Print("all came back")
