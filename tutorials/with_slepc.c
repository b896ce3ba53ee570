static const char help[] = "An application that uses SLEPc itself: it finds the slowest mode of the heat equation, and lets it decay.\n";

#include <petscts.h>
#include <slepceps.h>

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

int main(int argc, char **argv)
{
  const PetscInt n = 49;
  PetscScalar    rate;
  PetscReal      t, norm;
  Mat            A;
  Vec            u;
  EPS            eps;
  TS             ts;

  PetscCall(SlepcInitialize(&argc, &argv, NULL, help));
  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, -2 * PetscSqr((PetscReal)(n + 1)), PetscSqr((PetscReal)(n + 1)), &A));
  PetscCall(MatCreateVecs(A, &u, NULL));
  PetscCall(EPSCreate(PETSC_COMM_WORLD, &eps));
  PetscCall(EPSSetOperators(eps, A, NULL));
  PetscCall(EPSSetProblemType(eps, EPS_HEP));
  PetscCall(EPSSetWhichEigenpairs(eps, EPS_LARGEST_REAL));
  PetscCall(EPSSolve(eps));
  PetscCall(EPSGetEigenpair(eps, 0, &rate, NULL, u, NULL));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetType(ts, TSCN));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTimeStep(ts, 0.1 / 40));
  PetscCall(TSSetMaxTime(ts, 0.1));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(TSGetSolveTime(ts, &t));
  PetscCall(VecNorm(u, NORM_2, &norm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "eigenvalue=%.7f, from the decay=%.7f\n", (double)PetscRealPart(rate),
                        (double)(PetscLogReal(norm) / t)));

  PetscCall(TSDestroy(&ts));
  PetscCall(EPSDestroy(&eps));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(SlepcFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 2
    args: -ts_type paradiag -ts_paradiag_window 8
TEST*/
