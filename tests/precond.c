static const char help[] = "Compares PCALPHACIRC and its transpose with dense solves of the alpha-circulant matrix, or solves with it.\n";

#include "cases.h"
#include "model.h"

#define MAX_BANDS 4

/* Block (l, l - k) is the sum over nodes of mass[k] (x) B and stiffness[k] (x) K. */
typedef struct {
  Model     model;
  PetscInt  steps, nodes, bands;
  PetscReal mass[MAX_BANDS][ORACLE_NODES][ORACLE_NODES], stiffness[MAX_BANDS];
  PetscInt  point; /* the block size of B and K */
  PetscReal vary;  /* K grows by this much a step */
  PetscBool collocation, interleave, shell;
  PetscInt *place; /* of each step, node and point in the all-at-once vector */
} System;

static PetscErrorCode SetScheme(System *s, PetscReal h)
{
  const char *const names[]                = {"radau", "euler", "cn", "bdf3", "leapfrog"};
  const PetscReal   mass[][MAX_BANDS]      = {{0}, {1, -1}, {1, -1}, {11. / 6, -3, 1.5, -1. / 3}, {1 / h, -2 / h, 1 / h}};
  const PetscReal   stiffness[][MAX_BANDS] = {{1}, {1}, {0.5, 0.5}, {1}, {0.5, 0, 0.5}};
  const PetscInt    bands[]                = {2, 2, 2, 4, 3};
  PetscInt          scheme                 = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-scheme", names, 5, &scheme, NULL));
  s->collocation = (PetscBool)!scheme;
  s->bands       = bands[scheme];
  if (scheme) s->nodes = 1;
  for (PetscInt k = 0; k < s->bands; k++) {
    s->mass[k][0][0] = mass[scheme][k] / h;
    s->stiffness[k]  = stiffness[scheme][k];
  }
  const Tableau  tableau = TableauOf(s->nodes);
  const PetscInt M       = s->nodes;

  for (PetscInt j = 0; s->collocation && j < M; j++) {
    PetscScalar Q[ORACLE_NODES * ORACLE_NODES], column[ORACLE_NODES] = {0};

    for (PetscInt k = 0; k < M * M; k++) Q[k] = h * tableau.Q[k % M][k / M];
    column[j] = 1;
    PetscCall(DenseSolve(M, Q, column));
    for (PetscInt i = 0; i < M; i++) {
      s->mass[0][i][j] = PetscRealPart(column[i]);
      s->mass[1][i][M - 1] -= PetscRealPart(column[i]);
    }
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode ShellMult(Mat A, Vec x, Vec y)
{
  Mat hidden;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectQuery((PetscObject)A, "hidden", (PetscObject *)&hidden));
  PetscCall(MatMult(hidden, x, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateSpatial(const System *s, PetscReal mass, PetscReal stiffness, Mat *A)
{
  const PetscInt n = s->model.n;
  PetscInt       first, end;
  Mat            hidden;

  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, PETSC_DECIDE, PETSC_DECIDE, n, n));
  PetscCall(MatSetBlockSize(*A, s->point));
  PetscCall(MatSetType(*A, MATAIJ));
  PetscCall(MatSetUp(*A));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = 0; j < n; j++) {
      const PetscScalar value = mass * MassEntry(&s->model, i, j) + stiffness * StiffnessEntry(&s->model, 0, i, j);

      if (value != 0) PetscCall(MatSetValue(*A, i, j, value, INSERT_VALUES));
    }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  if (!s->shell) PetscFunctionReturn(0);
  hidden = *A;
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, end - first, end - first, n, n, NULL, A));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, (void *)ShellMult));
  PetscCall(PetscObjectCompose((PetscObject)*A, "hidden", (PetscObject)hidden));
  PetscCall(MatDestroy(&hidden));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateNest(const System *s, PetscInt first, PetscInt rows, Mat *A)
{
  const PetscInt L = s->steps;
  PetscBool      upper;
  Mat           *blocks;
  IS            *sets;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-upper", &upper));
  PetscCall(PetscCalloc2(L * L, &blocks, L, &sets));
  for (PetscInt l = 0; l < L; l++) {
    for (PetscInt k = 0; k < s->bands && k <= l; k++) {
      Mat *block = &blocks[upper ? (l - k) * L + l : l * L + l - k];

      PetscCall(CreateSpatial(s, s->mass[k][0][0], s->stiffness[k] * (1 + s->vary * (PetscReal)l), block));
    }
    PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, rows, &s->place[l * s->model.n + first], PETSC_COPY_VALUES, &sets[l]));
  }
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, L, s->interleave ? sets : NULL, L, s->interleave ? sets : NULL, blocks, A));
  for (PetscInt k = 0; k < L * L; k++) PetscCall(MatDestroy(&blocks[k]));
  for (PetscInt l = 0; l < L; l++) PetscCall(ISDestroy(&sets[l]));
  PetscCall(PetscFree2(blocks, sets));
  PetscFunctionReturn(0);
}

