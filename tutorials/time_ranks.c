static const char help[] = "The heat equation with its steps and callbacks distributed too. The lines marked NEW are all that takes.\n\
  -space_ranks <ranks for one copy of the spatial problem>\n";

#include <paradiag.h>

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

int main(int argc, char **argv)
{
  PetscInt  n = 199, spaceranks = 1;
  PetscReal t;
  MPI_Comm  time, space;
  Mat       A;
  Vec       u;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-space_ranks", &spaceranks, NULL));
  PetscCall(ParaDiagInitializePackage());                                    /* NEW */
  PetscCall(ParaDiagCommSplit(PETSC_COMM_WORLD, spaceranks, &time, &space)); /* NEW: build everything on space */

  PetscCall(CreateTridiagonal(space, n, -2 * PetscSqr((PetscReal)(n + 1)), PetscSqr((PetscReal)(n + 1)), &A));
  PetscCall(MatCreateVecs(A, &u, NULL));
  PetscCall(AddSine(u, 1));

  PetscCall(TSCreate(space, &ts));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTimeStep(ts, 0.1 / 40));
  PetscCall(TSSetMaxTime(ts, 0.1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSParaDiagSetTimeCommunicator(ts, time)); /* NEW */
  PetscCall(TSSolve(ts, u));                          /* every time rank gets the solution */
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(PrintError(u, PetscExpReal(-PETSC_PI * PETSC_PI * t)));

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCallMPI(MPI_Comm_free(&time));  /* NEW */
  PetscCallMPI(MPI_Comm_free(&space)); /* NEW */
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 8
    args: -ts_type paradiag -space_ranks 2 -ts_paradiag_window 8
  test:
    args: -ts_type arkimex -ts_arkimex_type 5 -ts_arkimex_fully_implicit -ts_rtol 1e-11 -ts_atol 1e-11 -pc_type lu
TEST*/
