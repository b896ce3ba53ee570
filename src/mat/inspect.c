/* Questions about one spatial matrix, and the copies that help to answer them. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/planes.h"
#include "sys/reduce.h"

PetscErrorCode MatMultNorm(Mat A, PetscBool transpose, Vec x, PetscReal *norm)
{
  Vec y;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &y));
  PetscCall((transpose ? MatMultTranspose : MatMult)(A, x, y));
  PetscCall(VecNorm(y, NORM_INFINITY, norm));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatsKeepCommonNullSpace(Mat B, Mat K, Mat P)
{
  MatNullSpace null, left;
  PetscBool    isnull[2] = {PETSC_TRUE, PETSC_TRUE}, entries;
  PetscReal    part, whole, size;
  Vec          x, z;

  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(K, &null));
  if (!null) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHasEntries(K, &entries));
  PetscCall(MatCreateVecs(K, &x, &z));
  PetscCall(VecSetProbe(x, 0));
  PetscCall(VecCopy(x, z));
  PetscCall(MatNullSpaceRemove(null, z));
  PetscCall(VecAYPX(z, -1, x));
  PetscCall(VecNorm(z, NORM_INFINITY, &size));
  for (int t = 0; t < 2; t++) {
    PetscCall(MatMultNorm(t ? K : B, PETSC_FALSE, x, &whole));
    for (int transpose = 0; transpose < (entries ? 2 : 1); transpose++) {
      PetscCall(MatMultNorm(t ? K : B, (PetscBool)transpose, z, &part));
      if (part > 1e-6 * whole * size) isnull[transpose] = PETSC_FALSE;
    }
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&z));
  PetscCall(MatGetTransposeNullSpace(K, &left));
  if (!left && entries && isnull[1]) PetscCall(MatSetTransposeNullSpace(K, null));
  for (int k = 0; k < (P ? 2 : 1) && !isnull[0]; k++) {
    PetscCall(MatSetNullSpace(k ? P : K, NULL));
    PetscCall(MatSetTransposeNullSpace(k ? P : K, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatGetLocalRows(Mat A, LocalRows *rows)
{
  Mat       parts[2] = {A, NULL};
  PetscBool parallel, done;
  PetscInt  n;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  *rows = (LocalRows){.parts = parallel ? 2 : 1};
  PetscCall(MatGetOwnershipRange(A, &rows->first, NULL));
  PetscCall(MatGetLocalSize(A, &rows->rows, NULL));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(A, &parts[0], &parts[1], &rows->ghost));
  if (parallel) PetscCall(MatGetSize(parts[1], NULL, &rows->ghosts));
  for (PetscInt p = 0; p < (parallel ? 2 : 1); p++) {
    const PetscInt    *start, *column;
    const PetscScalar *value;

    PetscCall(MatGetRowIJ(parts[p], 0, PETSC_FALSE, PETSC_FALSE, &n, &start, &column, &done));
    PetscCheck(done, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Cannot read the rows of a %s matrix", ((PetscObject)A)->type_name);
    PetscCall(MatSeqAIJGetArrayRead(parts[p], &value));
    rows->start[p]  = start;
    rows->column[p] = column;
    rows->value[p]  = value;
    PetscCall(MatSeqAIJRestoreArrayRead(parts[p], &value));
    PetscCall(MatRestoreRowIJ(parts[p], 0, PETSC_FALSE, PETSC_FALSE, &n, &start, &column, &done));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool AreEqual(PetscInt n, const PetscInt a[], const PetscInt b[])
{
  return (PetscBool)(!n || !memcmp(a, b, (size_t)n * sizeof(PetscInt)));
}

static PetscErrorCode PatternsDiffer(Mat X, Mat Y, PetscBool *differ)
{
  LocalRows x, y;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(X, &x));
  PetscCall(MatGetLocalRows(Y, &y));
  *differ = (PetscBool)(x.ghosts != y.ghosts || !AreEqual(x.ghosts, x.ghost, y.ghost));
  for (PetscInt p = 0; p < x.parts && !*differ; p++)
    *differ = (PetscBool)(!AreEqual(x.rows + 1, x.start[p], y.start[p]) || !AreEqual(x.start[p][x.rows], x.column[p], y.column[p]));
  PetscCall(ReduceAny(PetscObjectComm((PetscObject)Y), differ));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatAddAIJ(Mat Y, PetscScalar factor, Mat X)
{
  PetscBool differ;

  PetscFunctionBegin;
  PetscCall(PatternsDiffer(X, Y, &differ));
  PetscCall(MatAXPY(Y, factor, X, differ ? DIFFERENT_NONZERO_PATTERN : SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatSumRows(Mat A, PetscReal sums[], PetscReal diagonal[])
{
  LocalRows a;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(A, &a));
  for (PetscInt i = 0; i < a.rows; i++) {
    PetscReal sum = 0, own = 0;

    for (PetscInt p = 0; p < a.parts; p++)
      for (PetscInt k = a.start[p][i]; k < a.start[p][i + 1]; k++) {
        sum += PetscRealPart(a.value[p][k]);
        if (!p && a.column[p][k] == i) own = PetscRealPart(a.value[p][k]);
      }
    sums[i]     = sum;
    diagonal[i] = own;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCopyMagnitudes(Mat A, Mat *magnitudes)
{
  PetscBool differ = PETSC_TRUE;
  LocalRows a, to;

  PetscFunctionBegin;
  if (*magnitudes) PetscCall(PatternsDiffer(A, *magnitudes, &differ));
  if (differ) PetscCall(MatDestroy(magnitudes));
  if (differ) PetscCall(MatDuplicate(A, MAT_DO_NOT_COPY_VALUES, magnitudes));
  PetscCall(MatGetLocalRows(A, &a));
  PetscCall(MatGetLocalRows(*magnitudes, &to));
  for (PetscInt p = 0; p < a.parts; p++)
    for (PetscInt k = 0, count = a.start[p][a.rows]; k < count; k++) ((PetscScalar *)to.value[p])[k] = PetscAbsScalar(a.value[p][k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatDropZeros(Mat *A)
{
  PetscInt    *start, *column, count = 0;
  PetscScalar *value;
  LocalRows    a;
  Mat          lean;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(*A, &a));
  const PetscInt most = a.start[0][a.rows] + (a.parts > 1 ? a.start[1][a.rows] : 0);

  PetscCall(PetscMalloc3(a.rows + 1, &start, most, &column, most, &value));
  for (PetscInt i = 0; i < a.rows; i++) {
    start[i] = count;
    for (PetscInt p = 0; p < a.parts; p++)
      for (PetscInt k = a.start[p][i]; k < a.start[p][i + 1]; k++) {
        column[count] = p ? a.ghost[a.column[p][k]] : a.first + a.column[p][k];
        value[count]  = a.value[p][k];
        if (value[count] != 0 || column[count] == a.first + i) count++;
      }
  }
  start[a.rows] = count;
  PetscCall(MatCreate(PetscObjectComm((PetscObject)*A), &lean));
  PetscCall(MatSetSizes(lean, a.rows, a.rows, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(lean, MATAIJ));
  PetscCall(MatSeqAIJSetPreallocationCSR(lean, start, column, value));
  PetscCall(MatMPIAIJSetPreallocationCSR(lean, start, column, value));
  PetscCall(PetscFree3(start, column, value));
  PetscCall(MatDestroy(A));
  *A = lean;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatIsWellConditioned(Mat A, Vec extra, PetscBool *is)
{
  KSPConvergedReason reason;
  KSP                ksp;
  PC                 pc;
  Mat                S;
  Vec                b, x, diagonal;
  PetscReal          smallest, largest;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, &S));
  PetscCall(MatSetOption(S, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatDiagonalSet(S, extra, ADD_VALUES));
  PetscCall(MatCreateVecs(S, &x, &b));
  PetscCall(VecDuplicate(b, &diagonal));
  PetscCall(MatGetDiagonal(S, diagonal));
  PetscCall(VecAbs(diagonal));
  PetscCall(VecMin(diagonal, NULL, &smallest));
  PetscCall(VecSetProbe(x, 0));
  PetscCall(VecPointwiseMult(b, x, diagonal));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), &ksp));
  PetscCall(KSPSetOperators(ksp, S, S));
  PetscCall(KSPSetType(ksp, KSPBCGS));
  PetscCall(KSPSetTolerances(ksp, 1e-6, 0, PETSC_CURRENT, 50));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(VecNorm(x, NORM_INFINITY, &largest));
  *is = (PetscBool)(smallest > 0 && reason > 0 && largest < 1e3);
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&S));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatHasImaginaryPart(Mat A, PetscBool *has)
{
  LocalRows a;

  PetscFunctionBegin;
  *has = PETSC_FALSE;
  PetscCall(MatGetLocalRows(A, &a));
  for (PetscInt p = 0; PetscDefined(USE_COMPLEX) && p < a.parts; p++)
    for (PetscInt k = 0; k < a.start[p][a.rows]; k++)
      if (PetscImaginaryPart(a.value[p][k]) != 0) *has = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The widest front of a breadth-first search through each rank's rows, extrapolated to all rows by the power that it is of those */
