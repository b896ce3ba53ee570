/* The iteration U -= C^-1 R(U) on the true residual: when it asks for a new Jacobian, and when it gives up. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

#define GAIN          0.9 /* an iteration that lowers neither the corrections nor the residual to this share of their best has stalled */
#define MAX_GROWTH    1e3 /* of the corrections, where they need not fall at once: in a window of several steps, and in a DAE */
#define CLOSING_IN    0.5 /* of Newton's corrections: an iteration that is slower may be on its way to another root */
#define DRAGGING      12  /* iterations, more than a smooth function needs */
#define MAX_STALLS    4   /* in a row: one each for a new Jacobian, dropping round-off, and the tests for noise and kinks */
#define MAX_RENEWALS  2   /* of the Jacobian within a window, because it is slow */
#define SOLVE_MARGIN  3   /* by which a linear solve is better than the tolerance */
#define LOOSEST_SOLVE 0.3
#define LINEAR_GAIN   1e-6 /* of the residual in a first iteration, which no nonlinear problem reaches */
#define FORETOLD      15   /* windows in a row */
#define RATE_AGEING   10   /* for each window in which the rate was not measured */

/* Since the Jacobian last changed */
typedef struct {
  PetscInt  corrections, stalls;
  PetscReal rate;                 /* of the last two corrections */
  PetscReal correction, distance; /* the smallest so far: as it is, and over the tolerance or the residual's if that is worse */
} History;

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
                        s->number, s->window->active, (double)s->window->t[0], iteration, (double)state.alpha, moved, (double)now.residual,
                        (double)now.correction, (double)now.bound, (double)now.change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetMatrix(Newton s)
{
  Window            w = s->window;
  const Jacobian   *J = s->jacobian;
  const Collocation c = {w->layout, *w->radau,      s->h,       J->noise, {J->terms[0], J->terms[1]}, {J->pterms[0], J->pterms[1]},
                         J->device, J->secondorder, PETSC_FALSE};

  PetscFunctionBegin;
  PetscCall(LinearSolverSetMatrix(s->linear, &c));
  s->serial = LinearSolverGetSerial(s->linear);
  s->rate   = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renew(Newton s, PetscBool anew, PetscBool *changed)
{
  Window w = s->window;
  State  mean;

  PetscFunctionBegin;
  PetscCall(WindowMeanState(s->window, s->slides ? (w->active + 1) / 2 : w->active, &mean)); /* the steps that it will deliver */
  PetscCall(ProblemLinearize(s->problem, mean, anew, s->lend, changed));
  PetscCall(ReduceAny(w->layout.grid.time, changed));
  s->constant = (PetscBool) !*changed;
  if (!NewtonHasBlocksFor(s, w->t[0], w->dt[0])) {
    *changed = PETSC_TRUE;
    s->h     = w->dt[0];
  }
  if (*changed) PetscCall(SetMatrix(s));
  s->baseline = s->excess = 0;
  s->fresh                = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An old Jacobian is kept until the rounds that it has cost would have paid for a new one. New blocks lower that price. */
static PetscErrorCode FitMatrix(Newton s, PetscBool renew)
{
  Window          w     = s->window;
  const PetscBool fits  = NewtonHasBlocksFor(s, w->t[0], w->dt[0]);
  const PetscReal price = NewtonJacobianCost(s) - (fits ? 0 : NewtonStepCost(s));
  PetscBool       changed;

  PetscFunctionBegin;
  PetscCall(LinearSolverFollow(s->linear, ProblemGetSNES(s->problem), &changed, &s->lend));
  if (changed || renew || !s->jacobian->source || (PetscReal)s->excess > price || (!fits && s->lend)) PetscCall(Renew(s, renew, &changed));
  else if (!fits) {
    s->h = w->dt[0];
    WeightsSetStep(s->dae, w->radau, s->h);
    PetscCall(SetMatrix(s));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChangedResidual(void *window, const PetscScalar change[], PetscScalar r[])
{
  return WindowResidual((Window)window, -1, change, r, NULL);
}

/* Where one iteration has been enough, the residual that confirms it is half of all calls of the function. A sample of it may miss what
   happens at a single node, but the first residual has seen every node, and the error estimate judges that. */
static PetscBool MaySample(Newton s, Attempt attempt)
{
  return (PetscBool)(attempt.controlled && s->direct && s->steps == 1 && s->nodes > 3 && s->jacobian->bounded && !s->reason);
}

/* A linear window needs a second round only because of alpha, and then the matrix knows the residual as well as the function does. Time
   ranks are there because the function is costly. Now and then a window goes without, to see whether one round has become enough. */
static PetscBool MayForetell(Newton s, Attempt attempt)
{
  return (PetscBool)(s->foretold > 0 && s->window->layout.grid.size > 1 && s->window->active > 1 && !s->slides && !attempt.newton &&
                     !s->fresh);
}

/* Asks no more of a linear solve than the tolerance needs, and little more than the nonlinearity allows, which is least in the first. */
static PetscErrorCode Correct(Newton s, Attempt attempt, PetscBool first, PetscBool *done)
{
  NewtonSystem system = {
      ChangedResidual, s->window, s->window->mine, NULL, NULL, attempt.dogged, (PetscBool)!s->jacobian->bounded, 1, NULL};
  const Norms     before    = WindowNorms(s, s->now);
  const PetscReal distance  = PetscMax(before.bound, s->jacobian->bounded ? 0 : before.change * s->rate);
  PetscReal      *allowed   = &s->reduction[first ? 0 : 1];
  const PetscReal wanted    = PetscMin(PetscMax(1 / distance / SOLVE_MARGIN, *allowed), LOOSEST_SOLVE);
  const PetscBool foretells = (PetscBool)(first && MayForetell(s, attempt));
  PetscScalar    *d;
  PetscBool       sampled = PETSC_FALSE;

  PetscFunctionBegin;
  if (attempt.newton) PetscCall(WeightsGetTypicalSizes(s->dae, &system.unknowns, &system.rows));
  if (attempt.dogged && s->jacobian->bounded && before.size > 0) system.expected = before.residual / before.size;
  LinearSolverSetNorm(s->linear, GetRowWeights, s, s->jacobian->bounded);
  PetscCall(LinearSolverSolve(s->linear, attempt.newton ? &system : NULL, wanted, s->R, s->correction, done));
  if (*done && foretells) PetscCall(LinearSolverRefine(s->linear, s->R, s->correction, done));
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArray(s->correction, &d));
  WeightsKeepResting(s->dae, s->window->mine, d);
  WindowCorrect(s->window, d, s->largest);
  PetscCall(VecRestoreArray(s->correction, &d));
  if (first && MaySample(s, attempt) && wanted * distance < 1) PetscCall(MeasureSample(s, &sampled));
  if (!sampled) PetscCall(Measure(s, PETSC_TRUE));
  s->iterations++;
  *done = (PetscBool)(s->window->active > 0);
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal reduction = WindowNorms(s, s->now).excess / before.bound;

  const PetscReal bound = WindowNorms(s, s->now).bound;

  if (foretells) s->foretold = bound <= 1 ? s->foretold - 1 : 0;
  else if (first) s->foretold = s->jacobian->bounded && bound > 1 && bound <= LINEAR_GAIN * before.bound ? FORETOLD : 0;
  if (!s->jacobian->bounded || foretells) PetscFunctionReturn(PETSC_SUCCESS);
  /* A reduction that the solve has limited says only that the nonlinearity allows more */
  *allowed = reduction > wanted ? PetscMin(reduction, LOOSEST_SOLVE) : PetscMin(*allowed, reduction) / SOLVE_MARGIN;
  if (first) s->reduction[1] = PetscMax(s->reduction[1], *allowed / PetscSqr(SOLVE_MARGIN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Record(Newton s, History *history)
{
  const Norms     now      = WindowNorms(s, s->now);
  const PetscReal distance = PetscMax(now.change, now.excess);
  const PetscBool gained   = (PetscBool)(now.correction < GAIN * history->correction || distance < GAIN * history->distance);

  if (history->corrections++) history->rate = PetscMin(1, now.change / WindowNorms(s, s->before).change);
  if (history->corrections == 2) s->rate = history->rate; /* a later one can be far smaller, once the residual is round-off */
  history->stalls     = gained ? 0 : history->stalls + 1;
  history->correction = PetscMin(history->correction, now.correction);
  history->distance   = PetscMin(history->distance, distance);
}

/* The paper's Algorithm 2 has a stopping rule of its own, which its schedule must meet as well. */
static PetscBool ScheduleIsDone(Newton s, const History *history)
{
  const Norms now = WindowNorms(s, s->now);

  return (PetscBool)(LinearSolverGetState(s->linear).bound <= s->settings->problem.rtol * now.size + s->settings->problem.atol ||
                     now.change <= 1 || history->stalls);
}

/* Whether the iterations still to come would cost more than new blocks, twice over. A window that slides gets them anyway, unless it is stuck. */
static PetscBool IsSlow(Newton s, const History *history)
{
  return (PetscBool)((!s->slides || history->corrections >= SLIDE_PATIENCE) && history->corrections > 1 && history->rate < 1 &&
                     PetscLogReal(PetscMax(WindowNorms(s, s->now).change, 1)) > -2 * NewtonJacobianCost(s) * PetscLogReal(history->rate));
}

/* The last steps of a window that slides are dropped as soon as their residual grows, since alpha would carry their error to the first. */
static PetscErrorCode ReportProgress(Newton s, Attempt attempt, PetscInt converged, History *history, PetscBool *enough)
{
  PetscInt promising = s->window->active;

  PetscFunctionBegin;
  while (promising > converged && !(s->now[promising - 1].bound <= PetscMax(s->before[promising - 1].bound, 1))) promising--;
  if (PetscMax(promising, 1) < s->window->active) {
    PetscCall(Truncate(s, PetscMax(promising, 1)));
    history->correction = history->distance = INFINITY;
  }
  PetscCall(attempt.progress(attempt.ctx, converged, promising, enough));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Iterate(Newton s, Attempt attempt, PetscInt *converged, PetscReal *rate)
{
  const History none        = {.correction = INFINITY, .distance = INFINITY};
  History       history     = none;
  PetscReal     firstchange = 0;
  PetscBool     done, small = PETSC_TRUE, changed, enough = PETSC_FALSE, dropping = PETSC_FALSE, noise = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt iteration = 1, renewals = 0;; iteration++) {
    /* The round-off of large unknowns can hide the residual of small ones from a Krylov method, or leak into them by pivoting */
    if (dropping && (s->jacobian->bounded || WindowNorms(s, s->now).excess > 1)) PetscCall(DropRoundoff(s));
    PetscCall(Correct(s, attempt, (PetscBool)(iteration == 1), &done));
    if (!done) break;
    if (iteration == 1) firstchange = WindowNorms(s, s->now).change;
    else *rate = PetscPowReal(WindowNorms(s, s->now).change / firstchange, 1 / (PetscReal)(iteration - 1));
    PetscCall(Monitor(s, iteration));
    PetscCall(Judge(s, history.corrections + 1, s->slides, converged));
    if (s->slides) PetscCall(ReportProgress(s, attempt, *converged, &history, &enough));
    const PetscBool grown =
        (PetscBool)(WindowNorms(s, s->now).correction >
                    (s->steps == 1 && s->jacobian->bounded ? (attempt.newton ? CLOSING_IN : 1) : MAX_GROWTH) * history.correction);

    Record(s, &history);
    if ((enough || *converged == s->window->active) && ScheduleIsDone(s, &history)) PetscFunctionReturn(PETSC_SUCCESS);
    if (history.stalls || grown) PetscCall(StallIsSmall(s, &small));
    if (history.stalls && s->fresh && (dropping || WindowNorms(s, s->now).excess <= 1)) PetscCall(StallIsNoise(s, small, &noise));
    if (!noise && s->jacobian->bounded && (iteration >= DRAGGING || history.stalls > 1)) PetscCall(FieldsHaveConverged(s, &noise));
    if (noise) *converged = s->window->active;
    if (noise) PetscFunctionReturn(PETSC_SUCCESS);
    if (iteration >= s->settings->maxit || history.stalls >= MAX_STALLS || (grown && !small && !attempt.dogged)) break;
    if (history.stalls && WindowNorms(s, s->now).excess > 1) dropping = PETSC_TRUE;
    if (!attempt.dogged && !(history.stalls && !s->fresh) && !(IsSlow(s, &history) && renewals++ < MAX_RENEWALS)) continue;
    PetscCall(Renew(s, PETSC_FALSE, &changed));
    PetscCall(Measure(s, PETSC_FALSE));
    if (!s->window->active) break;
    if (changed) s->followed = PETSC_TRUE;
    history             = changed && !attempt.dogged ? none : history;
    history.corrections = 0;
  }
  *converged = 0;
  if (s->window->active && history.corrections) PetscCall(Judge(s, history.corrections, PETSC_TRUE, converged));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonIterate(Newton s, Attempt attempt, PetscReal expected, Verdict *verdict)
{
  Window           w      = s->window;
  const PetscInt64 before = LinearSolverGetState(s->linear).applications;

  PetscFunctionBegin;
  s->number++;
  s->slides = attempt.progress ? PETSC_TRUE : PETSC_FALSE;
  s->fresh = s->estimated = s->followed = PETSC_FALSE;
  if (s->settings->newton) attempt.newton = PETSC_TRUE;
  s->reason = TS_CONVERGED_ITERATING;
  s->rate   = PetscMin(RATE_AGEING * PetscMax(s->rate, PETSC_MACHINE_EPSILON), 1);
  PetscCall(NewtonReshape(s));
  PetscCall(FitMatrix(s, attempt.renew));
  *verdict = (Verdict){.beganfresh = s->fresh};
  PetscCall(Measure(s, PETSC_FALSE));
  verdict->steps         = w->active;
  const Norms     first  = w->active ? WindowNorms(s, s->now) : (Norms){0};
  const PetscReal rounds = expected * (PetscReal)PetscMax(s->baseline, w->active > 1 ? 2 : 1);

  PetscCall(
      LinearSolverBegin(s->linear, first.size, first.residual, attempt.controlled, (Outlook){attempt.controlled ? 0 : rounds, rounds}));
  if (first.residual > 0) PetscCall(Iterate(s, attempt, &verdict->steps, &verdict->rate));
  if (attempt.wary && (attempt.newton || s->followed)) PetscCall(WindowCountPositive(s->window, &verdict->steps));
  const PetscBool slid = (PetscBool)(s->slides && verdict->steps < w->active);

  WindowTruncate(s->window, verdict->steps);
  verdict->reason = s->reason;
  verdict->rounds = (PetscInt)(LinearSolverGetState(s->linear).applications - before);
  s->direct       = (PetscBool)(verdict->steps > 0 && verdict->rounds == 1);
  if (!s->baseline || verdict->rounds < s->baseline) s->baseline = verdict->rounds;
  /* A window that has slid leaves its Jacobian behind at once, and the next would take about twice the rounds with it */
  s->excess += slid && !s->constant ? 2 * verdict->rounds : verdict->rounds - s->baseline;
  PetscFunctionReturn(PETSC_SUCCESS);
}
