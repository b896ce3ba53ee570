#include "dae/daeimpl.h"
#include "mat/spatial.h"

PetscErrorCode DaeCreate(PetscLayout layout, DaeFunctionFn *function, DaeOfferFn *offer, void *ctx, Dae *dae)
{
  const PetscInt n = layout->n;
  Dae            d;

  PetscFunctionBegin;
  PetscCall(PetscNew(&d));
  *dae                    = d;
  *d                      = (struct DaeData){.function = function, .ask = offer, .ctx = ctx, .n = n};
  Scales       *c         = &d->scales;
  Structure    *r         = &d->structure;
  PetscScalar **scalars[] = {&d->baseu, &d->baseudot, &d->basef, &d->work, &d->moved[0], &d->moved[1], &d->response, &c->basis};
  PetscReal   **reals[]   = {&d->typical,    &d->typicalrow, &r->mass, &r->stiffness, &r->own,       &r->alone,  &r->resting,
                             &r->multiplier, &c->rtol,       &c->atol, &c->peak,      &c->trough,    &c->size,   &c->reach,
                             &c->scale,      &c->floor,      &c->self, &c->absolute,  &c->stepfloor, &c->weight, &c->work};

  PetscCall(PetscLayoutReference(layout, &d->layout));
  PetscCall(PetscCalloc2(PETSC_STATIC_ARRAY_LENGTH(scalars) * n, &d->baseu, PETSC_STATIC_ARRAY_LENGTH(reals) * n, &d->typical));
  for (size_t k = 1; k < PETSC_STATIC_ARRAY_LENGTH(scalars); k++) *scalars[k] = PLANE(d->baseu, k, n);
  for (size_t k = 1; k < PETSC_STATIC_ARRAY_LENGTH(reals); k++) *reals[k] = PLANE(d->typical, k, n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DaeDestroy(Dae *dae)
{
  Dae d = *dae;

  PetscFunctionBegin;
  if (!d) PetscFunctionReturn(PETSC_SUCCESS);
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&d->product[k]));
  PetscCall(PetscLayoutDestroy(&d->layout));
  PetscCall(MatsReplace(2, NULL, d->jacobian.terms));
  PetscCall(MatsReplace(2, NULL, d->jacobian.pterms));
  PetscCall(MatsReplace(2, NULL, d->structure.terms));
  PetscCall(ColoredDestroy(&d->colored));
  PetscCall(FieldsDestroy(&d->structure.fields));
  PetscCall(PetscFree2(d->baseu, d->typical));
  PetscCall(PetscFree(*dae));
  PetscFunctionReturn(PETSC_SUCCESS);
}
