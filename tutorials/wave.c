static const char help[] = "The wave equation as a system for (u, u_t), with the solution cos(pi t) sin(pi x).\n\
Nothing damps its modes, yet a window needs no more iterations than for the heat equation.\n";

#include "line.h"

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

  PetscCall(CreateLinearTS(A, 2.5, &ts));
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
