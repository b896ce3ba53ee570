/* The window matrix with its KSP, and the correction that they give. */
#include "ts/impls/paradiag/newton/linearimpl.h"

PetscErrorCode LinearSolverCreate(PetscObject parent, const char prefix[], LinearSolver *linear)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(linear));
  **linear = (struct LinearSolverData){.parent = parent, .prefix = prefix, .comm = parent->comm};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverGetKSP(LinearSolver c, KSP *ksp)
{
  PetscFunctionBegin;
  if (!c->ksp) {
    PetscCall(KSPCreate(c->comm, &c->ksp));
    PetscCall(PetscObjectSetOptions((PetscObject)c->ksp, c->parent->options));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)c->ksp, c->parent, 1));
    PetscCall(KSPSetSkipPCSetFromOptions(c->ksp, PETSC_TRUE));
    PetscCall(KSPSetType(c->ksp, KSPRICHARDSON));
    PetscCall(KSPGetPC(c->ksp, &c->pc));
    PetscCall(PCSetType(c->pc, PCALPHACIRC));
    PetscCall(KSPSetOptionsPrefix(c->ksp, c->parent->prefix));
    if (c->prefix) PetscCall(KSPAppendOptionsPrefix(c->ksp, c->prefix));
  }
  if (ksp) *ksp = c->ksp;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverReset(LinearSolver c)
{
  PetscFunctionBegin;
  PetscCall(SNESDestroy(&c->newton));
  if (c->ksp) PetscCall(KSPReset(c->ksp));
  PetscCall(MatDestroy(&c->matrix));
  c->hints     = (AlphaCircHints){0};
  c->pctype[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResetShape(LinearSolver c)
{
  Limits kept;

  PetscFunctionBegin;
  PetscCall(SNESDestroy(&c->newton));
  PetscCall(AlphaCircResetShape(c->ksp, c->pc));
  PetscCall(MatDestroy(&c->matrix));
  PetscCall(KSPGetTolerances(c->ksp, &kept.rtol, NULL, NULL, &kept.maxit));
  if (c->fromoptions && !c->describesblocks) PetscCall(KSPSetFromOptions(c->ksp)); /* a reset loses some of the options */
  PetscCall(KSPSetTolerances(c->ksp, kept.rtol, PETSC_CURRENT, PETSC_CURRENT, kept.maxit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverDestroy(LinearSolver *linear)
{
  PetscFunctionBegin;
  PetscCall(LinearSolverReset(*linear));
  PetscCall(KSPDestroy(&(*linear)->ksp));
  PetscCall(PetscFree(*linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverSetComm(LinearSolver c, MPI_Comm comm)
{
  KSP previous = c->ksp;
  PC  pc       = c->pc;

  PetscFunctionBegin;
  PetscCall(LinearSolverReset(c));
  c->comm = comm;
  c->ksp  = NULL;
  PetscCall(LinearSolverGetKSP(c, NULL));
  if (previous) PetscCall(AlphaCircCopySettings(pc, c->pc));
  PetscCall(KSPDestroy(&previous));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverGetGroups(LinearSolver c, PetscInt *groups)
{
  *groups = PETSC_DECIDE;
  return c->matrix ? PCAlphaCircGetGroups(c->pc, groups) : PETSC_SUCCESS;
}

PetscErrorCode LinearSolverDuplicate(LinearSolver c, MPI_Comm comm, LinearSolver *copy)
{
  PetscFunctionBegin;
  PetscCall(LinearSolverCreate(c->parent, c->prefix, copy));
  PetscCall(LinearSolverSetComm(*copy, comm));
  PetscCall(AlphaCircCopySettings(c->pc, (*copy)->pc));
  (*copy)->fromoptions = c->fromoptions;
  (*copy)->pcchosen    = c->pcchosen;
  (*copy)->kspchosen   = c->kspchosen;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverSetMatrix(LinearSolver c, const Collocation *description)
{
  PetscFunctionBegin;
  PetscCall(LinearSolverGetKSP(c, NULL));
  if (c->matrix && !LinearSolverHasShape(c, &description->layout)) PetscCall(ResetShape(c));
  c->layout = description->layout;
  c->serial++;
  c->hints.reversed = description->transposed;
  PetscCall(c->matrix ? MatCollocationUpdate(c->matrix, description) : MatCreateCollocation(description, &c->matrix));
  PetscCall(KSPSetOperators(c->ksp, c->matrix, c->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverGetMatrix(LinearSolver c, Collocation **description)
{
  *description = NULL;
  return c->matrix ? MatGetCollocation(c->matrix, description) : PETSC_SUCCESS;
}

PetscInt64 LinearSolverGetSerial(LinearSolver c)
{
  return c->serial;
}

PetscBool LinearSolverHasShape(LinearSolver c, const TimeLayout *layout)
{
  return (PetscBool)(c->matrix && c->layout.steps == layout->steps && c->layout.nodes == layout->nodes);
}

/* Overrules what cannot work on this matrix, and says whether the method is then Richardson. */
static PetscErrorCode FitKSP(KSP ksp, PetscBool *richardson)
{
  PetscBool symmetric;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &symmetric, KSPCG, KSPGROPPCG, KSPPIPECG, KSPPIPECGRR, KSPPIPELCG, KSPPIPEPRCG,
                                      KSPPIPECG2, KSPFCG, KSPPIPEFCG, KSPCR, KSPPIPECR, KSPMINRES, KSPSYMMLQ, KSPCHEBYSHEV, KSPNASH,
                                      KSPSTCG, KSPGLTR, KSPQCG, ""));
  if (symmetric)
    PetscCall(PetscInfo(ksp, "The all-at-once matrix is not symmetric: using Richardson instead of %s\n", ((PetscObject)ksp)->type_name));
  if (symmetric) PetscCall(KSPSetType(ksp, KSPRICHARDSON));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPRICHARDSON, richardson));
  if (*richardson) PetscCall(KSPSetPCSide(ksp, PC_LEFT));
  if (*richardson) PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED)); /* the other norm costs a round of block solves */
  PetscCall(KSPSetInitialGuessNonzero(ksp, PETSC_FALSE));
  PetscCall(KSPSetDiagonalScale(ksp, PETSC_FALSE));       /* the matrix has no entries */
  PetscCall(KSPSetReusePreconditioner(ksp, PETSC_FALSE)); /* the matrix changes only when the blocks must */
  PetscCall(
      KSPSetErrorIfNotConverged(ksp, PETSC_FALSE)); /* a solve is one correction among several, and its failure can be recovered from */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills in what the user left open. By default each Richardson sweep sees the true residual, so a solve is one sweep. */
PetscErrorCode LinearSolverBegin(LinearSolver c, PetscReal size, PetscReal error, PetscBool controlled, Outlook outlook)
{
  PetscBool richardson;
  PetscReal rtol;
  PetscInt  maxit;

  PetscFunctionBegin;
  PetscCall(FitKSP(c->ksp, &richardson));
  PetscCall(KSPGetTolerances(c->ksp, &rtol, NULL, NULL, &maxit));
  if (rtol == c->tuned.rtol) rtol = KSP_DEFAULT_RTOL;
  if (maxit == c->tuned.maxit) maxit = KSP_DEFAULT_MAX_IT;
  c->ownrtol               = (PetscBool)(rtol != KSP_DEFAULT_RTOL);
  const PetscBool onesweep = (PetscBool)(richardson && (maxit == 1 || (!c->ownrtol && maxit == KSP_DEFAULT_MAX_IT)));

  if (maxit == KSP_DEFAULT_MAX_IT) maxit = c->tuned.maxit = onesweep ? 1 : MAX_LINEAR_ITS;
  PetscCall(KSPSetTolerances(c->ksp, rtol, 0, PETSC_CURRENT, maxit)); /* corrections are as small as they like */
  c->controlled = controlled;
  c->hints      = (AlphaCircHints){.first    = PETSC_TRUE,
                                   .size     = size,
                                   .error    = error,
                                   .onesweep = onesweep,

                                   .reuses    = outlook.blocks,
                                   .remaining = outlook.run,
                                   .reversed  = c->hints.reversed};
  PassHints(c, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void PassHints(LinearSolver c, PetscReal reduction)
{
  c->hints.reduction = reduction;
  AlphaCircSetHints(c->pc, &c->hints);
  c->hints.first = PETSC_FALSE;
}

void LinearSolverSetNorm(LinearSolver c, AlphaCircWeightsFn *norm, void *ctx, PetscBool bounds, PetscReal slack)
{
  c->hints.weights = norm;
  c->hints.ctx     = ctx;
  c->hints.bounded = bounds;
  c->hints.slack   = slack;
}

PetscErrorCode LinearSolverApplyOnce(LinearSolver c, PetscReal reduction, Vec R, Vec correction)
{
  PassHints(c, reduction);
  return PCApply(c->pc, R, correction);
}

/* Only a window that is as good as linear asks for more than alpha gives, and it needs no calls of the function to learn what is left. */
static PetscErrorCode SweepAgain(LinearSolver c, PetscReal reduction, Vec R, Vec correction)
{
  PetscReal before, after;
  Vec       more;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(R, &more));
  PetscCall(MatMult(c->matrix, correction, more));
  PetscCall(VecNorm(R, NORM_1, &before));
  PetscCall(VecAXPY(R, -1, more));
  PetscCall(VecNorm(R, NORM_1, &after));
  if (after > SOLVE_MARGIN * reduction * before) {
    PetscCall(LinearSolverApplyOnce(c, reduction / PetscMax(LinearSolverGetState(c).alpha, after / before), R, more));
    PetscCall(VecAXPY(correction, 1, more));
  }
  PetscCall(VecDestroy(&more));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveByKSP(LinearSolver c, PetscReal reduction, Vec R, Vec correction, PetscBool *done)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PassHints(c, reduction);
  if (!c->ownrtol) {
    c->tuned.rtol = PetscClipInterval(reduction, PetscSqr(LINEAR_NOISE), LOOSEST_RTOL);
    PetscCall(KSPSetTolerances(c->ksp, c->tuned.rtol, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  }
  PetscCall(KSPSolve(c->ksp, R, correction));
  PetscCall(KSPGetConvergedReason(c->ksp, &reason));
  *done                 = (PetscBool)(reason > 0 || reason == KSP_DIVERGED_ITS || reason == KSP_DIVERGED_BREAKDOWN);
  const PetscReal alpha = LinearSolverGetState(c).alpha;

  if (*done && c->hints.onesweep && c->controlled && c->hints.bounded && alpha > SOLVE_MARGIN * reduction)
    PetscCall(SweepAgain(c, reduction, R, correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error in the application's function, preconditioner or monitor leaves PETSc's solvers in the middle of a solve. */
static PetscErrorCode Recover(LinearSolver c, PETSC_UNUSED Vec R, PETSC_UNUSED Vec correction)
{
  PetscFunctionBegin;
  c->pc->presolvedone = 0;
  PetscCall(SNESDestroy(&c->newton));
  for (int k = 0; k < 2; k++) {
    PetscInt locks = 0;

    PetscCall(VecLockGet(k ? correction : R, &locks));
    while (locks-- > 0) PetscCall(VecLockReadPop(k ? correction : R));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverSolve(LinearSolver c, const NewtonSystem *newton, PetscReal reduction, Vec R, Vec correction, PetscBool *done)
{
  const PetscInt64 failures = LinearSolverGetState(c).blocks.failures;

  PetscFunctionBegin;
  PetscCall(PCSetFailedReason(c->pc, PC_NOERROR));
  if (newton) c->system = *newton;
  c->work                   = R;
  const PetscErrorCode ierr = newton ? SolveByNewton(c, reduction, correction, done) : SolveByKSP(c, reduction, R, correction, done);

  if (ierr) PetscCall(Recover(c, R, correction));
  PetscCall(ierr);
  if (LinearSolverGetState(c).blocks.failures > failures) *done = PETSC_FALSE;
  if (!*done) PetscCall(PetscInfo(c->parent, "No correction: the %s solve has failed\n", newton ? "Newton-Krylov" : "linear"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

AlphaCircState LinearSolverGetState(LinearSolver c)
{
  return c->pc ? *AlphaCircGetState(c->pc) : (AlphaCircState){0};
}

PetscErrorCode LinearSolverView(LinearSolver c, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!c->matrix) PetscFunctionReturn(PETSC_SUCCESS);
  if (c->describesblocks)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  the application's KSP and PC (%s) describe the block solves\n", c->pctype));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "  the application's KSP options steer the all-at-once solve\n"));
  /* KSPView() would list every block of the MATNEST, and needs all time ranks */
  PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)c->ksp, viewer));
  PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)c->matrix, viewer));
  PetscCall(PetscObjectPrintClassNamePrefixType((PetscObject)c->pc, viewer));
  PetscCall(c->layout.grid.size == 1 ? c->pc->ops->view(c->pc, viewer) : AlphaCircViewSummary(c->pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
