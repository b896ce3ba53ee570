/* The life of the weights, and their tolerances. */
#include "mat/spatial.h"
#include "sys/memory.h"
#include "ts/impls/paradiag/weights/weightsimpl.h"

PetscErrorCode WeightsCreate(PetscLayout layout, EquationFn *function, void *ctx, Weights *weights)
{
  const PetscInt n = layout->n, stride = n + 40; /* so that the arrays do not share sets of the cache */
  Weights        w;

  PetscFunctionBegin;
  PetscCall(PetscNew(&w));
  *weights                = w;
  *w                      = (struct WeightsData){.function = function, .ctx = ctx, .n = n};
  Rows         *c         = &w->rows;
  Structure    *r         = &w->structure;
  PetscScalar **scalars[] = {&w->work, &w->moved[0], &w->moved[1], &w->response, &w->opposite, &w->basis};
  PetscReal   **reals[]   = {&w->typical,    &w->signs,     &w->typicalrow, &r->mass,   &r->stiffness, &r->own,  &r->alone,
                             &r->multiplier, &c->errorrtol, &c->erroratol,  &c->rtol,   &c->atol,      &c->peak, &c->trough,
                             &c->size,       &c->reach,     &c->scale,      &c->floor,  &c->self,      &w->real, &w->scaleshown,
                             &w->floorshown, &w->step[0],   &w->step[1],    &w->step[2]};
  const size_t  bytes =
      (PETSC_STATIC_ARRAY_LENGTH(scalars) * sizeof(PetscScalar) + PETSC_STATIC_ARRAY_LENGTH(reals) * sizeof(PetscReal) + 1) *
      (size_t)stride;

  PetscCall(PetscLayoutReference(layout, &w->layout));
  PetscCall(PetscMalloc(bytes, &w->work));
  MemoryPreferHugePages(w->work, bytes);
  PetscCall(PetscMemzero(w->work, bytes));
  w->typical = (PetscReal *)PLANE(w->work, PETSC_STATIC_ARRAY_LENGTH(scalars), stride);
  r->resting = (char *)PLANE(w->typical, PETSC_STATIC_ARRAY_LENGTH(reals), stride);
  for (size_t k = 1; k < PETSC_STATIC_ARRAY_LENGTH(scalars); k++) *scalars[k] = PLANE(w->work, k, stride);
  for (size_t k = 1; k < PETSC_STATIC_ARRAY_LENGTH(reals); k++) *reals[k] = PLANE(w->typical, k, stride);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsDestroy(Weights *weights)
{
  Weights w = *weights;

  PetscFunctionBegin;
  if (!w) PetscFunctionReturn(PETSC_SUCCESS);
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&w->product[k]));
  PetscCall(PetscLayoutDestroy(&w->layout));
  PetscCall(MatsReplace(2, NULL, w->model.terms));
  PetscCall(MatsReplace(2, NULL, w->model.entries));
  PetscCall(MatsReplace(2, NULL, w->structure.terms));
  PetscCall(FieldsDestroy(&w->structure.fields));
  PetscCall(PetscFree(w->work));
  PetscCall(PetscFree(*weights));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WeightsSetBase(Weights w, State state, const PetscScalar f[])
{
  w->base  = state;
  w->basef = f;
  w->valid = PETSC_FALSE;
}

void WeightsSetStep(Weights w, const Radau *radau, PetscReal h)
{
  w->base.radau = radau;
  w->base.h     = h;
  w->valid      = PETSC_FALSE;
}

static PetscErrorCode SetTolerances(Weights w, Tolerances t)
{
  const Rows      *c   = &w->rows;
  const Tolerances was = w->tolerances;

  PetscFunctionBegin;
  if (!t.vrtol && !t.vatol && !was.vrtol && !was.vatol && t.rtol == was.rtol && t.atol == was.atol && t.share == was.share &&
      t.maxrtol == was.maxrtol && t.maxatol == was.maxatol)
    PetscFunctionReturn(PETSC_SUCCESS);
  w->tolerances = t;
  w->valid      = PETSC_FALSE;
  if (t.vatol) PetscCall(VecCopyToPlane(t.vatol, w->moved[0]));
  if (t.vrtol) PetscCall(VecCopyToPlane(t.vrtol, w->moved[1]));
  for (PetscInt i = 0; i < w->n; i++) {
    /* A huge entry takes an unknown out of the error test, but its equation must still be solved */
    const PetscReal rtol = t.vrtol && PetscRealPart(w->moved[1][i]) < 1 ? PetscRealPart(w->moved[1][i]) : t.rtol;
    const PetscReal size = PetscMax(t.atol, c->peak[i]), given = t.vatol ? PetscRealPart(w->moved[0][i]) : t.atol;
    const PetscReal atol = given <= size ? given : PetscMax(rtol, PETSC_MACHINE_EPSILON) * size;

    c->errorrtol[i] = t.vrtol ? PetscRealPart(w->moved[1][i]) : t.rtol;
    c->erroratol[i] = given;
    c->rtol[i]      = PetscMin(t.share * rtol, t.maxrtol);
    c->atol[i]      = PetscMin(t.share * atol, t.maxatol);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

SIMD_KERNEL static void Remember(PetscInt n, const PetscScalar u[restrict], PetscReal peak[restrict], PetscReal trough[restrict])
{
  for (PetscInt i = 0; i < n; i++) {
    peak[i]   = PetscMax(peak[i], Magnitude(u[i]));
    trough[i] = PetscMax(trough[i], -PetscRealPart(u[i]));
  }
}

void WeightsRemember(Weights w, const PetscScalar u[])
{
  Remember(w->n, u, w->rows.peak, w->rows.trough);
}

PetscErrorCode WeightsBeginWindow(Weights w, Tolerances tolerances, const PetscScalar start[], PetscBool restart)
{
  PetscFunctionBegin;
  if (restart) PetscCall(PetscArrayzero(w->rows.peak, w->n));
  if (restart) PetscCall(PetscArrayzero(w->rows.trough, w->n));
  WeightsRemember(w, start);
  PetscCall(SetTolerances(w, tolerances));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsGetLowerLimits(Weights w, const PetscReal **limits)
{
  PetscReal *above = w->real, *below = w->step[0];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(above, w->rows.peak, w->n));
  PetscCall(PetscArraycpy(below, w->rows.trough, w->n));
  if (w->structure.fields) PetscCall(FieldsSpread(w->structure.fields, above));
  if (w->structure.fields) PetscCall(FieldsSpread(w->structure.fields, below));
  for (PetscInt i = 0; i < w->n; i++) above[i] = below[i] < NOISE * above[i] ? -NOISE * above[i] : -INFINITY;
  *limits = above;
  PetscFunctionReturn(PETSC_SUCCESS);
}
