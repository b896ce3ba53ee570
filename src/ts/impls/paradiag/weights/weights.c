#include "ts/impls/paradiag/weights/weightsimpl.h"
#include "mat/spatial.h"
#include "sys/memory.h"

PetscErrorCode WeightsCreate(PetscLayout layout, WeightsFunctionFn *function, WeightsOfferFn *offer, void *ctx, Weights *dae)
{
  const PetscInt n = layout->n, stride = n + 40; /* so that the arrays do not share sets of the cache */
  Weights        d;

  PetscFunctionBegin;
  PetscCall(PetscNew(&d));
  *dae                    = d;
  *d                      = (struct WeightsData){.function = function, .ask = offer, .ctx = ctx, .n = n};
  Scales       *c         = &d->scales;
  Structure    *r         = &d->structure;
  PetscScalar **scalars[] = {&d->baseu, &d->baseudot, &d->basef, &d->work, &d->moved[0], &d->moved[1], &d->response, &c->basis};
  PetscReal   **reals[]   = {&d->typical,    &d->typicalrow, &r->mass, &r->stiffness, &r->own,       &r->alone,  &r->resting,
                             &r->multiplier, &c->rtol,       &c->atol, &c->peak,      &c->trough,    &c->size,   &c->reach,
                             &c->scale,      &c->floor,      &c->self, &c->absolute,  &c->stepfloor, &c->weight, &c->work};
  const size_t  bytes =
      (PETSC_STATIC_ARRAY_LENGTH(scalars) * sizeof(PetscScalar) + PETSC_STATIC_ARRAY_LENGTH(reals) * sizeof(PetscReal)) * (size_t)stride;

  PetscCall(PetscLayoutReference(layout, &d->layout));
  PetscCall(PetscMalloc(bytes, &d->baseu));
  MemoryPreferHugePages(d->baseu, bytes);
  PetscCall(PetscMemzero(d->baseu, bytes));
  d->typical = (PetscReal *)PLANE(d->baseu, PETSC_STATIC_ARRAY_LENGTH(scalars), stride);
  for (size_t k = 1; k < PETSC_STATIC_ARRAY_LENGTH(scalars); k++) *scalars[k] = PLANE(d->baseu, k, stride);
  for (size_t k = 1; k < PETSC_STATIC_ARRAY_LENGTH(reals); k++) *reals[k] = PLANE(d->typical, k, stride);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsDestroy(Weights *dae)
{
  Weights d = *dae;

  PetscFunctionBegin;
  if (!d) PetscFunctionReturn(PETSC_SUCCESS);
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&d->product[k]));
  PetscCall(PetscLayoutDestroy(&d->layout));
  PetscCall(MatsReplace(2, NULL, d->jacobian.terms));
  PetscCall(MatsReplace(2, NULL, d->jacobian.pterms));
  PetscCall(MatsReplace(2, NULL, d->structure.terms));
  PetscCall(MatDestroy(&d->identity));
  PetscCall(ColoredDestroy(&d->colored));
  PetscCall(FieldsDestroy(&d->structure.fields));
  PetscCall(PetscFree(d->baseu));
  PetscCall(PetscFree(*dae));
  PetscFunctionReturn(PETSC_SUCCESS);
}
