static const char help[] = "The wave equation as a system for (u, u_t), with the solution cos(pi t) sin(pi x).\n\
Nothing damps its modes, yet a window needs no more iterations than for the heat equation.\n";

#include <petscts.h>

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
  PetscInt  n = 199;
  PetscReal t;
  Mat       laplacian, identity, nest, A;
  IS        fields[2];
  Vec       state, u;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, -2 * PetscSqr((PetscReal)(n + 1)), PetscSqr((PetscReal)(n + 1)), &laplacian));
  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, 1, 0, &identity));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, (Mat[]){NULL, identity, laplacian, NULL}, &nest));
  PetscCall(MatNestGetISs(nest, fields, NULL));
  PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, &A));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatCreateVecs(A, &state, NULL));
  PetscCall(VecGetSubVector(state, fields[0], &u));
  PetscCall(AddSine(u, 1));
  PetscCall(VecRestoreSubVector(state, fields[0], &u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTimeStep(ts, 2.5 / 40));
  PetscCall(TSSetMaxTime(ts, 2.5));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, state));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(VecGetSubVector(state, fields[0], &u));
  PetscCall(PrintError(u, PetscCosReal(PETSC_PI * t)));
  PetscCall(VecRestoreSubVector(state, fields[0], &u));

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&state));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&nest));
  PetscCall(MatDestroy(&identity));
  PetscCall(MatDestroy(&laplacian));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 40 -ts_paradiag_nodes 4
  test:
    args: -ts_type rk -ts_rk_type 4 -ts_adapt_type none -ts_dt 1e-3
TEST*/
