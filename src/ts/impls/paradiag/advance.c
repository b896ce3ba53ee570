/* Computes the next window. One that fails is tried with a new Jacobian, then ever shorter, and last as one step of Newton's method. */
#include "ts/impls/paradiag/paradiagimpl.h"

#define MAX_PARTS     40
#define SHORTEST_PART 1e-4

static PetscErrorCode Attempt(TS ts, JacobianPolicy policy, Guess guess, PetscInt *planned)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window      *w  = &pd->window;

  PetscFunctionBegin;
  PetscCall(ParaDiagPlanWindow(ts));
  *planned = w->active;
  PetscCall(WindowGuess(w, guess, &pd->last));
  PetscCall(WindowIterate(w, policy));
  if (w->active == *planned) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(ts, "Only %" PetscInt_FMT " of %" PetscInt_FMT " steps from time %g have converged\n", w->active, *planned,
                      (double)ts->ptime));
  pd->retries++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where Newton's method cannot reach the whole step at once, the solution for a part of it is the guess for a larger part. */
static PetscErrorCode StepByNewton(TS ts)
{
  TS_ParaDiag    *pd      = (TS_ParaDiag *)ts->data;
  Window         *w       = &pd->window;
  const PetscReal largest = w->largest;
  PetscReal       reached = 0, stride = 1;
  Vec             guess;

  PetscFunctionBegin;
  PetscCall(WindowReshape(w, 1));
  PetscCall(VecDuplicate(w->U, &guess));
  for (PetscInt parts = 0; reached < 1 && parts < MAX_PARTS && stride > SHORTEST_PART; parts++) {
    const PetscReal part = PetscMin(reached + stride, 1);

    w->active = 1;
    w->t[0]   = ts->ptime;
    w->h = w->dt[0] = part * ts->time_step;
    PetscCall(WindowGuess(w, GUESS_CONSTANT, &pd->last));
    if (reached > 0) PetscCall(VecCopy(guess, w->U));
    PetscCall(WindowIterate(w, JACOBIAN_NEWTON));
    w->largest = largest;
    stride     = (part - reached) * (w->active ? 2 : 0.25);
    if (!w->active) continue;
    reached = part;
    PetscCall(VecCopy(w->U, guess));
  }
  if (reached < 1) w->active = 0;
  PetscCall(VecDestroy(&guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagAdvance(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window      *w  = &pd->window;
  PetscBool    controlled;
  PetscInt     planned;

  PetscFunctionBegin;
  PetscCheck(ts->time_step > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "TSPARADIAG cannot take a step of %g: give a positive " TIME_STEP_OPTION, (double)ts->time_step);
  PetscCall(ParaDiagControlsError(ts, &controlled));
  PetscCall(VecCopyToPlane(ts->vec_sol, w->start));
  PetscCall(ParaDiagSetErrorControlTolerance(ts));
  if (ts->steprestart) {
    w->largest = 0;
    PetscCall(PetscArrayzero(w->fields.noisy, w->fields.count));
  }
  pd->next = 0;

  PetscCall(Attempt(ts, ts->steps ? JACOBIAN_KEEP : JACOBIAN_RENEW, pd->guess, &planned));
  if (!w->active && (!w->beganfresh || pd->guess != GUESS_CONSTANT)) PetscCall(Attempt(ts, JACOBIAN_RENEW, GUESS_CONSTANT, &planned));
  while (w->active < planned && planned > 1) {
    WindowLengthShrink(&pd->length, PetscMax(planned / 2, w->active));
    if (w->active) break;
    PetscCall(Attempt(ts, JACOBIAN_RENEW, GUESS_CONSTANT, &planned));
  }
  if (!w->active && !controlled) PetscCall(StepByNewton(ts)); /* under error control, a shorter step is cheaper */
  if (!w->active) PetscFunctionReturn(PETSC_SUCCESS);

  pd->windows++;
  if (w->applications > (planned > 1 ? 2 : 1)) PetscCall(WindowBestGuess(w, &pd->last, &pd->guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}
