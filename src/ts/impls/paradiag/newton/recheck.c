/* Checks of a window that has converged: against an application that has changed since, and between the time ranks. */
#include "sys/phases.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

/* Every time rank has the step, so the nodes that one rank owns are evaluated by several at once. */
static PetscMPIInt Evaluator(const TimeLayout *layout, PetscInt stage)
{
  if (layout->grid.size < 2) return 0;
  return layout->grid.size > layout->steps ? TimeLayoutOwner(layout, stage) : (PetscMPIInt)(stage % layout->grid.size);
}

/* Weighs the residual in the first work plane, unless it is the one that the window ended with, as it is as a rule. A mass that has fallen
   does not show in the residual of an unknown at rest, so the last node is probed too. */
static PetscErrorCode WeighChange(Newton s, PetscInt stage, const Step *step, const PetscScalar R[], Norms *norms)
{
  const PetscInt     M                     = step->radau->nodes;
  const PetscScalar *values[MAX_NODES + 1] = {NULL};
  ProbeOutcome       outcome               = PROBE_CONFIRMED;
  PetscBool          same;

  PetscFunctionBegin;
  PetscCall(PetscArraycmp(s->work[0], PLANE(R, stage - s->window->layout.mine.firstplane, s->n), s->n, &same));
  StepGetPlanes(step, s->n, values);
  if (stage % M == M - 1 && !ProblemHasTransient(s->problem)) {
    RadauSlope(step->radau, step->h, M, s->n, values, s->work[1]);
    PetscCall(WeightsProbe(s->weights, (State){step->radau, step->t + step->h, step->h, values[M], s->work[1]}, s->work[0],
                           PROBE_SCALES | (s->stage[stage].bound > 1 ? PROBE_FLOORS : 0), 0, &outcome));
  }
  if (!same || outcome == PROBE_WEAKER) WeighStages(s, values[0], values[M], 1, s->work[0], NULL, norms);
  WeightsEndProbe(s->weights);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Any change of the solution, the time, the step size or a parameter shows in the residual; what does not show does not matter. */
PetscErrorCode NewtonStepHolds(Newton s, PetscInt index, const Step *step, PetscInt node, PetscBool *holds)
{
  Window             w                = s->window;
  const TimeGrid     grid             = w->layout.grid;
  const PetscInt     M                = w->radau->nodes;
  Norms              stage[MAX_NODES] = {{0}};
  Phase              outer;
  const PetscScalar *R, *values[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_RESIDUAL, &outer));
  StepGetPlanes(step, s->n, values);
  PetscCall(VecGetArrayRead(s->R, &R));
  for (PetscInt batch = node; batch < M; batch += grid.size) {
    const PetscInt end = PetscMin(batch + grid.size, M);

    for (PetscInt m = batch; m < end; m++) {
      const PetscMPIInt owner = TimeLayoutOwner(&w->layout, index * M + m);

      if (Evaluator(&w->layout, index * M + m) != grid.rank) continue;
      PetscCall(WindowNodeResidual(s->window, step->t, step->h, values, m, s->work[0]));
      if (owner == grid.rank) PetscCall(WeighChange(s, index * M + m, step, R, &stage[m]));
      else PetscCall(PlaneSend(s->n, s->work[0], owner, TAG_RESIDUAL, grid.time));
    }
    for (PetscInt m = batch; m < end; m++) {
      const PetscMPIInt evaluator = Evaluator(&w->layout, index * M + m);

      if (evaluator == grid.rank || TimeLayoutOwner(&w->layout, index * M + m) != grid.rank) continue;
      PetscCall(PlaneReceive(s->n, s->work[0], evaluator, TAG_RESIDUAL, grid.time));
      PetscCall(WeighChange(s, index * M + m, step, R, &stage[m]));
    }
  }
  PetscCall(VecRestoreArrayRead(s->R, &R));
  PetscCall(ReduceInPlace(grid.all, stage, M * NORMS, MPIU_REAL, MPI_MAX));
  PetscCall(PhaseEnd(outer));
  const Norms     now = Accumulate(w->radau, (Norms){0}, stage), then = Accumulate(w->radau, (Norms){0}, PLANE(s->stage, index, M));
  const PetscReal share = s->jacobian->bounded ? 1 / (PetscReal)w->active : 0;

  *holds = (PetscBool)(now.bound <= 2 * then.bound + share && now.excess <= 2 * then.excess + share);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All evaluate the last stage, and its owner weighs how far their residuals lie apart. */
PetscErrorCode NewtonRanksAgree(Newton s, Vec solution, PetscBool *agree)
{
  Window             w     = s->window;
  const PetscInt     stage = w->active * w->radau->nodes - 1, reals = s->n * REALS_PER_SCALAR;
  const PetscScalar *values[MAX_NODES + 1];
  Norms              apart = {0};
  PetscScalar       *state;

  PetscFunctionBegin;
  const PetscMPIInt owner = TimeLayoutOwner(&w->layout, stage);
  const PetscBool   mine  = (PetscBool)(owner == w->layout.grid.rank);

  PetscCall(PetscMalloc1(3 * (size_t)s->n, &state));
  if (mine) WindowGetStep(s->window, w->active - 1, values);
  if (mine) PetscCall(PetscArraycpy(state, values[w->radau->nodes], s->n));
  if (mine) RadauSlope(w->radau, w->dt[w->active - 1], w->radau->nodes, s->n, values, PLANE(state, 1, s->n));
  if (mine) PetscCall(PetscArraycpy(PLANE(state, 2, s->n), values[0], s->n));
  PetscCall(Broadcast(w->layout.grid.time, state, 3 * s->n, MPIU_SCALAR, owner));
  if (solution) PetscCall(VecCopyToPlane(solution, s->work[1]));
  if (solution && !mine) PetscCall(VecCopyFromPlane(PLANE(state, 2, s->n), solution));
  ProblemSetAhead(s->problem, w->active - 1, w->t[w->active - 1]);
  PetscCall(ProblemFunction(s->problem, w->t[w->active - 1] + w->dt[w->active - 1], state, PLANE(state, 1, s->n), s->work[0], NULL));
  ProblemSetAhead(s->problem, 0, 0);
  if (solution) PetscCall(VecCopyFromPlane(s->work[1], solution));
  PlanesAdd(s->n, -1, s->work[0], 0, state, s->work[1]);
  for (int k = 0; k < 2; k++) PetscCall(ReduceInPlace(w->layout.grid.time, s->work[k], reals, MPIU_REAL, MPI_MAX));
  PlanesAdd(s->n, 1, s->work[0], 1, s->work[1], s->work[0]);
  if (mine) WeighStages(s, values[0], values[w->radau->nodes], 1, s->work[0], NULL, &apart);
  PetscCall(ReduceInPlace(w->layout.grid.all, &apart, NORMS, MPIU_REAL, MPI_MAX));
  PetscCall(PetscFree(state));
  *agree = (PetscBool)(apart.excess <= 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}
