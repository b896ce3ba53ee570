#include "pc/impls/alphacirc/transform/transform.h"
#include "pc/impls/alphacirc/thresholds.h"
#include "sys/reduce.h"

/* The butterfly moves a rank's planes up to three times a level, and the transpose moves them once, in a message for every time rank. */
static PetscErrorCode ButterflyIsCheaper(const TimeLayout *layout, PetscBool *cheaper)
{
  const PetscReal ranks = layout->grid.size, moves = 3 * PetscLog2Real(ranks);
  PetscReal       bytes = (PetscReal)layout->mine.planes * (PetscReal)layout->mine.rows * sizeof(PetscScalar);

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(layout->grid.all, &bytes, 1, MPIU_REAL, MPI_MAX));
  *cheaper = (PetscBool)(moves * (bytes + MESSAGE_COST) < 2 * (bytes + ranks * MESSAGE_COST));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TransformCreate(const TimeLayout *layout, PCAlphaCircTransform type, Transform *transform)
{
  /* Short and retried windows can have any length, so a butterfly that does not apply gives way instead of failing. */
  const PetscBool applies   = (PetscBool)(layout->grid.size > 1 && !(layout->steps & (layout->steps - 1)));
  PetscBool       butterfly = (PetscBool)(applies && type == PC_ALPHACIRC_TRANSFORM_BUTTERFLY);

  PetscFunctionBegin;
  if (applies && type == PC_ALPHACIRC_TRANSFORM_AUTO) PetscCall(ButterflyIsCheaper(layout, &butterfly));
  *transform = (Transform){.layout = *layout};
  PetscCall(PetscCalloc1(ModeCount(layout->steps), &transform->frequency));
  PetscCall(butterfly ? TransformSetUp_Butterfly(transform) : TransformSetUp_FFT(transform));
  PetscCall(PetscMalloc1((size_t)transform->box.planes * transform->box.rows, &transform->planes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TransformDestroy(Transform *transform)
{
  PetscFunctionBegin;
  if (transform->destroy) PetscCall(transform->destroy(transform));
  PetscCall(PetscFree(transform->frequency));
  PetscCall(PetscFree(transform->planes));
  PetscCall(PetscMemzero(transform, sizeof(*transform)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
