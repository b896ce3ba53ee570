/* The TSAdapt type: accepts or rejects a step, and chooses the next size. */
#include "sys/dlregis.h"
#include "sys/reduce.h"

#include "ts/impls/paradiag/adapt/adaptimpl.h"

/* Takes the smaller size, with its reason. */
static void Limit(Decision *decision, PetscReal h, const char why[])
{
  if (h < decision->h) decision->why = why;
  decision->h = PetscMin(decision->h, h);
}

static PetscReal WithinLimits(Adaptor a, PetscReal h)
{
  return PetscClipInterval(h, PetscMax(a->ts->adapt->dt_min, ShortestStep(a->ts->ptime)), a->ts->adapt->dt_max);
}

/* The worst estimate among the steps that the next window will deliver, as far as this one has seen them, or else among its own last */
static PetscReal WorstAhead(Adaptor a, PetscBool accepted)
{
  const PetscInt slide = (PetscInt)PetscCeilReal(SLIDE * (PetscReal)a->window->layout.steps), after = a->candidate.index + 1;
  const PetscInt saved = a->window->saved.steps;
  PetscReal      worst = 0;

  for (PetscInt l = accepted ? PetscClipInterval(saved - slide, 0, after) : after; l < PetscMin(saved, after + 2 * slide); l++)
    worst = PetscMax(worst, a->survey[l]);
  return ProblemGetJacobian(a->problem)->massless ? 0 : worst / UsualOptimism(a);
}

/* TSADAPTDSP smooths the sizes with the user's filter. It sees each step that has passed, through TSEvaluateWLTE(). */
static PetscErrorCode FilterSize(Adaptor a, PetscReal *wish)
{
  TSAdapt   settings = a->ts->adapt;
  PetscInt  scheme;
  PetscBool filters, accept = PETSC_TRUE;
  PetscReal unused[3], next;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)settings, TSADAPTDSP, &filters));
  if (filters) PetscUseTypeMethod(settings, choose, a->ts, a->judgement.h, &scheme, &next, &accept, &unused[0], &unused[1], &unused[2]);
  if (filters) *wish = a->judgement.error < FAINT ? PetscMax(next, PetscMin(*wish, WORTH_GROWING * a->judgement.h)) : PetscMin(next, *wish);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The size that the iteration allows. An old Jacobian may be all that slows a single step, which then only stops growing. A window that
   slides should deliver a step for each iteration that one alone would take. */
static PetscReal ConvergentSize(Adaptor a)
{
  const NewtonResult *r = &a->result;

  if (r->reason == NEWTON_CONVERGED_NOISE) return INFINITY; /* which a shorter step would not lower */
  if (a->planned > 1) return a->judgement.h * PetscMax((PetscReal)r->steps / (SLIDE * (PetscReal)r->iterations), 0.5);
  return a->judgement.h * PetscMax(BEST_RATE / PetscMax(r->rate, PETSC_SMALL), r->beganfresh && r->ratios > 2 ? 0.5 : 1);
}

