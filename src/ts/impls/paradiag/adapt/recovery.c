/* The one ladder of recovery. A window that fails is tried with a new Jacobian, then ever shorter, as one step of Newton's method,
   and last with one node. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/adapt/adaptimpl.h"

#define SHORT_STRIDE   0.02  /* of a part: so near the last root, a new one is on the same branch even if it is negative */
#define FOLD           1e-3  /* of a part: a root that cannot be followed so far has turned back */
#define THINNEST_LAYER 1e-12 /* of the step, at its start */
#define MAX_PARTS      100   /* of a continuation; enough to come down to that layer, and up again */

PetscErrorCode AdaptorCreate(TS ts, Problem problem, Window window, Newton solver, Adaptor *control)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(control));
  **control = (struct AdaptorData){.ts = ts, .problem = problem, .window = window, .solver = solver};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorDestroy(Adaptor *control)
{
  PetscFunctionBegin;
  if (*control) PetscCall(PetscFree((*control)->ahead.estimates));
  PetscCall(PetscFree(*control));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryWindow(Adaptor c, PetscBool renew, Guess guess, const Step *last, PetscInt *steps, Verdict *verdict)
{
  TS        ts = c->ts;
  PetscBool controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(c->problem, &controls));
  PetscCall(PlanWindow(c, *steps));
  *steps               = c->window->active;
  const PetscReal left = PetscMin((PetscReal)TSStepsLeft(ts), (ts->max_time - ts->ptime) / ts->time_step);

  PetscCall(WindowGuess(c->window, guess, last));
  Attempt attempt = {.renew = renew, .newton = c->newton, .controlled = controls, .wary = (PetscBool)!controls};

  PetscCall(BeginSliding(c, last, &attempt));
  PetscCall(NewtonIterate(c->solver, attempt, left / (PetscReal)*steps, verdict));
  if (verdict->steps < *steps && !c->ahead.enough)
    PetscCall(PetscInfo(ts, "Only %" PetscInt_FMT " of %" PetscInt_FMT " steps from time %g have converged\n", verdict->steps, *steps,
                        (double)ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryPart(Adaptor c, PetscReal part, Guess guess, PetscBool dogged, PetscBool wary, Verdict *verdict)
{
  PetscFunctionBegin;
  PetscCall(WindowReshape(c->window, 1, c->nodes.count));
  WindowTruncate(c->window, 0);
  WindowAppend(c->window, c->ts->ptime, part * c->ts->time_step);
  PetscCall(WindowGuess(c->window, guess, NULL));
  PetscCall(NewtonIterate(c->solver, (Attempt){.renew = PETSC_TRUE, .newton = PETSC_TRUE, .dogged = dogged, .wary = wary}, 0, verdict));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The equations of a long step can have several roots. The right one grows out of the start as the step grows from zero, so the solution
   for a part of the step is the guess for a larger part, and an iteration that does not close in at once is not followed. */
static PetscErrorCode Continue(Adaptor c, Guess *guess, Verdict *verdict)
{
  PetscReal reached = 0, stride = 0.25;

  PetscFunctionBegin;
  for (PetscInt parts = 0; reached < 1 && parts < MAX_PARTS && stride > FOLD * reached + THINNEST_LAYER && verdict->reason >= 0; parts++) {
    const PetscReal part = PetscMin(reached + stride, 1);

    PetscCall(TryPart(c, part, *guess, PETSC_FALSE, (PetscBool)(stride > SHORT_STRIDE * part), verdict));
    stride = (part - reached) * (verdict->steps ? 2 : 0.25);
    if (!verdict->steps) continue;
    reached = part;
    *guess  = GUESS_KEPT;
    PetscCall(WindowKeep(c->window));
  }
  if (reached < 1) PetscCall(PetscInfo(c->ts, "The root that grows out of the start ends at %g of the step\n", (double)reached));
  if (reached < 1) verdict->steps = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under error control a shorter step is cheaper, unless it cannot help: against a constraint that the start violates, or the Jacobian lacks. */
static PetscErrorCode StepByNewton(Adaptor c, Verdict *verdict)
{
  const Jacobian *J     = ProblemGetJacobian(c->problem);
  Guess           guess = GUESS_CONSTANT;
  PetscBool       controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(c->problem, &controls));
  if (controls && !c->failed && !J->inexact) PetscFunctionReturn(PETSC_SUCCESS);
  if (!controls) PetscCall(Continue(c, &guess, verdict));
  if (!verdict->steps && verdict->reason >= 0) PetscCall(TryPart(c, 1, guess, PETSC_TRUE, PETSC_FALSE, verdict));
  if (verdict->steps && J->inexact) c->newton = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last rung for a fixed step, unless the user or a trajectory has settled its nodes */
static PetscErrorCode StepWithOneNode(Adaptor c, Verdict *verdict)
{
  const PetscInt nodes = c->nodes.count;
  PetscBool      controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(c->problem, &controls));
  if (controls || c->nodes.given || c->ts->trajectory || verdict->reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  c->nodes.count = 1;
  PetscCall(StepByNewton(c, verdict));
  c->nodes.count = nodes;
  if (verdict->steps && !c->euler.lowered++)
    PetscCall(PetscFPrintf(
        c->window->layout.grid.all, PETSC_STDERR,
        "Warning: TSPARADIAG has taken the step from time %g by backward Euler, of first order, since it did not converge with "
        "more nodes. Shorten the step or give tolerances; -ts_view counts such steps.\n",
        (double)c->ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ends the window before the first step that leaves the bounds, unless that is the very first. */
static PetscErrorCode RespectBounds(Adaptor c, Verdict *verdict)
{
  const PetscInt n = c->window->layout.mine.rows, converged = verdict->steps;
  PetscScalar   *end;
  PetscBool      controls, solved;

  PetscFunctionBegin;
  PetscCall(WindowCountInside(c->window, &verdict->steps));
  WindowTruncate(c->window, verdict->steps);
  if (verdict->steps < converged) c->ahead.count = 0;
  if (verdict->steps) PetscFunctionReturn(PETSC_SUCCESS);
  AdaptorShorten(c, 1);
  NewtonReturnBorrowedPC(c->solver);
  c->ahead.count = 0;
  WindowAppend(c->window, c->ts->ptime, c->ts->time_step);
  PetscCall(ProblemControlsError(c->problem, &controls));
  PetscCall(PetscMalloc1(2 * (size_t)n, &end));
  PetscCall(WindowStepWithinBounds(c->window, end, controls ? end + n : NULL, &solved));
  if (solved && controls) PetscCall(ProblemErrorNorm(c->problem, end, end + n, c->ts->adapt->wnormtype, &c->euler.error));
  PetscCall(ReduceInPlace(c->window->layout.grid.time, &c->euler.error, 1, MPIU_REAL, MPI_MAX));
  PetscCall(PetscFree(end));
  *verdict = (Verdict){.steps = solved};
  WindowTruncate(c->window, verdict->steps);
  c->euler.pending = solved;
  c->euler.bounded += solved;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorViewOrder(Adaptor c, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (c->euler.bounded)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of first-order steps at a bound=%" PetscInt_FMT "\n", c->euler.bounded));
  if (c->euler.lowered)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  total number of steps lowered to one node=%" PetscInt_FMT "\n", c->euler.lowered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdaptorSolveWindow(Adaptor c, PetscInt steps, const Step *last, PetscInt *retries, Verdict *verdict)
{
  PetscBool renew = (PetscBool)!c->ts->steps, bounds;

  PetscFunctionBegin;
  PetscCheck(c->ts->time_step > 0, PetscObjectComm((PetscObject)c->ts), PETSC_ERR_ARG_OUTOFRANGE,
             "TSPARADIAG cannot take a step of %g: give a positive " TIME_STEP_OPTION, (double)c->ts->time_step);
  for (Guess guess = CanResume(c, last) ? GUESS_SAVED : last ? c->guess : GUESS_CONSTANT;; guess = GUESS_CONSTANT, renew = PETSC_TRUE) {
    PetscCall(TryWindow(c, renew, guess, last, &steps, verdict));
    if (verdict->steps == steps || (verdict->steps && c->ahead.enough) || verdict->reason < 0) break;
    ++*retries;
    if (!verdict->steps && (!verdict->beganfresh || guess != GUESS_CONSTANT)) continue;
    if (steps > 1) AdaptorShorten(c, PetscMax(steps / 2, verdict->steps));
    else PetscCall(StepByNewton(c, verdict));
    if (verdict->steps || steps == 1) break;
  }
  c->euler.pending = PETSC_FALSE;
  PetscCall(ProblemHasBounds(c->problem, &bounds));
  if (bounds && verdict->reason >= 0) PetscCall(RespectBounds(c, verdict));
  else if (!verdict->steps) PetscCall(StepWithOneNode(c, verdict));
  c->failed = (PetscBool)!verdict->steps;
  c->rate   = verdict->rate;
  c->fresh  = verdict->beganfresh;
  /* A linear problem gains nothing from a better guess, whose residual is rougher */
  if (verdict->steps && verdict->rounds > (steps > 1 ? 2 : 1)) c->guess = GUESS_EXTRAPOLATED;
  PetscFunctionReturn(PETSC_SUCCESS);
}
