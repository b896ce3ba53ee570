static const char help[] = "The heat equation with its steps and callbacks distributed too. The lines marked NEW are all that takes.\n\
  -space_ranks <ranks for one copy of the spatial problem>\n";

#include "line.h"
#include <paradiag.h>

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
  PetscCall(CreateLinearTS(A, 0.1, &ts));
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
