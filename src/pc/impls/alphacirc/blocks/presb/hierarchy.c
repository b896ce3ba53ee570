#include "pc/impls/alphacirc/blocks/presb/hierarchy.h"
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"

static PetscErrorCode Clear(Hierarchies *set)
{
  PetscFunctionBegin;
  while (set->first) {
    Hierarchy *next = set->first->next;

    PetscCall(PCDestroy(&set->first->pc));
    PetscCall(PetscFree(set->first));
    set->first = next;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Blocks that are here only because they are singular or have no entries get factors of their stand-in, if those are affordable. */
static PetscErrorCode ChooseFallback(const BlockSolver *solver, Hierarchies *set)
{
  Mat       last = solver->system->pterms[set->nterms - 1];
  PetscBool imaginary;
  Asymmetry asymmetry;

  PetscFunctionBegin;
  set->fallback = PCNONE;
  if (!last) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatMeasureAsymmetry(last, NULL, &asymmetry));
  PetscCall(MatHasImaginaryPart(last, &imaginary));
  PetscCall(ReduceAny(PetscObjectComm((PetscObject)last), &imaginary));
  if (solver->plan->aligned && solver->system->size <= MAX_LU_ROWS) set->fallback = solver->groups->size > 1 ? PCREDUNDANT : PCLU;
  else set->fallback = asymmetry.overall <= MILD_ASYMMETRY && !imaginary ? PCGAMG : solver->groups->size > 1 ? PCBJACOBI : PCILU;
  PetscCall(PetscInfo(solver->owner, "Preconditioning PRESB with %s\n", set->fallback));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchiesUpdate(const BlockSolver *solver, const Mat operators[], Hierarchies *set)
{
  const AllAtOnce *system = solver->system;

  PetscFunctionBegin;
  PetscCall(Clear(set));
  set->nterms = system->nterms;
  if (!set->terms) PetscCall(PetscCalloc1(set->nterms, &set->terms));
  for (PetscInt t = 0; t < set->nterms; t++) {
    if (!system->pterms[t]) PetscCall(MatDestroy(&set->terms[t]));
    else if (system->pterms[t] == system->terms[t]) PetscCall(MatsReplace(1, &operators[t], &set->terms[t]));
    else PetscCall(GroupsCopyMatrix(solver->groups, system->pterms[t], PETSC_FALSE, &set->terms[t]));
  }
  if (!solver->plan->pctype) PetscCall(ChooseFallback(solver, set));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collocation uses (Re s + |Im s|) B + K, for PRESB. A one-step scheme uses the real part of the block, which is definite where the scheme
   is stable. For wider bands that fails, and they use the scheme's own diagonal block. A second-order equation uses the modulus of its shift. */
static void RealWeights(const AllAtOnce *system, const Block *block, PetscBool borrowed, PetscReal weight[])
{
  for (PetscInt t = 0; t < system->nterms; t++) {
    if (system->secondorder)
      weight[t] = borrowed ? PetscPowRealInt(BorrowedShift(system->layout.nodes, system->h), system->lags[t]) : cabs(block->weight[t]);
    else if (borrowed) weight[t] = system->radau && t == TERM_MASS ? BorrowedShift(system->layout.nodes, system->h) : !system->lags[t];
    else if (system->radau) weight[t] = creal(block->weight[t]) + PetscAbsReal(cimag(block->weight[t]));
    else weight[t] = system->lags[0] <= 1 || !system->lags[t] ? creal(block->weight[t]) : 0;
  }
}

/* Left to the first cycle, this runs more than 64 calls deep, where the memory tracing of a debugging PETSc writes out of bounds. */
static PetscErrorCode SetUpCoarseBlocks(PC pc)
{
  PetscBool multigrid;
  KSP       coarse;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &multigrid, PCMG, PCGAMG, PCML, ""));
  if (!multigrid || pc->failedreason != PC_NOERROR) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCMGGetCoarseSolve(pc, &coarse));
  PetscCall(KSPSetUpOnBlocks(coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's SOR raises an error at a zero on the diagonal, where its other preconditioners report a failure. */
static PetscErrorCode CheckDiagonal(PC pc)
{
  PetscBool sor;
  PetscReal smallest;
  Vec       diagonal;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSOR, &sor));
  if (!sor) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(pc->pmat, &diagonal, NULL));
  PetscCall(MatGetDiagonal(pc->pmat, diagonal));
  PetscCall(VecAbs(diagonal));
  PetscCall(VecMin(diagonal, NULL, &smallest));
  PetscCall(VecDestroy(&diagonal));
  pc->failedreason = smallest > 0 ? PC_NOERROR : PC_FACTOR_NUMERIC_ZEROPIVOT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(BlockSolver *solver, const Hierarchies *set, Mat stiffness, const PetscReal weight[], Hierarchy *hierarchy)
{
  const BlockRequest *request = solver->plan->request;
  Mat                 A       = NULL;

  PetscFunctionBegin;
  if (!request->borrowpc || request->patterned) {
    PetscCall(set->terms[0] ? MatCreateSum(set->nterms, weight, set->terms, &A) : MatsReplace(1, &stiffness, &A));
    if (set->terms[0]) PetscCall(MatCompleteDiagonal(A));
    if (set->terms[0]) PetscCall(BlockConvertMatrix(solver, &A));
  }
  if (request->borrowpc) {
    PetscCall(KSPGetPC(request->model, &hierarchy->pc));
    PetscCall(PetscObjectReference((PetscObject)hierarchy->pc));
    if (A) PetscCall(PCSetOperators(hierarchy->pc, A, A));
    if (A && !hierarchy->pc->setfromoptionscalled) PetscCall(PCSetFromOptions(hierarchy->pc));
  } else {
    PetscCall(PCCreate(solver->groups->comm, &hierarchy->pc));
    PetscCall(PetscObjectIncrementTabLevel((PetscObject)hierarchy->pc, (PetscObject)solver->owner, 1));
    PetscCall(BlockPCConfigure(solver, set->fallback, A, hierarchy->pc));
  }
  PetscCall(MatDestroy(&A));
  PetscCall(PCSetUp(hierarchy->pc));
  PetscCall(PCSetUpOnBlocks(hierarchy->pc));
  PetscCall(SetUpCoarseBlocks(hierarchy->pc));
  if (set->terms[0]) PetscCall(CheckDiagonal(hierarchy->pc));
  hierarchy->failed = (PetscBool)(hierarchy->pc->failedreason != PC_NOERROR);
  PetscCall(ReduceAny(solver->groups->comm, &hierarchy->failed));
  solver->counts.setups++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchiesGet(BlockSolver *solver, Hierarchies *set, Mat stiffness, const Block *block, Hierarchy **hierarchy)
{
  const AllAtOnce *system = solver->system;
  const PetscReal  nearby = system->radau ? NEARBY : 1;
  PetscReal       *weight, key;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(system->nterms, &weight));
  RealWeights(system, block, solver->plan->request->borrowpc, weight);
  key = weight[0];
  for (*hierarchy = set->first; *hierarchy; *hierarchy = (*hierarchy)->next)
    if (PetscAbsReal(key - (*hierarchy)->key) <= (nearby - 1) * PetscMin(PetscAbsReal(key), PetscAbsReal((*hierarchy)->key))) break;
  if (!*hierarchy) {
    PetscCall(PetscNew(hierarchy));
    **hierarchy = (Hierarchy){.key = key, .next = set->first};
    set->first  = *hierarchy;
    PetscCall(Build(solver, set, stiffness, weight, *hierarchy));
  }
  PetscCall(PetscFree(weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HierarchiesDestroy(Hierarchies *set)
{
  PetscFunctionBegin;
  PetscCall(Clear(set));
  PetscCall(MatsReplace(set->nterms, NULL, set->terms));
  PetscCall(PetscFree(set->terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}
