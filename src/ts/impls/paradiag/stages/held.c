/* A copy of a window's steps, converged or not, that outlives its shape. A step lies whole with the rank that owns its end. */
#include "sys/phases.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/stages/stagesimpl.h"

#define TAG_PREVIOUS 2
#define TAG_VALUE    3

static PetscMPIInt Holder(const Held *held, PetscInt step)
{
  return TimeLayoutOwner(&held->layout, (step + 1) * held->layout.nodes - 1);
}

PetscErrorCode StagesDropHeld(Stages s)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(s->held.values, s->held.t, s->held.dt));
  s->held = (Held){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

void StagesKeepHeld(Stages s, PetscInt steps)
{
  s->held.steps = PetscMin(s->held.steps, steps);
}

PetscErrorCode StagesHold(Stages s)
{
  const Window      *w    = &s->window;
  Held              *held = &s->held;
  const PetscInt     M = w->radau->nodes, first = w->layout.mine.firstplane / M, count = (w->layout.mine.firstplane + w->mine) / M - first;
  const PetscScalar *values[MAX_NODES + 1];
  Phase              outer;

  PetscFunctionBegin;
  if (held->layout.steps != w->layout.steps || held->layout.nodes != M) {
    PetscCall(StagesDropHeld(s));
    PetscCall(
        PetscMalloc3((size_t)(w->layout.mine.planes + 2 * M) * s->n, &held->values, w->layout.steps, &held->t, w->layout.steps, &held->dt));
  }
  *held = (Held){w->layout, w->radau, w->active, first, held->t, held->dt, held->values};
  PetscCall(PetscArraycpy(held->t, w->t, w->active));
  PetscCall(PetscArraycpy(held->dt, w->dt, w->active));
  for (PetscInt k = 0; k < count; k++) {
    StagesGetStep(s, first + k, values);
    for (PetscInt j = k ? 1 : 0; j <= M; j++) PetscCall(PetscArraycpy(PLANE(held->values, (k + 1) * M + j, s->n), values[j], s->n));
  }
  if (!count || w->layout.grid.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscMPIInt to = first + count < w->active ? Holder(held, first + count) : MPI_PROC_NULL;

  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Sendrecv(PLANE(held->values, count * M, s->n), (int)(M * s->n), MPIU_SCALAR, to, TAG_PREVIOUS, held->values,
                            (int)(M * s->n), MPIU_SCALAR, first ? Holder(held, first - 1) : MPI_PROC_NULL, TAG_PREVIOUS,
                            w->layout.grid.time, MPI_STATUS_IGNORE));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Step HeldStep(Stages s, PetscInt step)
{
  const Held *held = &s->held;

  return (Step){held->t[step], held->dt[step], held->radau, PLANE(held->values, (step - held->first + 1) * held->layout.nodes, s->n)};
}

PetscBool StagesGetHeld(Stages s, PetscInt index, Step *before, Step *step)
{
  if (Holder(&s->held, index) != s->held.layout.grid.rank) return PETSC_FALSE;
  if (index) *before = HeldStep(s, index - 1);
  *step = HeldStep(s, index);
  return PETSC_TRUE;
}

PetscErrorCode FetchLastHeld(Stages s, Step *step)
{
  const Held       *held  = &s->held;
  const PetscInt    index = held->steps - 1, count = (held->layout.nodes + 1) * s->n;
  const PetscMPIInt holder = Holder(held, index);

  PetscFunctionBegin;
  *step = (Step){held->t[index], held->dt[index], held->radau, NULL};
  PetscCall(PetscMalloc1(count, &step->values));
  if (holder == held->layout.grid.rank) PetscCall(PetscArraycpy(step->values, HeldStep(s, index).values, count));
  PetscCall(Broadcast(held->layout.grid.time, step->values, count, MPIU_SCALAR, holder));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves on to the held step that a time lies in; false if there is none. */
static PetscBool Locate(const Held *held, PetscReal t, PetscInt *step)
{
  while (*step < held->steps && t > held->t[*step] + held->dt[*step] * (1 + PETSC_SMALL)) ++*step;
  return (PetscBool)(*step < held->steps);
}

/* Each holder evaluates its steps at the new times, for their new owners, who are all waiting. */
PetscErrorCode InterpolateHeld(Stages s, PetscInt *covered)
{
  const Window  *w    = &s->window;
  const Held    *held = &s->held;
  const TimeGrid grid = w->layout.grid;
  const PetscInt M = held->layout.nodes, first = w->layout.mine.firstplane;
  MPI_Request   *requests;
  PetscMPIInt    waiting = 0;
  PetscInt       l = 0, stage = 0;
  Phase          outer;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(w->mine, &requests));
  for (PetscInt k = 0; k < w->mine && Locate(held, StageTime(w, first + k), &l); k++)
    if (Holder(held, l) != grid.rank)
      PetscCallMPI(MPI_Irecv(PLANE(s->U, k, s->n), (int)s->n, MPIU_SCALAR, Holder(held, l), TAG_VALUE, grid.time, &requests[waiting++]));
  for (l = 0; stage < w->active * w->radau->nodes && Locate(held, StageTime(w, stage), &l); stage++) {
    const PetscMPIInt  owner = TimeLayoutOwner(&w->layout, stage);
    const PetscScalar *planes[MAX_NODES + 1];
    PetscReal          weight[MAX_NODES + 1];

    if (Holder(held, l) != grid.rank) continue;
    for (PetscInt j = 0; j <= M; j++) planes[j] = PLANE(HeldStep(s, l).values, j, s->n);
    RadauInterpolationWeights(held->radau, (StageTime(w, stage) - held->t[l]) / held->dt[l], weight);
    PlanesCombine(s->n, M + 1, weight, planes, owner == grid.rank ? PLANE(s->U, stage - first, s->n) : s->value);
    if (owner != grid.rank) PetscCall(PlaneSend(s->n, s->value, owner, TAG_VALUE, grid.time));
  }
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Waitall(waiting, requests, MPI_STATUSES_IGNORE));
  PetscCall(PetscFree(requests));
  PetscCall(PhaseEnd(outer));
  *covered = stage;
  PetscFunctionReturn(PETSC_SUCCESS);
}
