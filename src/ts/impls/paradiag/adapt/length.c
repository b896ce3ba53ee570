/* Which steps the next window holds. */
#include "ts/impls/paradiag/adapt/adaptimpl.h"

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

/* The default gives each group one block; an odd number of nodes makes a real block of its own at two frequencies. It is lengthened until
   the time ranks wait for at most a seventh of their callbacks. Steps of chosen nodes are about as long as the iteration allows, so there a
   second stage for each time rank would gain less than it costs. A linear problem has no such limit, and gets a block for each time rank,
   with room for two real ones. Its second round makes two steps no faster than one, and a size that still grows is better left free. */
PetscErrorCode AdaptorDefaultLength(Adaptor a, TS ts, TimeGrid grid, PetscInt nodes, PetscInt *steps)
{
  PetscInt groups;

  PetscFunctionBegin;
  PetscCall(UsefulGroups(ts, grid, &groups));
  *steps = PetscClipInterval(2 * (groups - nodes % 2) / nodes, 1, grid.size > 1 ? MAX_STEPS : MAX_STEPS / 16);
  while (*steps < PetscMin(grid.size, MAX_STEPS) && 7 * *steps * nodes < 6 * grid.size * ((*steps * nodes - 1) / grid.size + 1)) ++*steps;
  if (!a || !a->nodes.ceiling || grid.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscBool growing = (PetscBool)(!ts->steps || (a->accepted.h > 0 && ts->time_step >= WORTH_GROWING * a->accepted.h));

  *steps = PetscClipInterval((a->guess == GUESS_CONSTANT ? 2 * (grid.size - 1) : grid.size) / nodes, 1, MAX_STEPS);
  if (a->guess == GUESS_CONSTANT && (growing || *steps == 2)) *steps = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc takes an output time as reached within a millionth of a step. */
PetscErrorCode NextOutputTime(TS ts, PetscReal t, PetscReal h, PetscReal *time)
{
  const PetscReal *times = NULL;
  PetscInt         count = 0, index;

  PetscFunctionBegin;
  *time = INFINITY;
  PetscCall(TSGetEvaluationTimes(ts, &count, &times));
  if (!count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFindReal(t, count, times, 0, &index));
  index = index < 0 ? -index - 1 : index;
  while (index < count && times[index] <= t + 1e-6 * h) index++;
  if (index < count) *time = times[index];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next time at which a step must end; infinite if none must. Output times often mark kinks, and so they do near one. */
static PetscErrorCode NextStop(Adaptor a, PetscReal t, PetscReal h, PetscReal *stop)
{
  PetscFunctionBegin;
  *stop = INFINITY;
  if (a->ts->exact_final_time != TS_EXACTFINALTIME_MATCHSTEP) PetscFunctionReturn(PETSC_SUCCESS);
  if (!a->outputsserved || (a->trouble.kink && IsInTrouble(&a->trouble, t))) PetscCall(NextOutputTime(a->ts, t, h, stop));
  *stop = PetscMin(*stop, a->ts->max_time);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under error control the steps up to a stop are equal, and so keep their blocks. Otherwise this is what TSAdaptChoose() will do. */
PetscErrorCode FitStep(Adaptor a, PetscReal t, PetscReal *h)
{
  const PetscReal *match = a->ts->adapt->matchstepfac;
  PetscBool        controls;
  PetscReal        stop;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(a->problem, &controls));
  PetscCall(NextStop(a, t, *h, &stop));
  const PetscReal left = stop - t, equal = EqualSteps(left, *h, match[0]);

  if (left <= 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (controls) *h = equal >= a->ts->adapt->dt_min || left < *h ? equal : *h;
  else if (t + *h != stop && *h * (1 + match[0]) > left) *h = left;
  else if (t + *h<stop && * h * match[1]> left) *h = left / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KeepBeforeStop(Adaptor a, PetscReal t, PetscReal *h)
{
  PetscReal stop;

  PetscFunctionBegin;
  PetscCall(NextStop(a, t, a->ts->time_step, &stop));
  /* PETSc takes an output time as reached within round-off, but not the final time */
  if ((stop == a->ts->max_time || !IsSameStep(t, stop - t + a->ts->time_step, a->ts->time_step)) && stop > t && *h > stop - t &&
      !IsSameStep(t, *h, stop - t))
    *h = stop - t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Near a kink each size follows from the step before. */
PetscErrorCode AdaptorPlanAhead(Adaptor a, PetscReal t, PetscReal *h, PetscBool *worth)
{
  PetscFunctionBegin;
  *worth = (PetscBool)(t < a->ts->max_time && !TSIsLocatingEvent(a->ts) && !(a->trouble.kink && IsInTrouble(&a->trouble, a->ts->ptime)));
  *h     = PetscMin(*h, a->ts->adapt->dt_max);
  PetscCall(FitStep(a, t, h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorBeginStep(Adaptor a, PetscBool outputs, PetscBool within)
{
  PetscBool controls;

  PetscFunctionBegin;
  a->outputsserved = outputs;
  PetscCall(ProblemControlsError(a->problem, &controls));
  if (controls && !within) PetscCall(KeepBeforeStop(a, a->ts->ptime, &a->ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Follows TSSolve() in its own arithmetic, and counts the steps of this size that it will take. A wrong forecast costs time only: steps
   are checked when they are served. */
static PetscErrorCode Forecast(Adaptor a, PetscInt limit, PetscBool append, PetscInt *count)
{
  TS        ts = a->ts;
  PetscReal t = ts->ptime, h = ts->time_step;

  PetscFunctionBegin;
  *count = 0;
  do {
    if (append) WindowAppend(a->window, t, h);
    t += h;
    PetscCall(FitStep(a, t, &h));
  } while (++*count < limit && t < ts->max_time && IsSameStep(t, h, ts->time_step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanWindow(Adaptor a, PetscInt steps)
{
  TS             ts    = a->ts;
  const PetscInt shape = a->window->layout.steps, limit = a->length.limit ? PetscMin(steps, a->length.limit) : steps;
  PetscInt       count;

  PetscFunctionBegin;
  PetscCall(Forecast(a, TSIsLocatingEvent(ts) ? 1 : PetscMin(limit, TSStepsLeft(ts)), PETSC_FALSE, &count));
  if (!NewtonHasBlocksFor(a->newton, ts->ptime, ts->time_step) || count > shape || shape > limit ||
      a->nodes.count != a->window->layout.nodes)
    PetscCall(WindowReshape(a->window, count, a->nodes.count));
  WindowTruncate(a->window, 0);
  PetscCall(Forecast(a, count, PETSC_TRUE, &count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool WindowIsLast(Adaptor a)
{
  Window w = a->window;

  return (PetscBool)(w->t[w->active - 1] + 1.5 * w->dt[0] > a->ts->max_time || w->active >= TSStepsLeft(a->ts));
}

PetscErrorCode AdaptorShortenWindow(Adaptor a, PetscInt steps, const char why[])
{
  PetscFunctionBegin;
  LengthShorten(&a->length, steps);
  PetscCall(
      PetscInfo(a->adapt, "Windows of at most %" PetscInt_FMT " steps from time %g on: %s\n", a->length.limit, (double)a->ts->ptime, why));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A window that slides loses nothing to a rejection, and wastes only what it has had to drop. */
PetscErrorCode AdaptorWindowServed(Adaptor a, PetscInt served, PetscInt computed)
{
  const PetscInt saved = a->window->saved.steps, limit = a->length.limit;

  PetscFunctionBegin;
  if (saved && (served == computed || a->trouble.latest.t == a->ts->ptime))
    LengthRecord(&a->length, PetscMin(2 * saved, a->planned), a->planned);
  else LengthRecord(&a->length, served, computed);
  if (a->length.limit != limit && PetscMin(limit, a->length.limit) <= a->planned)
    PetscCall(PetscInfo(a->adapt,
                        "Windows of at most %" PetscInt_FMT " steps from time %g on: %" PetscInt_FMT " of the last %" PetscInt_FMT
                        " were served\n",
                        a->length.limit, (double)a->ts->ptime, served, computed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
