/* Under error control a window slides. It delivers its leading steps as soon as enough have converged, and the others become the next
   window's guess. Their error estimates, rough as they are, tell its step size before any step has to be rejected. */
#include "ts/impls/paradiag/adapt/adaptimpl.h"

#define SLIDE      0.25 /* of a window; a shorter slide saves a few rounds, and spends more than that on Jacobians and blocks */
#define SIGHT      0.5  /* of a window: the steps ahead that the next size must suit, since those will be delivered with it */
#define HINDSIGHT  0.25 /* the steps behind that stand in for them */
#define PACE       4    /* iterations for each step delivered: beyond this it is they that limit the step, and not the error */
#define USUAL_CLIP 10   /* PETSc's limit on the growth of a step */
#define LEAP       3    /* times the span of the steps just taken: the limit instead, unless the user has asked for less than usual */

static PetscErrorCode Progress(void *control, PetscInt converged, PetscInt promising, PetscBool *enough)
{
  Adaptor        c       = (Adaptor)control;
  Window         w       = c->window;
  const PetscInt slide   = (PetscInt)PetscCeilReal(SLIDE * w->active);
  PetscInt       passing = 0;

  PetscFunctionBegin;
  PetscCall(NewtonSurvey(c->solver, c->ahead.last, c->ts->adapt->wnormtype, c->ahead.estimates));
  WindowKeepSaved(c->window, promising);
  while (passing < promising && c->ahead.estimates[passing] <= UsualOptimism(c)) passing++;
  /* Only a step that is bound to be rejected ends the wait sooner; and a window that reaches a stop has nowhere to slide */
  const PetscInt wanted = c->ahead.stops && w->active == c->ahead.planned ? w->active : PetscClipInterval(slide, 2, w->active);

  *enough = (PetscBool)(converged >= (passing < promising ? PetscClipInterval(passing, 1, wanted) : wanted));
  if (++c->ahead.iterations >= SLIDE_PATIENCE && converged) *enough = PETSC_TRUE;
  c->ahead.enough  = *enough;
  c->ahead.count   = promising;
  c->ahead.current = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BeginSliding(Adaptor c, const Step *last, Attempt *attempt)
{
  Window    w = c->window;
  PetscReal stop;

  PetscFunctionBegin;
  c->ahead.count = c->ahead.iterations = 0;
  c->ahead.current = c->ahead.enough = PETSC_FALSE;
  if (!attempt->controlled || w->active == 1) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->ahead.room < w->active) {
    c->ahead.room = w->active;
    PetscCall(PetscFree(c->ahead.estimates));
    PetscCall(PetscMalloc1(c->ahead.room, &c->ahead.estimates));
  }
  PetscCall(NextStop(c->ts, w->t[0], w->dt[0], &stop));
  c->ahead.planned = w->active;
  c->ahead.stops   = (PetscBool)(w->t[w->active - 1] + 1.5 * w->dt[0] > PetscMin(stop, c->ts->max_time) || w->active >= TSStepsLeft(c->ts));
  c->ahead.last    = last;
  attempt->progress = Progress;
  attempt->ctx      = c;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a restart the held steps belong to another solution, unless the first of them has just been rejected. */
PetscBool CanResume(Adaptor c, const Step *last)
{
  const PetscReal t = c->ts->ptime;

  return (PetscBool)(c->ahead.count && t >= c->window->t[0] && t <= c->window->t[c->ahead.count - 1] &&
                     (last || (c->rejected.h > 0 && c->rejected.t == t && c->rejected.h == c->window->dt[0])));
}

/* A slow window of steps that are already far too short gains nothing from shorter ones that it would not gain from fewer. */
static PetscBool IsOverlong(Adaptor c, PetscInt delivered)
{
  const PetscInt length = c->window->layout.steps;

  for (PetscInt l = 0; l < delivered; l++)
    if (c->ahead.estimates[l] > FAINT * UsualOptimism(c)) return PETSC_FALSE;
  return (PetscBool)(length > 2 && c->ahead.iterations >= SLIDE_PATIENCE && (PetscReal)delivered < SLIDE * (PetscReal)length);
}

void LookAhead(Adaptor c, PetscInt index, PetscBool accepted, PetscReal *next)
{
  TSAdapt         adapt = c->ts->adapt;
  const PetscReal h = c->ts->time_step, length = (PetscReal)c->window->layout.steps;
  const PetscInt  first = accepted ? PetscMin(index + 1, c->ahead.count - (PetscInt)PetscCeilReal(HINDSIGHT * length)) : index + 1;
  const PetscInt  end   = PetscMin(c->ahead.count, index + 1 + (PetscInt)PetscCeilReal(SIGHT * length));
  const PetscInt  order = c->window->radau->nodes + 1;
  PetscReal       worst = -1;

  if (!c->ahead.count || ProblemGetJacobian(c->problem)->massless) return;
  for (PetscInt l = PetscMax(first, 0); l < end; l++) worst = PetscMax(worst, c->ahead.estimates[l] / UsualOptimism(c));
  if (worst < 0) return;
  const PetscReal growth = adapt->clip[1] < USUAL_CLIP ? adapt->clip[1] : PetscMax(adapt->clip[1], LEAP * (PetscReal)(index + 1));
  const PetscReal factor =
      adapt->safety * PetscPowReal(DiscountFaint(c, PetscMax(worst, PetscSqr(PETSC_MACHINE_EPSILON)), order), -1 / (PetscReal)order);
  const PetscReal fit = PetscClipInterval(h * PetscClipInterval(factor, adapt->clip[0], growth), adapt->dt_min, adapt->dt_max);

  /* The adaptor has its own reasons for caution, and sees what the survey may miss */
  const PetscBool leads = (PetscBool)(accepted && !adapt->timestepjustdecreased && c->estimate <= c->ahead.estimates[index] &&
                                      c->error <= PetscMax(c->estimate / UsualOptimism(c), FAINT));
  const PetscReal paced = PetscMax(h * PetscMax(PACE * (PetscReal)(index + 1) / c->ahead.iterations, 0.5), adapt->dt_min);

  *next = leads ? fit : PetscMin(*next, fit);
  if (accepted) *next = PetscMin(*next, paced);
  if (!leads || !IsOverlong(c, index + 1)) return;
  AdaptorShorten(c, c->window->layout.steps / 2);
  *next = h;
}
