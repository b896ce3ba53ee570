"""The heat equation on a rod from petsc4py, with the Python package. The error is that of the stepper alone.

python3 rod.py -ts_view
mpiexec -n 4 paradiag-run python3 rod.py
"""

import numpy as np
import paradiag
from petsc4py import PETSc

n = PETSc.Options().getInt("n", 199)
A = PETSc.Mat().createAIJ(n, nnz=3)
rows = range(*A.getOwnershipRange())
for i in rows:
    for j in range(max(i - 1, 0), min(i + 2, n)):
        A[i, j] = (-2 if i == j else 1) * (n + 1) ** 2
A.assemble()
u, f = A.createVecs()
mode = np.sin(np.pi * (np.array(rows) + 1) / (n + 1))
u.array[:] = mode

ts = PETSc.TS().create()
ts.setType(paradiag.TS_TYPE)
paradiag.ts_set_nodes(ts, 4)
ts.setRHSFunction(lambda ts, t, u, f: A.mult(u, f), f)
ts.setRHSJacobian(lambda ts, t, u, J, P: A.copy(P), A.duplicate())
ts.setTimeStep(0.01)
ts.setMaxTime(0.2)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
ts.setFromOptions()
ts.solve(u)

rate = 2 * (n + 1) ** 2 * (1 - np.cos(np.pi / (n + 1)))
u.array[:] -= np.exp(-rate * ts.getTime()) * mode
PETSc.Sys.Print(f"window={paradiag.ts_get_window(ts)} error={u.norm(PETSc.NormType.INFINITY):.1e}")
