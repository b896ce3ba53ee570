#include "mat/halves.h"
#include "sys/planes.h"

PetscErrorCode HalvesCreate(Vec spatial, Vec whole, PetscBool portable, Halves *h)
{
  PetscInt n, first, size, wholesize;
  PlaneVec view = {0};
  IS       rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(spatial, &n));
  PetscCall(VecGetSize(spatial, &size));
  PetscCall(VecGetSize(whole, &wholesize));
  PetscCall(VecGetOwnershipRange(whole, &first, NULL));
  *h = (Halves){.width = wholesize > size ? 2 : 1};
  for (PetscInt p = 0; p < h->width; p++) {
    PetscCall(PlaneVecCreate(spatial, &view));
    h->part[p] = view.vec;
    if (!portable && !view.copies) continue;
    PetscCall(ISCreateStride(PetscObjectComm((PetscObject)whole), n, first + p * n, 1, &rows));
    PetscCall(VecScatterCreate(whole, rows, h->part[p], NULL, &h->scatter[p]));
    PetscCall(ISDestroy(&rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HalvesDestroy(Halves *h)
{
  PetscFunctionBegin;
  for (PetscInt p = 0; p < h->width; p++) {
    PetscCall(VecDestroy(&h->part[p]));
    PetscCall(VecScatterDestroy(&h->scatter[p]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HalvesGet(Halves *h, Vec whole, PetscBool write)
{
  const PetscScalar *values;
  PetscInt           n;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < h->width && h->scatter[0] && !write; p++) {
    PetscCall(VecScatterBegin(h->scatter[p], whole, h->part[p], INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecScatterEnd(h->scatter[p], whole, h->part[p], INSERT_VALUES, SCATTER_FORWARD));
  }
  if (h->scatter[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(h->part[0], &n));
  PetscCall(VecGetArrayRead(whole, &values)); /* that of a host vector stays where it is */
  for (PetscInt p = 0; p < h->width; p++) PetscCall(VecPlaceArray(h->part[p], values ? PLANE(values, p, n) : NULL));
  PetscCall(VecRestoreArrayRead(whole, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HalvesRestore(Halves *h, Vec whole, PetscBool write)
{
  PetscFunctionBegin;
  for (PetscInt p = 0; p < h->width; p++) {
    if (!h->scatter[p]) PetscCall(VecResetArray(h->part[p]));
    if (!h->scatter[p] || !write) continue;
    PetscCall(VecScatterBegin(h->scatter[p], h->part[p], whole, INSERT_VALUES, SCATTER_REVERSE));
    PetscCall(VecScatterEnd(h->scatter[p], h->part[p], whole, INSERT_VALUES, SCATTER_REVERSE));
  }
  if (write) PetscCall(PetscObjectStateIncrease((PetscObject)whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}
