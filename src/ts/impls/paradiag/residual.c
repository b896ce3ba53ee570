/* The collocation residual F(t, U, slope of the collocation polynomial), which needs only TSComputeIFunction(). */
#include "ts/impls/paradiag/window.h"
#include "sys/phases.h"
#include "sys/reduce.h"

PetscErrorCode WindowFunction(Window *w, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[])
{
  const PetscReal h = w->ts->time_step;
  Phase           outer;

  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&w->u, u));
  PetscCall(PlaneVecRead(&w->udot, udot));
  PetscCall(PlaneVecWrite(&w->f, f));
  SNESDomainErrorFlag(w->ts->snes) = PETSC_FALSE;
  PetscCall(PhaseBegin(PHASE_CALLBACK, &outer));
  PetscCall(TSPreStage(w->ts, t)); /* applications set the time-dependent data of their callbacks here */
  PetscCall(TSComputeIFunction(w->ts, t, w->u.vec, w->udot.vec, w->f.vec, PETSC_FALSE));
  PetscCall(PhaseEnd(outer));
  w->ts->time_step = h; /* a callback cannot resize the step that it is part of */
  PetscCall(PlaneVecRelease(&w->u));
  PetscCall(PlaneVecRelease(&w->udot));
  PetscCall(PlaneVecRelease(&w->f));
  if (SNESDomainErrorFlag(w->ts->snes)) {
    w->domainerror = PETSC_TRUE;
    for (PetscInt i = 0; i < w->n; i++) f[i] = INFINITY;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StageResidual(Window *w, PetscReal t, PetscReal h, PetscInt point, const PetscScalar *const values[], PetscScalar r[],
                                    StageNorms *norms)
{
  PetscReal max[2];

  PetscFunctionBegin;
  RadauSlope(w->radau, h, point, w->n, values, w->slope);
  PetscCall(WindowFunction(w, t + h * w->radau->point[point], values[point], w->slope, r));
  PetscCall(PetscLogFlops(2.0 * (PetscReal)(w->radau->nodes + 1) * (PetscReal)w->n));
  if (!norms) PetscFunctionReturn(PETSC_SUCCESS);
  PlaneWeightedMax(w->n, r, w->jacobian.errorweight, w->jacobian.roundoffweight, max);
  norms->error    = max[0];
  norms->roundoff = max[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowResidual(Window *w, Vec U, Vec R, StageNorms norms[])
{
  const PetscInt     M = w->radau->nodes, active = WindowActiveStages(w);
  const PetscScalar *u, *values[MAX_NODES + 1];
  PetscScalar       *r;
  Phase              outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_RESIDUAL, &outer));
  PetscCall(VecGetArrayRead(U, &u));
  PetscCall(VecGetArray(R, &r));
  PetscCall(HaloUpdate(&w->halo, u));
  for (PetscInt s = 0; s < active; s++) {
    const PetscInt stage = w->layout.mine.firstplane + s, l = stage / M;

    HaloStep(&w->halo, w->start, u, l, values);
    PetscCall(StageResidual(w, w->t[l], w->dt[l], stage % M + 1, values, PLANE(r, s, w->n), norms ? &norms[stage] : NULL));
  }
  PetscCall(PetscArrayzero(PLANE(r, active, w->n), (size_t)(w->layout.mine.planes - active) * w->n));
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(VecRestoreArray(R, &r));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReduceNorms(const Window *w, PetscInt count, StageNorms norms[])
{
  return ReduceInPlace(w->grid.all, norms, count * (PetscInt)(sizeof(StageNorms) / sizeof(PetscReal)), MPIU_REAL, MPI_MAX);
}

PetscErrorCode WindowMeasure(Window *w)
{
  const PetscInt M = w->radau->nodes, stages = w->active * M;
  const Box      mine = w->layout.mine;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < stages; s++)
    if (s < mine.firstplane || s >= mine.firstplane + mine.planes) w->norms[s] = (StageNorms){0};
  PetscCall(WindowResidual(w, w->U, w->R, w->norms));
  PetscCall(ReduceNorms(w, stages, w->norms));
  for (PetscInt s = 0; s < stages; s++) {
    PetscScalar *r;

    if (w->norms[s].error <= PETSC_MAX_REAL && w->norms[s].size <= PETSC_MAX_REAL) continue;
    w->active = s / M;
    PetscCall(VecGetArray(w->R, &r));
    PetscCall(PetscArrayzero(PLANE(r, WindowActiveStages(w), w->n), (size_t)(mine.planes - WindowActiveStages(w)) * w->n));
    PetscCall(VecRestoreArray(w->R, &r));
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Any change of the solution, the time, the step size or a parameter shows in the residual; what does not show does not matter. */
PetscErrorCode WindowStepHolds(Window *w, PetscInt step, PetscReal t, PetscReal h, const PetscScalar values[], PetscBool *holds)
{
  const PetscInt     M      = w->radau->nodes;
  const StageNorms  *before = PLANE(w->norms, step, M);
  const PetscScalar *planes[MAX_NODES + 1];
  StageNorms         now[MAX_NODES] = {{0}};
  PetscReal          then = 0, error = 0, lag = 0;
  Phase              outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_RESIDUAL, &outer));
  for (PetscInt j = 0; j <= M; j++) planes[j] = PLANE(values, j, w->n);
  for (PetscInt m = 0; m < M; m++) {
    PetscCall(StageResidual(w, t, h, m + 1, planes, w->scratch, &now[m]));
    lag += FieldsLag(w, w->scratch) / (PetscReal)M;
  }
  if (lag > 2) now[0].error = INFINITY;
  PetscCall(ReduceNorms(w, M, now));
  PetscCall(PhaseEnd(outer));
  for (PetscInt m = 0; m < M; m++) {
    then += w->radau->weight[m + 1] * before[m].error;
    error += w->radau->weight[m + 1] * now[m].error;
  }
  *holds = (PetscBool)(error <= 2 * then + w->tolerance[step] / (PetscReal)w->active);
  PetscFunctionReturn(PETSC_SUCCESS);
}
