/* Makes PETSc solvers for the blocks, as the plan says. */
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/blocks.h"

static PetscErrorCode ApplyModelKSP(KSP model, KSP ksp)
{
  /* The real form of a block is not symmetric, and one sweep of a preconditioner is no solve: any other type stays as it is here. */
  const char *const suitable[] = {KSPFGMRES, KSPLGMRES, KSPDGMRES, KSPBCGS, KSPFBCGS, KSPBCGSL, KSPGCR, KSPTFQMR, KSPCGS, NULL};
  KSPType           type;

  PetscFunctionBegin;
  PetscCall(KSPGetType(model, &type));
  PetscCall(KSPSetOptionsPrefix(ksp, ((PetscObject)model)->prefix));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSetType(ksp, IsOneOf(type, suitable) ? type : KSPFGMRES));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_DEFAULT));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPSetInitialGuessNonzero(ksp, PETSC_FALSE));
  PetscCall(KSPSetDiagonalScale(ksp, PETSC_FALSE));       /* a block has no entries */
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_FALSE)); /* an error in one group would leave the others waiting */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Adopt(const BlockSolver *solver, PetscObject child)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions(child, ((PetscObject)solver->owner)->options));
  PetscCall(PetscObjectSetOptionsPrefix(child, ((PetscObject)solver->owner)->prefix));
  PetscCall(PetscObjectAppendOptionsPrefix(child, "alphacirc_"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockKSPCreate(const BlockSolver *solver, KSP *ksp)
{
  const PetscBool direct = (PetscBool)(solver->plan->method == METHOD_PETSC);
  KSP             model  = solver->plan->request->model;

  PetscFunctionBegin;
  PetscCall(KSPCreate(solver->groups->comm, ksp));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)*ksp, (PetscObject)solver->owner, 1));
  PetscCall(Adopt(solver, (PetscObject)*ksp));
  PetscCall(KSPSetSkipPCSetFromOptions(*ksp, PETSC_TRUE));
  PetscCall(KSPSetType(*ksp, direct ? KSPPREONLY : KSPFGMRES));
  PetscCall(KSPSetTolerances(*ksp, TIGHTEST_SOLVE, PETSC_CURRENT, PETSC_CURRENT, MAX_ITERATIONS));
  if (model && !direct) PetscCall(ApplyModelKSP(model, *ksp));
  /* An absolute tolerance for the application's systems would end the solves for small corrections at once */
  PetscCall(KSPSetTolerances(*ksp, PETSC_CURRENT, 0, PETSC_CURRENT, PETSC_CURRENT));
  PetscCall(Adopt(solver, (PetscObject)*ksp));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The settings that PETSc lets us read back from a preconditioner */
static PetscErrorCode CopyModelPC(PC model, Mat A, PC pc)
{
  PetscBool     is, available;
  MatSolverType package;
  PetscInt      levels;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)model, &is, PCLU, PCCHOLESKY, ""));
  if (is) {
    PetscCall(PCFactorGetMatSolverType(model, &package));
    if (package) PetscCall(MatGetFactorAvailable(A, package, MAT_FACTOR_LU, &available));
    if (package && available) PetscCall(PCFactorSetMatSolverType(pc, package));
  }
  PetscCall(PetscObjectTypeCompareAny((PetscObject)model, &is, PCILU, PCICC, ""));
  if (is) {
    PetscCall(PCFactorGetLevels(model, &levels));
    PetscCall(PCFactorSetLevels(pc, levels));
  }
#if defined(PETSC_HAVE_HYPRE)
  PetscCall(PetscObjectTypeCompare((PetscObject)model, PCHYPRE, &is));
  if (is) {
    const char *type;

    PetscCall(PCHYPREGetType(model, &type));
    if (type) PetscCall(PCHYPRESetType(pc, type));
  }
