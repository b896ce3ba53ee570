static const char help[] = "The heat equation with linear finite elements, M u' + K u = 0, whose solution is exp(-pi^2 t) sin(pi x).\n";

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

typedef struct {
  Mat M, K;
} Elements;

static PetscErrorCode IFunction(TS ts, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  const Elements *fe = ctx;

  PetscFunctionBeginUser;
  PetscCall(MatMult(fe->M, udot, f));
  PetscCall(MatMultAdd(fe->K, u, f, f));
  PetscFunctionReturn(0);
}

static PetscErrorCode IJacobian(TS ts, PetscReal t, Vec u, Vec udot, PetscReal shift, Mat A, Mat P, void *ctx)
{
  const Elements *fe = ctx;

  PetscFunctionBeginUser;
  PetscCall(MatCopy(fe->K, P, SAME_NONZERO_PATTERN));
  PetscCall(MatAXPY(P, shift, fe->M, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  n = 199;
  PetscReal t;
  Elements  fe;
  Mat       J;
  Vec       u;
  TS        ts;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  const PetscReal dx = 1 / (PetscReal)(n + 1);

  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, 4 * dx / 6, dx / 6, &fe.M));
  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, 2 / dx, -1 / dx, &fe.K));
  PetscCall(MatDuplicate(fe.K, MAT_DO_NOT_COPY_VALUES, &J));
  PetscCall(MatCreateVecs(J, &u, NULL));
  PetscCall(AddSine(u, 1));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetIFunction(ts, NULL, IFunction, &fe));
  PetscCall(TSSetIJacobian(ts, J, J, IJacobian, &fe));
  PetscCall(TSSetTimeStep(ts, 0.005));
  PetscCall(TSSetMaxTime(ts, 0.1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(PrintError(u, PetscExpReal(-PETSC_PI * PETSC_PI * t)));

  PetscCall(TSDestroy(&ts));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&J));
  PetscCall(MatDestroy(&fe.M));
  PetscCall(MatDestroy(&fe.K));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 10
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 10 -ksp_type cg -pc_type gamg
  test:
    args: -ts_type cn -ts_dt 2e-5 -pc_type lu
TEST*/