static PetscErrorCode CreateMatrix(System *s, PetscReal h, Mat *A)
{
  const PetscInt  n = s->model.n, stages = s->steps * s->nodes;
  const PetscInt *ranges;
  PetscMPIInt     rank, size;
  PetscBool       plain;
  Mat             B, K;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-plain", &plain));
  PetscCall(CreateSpatial(s, 1, 0, &B));
  PetscCall(CreateSpatial(s, 0, 1, &K));
  PetscCall(MatGetOwnershipRanges(K, &ranges));
  PetscCall(PetscMalloc1(stages * n, &s->place));
  for (PetscMPIInt r = 0; r < size; r++)
    for (PetscInt i = ranges[r], rows = ranges[r + 1] - i; i < ranges[r + 1]; i++)
      for (PetscInt p = 0; p < stages; p++)
        s->place[p * n + i] = s->interleave ? i * stages + p : ranges[r] * stages + p * rows + i - ranges[r];
  if (plain) PetscCall(MatDuplicate(K, MAT_COPY_VALUES, A));
  else if (s->collocation)
    PetscCall(MatCreateParaDiag(s->model.mass || s->model.constraints || s->model.multipliers ? B : NULL, K, h, s->nodes, s->steps, A));
  else PetscCall(CreateNest(s, ranges[rank], ranges[rank + 1] - ranges[rank], A));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(0);
}

/* The matrix itself if alpha is 0; else its circulant approximation, with each band's mean over the steps where it appears */
static PetscErrorCode SolveDense(const System *s, PetscReal alpha, PetscBool transpose, PetscScalar b[])
{
  const PetscInt n = s->model.n, M = s->nodes, L = s->steps, N = L * M * n;
  PetscScalar   *A;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc1(N * N, &A));
  for (PetscInt row = 0; row < N; row++)
    for (PetscInt k = 0; k < PetscMin(s->bands, L); k++)
      for (PetscInt c = 0; c < M * n; c++) {
        const PetscInt    l = row / (M * n), m = row / n % M, i = s->place[row], j = s->place[(l - k + L) % L * M * n + c];
        const PetscReal   growth = 1 + s->vary * (alpha > 0 ? (PetscReal)(k + L - 1) / 2 : (PetscReal)l);
        const PetscScalar K      = m == c / n ? s->stiffness[k] * growth * StiffnessEntry(&s->model, 0, row % n, c % n) : 0;

        A[transpose ? j + i * N : i + j * N] += (k > l ? alpha : 1) * (s->mass[k][m][c / n] * MassEntry(&s->model, row % n, c % n) + K);
      }
  PetscCall(DenseSolve(N, A, b));
  PetscCall(PetscFree(A));
  PetscFunctionReturn(0);
}

static PetscErrorCode Compare(const System *s, KSP ksp, PetscBool transpose, PetscReal *error)
{
  const PetscReal *alphas;
  PetscScalar     *expected;
  PetscInt         N, first, end;
  PetscBool        once;
  Vec              b, x;
  Mat              A;
  PC               pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecGetSize(b, &N));
  PetscCall(VecGetOwnershipRange(b, &first, &end));
  PetscCall(PetscMalloc1(N, &expected));
  for (PetscInt i = 0; i < N; i++) expected[i] = PetscSinReal((PetscReal)(i * i));
