/* The default adaptor: tolerances turn error control on. They may be set after the options are read, so the choice waits for the set-up. */
#include "sys/dlregis.h"
#include "ts/impls/paradiag/paradiagimpl.h"

#define TS_DEFAULT_TOLERANCE 1e-4 /* PETSc does not record whether this was given or left alone */

/* For a TS that has changed its type since */
static PetscErrorCode KeepStep(PETSC_UNUSED TSAdapt adapt, PETSC_UNUSED TS ts, PetscReal h, PetscInt *scheme, PetscReal *next,
                               PetscBool *accept, PetscReal *wlte, PetscReal *wltea, PetscReal *wlter)
{
  *accept = PETSC_TRUE;
  *scheme = 0;
  *next   = h;
  *wlte = *wltea = *wlter = -1;
  return PETSC_SUCCESS;
}

PetscErrorCode TSAdaptCreate_Undecided(TSAdapt adapt)
{
  adapt->ops->choose = KeepStep;
  return PETSC_SUCCESS;
}

PetscErrorCode ParaDiagResolveAdapt(TS ts)
{
  TS_ParaDiag    *pd = (TS_ParaDiag *)ts->data;
  const PetscBool given =
      (PetscBool)(pd->tolerant || ts->vatol || ts->vrtol || ts->atol != TS_DEFAULT_TOLERANCE || ts->rtol != TS_DEFAULT_TOLERANCE);
  PetscBool open, none;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTUNDECIDED, &open));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &none));
  open = (PetscBool)(open || (none && pd->undecided));
  if (open) PetscCall(TSAdaptSetType(ts->adapt, given ? TSADAPTBASIC : TSADAPTNONE));
  pd->undecided = (PetscBool)(open && !given);
  PetscFunctionReturn(PETSC_SUCCESS);
}
