/* Which steps the next window holds. */
#include "ts/impls/paradiag/paradiagimpl.h"

#define ROWS_A_RANK   50000 /* with this many, a rank is better used on space than on more steps, which cost a second iteration */
#define MAX_DEFAULT   256
#define MAX_PATIENCE  64
#define PADDING_LIMIT 8 /* padding a window to more times its length costs more than new blocks */

/* The default gives each group one block. An odd number of nodes makes a real block of its own at two frequencies. */
PetscErrorCode ParaDiagWindowSteps(TS ts, PetscInt *steps)
{
  const TS_ParaDiag *pd   = (TS_ParaDiag *)ts->data;
  const TimeGrid     grid = pd->window.grid;
  PetscInt           groups, size = 0;
  PetscMPIInt        ranks;

  PetscFunctionBegin;
  *steps = pd->steps;
  if (pd->steps != PETSC_DECIDE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_size(grid.all, &ranks));
  if (ts->vec_sol) PetscCall(VecGetSize(ts->vec_sol, &size));
  groups = grid.size > 1 ? grid.size : ranks / PetscMax(size / ROWS_A_RANK, 1);
  *steps = PetscClipInterval(2 * (groups - pd->nodes % 2) / pd->nodes, 1, grid.size > 1 ? MAX_STEPS : MAX_DEFAULT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The size that TSAdaptChoose() will give to a step of h from t. A wrong forecast costs time only: steps are checked when served. */
PetscErrorCode ParaDiagMatchStep(TS ts, PetscReal t, PetscReal h, PetscReal *matched)
{
  const PetscReal *times = NULL;
  PetscReal        stop  = ts->max_time;
  PetscInt         count = 0;

  PetscFunctionBegin;
  *matched = h;
  if (ts->exact_final_time != TS_EXACTFINALTIME_MATCHSTEP) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetEvaluationTimes(ts, &count, &times));
  for (PetscInt i = count - 1; i >= 0 && times[i] > t + 1e-6 * h; i--) stop = PetscMin(stop, times[i]);
  if (t >= stop) PetscFunctionReturn(PETSC_SUCCESS);
  if (t + h > stop || (t + h < stop && h * (1 + ts->adapt->matchstepfac[0]) > stop - t)) *matched = stop - t;
  else if (t + h < stop && h * ts->adapt->matchstepfac[1] > stop - t) *matched = (stop - t) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Follows TSSolve() in its own arithmetic, and counts the steps of this size that it will take. Stores them if w is given. */
static PetscErrorCode Forecast(TS ts, PetscInt limit, Window *w, PetscInt *count)
{
  PetscReal t = ts->ptime, h = ts->time_step;

  PetscFunctionBegin;
  *count = 0;
  do {
    if (w) {
      w->t[*count]  = t;
      w->dt[*count] = h;
    }
    t += h;
    PetscCall(ParaDiagMatchStep(ts, t, h, &h));
  } while (++*count < limit && t < ts->max_time && PetscAbsReal(h - ts->time_step) <= SAME_STEP_SIZE * ts->time_step);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagPlanWindow(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window      *w  = &pd->window;
  PetscInt     limit, count;

  PetscFunctionBegin;
  PetscCall(ParaDiagWindowSteps(ts, &limit));
  if (pd->length.limit) limit = PetscMin(limit, pd->length.limit);
  PetscCall(Forecast(ts, TSIsLocatingEvent(ts) ? 1 : PetscMin(limit, TSStepsLeft(ts)), NULL, &count));
  const PetscInt shape = w->layout.steps;

  if (!WindowHasBlocksFor(w, ts->time_step) || count > shape || shape > limit || PADDING_LIMIT * count <= shape)
    PetscCall(WindowReshape(w, count));
  if (w->layout.steps != shape) pd->configured = PETSC_FALSE; /* a KSP that changes size forgets some of its options */
  PetscCall(ParaDiagConfigureSolver(ts));
  PetscCall(Forecast(ts, count, w, &w->active));
  w->h                 = ts->time_step;
  const PetscReal left = PetscMin((PetscReal)TSStepsLeft(ts), (ts->max_time - ts->ptime) / w->h);

  AlphaCircExpectApplications(w->pc, w->errorcontrol > 0 ? 0 : left / (PetscReal)count * (count > 1 ? 2 : 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WindowLengthShrink(WindowLength *length, PetscInt limit)
{
  length->patience = length->grown ? PetscMin(2 * length->patience, MAX_PATIENCE) : PetscMax(length->patience, 1);
  length->limit    = PetscMax(limit, 1);
  length->streak   = 0;
  length->grown    = PETSC_FALSE;
}

/* One interruption says nothing, but repeated ones waste the steps that are computed beyond them. */
void WindowLengthServed(WindowLength *length, PetscInt served, PetscInt computed)
{
  const PetscBool cutshort = (PetscBool)(2 * served <= computed);

  if (cutshort && length->cutshort) WindowLengthShrink(length, served);
  length->cutshort = (PetscBool)(cutshort || (length->cutshort && length->limit && !length->grown));
  if (served < computed || !length->limit) return;
  if (length->grown) length->patience = PetscMax(length->patience / 2, 1);
  length->grown = (PetscBool)(++length->streak > length->patience);
  if (!length->grown) return;
  length->limit  = PetscMin(2 * length->limit, MAX_STEPS);
  length->streak = length->patience;
}
