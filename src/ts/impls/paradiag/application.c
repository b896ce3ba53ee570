/* Reads what the application has set up: what cannot be supported, and what its KSP and PC were meant for. */
#include "ts/impls/paradiag/paradiagimpl.h"

PetscErrorCode ParaDiagCheckSupported(TS ts)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)ts);
  PetscErrorCode (*secondorder)(TS, PetscReal, Vec, Vec, Vec, Vec, void *);
  PetscBool transient;
  SNES      snes;
  DM        dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(DMTSGetI2Function(dm, &secondorder, NULL));
  PetscCall(TSHasTransientVariable(ts, &transient));
  PetscCheck(!secondorder, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support the second-order form of TSSetI2Function(): write a first-order system, or use -ts_type alpha2");
  PetscCheck(!transient, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support TSSetTransientVariable(): apply the chain rule in the function, or use -ts_type bdf");
  PetscCheck(!snes->usersetbounds && !snes->xl && !snes->ops->computevariablebounds, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support variable bounds: drop them, or use -ts_type beuler");
  PetscCheck(!ts->vecs_sensi && !ts->adjoint_solve && !ts->forward_solve, comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support adjoint or forward sensitivities: use -ts_type cn or rk");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetApplicationSolver(TS ts, KSP *ksp, PC *pc)
{
  SNES snes;

  PetscFunctionBegin;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, ksp));
  PetscCall(KSPGetPC(*ksp, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSSetFromOptions() is about to give the application's solver default types, after which a choice looks like no choice. */
PetscErrorCode ParaDiagNoteSolverChoices(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  KSP          ksp;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(GetApplicationSolver(ts, &ksp, &pc));
  if (pc->setfromoptionscalled || pc->setupcalled) PetscFunctionReturn(PETSC_SUCCESS);
  pd->pcchosen  = ((PetscObject)pc)->type_name ? PETSC_TRUE : PETSC_FALSE;
  pd->kspchosen = ((PetscObject)ksp)->type_name ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DescribesBlocks(const TS_ParaDiag *pd, PC pc, PetscBool *describes)
{
  PetscBool ours, usual, byoption;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCALPHACIRC, &ours));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &usual, PCILU, PCICC, PCBJACOBI, PCNONE, ""));
  PetscCall(PetscOptionsHasName(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, "-pc_type", &byoption));
  *describes = (PetscBool)(((PetscObject)pc)->type_name && !ours && (!usual || pd->pcchosen || (byoption && pc->setfromoptionscalled)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over a PCALPHACIRC that the application has put in the TS's KSP. */
static PetscErrorCode CopyOuterSolver(const TS_ParaDiag *pd, KSP ksp, PC pc)
{
  PetscBool gmres;
  PetscReal rtol;
  PetscInt  maxit;
  KSPType   type;

  PetscFunctionBegin;
  PetscCall(AlphaCircCopySettings(pc, pd->window.pc));
  PetscCall(KSPGetType(ksp, &type));
  PetscCall(PetscStrcmp(type, KSPGMRES, &gmres));
  if (type && (!gmres || pd->kspchosen)) PetscCall(KSPSetType(pd->window.ksp, type));
  PetscCall(KSPGetTolerances(ksp, &rtol, NULL, NULL, &maxit));
  if (rtol != KSP_DEFAULT_RTOL) PetscCall(KSPSetTolerances(pd->window.ksp, rtol, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  if (maxit != KSP_DEFAULT_MAX_IT) PetscCall(KSPSetTolerances(pd->window.ksp, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT, maxit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReplaceSymmetricMethod(TS ts, KSP ksp)
{
  PetscBool symmetric;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &symmetric, KSPCG, KSPGROPPCG, KSPPIPECG, KSPPIPECGRR, KSPPIPELCG, KSPPIPEPRCG,
                                      KSPPIPECG2, KSPFCG, KSPPIPEFCG, KSPCR, KSPPIPECR, KSPMINRES, KSPSYMMLQ, KSPCHEBYSHEV, KSPNASH,
                                      KSPSTCG, KSPGLTR, KSPQCG, ""));
  if (!symmetric) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(ts, "The all-at-once matrix is not symmetric: using Richardson instead of %s\n", ((PetscObject)ksp)->type_name));
  PetscCall(KSPSetType(ksp, KSPRICHARDSON));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs before each window, since applications configure their solver at any time; it does little unless the PC's type has changed. */
PetscErrorCode ParaDiagConfigureSolver(TS ts)
{
  TS_ParaDiag *pd = (TS_ParaDiag *)ts->data;
  Window      *w  = &pd->window;
  PetscBool    ours;
  KSP          ksp, outer;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(TSParaDiagGetKSP(ts, &outer));
  PetscCall(PetscObjectTypeCompare((PetscObject)w->pc, PCALPHACIRC, &ours));
  PetscCheck(ours, w->grid.all, PETSC_ERR_ARG_WRONG,
             "The all-at-once solver needs PCALPHACIRC: set other types on the PC of the TS's SNES, where they describe the blocks");
  PetscCall(GetApplicationSolver(ts, &ksp, &pc));
  const char *type = ((PetscObject)pc)->type_name ? ((PetscObject)pc)->type_name : "";

  if (!pd->configured || strcmp(type, pd->pctype) != 0) {
    PetscCall(KSPSetOptionsPrefix(outer, ((PetscObject)ts)->prefix));
    PetscCall(ParaDiagNoteSolverChoices(ts));
    PetscCall(PetscStrncpy(pd->pctype, type, sizeof(pd->pctype)));
    PetscCall(DescribesBlocks(pd, pc, &pd->describesblocks));
    PetscCall(PetscStrcmp(type, PCALPHACIRC, &ours));
    if (ours) PetscCall(CopyOuterSolver(pd, ksp, pc));
    if (pd->fromoptions && !pd->describesblocks) PetscCall(KSPSetFromOptions(outer));
    PetscCall(ReplaceSymmetricMethod(ts, outer));
    PetscCall(AlphaCircSetApplicationKSP(w->pc, ksp, pd->describesblocks, &w->borrowspc));
    w->jacobian.h  = 0; /* a borrowed PC gets its matrix with the next Jacobian */
    pd->configured = PETSC_TRUE;
  }
  PetscCall(WindowTuneKSP(w));
  PetscFunctionReturn(PETSC_SUCCESS);
}
