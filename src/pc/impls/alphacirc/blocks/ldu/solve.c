/* Triangular solves. The work vector x is in the new numbering, with real and imaginary parts side by side. */
#include "pc/impls/alphacirc/blocks/ldu/kernels.h"
#include "sys/reduce.h"

KERNEL void Gather(PetscInt parts, const Supernode *s, const PetscReal x[], PetscReal dense[])
{
  for (PetscInt i = 0; i < s->height; i += 4)
    for (PetscInt p = 0; p < parts; p++) {
      const PetscInt *r = s->rows + i;

      *(Quad *)(PLANE(dense, p, s->height) + i) =
          (Quad){x[parts * r[0] + p], x[parts * r[1] + p], x[parts * r[2] + p], x[parts * r[3] + p]};
    }
}

KERNEL void Scatter(PetscInt parts, const Supernode *s, PetscInt count, const PetscReal dense[], PetscReal x[])
{
  for (PetscInt i = 0; i < count; i++)
    for (PetscInt p = 0; p < parts; p++) x[parts * s->rows[i] + p] = dense[p * s->height + i];
}

KERNEL void Forward(PetscInt parts, const Supernode *s, const LDUFactor *f, PetscReal triangle[], PetscReal dense[], PetscReal x[])
{
  Gather(parts, s, x, dense);
  for (PetscInt c = 0; c < s->width; c++) {
    const Complex y = Times(parts, ColumnEntry(parts, s->height, dense, c), f->inversepivot[s->first + c]);

    ColumnSubtract(parts, s->height, c + 1, y, SupernodeColumn(s, triangle, parts, c), dense);
  }
  Scatter(parts, s, s->nrows, dense, x);
}

KERNEL void Backward(PetscInt parts, const Supernode *s, const LDUFactor *f, PetscReal triangle[], PetscReal dense[], PetscReal x[])
{
  Gather(parts, s, x, dense);
  for (PetscInt c = s->width - 1; c >= 0; c--) {
    const Complex sum = ColumnDot(parts, s->height, c + 1, SupernodeColumn(s, triangle, parts, c), dense);
    const Complex y   = Times(parts, ColumnEntry(parts, s->height, dense, c) - sum, f->inversepivot[s->first + c]);

    dense[c] = creal(y);
    if (parts == 2) dense[s->height + c] = cimag(y);
  }
  Scatter(parts, s, s->width, dense, x);
}

SIMD_KERNEL static void SweepForward(LDUAnalysis *a, PetscInt begin, PetscInt end, const LDUFactor *f, PetscReal triangle[])
{
  for (PetscInt k = begin; k < end; k++) {
    const Supernode s = a->supernodes[a->local[k]]; /* a copy, which stores through Quad cannot alias */

    if (f->parts == 1) Forward(1, &s, f, triangle, a->dense, a->x);
    else Forward(2, &s, f, triangle, a->dense, a->x);
  }
}

SIMD_KERNEL static void SweepBackward(LDUAnalysis *a, const LDUFactor *f, PetscReal triangle[])
{
  for (PetscInt k = a->nlocal - 1; k >= 0; k--) {
    const Supernode s = a->supernodes[a->local[k]];

    if (f->parts == 1) Backward(1, &s, f, triangle, a->dense, a->x);
    else Backward(2, &s, f, triangle, a->dense, a->x);
  }
}

/* Leaves each entry of x on one rank, so that a sum over the ranks gives it back. */
static PetscErrorCode KeepOwnEntries(LDUAnalysis *a, size_t parts)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; a->size > 1 && k < a->nsupernodes; k++) {
    const Supernode *s = &a->supernodes[k];

    if (PetscMax(s->owner, 0) != a->rank) PetscCall(PetscArrayzero(a->x + parts * s->first, parts * s->width));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumSharedEntries(LDUAnalysis *a, size_t parts)
{
  PetscFunctionBegin;
  for (int unpack = 0; unpack < 2; unpack++) {
    PetscReal *packed = a->gathered;

    for (PetscInt k = a->nown; k < a->nlocal; k++) {
      const Supernode *s = &a->supernodes[a->local[k]];
      PetscReal       *x = a->x + parts * s->first;

      PetscCall(PetscArraycpy(unpack ? x : packed, unpack ? packed : x, parts * s->width));
      packed += parts * s->width;
    }
    if (!unpack) PetscCall(ReduceInPlace(a->comm, a->gathered, (PetscInt)(packed - a->gathered), MPIU_REAL, MPI_SUM));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LDUSolve(LDUAnalysis *a, const LDUFactor *f, PetscBool transpose, PetscReal re[], PetscReal im[])
{
  const size_t    parts = f->parts, n = a->n;
  const PetscInt *position = a->position;
  PetscReal      *x = a->x, *first = transpose ? f->upper : f->lower, *second = transpose ? f->lower : f->upper;

  PetscFunctionBegin;
  for (size_t i = 0; i < n; i++) {
    x[parts * position[i]] = re[i];
    if (parts == 2) x[parts * position[i] + 1] = im[i];
  }
  x[parts * n] = x[parts * n + 1] = 0;
  PetscCall(KeepOwnEntries(a, parts));
  SweepForward(a, 0, a->nown, f, first);
  if (a->size > 1) PetscCall(SumSharedEntries(a, parts));
  SweepForward(a, a->nown, a->nlocal, f, first);
  SweepBackward(a, f, second);
  PetscCall(KeepOwnEntries(a, parts));
  PetscCall(ReduceInPlace(a->comm, x, (PetscInt)(parts * n), MPIU_REAL, MPI_SUM));
  for (size_t i = 0; i < n; i++) {
    re[i] = x[parts * position[i]];
    if (parts == 2) im[i] = x[parts * position[i] + 1];
  }
  PetscCall(PetscLogFlops(4.0 * (double)(parts * parts * a->entries)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
