/* Storage of a window. */
#include "sys/memory.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/window/windowimpl.h"

#define WINDOW_VECTORS 8 /* three of the iteration, two in the outer KSP, and up to three in the preconditioner */

PetscErrorCode WindowCreate(Problem problem, TimeGrid grid, Window *window)
{
  PetscLayout rows;
  PetscInt    range[2];
  Window      w;

  PetscFunctionBegin;
  PetscCall(ProblemSetUp(problem, &rows));
  range[0] = rows->n;
  range[1] = -rows->n;
  PetscCall(ReduceInPlace(grid.time, range, 2, MPIU_INT, MPI_MAX));
  PetscBool differ = (PetscBool)(range[0] != -range[1]);

  PetscCall(ReduceAny(grid.all, &differ));
  PetscCheck(!differ, grid.space, PETSC_ERR_ARG_INCOMP,
             "The time ranks distribute the solution differently: build the same problem on every space communicator");
  PetscCall(PetscNew(&w));
  *window   = w;
  *w        = (struct WindowData){.problem = problem, .n = rows->n, .size = rows->N};
  w->layout = (TimeLayout){.grid = grid, .mine = {.firstrow = rows->rstart, .rows = rows->n}};
  PetscCall(PetscMalloc3(w->n, &w->start, 2 * (size_t)w->n, &w->value, SLOPES * (size_t)w->n, &w->slopes));
  w->slope = PLANE(w->value, 1, w->n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropShape(Window w)
{
  PetscFunctionBegin;
  PetscCall(HaloDestroy(&w->halo));
  PetscCall(PetscFree3(w->U, w->t, w->dt));
  PetscCall(PetscFree(w->trial));
  PetscCall(PetscFree(w->kept));
  PetscCall(PetscFree(w->transient));
  w->layout.steps = w->active = w->mine = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowDestroy(Window *window)
{
  PetscFunctionBegin;
  if (!*window) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(*window));
  PetscCall(WindowDropSaved(*window));
  PetscCall(PetscFree3((*window)->start, (*window)->value, (*window)->slopes));
  PetscCall(PetscFree(*window));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowReshape(Window w, PetscInt steps, PetscInt nodes)
{
  const TimeLayout layout = TimeLayoutMake(w->layout.grid, steps, nodes, w->layout.mine.firstrow, w->n);
  const size_t     count  = (size_t)layout.mine.planes * w->n;
  PetscBool        fits;

  PetscFunctionBegin;
  if (steps == w->layout.steps && nodes == w->layout.nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(w));
  PetscCall(TimeLayoutCheckUnknowns(&layout, w->size));
  PetscCall(MemoryFits(layout.grid.all, WINDOW_VECTORS * sizeof(PetscScalar) * (PetscReal)count, &fits));
  PetscCheck(fits, layout.grid.all, PETSC_ERR_MEM,
             "The stages of a window of %" PetscInt_FMT " steps do not fit in memory: lower -ts_paradiag_window", steps);
  if (!w->rules[nodes].nodes) PetscCall(RadauSetUp(nodes, &w->rules[nodes]));
  w->radau  = &w->rules[nodes];
  w->layout = layout;
  PetscCall(HaloCreate(&layout, &w->halo));
  PetscCall(PetscCalloc3(count, &w->U, steps, &w->t, steps, &w->dt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowSetStart(Window w, const PetscScalar start[], PetscBool restart)
{
  PetscFunctionBegin;
  PetscCall(PetscArraycpy(w->start, start, w->n));
  PetscCall(ProblemBeginWindow(w->problem, start, restart));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WindowMoveStart(Window w, PetscScalar start[])
{
  w->constant = PETSC_FALSE;
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscScalar was = w->start[i];

    w->start[i] = start[i];
    start[i] -= was;
  }
}

PetscErrorCode WindowSetStep(Window w, const Step *step)
{
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(WindowReshape(w, 1, step->radau->nodes));
  WindowTruncate(w, 0);
  WindowAppend(w, step->t, step->h);
  w->constant = PETSC_FALSE;
  if (w->mine) WindowGetStep(w, 0, values);
  for (PetscInt j = 1; w->mine && j <= w->radau->nodes; j++)
    PetscCall(PetscArraycpy((PetscScalar *)values[j], PLANE(step->values, j, w->n), w->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WindowTruncate(Window w, PetscInt steps)
{
  w->active = steps;
  w->mine   = PetscClipInterval(steps * w->layout.nodes - w->layout.mine.firstplane, 0, w->layout.mine.planes);
}

void WindowAppend(Window w, PetscReal t, PetscReal h)
{
  w->t[w->active]  = t;
  w->dt[w->active] = h;
  WindowTruncate(w, w->active + 1);
}

void WindowCorrect(Window w, const PetscScalar correction[], PetscReal largest[])
{
  PetscReal size;

  w->constant = PETSC_FALSE;
  for (PetscInt k = 0; k < w->mine; k++) PlaneSubtract(w->n, PLANE(w->U, k, w->n), PLANE(correction, k, w->n), &size, &largest[k]);
}

void WindowSetPlane(Window w, PetscInt plane, const PetscScalar values[])
{
  w->constant = PETSC_FALSE;
  memcpy(PLANE(w->U, plane, w->n), values, (size_t)w->n * sizeof(PetscScalar));
}

PetscErrorCode WindowShare(Window w)
{
  return HaloUpdate(&w->halo, w->U);
}

void WindowGetStep(Window w, PetscInt step, const PetscScalar *values[])
{
  HaloStep(&w->halo, w->start, w->U, step, values);
}

PetscErrorCode WindowMeanState(Window w, PetscInt steps, State *state)
{
  const PetscInt  M = w->radau->nodes, stages = steps * M, last = stages - 1 - w->layout.mine.firstplane;
  const PetscReal length = w->t[steps - 1] - w->t[0] + w->dt[steps - 1];
  PetscReal       mean   = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(w->value, 2 * (size_t)w->n));
  for (PetscInt k = 0; k < w->mine && k <= last; k++)
    PlanesAdd(w->n, 1, w->value, w->radau->weight[(w->layout.mine.firstplane + k) % M + 1] / (PetscReal)steps, PLANE(w->U, k, w->n),
              w->value);
  if (last >= 0 && last < w->mine) PlanesAdd(w->n, 1 / length, PLANE(w->U, last, w->n), -1 / length, w->start, w->slope);
  PetscCall(ReduceInPlace(w->layout.grid.time, w->value, 2 * w->n * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
  /* The slope of a transient variable would add a term to K that the stage equations do not have */
  if (ProblemHasTransient(w->problem)) PetscCall(PetscArrayzero(w->slope, w->n));
  for (PetscInt k = 0; k < stages; k++) mean += w->radau->weight[k % M + 1] / (PetscReal)steps * (StageTime(w, k) - w->t[0]);
  *state = (State){w->radau, w->t[0] + mean, w->dt[0], w->value, w->slope};
  PetscFunctionReturn(PETSC_SUCCESS);
}

State WindowGetState(Window w, PetscInt plane)
{
  const PetscInt     stage = w->layout.mine.firstplane + plane, step = stage / w->radau->nodes, point = stage % w->radau->nodes + 1;
  const PetscScalar *values[MAX_NODES + 1];

  WindowGetStep(w, step, values);
  RadauSlope(w->radau, w->dt[step], point, w->n, values, w->slope);
  return (State){w->radau, StageTime(w, stage), w->dt[0], values[point], w->slope};
}

PetscErrorCode WindowFetch(Window w, PetscInt first, PetscInt count, PetscScalar values[])
{
  PetscFunctionBegin;
  if (first < 0) PetscCall(PetscArraycpy(values, w->start, w->n));
  for (PetscInt k = first < 0; k < count; k++) PetscCall(TimeLayoutFetch(&w->layout, w->U, first + k, PLANE(values, k, w->n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
