/* Error control. The TS's adaptor judges every step, but a new size needs new blocks, and so waits for a gain worth having. */
#include "ts/impls/paradiag/control/controlimpl.h"

#define WORTH_GROWING   1.5  /* a smaller gain would hardly pay for new blocks */
#define WORTH_SHRINKING 0.95 /* the adaptor's safety factor covers a smaller loss */
#define JUMP            1e-4 /* a stiff or algebraic unknown that a step this much shorter than a rejected one cannot follow has jumped */

static PetscBool IsAtJump(Control c)
{
  return (PetscBool)(c->ts->ptime >= c->rejected.t && c->ts->ptime < c->rejected.end && c->ts->time_step <= 2 * JUMP * c->rejected.longest);
}

PetscErrorCode ControlEstimate(Control c, PetscInt index, const Step *step, NormType type, PetscInt *order, PetscReal *error)
{
  PetscFunctionBegin;
  *order = DaeGetJacobian(ProblemGetDae(c->problem))->massless ? 2 : c->window->radau.nodes + 1;
  PetscCall(SolverEstimate(c->solver, ESTIMATE_ALL, index, step, type, error));
  /* No step size mends what the start is off by */
  if (*error > 1 && !index) {
    PetscCall(SolverEstimate(c->solver, IsAtJump(c) ? ESTIMATE_WITHOUT_JUMPS : ESTIMATE_WITHOUT_START, index, step, type, error));
    if (IsAtJump(c) && *error <= 1) c->rejected.end = c->ts->ptime;
  }
  /* An estimate within the error of the iteration may be nothing else, and must not keep a cautious adaptor from growing the step */
  if (*error < ITERATION_SHARE) *error = PetscMin(*error, PetscPowRealInt(c->ts->adapt->safety / (1.01 * WORTH_GROWING), *order));
  c->error = *error;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error that has hardly fallen with the step will not fall with the next one either, and the rejections would run out. */
static void Reject(Control c, PetscReal t, PetscReal h, PetscReal *next)
{
  if (IsAtJump(c))
    *next = PetscMin(*next, PetscMax(h * PetscMax(0.5 / c->error, JUMP), c->ts->adapt->dt_min)); /* its error is of first order */
  else if (t >= c->rejected.end || t < c->rejected.t || c->rejected.longest == 0) {
    c->rejected.end     = t + h;
    c->rejected.longest = h;
  } else if (t == c->rejected.t && c->error > c->rejected.error * PetscSqrtReal(h / c->rejected.h))
    *next = PetscMin(*next, PetscMax(JUMP * c->rejected.longest, c->ts->adapt->dt_min));
  c->rejected.t     = t;
  c->rejected.h     = h;
  c->rejected.error = c->error;
}

void ControlReviewStep(Control c, PetscInt index, PetscBool accepted, PetscReal *next)
{
  TSAdapt         adapt = c->ts->adapt;
  const PetscReal h = c->ts->time_step, wish = *next / h;
  /* The adaptor may be unable to ask for a gain worth having, or be content to ask for a small one each time */
  const PetscBool hobbled = (PetscBool)(adapt->clip[1] < WORTH_GROWING && *next >= h * adapt->clip[1]);
  const PetscBool ended   = (PetscBool)(index + 1 >= c->window->active);

  if (!accepted) Reject(c, c->ts->ptime, h, next);
  if (ended) c->forgone += PetscMax(wish - 1, 0);
  if (accepted && !hobbled && h <= adapt->dt_max && h >= adapt->dt_min &&
      (!ended || (wish > WORTH_SHRINKING && wish < WORTH_GROWING && c->forgone < SolverSetUpCost(c->solver))))
    *next = h;
  else c->forgone = 0;
}
