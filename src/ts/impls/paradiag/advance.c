/* Computes the next window. One that fails is tried with a new Jacobian, then ever shorter, and last as one step of Newton's method. */
#include "ts/impls/paradiag/paradiagimpl.h"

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

PetscErrorCode ParaDiagAdvance(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window      *w  = &pd->window;
  PetscBool    controlled;
  PetscInt     planned;

  PetscFunctionBegin;
  PetscCheck(ts->time_step > 0, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "TSPARADIAG cannot take a step of %g: give a positive -ts_dt", (double)ts->time_step);
  PetscCall(ParaDiagConfigureSolver(ts));
  PetscCall(ParaDiagControlsError(ts, &controlled));
  PetscCall(VecCopyToPlane(ts->vec_sol, w->start));
  PetscCall(ParaDiagSetErrorControlTolerance(ts));
  if (ts->steprestart) w->largest = 0;
  pd->next = 0;

  PetscCall(Attempt(ts, JACOBIAN_KEEP, pd->guess, &planned));
  if (!w->active && (!w->beganfresh || pd->guess != GUESS_CONSTANT)) PetscCall(Attempt(ts, JACOBIAN_RENEW, GUESS_CONSTANT, &planned));
  while (w->active < planned && planned > 1) {
    WindowLengthShrink(&pd->length, PetscMax(planned / 2, w->active));
    if (w->active) break;
    PetscCall(Attempt(ts, JACOBIAN_RENEW, GUESS_CONSTANT, &planned));
  }
  if (!w->active && !controlled) PetscCall(Attempt(ts, JACOBIAN_NEWTON, GUESS_CONSTANT, &planned)); /* a shorter step is cheaper */
  if (!w->active) PetscFunctionReturn(PETSC_SUCCESS);

  pd->windows++;
  if (w->applications > (planned > 1 ? 2 : 1)) PetscCall(WindowBestGuess(w, &pd->last, &pd->guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}
