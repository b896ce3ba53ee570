/* Who can see the single steps of a window, and so what must travel between the time ranks. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/paradiagimpl.h"

/* PETSc's own monitors change nothing. */
static OutputMode MonitorMode(TS ts, PetscInt index)
{
  void (*const monitor)(void)   = (void (*)(void))ts->monitor[index];
  void (*const readers[])(void) = {(void (*)(void))TSMonitorSolution, (void (*)(void))TSMonitorSolutionVTK,
                                   (void (*)(void))TSMonitorExtreme, (void (*)(void))TSMonitorDrawSolution};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(readers); k++)
    if (monitor == readers[k]) return OUTPUT_STATES;
  return monitor == (void (*)(void))TSMonitorDefault ? OUTPUT_TIMES : OUTPUT_HOOKS;
}

PetscBool HasHooks(TS ts)
{
  for (PetscInt k = 0; k < ts->numbermonitors; k++)
    if (MonitorMode(ts, k) == OUTPUT_HOOKS) return PETSC_TRUE;
  return (PetscBool)(ts->prestep || ts->poststep || ts->poststage || ts->postevaluate || ts->functiondomainerror || ts->event ||
                     ts->adapt->checkstage || TSMayResize(ts));
}

/* Sensitivities and the check need steps that solve their own equations. */
PetscBool MayCutSteps(TS ts)
{
  return (PetscBool)(!ts->trajectory && !ts->forward_solve && !((TS_ParaDiag *)ts->data)->check);
}

/* A hook may act at an output time. Between its nodes a polynomial keeps neither bounds nor a transient variable exactly. */
PetscErrorCode MayServeOutputs(TS ts, PetscBool *may)
{
  Problem   problem = ((TS_ParaDiag *)ts->data)->stepper.problem;
  PetscInt  times;
  PetscBool bounds = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TSGetEvaluationTimes(ts, &times, NULL));
  *may = (PetscBool)(times && MayCutSteps(ts) && !HasHooks(ts) && !ProblemGetJacobian(problem)->massless && !ProblemHasTransient(problem));
  if (*may) PetscCall(ProblemControlsError(problem, may));
  if (*may) PetscCall(ProblemHasBounds(problem, &bounds));
  if (bounds) *may = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FindOutputMode(TS ts, OutputMode *mode)
{
  const TS_ParaDiag *pd        = (TS_ParaDiag *)ts->data;
  PetscReal          agreed[5] = {ts->ptime, -ts->ptime, ts->time_step, -ts->time_step};
  PetscInt           times;
  PetscBool          fixed, plain;

  PetscFunctionBegin;
  *mode = OUTPUT_HOOKS;
  if (pd->grid.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetEvaluationTimes(ts, &times, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts->adapt, &plain, TSADAPTNONE, TSADAPTBASIC, TSADAPTDSP, ""));
  if (plain && !pd->check && !pd->replicas.peeks && !ts->quadraturets && !ts->forward_solve && !HasHooks(ts)) {
    OutputMode seen = ts->trajectory || times ? OUTPUT_STATES : OUTPUT_TIMES;

    for (PetscInt k = 0; k < ts->numbermonitors; k++) seen = PetscMax(seen, MonitorMode(ts, k));
    if (ReplicasAreSolving(ts)) *mode = seen;
    else if (!pd->replicas.joined && seen == OUTPUT_TIMES && !ts->numbermonitors && fixed) *mode = OUTPUT_NONE;
  }
  agreed[4] = *mode;
  PetscCall(ReduceInPlace(pd->grid.all, agreed, 5, MPIU_REAL, MPI_MAX));
  PetscCheck(agreed[0] == -agreed[1] && agreed[2] == -agreed[3], PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_INCOMP,
             "The time ranks disagree on the time or the step size: make the same changes to the TS on each");
  *mode = (OutputMode)agreed[4];
  PetscFunctionReturn(PETSC_SUCCESS);
}