PetscErrorCode MatEstimateSeparator(Mat A, PetscReal *separator)
{
  PetscInt *queue, *seen, widest = 1, head = 0, tail = 0, N;
  LocalRows a;

  PetscFunctionBegin;
  PetscCall(MatGetSize(A, &N, NULL));
  PetscCall(MatGetLocalRows(A, &a));
  PetscCall(PetscCalloc2(a.rows, &queue, a.rows, &seen));
  for (PetscInt root = 0; root < a.rows; root++) {
    if (!seen[root]++) queue[tail++] = root;
    while (head < tail) {
      widest = PetscMax(widest, tail - head);
      for (const PetscInt end = tail; head < end; head++)
        for (PetscInt k = a.start[0][queue[head]]; k < a.start[0][queue[head] + 1]; k++)
          if (!seen[a.column[0][k]]++) queue[tail++] = a.column[0][k];
    }
  }
  PetscCall(PetscFree2(queue, seen));
  *separator = a.rows > 1 ? PetscPowReal((PetscReal)N, PetscLogReal((PetscReal)widest) / PetscLogReal((PetscReal)a.rows)) : 1;
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)A), separator, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatIsFinite(Mat A, PetscBool *finite)
{
  LocalRows a = {0};
  PetscBool aij;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (aij) PetscCall(MatGetLocalRows(A, &a));
  *finite = PETSC_TRUE;
  for (PetscInt p = 0; p < a.parts; p++)
    if (PlaneMax(a.start[p][a.rows], a.value[p]) == INFINITY) *finite = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Compares the products of the matrix and of its transpose with a random vector. */
PetscErrorCode MatMeasureAsymmetry(Mat A, const PetscScalar sign[], Asymmetry *asymmetry)
{
  PetscScalar *probe, *product[2];
  PlaneVec     views[2] = {{0}};
  PetscReal    sums[2]  = {0, 0};
  LocalRows    a;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(A, &a));
  PetscCall(PetscMalloc3(a.rows, &probe, a.rows, &product[0], a.rows, &product[1]));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecCreateForMat(A, &views[k]));
  for (int transpose = 0; transpose < 2; transpose++) {
    for (PetscInt i = 0; i < a.rows; i++) probe[i] = ProbeValue(a.first + i) * (!sign ? 1 : transpose ? sign[i] : sign[i] * sign[i]);
    PetscCall(PlaneVecRead(&views[0], probe));
    PetscCall(PlaneVecWrite(&views[1], product[transpose]));
    PetscCall((transpose ? MatMultTranspose : MatMult)(A, views[0].vec, views[1].vec));
    for (int k = 0; k < 2; k++) PetscCall(PlaneVecRelease(&views[k]));
  }
  asymmetry->worst = 0;
  for (PetscInt i = 0; i < a.rows; i++) {
    const PetscReal gap  = Magnitude(sign ? sign[i] * (product[0][i] - sign[i] * product[1][i]) : product[0][i] - product[1][i]);
    PetscReal       size = 0;

    for (PetscInt p = 0; p < a.parts; p++)
      for (PetscInt k = a.start[p][i]; k < a.start[p][i + 1]; k++) size += Magnitude(a.value[p][k]);
    if (gap > 0) asymmetry->worst = PetscMax(asymmetry->worst, gap / PetscMax(size, gap));
    sums[0] += gap;
    sums[1] += size;
  }
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&views[k]));
  PetscCall(PetscFree3(probe, product[0], product[1]));
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)A), &asymmetry->worst, 1, MPIU_REAL, MPI_MAX));
  PetscCall(ReduceInPlace(PetscObjectComm((PetscObject)A), sums, 2, MPIU_REAL, MPI_SUM));
  asymmetry->overall = sums[1] > 0 ? sums[0] / sums[1] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
