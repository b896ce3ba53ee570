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

/* Corrects and measures. Where one round has been enough, the residual that confirms it is half of all calls of the function, so a sample
   of it is tried first: the first residual has seen every node, and the error estimate judges that. */
static PetscErrorCode Advance(Newton s, NewtonRequest request, const Progress *progress, NewtonReason *reason)
{
  const PetscBool bounded  = s->jacobian->bounded;
  const Norms     before   = WindowNorms(s, s->now);
  const PetscReal distance = PetscMax(before.bound, bounded ? 0 : before.change * s->rate);
  /* Where the residual tells nothing, a solve two digits better than the iteration's rate is enough */
  const PetscReal allowed = bounded || progress->corrections < 2 ? s->allowed : LOOSEST_RTOL * s->rate;
  const PetscReal asked   = ForcingTerm(distance, PetscMax(allowed, s->jacobian->noise > 0 ? TIGHTEST_RTOL / SOLVE_MARGIN : 0));
  PetscBool       solved, sampled = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(Correct(s, request.method, asked, &solved));
  if (!solved) *reason = NEWTON_DIVERGED_LINEAR;
  if (!solved) PetscFunctionReturn(PETSC_SUCCESS);
  if (!progress->iterations && request.controlled && s->oneround && progress->monotone && asked * distance < 1 && !s->stop)
    PetscCall(MeasureSample(s, &sampled));
  if (!sampled) PetscCall(Measure(s, PETSC_TRUE));
  *reason = sampled ? NEWTON_CONVERGED : s->window->active ? NEWTON_ITERATING : NEWTON_DIVERGED_FUNCTION;
  if (!s->window->active) PetscFunctionReturn(PETSC_SUCCESS);
  if (bounded) s->allowed = AllowedReduction(s->allowed, asked, WindowNorms(s, s->now).excess / before.bound);
  PetscCall(Monitor(s, progress->iterations + 1));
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

static PetscErrorCode Judge(Newton s, NewtonRequest request, Progress *progress, PetscBool dropped, NewtonResult *result)
{
  PetscFunctionBegin;
  if (progress->slides) PetscCall(DropGrowingSteps(s, progress));
  ProgressRecord(progress, WindowNorms(s, s->now), WindowNorms(s, s->before));
  if (progress->corrections == 2) s->rate = progress->rate; /* a later one can be far smaller, once the residual is round-off */
  if (progress->corrections == 2) s->slack = progress->rate / SOLVE_MARGIN;
  const PetscInt active = s->window->active, wanted = !progress->slides                       ? active
                                                      : progress->iterations < SLIDE_PATIENCE ? request.enough
                                                                                              : 1;

  if (ScheduleIsDone(s, progress)) PetscCall(CountConverged(s, progress->corrections, PetscMin(wanted, active), &result->steps));
  if (result->steps) result->reason = NEWTON_CONVERGED;
  if (result->steps) PetscFunctionReturn(PETSC_SUCCESS);
  progress->stale = (PetscBool)(WindowNorms(s, s->now).doubt > PROBE_CONFIRMED);
  progress->fresh = s->fresh;
  progress->price = JacobianCost(s);
  if (progress->stalls || progress->grown) PetscCall(CorrectionIsSmall(s, &progress->small));
  PetscCall(JudgeStall(s, progress, dropped, &result->reason));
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

/* Says whether the Jacobian has changed on the way. */
static PetscErrorCode Iterate(Newton s, NewtonRequest request, NewtonResult *result, PetscBool *followed)
{
  Progress progress = {
      .method = request.method, .guarded = request.guarded, .slides = (PetscBool)(request.enough > 0), .maxit = s->settings->maxit};
  PetscReal first = 0, opening = 0;
  PetscBool dropping = PETSC_FALSE, changed;

  PetscFunctionBegin;
  progress.monotone = (PetscBool)(s->steps == 1 && s->jacobian->bounded);
  progress.onestage = (PetscBool)(s->steps * s->nodes == 1);
  ProgressRestart(&progress);
  s->scaling.active = PETSC_FALSE;
  while (!result->reason) {
    if (request.method == NEWTON_SIMPLIFIED && WantsScaling(s, &progress)) PetscCall(ScalingMeasure(s));
    /* The round-off of large unknowns can hide the residual of small ones from a Krylov method, or leak into them by pivoting */
    if (dropping && (s->jacobian->bounded || WindowNorms(s, s->now).excess > 1)) PetscCall(DropRoundoff(s));
    PetscCall(Advance(s, request, &progress, &result->reason));
    if (result->reason == NEWTON_CONVERGED) result->steps = 1;
    if (result->reason) break;
    if (!progress.iterations) first = WindowNorms(s, s->now).change;
    else result->rate = PetscPowReal(WindowNorms(s, s->now).change / first, 1 / (PetscReal)progress.iterations);
    if (progress.iterations == 1) opening = result->rate;
    result->rate = PetscMax(result->rate, CLOSING_IN * opening);
    PetscCall(Judge(s, request, &progress, dropping, result));
    const Norms     now   = WindowNorms(s, s->now);
    const PetscBool leaks = (PetscBool)(now.excess > WindowNorms(s, s->before).bound && now.correction <= ROUNDOFF * now.size);

    if ((progress.stalls || leaks) && now.excess > 1) dropping = PETSC_TRUE;
    const char *why = result->reason ? NULL : ProgressRenewal(&progress);

    if (!why) continue;
    PetscCall(PetscInfo(NULL, "New Jacobian after iteration %" PetscInt_FMT ": %s\n", progress.iterations, why));
    PetscCall(RenewJacobian(s, progress.slides, (PetscBool)(request.method != NEWTON_DAMPED && !s->jacobian->inexact), &changed));
    PetscCall(Reweigh(s));
    if (changed) *followed = PETSC_TRUE;
    if (changed && request.method != NEWTON_DAMPED) ProgressRestart(&progress);
    progress.corrections = 0;
    progress.renewals++;
  }
  result->iterations = PetscMax(progress.iterations, 1);
  if (!result->steps && s->window->active > 1 && progress.corrections && result->reason != NEWTON_DIVERGED_LINEAR)
    PetscCall(CountConverged(s, progress.corrections, 1, &result->steps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonSolve(Newton s, NewtonRequest request, NewtonResult *result)
{
  Window           w       = s->window;
  const PetscInt64 before  = LinearSolverGetState(s->linear).applications;
  const PetscInt   planned = w->active;
  PetscBool        followed;

  PetscFunctionBegin;
  s->attempts++;
  s->stop = TS_CONVERGED_ITERATING;
  s->rate = PetscMin(RATE_AGEING * PetscMax(s->rate, PETSC_MACHINE_EPSILON), 1);
  if (s->settings->newton && request.method == NEWTON_SIMPLIFIED) request.method = NEWTON_KRYLOV;
  followed = (PetscBool)(request.method != NEWTON_SIMPLIFIED);
  PetscCall(NewtonPrepare(s, request));
  *result = (NewtonResult){.beganfresh = s->fresh};
  PetscCall(Measure(s, PETSC_FALSE));
  for (PetscInt k = 0; k < w->active * s->nodes; k++) s->initial[k] = s->stage[k].bound;
  const Norms     first  = w->active ? WindowNorms(s, s->now) : (Norms){0};
  const PetscReal rounds = request.windows * (PetscReal)PetscMax(s->baseline, w->active > 1 ? 2 : 1);

  PetscCall(
      LinearSolverBegin(s->linear, first.size, first.residual, request.controlled, (Outlook){request.controlled ? 0 : rounds, rounds}));
  if (first.residual > 0) PetscCall(Iterate(s, request, result, &followed));
  else *result = (NewtonResult){w->active ? NEWTON_CONVERGED : NEWTON_DIVERGED_FUNCTION, w->active, 1, .beganfresh = s->fresh};
  const PetscInt converged = result->steps;

  if (request.guarded && followed) PetscCall(WindowCountPositive(w, &result->steps));
  if (result->steps < converged) result->reason = NEWTON_DIVERGED_NEGATIVE;
  result->stop   = s->stop;
  result->rounds = (PetscInt)(LinearSolverGetState(s->linear).applications - before);
  PetscCall(PetscInfo(NULL, "%" PetscInt_FMT " of %" PetscInt_FMT " steps of %g from time %g after %" PetscInt_FMT " rounds: %s\n",
                      result->steps, planned, (double)w->dt[0], (double)w->t[0], result->rounds, NewtonReasons[result->reason]));
  if (followed && !result->steps) s->age = PETSC_INT_MAX / 2; /* a Jacobian at a wild iterate would mislead even the probes */
  s->oneround = (PetscBool)(result->steps > 0 && result->rounds == 1);
  if (!s->baseline || result->rounds < s->baseline) s->baseline = result->rounds;
  /* A window that has slid leaves its Jacobian behind at once, and the next would take about twice the rounds with it */
  s->age += request.enough && result->steps < w->active && !s->constant ? 2 * result->rounds : result->rounds - s->baseline;
  PetscFunctionReturn(PETSC_SUCCESS);
}
