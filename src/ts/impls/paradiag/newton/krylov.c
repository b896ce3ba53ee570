/* A Newton-Krylov correction, on the Jacobian of all stages. That is applied by differencing the residual, since storing it would take two
   matrices a stage. Its unknown is the correction; that and the rows are scaled, so that differences and norms see the small fields too. */
#include "ts/impls/paradiag/newton/linearimpl.h"

/* y = scale x, or x / scale, in each stage */
static PetscErrorCode Scale(LinearSolver c, const PetscReal scale[], PetscBool divide, Vec X, Vec Y)
{
  const PetscInt n = c->layout.mine.rows;
  PetscScalar   *y;

  PetscFunctionBegin;
  PetscCall(VecCopy(X, Y));
  PetscCall(VecGetArray(Y, &y));
  for (PetscInt k = 0; k < c->layout.mine.planes; k++)
    for (PetscInt i = 0; i < n; i++) y[k * n + i] *= k >= c->system.stages ? 0 : divide ? 1 / scale[i] : scale[i];
  PetscCall(VecRestoreArray(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Function(PETSC_UNUSED SNES snes, Vec X, Vec F, void *ctx)
{
  LinearSolver       c = (LinearSolver)ctx;
  const PetscScalar *change;
  PetscScalar       *f;

  PetscFunctionBegin;
  PetscCall(Scale(c, c->system.unknowns, PETSC_FALSE, X, c->work));
  if (c->system.offset) {
    PetscCall(MatMult(c->matrix, c->work, F));
    PetscCall(VecAXPY(F, 1, c->system.offset));
  } else {
    PetscCall(VecGetArrayRead(c->work, &change));
    PetscCall(VecGetArray(F, &f));
    PetscCall(c->system.residual(c->system.ctx, change, f));
    PetscCall(VecRestoreArrayRead(c->work, &change));
    PetscCall(VecRestoreArray(F, &f));
  }
  PetscCall(Scale(c, c->system.rows, PETSC_TRUE, F, F));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(PC shell, Vec X, Vec Y)
{
  LinearSolver c;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &c));
  PetscCall(Scale(c, c->system.rows, PETSC_FALSE, X, c->work));
  PetscCall(PCApply(c->pc, c->work, Y));
  PetscCall(Scale(c, c->system.unknowns, PETSC_TRUE, Y, Y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A stiff problem's slow modes drown in the round-off of a short difference, and one that is longer than the correction would cross kinks
   that the correction does not. For a linear residual a very long one is exact. */
static PetscErrorCode ChooseStep(void *ctx, PETSC_UNUSED Vec X, Vec direction, PetscScalar *step)
{
  LinearSolver c = (LinearSolver)ctx;
  PetscReal    largest;

  PetscFunctionBegin;
  PetscCall(VecNorm(direction, NORM_INFINITY, &largest));
  *step = PetscClipInterval(c->system.expected / 10, PETSC_MACHINE_EPSILON / TIGHTEST_RTOL, LINEAR_NOISE) / largest;
  if (c->system.offset) *step = PetscSqrtReal(PetscSqrtReal(PETSC_MAX_REAL)) / largest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateNewton(LinearSolver c)
{
  PetscObject    outer = (PetscObject)c->ksp;
  SNESLineSearch search;
  KSP            ksp;
  PC             pc;
  Vec            F;
  Mat            J;
  PetscReal      rtol;

  PetscFunctionBegin;
  PetscCall(SNESCreate(outer->comm, &c->newton));
  PetscCall(PetscObjectSetOptions((PetscObject)c->newton, outer->options));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)c->newton, outer, 0));
  PetscCall(SNESSetOptionsPrefix(c->newton, outer->prefix));
  PetscCall(SNESAppendOptionsPrefix(c->newton, "ts_paradiag_"));
  PetscCall(SNESSetType(c->newton, SNESNEWTONLS));
  PetscCall(VecDuplicate(c->work, &F));
  PetscCall(SNESSetFunction(c->newton, F, Function, c));
  PetscCall(VecDestroy(&F));
  PetscCall(MatCreateSNESMF(c->newton, &J));
  PetscCall(MatMFFDSetType(J, MATMFFD_WP)); /* or its first product would read the application's -mat_type */
  PetscCall(MatMFFDSetCheckh(J, ChooseStep, c));
  PetscCall(SNESSetJacobian(c->newton, J, J, MatMFFDComputeJacobian, NULL));
  PetscCall(MatDestroy(&J));
  PetscCall(SNESSetTolerances(c->newton, 0, 0, 0, 1, PETSC_INT_MAX)); /* the window's own tests decide when to stop */
  PetscCall(SNESSetConvergenceTest(c->newton, SNESConvergedSkip, NULL, NULL));
  PetscCall(SNESSetMaxLinearSolveFailures(c->newton, PETSC_INT_MAX));
  PetscCall(SNESGetKSP(c->newton, &ksp));
  PetscCall(KSPSetType(ksp, c->left ? KSPGMRES : KSPFGMRES));
  PetscCall(KSPSetTolerances(ksp, KSP_DEFAULT_RTOL, 0, PETSC_CURRENT, MAX_LINEAR_ITS / 2));
  PetscCall(KSPSetSkipPCSetFromOptions(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, c));
  PetscCall(PCShellSetApply(pc, Precondition));
  PetscCall(SNESGetLineSearch(c->newton, &search));
  PetscCall(SNESLineSearchSetType(search, c->damped ? SNESLINESEARCHBT : SNESLINESEARCHNONE));
  PetscCall(SNESSetFromOptions(c->newton));
  PetscCall(KSPGetTolerances(ksp, &rtol, NULL, NULL, NULL));
  c->ownforcing = (PetscBool)(rtol != KSP_DEFAULT_RTOL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolveByNewton(LinearSolver c, PetscReal reduction, Vec correction, PetscBool *done)
{
  /* From the left, GMRES sees the error itself; but only direct blocks make a preconditioner that is the same each time */
  const PetscBool left =
      (PetscBool)(c->system.hidden && LinearSolverGetState(c).applications && !LinearSolverGetState(c).blocks.iterations);
  /* A rough direction may lead to another root, which only error control would notice; and a damped step gains nothing from one */
  const PetscBool     rough   = (PetscBool)(c->controlled && !c->system.damped && !c->system.hidden);
  const PetscReal     forcing = rough ? PetscMax(reduction, TIGHTEST_RTOL) : TIGHTEST_RTOL;
  SNESConvergedReason reason;
  KSP                 ksp;

  PetscFunctionBegin;
  if (c->damped != c->system.damped || c->left != left) PetscCall(SNESDestroy(&c->newton));
  c->damped = c->system.damped;
  c->left   = left;
  if (!c->newton) PetscCall(CreateNewton(c));
  PetscCall(SNESGetKSP(c->newton, &ksp));
  if (!c->ownforcing) PetscCall(KSPSetTolerances(ksp, forcing, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  PassHints(c, PetscClipInterval(reduction, TIGHTEST_RTOL, LOOSEST_RTOL));
  PetscCall(VecZeroEntries(correction));
  PetscCall(SNESSolve(c->newton, NULL, correction));
  PetscCall(Scale(c, c->system.unknowns, PETSC_FALSE, correction, correction));
  PetscCall(VecScale(correction, -1));
  PetscCall(SNESGetConvergedReason(c->newton, &reason));
  *done = (PetscBool)(reason > 0 || reason == SNES_DIVERGED_MAX_IT || reason == SNES_DIVERGED_LINE_SEARCH);
  PetscFunctionReturn(PETSC_SUCCESS);
}
