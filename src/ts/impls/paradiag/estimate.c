/* Error control.

   The collocation polynomial meets the equation at the nodes but not at the start of a step. That defect, filtered through the step's
   own equations, is an embedded estimate of order M + 1 that stays bounded on stiff components, as in RADAU5. One application of the
   preconditioner filters all steps at once, but it also carries each step's estimate into the next. With alternating signs, the
   difference of two neighbours gives the local estimate back to within a factor of two, whether a mode is damped or not. */
#include "ts/impls/paradiag/paradiagimpl.h"
#include "sys/reduce.h"

#define ITERATION_SHARE 1e-3 /* of the error tolerance, left to the iteration */
#define WORTH_GROWING   1.5  /* a smaller gain in step size does not pay for new blocks */
#define WORTH_SHRINKING 0.95

PetscErrorCode ParaDiagControlsError(TS ts, PetscBool *controls)
{
  return PetscObjectTypeCompareAny((PetscObject)ts->adapt, controls, TSADAPTBASIC, TSADAPTDSP, "");
}

PetscErrorCode ParaDiagSetErrorControlTolerance(TS ts)
{
  Window            *w    = &((TS_ParaDiag *)ts->data)->window;
  const PetscScalar *atol = NULL, *rtol = NULL;
  PetscReal          smallest = INFINITY;
  PetscBool          controls;

  PetscFunctionBegin;
  w->errorcontrol = 0;
  PetscCall(ParaDiagControlsError(ts, &controls));
  if (!controls) PetscFunctionReturn(PETSC_SUCCESS);
  if (ts->vatol) PetscCall(VecGetArrayRead(ts->vatol, &atol));
  if (ts->vrtol) PetscCall(VecGetArrayRead(ts->vrtol, &rtol));
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal tolerance =
        (atol ? PetscRealPart(atol[i]) : ts->atol) + (rtol ? PetscRealPart(rtol[i]) : ts->rtol) * PetscAbsScalar(w->start[i]);

    if (tolerance > 0) smallest = PetscMin(smallest, tolerance);
  }
  if (ts->vatol) PetscCall(VecRestoreArrayRead(ts->vatol, &atol));
  if (ts->vrtol) PetscCall(VecRestoreArrayRead(ts->vrtol, &rtol));
  PetscCall(ReduceInPlace(w->grid.all, &smallest, 1, MPIU_REAL, MPI_MIN));
  if (smallest < PETSC_MAX_REAL) w->errorcontrol = ITERATION_SHARE * smallest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StartDefect(Window *w, const PetscScalar U[], PetscInt step, PetscScalar defect[])
{
  const PetscReal    factor = (step % 2 ? -1 : 1) / (PetscReal)(w->radau->nodes + 1);
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  HaloStep(&w->halo, w->start, U, step, values);
  RadauSlope(w->radau, w->dt[step], 0, w->n, values, w->slope);
  PetscCall(WindowFunction(w, w->t[step], values[0], w->slope, defect));
  /* No step size mends a constraint that the start violates, nor a function that is singular there */
  for (PetscInt i = 0; i < w->n; i++) defect[i] = w->jacobian.mass[i] > 0 && !PetscIsInfOrNanScalar(defect[i]) ? factor * defect[i] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the accumulated estimates in the window's correction. */
static PetscErrorCode EstimateErrors(TS ts)
{
  Window            *w = &((TS_ParaDiag *)ts->data)->window;
  const PetscInt     M = w->radau->nodes;
  const PetscScalar *U;
  PetscScalar       *r;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(w->R));
  PetscCall(VecGetArrayRead(w->U, &U));
  PetscCall(VecGetArray(w->R, &r));
  for (PetscInt s = 0; s < WindowActiveStages(w); s++) {
    const PetscInt stage = w->layout.mine.firstplane + s;

    if (!s || stage % M == 0) PetscCall(StartDefect(w, U, stage / M, PLANE(r, s, w->n)));
    else PetscCall(PetscArraycpy(PLANE(r, s, w->n), PLANE(r, s - 1, w->n), w->n));
  }
  PetscCall(VecRestoreArrayRead(w->U, &U));
  PetscCall(VecRestoreArray(w->R, &r));
  AlphaCircSetReduction(w->pc, 1e-2);
  PetscCall(PCSetOperators(w->pc, w->matrix, w->matrix));
  PetscCall(PCApply(w->pc, w->R, w->correction));
  w->estimated = PETSC_TRUE;
  ts->ksp_its++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSEvaluateWLTE_ParaDiag(TS ts, NormType norm, PetscInt *order, PetscReal *wlte)
{
  TS_ParaDiag       *pd = (TS_ParaDiag *)ts->data;
  Window            *w  = &pd->window;
  const PetscInt     M  = w->radau->nodes;
  const PetscScalar *estimates;
  PetscReal          absolute, relative;

  PetscFunctionBegin;
  if (order) *order = M + 1;
  *wlte = -1;
  if (!pd->choosing) PetscFunctionReturn(PETSC_SUCCESS);
  if (!w->estimated) PetscCall(EstimateErrors(ts));
  PetscCall(VecGetArrayRead(w->correction, &estimates));
  PetscCall(TimeLayoutFetch(&w->layout, estimates, (pd->next + 1) * M - 1, w->scratch));
  if (pd->next) PetscCall(TimeLayoutFetch(&w->layout, estimates, pd->next * M - 1, w->slope));
  PetscCall(VecRestoreArrayRead(w->correction, &estimates));
  PlanesCombine(w->n, pd->next ? 3 : 2, (PetscReal[]){1, 1, -1}, (const PetscScalar *[]){StepEnd(pd, &pd->trial), w->scratch, w->slope},
                w->scratch);
  *wlte = PlaneMax(w->n, w->scratch);
  PetscCall(ReduceInPlace(w->grid.space, wlte, 1, MPIU_REAL, MPI_MAX));
  if (*wlte > PETSC_MAX_REAL) PetscFunctionReturn(PETSC_SUCCESS); /* the filter has failed, and the step is rejected */
  PetscCall(PlaneVecRead(&w->u, StepEnd(pd, &pd->trial)));
  PetscCall(PlaneVecRead(&w->udot, w->scratch));
  PetscCall(TSErrorWeightedNorm(ts, w->u.vec, w->udot.vec, norm, wlte, &absolute, &relative));
  PetscCall(PlaneVecRelease(&w->u));
  PetscCall(PlaneVecRelease(&w->udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The adaptor judges every step, but its wish for another size waits for the end of the window, and for a gain worth having. */
PetscErrorCode ParaDiagChooseStep(TS ts, PetscReal *next, PetscBool *accept)
{
  TS_ParaDiag    *pd = (TS_ParaDiag *)ts->data;
  const PetscReal h  = ts->time_step;
  PetscBool       controls;

  PetscFunctionBegin;
  PetscCall(TSAdaptCandidatesClear(ts->adapt));
  PetscCall(TSAdaptCandidateAdd(ts->adapt, "radau", 2 * pd->nodes - 1, pd->nodes, 1, pd->nodes, PETSC_TRUE));
  pd->choosing = PETSC_TRUE;
  PetscCall(TSAdaptChoose(ts->adapt, ts, h, NULL, next, accept));
  pd->choosing = PETSC_FALSE;
  PetscCall(ParaDiagControlsError(ts, &controls));
  if (!controls || !*accept || TSIsLocatingEvent(ts) || h > ts->adapt->dt_max || h < ts->adapt->dt_min) PetscFunctionReturn(PETSC_SUCCESS);
  if (pd->next + 1 < pd->window.active || (*next > WORTH_SHRINKING * h && *next < WORTH_GROWING * h)) {
    PetscReal held;

    PetscCall(ParaDiagMatchStep(ts, ts->ptime + h, h, &held));
    if (pd->next + 1 < pd->window.active || held == h) *next = held;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