#if defined(PETSC_USE_COMPLEX)
  for (PetscInt i = 0; i < N; i++) expected[i] += PETSC_i * PetscCosReal((PetscReal)(3 * i));
#endif
  for (PetscInt i = first; i < end; i++) PetscCall(VecSetValue(b, i, expected[i], INSERT_VALUES));
  PetscCall(VecAssemblyBegin(b));
  PetscCall(VecAssemblyEnd(b));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(ksp, b, x));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPPREONLY, &once));
  PetscCall(PCAlphaCircGetAlpha(pc, NULL, &alphas));
  PetscCall(SolveDense(s, once && s->steps > 1 ? alphas[0] : 0, transpose, expected));
  PetscCall(RelativeError(x, expected, error));
  PetscCall(PetscFree(expected));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(0);
}

/* With -spoil, a solve with zeros, a NaN or another number in a row of B and K comes before the sound ones. */
static PetscErrorCode SolveSpoilt(const System *s, KSP ksp, Mat sound)
{
  PetscInt           fault = -1;
  KSPConvergedReason reason;
  Mat                terms[2], A;
  Vec                b, x;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-spoil", (const char *[]){"singular", "nan", "other"}, 3, &fault, NULL));
  if (fault < 0) PetscFunctionReturn(0);
  for (int t = 0; t < 2; t++) {
    PetscCall(CreateSpatial(s, !t, t, &terms[t]));
    PetscCall(MatZeroRows(terms[t], 1, (PetscInt[]){s->model.n - 1}, fault == 2 ? 7 : fault ? NAN : 0, NULL, NULL));
  }
  PetscCall(MatCreateParaDiag(terms[0], terms[1], 0.02, s->nodes, s->steps, &A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "spoilt solve: %s\n", KSPConvergedReasons[reason]));
  PetscCall(KSPSetOperators(ksp, sound, sound));
  for (int t = 0; t < 2; t++) PetscCall(MatDestroy(&terms[t]));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(0);
}

/* For the rest of the process, as if PETSc had been built without them */
static PetscErrorCode HidePackages(void)
{
  const MatSolverType packages[] = {MATSOLVERUMFPACK, MATSOLVERMUMPS, MATSOLVERSUPERLU_DIST};
  PetscBool           hide;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-hide_packages", &hide));
  PetscCall(MatInitializePackage());
  for (size_t p = 0; p < PETSC_STATIC_ARRAY_LENGTH(packages) && hide; p++)
    PetscCall(MatSolverTypeRegister(packages[p], MATSEQAIJ, MAT_FACTOR_LU, NULL));
  PetscFunctionReturn(0);
}

static PetscErrorCode Run(void)
{
  System    s         = {.steps = 6, .nodes = 3, .point = 1};
  PetscReal errors[2] = {0, 0};
  PetscBool transpose = PETSC_TRUE;
  PetscInt  iterations;
  KSP       ksp;
  PC        pc;
  Mat       A;

  PetscFunctionBeginUser;
  PetscCall(HidePackages());
  PetscCall(ModelFromOptions(&s.model));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &s.steps, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-nodes", &s.nodes, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-point", &s.point, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-vary", &s.vary, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-interleave", &s.interleave, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-shell", &s.shell, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-transpose", &transpose, NULL));
  PetscCall(SetScheme(&s, 0.02));
  PetscCall(CreateMatrix(&s, 0.02, &A));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCALPHACIRC));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(SolveSpoilt(&s, ksp, A));
  PetscCall(Compare(&s, ksp, PETSC_FALSE, &errors[0]));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  if (transpose) PetscCall(Compare(&s, ksp, PETSC_TRUE, &errors[1]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT error=%.3e iterations=%" PetscInt_FMT "\n", (double)PetscMax(errors[0], errors[1]),
                        iterations));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFree(s.place));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
