/* What the adjoint needs of the forward solve besides the stages: each step's start, its exact time and size, and its window. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

PetscErrorCode SensitivityCreate(TS ts, Problem problem, Window window, LinearSolver linear, Sensitivity *sensitivity)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(sensitivity));
  **sensitivity = (struct SensitivityData){
      .ts = ts, .problem = problem, .linear = linear, .forward = window, .grid = window->layout.grid, .n = window->layout.mine.rows};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropRecords(Sensitivity s, PetscInt from)
{
  PetscFunctionBegin;
  for (; s->recorded > from; s->recorded--) PetscCall(PetscFree(s->records[s->recorded - 1].start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SensitivityDestroy(Sensitivity *sensitivity)
{
  Sensitivity s = *sensitivity;

  PetscFunctionBegin;
  if (!s) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropRecords(s, 0));
  PetscCall(PetscFree(s->records));
  PetscCall(TangentReset(s));
  PetscCall(LinearizedReset(&s->C));
  PetscCall(WindowDestroy(&s->adjoint.window));
  PetscCall(WindowDestroy(&s->piece));
  PetscCall(VecDestroy(&s->integral.before));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&s->views[k]));
  PetscCall(PetscFree3(s->state, s->product, s->steps));
  PetscCall(PetscFree3(s->gains.value, s->gains.total, s->gains.sums));
  PetscCall(PetscFree3(s->integral.sums.value, s->integral.sums.total, s->integral.sums.sums));
  PetscCall(PetscFree2(s->adjoint.lambda, s->adjoint.mu));
  PetscCall(PetscFree(s->adjoint.tangents));
  PetscCall(PetscFree(s->tangent.gradients));
  PetscCall(PetscFree(*sensitivity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A trajectory on disk can be asked for the step before, and one of solutions alone recomputes the step. One in memory is a stack. */
PetscErrorCode SensitivityRecord(Sensitivity s, const Step *last, const Step *step, PetscInt index)
{
  TS              ts     = s->ts;
  const PetscInt  number = ts->steps, M = step->radau->nodes;
  const PetscBool saves = (PetscBool)(ts->trajectory && ts->trajectory->adjoint_solve_mode && number >= 0);
  PetscBool       files, controls, same = PETSC_FALSE;

  PetscFunctionBegin;
  s->adjoint.waiting = 0;
  s->number          = number;
  if (!saves && !ts->quadraturets && !ts->forward_solve) PetscFunctionReturn(PETSC_SUCCESS);
  if (M > s->nodes) {
    PetscCall(PetscFree3(s->state, s->product, s->steps));
    PetscCall(PetscMalloc3(2 * (size_t)s->n + 1, &s->state, 2 * (size_t)s->n, &s->product, 2 * (size_t)(M + 1) * s->n, &s->steps));
    s->nodes = M;
  }
  PetscCall(MatsReplace(2, NULL, s->tangent.before));
  PetscCall(VecDestroy(&s->integral.before));
  if (StepEndsAt(last, step->t)) PetscCall(PetscArraycmp(step->values, PLANE(last->values, last->radau->nodes, s->n), s->n, &same));
  PetscBool moved = (PetscBool)!same;

  PetscCall(ReduceAny(s->grid.all, &moved));
  PetscCall(ProblemControlsError(s->problem, &controls));
  s->last            = (Record){step->t,
                                step->h,
                     controls ? ProblemResolution(s->problem) : 0,
                                ProblemIterationTolerance(s->problem),
                                s->forward->layout.steps,
                                (PetscBool)(moved || ts->steprestart),
                                (PetscBool)(moved || !index),
                                NULL};
  s->adjoint.history = (History){0};
  if (s->last.restarts) s->tangent.history = s->integral.history = (History){0};
  if (!saves) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropRecords(s, number));
  if (number >= s->room) {
    s->room = 2 * number + 16;
    PetscCall(PetscRealloc((size_t)s->room * sizeof(Record), &s->records));
  }
  while (s->recorded < number) s->records[s->recorded++] = (Record){0};
  if (!number || s->records[number - 1].h == 0) s->last.begins = moved = PETSC_TRUE;
  s->records[s->recorded++] = s->last;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->trajectory, TSTRAJECTORYBASIC, &files));
  if (ts->trajectory->solution_only || (files && !moved)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(s->n + 1, &s->records[number].start));
  PetscCall(PetscArraycpy(s->records[number].start, step->values, s->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt SensitivityGetStepNumber(Sensitivity s)
{
  return s->number;
}

PetscErrorCode SensitivityRollBack(Sensitivity s)
{
  TS ts = s->ts;

  PetscFunctionBegin;
  if (s->tangent.before[0] && ts->forward_solve) PetscCall(MatCopy(s->tangent.before[0], ts->mat_sensip, SAME_NONZERO_PATTERN));
  if (s->tangent.before[1] && ts->forward_solve)
    PetscCall(MatCopy(s->tangent.before[1], ts->quadraturets->mat_sensip, SAME_NONZERO_PATTERN));
  if (s->integral.before) PetscCall(VecCopy(s->integral.before, ts->quadraturets->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GetRecord(Sensitivity s, PetscInt step, const Record **record)
{
  PetscFunctionBegin;
  PetscCheck(step >= 0 && step < s->recorded && s->records[step].h > 0, s->grid.space, PETSC_ERR_ARG_WRONGSTATE,
             "TSPARADIAG has no record of step %" PetscInt_FMT
             ": call TSSetSaveTrajectory() before the forward solve, and neither reset the "
             "TS nor change its type or nodes before the adjoint solve",
             step);
  *record = &s->records[step];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SensitivityRecall(Sensitivity s)
{
  const Record *record = NULL;

  PetscFunctionBegin;
  PetscCall(GetRecord(s, s->ts->steps, &record));
  s->ts->ptime     = record->t;
  s->ts->time_step = record->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reading the step before also loads its stages, so those of this step are put back. */
static PetscErrorCode ReadAhead(Sensitivity s, const Vec stages[], PetscInt M, PetscScalar start[])
{
  TS              ts = s->ts;
  const PetscReal h  = ts->time_step;
  PetscScalar    *kept;
  PetscReal       t;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)M * s->n, &kept));
  for (PetscInt m = 0; m < M; m++) PetscCall(VecCopyToPlane(stages[m], PLANE(kept, m, s->n)));
  PetscCall(TSTrajectoryGet(ts->trajectory, ts, ts->steps, &t));
  PetscCall(VecCopyToPlane(ts->vec_sol, start));
  for (PetscInt m = 0; m < M; m++) PetscCall(VecCopyFromPlane(PLANE(kept, m, s->n), stages[m]));
  PetscCall(PetscFree(kept));
  ts->time_step = h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReadStart(Sensitivity s, const Vec stages[], const Step *last, PetscScalar start[])
{
  const Record *record = &s->records[s->ts->steps];

  PetscFunctionBegin;
  if (record->start) PetscCall(PetscArraycpy(start, record->start, s->n));
  else if (s->ts->trajectory->solution_only) PetscCall(PetscArraycpy(start, last->values, s->n));
  else PetscCall(ReadAhead(s, stages, last->radau->nodes, start));
  PetscFunctionReturn(PETSC_SUCCESS);
}
