/* One attempt at a window: correct, measure, and decide. */
#include "ts/impls/paradiag/newton/newtonimpl.h"

static PetscErrorCode Monitor(Newton s, PetscInt iteration)
{
  const AlphaCircState state     = LinearSolverGetState(s->linear);
  const Norms          now       = WindowNorms(s, s->now);
  char                 moved[64] = "";

  PetscFunctionBegin;
  if (!s->settings->monitor) PetscFunctionReturn(PETSC_SUCCESS);
  if (state.alpha != state.asked) PetscCall(PetscSNPrintf(moved, sizeof(moved), " (moved from defective %.6e)", (double)state.asked));
  PetscCall(PetscPrintf(s->window->layout.grid.all,
                        "  ParaDiag window %" PetscInt_FMT " (%" PetscInt_FMT " steps from time %g) iteration %" PetscInt_FMT
                        ": alpha %.6e%s residual %.3e correction %.3e; over the tolerance %.1e, %.1e\n",
                        s->attempts, s->window->active, (double)s->window->t[0], iteration, (double)state.alpha, moved,
                        (double)now.residual, (double)now.correction, (double)now.bound, (double)now.change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where a coefficient changes by orders within the window, no one Jacobian preconditions it unless each stage's rows are scaled to match. */
static PetscErrorCode ChangedResidual(void *newton, const PetscScalar change[], PetscScalar r[])
{
  Newton s = (Newton)newton;

  PetscFunctionBegin;
  PetscCall(WindowResidual(s->window, -1, change, r, NULL));
  for (PetscInt i = 0; i < s->window->mine * s->n; i++) r[i] /= s->ratios[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves for the correction, to about this reduction, and subtracts it. */
static PetscErrorCode Correct(Newton s, NewtonMethod method, PetscReal reduction, PetscBool *solved)
{
  const PetscBool bounded = s->jacobian->bounded, damped = (PetscBool)(method == NEWTON_DAMPED);
  const Norms     now    = WindowNorms(s, s->now);
  NewtonSystem    system = {ChangedResidual, s, s->window->mine, NULL, NULL, damped, (PetscBool)!bounded, 1, NULL};
  PetscScalar    *d;

  PetscFunctionBegin;
  if (method != NEWTON_SIMPLIFIED) PetscCall(WeightsGetTypicalSizes(s->weights, &system.unknowns, &system.rows));
  if (method != NEWTON_SIMPLIFIED) PetscCall(MeasureRatios(s));
  if (damped && bounded && now.size > 0) system.expected = now.residual / now.size;
  PetscCall(ScalingApply(s, s->R));
  LinearSolverSetNorm(s->linear, GetRowWeights, s, bounded, method == NEWTON_SIMPLIFIED ? s->slack : 0);
  PetscCall(LinearSolverSolve(s->linear, method != NEWTON_SIMPLIFIED ? &system : NULL, reduction, s->R, s->correction, solved));
  if (!*solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ScalingApply(s, s->correction));
  PetscCall(VecGetArray(s->correction, &d));
  WeightsKeepResting(s->weights, s->window->mine, d);
  WindowCorrect(s->window, d, s->largest);
  PetscCall(VecRestoreArray(s->correction, &d));
  s->iterations++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The paper's Algorithm 2 has a stopping rule of its own, which its schedule must meet as well. */
static PetscBool ScheduleIsDone(Newton s, const Progress *progress)
{
  const Norms now = WindowNorms(s, s->now);

  return (PetscBool)(LinearSolverGetState(s->linear).bound <= s->settings->problem.rtol * now.size + s->settings->problem.atol ||
                     now.change <= 1 || progress->stalls);
}

/* The last steps of a window that slides are dropped as soon as their residual grows, since alpha would carry their error to the first. */
static PetscErrorCode DropGrowingSteps(Newton s, Progress *progress)
{
  PetscInt steps = s->window->active;

  PetscFunctionBegin;
  while (steps > 1 && !(s->now[steps - 1].bound <= PetscMax(s->before[steps - 1].bound, 1))) steps--;
  if (steps == s->window->active) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(NULL, "Dropping the steps from time %g on: their residual grows\n", (double)s->window->t[steps]));
  PetscCall(Truncate(s, steps));
  ProgressRestart(progress);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stall is not convergence, but the function may allow no better answer. That takes a fresh Jacobian and a measurement. Where the
   residual bounds nothing, a window that has dragged on may hide a slow mode in it. A limiter can also make the small unknowns in the tail
   of a front flip or creep. */
static PetscErrorCode JudgeStall(Newton s, const Progress *progress, PetscBool dropped, NewtonReason *reason)
{
  const PetscBool slow      = (PetscBool)(!s->jacobian->bounded && s->steps > 1 && progress->iterations >= DRAGGING);
  PetscBool       converged = PETSC_FALSE;

  PetscFunctionBegin;
  if (progress->stalls && !slow && progress->fresh && progress->small && (dropped || WindowNorms(s, s->now).excess <= 1))
    PetscCall(ConvergesWithout(s, PETSC_TRUE, &converged));
  if (converged) *reason = NEWTON_CONVERGED_NOISE;
  if (converged || !s->jacobian->bounded || (progress->iterations < DRAGGING && progress->stalls < 2)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ConvergesWithout(s, PETSC_FALSE, &converged));
  if (converged) *reason = NEWTON_CONVERGED_FIELDS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Judge(Newton s, PetscBool settled)
{
  Progress     *progress = &s->attempt.progress;
  NewtonResult *result   = &s->attempt.result;

  PetscFunctionBegin;
  if (progress->slides) PetscCall(DropGrowingSteps(s, progress));
  ProgressRecord(progress, WindowNorms(s, s->now), WindowNorms(s, s->before));
  if (progress->corrections == 2) s->rate = progress->rate; /* a later one can be far smaller, once the residual is round-off */
  if (progress->corrections == 2) s->slack = progress->rate / SOLVE_MARGIN;
  const PetscInt active = s->window->active, enough = progress->iterations < SLIDE_PATIENCE ? s->attempt.request.enough : 1;
  const PetscInt wanted = progress->slides ? PetscMin(enough, active) : active;

  if (settled && ScheduleIsDone(s, progress)) PetscCall(CountConverged(s, progress->corrections, wanted, &result->steps));
  if (result->steps) result->reason = NEWTON_CONVERGED;
  if (result->steps) PetscFunctionReturn(PETSC_SUCCESS);
  progress->stale = (PetscBool)(WindowNorms(s, s->now).doubt > PROBE_CONFIRMED);
  progress->fresh = s->fresh;
  progress->price = JacobianCost(s);
  if (progress->stalls || progress->grown) PetscCall(CorrectionIsSmall(s, &progress->small));
  if (settled) PetscCall(JudgeStall(s, progress, s->attempt.dropping, &result->reason));
  if (result->reason) result->steps = active;
  else result->reason = ProgressFailure(progress);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first guess is too poor to be compared with the Jacobian, and an iteration that is almost done has no use for that. */
static PetscBool WantsScaling(Newton s, const Progress *progress)
{
  return (PetscBool)(progress->iterations && (progress->iterations == 1 || !progress->corrections) && !s->constant &&
                     WindowNorms(s, s->now).excess > MAX_SCALING);
}

PetscErrorCode NewtonBegin(Newton s, NewtonRequest request)
{
  Window   w = s->window;
  Attempt *t = &s->attempt;

  PetscFunctionBegin;
  if (t->request.ahead && !t->result.steps) s->age = PETSC_INT_MAX / 2; /* see NewtonEnd() */
  s->attempts++;
  s->stop           = TS_CONVERGED_ITERATING;
  s->scaling.active = PETSC_FALSE;
  s->rate           = PetscMin(RATE_AGEING * PetscMax(s->rate, PETSC_MACHINE_EPSILON), 1);
  if (s->settings->newton && request.method == NEWTON_SIMPLIFIED) request.method = NEWTON_KRYLOV;
  *t = (Attempt){.request  = request,
                 .planned  = w->active,
                 .before   = LinearSolverGetState(s->linear).applications,
                 .followed = (PetscBool)(request.method != NEWTON_SIMPLIFIED)};
  PetscCall(NewtonPrepare(s, request));
  PetscCall(Measure(s, PETSC_FALSE));
  for (PetscInt k = 0; k < w->active * s->nodes; k++) s->initial[k] = s->stage[k].bound;
  const Norms     first  = w->active ? WindowNorms(s, s->now) : (Norms){0};
  const PetscReal rounds = request.windows * (PetscReal)PetscMax(s->baseline, w->active > 1 ? 2 : 1);

  PetscCall(
      LinearSolverBegin(s->linear, first.size, first.residual, request.controlled, (Outlook){request.controlled ? 0 : rounds, rounds}));
  t->progress = (Progress){.method   = request.method,
                           .monotone = (PetscBool)(s->steps == 1 && s->jacobian->bounded),
                           .onestage = (PetscBool)(s->steps * s->nodes == 1),
                           .guarded  = request.guarded,
                           .slides   = (PetscBool)(request.enough > 0),
                           .maxit    = s->settings->maxit};
  ProgressRestart(&t->progress);
  t->result.beganfresh = s->fresh;
  if (!w->active) t->result.reason = NEWTON_DIVERGED_FUNCTION;
  if (w->active && first.residual == 0 && !request.ahead)
    t->result = (NewtonResult){.reason = NEWTON_CONVERGED, .steps = w->active, .beganfresh = s->fresh};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonCorrect(Newton s)
{
  Attempt        *t       = &s->attempt;
  const PetscBool bounded = s->jacobian->bounded;
  PetscBool       solved  = PETSC_TRUE;

  PetscFunctionBegin;
  const Norms now = WindowNorms(s, s->now);
  /* Where the residual tells nothing, a solve two digits better than the iteration's rate is enough */
  const PetscReal allowed = bounded || t->progress.corrections < 2 ? s->allowed : LOOSEST_RTOL * s->rate;

  t->distance = PetscMax(now.bound, bounded ? 0 : now.change * s->rate);
  t->asked    = ForcingTerm(t->distance, PetscMax(allowed, s->jacobian->noise > 0 ? TIGHTEST_RTOL / SOLVE_MARGIN : 0));
  if (t->request.method == NEWTON_SIMPLIFIED && WantsScaling(s, &t->progress)) PetscCall(ScalingMeasure(s));
  /* The round-off of large unknowns can hide the residual of small ones from a Krylov method, or leak into them by pivoting */
  if (t->dropping && (bounded || now.excess > 1)) PetscCall(DropRoundoff(s));
  if (now.residual > 0) PetscCall(Correct(s, t->request.method, t->asked, &solved));
  else PetscCall(PetscArrayzero(s->largest, s->window->mine));
  if (!solved) t->result.reason = NEWTON_DIVERGED_LINEAR;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where one round has been enough, the residual that confirms it is half of all calls of the function, so a sample of it is tried first: the
   first residual has seen every node, and the error estimate judges that. */
static PetscErrorCode Remeasure(Newton s)
{
  Attempt    *t       = &s->attempt;
  const Norms before  = WindowNorms(s, s->now);
  PetscBool   sampled = PETSC_FALSE;

  PetscFunctionBegin;
  if (!t->progress.iterations && t->request.controlled && !t->request.ahead && s->oneround && t->progress.monotone &&
      t->asked * t->distance < 1 && !s->stop)
    PetscCall(MeasureSample(s, &sampled));
  if (!sampled) PetscCall(Measure(s, PETSC_TRUE));
  t->result.reason = sampled ? NEWTON_CONVERGED : s->window->active ? NEWTON_ITERATING : NEWTON_DIVERGED_FUNCTION;
  t->result.steps  = sampled;
  if (!s->window->active) PetscFunctionReturn(PETSC_SUCCESS);
  if (s->jacobian->bounded && before.bound > 0)
    s->allowed = AllowedReduction(s->allowed, t->asked, WindowNorms(s, s->now).excess / before.bound);
  PetscCall(Monitor(s, t->progress.iterations + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renew(Newton s, const char why[])
{
  Attempt        *t      = &s->attempt;
  const PetscBool damped = (PetscBool)(t->request.method == NEWTON_DAMPED);
  PetscBool       changed;

  PetscFunctionBegin;
  PetscCall(PetscInfo(NULL, "New Jacobian after iteration %" PetscInt_FMT ": %s\n", t->progress.iterations, why));
  PetscCall(RenewJacobian(s, t->progress.slides, (PetscBool)(!damped && !s->jacobian->inexact), &changed));
  PetscCall(Reweigh(s));
  if (changed) t->followed = PETSC_TRUE;
  if (changed && !damped) ProgressRestart(&t->progress);
  t->progress.corrections = 0;
  t->progress.renewals++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A correction that follows a start which has moved by as much says nothing of the iteration. Nor does one that only waits for its start.
   A DAE of higher index amplifies any move. */
PetscErrorCode NewtonTest(Newton s, const PetscScalar start[], PetscBool settled)
{
  Attempt  *t      = &s->attempt;
  PetscReal pushed = t->moved;

  PetscFunctionBegin;
  t->moved = 0;
  if (start) PetscCall(MoveStart(s, start, &t->moved));
  PetscCall(Remeasure(s));
  if (t->result.reason) PetscFunctionReturn(PETSC_SUCCESS);
  const Norms     now = WindowNorms(s, s->now);
  const PetscReal own = CLOSING_IN * CLOSING_IN * now.change, before = WindowNorms(s, s->before).change;

  if (t->progress.iterations && pushed <= (s->jacobian->bounded ? own : 0) && before > (t->request.ahead ? 1 : 0))
    RateAdd(&t->rate, now.change / before, (PetscBool)(t->progress.iterations == 1 && s->jacobian->bounded));
  t->progress.driven = (PetscBool)(PetscMax(pushed, t->moved) > own || (!settled && now.change <= 1));
  /* A residual that bounds nothing must be the one that the last correction has seen, although hooks may have run since */
  if (t->request.ahead && !s->jacobian->bounded && (t->moved > 1 || CLOSING_IN * now.excess > WindowNorms(s, s->before).excess))
    settled = PETSC_FALSE;
  PetscCall(Judge(s, settled));
  const PetscBool leaks = (PetscBool)(now.excess > WindowNorms(s, s->before).bound && now.correction <= ROUNDOFF * now.size);
  const char     *why   = t->result.reason ? NULL : ProgressRenewal(&t->progress);

  if ((t->progress.stalls || leaks) && WindowNorms(s, s->now).excess > 1) t->dropping = PETSC_TRUE;
  if (why) PetscCall(Renew(s, why));
  PetscFunctionReturn(PETSC_SUCCESS);
}

NewtonStatus NewtonGetStatus(Newton s)
{
  const Attempt *t   = &s->attempt;
  const Norms    now = s->window->active ? WindowNorms(s, s->now) : (Norms){0};

  return (NewtonStatus){t->result.reason, s->stop, t->progress.iterations && now.size > 0 ? now.correction / now.size : 0};
}

PetscErrorCode NewtonEnd(Newton s, NewtonResult *result)
{
  Window         w = s->window;
  const Attempt *t = &s->attempt;

  PetscFunctionBegin;
  *result            = t->result;
  result->iterations = PetscMax(t->progress.iterations, 1);
  if (!result->steps && w->active > 1 && t->progress.corrections && !t->progress.renewals && result->reason != NEWTON_DIVERGED_LINEAR)
    PetscCall(CountConverged(s, t->progress.corrections, 1, &result->steps));
  const PetscInt converged = result->steps;

  if (t->request.guarded && t->followed) PetscCall(WindowCountPositive(w, &result->steps));
  if (result->steps < converged) result->reason = NEWTON_DIVERGED_NEGATIVE;
  result->stop   = s->stop;
  result->linear = s->constant;
  result->rate   = RateOf(t->rate);
  result->ratios = t->rate.count;
  result->rounds = (PetscInt)(LinearSolverGetState(s->linear).applications - t->before);
  PetscCall(PetscInfo(NULL, "%" PetscInt_FMT " of %" PetscInt_FMT " steps of %g from time %g after %" PetscInt_FMT " rounds: %s\n",
                      result->steps, t->planned, (double)w->dt[0], (double)w->t[0], result->rounds, NewtonReasons[result->reason]));
  if (t->followed && !NewtonHasConverged(result->reason))
    s->age = PETSC_INT_MAX / 2; /* a Jacobian at a wild iterate would mislead even the probes */
  s->oneround = (PetscBool)(result->steps > 0 && result->rounds == 1);
  if (!s->baseline || result->rounds < s->baseline) s->baseline = result->rounds;
  /* A window that has slid leaves its Jacobian behind at once, and the next would take about twice the rounds with it */
  s->age += t->request.enough && result->steps < w->active && !s->constant ? 2 * result->rounds : result->rounds - s->baseline;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonSolve(Newton s, NewtonRequest request, NewtonResult *result)
{
  PetscFunctionBegin;
  PetscCall(NewtonBegin(s, request));
  while (!s->attempt.result.reason) {
    PetscCall(NewtonCorrect(s));
    if (!s->attempt.result.reason) PetscCall(NewtonTest(s, NULL, PETSC_TRUE));
  }
  PetscCall(NewtonEnd(s, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}
