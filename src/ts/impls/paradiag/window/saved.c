/* A copy of a window's steps, converged or not, that outlives its shape. A step lies whole with the rank that owns its end. */
#include "sys/phases.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/window/windowimpl.h"

static PetscMPIInt Holder(const SavedSteps *saved, PetscInt step)
{
  return TimeLayoutOwner(&saved->layout, (step + 1) * saved->layout.nodes - 1);
}

PetscErrorCode WindowDropSaved(Window w)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(w->saved.values, w->saved.t, w->saved.dt));
  w->saved = (SavedSteps){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WindowKeepSaved(Window w, PetscInt steps)
{
  w->saved.steps = PetscMin(w->saved.steps, steps);
}

PetscErrorCode WindowSave(Window w)
{
  SavedSteps        *saved = &w->saved;
  const PetscInt     M = w->radau->nodes, first = w->layout.mine.firstplane / M, count = (w->layout.mine.firstplane + w->mine) / M - first;
  const PetscScalar *values[MAX_NODES + 1];
  Phase              outer;

  PetscFunctionBegin;
  if (saved->layout.steps != w->layout.steps || saved->layout.nodes != M) {
    PetscCall(WindowDropSaved(w));
    PetscCall(PetscMalloc3((size_t)(w->layout.mine.planes + 2 * M) * w->n, &saved->values, w->layout.steps, &saved->t, w->layout.steps,
                           &saved->dt));
  }
  *saved = (SavedSteps){w->layout, w->radau, w->active, first, saved->t, saved->dt, saved->values};
  PetscCall(PetscArraycpy(saved->t, w->t, w->active));
  PetscCall(PetscArraycpy(saved->dt, w->dt, w->active));
  for (PetscInt k = 0; k < count; k++) {
    WindowGetStep(w, first + k, values);
    for (PetscInt j = k ? 1 : 0; j <= M; j++) PetscCall(PetscArraycpy(PLANE(saved->values, (k + 1) * M + j, w->n), values[j], w->n));
  }
  if (!count || w->layout.grid.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscMPIInt to = first + count < w->active ? Holder(saved, first + count) : MPI_PROC_NULL;

  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Sendrecv(PLANE(saved->values, count * M, w->n), (int)(M * w->n), MPIU_SCALAR, to, TAG_PREVIOUS, saved->values,
                            (int)(M * w->n), MPIU_SCALAR, first ? Holder(saved, first - 1) : MPI_PROC_NULL, TAG_PREVIOUS,
                            w->layout.grid.time, MPI_STATUS_IGNORE));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Step SavedStep(Window w, PetscInt step)
{
  const SavedSteps *saved = &w->saved;

  return (Step){saved->t[step], saved->dt[step], saved->radau, PLANE(saved->values, (step - saved->first + 1) * saved->layout.nodes, w->n)};
}

PetscBool WindowGetSaved(Window w, PetscInt index, Step *before, Step *step)
{
  if (Holder(&w->saved, index) != w->saved.layout.grid.rank) return PETSC_FALSE;
  if (index) *before = SavedStep(w, index - 1);
  *step = SavedStep(w, index);
  return PETSC_TRUE;
}

PetscErrorCode FetchLastSaved(Window w, Step *step)
{
  const SavedSteps *saved = &w->saved;
  const PetscInt    index = saved->steps - 1, count = (saved->layout.nodes + 1) * w->n;
  const PetscMPIInt holder = Holder(saved, index);

  PetscFunctionBegin;
  *step = (Step){saved->t[index], saved->dt[index], saved->radau, NULL};
  PetscCall(PetscMalloc1(count, &step->values));
  if (holder == saved->layout.grid.rank) PetscCall(PetscArraycpy(step->values, SavedStep(w, index).values, count));
  PetscCall(Broadcast(saved->layout.grid.time, step->values, count, MPIU_SCALAR, holder));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves on to the saved step that a time lies in; false if there is none. */
static PetscBool Locate(const SavedSteps *saved, PetscReal t, PetscInt *step)
{
  while (*step < saved->steps && t > saved->t[*step] + saved->dt[*step] * (1 + PETSC_SMALL)) ++*step;
  return (PetscBool)(*step < saved->steps);
}

/* Each holder evaluates its steps at the new times, for their new owners, who are all waiting. */
PetscErrorCode InterpolateSaved(Window w, PetscInt *covered)
{
  const SavedSteps *saved = &w->saved;
  const TimeGrid    grid  = w->layout.grid;
  const PetscInt    M = saved->layout.nodes, first = w->layout.mine.firstplane;
  MPI_Request      *requests;
  PetscMPIInt       waiting = 0;
  PetscInt          l = 0, stage = 0;
  Phase             outer;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(w->mine, &requests));
  for (PetscInt k = 0; k < w->mine && Locate(saved, StageTime(w, first + k), &l); k++)
    if (Holder(saved, l) != grid.rank)
      PetscCallMPI(MPI_Irecv(PLANE(w->U, k, w->n), (int)w->n, MPIU_SCALAR, Holder(saved, l), TAG_VALUE, grid.time, &requests[waiting++]));
  for (l = 0; stage < w->active * w->radau->nodes && Locate(saved, StageTime(w, stage), &l); stage++) {
    const PetscMPIInt  owner = TimeLayoutOwner(&w->layout, stage);
    const PetscScalar *planes[MAX_NODES + 1];
    PetscReal          weight[MAX_NODES + 1];

    if (Holder(saved, l) != grid.rank) continue;
    for (PetscInt j = 0; j <= M; j++) planes[j] = PLANE(SavedStep(w, l).values, j, w->n);
    RadauInterpolationWeights(saved->radau, (StageTime(w, stage) - saved->t[l]) / saved->dt[l], weight);
    PlanesCombine(w->n, M + 1, weight, planes, owner == grid.rank ? PLANE(w->U, stage - first, w->n) : w->value);
    if (owner != grid.rank) PetscCall(PlaneSend(w->n, w->value, owner, TAG_VALUE, grid.time));
  }
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Waitall(waiting, requests, MPI_STATUSES_IGNORE));
  PetscCall(PetscFree(requests));
  PetscCall(PhaseEnd(outer));
  *covered = stage;
  PetscFunctionReturn(PETSC_SUCCESS);
}
