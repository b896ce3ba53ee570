static const char help[] = "Diffuses a spike along a plain vector whose ends are held at zero, and compares with the sine series.\n";

#include "cases.h"
#include "grid.h"
#include "oracle.h"

#define POINTS 401
#define SPIKE  200

static PetscErrorCode Run(void)
{
  PetscScalar expected[POINTS] = {0};
  PetscInt    first, end;
  PetscReal   error = 0;
  Grid        grid;
  TS          ts;
  Mat         A;
  Vec         u;

  PetscFunctionBeginUser;
  PetscCall(GridCreate(&grid));
  PetscCall(MatCreateAIJ(grid.space, PETSC_DECIDE, PETSC_DECIDE, POINTS, POINTS, 3, NULL, 2, NULL, &A));
  PetscCall(MatCreateVecs(A, &u, NULL));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    PetscCall(VecSetValue(u, i, i == SPIKE, INSERT_VALUES));
    for (PetscInt j = i - 1; j <= i + 1; j++)
      if (i == j || (i > 0 && i < POINTS - 1)) PetscCall(MatSetValue(A, i, j, i == j ? -20 : 10, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(u));
  PetscCall(VecAssemblyEnd(u));
  PetscCall(TSCreate(grid.space, &ts));
  PetscCall(TSSetType(ts, TSPARADIAG));
  PetscCall(TSSetRHSFunction(ts, NULL, TSComputeRHSFunctionLinear, NULL));
  PetscCall(TSSetRHSJacobian(ts, A, A, TSComputeRHSJacobianConstant, NULL));
  PetscCall(TSSetTimeStep(ts, 0.05));
  PetscCall(TSSetMaxSteps(ts, 16));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(GridView(&grid, ts));
  for (PetscInt k = 1; k < POINTS - 1; k++) {
    const PetscReal angle = PETSC_PI * (PetscReal)k / (POINTS - 1), factor = PetscPowRealInt(Amplification(3, PetscCosReal(angle) - 1), 16);

    for (PetscInt i = 0; i < POINTS; i++)
      expected[i] += 2 * factor * PetscSinReal(angle * SPIKE) * PetscSinReal(angle * (PetscReal)i) / (POINTS - 1);
  }
  PetscCall(RelativeError(u, expected, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e\n", (double)error));
  PetscCall(TSDestroy(&ts));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&u));
  PetscCall(GridDestroy(&grid));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
