/* Questions about one spatial matrix, and the copies that help to answer them. */
#include "mat/inspect.h"
#include "mat/spatial.h"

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

PetscErrorCode MatCreateMagnitudes(Mat A, Mat *magnitudes)
{
  PetscBool parallel;
  Mat       parts[2] = {NULL, NULL};

  PetscFunctionBegin;
  PetscCall(MatDuplicate(A, MAT_COPY_VALUES, magnitudes));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &parallel));
  if (parallel) PetscCall(MatMPIAIJGetSeqAIJ(*magnitudes, &parts[0], &parts[1], NULL));
  else parts[0] = *magnitudes;
  for (int p = 0; p < 2 && parts[p]; p++) {
    PetscScalar *values;
    MatInfo      info;

    PetscCall(MatGetInfo(parts[p], MAT_LOCAL, &info));
    PetscCall(MatSeqAIJGetArray(parts[p], &values));
    for (size_t k = 0; k < (size_t)info.nz_used; k++) values[k] = PetscAbsScalar(values[k]);
    PetscCall(MatSeqAIJRestoreArray(parts[p], &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatDropZeros(Mat *A)
{
  PetscInt first, end, *inside, *outside;
  Mat      lean = NULL;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  PetscCall(PetscCalloc2(end - first, &inside, end - first, &outside));
  for (int fill = 0; fill < 2; fill++) {
    if (fill)
      PetscCall(MatCreateAIJ(PetscObjectComm((PetscObject)*A), end - first, end - first, PETSC_DETERMINE, PETSC_DETERMINE, 0, inside, 0,
                             outside, &lean));
    for (PetscInt row = first; row < end; row++) {
      const PetscInt    *columns;
      const PetscScalar *values;
      PetscInt           count;

      PetscCall(MatGetRow(*A, row, &count, &columns, &values));
      for (PetscInt k = 0; k < count; k++) {
        if (values[k] == 0 && columns[k] != row) continue;
        if (fill) PetscCall(MatSetValue(lean, row, columns[k], values[k], INSERT_VALUES));
        else (columns[k] >= first && columns[k] < end ? inside : outside)[row - first]++;
      }
      PetscCall(MatRestoreRow(*A, row, &count, &columns, &values));
    }
  }
  PetscCall(MatSetOption(lean, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  PetscCall(MatAssemblyBegin(lean, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(lean, MAT_FINAL_ASSEMBLY));
  PetscCall(PetscFree2(inside, outside));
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
