/* Serves the steps of a window one at a time. */
#include "sys/phases.h"
#include "sys/reduce.h"
#include "sys/report.h"
#include "ts/impls/paradiag/paradiagimpl.h"

/* What has become of the step on offer */
typedef enum {
  OFFER_FAILED,   /* no step has converged */
  OFFER_REFUSED,  /* by a hook */
  OFFER_REJECTED, /* by the adaptor */
  OFFER_STANDS
} OfferStatus;

/* A trajectory takes steps again during an adjoint solve. */
static PetscBool IsRecomputing(TS ts)
{
  return ((TS_ParaDiag *)ts->data)->recomputing;
}

/* The computed step that ends where the next begins, if it may be built on */
static const Step *Predecessor(TS ts)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  if (ts->steprestart) return NULL;
  if (pd->last.t < pd->whole.t || pd->last.t >= pd->whole.t + pd->whole.h) return &pd->last;
  return StepEndsAt(&pd->whole, ts->ptime) ? &pd->whole : NULL;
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
  if (pd->served != SERVED_UNSEEN) PetscFunctionReturn(PETSC_SUCCESS);
  pd->served = SERVED_STEP;
  PetscCall(FetchStep(pd, pd->next - 1, PETSC_TRUE, &pd->last));
  PetscCall(ProblemWriteState(pd->stepper.problem, StepEnd(pd, &pd->last)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The values of a step stay with their owner if nothing will read them, which the end of a solve does. */
static PetscErrorCode LoadStep(TS ts, PetscBool trusted, Served *how)
{
  TS_ParaDiag *pd     = (TS_ParaDiag *)ts->data;
  PetscBool    unseen = (PetscBool)(trusted && pd->mode == OUTPUT_TIMES && !pd->reason && TSStepsLeft(ts) > 1 &&
                                 ts->ptime + 1.5 * ts->time_step < ts->max_time);

  PetscFunctionBegin;
  pd->trial = (Step){ts->ptime, ts->time_step, pd->stepper.window->radau, pd->trial.values};
  if (unseen) PetscCall(AdaptorKnowsError(pd->stepper.adaptor, pd->next, &pd->trial, &unseen));
  *how = unseen ? SERVED_UNSEEN : SERVED_STEP;
  if (unseen) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CatchUp(ts));
  PetscCall(ProblemReadState(pd->stepper.problem, pd->trial.values));
  PetscCall(FetchStep(pd, pd->next, PETSC_FALSE, &pd->trial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagCloseWindow(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window       w  = pd->stepper.window;

  PetscFunctionBegin;
  PetscCall(ParaDiagRecover(ts));
  PetscCall(CatchUp(ts));
  if (pd->served == SERVED_PIECE) pd->served = SERVED_STEP;
  if (w->active) PetscCall(AdaptorWindowServed(pd->stepper.adaptor, pd->next, w->active));
  pd->discarded += w->active - pd->next;
  WindowTruncate(w, pd->next = 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that was computed ahead is checked again if the application has had a chance to change anything. */
static PetscErrorCode OfferComputedStep(TS ts, Served *how, PetscBool *offered)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window       w  = pd->stepper.window;

  PetscFunctionBegin;
  *offered = (PetscBool)(pd->next < w->active && !ts->steprollback && IsSameStep(ts->ptime, ts->time_step, w->dt[pd->next]));
  if (!*offered) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscBool trusted = (PetscBool)(PetscMax(pd->mode, pd->before) < OUTPUT_HOOKS && !ts->steprestart && ts->ptime == w->t[pd->next] &&
                                        ts->time_step == w->dt[pd->next]);

  PetscCall(LoadStep(ts, trusted, how));
  if (trusted) PetscFunctionReturn(PETSC_SUCCESS);
  AdaptorForgetErrors(pd->stepper.adaptor);
  PetscCall(NewtonStepHolds(pd->stepper.newton, pd->next, &pd->trial, 0, offered));
  if (*offered) PetscCall(WindowStepIsInside(w, &pd->trial, offered));
  if (!*offered)
    PetscCall(PetscInfo(ts, "Discarding the steps from time %g on: the application has changed something\n", (double)ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Offers the first step of a new window, or its last if nobody watches. */
static PetscErrorCode OfferNewWindow(TS ts, Served *how, PetscBool *offered)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window       w  = pd->stepper.window;
  PetscInt     steps;
  NewtonResult result;

  PetscFunctionBegin;
  PetscCall(ParaDiagCloseWindow(ts));
  PetscCall(AdaptorChooseNodes(pd->stepper.adaptor, pd->nodes));
  PetscCall(ParaDiagFitTrajectory(ts));
  PetscCall(TSParaDiagGetWindow(ts, &steps));
  /* A hook can change a Jacobian without changing the function, which no check of a later step would see */
  if (IsRecomputing(ts) || (ts->forward_solve && HasHooks(ts))) steps = 1;
  PetscCall(ProblemReadState(pd->stepper.problem, pd->trial.values));
  PetscCall(WindowSetStart(w, pd->trial.values, ts->steprestart));
  *how = SERVED_STEP;
  PetscCall(OfferFlownStep(ts, Predecessor(ts), &steps));
  *offered = pd->flown;
  if (pd->flown) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdaptorSolveWindow(pd->stepper.adaptor, steps, Predecessor(ts), &pd->retries, &result));
  WeighFlight(pd, result);
  pd->reason = result.stop;
  *offered   = (PetscBool)(result.steps > 0 && result.stop >= 0);
  if (!*offered) PetscFunctionReturn(PETSC_SUCCESS);
  pd->windows++;
  PetscCall(ReplicasCompareFunctions(ts));
  const PetscBool skips = (PetscBool)(pd->mode == OUTPUT_NONE && result.steps > 1);

  if (skips) {
    ts->steps += pd->next = result.steps - 1;
    ts->ptime             = w->t[pd->next];
    ts->time_step         = w->dt[pd->next];
    PetscCall(WindowFetch(w, pd->next * w->radau->nodes - 1, 1, pd->trial.values));
    PetscCall(ProblemWriteState(pd->stepper.problem, pd->trial.values));
  }
  PetscCall(LoadStep(ts, PETSC_TRUE, how));
  if (skips) *how = SERVED_WINDOW;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OfferStep(TS ts, Served *how, OfferStatus *status)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  PetscBool    offered;

  PetscFunctionBegin;
  pd->reason = TS_CONVERGED_ITERATING;
  ProblemHoldTraps(pd->stepper.problem);
  PetscCall(OfferComputedStep(ts, how, &offered));
  if (!offered) PetscCall(OfferNewWindow(ts, how, &offered));
  ProblemReleaseTraps(pd->stepper.problem);
  *status = offered ? OFFER_STANDS : OFFER_FAILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under error control a shorter step is the normal answer, as long as there is one. A fixed step follows PETSc's usual rules, unless the
   function has raised an error. Those count no domain error as a failure since PETSc 3.19.3, and know no shortest step. */
static PetscErrorCode ReportFailure(TS ts)
{
  TS_ParaDiag    *pd     = (TS_ParaDiag *)ts->data;
  const PetscReal h      = ts->time_step;
  PetscBool       domain = ProblemTakeDomainError(pd->stepper.problem), controls, shortened = PETSC_FALSE, accept;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(pd->stepper.problem, &controls));
  PetscCall(ReduceAny(pd->grid.all, &domain));
  if (pd->reason < 0) ts->reason = pd->reason;
  else if (controls) PetscCall(AdaptorShortenStep(pd->stepper.adaptor, &shortened));
  if (ts->reason || shortened) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemRaiseError(pd->stepper.problem, pd->grid.all));
  PetscCall(SNESSetConvergedReason(ts->snes, domain ? SNES_DIVERGED_FUNCTION_DOMAIN : SNES_DIVERGED_MAX_IT));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, ts->ptime + h, ts->vec_sol, &accept));
  if (controls || ts->max_snes_failures == 1 || h * PETSC_SQRT_MACHINE_EPSILON < PETSC_MACHINE_EPSILON * PetscAbsReal(ts->ptime))
    ts->reason = TS_DIVERGED_NONLINEAR_SOLVE;
  if (ts->reason) ts->time_step = h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The hooks get vectors of their own, and what they change there counts. */
static PetscErrorCode RunStageHooks(TS ts, OfferStatus *status)
{
  TS_ParaDiag    *pd     = (TS_ParaDiag *)ts->data;
  const PetscReal h      = ts->time_step;
  PetscBool       accept = PETSC_TRUE;

  PetscFunctionBegin;
  (void)ProblemTakeDomainError(pd->stepper.problem);
  PetscCall(SNESSetConvergedReason(ts->snes, SNES_CONVERGED_ITS));
  if (!ts->poststage && !ts->functiondomainerror && !ts->adapt->checkstage) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParaDiagLoadStages(ts, &pd->trial));
  for (PetscInt m = 0; m < pd->trial.radau->nodes && accept; m++) {
    const PetscReal t = ts->ptime + h * pd->trial.radau->point[m + 1];

    PetscCall(TSPostStage(ts, t, m, pd->stages));
    PetscCall(TSAdaptCheckStage(ts->adapt, ts, t, pd->stages[m], &accept));
    PetscCall(VecCopyToPlane(pd->stages[m], PLANE(pd->trial.values, m + 1, pd->n)));
  }
  if (!accept || ts->reason < 0) *status = OFFER_REFUSED;
  if (accept || ts->reason || pd->stepper.window->active == 1) PetscFunctionReturn(PETSC_SUCCESS);
  /* A long window can reach a spurious root that a single step avoids, so that comes before a shorter step */
  ts->time_step = h;
  PetscCall(AdaptorShortenWindow(pd->stepper.adaptor, 1, "a hook has refused a stage"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSEvaluateWLTE_ParaDiag(TS ts, PETSC_UNUSED NormType type, PetscInt *order, PetscReal *wlte)
{
  TS_ParaDiag *pd    = (TS_ParaDiag *)ts->data;
  PetscInt     found = StepNodes(pd, &pd->trial) + 1;

  PetscFunctionBegin;
  PetscCall(AdaptorGetError(pd->stepper.adaptor, &found, wlte));
  if (order) *order = found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseStep(TS ts, Served how, PetscBool rejected, Decision *decision, OfferStatus *status)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  ProblemHoldTraps(pd->stepper.problem);
  PetscCall(AdaptorChoose(pd->stepper.adaptor,
                          (Candidate){pd->next, Predecessor(ts), &pd->trial, (PetscBool)(how != SERVED_UNSEEN), MayCutSteps(ts)}, rejected,
                          decision));
  ProblemReleaseTraps(pd->stepper.problem);
  if (pd->flown) PetscCall(FlightFollow(pd->flight, &pd->trial, decision));
  if (!decision->accept) *status = OFFER_REJECTED;
  if (!decision->accept) ts->time_step = decision->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the TS the step on offer, and the size of the next. */
static PetscErrorCode Serve(TS ts, Served how, PetscReal next)
{
  TS_ParaDiag *pd       = (TS_ParaDiag *)ts->data;
  const Step   previous = pd->last;

  PetscFunctionBegin;
  pd->loaded = PETSC_FALSE;
  pd->last   = pd->trial;
  pd->trial  = previous; /* for a rollback */
  pd->served = how;
  if (how != SERVED_UNSEEN) PetscCall(ProblemWriteState(pd->stepper.problem, StepEnd(pd, &pd->last)));
  ts->ptime += pd->last.h;
  ts->time_step = pd->planned = next;
  if (pd->reason && how != SERVED_PIECE) ts->reason = pd->reason;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Serves the piece of the whole step from the TS's time to an event, or else to the next output time or the step's end. */
static PetscErrorCode ServePiece(TS ts, PetscReal share, PetscReal next)
{
  TS_ParaDiag    *pd    = (TS_ParaDiag *)ts->data;
  const Step     *whole = &pd->whole;
  const PetscReal end   = whole->t + share * whole->h;
  PetscReal       output;

  PetscFunctionBegin;
  PetscCall(NextOutputTime(ts, ts->ptime, 0, &output));
  pd->trial = (Step){ts->ptime, PetscMin(end, share < 1 ? end : output) - ts->ptime, whole->radau, pd->trial.values};
  StepRestrict(whole, pd->n, &pd->trial);
  TSSetOutputTolerance(ts, pd->trial.h);
  PetscCall(Serve(ts, share == 1 && output < end ? SERVED_PIECE : SERVED_STEP, next));
  if (share < 1) PetscCall(ParaDiagCloseWindow(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AcceptStep(TS ts, Served how, Decision decision)
{
  TS_ParaDiag *pd     = (TS_ParaDiag *)ts->data;
  PetscReal    output = INFINITY;
  PetscBool    outputs;

  PetscFunctionBegin;
  if (pd->check) PetscCall(CompareStep(ts, &pd->comparison));
  if (!IsRecomputing(ts)) PetscCall(SensitivityRecord(pd->sensitivity, &pd->last, &pd->trial, pd->next));
  pd->next++;
  PetscCall(MayServeOutputs(ts, &outputs));
  if (outputs) PetscCall(NextOutputTime(ts, ts->ptime, 0, &output));
  if (decision.share == 1 && (output >= ts->ptime + ts->time_step || IsSameStep(ts->ptime, output - ts->ptime, ts->time_step))) {
    pd->whole.h = 0;
    PetscCall(Serve(ts, how, decision.h));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!pd->whole.values) PetscCall(PetscMalloc1(ParaDiagStepRoom(pd), &pd->whole.values));
  PetscScalar *spare = pd->whole.values;

  pd->whole        = pd->trial;
  pd->trial.values = spare;
  PetscCall(ServePiece(ts, decision.share, decision.h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No hook has run since the last piece, but a loop over TSStep() or a second TSSolve() may have changed something. */
static PetscErrorCode RestHolds(TS ts, PetscBool *holds)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  PetscBool    same, moved;

  PetscFunctionBegin;
  PetscCall(MayServeOutputs(ts, holds));
  if (ts->steprollback || ts->steprestart || ts->time_step != pd->planned || !StepEndsAt(&pd->last, ts->ptime)) *holds = PETSC_FALSE;
  if (pd->whole.t + pd->whole.h > ts->max_time && !IsSameStep(ts->ptime, ts->max_time - pd->whole.t, pd->whole.h)) *holds = PETSC_FALSE;
  if (!*holds || PetscMax(pd->mode, pd->before) < OUTPUT_HOOKS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemReadState(pd->stepper.problem, pd->trial.values));
  PetscCall(PetscArraycmp(pd->trial.values, StepEnd(pd, &pd->last), pd->n, &same));
  moved = (PetscBool)!same;
  PetscCall(ReduceAny(pd->grid.all, &moved));
  *holds = (PetscBool)!moved;
  if (*holds && pd->flown) PetscCall(FlightStepHolds(pd->flight, &pd->whole, pd->whole.radau->nodes - 1, holds));
  ProblemHoldTraps(pd->stepper.problem);
  if (*holds && !pd->flown) PetscCall(NewtonStepHolds(pd->stepper.newton, pd->next - 1, &pd->whole, pd->whole.radau->nodes - 1, holds));
  ProblemReleaseTraps(pd->stepper.problem);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Offers steps until one stands: predict and solve, run the hooks, adapt, accept. */
static PetscErrorCode FindStep(TS ts)
{
  Decision    decision = {.accept = PETSC_TRUE, .share = 1, .h = ts->time_step};
  OfferStatus status   = OFFER_FAILED;
  Served      how      = SERVED_STEP;

  PetscFunctionBegin;
  for (PetscInt rejections = 0; !ts->reason;) {
    PetscCall(OfferStep(ts, &how, &status));
    PetscCall(status == OFFER_STANDS ? RunStageHooks(ts, &status) : ReportFailure(ts));
    if (status == OFFER_STANDS && !IsRecomputing(ts)) PetscCall(ChooseStep(ts, how, (PetscBool)(rejections > 0), &decision, &status));
    if (status == OFFER_STANDS) {
      PetscCall(AcceptStep(ts, how, decision));
      break;
    }
    PetscCall(ParaDiagCloseWindow(ts));
    ts->reject++;
    if (!ts->reason && ++rejections > ts->max_reject && ts->max_reject >= 0) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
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
  TS_ParaDiag     *pd       = (TS_ParaDiag *)ts->data;
  const PetscInt64 troubles = LinearSolverGetState(pd->stepper.linear).blocks.troubles;
  PetscBool        outputs, holds = PETSC_FALSE;
  Phase            outer;

  PetscFunctionBegin;
  if (pd->report && !pd->unreported) PetscCall(ReportStart(pd->grid.all, pd->report));
  pd->unreported = PETSC_TRUE;
  PetscCall(PhaseBegin(PHASE_OTHER, &outer));
  PetscCall(ProblemCheckSupported(pd->stepper.problem));
  PetscCall(ParaDiagResolveAdapt(ts));
  if (IsRecomputing(ts)) PetscCall(SensitivityRecall(pd->sensitivity));
  ProblemForgetError(pd->stepper.problem);
  pd->before = pd->mode;
  if (pd->served != SERVED_UNSEEN) PetscCall(FindOutputMode(ts, &pd->mode));
  PetscCall(MayServeOutputs(ts, &outputs));
  if (!IsRecomputing(ts)) PetscCall(AdaptorBeginStep(pd->stepper.adaptor, outputs, (PetscBool)(pd->served == SERVED_PIECE)));
  if (pd->served == SERVED_PIECE) PetscCall(RestHolds(ts, &holds));
  if (pd->served == SERVED_PIECE && !holds) PetscCall(ParaDiagCloseWindow(ts));
  PetscCall(holds ? ServePiece(ts, 1, pd->planned) : FindStep(ts));
  NewtonTakeCounts(pd->stepper.newton, &ts->snes_its, &ts->ksp_its);
  PetscCall(PhaseEnd(outer));
  if (ts->reason < 0) PetscCall(ProblemRaiseError(pd->stepper.problem, pd->grid.all));
  PetscCall(BlameBlocks(ts, troubles));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* While the solution is with its owner, no code of the application runs between the steps. */
PetscErrorCode TSStep_ParaDiag(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;

  PetscFunctionBegin;
  PetscCall(ParaDiagRecover(ts));
  if (pd->served != SERVED_UNSEEN) PetscCall(ReplicasBeginStep(ts));
  if (!IsRecomputing(ts)) PetscCall(MeterBeginStep(&pd->meter, ts));
  PetscCall(ReplicasRunAlone(ts, TakeStep));
  if (!IsRecomputing(ts)) PetscCall(MeterEndStep(&pd->meter, ts, pd->grid.all));
  PetscFunctionReturn(PETSC_SUCCESS);
}
