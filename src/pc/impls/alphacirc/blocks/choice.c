/* Turns options and the application's own solver into a choice of block solver. */
#include "pc/impls/alphacirc/blocks/blocks.h"

const char *const DirectPCTypes[] = {PCLU, PCCHOLESKY, PCREDUNDANT, PCSVD, PCQR, NULL};

/* Preconditioners that need nothing but a matrix, and so can be made again on any communicator */
static const char *const algebraic[] = {PCNONE,    PCJACOBI, PCPBJACOBI, PCSOR,   PCEISENSTAT, PCILU, PCICC,
                                        PCBJACOBI, PCASM,    PCGAMG,     PCHYPRE, PCML,        NULL};

static PetscErrorCode HasOption(PetscObject object, const char name[], PetscBool *has)
{
  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(object->options, object->prefix, name, has));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the application asks for a direct solve without caring whose */
static PetscErrorCode IsPlainDirect(PC pc, PetscBool *plain)
{
  const char *const particular[] = {"-pc_factor_mat_solver_type", "-pc_factor_mat_ordering_type", "-pc_factor_shift_type",
                                    "-redundant_pc_type", "-redundant_pc_factor_mat_solver_type"};
  MatSolverType     package      = NULL;
  PetscBool         factor, has;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factor, PCLU, PCCHOLESKY, ""));
  if (factor) PetscCall(PCFactorGetMatSolverType(pc, &package));
  else PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCREDUNDANT, &factor));
  *plain = (PetscBool)(factor && (!package || !strcmp(package, MATSOLVERPETSC)));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(particular); i++) {
    PetscCall(HasOption((PetscObject)pc, particular[i], &has));
    if (has) *plain = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FollowModel(ApplicationRole role, BlockChoice *choice)
{
  PetscBool multigrid, byoption, nogrid = PETSC_TRUE;
  PCType    type;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(choice->model, &pc));
  PetscCall(PCGetType(pc, &type));
  PetscCall(PetscStrncpy(choice->pctype, type, sizeof(choice->pctype)));
  PetscCall(IsPlainDirect(pc, &choice->automatic));
  PetscCall(PetscStrcmp(type, PCMG, &multigrid));
  PetscCall(HasOption((PetscObject)pc, "-pc_type", &byoption));
  if (choice->dm) PetscCall(PetscObjectTypeCompare((PetscObject)choice->dm, DMSHELL, &nogrid));
  choice->copypc = (PetscBool)(IsOneOf(type, DirectPCTypes) || IsOneOf(type, algebraic) || (multigrid && byoption && !nogrid));
  if (role == APPLICATION_LENDS_PC) choice->copypc = choice->automatic = PETSC_FALSE;
  choice->borrowpc = (PetscBool)!choice->copypc;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Batched solves bring their own Krylov method and smoothers, so an option for either keeps the blocks with PETSc's. */
static PetscErrorCode IsBatchable(PetscObject owner, BlockChoice *choice)
{
  const char *const types[]      = {PCJACOBI, PCGAMG, PCMG, PCHYPRE, NULL};
  const char *const particular[] = {
      "mg_levels_",      "mg_coarse",  "pc_mg_type",         "pc_mg_cycle",          "boomeramg_relax", "boomeramg_smooth",
      "boomeramg_cycle", "pc_jacobi_", "alphacirc_ksp_type", "alphacirc_ksp_max_it", "ksp_monitor",     "ksp_converged_reason",
      "ksp_view"};
  char *given;

  PetscFunctionBegin;
  choice->batchable = (PetscBool)(IsOneOf(choice->pctype, types) && !choice->borrowpc);
  if (!choice->batchable) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsGetAll(owner->options, &given));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(particular); i++)
    if (strstr(given, particular[i])) choice->batchable = PETSC_FALSE;
  if (strstr(given, "pc_hypre_type") && !strstr(given, "pc_hypre_type boomeramg")) choice->batchable = PETSC_FALSE;
  PetscCall(PetscFree(given));
