#include "pc/impls/alphacirc/blocks/request.h"
#include <petsc/private/kspimpl.h>

const char *const BlockTypes[]       = {"auto", "ldu", "batched", "presb", "petsc", "BlockType", "BLOCK_TYPE_", NULL};
const char *const DirectPCTypes[]    = {PCLU, PCCHOLESKY, PCREDUNDANT, PCSVD, PCQR, NULL};
const char *const MultigridPCTypes[] = {PCGAMG, PCMG, PCHYPRE, NULL};

/* Preconditioners that need nothing but a matrix, and so can be made again on any communicator */
static const char *const algebraic[] = {PCNONE,    PCJACOBI, PCPBJACOBI, PCSOR,   PCEISENSTAT, PCILU, PCICC,
                                        PCBJACOBI, PCASM,    PCGAMG,     PCHYPRE, PCML,        NULL};

/* Those that the batched solver's incomplete factors can stand in for */
static const char *const incomplete[] = {PCILU, PCICC, PCBJACOBI, PCPBJACOBI, PCSOR, PCEISENSTAT, NULL};

/* Sets has if any of the options is given, under the object's prefix followed by another. */
static PetscErrorCode HasAnyOption(PetscObject object, const char prefix[], const char *const names[], PetscBool *has)
{
  char name[128];

  PetscFunctionBegin;
  for (; *names && !*has; names++) {
    PetscCall(PetscSNPrintf(name, sizeof(name), "-%s%s", prefix, *names));
    PetscCall(PetscOptionsHasName(object->options, object->prefix, name, has));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the model asks for a direct solve without caring whose */
static PetscErrorCode IsPlainDirect(PC pc, PetscBool *plain)
{
  const char *const particular[] = {"pc_factor_mat_solver_type", "pc_factor_mat_ordering_type",         "pc_factor_shift_type",
                                    "redundant_pc_type",         "redundant_pc_factor_mat_solver_type", NULL};
  MatSolverType     package      = NULL;
  PetscBool         factor, has = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factor, PCLU, PCCHOLESKY, ""));
  if (factor) PetscCall(PCFactorGetMatSolverType(pc, &package));
  else PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCREDUNDANT, &factor));
  PetscCall(HasAnyOption((PetscObject)pc, "", particular, &has));
  *plain = (PetscBool)(factor && !has && (!package || !strcmp(package, MATSOLVERPETSC)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the type of the model's PC, and says whether that is copied or borrowed. */
static PetscErrorCode FollowModel(PC pc, BlockSources sources, BlockRequest *r)
{
  PetscBool byoption = PETSC_FALSE, nogrid = PETSC_TRUE;
  int       same;

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(r->pctype, ((PetscObject)pc)->type_name, sizeof(r->pctype)));
  PetscCall(HasAnyOption((PetscObject)pc, "", (const char *[]){"pc_type", NULL}, &byoption));
  if (r->dm) PetscCall(PetscObjectTypeCompare((PetscObject)r->dm, DMSHELL, &nogrid));
  const PetscBool direct = IsOneOf(r->pctype, DirectPCTypes);

  r->borrowpc = (PetscBool) !(direct || IsOneOf(r->pctype, algebraic) || (!strcmp(r->pctype, PCMG) && byoption && !nogrid));
  if (r->patterned) { /* settings made in code cannot be copied, so the pattern's own PC serves wherever it can */
    PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)pc), sources.space, &same));
    const PetscBool fits = (PetscBool)(same == MPI_IDENT || same == MPI_CONGRUENT);

    PetscCheck(fits || !r->borrowpc, sources.space, PETSC_ERR_SUP,
               "A PC of type %s cannot be copied to each time rank: call PCAlphaCircGetSubKSP() before TSParaDiagSetTimeCommunicator()",
               r->pctype);
    r->borrowpc = (PetscBool)(fits && !direct);
  } else if (sources.role == APPLICATION_LENDS_PC) r->borrowpc = PETSC_TRUE;
  r->copypc = (PetscBool)!r->borrowpc;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Batched solves bring their own Krylov method and smoothers, so an option that sets either up keeps the blocks with PETSc's. */
