static const char help[] = "An application that uses SLEPc itself: it finds the slowest mode of the heat equation, and lets it decay.\n";

#include "line.h"
#include <slepceps.h>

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

  PetscCall(CreateLinearTS(A, 0.1, &ts));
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
