/* -ts_paradiag_check: follows the accepted steps with sequential collocation, which has its own Jacobian and block solvers. */
#include "ts/impls/paradiag/paradiagimpl.h"
#include "sys/reduce.h"

static PetscErrorCode CheckSetUp(TS ts, Check *check)
{
  const TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window            *w  = &check->window;
  char               prefix[256];

  PetscFunctionBegin;
  check->settings = (WindowSettings){.rtol = PetscMin(pd->settings.rtol, 1e-13), .maxit = 50};
  *w              = (Window){.ts = ts, .settings = &check->settings, .radau = &pd->radau};
  PetscCall(TimeGridCreateShared(pd->window.grid.space, &w->grid));
  PetscCall(PetscSNPrintf(prefix, sizeof(prefix), "%sts_paradiag_check_", ((PetscObject)ts)->prefix ? ((PetscObject)ts)->prefix : ""));
  PetscCall(WindowCreateKSP(w, prefix));
  PetscCall(WindowTuneKSP(w));
  PetscCall(WindowSetUp(w));
  PetscCall(WindowReshape(w, 1));
  PetscCall(PetscMalloc1(w->n * pd->nodes, &check->nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sequential solution carries on from its own last value, unless the application has moved the solution or rolled it back. */
static PetscErrorCode ChooseStart(const TS_ParaDiag *pd, Check *check, const Step *step, const Step *last)
{
  Window   *w     = &check->window;
  PetscBool moved = (PetscBool)(last->h == 0 || check->end != step->t), same = PETSC_TRUE;

  PetscFunctionBegin;
  if (!moved) PetscCall(PetscArraycmp(step->values, StepEnd(pd, last), w->n, &same));
  moved = (PetscBool)(moved || !same);
  PetscCall(ReduceAny(w->grid.space, &moved));
  PetscCall(PetscArraycpy(w->start, moved ? step->values : PLANE(check->nodes, pd->nodes - 1, w->n), w->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CheckStep(TS ts, Check *check, const Step *step, const Step *last)
{
  const TS_ParaDiag   *pd         = (TS_ParaDiag *)ts->data;
  const JacobianPolicy policies[] = {JACOBIAN_KEEP, JACOBIAN_RENEW, JACOBIAN_NEWTON};
  const PetscInt       linear = ts->ksp_its, nonlinear = ts->snes_its;
  Window              *w = &check->window;
  PetscReal            norms[2];

  PetscFunctionBegin;
  if (!w->ksp) {
    PetscCall(CheckSetUp(ts, check));
    check->end = NAN;
  }
  PetscCall(ChooseStart(pd, check, step, last));
  w->t[0] = step->t;
  w->h = w->dt[0] = step->h;
  for (size_t p = 0; p < PETSC_STATIC_ARRAY_LENGTH(policies) && (!p || !w->active); p++) {
    w->active = 1;
    PetscCall(WindowGuess(w, GUESS_CONSTANT, last));
    PetscCall(WindowIterate(w, policies[p]));
  }
  ts->ksp_its  = linear;
  ts->snes_its = nonlinear;
  check->end   = w->active ? step->t + step->h : NAN;
  if (!w->active) {
    check->failures++;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(WindowFetchStep(w, 0, check->nodes));
  PetscCall(PetscArraycpy(w->scratch, StepEnd(pd, step), w->n));
  PlaneSubtract(w->n, w->scratch, PLANE(check->nodes, pd->nodes - 1, w->n), &norms[0], &norms[1]);
  PetscCall(ReduceInPlace(w->grid.space, norms, 2, MPIU_REAL, MPI_MAX));
  check->difference = PetscMax(check->difference, norms[0]);
  check->size       = PetscMax(check->size, norms[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CheckPrint(const Check *check, MPI_Comm comm)
{
  PetscFunctionBegin;
  PetscCall(PetscPrintf(comm, "ParaDiag check: largest difference from sequential steps %.3e, largest entry %.3e\n",
                        (double)check->difference, (double)check->size));
  if (check->failures)
    PetscCall(
        PetscPrintf(comm, "ParaDiag check: %" PetscInt_FMT " sequential steps did not converge and were not compared\n", check->failures));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CheckReset(Check *check)
{
  PetscFunctionBegin;
  PetscCall(WindowReset(&check->window));
  PetscCall(KSPDestroy(&check->window.ksp));
  PetscCall(PetscFree(check->nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}
