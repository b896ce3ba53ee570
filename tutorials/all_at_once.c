static const char help[] = "Solves all Crank-Nicolson steps of the heat equation as one linear system. Try -pc_type alphacirc.\n";

#include <petscksp.h>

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
  PetscInt n = 199, L = 50, iterations;
  Mat      diagonal, below, *blocks, A;
  IS      *steps;
  Vec      x, b, start, part;
  KSP      ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &L, NULL));
  const PetscReal T = 0.1, r = T / (PetscReal)L * PetscSqr((PetscReal)(n + 1)) / 2;

  /* One block row a step: (I + h K / 2) u[l] + (-I + h K / 2) u[l-1] = 0 */
  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, 1 + 2 * r, -r, &diagonal));
  PetscCall(CreateTridiagonal(PETSC_COMM_WORLD, n, -1 + 2 * r, -r, &below));
  PetscCall(PetscCalloc2(L * L, &blocks, L, &steps));
  for (PetscInt l = 0; l < L; l++) {
    blocks[l * L + l] = diagonal;
    if (l) blocks[l * L + l - 1] = below;
  }
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, L, NULL, L, NULL, blocks, &A));
  PetscCall(MatNestGetISs(A, steps, NULL));

  /* The initial value moves to the right-hand side of the first step */
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(MatCreateVecs(below, &start, NULL));
  PetscCall(AddSine(start, -1));
  PetscCall(VecGetSubVector(b, steps[0], &part));
  PetscCall(MatMult(below, start, part));
  PetscCall(VecRestoreSubVector(b, steps[0], &part));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations=%" PetscInt_FMT "\n", iterations));
  PetscCall(VecGetSubVector(x, steps[L - 1], &part));
  PetscCall(PrintError(part, PetscExpReal(-PETSC_PI * PETSC_PI * T)));
  PetscCall(VecRestoreSubVector(x, steps[L - 1], &part));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&start));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&diagonal));
  PetscCall(MatDestroy(&below));
  PetscCall(PetscFree2(blocks, steps));
  PetscCall(PetscFinalize());
  return 0;
}

/*TEST
  test:
    nsize: 3
    args: -ksp_type gmres -pc_type alphacirc -ksp_rtol 1e-10
TEST*/
