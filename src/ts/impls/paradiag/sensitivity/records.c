/* What the adjoint needs of the forward solve besides the stages: each step's start, its exact time and size, and its window. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

PetscErrorCode SensitivityCreate(TS ts, Problem problem, Window window, LinearSolver linear, Sensitivity *sensitivity)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(sensitivity));
  **sensitivity = (struct SensitivityData){.ts      = ts,
                                           .problem = problem,
                                           .linear  = linear,
                                           .grid    = window->layout.grid,
                                           .n       = window->layout.mine.rows,
                                           .adjoint = {.C = {.transposed = PETSC_TRUE}},
                                           .tangent = {.C = {.window = window}}};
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
  PetscCall(LinearizedReset(&s->adjoint.C));
  PetscCall(WindowDestroy(&s->adjoint.C.window));
  PetscCall(MatsReplace(2, NULL, s->adjoint.terms));
  PetscCall(MatsReplace(2, NULL, s->adjoint.pterms));
  PetscCall(PetscFree(s->adjoint.tangents));
  PetscCall(PetscFree(*sensitivity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DropRecords(Sensitivity s, PetscInt from)
{
  PetscFunctionBegin;
  while (s->recorded > from) {
    s->recorded--;
    PetscCall(PetscFree(s->records[s->recorded].start));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A trajectory on disk can be asked for the step before, and one of solutions alone recomputes the step. One in memory is a stack. */
PetscErrorCode SensitivityRecord(Sensitivity s, const Step *last, const Step *step, PetscInt index)
{
  TSTrajectory   trajectory = s->ts->trajectory;
  const PetscInt number     = s->ts->steps;
  PetscBool      files, same = PETSC_FALSE;

  PetscFunctionBegin;
  s->adjoint.waiting = 0;
  if (!trajectory || !trajectory->adjoint_solve_mode || number < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropRecords(s, number));
  if (number >= s->room) {
    s->room = 2 * number + 16;
    PetscCall(PetscRealloc((size_t)s->room * sizeof(Record), &s->records));
  }
  while (s->recorded < number) s->records[s->recorded++] = (Record){0};
  if (number && s->records[number - 1].h > 0 && StepEndsAt(last, step->t))
    PetscCall(PetscArraycmp(step->values, PLANE(last->values, last->radau->nodes, s->n), s->n, &same));
  PetscBool moved = (PetscBool)!same;

  PetscCall(ReduceAny(s->grid.all, &moved));
  PetscCall(PetscObjectTypeCompare((PetscObject)trajectory, TSTRAJECTORYBASIC, &files));
  Record *record = &s->records[s->recorded++];

  *record = (Record){step->t, step->h, s->tangent.C.window->layout.steps, (PetscBool)(moved || !index), NULL};
  if (trajectory->solution_only || (files && !moved)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(s->n + 1, &record->start));
  PetscCall(PetscArraycpy(record->start, step->values, s->n));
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

void AdjointGetStep(Sensitivity s, PetscReal *t, PetscReal *h)
{
  *t = s->records[s->ts->steps].t;
  *h = s->records[s->ts->steps].h;
}

/* Reading the step before also loads its stages, so those of this step are put back. */
static PetscErrorCode ReadAhead(Sensitivity s, const Vec stages[], PetscScalar start[])
{
  TS              ts = s->ts;
  const PetscInt  M  = s->adjoint.C.window->radau->nodes;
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
  else PetscCall(ReadAhead(s, stages, start));
  PetscFunctionReturn(PETSC_SUCCESS);
}
