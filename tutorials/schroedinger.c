static const char help[] = "The Schroedinger equation i u_t = -u_xx in a box, with the solution exp(-i pi^2 t) sin(pi x).\n";

#include <petscts.h>

#if defined(PETSC_USE_COMPLEX)
static PetscErrorCode CreateTridiagonal(MPI_Comm comm, PetscInt n, PetscScalar diagonal, PetscScalar beside, Mat *A)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    columns[] = {i - 1, i, i + 1 < n ? i + 1 : -1};
    const PetscScalar values[]  = {beside, diagonal, beside};

    PetscCall(MatSetValues(*A, 1, &i, 3, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* u += amplitude sin(pi x) */
static PetscErrorCode AddSine(Vec U, PetscScalar amplitude)
{
  PetscScalar *u;
  PetscInt     first, end, n;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(U, &n));
  PetscCall(VecGetOwnershipRange(U, &first, &end));
  PetscCall(VecGetArray(U, &u));
  for (PetscInt i = first; i < end; i++) u[i - first] += amplitude * PetscSinReal(PETSC_PI * (PetscReal)(i + 1) / (PetscReal)(n + 1));
  PetscCall(VecRestoreArray(U, &u));
  PetscFunctionReturn(0);
}

/* Overwrites u with its difference from amplitude sin(pi x). */
static PetscErrorCode PrintError(Vec u, PetscScalar amplitude)
{
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(AddSine(u, -amplitude));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error=%.2e\n", (double)error));
  PetscFunctionReturn(0);
}
#endif

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCheck(PetscDefined(USE_COMPLEX), PETSC_COMM_WORLD, PETSC_ERR_SUP, "This tutorial needs a PETSc with complex scalars");
#if defined(PETSC_USE_COMPLEX)
  PetscInt  n = 199;
  PetscReal t;
  Mat       A;
  Vec       u;
  TS        ts;

  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  const PetscScalar coupling = PETSC_i * PetscSqr((PetscReal)(n + 1));

  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, -2 * coupling, coupling, &A));
  PetscCall(MatCreateVecs(A, &u, NULL));
  PetscCall(AddSine(u, 1));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTimeStep(ts, 1.0 / 40));
  PetscCall(TSSetMaxTime(ts, 1.0));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(PrintError(u, PetscExpScalar(-PETSC_i * PETSC_PI * PETSC_PI * t)));
  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
#endif
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    requires: USE_COMPLEX
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 20 -ts_paradiag_nodes 4
  test:
    requires: USE_COMPLEX
    args: -ts_type cn -ts_dt 2e-5 -pc_type lu
TEST*/
