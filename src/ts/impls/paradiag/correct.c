/* One correction of a window: by the outer KSP on the frozen all-at-once matrix, or by a Newton-Krylov step. */
#include "ts/impls/paradiag/window.h"

#define OUTER_MAX_IT 50
#define NEWTON_RTOL  1e-4

static PetscErrorCode Adopt(const Window *w, PetscObject child)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions(child, ((PetscObject)w->ts)->options));
  PetscCall(PetscObjectIncrementTabLevel(child, (PetscObject)w->ts, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowCreateKSP(Window *w, const char prefix[])
{
  PetscFunctionBegin;
  PetscCall(KSPCreate(w->grid.all, &w->ksp));
  PetscCall(Adopt(w, (PetscObject)w->ksp));
  PetscCall(KSPSetSkipPCSetFromOptions(w->ksp, PETSC_TRUE));
  PetscCall(KSPSetType(w->ksp, KSPRICHARDSON));
  PetscCall(KSPGetPC(w->ksp, &w->pc));
  PetscCall(PCSetType(w->pc, PCALPHACIRC));
  PetscCall(KSPSetOptionsPrefix(w->ksp, prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills in what the user left open. By default each Richardson sweep sees the true residual, so a solve is one sweep. */
PetscErrorCode WindowTuneKSP(Window *w)
{
  PetscBool richardson;
  PetscReal rtol;
  PetscInt  maxit;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)w->ksp, KSPRICHARDSON, &richardson));
  PetscCall(KSPGetTolerances(w->ksp, &rtol, NULL, NULL, &maxit));
  if (rtol == w->tuned.rtol) rtol = KSP_DEFAULT_RTOL;
  if (maxit == w->tuned.maxit) maxit = KSP_DEFAULT_MAX_IT;
  w->ownrtol  = (PetscBool)(rtol != KSP_DEFAULT_RTOL);
  w->onesweep = (PetscBool)(richardson && (maxit == 1 || (!w->ownrtol && maxit == KSP_DEFAULT_MAX_IT)));
  if (maxit == KSP_DEFAULT_MAX_IT) maxit = w->tuned.maxit = w->onesweep ? 1 : OUTER_MAX_IT;
  PetscCall(KSPSetTolerances(w->ksp, rtol, 0, PETSC_CURRENT, maxit)); /* corrections are as small as they like */
  PetscCall(KSPSetInitialGuessNonzero(w->ksp, PETSC_FALSE));
  if (richardson) PetscCall(KSPSetNormType(w->ksp, KSP_NORM_UNPRECONDITIONED)); /* the other norm costs a round of block solves */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveLinear(Window *w, PetscReal reduction, PetscBool *done)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  if (!w->ownrtol) {
    w->tuned.rtol = PetscClipInterval(reduction, 1e-12, 1e-2);
    PetscCall(KSPSetTolerances(w->ksp, w->tuned.rtol, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  }
  PetscCall(KSPSetOperators(w->ksp, w->matrix, w->matrix));
  PetscCall(KSPSolve(w->ksp, w->R, w->correction));
  PetscCall(KSPGetConvergedReason(w->ksp, &reason));
  *done = (PetscBool)(reason > 0 || reason == KSP_DIVERGED_ITS || reason == KSP_DIVERGED_BREAKDOWN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NewtonFunction(PETSC_UNUSED SNES snes, Vec U, Vec R, void *ctx)
{
  return WindowResidual((Window *)ctx, U, R, NULL);
}

static PetscErrorCode NewtonJacobian(PETSC_UNUSED SNES snes, PETSC_UNUSED Vec U, Mat A, PETSC_UNUSED Mat P, PETSC_UNUSED void *ctx)
{
  PetscFunctionBegin;
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Jacobian of all stages is applied by differencing the residual; storing it would take two matrices a stage. */
static PetscErrorCode CreateNewton(Window *w)
{
  KSP ksp;
  Mat J;

  PetscFunctionBegin;
  PetscCall(SNESCreate(w->grid.all, &w->newton));
  PetscCall(Adopt(w, (PetscObject)w->newton));
  PetscCall(SNESSetOptionsPrefix(w->newton, ((PetscObject)w->ts)->prefix));
  PetscCall(SNESAppendOptionsPrefix(w->newton, "ts_paradiag_"));
  PetscCall(SNESSetType(w->newton, SNESNEWTONLS));
  PetscCall(SNESSetFunction(w->newton, w->R, NewtonFunction, w));
  PetscCall(MatCreateSNESMF(w->newton, &J));
  PetscCall(SNESSetJacobian(w->newton, J, w->matrix, NewtonJacobian, w));
  PetscCall(MatDestroy(&J));
  PetscCall(SNESSetTolerances(w->newton, 0, 0, 0, 1, PETSC_INT_MAX)); /* the window's own tests decide when to stop */
  PetscCall(SNESSetConvergenceTest(w->newton, SNESConvergedSkip, NULL, NULL));
  PetscCall(SNESSetMaxLinearSolveFailures(w->newton, PETSC_INT_MAX));
  PetscCall(SNESGetKSP(w->newton, &ksp));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPSetTolerances(ksp, NEWTON_RTOL, 0, PETSC_CURRENT, 30));
  PetscCall(KSPSetSkipPCSetFromOptions(ksp, PETSC_TRUE));
  PetscCall(KSPSetPC(ksp, w->pc));
  PetscCall(SNESSetFromOptions(w->newton));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveNewton(Window *w, PetscBool *done)
{
  SNESConvergedReason reason;

  PetscFunctionBegin;
  if (!w->newton) PetscCall(CreateNewton(w));
  PetscCall(VecCopy(w->U, w->correction));
  PetscCall(SNESSolve(w->newton, NULL, w->correction));
  PetscCall(VecAYPX(w->correction, -1, w->U));
  PetscCall(SNESGetConvergedReason(w->newton, &reason));
  /* A line search also fails on a residual that is all round-off, which the window's tests can recognise */
  *done = (PetscBool)(reason > 0 || reason == SNES_DIVERGED_MAX_IT || reason == SNES_DIVERGED_LINE_SEARCH);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowCorrect(Window *w, PetscBool newton, PetscReal reduction, PetscBool *done)
{
  const PetscInt64   failures = AlphaCircGetState(w->pc)->blocks.failures;
  StageNorms        *norms    = w->norms + w->layout.mine.firstplane;
  const PetscScalar *correction;
  PetscScalar       *u;

  PetscFunctionBegin;
  PetscCall(PCSetFailedReason(w->pc, PC_NOERROR));
  AlphaCircSetReduction(w->pc, newton ? PetscMax(reduction, NEWTON_RTOL) : reduction);
  PetscCall(newton ? SolveNewton(w, done) : SolveLinear(w, reduction, done));
  if (AlphaCircGetState(w->pc)->blocks.failures > failures) *done = PETSC_FALSE;
  if (!*done) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(w->correction, &correction));
  PetscCall(VecGetArray(w->U, &u));
  for (PetscInt s = 0; s < WindowActiveStages(w); s++)
    PlaneSubtract(w->n, PLANE(u, s, w->n), PLANE(correction, s, w->n), &norms[s].size, &norms[s].correction);
  PetscCall(VecRestoreArray(w->U, &u));
  PetscCall(VecRestoreArrayRead(w->correction, &correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}
