/* Error control. The TS's adaptor judges every step, but a new size needs new blocks, and so waits for a gain worth having. */
#include "ts/impls/paradiag/adapt/adaptimpl.h"

#define WORTH_GROWING   1.5  /* a smaller gain would hardly pay for new blocks */
#define WORTH_SHRINKING 0.95 /* the adaptor's safety factor covers a smaller loss */
#define OPTIMISM_SCALE  0.3
#define MAX_OPTIMISM    20 /* values between the nodes are no better than the estimate */
#define SURPRISE        1e3
#define KINK            1e-2 /* of a rejected step: one that has had to shrink so far is about to meet a kink */
#define JUMP            1e-4 /* a stiff or algebraic unknown that a step this much shorter than a rejected one cannot follow has jumped */

/* Within a step that was rejected, and far shorter than a smooth solution would have needed */
static PetscBool IsClosingIn(Adaptor c, PetscReal share)
{
  return (PetscBool)(c->ts->ptime >= c->rejected.t && c->ts->ptime < c->rejected.end && c->ts->time_step <= share * c->rejected.longest);
}

static PetscBool IsAtJump(Adaptor c)
{
  return IsClosingIn(c, 2 * JUMP);
}

/* The estimates are of order M + 1, and the end of a smooth step is of order 2M; RADAU scales its tolerance likewise. */
PetscReal UsualOptimism(Adaptor c)
{
  const PetscReal M = (PetscReal)c->window->radau->nodes;

  return PetscClipInterval(OPTIMISM_SCALE * PetscPowReal(ProblemTolerance(c->problem), (1 - M) / (2 * M)), 1, MAX_OPTIMISM);
}

/* An estimate far above what the step before foretells has met a kink, where the order is gone. A final value that will be interpolated has
   order M + 1 too. */
static PetscReal Optimism(Adaptor c, const Step *step, PetscReal estimate)
{
  const PetscReal M = (PetscReal)step->radau->nodes;

  if (ProblemGetJacobian(c->problem)->massless || IsClosingIn(c, KINK)) return 1;
  if (c->ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE && step->t + step->h > c->ts->max_time) return 1;
  if (c->accepted.h > 0 && estimate > SURPRISE * c->accepted.estimate * PetscPowReal(PetscMax(step->h / c->accepted.h, 1), M + 1)) return 1;
  return UsualOptimism(c);
}

/* An error within that of the iteration may be nothing else, and must not keep a cautious adaptor from growing the step. */
PetscReal DiscountFaint(Adaptor c, PetscReal error, PetscInt order)
{
  return error < FAINT ? PetscMin(error, PetscPowRealInt(c->ts->adapt->safety / (1.01 * WORTH_GROWING), order)) : error;
}

/* The survey settles a step that passes it. */
static PetscBool IsSurveyed(Adaptor c, PetscInt index, const Step *step)
{
  const PetscReal estimate = c->ahead.current && index < c->ahead.count ? c->ahead.estimates[index] : -1;

  return (PetscBool)(estimate >= 0 && estimate <= Optimism(c, step, estimate) && !ProblemGetJacobian(c->problem)->massless);
}

