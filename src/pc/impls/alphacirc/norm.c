/* Lets iterative block solves stop in the norm of the iteration around them. */
#include "pc/impls/alphacirc/alphacircimpl.h"
#include "sys/reduce.h"

PetscErrorCode NormReset(Norm *norm)
{
  PetscFunctionBegin;
  PetscCall(PetscFree4(norm->weights, norm->shared, norm->planes[0], norm->planes[1]));
  PetscCall(ExchangeDestroy(&norm->exchange));
  *norm = (Norm){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NormSetUp(const TimeLayout *layout, const Groups *groups, Norm *norm)
{
  const Box    source = {0, layout->grid.rank ? 0 : 1, layout->mine.firstrow, layout->mine.rows};
  const size_t moved  = groups->aligned ? 0 : PetscMax(source.rows, groups->rows);

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(source.rows + 1, &norm->weights, moved, &norm->shared, moved, &norm->planes[0], moved, &norm->planes[1]));
  if (!groups->aligned)
    PetscCall(ExchangeCreateForBoxes(layout->grid.all, source, (Box){0, 1, groups->firstrow, groups->rows}, &norm->exchange));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NormShare(PC_AlphaCirc *ac, const PetscScalar x[])
{
  const TimeLayout *layout = &ac->system.layout;
  const PetscInt    n      = layout->mine.rows;
  Norm             *norm   = &ac->norm;
  PetscReal         size   = 0;

  PetscFunctionBegin;
  if (!norm->weights) PetscCall(NormSetUp(layout, &ac->groups, norm));
  if (ac->hints.weights) PetscCall(ac->hints.weights(ac->hints.ctx, norm->weights));
  else
    for (PetscInt i = 0; i < n; i++) norm->weights[i] = 1;
  for (PetscInt k = 0; k < layout->mine.planes; k++) {
    const PetscReal stage = PlaneWeightedMax(n, PLANE(x, k, n), norm->weights);

    size = PetscMax(size, stage);
  }
  PetscCall(ReduceInPlace(layout->grid.all, &size, 1, MPIU_REAL, MPI_MAX));
  ac->solver.demand.norm    = size;
  ac->solver.demand.weights = norm->exchange ? norm->shared : norm->weights;
  if (!norm->exchange) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < n; i++) norm->planes[0][i] = norm->weights[i];
  PetscCall(ExchangeForward(norm->exchange, norm->planes[0], norm->planes[1]));
  for (PetscInt i = 0; i < ac->groups.rows; i++) norm->shared[i] = PetscRealPart(norm->planes[1][i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}
