"""u_t - div(grad u) + u^2 = f on the unit square, assembled by DOLFINx and stepped by a TS.

The solution, 16 x (1 - x) y (1 - y) sin(10 t), lies in the space of the biquadratic elements, so the error is that of the stepper alone.

python3 with_dolfinx.py -ts_rtol 1e-7 -ts_atol 1e-7
python3 with_dolfinx.py -ts_rtol 1e-7 -ts_atol 1e-7 -ts_type bdf
"""

import time
from typing import Any

import numpy as np
import paradiag
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

n = PETSc.Options().getInt("n", 16)
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral)
V = getattr(fem, "functionspace", fem.FunctionSpace)(square, ("Lagrange", 2))  # renamed in DOLFINx 0.7
edge = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0) | np.isclose(x[1] * (1 - x[1]), 0))
walls = fem.dirichletbc(PETSc.ScalarType(0), edge, V)
owned = V.dofmap.index_map.size_local
own_edge = edge[edge < owned]


def bump(x: Any) -> Any:
    return 16 * x[0] * (1 - x[0]) * x[1] * (1 - x[1])


def equation(u: Any, udot: Any) -> Any:
    v = ufl.TestFunction(V)
    return (ufl.inner(udot + u**2, v) + ufl.inner(ufl.grad(u), ufl.grad(v))) * ufl.dx(degree=5)


u, udot = fem.Function(V), fem.Function(V)
sine, slope, shift = (fem.Constant(square, PETSc.ScalarType(0)) for _ in range(3))
shape = bump(ufl.SpatialCoordinate(square))
F = equation(u, udot) - equation(sine * shape, slope * shape)
residual, jacobian = fem.form(F), fem.form(ufl.derivative(F, u) + shift * ufl.derivative(F, udot))
J = petsc.create_matrix(jacobian)


def load(t: float, state: Any, rate: Any) -> None:
    sine.value, slope.value = np.sin(10 * t), 10 * np.cos(10 * t)
    for function, vector in (u, state), (udot, rate):
        function.x.array[:owned] = vector.array_r
        function.x.array[own_edge] = 0  # as the Jacobian has it, in which no other row depends on the walls
        function.x.scatter_forward()


def ifunction(ts: Any, t: float, state: Any, rate: Any, f: Any) -> None:
    load(t, state, rate)
    assembled = petsc.assemble_vector(residual)
    assembled.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    f.array[:] = assembled.array_r
    f.array[own_edge] = state.array_r[own_edge]
    assembled.destroy()


def ijacobian(ts: Any, t: float, state: Any, rate: Any, sigma: float, A: Any, P: Any) -> None:
    load(t, state, rate)
    shift.value = sigma
    P.zeroEntries()
    petsc.assemble_matrix(P, jacobian, bcs=[walls])
    P.assemble()


solution, f = J.createVecs()
ts = PETSc.TS().create(square.comm)
ts.setType(paradiag.TS_TYPE)
ts.setIFunction(ifunction, f)
ts.setIJacobian(ijacobian, J)
ts.setTimeStep(1e-4)
ts.setMaxTime(1)
ts.setMaxSteps(10**6)
ts.setTolerances(rtol=1e-6, atol=1e-6)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
ts.setFromOptions()
start = time.perf_counter()
ts.solve(solution)
seconds = time.perf_counter() - start

u.interpolate(bump)
solution.array[:] -= np.sin(10 * ts.getTime()) * u.x.array[:owned]
PETSc.Sys.Print(f"steps={ts.getStepNumber()} error={solution.norm(PETSc.NormType.INFINITY):.2e} seconds={seconds:.3f}")
