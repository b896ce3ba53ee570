/* Serves the steps of a window one at a time. */
#include "sys/dlregis.h"
#include "sys/phases.h"
#include "sys/reduce.h"
#include "sys/report.h"
#include "ts/impls/paradiag/paradiagimpl.h"

/* Whether anything could see the single steps. If not, time ranks hand over a whole window at once, instead of broadcasting each step. */
static PetscErrorCode IsWatched(TS ts, PetscBool *watched)
{
  const TS_ParaDiag *pd        = (TS_ParaDiag *)ts->data;
  PetscReal          agreed[5] = {ts->ptime, -ts->ptime, ts->time_step, -ts->time_step};
  PetscInt           times;
  PetscBool          fixed;

  PetscFunctionBegin;
  *watched = PETSC_TRUE;
  if (pd->window.grid.size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetEvaluationTimes(ts, &times, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &fixed));
  agreed[4] = ts->numbermonitors || ts->prestep || ts->poststep || ts->poststage || ts->postevaluate || ts->functiondomainerror ||
              ts->event || ts->trajectory || ts->quadraturets || ts->adapt->checkstage || times || !fixed || pd->check;
  PetscCall(ReduceInPlace(pd->window.grid.all, agreed, 5, MPIU_REAL, MPI_MAX));
  PetscCheck(agreed[0] == -agreed[1] && agreed[2] == -agreed[3], PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_INCOMP,
             "The time ranks disagree on the time or the step size: make the same changes to the TS on each");
  *watched = (PetscBool)(agreed[4] > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadStep(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  pd->trial.t = ts->ptime;
  pd->trial.h = ts->time_step;
  PetscCall(VecCopyToPlane(ts->vec_sol, pd->trial.values));
  PetscCall(WindowFetchStep(&pd->window, pd->next, PLANE(pd->trial.values, 1, pd->window.n)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void CloseWindow(TS_ParaDiag *pd)
{
  if (!pd->window.active) return;
  WindowLengthServed(&pd->length, pd->next, pd->window.active);
  pd->discarded += pd->window.active - pd->next;
  pd->window.active = pd->next = 0;
}

/* Moves the TS to the start of the window's last step. */
static PetscErrorCode SkipToLastStep(TS ts)
{
  TS_ParaDiag       *pd = (TS_ParaDiag *)ts->data;
  Window            *w  = &pd->window;
  const PetscScalar *U;

  PetscFunctionBegin;
  pd->next = w->active - 1;
  ts->steps += pd->next;
  ts->ptime     = w->t[pd->next];
  ts->time_step = w->dt[pd->next];
  PetscCall(VecGetArrayRead(w->U, &U));
  PetscCall(TimeLayoutFetch(&w->layout, U, pd->next * pd->nodes - 1, w->scratch));
  PetscCall(VecRestoreArrayRead(w->U, &U));
  PetscCall(VecCopyFromPlane(w->scratch, ts->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts a step from the TS's state on offer: one computed ahead if it still holds, else the first of a new window. */
static PetscErrorCode OfferStep(TS ts, PetscBool watched, PetscBool *offered)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window      *w  = &pd->window;

  PetscFunctionBegin;
  *offered = pd->jumped = PETSC_FALSE;
  if (pd->next < w->active && !ts->steprollback && PetscAbsReal(ts->time_step - w->h) <= 2 * SAME_STEP_SIZE * w->h) {
    PetscCall(LoadStep(ts));
    PetscCall(WindowStepHolds(w, pd->next, ts->ptime, ts->time_step, pd->trial.values, offered));
    if (*offered) PetscFunctionReturn(PETSC_SUCCESS);
  }
  CloseWindow(pd);
  PetscCall(ParaDiagAdvance(ts));
  *offered   = (PetscBool)(w->active > 0);
  pd->jumped = (PetscBool)(!watched && w->active > 1);
  if (pd->jumped) PetscCall(SkipToLastStep(ts));
  if (*offered) PetscCall(LoadStep(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves it to PETSc's usual rules whether to try a shorter step or to stop. Under error control a shorter step is the normal answer. */
static PetscErrorCode ReportFailure(TS ts)
{
  Window   *w = &((TS_ParaDiag *)ts->data)->window;
  PetscBool controls, accept;

  PetscFunctionBegin;
  PetscCall(ParaDiagControlsError(ts, &controls));
  if (controls && ts->time_step > PetscMax(ts->adapt->dt_min, 1e3 * PETSC_MACHINE_EPSILON * PetscAbsReal(ts->ptime))) {
    ts->time_step *= ts->adapt->scale_solve_failed;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ReduceAny(w->grid.all, &w->domainerror));
  PetscCall(SNESSetConvergedReason(ts->snes, w->domainerror ? SNES_DIVERGED_FUNCTION_DOMAIN : SNES_DIVERGED_MAX_IT));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime + ts->time_step, ts->vec_sol, &accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The hooks get vectors of their own, and what they change there counts. */
static PetscErrorCode RunStageHooks(TS ts, PetscBool *accept)
{
  TS_ParaDiag    *pd = (TS_ParaDiag *)ts->data;
  const PetscReal h  = ts->time_step;

  PetscFunctionBegin;
  *accept = PETSC_TRUE;
  PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITS));
  if (!ts->poststage && !ts->functiondomainerror && !ts->adapt->checkstage) PetscFunctionReturn(PETSC_SUCCESS);
  if (!pd->stages) PetscCall(VecDuplicateVecs(ts->vec_sol, pd->radau.nodes, &pd->stages));
  for (PetscInt m = 0; m < pd->nodes; m++) PetscCall(VecCopyFromPlane(PLANE(pd->trial.values, m + 1, pd->window.n), pd->stages[m]));
  for (PetscInt m = 0; m < pd->nodes && *accept; m++) {
    const PetscReal t = ts->ptime + h * pd->radau.point[m + 1];

    PetscCall(TSPostStage(ts, t, m, pd->stages));
    PetscCall(TSAdaptCheckStage(ts->adapt, ts, t, pd->stages[m], accept));
    PetscCall(VecCopyToPlane(pd->stages[m], PLANE(pd->trial.values, m + 1, pd->window.n)));
  }
  if (*accept || ts->reason || pd->window.active == 1) PetscFunctionReturn(PETSC_SUCCESS);
  /* A long window can reach a spurious root that a single step avoids, so that comes before a shorter step */
  ts->time_step = h;
  WindowLengthShrink(&pd->length, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AcceptStep(TS ts, PetscReal next)
{
  TS_ParaDiag *pd       = (TS_ParaDiag *)ts->data;
  const Step   previous = pd->last;

  PetscFunctionBegin;
  if (pd->check) PetscCall(CheckStep(ts, &pd->reference, &pd->trial, &pd->last));
  pd->last  = pd->trial;
  pd->trial = previous; /* for a rollback */
  pd->next++;
  PetscCall(VecCopyFromPlane(StepEnd(pd, &pd->last), ts->vec_sol));
  ts->ptime += ts->time_step;
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSStep_ParaDiag(TS ts)
{
  TS_ParaDiag *pd         = (TS_ParaDiag *)ts->data;
  PetscInt     rejections = 0;
  PetscBool    watched, sound, accept = PETSC_TRUE;
  PetscReal    next = ts->time_step;
  Phase        outer;

  PetscFunctionBegin;
  if (pd->report && !pd->unreported) PetscCall(ReportStart(pd->window.grid.all, pd->report));
  pd->unreported = PETSC_TRUE;
  PetscCall(PhaseBegin(PHASE_OTHER, &outer));
  PetscCall(IsWatched(ts, &watched));
  while (!ts->reason) {
    PetscCall(OfferStep(ts, watched, &sound));
    PetscCall(sound ? RunStageHooks(ts, &sound) : ReportFailure(ts));
    if (sound) PetscCall(ParaDiagChooseStep(ts, &next, &accept));
    if (sound && accept) {
      PetscCall(AcceptStep(ts, next));
      break;
    }
    if (sound) ts->time_step = next;
    CloseWindow(pd);
    accept = PETSC_FALSE;
    ts->reject++;
    if (!ts->reason && ++rejections > ts->max_reject && ts->max_reject >= 0) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