#if defined(PETSC_HAVE_HYPRE)
  if (choice->copypc && !strcmp(choice->pctype, PCHYPRE)) {
    const char *type;
    PC          model;

    PetscCall(KSPGetPC(choice->model, &model));
    PetscCall(PCHYPREGetType(model, &type));
    if (type && strcmp(type, "boomeramg") != 0) choice->batchable = PETSC_FALSE;
  }
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Settings made in code cannot be copied, so the pattern's own PC serves every block wherever it can. */
static PetscErrorCode FollowPattern(BlockChoice *choice, MPI_Comm space)
{
  int same;

  PetscFunctionBegin;
  PetscCall(FollowModel(APPLICATION_DESCRIBES, choice));
  PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)choice->model), space, &same));
  const PetscBool fits = (PetscBool)(same == MPI_IDENT || same == MPI_CONGRUENT);

  PetscCheck(fits || choice->copypc, space, PETSC_ERR_SUP,
             "A PC of type %s cannot be copied to each time rank: call PCAlphaCircGetSubKSP() before TSParaDiagSetTimeCommunicator()",
             choice->pctype);
  choice->borrowpc = (PetscBool)(fits && !IsOneOf(choice->pctype, DirectPCTypes));
  choice->copypc   = (PetscBool)!choice->borrowpc;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockChoose(PC owner, BlockSources sources, BlockChoice *choice)
{
  PetscObject object      = (PetscObject)owner;
  char        ksptype[64] = "";
  PetscBool   haspc, hasksp, hasrtol;
  PCType      patterntype = NULL;
  PC          pc;

  PetscFunctionBegin;
  *choice = (BlockChoice){.model = sources.role != APPLICATION_LENDS_DM ? sources.application : NULL};
  if (sources.application) PetscCall(KSPGetDM(sources.application, &choice->dm));
  if (sources.pattern) {
    PetscCall(KSPGetPC(sources.pattern, &pc));
    PetscCall(PCGetType(pc, &patterntype));
    choice->patterned = (PetscBool)(patterntype || ((PetscObject)sources.pattern)->type_name);
    if (choice->patterned) choice->model = sources.pattern;
    if (choice->patterned && !patterntype) PetscCall(PetscStrncpy(ksptype, ((PetscObject)sources.pattern)->type_name, sizeof(ksptype)));
  }
  if (choice->model) PetscCall(KSPGetTolerances(choice->model, &choice->rtol, NULL, NULL, NULL));
  if (choice->rtol == KSP_DEFAULT_RTOL) choice->rtol = 0;
  PetscCall(PetscOptionsGetString(object->options, object->prefix, "-alphacirc_mat_type", choice->mattype, sizeof(choice->mattype), NULL));
  PetscCall(PetscOptionsGetString(object->options, object->prefix, "-alphacirc_pc_type", choice->pctype, sizeof(choice->pctype), &haspc));
  PetscCall(HasOption(object, "-alphacirc_ksp_type", &hasksp));
  if (hasksp) PetscCall(PetscOptionsGetString(object->options, object->prefix, "-alphacirc_ksp_type", ksptype, sizeof(ksptype), NULL));
  PetscCall(PetscOptionsGetReal(object->options, object->prefix, "-alphacirc_ksp_rtol", &choice->rtol, &hasrtol));
  if (patterntype && !haspc) PetscCall(FollowPattern(choice, sources.space));
  if (choice->model && !choice->patterned && !haspc) PetscCall(FollowModel(sources.role, choice));

  if (choice->pctype[0]) {
    choice->kind    = choice->automatic ? BLOCKS_FACTORED : IsOneOf(choice->pctype, DirectPCTypes) ? BLOCKS_ASSEMBLED : BLOCKS_ITERATIVE;
    choice->aligned = (PetscBool)((choice->patterned && choice->borrowpc) ||
                                  (!IsOneOf(choice->pctype, DirectPCTypes) && !IsOneOf(choice->pctype, algebraic)));
  } else {
    choice->automatic = (PetscBool)(!ksptype[0] && !hasrtol);
    choice->kind      = choice->automatic || !strcmp(ksptype, KSPPREONLY) ? BLOCKS_FACTORED : BLOCKS_ITERATIVE;
  }
  PetscCall(IsBatchable(object, choice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockChoiceFitSystem(const AllAtOnce *system, BlockChoice *choice)
{
  Mat          last     = system->pterms[system->nterms - 1];
  MatNullSpace nearnull = NULL;

  PetscFunctionBegin;
  if (last) PetscCall(MatGetNearNullSpace(last, &nearnull));
  if (system->device && !choice->mattype[0]) PetscCall(PetscStrncpy(choice->mattype, system->device, sizeof(choice->mattype)));
  if (choice->mattype[0]) choice->batchable = PETSC_FALSE;
  if (system->singular || !system->assembled || (choice->mattype[0] && choice->automatic && !choice->pctype[0]))
    choice->kind = BLOCKS_ITERATIVE;
  if (system->singular || !system->assembled || last != system->terms[system->nterms - 1]) choice->batchable = PETSC_FALSE;
  if (system->singular || !system->assembled || (nearnull && (choice->kind == BLOCKS_ITERATIVE || choice->kind == BLOCKS_BATCHED)))
    choice->aligned = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