#endif
  PetscCall(PetscObjectSetOptionsPrefix((PetscObject)pc, ((PetscObject)model)->prefix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UsePivotingLU(Mat A, PC pc)
{
  const MatSolverType packages[] = {MATSOLVERUMFPACK, MATSOLVERMUMPS, MATSOLVERSUPERLU_DIST};
  PetscBool           available  = PETSC_FALSE;
  PetscInt            N;

  PetscFunctionBegin;
  for (size_t p = 0; p < PETSC_STATIC_ARRAY_LENGTH(packages) && !available; p++) {
    PetscCall(MatGetFactorAvailable(A, packages[p], MAT_FACTOR_LU, &available));
    if (available) PetscCall(PCFactorSetMatSolverType(pc, packages[p]));
  }
  PetscCall(MatGetSize(A, &N, NULL));
  if (!available && N <= MAX_SVD_ROWS) PetscCall(PCSetType(pc, PCSVD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A group need not be as large as the communicator for which the type was chosen, and a block is less symmetric than the Jacobian. */
static PetscErrorCode FitPCType(const BlockSolver *solver, Mat A, PC pc)
{
  PetscBool is, available = PETSC_TRUE;
  PC        factor = pc;
  KSP       inner;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCEISENSTAT, &is));
  if (is) PetscCall(PCSetType(pc, PCSOR)); /* the same preconditioner, without the trick that changes the KSP's matrix */
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCCHOLESKY, &is));
  if (is && solver->plan->method == METHOD_PETSC) {
    PetscCall(PCSetType(pc, PCLU));
    PetscCall(UsePivotingLU(A, pc));
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCLU, &is));
  if (is) { /* in PETSc a second SuperLU_DIST factor on a communicator frees the process grid of the first */
    MatSolverType package;

    PetscCall(PCFactorGetMatSolverType(pc, &package));
    PetscCall(PetscStrcmp(package, MATSOLVERSUPERLU_DIST, &is));
    if (is) PetscCall(UsePivotingLU(A, pc));
  }
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &is, PCLU, PCCHOLESKY, PCILU, PCICC, ""));
  if (is && solver->groups->size > 1) {
    MatSolverType package;

    PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCLU, &is));
    PetscCall(PCFactorGetMatSolverType(pc, &package));
    PetscCall(MatGetFactorAvailable(A, package, is ? MAT_FACTOR_LU : MAT_FACTOR_ILU, &available));
    if (!available) PetscCall(PCSetType(pc, IsOneOf(((PetscObject)pc)->type_name, DirectPCTypes) ? PCREDUNDANT : PCBJACOBI));
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCMG, &is));
  if (is) PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH)); /* the coarse Jacobians of the application have another shift */
  if (solver->plan->pctype) PetscFunctionReturn(PETSC_SUCCESS);

  /* An LU of our own choosing must survive a zero pivot; the iteration around it makes up for the shift */
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCREDUNDANT, &is));
  if (is) {
    PetscCall(PCRedundantGetKSP(pc, &inner));
    PetscCall(KSPGetPC(inner, &factor));
  }
  PetscCall(PCFactorSetShiftType(factor, MAT_SHIFT_NONZERO));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockPCConfigure(const BlockSolver *solver, PCType fallback, Mat A, PC pc)
{
  const BlockPlan *plan = solver->plan;
  PC               model;

  PetscFunctionBegin;
  PetscCall(Adopt(solver, (PetscObject)pc));
  PetscCall(PCSetType(pc, plan->pctype ? plan->pctype : fallback));
  if (plan->aligned && plan->request->dm) PetscCall(PCSetDM(pc, plan->request->dm));
  if (plan->pctype && plan->request->copypc) {
    PetscCall(KSPGetPC(plan->request->model, &model));
    PetscCall(CopyModelPC(model, A, pc));
  }
  if (!plan->pctype && plan->method == METHOD_PETSC) PetscCall(UsePivotingLU(A, pc));
  PetscCall(PCSetFromOptions(pc));
  PetscCall(PCSetOperators(pc, A, A));
  PetscCall(FitPCType(solver, A, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockConvertMatrix(const BlockSolver *solver, Mat *A)
{
  Mat converted;

  PetscFunctionBegin;
  if (!solver->plan->mattype) PetscFunctionReturn(PETSC_SUCCESS);
  /* In place, since PETSc's conversion to a new ViennaCL matrix damages the old one */
  PetscCall(MatDuplicate(*A, MAT_COPY_VALUES, &converted));
  PetscCall(MatConvert(converted, solver->plan->mattype, MAT_INPLACE_MATRIX, &converted));
  PetscCall(MatCopyNullSpaces(*A, converted));
  PetscCall(MatDestroy(A));
  *A = converted;
  PetscFunctionReturn(PETSC_SUCCESS);
}
