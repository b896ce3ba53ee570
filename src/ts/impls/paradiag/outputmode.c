/* Who can see the single steps of a window, and so what must travel between the time ranks. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/paradiagimpl.h"

/* PETSc's own monitors change nothing. */
static Audience MonitorAudience(TS ts, PetscInt index)
{
  void (*const monitor)(void)   = (void (*)(void))ts->monitor[index];
  void (*const readers[])(void) = {(void (*)(void))TSMonitorSolution, (void (*)(void))TSMonitorSolutionVTK,
                                   (void (*)(void))TSMonitorExtreme, (void (*)(void))TSMonitorDrawSolution};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(readers); k++)
    if (monitor == readers[k]) return AUDIENCE_READERS;
  return monitor == (void (*)(void))TSMonitorDefault ? AUDIENCE_CLOCKS : AUDIENCE_WRITERS;
}

PetscBool HasHooks(TS ts)
{
  for (PetscInt k = 0; k < ts->numbermonitors; k++)
    if (MonitorAudience(ts, k) == AUDIENCE_WRITERS) return PETSC_TRUE;
  return (PetscBool)(ts->prestep || ts->poststep || ts->poststage || ts->postevaluate || ts->functiondomainerror || ts->event ||
                     ts->adapt->checkstage || TSMayResize(ts));
}

PetscErrorCode FindAudience(TS ts, Audience *audience)
{
  const TS_ParaDiag *pd        = (TS_ParaDiag *)ts->data;
  PetscReal          agreed[5] = {ts->ptime, -ts->ptime, ts->time_step, -ts->time_step};
  PetscInt           times;
  PetscBool          fixed, plain;

  PetscFunctionBegin;
  *audience = AUDIENCE_WRITERS;
  if (pd->grid.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetEvaluationTimes(ts, &times, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts->adapt, &plain, TSADAPTNONE, TSADAPTBASIC, TSADAPTDSP, ""));
  if (plain && !pd->check && !pd->copies.peeks && !ts->quadraturets && !ts->forward_solve && !HasHooks(ts)) {
    Audience seen = ts->trajectory || times ? AUDIENCE_READERS : AUDIENCE_CLOCKS;

    for (PetscInt k = 0; k < ts->numbermonitors; k++) seen = PetscMax(seen, MonitorAudience(ts, k));
    if (ReplicasAreSolving(ts)) *audience = seen;
    else if (!pd->copies.joined && seen == AUDIENCE_CLOCKS && !ts->numbermonitors && fixed) *audience = AUDIENCE_NOBODY;
  }
  agreed[4] = *audience;
  PetscCall(ReduceInPlace(pd->grid.all, agreed, 5, MPIU_REAL, MPI_MAX));
  PetscCheck(agreed[0] == -agreed[1] && agreed[2] == -agreed[3], PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_INCOMP,
             "The time ranks disagree on the time or the step size: make the same changes to the TS on each");
  *audience = (Audience)agreed[4];
  PetscFunctionReturn(PETSC_SUCCESS);
}
