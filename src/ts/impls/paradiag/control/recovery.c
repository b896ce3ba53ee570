/* The one ladder of recovery. A window that fails is tried with a new Jacobian, then ever shorter, and last as one step of Newton's method. */
#include "ts/impls/paradiag/control/controlimpl.h"

#define SHORT_STRIDE   0.02  /* of a part: so near the last root, a new one is on the same branch even if it is negative */
#define FOLD           1e-3  /* of a part: a root that cannot be followed so far has turned back */
#define THINNEST_LAYER 1e-12 /* of the step, at its start */
#define MAX_PARTS      100   /* of a continuation; enough to come down to that layer, and up again */

PetscErrorCode ControlCreate(TS ts, Problem problem, Stages stages, Solver solver, Control *control)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(control));
  **control = (struct ControlData){.ts = ts, .problem = problem, .stages = stages, .solver = solver, .window = StagesGetWindow(stages)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ControlDestroy(Control *control)
{
  PetscFunctionBegin;
  if (*control) PetscCall(PetscFree((*control)->ahead.estimates));
  PetscCall(PetscFree(*control));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryWindow(Control c, PetscBool renew, Guess guess, const Step *last, PetscInt *steps, Verdict *verdict)
{
  TS        ts = c->ts;
  PetscBool controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(c->problem, &controls));
  PetscCall(PlanWindow(c, *steps));
  *steps               = c->window->active;
  const PetscReal left = PetscMin((PetscReal)TSStepsLeft(ts), (ts->max_time - ts->ptime) / ts->time_step);

  PetscCall(StagesGuess(c->stages, guess, last));
  Attempt attempt = {.renew = renew, .newton = c->newton, .controlled = controls, .wary = (PetscBool)!controls};

  PetscCall(BeginSliding(c, last, &attempt));
  PetscCall(SolverIterate(c->solver, attempt, left / (PetscReal)*steps, verdict));
  if (verdict->steps < *steps && !c->ahead.enough)
    PetscCall(PetscInfo(ts, "Only %" PetscInt_FMT " of %" PetscInt_FMT " steps from time %g have converged\n", verdict->steps, *steps,
                        (double)ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryPart(Control c, PetscReal part, Guess guess, PetscBool dogged, PetscBool wary, Verdict *verdict)
{
  PetscFunctionBegin;
  PetscCall(StagesReshape(c->stages, 1, c->nodes.count));
  StagesTruncate(c->stages, 0);
  StagesAppend(c->stages, c->ts->ptime, part * c->ts->time_step);
  PetscCall(StagesGuess(c->stages, guess, NULL));
  PetscCall(SolverIterate(c->solver, (Attempt){.renew = PETSC_TRUE, .newton = PETSC_TRUE, .dogged = dogged, .wary = wary}, 0, verdict));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The equations of a long step can have several roots. The right one grows out of the start as the step grows from zero, so the solution
   for a part of the step is the guess for a larger part, and an iteration that does not close in at once is not followed. */
static PetscErrorCode Continue(Control c, Guess *guess, Verdict *verdict)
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
    PetscCall(StagesKeep(c->stages));
  }
  if (reached < 1) PetscCall(PetscInfo(c->ts, "The root that grows out of the start ends at %g of the step\n", (double)reached));
  if (reached < 1) verdict->steps = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under error control a shorter step is cheaper, unless it cannot help: against a constraint that the start violates, or the Jacobian lacks. */
static PetscErrorCode StepByNewton(Control c, Verdict *verdict)
{
  const Jacobian *J     = DaeGetJacobian(ProblemGetDae(c->problem));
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

PetscErrorCode ControlSolveWindow(Control c, PetscInt steps, const Step *last, PetscInt *retries, Verdict *verdict)
{
  PetscBool renew = (PetscBool)!c->ts->steps;

  PetscFunctionBegin;
  PetscCheck(c->ts->time_step > 0, PetscObjectComm((PetscObject)c->ts), PETSC_ERR_ARG_OUTOFRANGE,
             "TSPARADIAG cannot take a step of %g: give a positive " TIME_STEP_OPTION, (double)c->ts->time_step);
  for (Guess guess = CanResume(c, last) ? GUESS_HELD : last ? c->guess : GUESS_CONSTANT;; guess = GUESS_CONSTANT, renew = PETSC_TRUE) {
    PetscCall(TryWindow(c, renew, guess, last, &steps, verdict));
    if (verdict->steps == steps || (verdict->steps && c->ahead.enough) || verdict->reason < 0) break;
    ++*retries;
    if (!verdict->steps && (!verdict->beganfresh || guess != GUESS_CONSTANT)) continue;
    if (steps > 1) ControlShorten(c, PetscMax(steps / 2, verdict->steps));
    else PetscCall(StepByNewton(c, verdict));
    if (verdict->steps || steps == 1) break;
  }
  c->failed = (PetscBool)!verdict->steps;
  c->rate   = verdict->rate;
  c->fresh  = verdict->beganfresh;
  /* A linear problem gains nothing from a better guess, whose residual is rougher */
  if (verdict->steps && verdict->rounds > (steps > 1 ? 2 : 1)) c->guess = GUESS_EXTRAPOLATED;
  PetscFunctionReturn(PETSC_SUCCESS);
}
