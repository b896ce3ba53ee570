/* Builds the levels of a cycle from given interpolations. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/batched/cycle.h"
#include "sys/memory.h"
#include "sys/reduce.h"
#include <petscsf.h>

static PetscErrorCode TransferCreate(Mat A, Transfer *t)
{
  LocalRows   a;
  PetscLayout columns;
  PetscInt    count = 0;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(A, &a));
  PetscCall(MatGetLayouts(A, NULL, &columns));
  *t = (Transfer){.rows = a.rows, .own = columns->n, .ghosts = a.ghosts};
  for (PetscInt part = 0; part < a.parts; part++) count += a.start[part][a.rows];
  PetscCall(PetscMalloc3(a.rows + 1, &t->start, count, &t->column, count, &t->value));
  t->start[0] = count = 0;
  for (PetscInt i = 0; i < a.rows; t->start[++i] = count)
    for (PetscInt part = 0; part < a.parts; part++)
      for (PetscInt k = a.start[part][i]; k < a.start[part][i + 1]; k++) {
        t->column[count] = (int)(a.column[part][k] + part * t->own);
        t->value[count]  = (float)PetscRealPart(a.value[part][k]);
        count += t->value[count] != 0;
      }
  if (a.parts == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFCreate(PetscObjectComm((PetscObject)A), &t->halo));
  PetscCall(PetscSFSetGraphLayout(t->halo, columns, a.ghosts, NULL, PETSC_COPY_VALUES, a.ghost));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TransferDestroy(Transfer *t)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(t->start, t->column, t->value));
  PetscCall(PetscSFDestroy(&t->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CycleSetInterpolations(Cycle *cycle, PetscInt count, Mat interpolations[])
{
  PetscFunctionBegin;
  PetscCall(CycleDestroy(cycle));
  cycle->nlevels = count + 1;
  for (PetscInt l = 0; l < count; l++) {
    Level *level = &cycle->levels[l];
    Mat    restriction;

    level->interpolation = interpolations[l];
    PetscCall(TransferCreate(interpolations[l], &level->up));
    PetscCall(MatTranspose(interpolations[l], MAT_INITIAL_MATRIX, &restriction));
    PetscCall(TransferCreate(restriction, &level->down));
    PetscCall(MatDestroy(&restriction));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The level's own pencil and the transfers on either side share the room for ghosts. */
static PetscErrorCode SetPencil(Cycle *cycle, PetscInt l, const Pencil *p, const Pencil *folded)
{
  Level         *level  = &cycle->levels[l];
  const PetscInt rows   = p->rows + PetscMax(PetscMax(p->ghosts, level->down.ghosts), l ? cycle->levels[l - 1].up.ghosts : 0);
  const size_t   stride = (size_t)rows + 18, reals = (size_t)(p->point + (l ? 3 : 1)) * stride * sizeof(Row) / sizeof(PetscReal);

  PetscFunctionBegin;
  level->pencil  = folded;
  cycle->depth   = 0;
  level->fastest = 0;
  for (PetscInt i = 0; i < p->rows; i++) {
    PetscReal mass, stiffness;

    PencilGetDiagonal(p, i, &mass, &stiffness);
    if (p->start[i + 1] > p->start[i] + 1) level->fastest = PetscMax(level->fastest, mass != 0 ? PetscAbsReal(stiffness / mass) : INFINITY);
  }
  PetscCall(ReduceInPlace(p->comm, &level->fastest, 1, MPIU_REAL, MPI_MAX));
  if (!level->storage || rows * p->point > level->capacity) {
    level->capacity = rows * p->point;
    PetscCall(PetscFree2(level->storage, level->cursor));
    PetscCall(PetscMalloc2(reals + ALIGNMENT, &level->storage, p->rows, &level->cursor));
    MemoryPreferHugePages(level->storage, reals * sizeof(PetscReal));
    level->r       = (Row *)Aligned(level->storage);
    level->b       = l ? level->r + stride : NULL;
    level->x       = l ? level->b + stride : NULL;
    level->inverse = (l ? level->x : level->r) + stride;
  }
  level->folded = folded == p ? level->r : PLANE(level->inverse, p->point, folded->rows); /* in the room that folded pivots leave */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CycleSetOperators(Cycle *cycle, const Mat terms[2])
{
  Mat fine[2] = {NULL, NULL};

  PetscFunctionBegin;
  PetscCall(MatsReplace(2, terms, fine));
  for (PetscInt l = 1; l < cycle->nlevels; l++) {
    Pencil *p = &cycle->levels[l].galerkin;

    for (PetscInt t = 0; t < 2; t++) {
      Mat coarse;

      PetscCall(MatGalerkinProduct(fine[t], cycle->levels[l - 1].interpolation, &coarse));
      PetscCall(MatDestroy(&fine[t]));
      fine[t] = coarse;
    }
    PetscCall(PencilDestroy(p));
    PetscCall(PencilCreate(fine[TERM_MASS], fine[TERM_STIFFNESS], p));
    p->comm = PetscObjectComm((PetscObject)cycle->levels[0].interpolation);
    PencilRound(p);
    PetscCall(SetPencil(cycle, l, p, p));
  }
  PetscCall(MatsReplace(2, NULL, fine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CycleSetFinest(Cycle *cycle, const Pencil *pencil, const Pencil *folded, const PetscReal scale[])
{
  cycle->nlevels = PetscMax(cycle->nlevels, 1);
  cycle->scale   = scale;
  return SetPencil(cycle, 0, pencil, folded);
}

PetscErrorCode CycleDestroy(Cycle *cycle)
{
  PetscFunctionBegin;
  for (Level *level = cycle->levels; level < cycle->levels + cycle->nlevels; level++) {
    PetscCall(PencilDestroy(&level->galerkin));
    PetscCall(MatDestroy(&level->interpolation));
    PetscCall(TransferDestroy(&level->up));
    PetscCall(TransferDestroy(&level->down));
    PetscCall(PetscFree2(level->storage, level->cursor));
  }
  *cycle = (Cycle){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