/* After the last step of a window. One of several steps may grow by as much as their span, unless the user has asked for little growth. */
static PetscErrorCode ChooseNextSize(Adaptor a, PetscReal wish, Decision *decision)
{
  TSAdapt         settings = a->ts->adapt;
  const Judgement now      = a->judgement;
  const PetscReal end = now.t + now.h, ahead = WorstAhead(a, PETSC_TRUE), span = (PetscReal)(a->candidate.index + 1);
  const PetscReal growth = settings->timestepjustdecreased ? 1 : settings->clip[1] * (settings->clip[1] > 2 ? PetscSqrtReal(span) : 1);
  PetscReal       stop;

  PetscFunctionBegin;
  *decision = (Decision){PETSC_TRUE, decision->share, wish, .why = "the error"};
  if (a->planned == 1 && !IsInTrouble(&a->trouble, now.t)) Limit(decision, wish * TrendFactor(a->accepted, now), "the trend of the error");
  Limit(decision, now.h * ElementaryFactor(ahead, now.order, settings->safety), "the error of the steps ahead");
  decision->h = PetscMax(decision->h, now.h * settings->clip[0]);
  Limit(decision, now.h * growth, "the limit on growth");

  Limit(decision, ConvergentSize(a), "the iteration");
  PetscCall(VaryNodes(a, ConvergentSize(a), &decision->h));
  if (a->nodes.count != a->window->radau->nodes) { /* the blocks change anyway */
    decision->h = a->nominal = WithinLimits(a, PetscMin(decision->h, now.h * growth));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (IsInTrouble(&a->trouble, end))
    Limit(decision, PetscMax(now.h, (a->trouble.latest.t + a->trouble.latest.h - end) / 2), "a rejection ahead");
  /* A step that was cut to end at an output time says little against the size that it was cut from */
  if (now.h != a->fitted || decision->h < WORTH_SHRINKING * now.h) a->nominal = now.h;
  else decision->h = PetscMax(decision->h, a->nominal);
  PetscCall(NextOutputTime(a->ts, end, now.h, &stop));
  const PetscBool stops  = (PetscBool)(stop < a->ts->max_time && !a->outputsserved);
  const PetscBool capped = (PetscBool)(decision->h >= now.h * settings->clip[1]);
  const PetscReal price  = capped ? 0 : stops ? MAX_PATIENCE : NewtonStepCost(a->newton);
  const PetscReal held = DeadBandApply(&a->band, a->nominal, decision->h, price, (PetscBool)(capped || PetscMax(now.error, ahead) < FAINT));

  PetscReal fitted = held;

  PetscCall(FitStep(a, end, &fitted));
  if (held != a->nominal || IsSameStep(end, fitted, now.h) || stops) decision->h = held; /* otherwise the blocks change anyway */
  if (decision->h == a->nominal) decision->why = "the cost of new blocks";
  decision->h = a->nominal = WithinLimits(a, decision->h);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Accept(Adaptor a, Decision *decision)
{
  TSAdapt         settings = a->ts->adapt;
  const Judgement now      = a->judgement;
  PetscReal       wish     = now.h * ElementaryFactor(now.error, now.order, settings->safety);

  PetscFunctionBegin;
  PetscCall(FilterSize(a, &wish));
  if (a->candidate.index + 1 >= a->window->active) PetscCall(ChooseNextSize(a, wish, decision));
  else *decision = (Decision){PETSC_TRUE, decision->share, WithinLimits(a, now.h), .why = "the rest of the window"};
  if (settings->timestepjustdecreased) settings->timestepjustdecreased--;
  /* Equal steps save new blocks, which a size that is still far too short will need anyway */
  const PetscReal end   = now.t + decision->share * now.h;
  const PetscBool grows = (PetscBool)(now.error < FAINT && decision->h >= WORTH_GROWING * now.h && a->window->layout.steps == 1);

  if (grows && end + 2 * decision->h < a->ts->max_time) PetscCall(KeepBeforeStop(a, end, &decision->h));
  else PetscCall(FitStep(a, end, &decision->h));
  if (end == a->jump && IsInTrouble(&a->trouble, end)) decision->h = WithinLimits(a, JUMP * a->trouble.longest);
  a->accepted = now;
  a->aims     = 0;

  if (a->bounded >= 0 || a->nodes.count != a->window->radau->nodes) a->accepted.h = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reject(Adaptor a, PetscBool again, Decision *decision)
{
  TSAdapt         settings = a->ts->adapt;
  const Judgement now      = a->judgement;
  const PetscReal safety   = settings->safety * (again ? settings->reject_safety : 1);
  const PetscReal factor   = ElementaryFactor(PetscMax(now.error, WorstAhead(a, PETSC_FALSE)), now.order, safety);

  PetscFunctionBegin;
  /* A node may have met a pulse that the nodes of shorter steps would miss */
  for (PetscInt m = 1; a->surprise && !IsInTrouble(&a->trouble, now.t) && m <= a->window->radau->nodes; m++)
    Mark(a, now.t + now.h * a->window->radau->point[m]);
  *decision = (Decision){PETSC_FALSE, 1, now.h * PetscMax(factor, settings->clip[0]), .why = "the error"};
  Limit(decision, now.h * TroubleAdd(&a->trouble, now, a->surprise), "the order that the error has shown");
  if (a->window->active > 1 && IsAtJump(&a->trouble, now.t, now.h * PetscSqrtReal(JUMP)))
    PetscCall(AdaptorShortenWindow(a, 1, "only a first step can cross a jump"));
  if (a->planned == 1 && a->bounded < 0 && !a->trouble.kink) PetscCall(WindowSave(a->window)); /* as the next attempt's guess */
  (void)DeadBandApply(&a->band, now.h, 0, 2 * (NewtonStepCost(a->newton) + (PetscReal)a->result.rounds), PETSC_FALSE);
  decision->h = a->nominal = WithinLimits(a, decision->h);
  PetscCall(FitStep(a, now.t, &decision->h));
  if (a->trouble.kink) PetscCall(AimAtJump(a, &decision->h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that passes for its solution must also pass for what lies between its nodes. One at a bound has no polynomial to sample, and
   so its nodes must lie within the resolution. */
static PetscErrorCode JudgeOutputs(Adaptor a)
{
  const PetscReal *point = a->window->radau->point;
  PetscBool        found = PETSC_FALSE;
  PetscReal        time, error = 0;

  PetscFunctionBegin;
  if (a->judgement.error <= 1 && a->bounded < 0) PetscCall(FindFeature(a, a->candidate.index, a->judgement.estimate, &found, &time));
  if (found) {
    PetscCall(PetscInfo(a->adapt, "A sample at time %g has found what the nodes have missed\n", (double)time));
    Mark(a, time);
    a->judgement.error = INFINITY;
  }
  for (PetscInt m = 0; a->bounded >= 0 && m < a->window->radau->nodes; m++)
    error = PetscMax(error, PetscSqr((point[m + 1] - point[m]) * a->judgement.h / ProblemResolution(a->problem)));
  if (error > a->judgement.error) a->judgement.estimate = a->judgement.error = error;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode JudgeHere(Adaptor a, PetscBool outputs)
{
  PetscFunctionBegin;
  PetscCall(EstimateError(a));
  if (outputs) PetscCall(JudgeOutputs(a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only a step's own crew has its Jacobian and its blocks. It judges with a copy of the adaptor, and tells the others what it has found. */
static PetscErrorCode Judge(Adaptor a, PetscBool outputs)
{
  struct {
    struct AdaptorData copy;
    PetscErrorCode     error;
  } crew = {*a, PETSC_SUCCESS};

  PetscFunctionBegin;
  if (!a->crew.window) {
    PetscCall(JudgeHere(a, outputs));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  crew.copy.problem = a->crew.problem;
  crew.copy.window  = a->crew.window;
  crew.copy.newton  = a->crew.newton;
  ProblemReleaseTraps(a->problem);
  ProblemHoldTraps(a->crew.problem);
  if (a->crew.mine) crew.error = JudgeHere(&crew.copy, outputs);
  ProblemRecover(a->crew.problem);
  ProblemHoldTraps(a->problem);
  PetscCall(Broadcast(a->window->layout.grid.time, &crew, sizeof(crew), MPI_BYTE, a->crew.root));
  PetscCheck(!crew.error, a->window->layout.grid.space, crew.error, "A time rank has met an error in judging its step: see its message");
  a->judgement = crew.copy.judgement;
  a->accepted  = crew.copy.accepted;
  a->surprise  = crew.copy.surprise;
  a->offstart  = crew.copy.offstart;
  a->marked    = crew.copy.marked;
  PetscCall(PetscArraycpy(a->marks, crew.copy.marks, MAX_MARKS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step ends at an event on its polynomial if that is accurate there. Otherwise it is solved again to end there, or just beyond if it
   may then be cut. PETSc's handler does the rest if that keeps missing. */
static PetscErrorCode EndAtEvent(Adaptor a, Decision *decision)
{
  const Judgement now = a->judgement;
  PetscReal       share;

  PetscFunctionBegin;
  PetscCall(FindEvent(a, a->candidate.step, &share));
  if (share == 1) PetscFunctionReturn(PETSC_SUCCESS);
  if (a->candidate.mayend && now.estimate * InterpolationError(a->window->radau, share) <= 1) decision->share = share;
  else if (a->aims++ < 3) {
    const PetscReal beyond = a->candidate.mayend ? 1 + 0.1 / MAX_OPTIMISM : 1;

    *decision = (Decision){PETSC_FALSE, 1, now.h * PetscMin(share * beyond, (1 + share) / 2), .why = "an event"};
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EndAtOutput(Adaptor a, Decision *decision)
{
  const Judgement now = a->judgement;
  PetscReal       output;

  PetscFunctionBegin;
  PetscCall(NextOutputTime(a->ts, now.t, now.h, &output));
  if (output < now.t + now.h && !IsSameStep(now.t, output - now.t, now.h))
    *decision = (Decision){PETSC_FALSE, 1, output - now.t, .why = "an output time"};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Decide(Adaptor a, PetscBool rejected, Decision *decision)
{
  TSAdapt settings = a->ts->adapt;

  PetscFunctionBegin;
  PetscCall(Judge(a, PETSC_TRUE));

  const PetscBool shortest = (PetscBool)(a->judgement.h < (1 + PETSC_SQRT_MACHINE_EPSILON) * WithinLimits(a, 0));

  a->forced = shortest && settings->dt_min <= ShortestStep(a->judgement.t) ? a->forced + (a->judgement.error > 1) : 0;
  PetscCheck(a->forced <= MAX_PATIENCE, PetscObjectComm((PetscObject)a->ts), PETSC_ERR_NOT_CONVERGED,
             "TSPARADIAG keeps missing the tolerance at time %g with steps at the round-off of the time, as at a singularity or in a DAE "
             "of high index: loosen -ts_rtol and -ts_atol, or give a -ts_adapt_dt_min at which steps pass regardless",
             (double)a->judgement.t);
  *decision =
      (Decision){(PetscBool)(a->judgement.error <= 1 || settings->always_accept || shortest), 1, a->judgement.h, .why = "the error"};
  if (!decision->accept) PetscCall(Reject(a, rejected, decision));
  else if (a->ts->event) PetscCall(EndAtEvent(a, decision));
  else if (a->offstart && a->outputsserved) PetscCall(EndAtOutput(a, decision));
  if (decision->accept) PetscCall(Accept(a, decision));
  a->fitted = decision->h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a stepper behind it, the type is the TS's default until tolerances decide, and keeps the step. */
static PetscErrorCode TSAdaptChoose_ParaDiag(TSAdapt adapt, PETSC_UNUSED TS ts, PetscReal h, PetscInt *scheme, PetscReal *next,
                                             PetscBool *accept, PetscReal *wlte, PetscReal *wltea, PetscReal *wlter)
{
  Adaptor a = (Adaptor)adapt->data;

  PetscFunctionBegin;
  if (a) PetscCall(Decide(a, (PetscBool) !*accept, &a->decision));
  *scheme = 0;
  *next   = a ? a->decision.h : h;
  *accept = a ? a->decision.accept : PETSC_TRUE;
  *wlte   = a ? a->judgement.error : -1;
  *wltea = *wlter = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSAdaptCreate_ParaDiag(TSAdapt adapt)
{
  adapt->data        = NULL;
  adapt->ops->choose = TSAdaptChoose_ParaDiag;
  return PETSC_SUCCESS;
}

/* The decision stands as our type has made it: PETSc would cut it to the next output time, or go back to an earlier size after one. */
PetscErrorCode AdaptorChoose(Adaptor a, Candidate candidate, PetscBool rejected, Decision *decision)
{
  TS             ts    = a->ts;
  const PetscInt nodes = candidate.step->radau->nodes;
  PetscBool      controls, accept = (PetscBool)!rejected;
  PetscReal      next;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(a->problem, &controls));
  TSAdapt adapt = controls ? a->adapt : ts->adapt;

  a->candidate = candidate;

  a->judgement.h  = 0;
  a->decision.why = NULL;
  if (ts->adapt->monitor) PetscCall(PetscObjectReference((PetscObject)ts->adapt->monitor));
  PetscCall(PetscViewerDestroy(&a->adapt->monitor));
  a->adapt->monitor = ts->adapt->monitor;
  PetscCall(TSAdaptCandidatesClear(adapt));
  PetscCall(TSAdaptCandidateAdd(adapt, "radau", 2 * nodes - 1, nodes, 1, (PetscReal)nodes, PETSC_TRUE));
  PetscCall(TSAdaptChoose(adapt, ts, ts->time_step, NULL, &next, &accept));
  a->candidate.step = NULL;
  if (!a->decision.why) {
    if (accept) PetscCall(KeepBeforeStop(a, ts->ptime + ts->time_step, &next));
    a->decision = (Decision){accept, 1, next, .why = "the TS's adaptor"};
  }
  *decision         = a->decision;
  decision->nodes   = a->nodes.count;
  decision->length  = a->length.limit;
  decision->nominal = a->nominal;
  if (controls)
    PetscCall(PetscInfo(a->adapt, "%s the step of %g from time %g, with an error of %g; next %g, for %s\n",
                        accept ? "Accepting" : "Rejecting", (double)ts->time_step, (double)ts->ptime, (double)a->judgement.error,
                        (double)decision->h, decision->why));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorGetError(Adaptor a, PetscInt *order, PetscReal *error)
{
  PetscFunctionBegin;
  *error = -1;
  if (!a || !a->candidate.step) PetscFunctionReturn(PETSC_SUCCESS);
  if (a->judgement.h == 0) PetscCall(Judge(a, PETSC_FALSE));
  *order = a->judgement.order;
  *error = a->judgement.error;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorShortenStep(Adaptor a, PetscBool *shortened)
{
  TS      ts       = a->ts;
  TSAdapt settings = ts->adapt;

  PetscFunctionBegin;

  *shortened = (PetscBool)(ts->time_step > (1 + PETSC_SQRT_MACHINE_EPSILON) * WithinLimits(a, 0));
  if (!*shortened) PetscFunctionReturn(PETSC_SUCCESS);
  (void)TroubleAdd(&a->trouble, (Judgement){ts->ptime, ts->time_step, 0, INFINITY, INFINITY}, PETSC_FALSE);
  (void)DeadBandApply(&a->band, ts->time_step, 0, MAX_PATIENCE, PETSC_FALSE);
  ts->time_step = WithinLimits(a, ts->time_step * settings->scale_solve_failed);
  PetscCall(AimAtJump(a, &ts->time_step));
  settings->timestepjustdecreased += settings->timestepjustdecreased_delay;
  PetscCall(PetscInfo(a->adapt, "Shortening the step from time %g to %g: %s\n", (double)ts->ptime, (double)ts->time_step,
                      NewtonReasons[a->result.reason]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorCreate(TS ts, Problem problem, Window window, Newton newton, Adaptor *adaptor)
{
  Adaptor a;

  PetscFunctionBegin;
  PetscCall(PetscNew(&a));
  *adaptor = a;
  *a       = (struct AdaptorData){.ts = ts, .problem = problem, .window = window, .newton = newton, .jump = INFINITY};
  /* No plane may be NULL on a rank without unknowns, which would then take it for one that is not wanted */
  PetscCall(PetscMalloc4(window->n + 1, &a->work[0], window->n + 1, &a->work[1], window->n + 1, &a->work[2], window->n + 1, &a->work[3]));
  PetscCall(TSAdaptCreate(PetscObjectComm((PetscObject)ts), &a->adapt));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)a->adapt, (PetscObject)ts, 1));
  PetscCall(TSAdaptSetType(a->adapt, TSADAPTPARADIAG));
  a->adapt->data = a;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorDestroy(Adaptor *adaptor)
{
  Adaptor a = *adaptor;

  PetscFunctionBegin;
  if (!a) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSAdaptDestroy(&a->adapt));
  PetscCall(PetscFree4(a->work[0], a->work[1], a->work[2], a->work[3]));
  PetscCall(PetscFree3(a->survey, a->found, a->where));
  PetscCall(PetscFree(*adaptor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorView(Adaptor a, PetscViewer viewer)
{
  const struct {
    const char *name;
    PetscInt    count;
  } totals[]       = {{"first-order steps at a bound", a->counts.bounded},
                      {"steps lowered to one node", a->counts.lowered},
                      {"windows that ended at the function's noise", a->counts.noisy}};
  char   used[256] = "";
  size_t length    = 0;

  PetscFunctionBegin;
  for (PetscInt m = 1; m <= MAX_NODES; m++) {
    if (!a->counts.windows[m]) continue;
    PetscCall(PetscSNPrintf(used + length, sizeof(used) - length, "%s %" PetscInt_FMT " in %" PetscInt_FMT, length ? "," : "", m,
                            a->counts.windows[m]));
    PetscCall(PetscStrlen(used, &length));
  }
  if (a->nodes.ceiling)
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "    up to %" PetscInt_FMT " nodes for the tolerance and the ranks, and fewer where steps converge slowly\n",
        a->nodes.ceiling));
  if (a->nodes.ceiling && length) PetscCall(PetscViewerASCIIPrintf(viewer, "    nodes used:%s windows\n", used));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(totals); k++)
    if (totals[k].count)
      PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of %s=%" PetscInt_FMT "\n", totals[k].name, totals[k].count));
  PetscFunctionReturn(PETSC_SUCCESS);
}
