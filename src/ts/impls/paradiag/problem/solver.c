/* Reads what the application's KSP and PC were meant for. */
#include "mat/spatial.h"
#include "pc/impls/alphacirc/alphacirc.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

static PetscErrorCode GetApplicationSolver(TS ts, KSP *ksp, PC *pc)
{
  SNES snes;

  PetscFunctionBegin;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESGetKSP(snes, ksp));
  PetscCall(KSPGetPC(*ksp, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemNoteSolverChoices(Problem p, PetscBool fromoptions)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBegin;
  if (fromoptions) p->fromoptions = PETSC_TRUE;
  p->pctype[0] = 0;
  PetscCall(GetApplicationSolver(p->ts, &ksp, &pc));
  if (pc->setfromoptionscalled || pc->setupcalled) PetscFunctionReturn(PETSC_SUCCESS);
  p->pcchosen  = ((PetscObject)pc)->type_name ? PETSC_TRUE : PETSC_FALSE;
  p->kspchosen = ((PetscObject)ksp)->type_name ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindRole(Problem p, PC pc, ApplicationRole *role)
{
  SNES      snes = p->ts->snes;
  PetscBool ours, usual, byoption, shell, none, entries = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCALPHACIRC, &ours));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCNONE, &none));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &shell, PCSHELL, PCPYTHON, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &usual, PCILU, PCICC, PCBJACOBI, PCNONE, ""));
  PetscCall(PetscOptionsHasName(((PetscObject)pc)->options, ((PetscObject)pc)->prefix, "-pc_type", &byoption));
  if (snes->jacobian_pre) PetscCall(MatHasEntries(snes->jacobian_pre, &entries));
  *role = APPLICATION_LENDS_DM;
  if (!((PetscObject)pc)->type_name || ours || (usual && !p->pcchosen && !(byoption && pc->setfromoptionscalled)))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (snes->mf && !snes->mf_operator && !shell) PetscCall(PCSetType(pc, PCNONE)); /* as SNESSetUp() would */
  else if (!entries && !none) *role = APPLICATION_LENDS_PC;
  if (*role == APPLICATION_LENDS_DM) *role = APPLICATION_DESCRIBES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over a PCALPHACIRC that the application has put in the TS's KSP. */
static PetscErrorCode CopyOuterSolver(Problem p, KSP ksp, PC pc, KSP outer)
{
  PetscBool gmres;
  PetscReal rtol;
  PetscInt  maxit;
  KSPType   type;
  PC        ours;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(outer, &ours));
  PetscCall(AlphaCircCopySettings(pc, ours));
  PetscCall(KSPGetType(ksp, &type));
  PetscCall(PetscStrcmp(type, KSPGMRES, &gmres));
  if (type && (!gmres || p->kspchosen)) PetscCall(KSPSetType(outer, type));
  PetscCall(KSPGetTolerances(ksp, &rtol, NULL, NULL, &maxit));
  if (rtol != KSP_DEFAULT_RTOL) PetscCall(KSPSetTolerances(outer, rtol, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  if (maxit != KSP_DEFAULT_MAX_IT) PetscCall(KSPSetTolerances(outer, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT, maxit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Runs before each window, since applications configure their solver at any time. */
PetscErrorCode ProblemConfigureSolver(Problem p, KSP outer, PetscBool force, PetscBool *changed)
{
  ApplicationRole role;
  PetscBool       ours;
  KSP             ksp;
  PC              pc, circulant;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(outer, &circulant));
  PetscCall(PetscObjectTypeCompare((PetscObject)circulant, PCALPHACIRC, &ours));
  PetscCheck(ours, PetscObjectComm((PetscObject)outer), PETSC_ERR_ARG_WRONG,
             "The all-at-once solver needs PCALPHACIRC: set other types on the PC of the TS's SNES, where they describe the blocks");
  PetscCall(GetApplicationSolver(p->ts, &ksp, &pc));
  *changed = (PetscBool)(force || strcmp(((PetscObject)pc)->type_name ? ((PetscObject)pc)->type_name : "unset", p->pctype) != 0);
  if (!*changed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPSetOptionsPrefix(outer, ((PetscObject)p->ts)->prefix));
  PetscCall(ProblemNoteSolverChoices(p, PETSC_FALSE));
  PetscCall(FindRole(p, pc, &role));
  PetscCall(PetscStrncpy(p->pctype, ((PetscObject)pc)->type_name ? ((PetscObject)pc)->type_name : "unset", sizeof(p->pctype)));
  p->describesblocks = (PetscBool)(role != APPLICATION_LENDS_DM);
  if (!strcmp(p->pctype, PCALPHACIRC)) PetscCall(CopyOuterSolver(p, ksp, pc, outer));
  if (p->fromoptions && !p->describesblocks) PetscCall(KSPSetFromOptions(outer));
  PetscCall(AlphaCircSetApplicationKSP(circulant, ksp, role, &p->borrowspc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemView(Problem p, PetscViewer viewer)
{
  const Space      *s         = &p->space;
  const char *const sources[] = {"the application", "differences on the pattern of its matrix", "differences of every entry"};

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "  Jacobian from %s%s\n",
                                   s->jacobian.noise > 0 ? "differences, without entries" : sources[s->source],
                                   s->jacobian.inexact ? "; the function does not respond as it says" : ""));
  if (p->describesblocks)
    PetscCall(PetscViewerASCIIPrintf(viewer, "  the application's KSP and PC (%s) describe the block solves\n", p->pctype));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "  the application's KSP options steer the all-at-once solve\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
