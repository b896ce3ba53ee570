#include "mat/spatial.h"
#include "sys/reduce.h"

PetscErrorCode MatsReplace(PetscInt count, const Mat mats[], Mat slots[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < count; i++) {
    Mat mat = mats ? mats[i] : NULL;

    PetscCall(PetscObjectReference((PetscObject)mat));
    PetscCall(MatDestroy(&slots[i]));
    slots[i] = mat;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatsCheckSameLayout(MPI_Comm comm, Mat A, Mat B)
{
  PetscInt  size[4];
  PetscBool differ;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(A, &size[0], &size[1]));
  PetscCall(MatGetLocalSize(B, &size[2], &size[3]));
  differ = (PetscBool)(size[0] != size[1] || size[0] != size[2] || size[0] != size[3]);
  PetscCall(ReduceAny(comm, &differ));
  PetscCheck(!differ, comm, PETSC_ERR_ARG_SIZ, "The spatial matrices must be square, and have the same rows on each rank");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatHasEntries(Mat A, PetscBool *has)
{
  PetscBool nest;
  PetscInt  rows, columns;
  Mat     **blocks;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATNEST, &nest));
  if (nest) {
    *has = PETSC_TRUE;
    PetscCall(MatNestGetSubMats(A, &rows, &columns, &blocks));
    for (PetscInt i = 0; i < rows; i++)
      for (PetscInt j = 0; j < columns && *has; j++)
        if (blocks[i][j]) PetscCall(MatHasEntries(blocks[i][j], has));
  } else {
    PetscCall(PetscObjectTypeCompare((PetscObject)A, MATIS, has));
    if (!*has) PetscCall(MatHasOperation(A, MATOP_GET_ROW, has));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatGetDeviceType(Mat A, MatType *type)
{
  const char *const devices[][2] = {{"cuda", "aijcusparse"}, {"hip", "aijhipsparse"}, {"kokkos", "aijkokkos"}, {"viennacl", "aijviennacl"}};
  VecType           vectors      = NULL;

  PetscFunctionBegin;
  *type = NULL;
  if (A) PetscCall(MatGetVecType(A, &vectors));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(devices) && vectors; k++)
    if (strstr(vectors, devices[k][0])) *type = devices[k][1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCopyNullSpaces(Mat from, Mat to)
{
  MatNullSpace space;

  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(from, &space));
  if (space) PetscCall(MatSetNullSpace(to, space));
  PetscCall(MatGetTransposeNullSpace(from, &space));
  if (space) PetscCall(MatSetTransposeNullSpace(to, space));
  PetscCall(MatGetNearNullSpace(from, &space));
  if (space) PetscCall(MatSetNearNullSpace(to, space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatAsAIJ(Mat A, PetscBool copy, Mat *aij)
{
  PetscMPIInt size;
  PetscBool   already;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)A), &size));
  MatType type = size == 1 ? MATSEQAIJ : MATMPIAIJ;

  PetscCall(PetscObjectTypeCompare((PetscObject)A, type, &already));
  if (already && !copy) {
    PetscCall(PetscObjectReference((PetscObject)A));
    *aij = A;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (already) PetscCall(MatDuplicate(A, MAT_COPY_VALUES, aij));
  else PetscCall(MatConvert(A, type, MAT_INITIAL_MATRIX, aij));
  if (!copy) PetscCall(MatCopyNullSpaces(A, *aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCreateDiagonalAIJ(MPI_Comm comm, PetscInt rows, Vec diagonal, Mat *D)
{
  const PetscScalar *values = NULL;
  PetscInt           first;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(comm, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, D));
  PetscCall(MatSetOption(*D, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  PetscCall(MatGetOwnershipRange(*D, &first, NULL));
  if (diagonal) PetscCall(VecGetArrayRead(diagonal, &values));
  for (PetscInt i = 0; i < rows; i++) PetscCall(MatSetValue(*D, first + i, first + i, values ? values[i] : 1, INSERT_VALUES));
  if (diagonal) PetscCall(VecRestoreArrayRead(diagonal, &values));
  PetscCall(MatAssemblyBegin(*D, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*D, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCreateSum(PetscInt count, const PetscReal weight[], const Mat terms[], Mat *sum)
{
  PetscFunctionBegin;
  PetscCall(MatAsAIJ(terms[count - 1], PETSC_TRUE, sum));
  PetscCall(MatScale(*sum, weight[count - 1]));
  for (PetscInt t = 0; t < count - 1; t++) PetscCall(MatAXPY(*sum, weight[t], terms[t], UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatCopyNullSpaces(terms[count - 1], *sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCompleteDiagonal(Mat A)
{
  Vec zeros;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &zeros, NULL));
  PetscCall(VecZeroEntries(zeros));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatDiagonalSet(A, zeros, ADD_VALUES));
  PetscCall(VecDestroy(&zeros));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatGalerkinProduct(Mat A, Mat P, Mat *coarse)
{
  PetscFunctionBegin;
  PetscCall(MatPtAP(A, P, MAT_INITIAL_MATRIX, 2, coarse));
  PetscCall(MatProductClear(*coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal ProbeValue(PetscInt64 index)
{
  uint64_t bits = (uint64_t)(index + 1) * 0x9E3779B97F4A7C15U;

  bits = (bits ^ (bits >> 32)) * 0x9E3779B97F4A7C15U;
  return (PetscReal)(bits >> 11) * 0x1p-52 - 1;
}

PetscErrorCode VecSetProbe(Vec x, PetscInt seed)
{
  PetscScalar *values;
  PetscInt     first, end, size;

  PetscFunctionBegin;
  PetscCall(VecGetSize(x, &size));
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArray(x, &values));
  for (PetscInt i = first; i < end; i++) values[i - first] = ProbeValue((PetscInt64)seed * size + i);
  PetscCall(VecRestoreArray(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatsSplitSecondOrder(const Mat pair[2], Mat terms[3])
{
  PetscInt first, end;
  IS       halves[2];

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(pair[0], &first, &end));
  for (PetscInt k = 0, n = (end - first) / 2; k < 2; k++)
    PetscCall(ISCreateStride(PetscObjectComm((PetscObject)pair[0]), n, first + k * n, 1, &halves[k]));
  for (int t = 0; t < 3; t++) PetscCall(MatCreateSubMatrix(pair[t > 0], halves[1], halves[t < 2], MAT_INITIAL_MATRIX, &terms[t]));
  for (int k = 0; k < 2; k++) PetscCall(ISDestroy(&halves[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
