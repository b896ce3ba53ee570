/* A Newton-Krylov correction, on the Jacobian of all stages. That is applied by differencing the residual, since storing it would take two
   matrices a stage. Its unknown is the correction; that and the rows are scaled, so that differences and norms see the small fields too. */
#include "ts/impls/paradiag/solve/solveimpl.h"

#define NEWTON_RTOL 1e-4

/* y = scale x, or x / scale, in each stage */
static PetscErrorCode Scale(Solver s, const PetscReal scale[], PetscBool divide, Vec X, Vec Y)
{
  PetscScalar *y;

  PetscFunctionBegin;
  PetscCall(VecCopy(X, Y));
  PetscCall(VecGetArray(Y, &y));
  for (PetscInt k = 0; k < s->window->layout.mine.planes; k++)
    for (PetscInt i = 0; i < s->n; i++) y[k * s->n + i] *= k >= s->window->mine ? 0 : divide ? 1 / scale[i] : scale[i];
  PetscCall(VecRestoreArray(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Function(PETSC_UNUSED SNES snes, Vec X, Vec F, void *ctx)
{
  Solver             s = (Solver)ctx;
  const PetscScalar *change;
  PetscScalar       *f;

  PetscFunctionBegin;
  PetscCall(Scale(s, s->unknowns, PETSC_FALSE, X, s->R));
  PetscCall(VecGetArrayRead(s->R, &change));
  PetscCall(VecGetArray(F, &f));
  PetscCall(StagesResidual(s->stages, -1, change, f, NULL));
  PetscCall(VecRestoreArrayRead(s->R, &change));
  PetscCall(VecRestoreArray(F, &f));
  PetscCall(Scale(s, s->rows, PETSC_TRUE, F, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(PC shell, Vec X, Vec Y)
{
  Solver s;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &s));
  PetscCall(Scale(s, s->rows, PETSC_FALSE, X, s->R));
  PetscCall(PCApply(s->pc, s->R, Y));
  PetscCall(Scale(s, s->unknowns, PETSC_TRUE, Y, Y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateNewton(Solver s)
{
  PetscObject outer = (PetscObject)s->ksp;
  KSP         ksp;
  PC          pc;
  Vec         F;
  Mat         J;

  PetscFunctionBegin;
  PetscCall(SNESCreate(outer->comm, &s->newton));
  PetscCall(PetscObjectSetOptions((PetscObject)s->newton, outer->options));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)s->newton, outer, 0));
  PetscCall(SNESSetOptionsPrefix(s->newton, outer->prefix));
  PetscCall(SNESAppendOptionsPrefix(s->newton, "ts_paradiag_"));
  PetscCall(SNESSetType(s->newton, SNESNEWTONLS));
  PetscCall(VecDuplicate(s->R, &F));
  PetscCall(SNESSetFunction(s->newton, F, Function, s));
  PetscCall(VecDestroy(&F));
  PetscCall(MatCreateSNESMF(s->newton, &J));
  PetscCall(MatMFFDSetFunctionError(J, PetscSqrtReal(PETSC_MACHINE_EPSILON * (PetscReal)s->size))); /* the step is spread over all rows */
  PetscCall(SNESSetJacobian(s->newton, J, J, MatMFFDComputeJacobian, NULL));
  PetscCall(MatDestroy(&J));
  PetscCall(SNESSetTolerances(s->newton, 0, 0, 0, 1, PETSC_INT_MAX)); /* the window's own tests decide when to stop */
  PetscCall(SNESSetConvergenceTest(s->newton, SNESConvergedSkip, NULL, NULL));
  PetscCall(SNESSetMaxLinearSolveFailures(s->newton, PETSC_INT_MAX));
  PetscCall(SNESGetKSP(s->newton, &ksp));
  PetscCall(KSPSetType(ksp, KSPFGMRES));
  PetscCall(KSPSetTolerances(ksp, NEWTON_RTOL, 0, PETSC_CURRENT, 30));
  PetscCall(KSPSetSkipPCSetFromOptions(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, s));
  PetscCall(PCShellSetApply(pc, Precondition));
  PetscCall(SNESSetFromOptions(s->newton));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CorrectByNewton(Solver s, PetscReal reduction, PetscBool *done)
{
  SNESConvergedReason reason;

  PetscFunctionBegin;
  if (!s->newton) PetscCall(CreateNewton(s));
  AlphaCircSetReduction(s->pc, PetscMax(reduction, NEWTON_RTOL));
  PetscCall(ProblemGetTypicalSizes(s->problem, &s->unknowns, &s->rows));
  PetscCall(VecZeroEntries(s->correction));
  PetscCall(SNESSolve(s->newton, NULL, s->correction));
  PetscCall(Scale(s, s->unknowns, PETSC_FALSE, s->correction, s->correction));
  PetscCall(VecScale(s->correction, -1));
  PetscCall(SNESGetConvergedReason(s->newton, &reason));
  /* A line search also fails on a residual that is all round-off, which the window's tests can recognise */
  *done = (PetscBool)(reason > 0 || reason == SNES_DIVERGED_MAX_IT || reason == SNES_DIVERGED_LINE_SEARCH);
  PetscFunctionReturn(PETSC_SUCCESS);
}
