/* Serves the steps of a window one at a time. */
#include "sys/phases.h"
#include "sys/reduce.h"
#include "sys/report.h"
#include "ts/impls/paradiag/paradiagimpl.h"

/* A trajectory takes steps again during an adjoint solve. */
static PetscBool IsRecomputing(TS ts)
{
  return ((TS_ParaDiag *)ts->data)->recomputing;
}

static PetscErrorCode FetchStep(TS_ParaDiag *pd, PetscInt index, PetscBool withstart, Step *step)
{
  const PetscInt M = pd->stepper.window->radau->nodes;

  return WindowFetch(pd->stepper.window, index * M - withstart, M + withstart, PLANE(step->values, !withstart, pd->n));
}

/* Brings the last step, and with it the TS's solution, to every time rank after steps that were served unseen. */
static PetscErrorCode CatchUp(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  if (!pd->behind) PetscFunctionReturn(PETSC_SUCCESS);
  pd->behind = PETSC_FALSE;
  PetscCall(FetchStep(pd, pd->next - 1, PETSC_TRUE, &pd->last));
  PetscCall(ProblemWriteState(pd->stepper.problem, StepEnd(pd, &pd->last)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The values of a step stay with their owner if nothing will read them, which the end of a solve does. */
static PetscErrorCode LoadStep(TS ts, PetscBool trusted)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  pd->trial.t     = ts->ptime;
  pd->trial.h     = ts->time_step;
  pd->trial.radau = pd->stepper.window->radau;
  pd->unseen      = (PetscBool)(trusted && pd->audience == AUDIENCE_CLOCKS && !pd->reason && TSStepsLeft(ts) > 1 &&
                           ts->ptime + 1.5 * ts->time_step < ts->max_time);
  if (pd->unseen) PetscCall(AdaptorKnowsError(pd->stepper.adaptor, pd->next, &pd->trial, &pd->unseen));
  if (pd->unseen) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CatchUp(ts));
  PetscCall(ProblemReadState(pd->stepper.problem, pd->trial.values));
  PetscCall(FetchStep(pd, pd->next, PETSC_FALSE, &pd->trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagCloseWindow(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(CatchUp(ts));
  if (pd->stepper.window->active) AdaptorWindowServed(pd->stepper.adaptor, pd->next, pd->stepper.window->active);
  pd->discarded += pd->stepper.window->active - pd->next;
  WindowTruncate(pd->stepper.window, pd->next = 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that was computed ahead is checked again if the application has had a chance to change anything. */
static PetscErrorCode OfferComputedStep(TS ts, PetscBool *offered)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window       w  = pd->stepper.window;

  PetscFunctionBegin;
  *offered = (PetscBool)(pd->next < w->active && !ts->steprollback && IsSameStep(ts->ptime, ts->time_step, w->dt[pd->next]));
  if (!*offered) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscBool trusted = (PetscBool)(PetscMax(pd->audience, pd->before) < AUDIENCE_WRITERS && !ts->steprestart &&
                                        ts->ptime == w->t[pd->next] && ts->time_step == w->dt[pd->next]);

  PetscCall(LoadStep(ts, trusted));
  if (!trusted) AdaptorForgetErrors(pd->stepper.adaptor);
  if (!trusted) PetscCall(NewtonStepHolds(pd->stepper.newton, pd->next, &pd->trial, offered));
  if (!trusted && *offered) PetscCall(WindowStepIsInside(pd->stepper.window, &pd->trial, offered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Offers the first step of a new window, or its last if nobody watches. */
static PetscErrorCode OfferNewWindow(TS ts, PetscBool *offered)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  PetscInt     steps;
  Verdict      verdict;

  PetscFunctionBegin;
  PetscCall(ParaDiagCloseWindow(ts));
  PetscCall(AdaptorChooseNodes(pd->stepper.adaptor, pd->nodes));
  PetscCall(ParaDiagFitTrajectory(ts));
  PetscCall(TSParaDiagGetWindow(ts, &steps));
  /* A hook can change a Jacobian without changing the function, which no check of a later step would see */
  if (IsRecomputing(ts) || (ts->forward_solve && HasHooks(ts))) steps = 1;
  PetscCall(ProblemReadState(pd->stepper.problem, pd->trial.values));
  PetscCall(WindowSetStart(pd->stepper.window, pd->trial.values, ts->steprestart));
  PetscCall(AdaptorSolveWindow(pd->stepper.adaptor, steps, ts->steprestart ? NULL : &pd->last, &pd->retries, &verdict));
  pd->reason = verdict.reason;
  *offered   = (PetscBool)(verdict.steps > 0 && verdict.reason >= 0);
  if (!*offered) PetscFunctionReturn(PETSC_SUCCESS);
  pd->windows++;
  PetscCall(ReplicasCompareFunctions(ts));
  pd->skipped = (PetscBool)(pd->audience == AUDIENCE_NOBODY && verdict.steps > 1);
  if (pd->skipped) {
    ts->steps += pd->next = verdict.steps - 1;
    ts->ptime             = pd->stepper.window->t[pd->next];
    ts->time_step         = pd->stepper.window->dt[pd->next];
    PetscCall(WindowFetch(pd->stepper.window, pd->next * pd->stepper.window->radau->nodes - 1, 1, pd->trial.values));
    PetscCall(ProblemWriteState(pd->stepper.problem, pd->trial.values));
  }
  PetscCall(LoadStep(ts, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OfferStep(TS ts, PetscBool *offered)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  pd->skipped = PETSC_FALSE;
  pd->reason  = TS_CONVERGED_ITERATING;
  PetscCall(OfferComputedStep(ts, offered));
  if (!*offered) PetscCall(OfferNewWindow(ts, offered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves it to PETSc's usual rules whether to try a shorter step or to stop. Under error control a shorter step is the normal answer. */
static PetscErrorCode ReportFailure(TS ts)
{
  TS_ParaDiag *pd     = (TS_ParaDiag *)ts->data;
  PetscBool    domain = ProblemTakeDomainError(pd->stepper.problem), controls, accept;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(pd->stepper.problem, &controls));
  PetscCall(ReduceAny(pd->grid.all, &domain));
  if (pd->reason < 0) ts->reason = pd->reason;
  else if (controls && ts->time_step > PetscMax(ts->adapt->dt_min, 1e3 * PETSC_MACHINE_EPSILON * PetscAbsReal(ts->ptime))) {
    ts->time_step = PetscMax(ts->time_step * ts->adapt->scale_solve_failed, ts->adapt->dt_min);
    ts->adapt->timestepjustdecreased += ts->adapt->timestepjustdecreased_delay;
  } else {
    PetscCall(SNESSetConvergedReason(ts->snes, domain ? SNES_DIVERGED_FUNCTION_DOMAIN : SNES_DIVERGED_MAX_IT));
    PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime + ts->time_step, ts->vec_sol, &accept));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The hooks get vectors of their own, and what they change there counts. */
static PetscErrorCode RunStageHooks(TS ts, PetscBool *accept)
{
  TS_ParaDiag    *pd = (TS_ParaDiag *)ts->data;
  const PetscReal h  = ts->time_step;

  PetscFunctionBegin;
  (void)ProblemTakeDomainError(pd->stepper.problem);
  PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITS));
  if (!ts->poststage && !ts->functiondomainerror && !ts->adapt->checkstage) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParaDiagLoadStages(ts, &pd->trial));
  for (PetscInt m = 0; m < pd->trial.radau->nodes && *accept; m++) {
    const PetscReal t = ts->ptime + h * pd->stepper.window->radau->point[m + 1];

    PetscCall(TSPostStage(ts, t, m, pd->stages));
    PetscCall(TSAdaptCheckStage(ts->adapt, ts, t, pd->stages[m], accept));
    PetscCall(VecCopyToPlane(pd->stages[m], PLANE(pd->trial.values, m + 1, pd->n)));
  }
  if (ts->reason < 0) *accept = PETSC_FALSE;
  if (*accept || ts->reason || pd->stepper.window->active == 1) PetscFunctionReturn(PETSC_SUCCESS);
  /* A long window can reach a spurious root that a single step avoids, so that comes before a shorter step */
  ts->time_step = h;
  AdaptorShorten(pd->stepper.adaptor, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSEvaluateWLTE_ParaDiag(TS ts, NormType type, PetscInt *order, PetscReal *wlte)
{
  TS_ParaDiag *pd    = (TS_ParaDiag *)ts->data;
  PetscInt     found = StepNodes(pd, &pd->trial) + 1;

  PetscFunctionBegin;
  *wlte = -1;
  ProblemHoldTraps(pd->stepper.problem);
  if (pd->choose)
    PetscCall(AdaptorEstimate(pd->stepper.adaptor, pd->next, ts->steprestart ? NULL : &pd->last, &pd->trial, type, &found, wlte));
  ProblemReleaseTraps(pd->stepper.problem);
  if (order) *order = found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stands in for the adaptor's own method, so that TSAdaptChoose() fits the size that is really taken to the output times. */
static PetscErrorCode ChooseAndReview(TSAdapt adapt, TS ts, PetscReal h, PetscInt *scheme, PetscReal *next, PetscBool *accept,
                                      PetscReal *wlte, PetscReal *wltea, PetscReal *wlter)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  PetscBool    controls;

  PetscFunctionBegin;
  PetscCall(pd->choose(adapt, ts, h, scheme, next, accept, wlte, wltea, wlter));
  PetscCall(ProblemControlsError(pd->stepper.problem, &controls));
  if (controls) PetscCall(AdaptorReviewStep(pd->stepper.adaptor, pd->next, *accept, next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseStep(TS ts, PetscReal *next, PetscBool *accept)
{
  TS_ParaDiag   *pd    = (TS_ParaDiag *)ts->data;
  const PetscInt nodes = pd->trial.radau->nodes;

  PetscFunctionBegin;
  PetscCall(TSAdaptCandidatesClear(ts->adapt));
  PetscCall(TSAdaptCandidateAdd(ts->adapt, "radau", 2 * nodes - 1, nodes, 1, (PetscReal)nodes, PETSC_TRUE));
  pd->choose                = ts->adapt->ops->choose;
  ts->adapt->ops->choose    = ChooseAndReview;
  const PetscErrorCode ierr = TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, next, accept);

  ts->adapt->ops->choose = pd->choose;
  pd->choose             = NULL;
  PetscCall(ierr);
  if (*accept) PetscCall(AdaptorFitStep(ts, next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AcceptStep(TS ts, PetscReal next)
{
  TS_ParaDiag *pd       = (TS_ParaDiag *)ts->data;
  const Step   previous = pd->last;

  PetscFunctionBegin;
  if (pd->check) PetscCall(CompareStep(ts, &pd->comparison));
  if (!IsRecomputing(ts)) PetscCall(SensitivityRecord(pd->sensitivity, &pd->last, &pd->trial, pd->next));
  pd->loaded = PETSC_FALSE;
  pd->last   = pd->trial;
  pd->trial  = previous; /* for a rollback */
  pd->next++;
  pd->behind = pd->unseen;
  if (!pd->behind) PetscCall(ProblemWriteState(pd->stepper.problem, StepEnd(pd, &pd->last)));
  ts->ptime += ts->time_step;
  ts->time_step = next;
  if (pd->reason) ts->reason = pd->reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In place of PETSc's own error, which could not name the block */
static PetscErrorCode BlameBlocks(TS ts, PetscInt64 troubles)
{
  const AlphaCircState state = LinearSolverGetState(((TS_ParaDiag *)ts->data)->stepper.linear);

  PetscFunctionBegin;
  PetscCheck(ts->reason >= 0 || !ts->errorifstepfailed || state.blocks.troubles == troubles, PetscObjectComm((PetscObject)ts),
             PETSC_ERR_NOT_CONVERGED, "TSStep has failed due to %s; %s", TSConvergedReasons[ts->reason], state.trouble);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeStep(TS ts)
{
  TS_ParaDiag     *pd         = (TS_ParaDiag *)ts->data;
  const PetscInt64 troubles   = LinearSolverGetState(pd->stepper.linear).blocks.troubles;
  PetscInt         rejections = 0;
  PetscBool        sound, accept = PETSC_TRUE;
  PetscReal        next = ts->time_step;
  Phase            outer;

  PetscFunctionBegin;
  if (pd->report && !pd->unreported) PetscCall(ReportStart(pd->grid.all, pd->report));
  pd->unreported = PETSC_TRUE;
  PetscCall(PhaseBegin(PHASE_OTHER, &outer));
  PetscCall(ProblemCheckSupported(pd->stepper.problem));
  PetscCall(ParaDiagResolveAdapt(ts));
  if (IsRecomputing(ts)) PetscCall(SensitivityRecall(pd->sensitivity));
  ProblemForgetError(pd->stepper.problem);
  pd->before = pd->audience;
  if (!pd->behind) PetscCall(FindAudience(ts, &pd->audience));
  while (!ts->reason) {
    ProblemHoldTraps(pd->stepper.problem);
    PetscCall(OfferStep(ts, &sound));
    ProblemReleaseTraps(pd->stepper.problem);
    PetscCall(sound ? RunStageHooks(ts, &sound) : ReportFailure(ts));
    if (sound && !IsRecomputing(ts)) PetscCall(ChooseStep(ts, &next, &accept));
    if (sound && accept) {
      PetscCall(AcceptStep(ts, next));
      break;
    }
    if (sound) ts->time_step = next;
    PetscCall(ParaDiagCloseWindow(ts));
    accept = PETSC_FALSE;
    ts->reject++;
    if (!ts->reason && ++rejections > ts->max_reject && ts->max_reject >= 0) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  NewtonTakeCounts(pd->stepper.newton, &ts->snes_its, &ts->ksp_its);
  PetscCall(PhaseEnd(outer));
  if (ts->reason < 0) PetscCall(ProblemRaiseError(pd->stepper.problem, pd->grid.all));
  PetscCall(BlameBlocks(ts, troubles));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* While the solution is behind, no code of the application runs between the steps. */
PetscErrorCode TSStep_ParaDiag(TS ts)
{
  PetscFunctionBegin;
  if (!((TS_ParaDiag *)ts->data)->behind) PetscCall(ReplicasBeginStep(ts));
  PetscCall(ReplicasRunAlone(ts, TakeStep));
  PetscFunctionReturn(PETSC_SUCCESS);
}
