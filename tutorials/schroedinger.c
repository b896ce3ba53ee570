static const char help[] = "The Schroedinger equation i u_t = -u_xx in a box, with the solution exp(-i pi^2 t) sin(pi x).\n";

#include "line.h"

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
  PetscCall(CreateLinearTS(A, 1, &ts));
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
