/* Solves a window. If no step converges, the remedies of one table are tried in turn. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/adapt/adaptimpl.h"

/* What has been tried so far */
typedef struct {
  const Step *last;       /* the step before, or NULL */
  PetscBool   controlled; /* by an error estimate */
  PetscInt    steps;      /* in the last attempt */
  Guess       guess;      /* of that attempt */
  PetscInt    failures;   /* attempts at whole windows that have fallen short */
} Attempts;

/* Under error control a window slides: it delivers its leading steps, and the others are saved as the next window's guess. */
static PetscErrorCode TryWindow(Adaptor a, Attempts *tried, PetscBool renew)
{
  TS              ts   = a->ts;
  const PetscReal left = PetscMin((PetscReal)TSStepsLeft(ts), (ts->max_time - ts->ptime) / ts->time_step);

  PetscFunctionBegin;
  PetscCall(PlanWindow(a, tried->steps));
  const PetscInt steps = a->planned = tried->steps = a->window->active;
  NewtonRequest  request                           = {.method     = a->krylov ? NEWTON_KRYLOV : NEWTON_SIMPLIFIED,
                                                      .renew      = renew,
                                                      .controlled = tried->controlled,
                                                      .guarded    = (PetscBool)!tried->controlled,
                                                      .windows    = left / (PetscReal)steps};

  if (tried->controlled && steps > 1)
    request.enough = WindowIsLast(a) ? steps : PetscMax((PetscInt)PetscCeilReal(SLIDE * (PetscReal)steps), 2);
  PetscCall(WindowGuess(a->window, tried->guess, tried->last));
  WindowKeepSaved(a->window, 0);
  PetscCall(NewtonSolve(a->newton, request, &a->result));
  if (request.enough && NewtonHasConverged(a->result.reason)) PetscCall(Survey(a, tried->last));
  if (NewtonHasConverged(a->result.reason) && (request.enough || a->result.steps == steps)) PetscFunctionReturn(PETSC_SUCCESS);
  tried->failures++;
  if (a->result.steps && a->result.stop >= 0)
    PetscCall(AdaptorShortenWindow(a, PetscMax(steps / 2, a->result.steps), NewtonReasons[a->result.reason]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A single step, or a part of it, with a new Jacobian */
static PetscErrorCode TryStep(Adaptor a, const Attempts *tried, PetscReal part, NewtonMethod method, PetscBool guarded)
{
  PetscFunctionBegin;
  PetscCall(WindowReshape(a->window, 1, a->nodes.count));
  WindowTruncate(a->window, 0);
  WindowAppend(a->window, a->ts->ptime, part * a->ts->time_step);
  PetscCall(WindowGuess(a->window, tried->guess, NULL));
  PetscCall(NewtonSolve(a->newton, (NewtonRequest){.method = method, .renew = PETSC_TRUE, .guarded = guarded}, &a->result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RenewJacobian(Adaptor a, Attempts *tried)
{
  tried->guess = GUESS_CONSTANT;
  return TryWindow(a, tried, PETSC_TRUE);
}

static PetscErrorCode HalveWindow(Adaptor a, Attempts *tried)
{
  PetscFunctionBegin;
  while (!a->result.steps && a->result.stop >= 0 && tried->steps > 1) {
    PetscCall(AdaptorShortenWindow(a, tried->steps / 2, NewtonReasons[a->result.reason]));
    PetscCall(TryWindow(a, tried, PETSC_TRUE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The equations of a long step can have several roots. The right one grows out of the start as the step grows from zero, so the solution
   for a part of the step is the guess for a larger part, and an iteration that does not close in at once is not followed. A root that
   cannot be followed by far less than a short stride has turned back. */
static PetscErrorCode Continue(Adaptor a, Attempts *tried)
{
  PetscReal reached = 0, stride = 0.25;

  PetscFunctionBegin;
  while (reached < 1 && a->result.stop >= 0) {
    const PetscReal part = PetscMin(reached + stride, 1);

    if (stride < PetscSqr(SHORT_STRIDE) * (reached + PETSC_SQRT_MACHINE_EPSILON)) break;
    PetscCall(TryStep(a, tried, part, NEWTON_KRYLOV, (PetscBool)(stride > SHORT_STRIDE * part)));
    stride = (part - reached) * (a->result.steps ? 2 : 0.25);
    if (!a->result.steps) continue;
    reached      = part;
    tried->guess = GUESS_KEPT;
    PetscCall(WindowKeep(a->window));
  }
  if (reached < 1) PetscCall(PetscInfo(a->adapt, "The root that grows out of the start ends at %g of the step\n", (double)reached));
  if (reached < 1) a->result.steps = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Damp(Adaptor a, Attempts *tried)
{
  PetscFunctionBegin;
  PetscCall(TryStep(a, tried, 1, NEWTON_DAMPED, PETSC_FALSE));
  if (a->result.steps && ProblemGetJacobian(a->problem)->inexact) a->krylov = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Backward Euler sees the equation at one time only, so one Jacobian serves it even where the coefficients jump. */
static PetscErrorCode LowerToOneNode(Adaptor a, Attempts *tried)
{
  const PetscInt nodes = a->nodes.count;

  PetscFunctionBegin;
  a->nodes.count = 1;
  tried->guess   = GUESS_CONSTANT;
  PetscCall(TryStep(a, tried, 1, NEWTON_SIMPLIFIED, (PetscBool)!tried->controlled));
  if (!a->result.steps && !tried->controlled) PetscCall(Continue(a, tried));
  if (!a->result.steps && a->result.stop >= 0) PetscCall(Damp(a, tried));
  a->nodes.count = nodes;
  if (a->result.steps && !a->counts.lowered++ && !tried->controlled)
    PetscCall(PetscFPrintf(
        a->window->layout.grid.all, PETSC_STDERR,
        "Warning: TSPARADIAG has taken the step from time %g by backward Euler, of first order, since it did not converge with "
        "more nodes. Shorten the step or give tolerances; -ts_view counts such steps.\n",
        (double)a->ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under error control a shorter step is the usual remedy, so the costly ones wait until that has not helped, or cannot: against a
   constraint that the start violates or the Jacobian lacks, and at a jump. A trajectory stores one number of stages. */
static PetscErrorCode Retry(Adaptor a, Attempts *tried, PetscBool bounds)
{
  TS              ts    = a->ts;
  const Jacobian *J     = ProblemGetJacobian(a->problem);
  const PetscBool fixed = (PetscBool)!tried->controlled;
  const struct {
    const char *name;
    PetscErrorCode (*run)(Adaptor, Attempts *);
    int applies;
  } remedies[] = {
      {"a new Jacobian and a constant guess", RenewJacobian, !a->result.beganfresh || tried->guess != GUESS_CONSTANT},
      {"shorter windows", HalveWindow, tried->steps > 1},
      {"continuation from a short step", Continue, fixed},
      {"a line search", Damp, fixed || J->inexact || (a->failed && (J->algebraic || !J->bounded))},
      {"one node", LowerToOneNode,
       !bounds && !ts->trajectory && (fixed ? !a->nodes.given : IsAtJump(&a->trouble, ts->ptime, ts->time_step))},
  };

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(remedies) && !a->result.steps && a->result.stop >= 0; k++) {
    if (!remedies[k].applies) continue;
    PetscCall(PetscInfo(a->adapt, "Trying %s from time %g: %s\n", remedies[k].name, (double)ts->ptime, NewtonReasons[a->result.reason]));
    PetscCall(remedies[k].run(a, tried));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ends the window before the first step that leaves the bounds. If that is the very first, the application's own solver takes it. */
static PetscErrorCode RespectBounds(Adaptor a, PetscBool controlled)
{
  const PetscInt converged = a->result.steps;
  PetscBool      solved;

  PetscFunctionBegin;
  PetscCall(WindowCountInside(a->window, controlled, &a->result.steps));
  if (a->result.steps < converged) WindowKeepSaved(a->window, 0);
  if (a->result.steps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AdaptorShortenWindow(a, 1, "a step meets a bound"));
  NewtonReturnBorrowedPC(a->newton);
  WindowTruncate(a->window, 0);
  WindowAppend(a->window, a->ts->ptime, a->ts->time_step);
  PetscCall(WindowStepWithinBounds(a->window, a->work[0], controlled ? a->work[1] : NULL, &solved));
  a->bounded = 0;
  if (solved && controlled) PetscCall(ProblemErrorNorm(a->problem, a->work[0], a->work[1], a->ts->adapt->wnormtype, &a->bounded));
  PetscCall(ReduceInPlace(a->window->layout.grid.time, &a->bounded, 1, MPIU_REAL, MPI_MAX));
  a->result  = (NewtonResult){.reason = solved ? NEWTON_CONVERGED : a->result.reason, .steps = solved};
  a->planned = 1;
  a->counts.bounded += solved;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a restart the saved steps belong to another solution, unless the first of them has just been rejected. */
static PetscBool CanResume(Adaptor a, const Step *last)
{
  const SavedSteps *saved = &a->window->saved;
  const PetscReal   t     = a->ts->ptime;

  return (PetscBool)(saved->steps && t >= saved->t[0] && t <= saved->t[saved->steps - 1] &&
                     (last || (a->trouble.latest.t == t && a->trouble.latest.h == saved->dt[0])));
}

static PetscErrorCode BeginWindow(Adaptor a, PetscInt steps, Crew crew)
{
  PetscFunctionBegin;
  if (a->room < steps) {
    PetscCall(PetscFree3(a->survey, a->found, a->where));
    PetscCall(PetscMalloc3(steps, &a->survey, steps, &a->found, steps, &a->where));
    a->room = steps;
  }
  a->surveyed = a->sampled = a->filtered = PETSC_FALSE;
  a->bounded                             = -1;
  a->crew                                = crew;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorTakeStep(Adaptor a, const Step *step, Crew crew, NewtonResult result)
{
  PetscFunctionBegin;
  PetscCall(BeginWindow(a, 1, crew));
  PetscCall(WindowSetStep(a->window, step));
  WindowKeepSaved(a->window, 0);
  a->result  = result;
  a->planned = 1;
  a->failed  = PETSC_FALSE;
  a->counts.noisy += result.reason == NEWTON_CONVERGED_NOISE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorSolveWindow(Adaptor a, PetscInt steps, const Step *last, PetscInt *retries, NewtonResult *result)
{
  Attempts  tried = {.last = last, .steps = steps, .guess = CanResume(a, last) ? GUESS_SAVED : last ? a->guess : GUESS_CONSTANT};
  PetscBool bounds;

  PetscFunctionBegin;
  PetscCheck(a->ts->time_step > 0, PetscObjectComm((PetscObject)a->ts), PETSC_ERR_ARG_OUTOFRANGE,
             "TSPARADIAG cannot take a step of %g: give a positive " TIME_STEP_OPTION, (double)a->ts->time_step);
  PetscCall(ProblemControlsError(a->problem, &tried.controlled));
  PetscCall(ProblemHasBounds(a->problem, &bounds));
  PetscCall(BeginWindow(a, steps, (Crew){0}));
  PetscCall(TryWindow(a, &tried, (PetscBool)!a->ts->steps));
  if (!a->result.steps) PetscCall(Retry(a, &tried, bounds));
  WindowTruncate(a->window, a->result.steps);
  if (bounds && a->result.stop >= 0) PetscCall(RespectBounds(a, tried.controlled));
  WindowTruncate(a->window, a->result.steps);
  a->failed = (PetscBool)!a->result.steps;
  a->counts.noisy += a->result.reason == NEWTON_CONVERGED_NOISE;
  /* A linear problem gains nothing from a better guess, whose residual is rougher. Without a bound, a round may only confirm it. */
  if (a->result.steps && a->result.rounds > (tried.steps > 1 ? 2 : 1) + !ProblemGetJacobian(a->problem)->bounded)
    a->guess = GUESS_EXTRAPOLATED;
  *retries += tried.failures;
  *result = a->result;
  PetscFunctionReturn(PETSC_SUCCESS);
}
