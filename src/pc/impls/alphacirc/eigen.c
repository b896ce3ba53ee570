#include "pc/impls/alphacirc/eigen.h"
#include "pc/impls/alphacirc/thresholds.h"
#include "sys/dlregis.h"
#include <slepcds.h>

#define MAX_ORDER (2 * MAX_NODES)

typedef struct {
  PetscInt count;
  Complex  value[MAX_ORDER], vector[MAX_ORDER][MAX_NODES];
} Candidates;

/* Real SLEPc cannot take a complex matrix, so it gets [Re -Im; Im Re]. An eigenvector (x, y) of that yields x + i y, which is an
   eigenvector of the complex matrix, or zero if it belongs to the conjugate matrix. */
static PetscErrorCode SolveRealForm(const Radau *radau, Complex z, PetscBool real, Candidates *found)
{
  const PetscInt M = radau->nodes, n          = real ? M : 2 * M;
  PetscScalar    wr[MAX_ORDER], wi[MAX_ORDER] = {0}, *a;
  DS             ds;

  PetscFunctionBegin;
  PetscCall(ParaDiagRequireSlepc());
  PetscCall(DSCreate(PETSC_COMM_SELF, &ds));
  PetscCall(DSSetType(ds, DSNHEP));
  PetscCall(DSAllocate(ds, n));
  PetscCall(DSSetDimensions(ds, n, 0, 0));
  PetscCall(DSGetArray(ds, DS_MAT_A, &a));
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt j = 0; j < n; j++) {
      const PetscReal *row   = radau->derivative[i % M + 1];
      const Complex    entry = (row[j % M + 1] + (j % M == M - 1 ? z * row[0] : 0)) * (j < M ? 1 : I);

      a[i + j * n] = i < M ? creal(entry) : cimag(entry);
    }
  PetscCall(DSRestoreArray(ds, DS_MAT_A, &a));
  PetscCall(DSSetState(ds, DS_STATE_RAW));
  PetscCall(DSSolve(ds, wr, wi));
  PetscCall(DSVectors(ds, DS_MAT_X, NULL, NULL));
  PetscCall(DSGetArray(ds, DS_MAT_X, &a));
  found->count = n;
  for (PetscInt k = 0; k < n; k++) {
    /* real SLEPc keeps a pair's vector as two columns, the real and the imaginary part */
    const PetscReal    paired = PetscDefined(USE_COMPLEX) ? 0 : PetscRealPart(wi[k]);
    const PetscScalar *column = a + (size_t)n * (paired < 0 ? k - 1 : k);

    found->value[k] = wr[k] + I * paired;
    for (PetscInt i = 0; i < n; i++) {
      const Complex entry = column[i] + (paired != 0 ? I * PetscSignReal(paired) * column[n + i] : 0);

      found->vector[k][i % M] = i < M ? entry : found->vector[k][i - M] + I * entry;
    }
  }
  PetscCall(DSRestoreArray(ds, DS_MAT_X, &a));
  PetscCall(DSDestroy(&ds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Complex Dot(PetscInt n, const Complex x[], const Complex y[])
{
  Complex sum = 0;

  for (PetscInt i = 0; i < n; i++) sum += conj(x[i]) * y[i];
  return sum;
}

/* Scales to unit length with the largest entry real, which makes a real eigenvector real. */
static void Keep(PetscInt M, Complex value, const Complex vector[], PetscInt width, NodeEigen *eigen)
{
  Complex largest = 0;

  for (PetscInt i = 0; i < M; i++)
    if (cabs(vector[i]) > cabs(largest)) largest = vector[i];
  for (PetscInt i = 0; i < M; i++) eigen->vector[eigen->count][i] = vector[i] * cabs(largest) / (largest * csqrt(Dot(M, vector, vector)));
  eigen->value[eigen->count]   = value;
  eigen->width[eigen->count++] = width;
}

static void SelectFromRealMatrix(PetscInt M, const Candidates *found, NodeEigen *eigen)
{
  for (PetscInt k = 0; k < M; k++) {
    const Complex value = found->value[k];

    if (PetscAbsReal(cimag(value)) < MIN_GAP / 4 * cabs(value)) Keep(M, creal(value), found->vector[k], 1, eigen);
    else if (cimag(value) > 0) Keep(M, value, found->vector[k], 2, eigen);
  }
}

/* Pivoted Gram-Schmidt finds the independent candidates, even where the matrix is so nearly real that the two kinds mix. */
static void SelectFromComplexMatrix(PetscInt M, const Candidates *found, NodeEigen *eigen)
{
  Candidates rest = *found;

  while (eigen->count < M) {
    PetscInt best = 0;
    Complex  pivot[MAX_NODES];

    for (PetscInt k = 1; k < rest.count; k++)
      if (creal(Dot(M, rest.vector[k], rest.vector[k])) > creal(Dot(M, rest.vector[best], rest.vector[best]))) best = k;
    Keep(M, found->value[best], found->vector[best], 2, eigen);
    for (PetscInt i = 0; i < M; i++) pivot[i] = rest.vector[best][i];
    for (PetscInt k = 0; k < rest.count && creal(Dot(M, pivot, pivot)) > 0; k++) {
      const Complex share = Dot(M, pivot, rest.vector[k]) / Dot(M, pivot, pivot);

      for (PetscInt i = 0; i < M; i++) rest.vector[k][i] -= share * pivot[i];
    }
  }
}

static PetscBool AreDistinct(PetscInt count, const Complex value[])
{
  for (PetscInt i = 0; i < count; i++)
    for (PetscInt j = 0; j < i; j++)
      if (cabs(value[i] - value[j]) < MIN_GAP * cabs(value[i])) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscErrorCode NodeEigenSolve(const Radau *radau, Complex z, PetscBool real, NodeEigen *eigen)
{
  const PetscInt M     = radau->nodes;
  Candidates     found = {0};

  PetscFunctionBegin;
  eigen->count = 0;
  PetscCall(SolveRealForm(radau, z, real, &found));
  if (real) SelectFromRealMatrix(M, &found, eigen);
  else SelectFromComplexMatrix(M, &found, eigen);
  if (!AreDistinct(M, real ? found.value : eigen->value)) eigen->count = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal RowSumNorm(PetscInt n, const PetscReal matrix[])
{
  PetscReal norm = 0;

  for (PetscInt i = 0; i < n; i++) {
    PetscReal sum = 0;

    for (PetscInt j = 0; j < n; j++) sum += PetscAbsReal(matrix[i * n + j]);
    norm = PetscMax(norm, sum);
  }
  return norm;
}

PetscErrorCode SmallInverse(PetscInt n, const PetscReal matrix[], PetscReal inverse[], PetscReal *condition)
{
  PetscScalar a[MAX_ORDER * MAX_ORDER], identity[MAX_ORDER * MAX_ORDER], x[MAX_ORDER * MAX_ORDER];
  Mat         A, B, X;

  PetscFunctionBegin;
  /* Solves T X = I column by column, which keeps T X - I small: that is the error of a round trip to the blocks */
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt j = 0; j < n; j++) {
      a[i + j * n]        = matrix[i * n + j];
      identity[i + j * n] = i == j ? 1 : 0;
    }
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, n, n, a, &A));
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, n, n, identity, &B));
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, n, n, x, &X));
  PetscCall(MatLUFactor(A, NULL, NULL, NULL));
  PetscCall(MatMatSolve(A, B, X));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  for (PetscInt i = 0; i < n; i++)
    for (PetscInt j = 0; j < n; j++) inverse[i * n + j] = PetscRealPart(x[i + j * n]);
  *condition = RowSumNorm(n, matrix) * RowSumNorm(n, inverse);
  PetscFunctionReturn(PETSC_SUCCESS);
}
