"""Logistic growth u' = u (1 - u) from petsc4py. Options alone choose the stepper:

python3 logistic.py -dll_append libparadiag.so -ts_type paradiag -ts_paradiag_window 10
"""

import math
import sys
from typing import Any

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402  (PETSc must see the options first)


def growth(ts: Any, t: float, u: Any, f: Any) -> None:
    f.array[:] = u.array_r * (1 - u.array_r)


u = PETSc.Vec().createMPI(4)
u.set(0.1)
ts = PETSc.TS().create()
ts.setRHSFunction(growth, u.duplicate())
ts.setTimeStep(0.1)
ts.setMaxTime(4)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
ts.setFromOptions()
ts.solve(u)
u.shift(-1 / (1 + 9 * math.exp(-ts.getTime())))
PETSc.Sys.Print(f"type={ts.getType()} error={u.norm(PETSc.NormType.INFINITY):.1e}")
ts.destroy()
u.destroy()
