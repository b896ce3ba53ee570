/* Storage of a window. */
#include "sys/memory.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/stages/stagesimpl.h"

#define WINDOW_VECTORS 8 /* three of the iteration, two in the outer KSP, and up to three in the preconditioner */

PetscErrorCode StagesCreate(Problem problem, TimeGrid grid, Stages *stages)
{
  PetscLayout rows;
  PetscInt    range[2];
  Stages      s;

  PetscFunctionBegin;
  PetscCall(ProblemSetUp(problem, &rows));
  range[0] = rows->n;
  range[1] = -rows->n;
  PetscCall(ReduceInPlace(grid.time, range, 2, MPIU_INT, MPI_MAX));
  PetscBool differ = (PetscBool)(range[0] != -range[1]);

  PetscCall(ReduceAny(grid.all, &differ));
  PetscCheck(!differ, grid.space, PETSC_ERR_ARG_INCOMP,
             "The time ranks distribute the solution differently: build the same problem on every space communicator");
  PetscCall(PetscNew(&s));
  *stages          = s;
  *s               = (struct StagesData){.problem = problem, .n = rows->n, .size = rows->N};
  s->window.layout = (TimeLayout){.grid = grid, .mine = {.firstrow = rows->rstart, .rows = rows->n}};
  PetscCall(PetscMalloc3(s->n, &s->start, 2 * (size_t)s->n, &s->value, SLOPES * (size_t)s->n, &s->slopes));
  s->slope = PLANE(s->value, 1, s->n);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropShape(Stages s)
{
  PetscFunctionBegin;
  PetscCall(HaloDestroy(&s->halo));
  PetscCall(PetscFree3(s->U, s->window.t, s->window.dt));
  PetscCall(PetscFree(s->trial));
  PetscCall(PetscFree(s->kept));
  PetscCall(PetscFree(s->transient));
  s->window.layout.steps = s->window.active = s->window.mine = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesDestroy(Stages *stages)
{
  PetscFunctionBegin;
  if (!*stages) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(*stages));
  PetscCall(StagesDropHeld(*stages));
  PetscCall(PetscFree3((*stages)->start, (*stages)->value, (*stages)->slopes));
  PetscCall(PetscFree(*stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const Window *StagesGetWindow(Stages s)
{
  return &s->window;
}

PetscErrorCode StagesReshape(Stages s, PetscInt steps, PetscInt nodes)
{
  Window          *w      = &s->window;
  const TimeLayout layout = TimeLayoutMake(w->layout.grid, steps, nodes, w->layout.mine.firstrow, s->n);
  const size_t     count  = (size_t)layout.mine.planes * s->n;
  PetscBool        fits;

  PetscFunctionBegin;
  if (steps == w->layout.steps && nodes == w->layout.nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DropShape(s));
  PetscCall(TimeLayoutCheckUnknowns(&layout, s->size));
  PetscCall(MemoryFits(layout.grid.all, WINDOW_VECTORS * sizeof(PetscScalar) * (PetscReal)count, &fits));
  PetscCheck(fits, layout.grid.all, PETSC_ERR_MEM,
             "The stages of a window of %" PetscInt_FMT " steps do not fit in memory: lower -ts_paradiag_window", steps);
  if (!s->rules[nodes].nodes) PetscCall(RadauSetUp(nodes, &s->rules[nodes]));
  w->radau  = &s->rules[nodes];
  w->layout = layout;
  PetscCall(HaloCreate(&layout, &s->halo));
  PetscCall(PetscCalloc3(count, &s->U, steps, &w->t, steps, &w->dt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesSetStart(Stages s, const PetscScalar start[], PetscBool restart)
{
  PetscFunctionBegin;
  PetscCall(PetscArraycpy(s->start, start, s->n));
  PetscCall(ProblemBeginWindow(s->problem, start, restart));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void StagesTruncate(Stages s, PetscInt steps)
{
  Window *w = &s->window;

  w->active = steps;
  w->mine   = PetscClipInterval(steps * w->layout.nodes - w->layout.mine.firstplane, 0, w->layout.mine.planes);
}

void StagesAppend(Stages s, PetscReal t, PetscReal h)
{
  s->window.t[s->window.active]  = t;
  s->window.dt[s->window.active] = h;
  StagesTruncate(s, s->window.active + 1);
}

void StagesCorrect(Stages s, const PetscScalar correction[], PetscReal largest[])
{
  PetscReal size;

  s->constant = PETSC_FALSE;
  for (PetscInt k = 0; k < s->window.mine; k++) PlaneSubtract(s->n, PLANE(s->U, k, s->n), PLANE(correction, k, s->n), &size, &largest[k]);
}

PetscErrorCode StagesSetPlane(Stages s, PetscInt plane, Vec values)
{
  s->constant = PETSC_FALSE;
  return VecCopyToPlane(values, PLANE(s->U, plane, s->n));
}

PetscErrorCode StagesShare(Stages s)
{
  return HaloUpdate(&s->halo, s->U);
}

void StagesGetStep(Stages s, PetscInt step, const PetscScalar *values[])
{
  HaloStep(&s->halo, s->start, s->U, step, values);
}

PetscErrorCode StagesMeanState(Stages s, PetscInt steps, State *state)
{
  const Window   *w = &s->window;
  const PetscInt  M = w->radau->nodes, stages = steps * M, last = stages - 1 - w->layout.mine.firstplane;
  const PetscReal length = w->t[steps - 1] - w->t[0] + w->dt[steps - 1];
  PetscReal       mean   = 0;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(s->value, 2 * (size_t)s->n));
  for (PetscInt k = 0; k < w->mine && k <= last; k++)
    PlanesAdd(s->n, 1, s->value, w->radau->weight[(w->layout.mine.firstplane + k) % M + 1] / (PetscReal)steps, PLANE(s->U, k, s->n),
              s->value);
  if (last >= 0 && last < w->mine) PlanesAdd(s->n, 1 / length, PLANE(s->U, last, s->n), -1 / length, s->start, s->slope);
  PetscCall(ReduceInPlace(w->layout.grid.time, s->value, 2 * s->n * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
  /* The slope of a transient variable would add a term to K that the stage equations do not have */
  if (ProblemHasTransient(s->problem)) PetscCall(PetscArrayzero(s->slope, s->n));
  for (PetscInt k = 0; k < stages; k++) mean += w->radau->weight[k % M + 1] / (PetscReal)steps * (StageTime(w, k) - w->t[0]);
  *state = (State){w->radau, w->t[0] + mean, w->dt[0], s->value, s->slope};
  PetscFunctionReturn(PETSC_SUCCESS);
}

State StagesGetState(Stages s, PetscInt plane)
{
  const Window      *w     = &s->window;
  const PetscInt     stage = w->layout.mine.firstplane + plane, step = stage / w->radau->nodes, point = stage % w->radau->nodes + 1;
  const PetscScalar *values[MAX_NODES + 1];

  StagesGetStep(s, step, values);
  RadauSlope(w->radau, w->dt[step], point, s->n, values, s->slope);
  return (State){w->radau, StageTime(w, stage), w->dt[0], values[point], s->slope};
}

PetscErrorCode StagesFetch(Stages s, PetscInt first, PetscInt count, PetscScalar values[])
{
  PetscFunctionBegin;
  if (first < 0) PetscCall(PetscArraycpy(values, s->start, s->n));
  for (PetscInt k = first < 0; k < count; k++) PetscCall(TimeLayoutFetch(&s->window.layout, s->U, first + k, PLANE(values, k, s->n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