static PetscErrorCode NeedsPetscIterations(PetscObject owner, PC model, const BlockRequest *r, PetscBool *needs)
{
  const char *const particular[] = {"mg_levels_ksp_type",
                                    "mg_levels_ksp_max_it",
                                    "mg_levels_pc_type",
                                    "mg_coarse_ksp_type",
                                    "mg_coarse_pc_type",
                                    "pc_mg_type",
                                    "pc_mg_cycle_type",
                                    "pc_jacobi_type",
                                    "pc_hypre_boomeramg_relax_type_all",
                                    "pc_hypre_boomeramg_smooth_type",
                                    "pc_hypre_boomeramg_cycle_type",
                                    NULL};
  char              hypre[32]    = "boomeramg";
  const char       *type         = hypre;

  PetscFunctionBegin;
  PetscCall(HasAnyOption(model ? (PetscObject)model : owner, model ? "" : "alphacirc_", particular, needs));
  if (strcmp(r->pctype, PCHYPRE) != 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsGetString(owner->options, owner->prefix, "-alphacirc_pc_hypre_type", hypre, sizeof(hypre), NULL));
#if defined(PETSC_HAVE_HYPRE)
  if (model) PetscCall(PCHYPREGetType(model, &type));
#endif
  if (type && strcmp(type, "boomeramg") != 0) *needs = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The batched method that a type of PC asks for, as a set; empty for any other type */
static unsigned BatchedMethods(const char pctype[])
{
  if (!strcmp(pctype, PCJACOBI)) return ONLY(METHOD_JACOBI);
  return IsOneOf(pctype, incomplete) ? ONLY(METHOD_ILU) : IsOneOf(pctype, MultigridPCTypes) ? ONLY(METHOD_MULTIGRID) : 0;
}

/* What the types of the KSP and the PC imply. The model's PC is NULL unless it is the one in use. */
static PetscErrorCode ImplyMethods(PetscObject owner, PC model, const char ksptype[], BlockRequest *r)
{
  PetscBool plain = PETSC_FALSE, particular = (PetscBool)(r->borrowpc || ksptype[0] || r->maxit);
  unsigned  batched = BatchedMethods(r->pctype);

  PetscFunctionBegin;
  if (model && r->copypc) PetscCall(IsPlainDirect(model, &plain));
  if (batched) PetscCall(NeedsPetscIterations(owner, model, r, &particular));
  if (particular || (batched == ONLY(METHOD_ILU) && !model)) batched = 0;
  if (plain) r->allowed = DIRECT | ONLY(METHOD_PRESB);
  else if (r->pctype[0]) r->allowed = IsOneOf(r->pctype, DirectPCTypes) && !r->borrowpc ? ONLY(METHOD_PETSC) : batched | ONLY(METHOD_PRESB);
  else if (!strcmp(ksptype, KSPPREONLY)) r->allowed = DIRECT;
  else r->allowed = ksptype[0] || r->rtol > 0 ? ONLY(METHOD_PRESB) : BATCHED | DIRECT | ONLY(METHOD_PRESB);
  r->unbatched = r->allowed & ONLY(METHOD_LDU) ? METHOD_LDU : r->allowed & ONLY(METHOD_PETSC) ? METHOD_PETSC : METHOD_PRESB;
  /* An application's ILU was chosen for the short steps of another stepper, so it is only a start. */
  if (batched == ONLY(METHOD_ILU)) r->allowed |= ONLY(METHOD_MULTIGRID) | DIRECT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A named back end overrules a PC that it has no use for, unless that was meant for the blocks alone. */
static PetscErrorCode NameMethods(MPI_Comm comm, PetscBool forblocks, BlockRequest *r)
{
  const BlockMethod methods[] = {METHOD_NONE, METHOD_LDU, METHOD_NONE, METHOD_PRESB, METHOD_PETSC};
  const unsigned    batched   = r->borrowpc ? 0 : BatchedMethods(r->pctype);
  const PetscBool   direct    = (PetscBool)(IsOneOf(r->pctype, DirectPCTypes) && !r->borrowpc);

  PetscFunctionBegin;
  r->unbatched = methods[r->type];
  r->allowed   = r->type != BLOCK_TYPE_BATCHED ? ONLY(r->unbatched) : batched ? batched : BATCHED;
  if (r->type == BLOCK_TYPE_PRESB || (r->type == BLOCK_TYPE_BATCHED && batched) || (r->type == BLOCK_TYPE_PETSC && direct))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!forblocks, comm, PETSC_ERR_ARG_INCOMP,
             "-pc_alphacirc_block_type %s cannot use -alphacirc_pc_type %s: drop one of them, or choose the block type presb",
             BlockTypes[r->type], r->pctype);
  r->pctype[0] = 0;
  r->copypc = r->borrowpc = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockRequestMake(PC owner, BlockSources sources, BlockRequest *r)
{
  PetscObject object      = (PetscObject)owner;
  char        ksptype[64] = "";
  PetscBool   haspc;
  PC          pc = NULL;

  PetscFunctionBegin;
  *r = (BlockRequest){.type = sources.type, .model = sources.role != APPLICATION_LENDS_DM ? sources.application : NULL};
  if (sources.application) PetscCall(KSPGetDM(sources.application, &r->dm));
  if (sources.pattern) PetscCall(KSPGetPC(sources.pattern, &pc));
  r->patterned = (PetscBool)(pc && (((PetscObject)pc)->type_name || ((PetscObject)sources.pattern)->type_name));
  if (r->patterned) r->model = sources.pattern;
  PetscCall(PetscOptionsGetString(object->options, object->prefix, "-alphacirc_mat_type", r->mattype, sizeof(r->mattype), NULL));
  PetscCall(PetscOptionsGetString(object->options, object->prefix, "-alphacirc_pc_type", r->pctype, sizeof(r->pctype), &haspc));
  PetscCall(PetscOptionsGetString(object->options, object->prefix, "-alphacirc_ksp_type", ksptype, sizeof(ksptype), NULL));
  PetscCall(PetscOptionsGetReal(object->options, object->prefix, "-alphacirc_ksp_rtol", &r->rtol, NULL));
  PetscCall(PetscOptionsGetInt(object->options, object->prefix, "-alphacirc_ksp_max_it", &r->maxit, NULL));
  if (r->model) PetscCall(KSPGetPC(r->model, &pc));
  PCType type = r->model && pc ? ((PetscObject)pc)->type_name : NULL;

  if (r->model && r->patterned && !type && !ksptype[0])
    PetscCall(PetscStrncpy(ksptype, ((PetscObject)r->model)->type_name, sizeof(ksptype)));
  if (haspc || !type) pc = NULL;
  if (pc) PetscCall(FollowModel(pc, sources, r));
  PetscCall(r->type == BLOCK_TYPE_AUTO ? ImplyMethods(object, pc, ksptype, r) : NameMethods(object->comm, haspc, r));
  r->aligned = (PetscBool)(r->borrowpc || (r->pctype[0] && !IsOneOf(r->pctype, DirectPCTypes) && !IsOneOf(r->pctype, algebraic)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal BlockRequestTolerance(const BlockRequest *r)
{
  return r->rtol > 0 ? r->rtol : r->model && r->model->rtol != KSP_DEFAULT_RTOL ? r->model->rtol : 0;
}

/* One iteration is the limit of a model that only applies its PC, which does not solve a block. */
PetscInt BlockRequestMaxIterations(const BlockRequest *r)
{
  return r->maxit ? r->maxit : r->model && r->model->max_it > 1 && r->model->max_it != KSP_DEFAULT_MAX_IT ? r->model->max_it : 0;
}
