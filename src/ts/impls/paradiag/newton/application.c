/* Reads what the application's KSP and PC were meant for. */
#include "ts/impls/paradiag/newton/linearimpl.h"
#include "mat/spatial.h"

static PetscErrorCode NoteChoices(LinearSolver c, SNES application, KSP *ksp, PC *pc)
{
  PetscFunctionBegin;
  PetscCall(LinearSolverGetKSP(c, NULL));
  PetscCall(SNESGetKSP(application, ksp));
  PetscCall(KSPGetPC(*ksp, pc));
  if ((*pc)->setfromoptionscalled || (*pc)->setupcalled) PetscFunctionReturn(PETSC_SUCCESS);
  c->pcchosen  = ((PetscObject)*pc)->type_name ? PETSC_TRUE : PETSC_FALSE;
  c->kspchosen = ((PetscObject)*ksp)->type_name ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolverSetFromOptions(LinearSolver c, SNES application, OptionItems PetscOptionsObject)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBegin;
  PetscCall(NoteChoices(c, application, &ksp, &pc));
  PetscCall(AlphaCircSetFromOptions(c->pc, PetscOptionsObject));
  c->fromoptions = PETSC_TRUE;
  c->pctype[0]   = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindRole(LinearSolver c, SNES snes, PC pc, ApplicationRole *role)
{
  PetscBool ours, usual, byoption, shell, none, entries = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCALPHACIRC, &ours));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCNONE, &none));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &shell, PCSHELL, PCPYTHON, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &usual, PCILU, PCICC, PCBJACOBI, PCNONE, ""));
  PetscCall(PetscOptionsHasName(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, "-pc_type", &byoption));
  if (snes->jacobian_pre) PetscCall(MatHasEntries(snes->jacobian_pre, &entries));
  *role = APPLICATION_LENDS_DM;
  if (!((PetscObject)pc)->type_name || ours || (usual && !c->pcchosen && !(byoption && pc->setfromoptionscalled)))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (snes->mf && !snes->mf_operator && !shell) PetscFunctionReturn(PETSC_SUCCESS); /* SNESSetUp() would drop such a PC too */
  *role = entries || none ? APPLICATION_DESCRIBES : APPLICATION_LENDS_PC;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over a PCALPHACIRC that the application has put in its KSP. */
static PetscErrorCode CopyOuterSolver(LinearSolver c, KSP ksp, PC pc)
{
  PetscBool gmres;
  KSPType   type;

  PetscFunctionBegin;
  PetscCall(AlphaCircCopySettings(pc, c->pc));
  PetscCall(KSPGetType(ksp, &type));
  PetscCall(PetscStrcmp(type, KSPGMRES, &gmres));
  if (type && (!gmres || c->kspchosen)) PetscCall(KSPSetType(c->ksp, type));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only a change is passed on, so that what was set on the KSP of TSParaDiagGetKSP() stays. */
static PetscErrorCode FollowLimits(LinearSolver c, KSP ksp)
{
  const Limits was = c->followed;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(ksp, &c->followed.rtol, NULL, NULL, &c->followed.maxit));
  const PetscBool rtol = (PetscBool)(c->followed.rtol != was.rtol), maxit = (PetscBool)(c->followed.maxit != was.maxit);

  if (!rtol && !maxit) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(c->parent, "Following the application's KSP: relative tolerance %g, at most %" PetscInt_FMT " iterations\n",
                      (double)c->followed.rtol, c->followed.maxit));
  PetscCall(KSPSetTolerances(c->ksp, rtol ? c->followed.rtol : PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT,
                             maxit ? c->followed.maxit : PETSC_CURRENT));
  c->tuned = (Limits){rtol ? 0 : c->tuned.rtol, maxit ? 0 : c->tuned.maxit};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Such a PC may hold a SuperLU_DIST factor that stays unused, which PETSc fails to destroy unless the communicator has seen a used one. */
static PetscErrorCode StartSuperLUDist(PC pc)
{
  MatSolverType package;
  MatFactorInfo info;
  PetscBool     is;
  Mat           identity, factor;

  PetscFunctionBegin;
  PetscCall(PCFactorGetMatSolverType(pc, &package));
  PetscCall(PetscStrcmp(package, MATSOLVERSUPERLU_DIST, &is));
  if (!is) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateDiagonalAIJ(PetscObjectComm((PetscObject)pc), 1, NULL, &identity));
  PetscCall(MatFactorInfoInitialize(&info));
  PetscCall(MatGetFactor(identity, package, MAT_FACTOR_LU, &factor));
  PetscCall(MatLUFactorSymbolic(factor, identity, NULL, NULL, &info));
  PetscCall(MatLUFactorNumeric(factor, identity, &info));
  PetscCall(MatDestroy(&factor));
  PetscCall(MatDestroy(&identity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs before each window, since applications configure their solver at any time. */
PetscErrorCode LinearSolverFollow(LinearSolver c, SNES application, PetscBool *changed, PetscBool *borrows)
{
  ApplicationRole role = APPLICATION_LENDS_DM;
  PetscBool       ours;
  KSP             ksp;
  PC              pc;

  PetscFunctionBegin;
  PetscCall(NoteChoices(c, application, &ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)c->pc, PCALPHACIRC, &ours));
  PetscCheck(ours, c->comm, PETSC_ERR_ARG_WRONG,
             "The all-at-once solver needs PCALPHACIRC: set other types on the PC of the TS's SNES, where they describe the blocks");
  const char *type = ((PetscObject)pc)->type_name ? ((PetscObject)pc)->type_name : "unset";

  /* A linear solver with a prefix of its own is meant to be independent */
  *changed = (PetscBool)(!c->prefix && strcmp(type, c->pctype) != 0);
  if (*changed) {
    PetscCall(PetscOptionsHasName(c->parent->options, c->parent->prefix, "-ksp_monitor_error", &ours));
    PetscCheck(!ours, c->comm, PETSC_ERR_SUP,
               "paradiag does not support -ksp_monitor_error, whose exact solution is not that of a correction: use -ksp_monitor");
    PetscCall(KSPSetOptionsPrefix(c->ksp, c->parent->prefix));
    PetscCall(FindRole(c, application, pc, &role));
    PetscCall(PetscStrncpy(c->pctype, type, sizeof(c->pctype)));
    c->describesblocks = (PetscBool)(role != APPLICATION_LENDS_DM);
    if (!strcmp(type, PCLU)) PetscCall(StartSuperLUDist(pc));
    if (!strcmp(type, PCALPHACIRC)) PetscCall(CopyOuterSolver(c, ksp, pc));
    if (c->fromoptions && !c->describesblocks) PetscCall(KSPSetFromOptions(c->ksp));
    PetscCall(AlphaCircSetApplicationKSP(c->pc, ksp, role, &c->borrows));
    PetscCall(PetscInfo(c->parent, "The application's PC (%s) %s\n", type, c->describesblocks ? "describes the blocks" : "is not used"));
    c->followed = (Limits){KSP_DEFAULT_RTOL, KSP_DEFAULT_MAX_IT};
  }
  if (!c->prefix && !c->describesblocks) PetscCall(FollowLimits(c, ksp));
  *borrows = c->borrows;
  PetscFunctionReturn(PETSC_SUCCESS);
}
