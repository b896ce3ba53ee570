/* Which steps the next window holds. */
#include "ts/impls/paradiag/adapt/adaptimpl.h"

#define ROWS_A_RANK   50000 /* with this many, a rank is better used on space than on more steps, which cost a second iteration */
#define SAME_TIME     1e-6  /* of a step: PETSc takes an output time as reached within this */
#define EVEN_ENOUGH   0.85
#define MAX_DEFAULT   256
#define MAX_PATIENCE  64 /* windows, before a longer one is tried again */
#define PADDING_LIMIT 8  /* padding a window to more times its length costs more than new blocks */

PetscErrorCode UsefulGroups(TS ts, TimeGrid grid, PetscInt *groups)
{
  PetscInt    size = 0;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid.all, &ranks));
  if (ts->vec_sol) PetscCall(VecGetSize(ts->vec_sol, &size));
  *groups = grid.size > 1 ? grid.size : ranks / PetscMax(size / ROWS_A_RANK, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The share of the time that time ranks spend in callbacks, and not waiting for the rank with the most stages */
static PetscReal Evenness(TimeGrid grid, PetscInt steps, PetscInt nodes)
{
  const PetscReal mean = (PetscReal)(steps * nodes) / grid.size;

  return mean / PetscCeilReal(mean);
}

/* The default gives each group one block. An odd number of nodes makes a real block of its own at two frequencies. */
PetscErrorCode AdaptorDefaultWindow(TS ts, TimeGrid grid, PetscInt nodes, PetscBool chosen, PetscInt *steps)
{
  PetscInt groups;

  PetscFunctionBegin;
  PetscCall(UsefulGroups(ts, grid, &groups));
  *steps = PetscClipInterval(2 * (groups - nodes % 2) / nodes, 1, grid.size > 1 ? MAX_STEPS : MAX_DEFAULT);
  while (*steps < PetscMin(grid.size, MAX_STEPS) && Evenness(grid, *steps, nodes) < EVEN_ENOUGH) ++*steps;
  /* Steps of many nodes are about as long as the iteration allows, so a second stage for each time rank would gain less than it costs */
  if (chosen && grid.size > 1) *steps = PetscClipInterval(grid.size / nodes, 1, MAX_STEPS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NextStop(TS ts, PetscReal t, PetscReal h, PetscReal *stop)
{
  const PetscReal *times = NULL;
  PetscInt         count = 0;

  PetscFunctionBegin;
  *stop = INFINITY;
  if (ts->exact_final_time != TS_EXACTFINALTIME_MATCHSTEP) PetscFunctionReturn(PETSC_SUCCESS);
  *stop = ts->max_time;
  PetscCall(TSGetEvaluationTimes(ts, &count, &times));
  for (PetscInt i = count - 1; i >= 0 && times[i] > t + SAME_TIME * h; i--) *stop = PetscMin(*stop, times[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The size that TSAdaptChoose() will give to a step of h from t. A wrong forecast costs time only: steps are checked when served. */
static PetscErrorCode MatchStep(TS ts, PetscReal t, PetscReal *h)
{
  PetscReal stop;

  PetscFunctionBegin;
  PetscCall(NextStop(ts, t, *h, &stop));
  if (t >= stop) PetscFunctionReturn(PETSC_SUCCESS);
  if (t + *h > stop || (t + *h<stop && * h *(1 + ts->adapt->matchstepfac[0])> stop - t)) *h = stop - t;
  else if (t + *h<stop && * h * ts->adapt->matchstepfac[1]> stop - t) *h = (stop - t) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After an output time PETSc goes back to an earlier size, even if that leads past the next. */
PetscErrorCode AdaptorFitStep(TS ts, PetscReal *next)
{
  const PetscReal t = ts->ptime + ts->time_step;
  PetscReal       stop;

  PetscFunctionBegin;
  PetscCall(NextStop(ts, t, ts->time_step, &stop));
  if (stop - t > SAME_TIME * ts->time_step && *next > stop - t && !IsSameStep(t, *next, stop - t)) *next = stop - t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FitToStop(Adaptor c, PetscReal t, PetscReal *h)
{
  PetscReal stop;

  PetscFunctionBegin;
  PetscCall(NextStop(c->ts, t, *h, &stop));
  const PetscReal steps = PetscCeilReal((stop - t) / *h - SAME_TIME);

  if (steps >= 1 && steps <= (PetscReal)c->window->layout.steps && (stop - t) / steps >= c->ts->adapt->dt_min) *h = (stop - t) / steps;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Follows TSSolve() in its own arithmetic, and counts the steps of this size that it will take. Appends them if stages are given. */
static PetscErrorCode Forecast(TS ts, PetscInt limit, Window window, PetscInt *count)
{
  PetscReal t = ts->ptime, h = ts->time_step;

  PetscFunctionBegin;
  *count = 0;
  do {
    if (window) WindowAppend(window, t, h);
    t += h;
    PetscCall(MatchStep(ts, t, &h));
  } while (++*count < limit && t < ts->max_time && IsSameStep(t, h, ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanWindow(Adaptor c, PetscInt steps)
{
  TS             ts    = c->ts;
  const PetscInt shape = c->window->layout.steps, limit = c->limit ? PetscMin(steps, c->limit) : steps;
  PetscInt       count;

  PetscFunctionBegin;
  PetscCall(Forecast(ts, TSIsLocatingEvent(ts) ? 1 : PetscMin(limit, TSStepsLeft(ts)), NULL, &count));
  if (!NewtonHasBlocksFor(c->solver, ts->ptime, ts->time_step) || count > shape || shape > limit || PADDING_LIMIT * count <= shape ||
      c->nodes.count != c->window->layout.nodes)
    PetscCall(WindowReshape(c->window, count, c->nodes.count));
  WindowTruncate(c->window, 0);
  PetscCall(Forecast(ts, count, c->window, &count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void AdaptorShorten(Adaptor c, PetscInt steps)
{
  c->patience = c->grown ? PetscMin(2 * c->patience, MAX_PATIENCE) : PetscMax(c->patience, 1);
  c->limit    = PetscMax(steps, 1);
  c->streak   = 0;
  c->grown    = PETSC_FALSE;
}

/* One interruption says nothing, but repeated ones waste the steps that are computed beyond them. A window that slides loses nothing to a
   rejection, and wastes only what it has had to drop. */
void AdaptorWindowServed(Adaptor c, PetscInt served, PetscInt computed)
{
  if (c->ahead.count && (served == computed || c->rejected.t == c->ts->ptime)) {
    served   = PetscMin(2 * c->ahead.count, c->ahead.planned);
    computed = c->ahead.planned;
  }
  const PetscBool cutshort = (PetscBool)(2 * served <= computed);

  if (cutshort && c->cutshort) AdaptorShorten(c, served);
  c->cutshort = (PetscBool)(cutshort || (c->cutshort && c->limit && !c->grown));
  if (served < computed || !c->limit) return;
  if (c->grown) c->patience = PetscMax(c->patience / 2, 1);
  c->grown = (PetscBool)(++c->streak > c->patience);
  if (!c->grown) return;
  c->limit  = PetscMin(2 * c->limit, MAX_STEPS);
  c->streak = c->patience;
}
