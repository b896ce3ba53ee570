#include "ts/impls/paradiag/problem/colored.h"
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/planes.h"
#include "sys/reduce.h"

struct ColoredData {
  Mat           pattern;
  MatFDColoring coloring;
  PetscBool     full;
  Vec           scale, change, origin;
  ChangeFn     *f;
  void         *ctx;
  PetscMPIInt   rank, size; /* among the copies that share the colours */
  PetscInt      calls;      /* so far, one for each colour */
};

/* PETSc differences this at zero, where it gives every unknown the same step. */
static PetscErrorCode ScaledFunction(PETSC_UNUSED void *unused, Vec x, Vec y, void *ctx)
{
  Colored c = (Colored)ctx;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(c->change, x, c->scale));
  PetscCall(c->calls++ % c->size == c->rank ? c->f(c->ctx, c->change, y) : VecZeroEntries(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateFullPattern(PetscLayout layout, Mat *A)
{
  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(layout->comm, layout->n, layout->n, layout->N, layout->N, layout->n, NULL, layout->N - layout->n, NULL, A));
  for (PetscInt i = layout->rstart; i < layout->rend; i++)
    for (PetscInt j = 0; j < layout->N; j++) PetscCall(MatSetValue(*A, i, j, 0, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's parallel colouring needs a symmetric graph. */
static PetscErrorCode CreateSymmetricPattern(PetscLayout layout, Mat pattern, Mat *A)
{
  Mat terms[3] = {NULL, NULL, pattern};

  PetscFunctionBegin;
  PetscCall(MatCreateDiagonalAIJ(layout->comm, layout->n, NULL, &terms[0]));
  PetscCall(MatTranspose(pattern, MAT_INITIAL_MATRIX, &terms[1]));
  PetscCall(MatCreateSum(3, (PetscReal[]){1, 1, 1}, terms, A));
  PetscCall(MatsReplace(2, NULL, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ColoredCreate(PetscLayout layout, Mat pattern, Colored *colored)
{
  MatColoring method;
  ISColoring  colors;
  Colored     c;

  PetscFunctionBegin;
  PetscCall(PetscNew(&c));
  *colored = c;
  c->full  = (PetscBool)!pattern;
  PetscCall(pattern ? CreateSymmetricPattern(layout, pattern, &c->pattern) : CreateFullPattern(layout, &c->pattern));
  PetscCall(MatColoringCreate(c->pattern, &method));
  PetscCall(MatColoringSetDistance(method, 2));
  /* Smallest-last needs fewer colours, but the whole graph on each rank */
  PetscCall(MatColoringSetType(method, !pattern ? MATCOLORINGNATURAL : layout->size > 1 ? MATCOLORINGGREEDY : MATCOLORINGSL));
  PetscCall(MatColoringSetWeightType(method, MAT_COLORING_WEIGHT_LEXICAL));
  PetscCall(MatColoringApply(method, &colors));
  PetscCall(MatColoringDestroy(&method));
  PetscCall(MatFDColoringCreate(c->pattern, colors, &c->coloring));
  PetscCall(MatFDColoringSetType(c->coloring, MATMFFD_WP));
  PetscCall(MatFDColoringSetFunction(c->coloring, (void *)ScaledFunction, c));
  PetscCall(MatFDColoringSetUp(c->pattern, colors, c->coloring));
  PetscCall(ISColoringDestroy(&colors));
  PetscCall(MatCreateVecs(c->pattern, &c->origin, &c->change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each entry of an AIJ matrix is zero in all copies but one. */
static PetscErrorCode SumOverCopies(Mat A, MPI_Comm copies)
{
  Mat       parts[2] = {A, NULL};
  PetscBool parallel;

  PetscFunctionBegin;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &parts[0], &parts[1], NULL));
  for (int k = 0; k < 2 && parts[k]; k++) {
    PetscScalar *values;
    MatInfo      info;

    PetscCall(MatGetInfo(parts[k], MAT_LOCAL, &info));
    PetscCall(MatSeqAIJGetArray(parts[k], &values));
    PetscCall(ReduceInPlace(copies, values, (PetscInt)info.nz_used * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
    PetscCall(MatSeqAIJRestoreArray(parts[k], &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ColoredDifferentiate(Colored c, ChangeFn *f, void *ctx, Vec scale, MPI_Comm copies, Mat *A)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(copies, &c->rank));
  PetscCallMPI(MPI_Comm_size(copies, &c->size));
  c->calls = 0;
  c->f     = f;
  c->ctx   = ctx;
  c->scale = scale;
  PetscCall(MatFDColoringSetF(c->coloring, c->origin)); /* no change gives none, which saves a call */
  PetscCall(MatFDColoringApply(c->pattern, c->coloring, c->origin, NULL));
  PetscCall(MatDuplicate(c->pattern, MAT_COPY_VALUES, A));
  PetscCall(VecCopy(scale, c->change));
  PetscCall(VecReciprocal(c->change));
  PetscCall(MatDiagonalScale(*A, NULL, c->change));
  if (c->size > 1) PetscCall(SumOverCopies(*A, copies));
  if (c->full) PetscCall(MatDropZeros(A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ColoredDestroy(Colored *colored)
{
  PetscFunctionBegin;
  if (!*colored) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatFDColoringDestroy(&(*colored)->coloring));
  PetscCall(MatDestroy(&(*colored)->pattern));
  PetscCall(VecDestroy(&(*colored)->origin));
  PetscCall(VecDestroy(&(*colored)->change));
  PetscCall(PetscFree(*colored));
  PetscFunctionReturn(PETSC_SUCCESS);
}