PetscErrorCode AdaptorKnowsError(Adaptor c, PetscInt index, const Step *step, PetscBool *knows)
{
  PetscBool controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(c->problem, &controls));
  *knows = (PetscBool)(!controls || IsSurveyed(c, index, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void AdaptorForgetErrors(Adaptor c)
{
  c->ahead.current = PETSC_FALSE;
}

/* Comparing two steps is free. The defect costs a round, and is asked only where that comparison cannot know, or may see too much. */
PetscErrorCode AdaptorEstimate(Adaptor c, PetscInt index, const Step *last, const Step *step, NormType type, PetscInt *order,
                               PetscReal *error)
{
  const PetscBool massless = ProblemGetJacobian(c->problem)->massless;
  PetscBool       doubtful = (PetscBool)(massless || !StepEndsAt(last, step->t));
  PetscReal      *estimate = &c->estimate;

  PetscFunctionBegin;
  *order = massless || c->euler.pending ? 2 : step->radau->nodes + 1;
  if (c->euler.pending) {
    *error = c->error = c->estimate = c->euler.error;
    c->accepted.h                   = 0;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!StepEndsAt(last, step->t)) c->accepted.h = 0;
  if (IsSurveyed(c, index, step)) {
    *estimate = c->ahead.estimates[index];
    doubtful  = PETSC_FALSE;
  } else if (!doubtful) {
    PetscCall(NewtonCompareSteps(c->solver, last, step, type, estimate, &doubtful));
    doubtful = (PetscBool)(*estimate > Optimism(c, step, *estimate) && (doubtful || (c->rejected.t == step->t && c->rejected.h > 0)));
  }
  if (doubtful) PetscCall(NewtonEstimate(c->solver, ESTIMATE_ALL, index, step, type, estimate));
  /* No step size mends what the start is off by */
  if (doubtful && !index && *estimate > Optimism(c, step, *estimate)) {
    PetscCall(NewtonEstimate(c->solver, IsAtJump(c) ? ESTIMATE_WITHOUT_JUMPS : ESTIMATE_WITHOUT_START, index, step, type, estimate));
    if (IsAtJump(c) && *estimate <= 1) c->rejected.end = c->ts->ptime;
  }
  *error = c->error = DiscountFaint(c, *estimate / Optimism(c, step, *estimate), *order);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At a kink or a jump the error falls more slowly than the adaptor thinks, or not at all, and the rejections would run out. */
static void Reject(Adaptor c, PetscReal t, PetscReal h, PetscReal *next)
{
  if (IsAtJump(c))
    *next = PetscMin(*next, PetscMax(h * PetscMax(0.5 / c->error, JUMP), c->ts->adapt->dt_min)); /* its error is of first order */
  else if (t >= c->rejected.end || t < c->rejected.t || c->rejected.longest == 0) {
    c->rejected.end     = t + h;
    c->rejected.longest = h;
  } else if (t == c->rejected.t && h < c->rejected.h && c->error > 1) { /* a filter also rejects for a rise alone */
    const PetscReal order = PetscLogReal(c->estimate / c->rejected.estimate) / PetscLogReal(h / c->rejected.h);
    const PetscReal enough =
        order > 0.5 ? h * PetscMax(PetscPowReal(0.5 / c->error, 1 / order), c->ts->adapt->clip[0]) : JUMP * c->rejected.longest;

    *next = PetscMin(*next, PetscMax(enough, c->ts->adapt->dt_min));
  }
  c->rejected.t        = t;
  c->rejected.h        = h;
  c->rejected.estimate = c->estimate;
}

/* Gustafsson's rule: where the step has had to shrink for the same error, it will have to again. */
static void FollowTrend(Adaptor c, PetscReal *next)
{
  const PetscReal h = c->ts->time_step, order = (PetscReal)c->window->radau->nodes + 1;

  if (c->window->active == 1 && c->accepted.h > 0 && c->accepted.nodes == c->window->radau->nodes && c->error > FAINT) {
    const PetscReal trend = h / c->accepted.h * PetscPowReal(PetscMax(c->accepted.error, FAINT) / c->error, 1 / order);

    if (trend < 1) *next = PetscMax(*next * PetscMax(trend, c->ts->adapt->clip[0]), PetscMin(*next, c->ts->adapt->dt_min));
  }
  c->accepted.nodes    = c->window->radau->nodes;
  c->accepted.h        = h;
  c->accepted.estimate = c->estimate;
  c->accepted.error    = c->error;
}

PetscErrorCode AdaptorReviewStep(Adaptor c, PetscInt index, PetscBool accepted, PetscReal *next)
{
  TSAdapt         adapt = c->ts->adapt;
  const PetscReal h     = c->ts->time_step;
  const PetscBool ended = (PetscBool)(index + 1 >= c->window->active);

  PetscFunctionBegin;
  if (accepted) FollowTrend(c, next);
  if (ended || !accepted) LookAhead(c, index, accepted, next);
  if (accepted) ReviewOrder(c, index, next);
  const PetscReal wish = *next / h;
  /* The adaptor may be unable to ask for a gain worth having, or be content to ask for a small one each time */
  const PetscBool hobbled = (PetscBool)(adapt->clip[1] < WORTH_GROWING && *next >= h * adapt->clip[1]);

  if (!accepted && c->window->active > 1 && IsClosingIn(c, KINK)) AdaptorShorten(c, 1); /* only a first step can cross a jump */
  if (!accepted) Reject(c, c->ts->ptime, h, next);
  if (ended) c->forgone += PetscMax(wish - 1, 0);
  if (accepted && !hobbled && h <= adapt->dt_max && h >= adapt->dt_min &&
      (!ended || (wish > WORTH_SHRINKING && wish < WORTH_GROWING && c->forgone < NewtonStepCost(c->solver))))
    *next = h;
  else c->forgone = 0;
  if (c->ahead.count && (ended || !accepted)) PetscCall(FitToStop(c, accepted ? c->ts->ptime + h : c->ts->ptime, next));
  PetscFunctionReturn(PETSC_SUCCESS);
}
