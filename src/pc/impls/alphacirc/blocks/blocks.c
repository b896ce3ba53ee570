#include "pc/impls/alphacirc/blocks/blocks.h"
#include "mat/inspect.h"
#include "sys/phases.h"
#include "sys/planes.h"
#include "sys/reduce.h"

PetscErrorCode BlockNoteTrouble(BlockSolver *solver, const Block *block, const char text[])
{
  solver->counts.troubles++;
  if (!block) return PetscStrncpy(solver->trouble, text, sizeof(solver->trouble));
  return PetscSNPrintf(solver->trouble, sizeof(solver->trouble), "block %" PetscInt_FMT ", with the shift %.3g%+.3gi, %s", block->index,
                       creal(block->weight[0]), cimag(block->weight[0]), text);
}

static PetscErrorCode Agree(BlockSolver *solver, BlockStatus *status)
{
  struct {
    BlockFacts facts;
    PetscReal  status;
  } all = {solver->facts, *status};

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(solver->system->layout.grid.all, &all, sizeof(all) / sizeof(PetscReal), MPIU_REAL, MPI_MAX));
  solver->facts = all.facts;
  *status       = (BlockStatus)all.status;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No back end sees an entry that is not finite: some of PETSc's would raise an error, and ours would blame their method. */
static PetscErrorCode Update(BlockSolver *solver, BlockStatus *status)
{
  const BlockOps *const ops[]  = {&BlockOpsBatched, &BlockOpsBatched, &BlockOpsBatched, &BlockOpsLDU, &BlockOpsPetsc, &BlockOpsPRESB};
  const AllAtOnce      *system = solver->system;
  PetscBool             finite = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt t = 0; t < system->nterms && finite; t++) {
    Mat term = system->assembled ? system->terms[t] : system->pterms[t];

    if (term) PetscCall(MatIsFinite(term, &finite));
  }
  if (!finite) *status = BLOCKS_FAILED;
  if (!finite) PetscCall(BlockNoteTrouble(solver, NULL, "the blocks have an entry that is not finite: check the Jacobian"));
  solver->facts = (BlockFacts){0};
  PetscCall(Agree(solver, status));
  if (*status != BLOCKS_READY) PetscFunctionReturn(PETSC_SUCCESS);
  if (solver->ops != ops[solver->plan->method]) PetscCall(BlockSolverReset(solver));
  solver->ops = ops[solver->plan->method];
  PetscCall(solver->ops->update(solver, status));
  PetscCall(Agree(solver, status));
  solver->stale = (PetscBool)(*status != BLOCKS_READY);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockSolverUpdate(BlockSolver *solver, BlockStatus *status)
{
  Phase outer;

  PetscFunctionBegin;
  *status = BLOCKS_READY;
  if (!solver->stale && solver->data) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PhaseBegin(PHASE_BLOCK_SETUP, &outer));
  PetscCall(Update(solver, status));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockSolverSetUp(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status)
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_BLOCK_SETUP, &outer));
  *status = BLOCKS_READY;
  if (solver->ops->admit) PetscCall(solver->ops->admit(solver, count, blocks, status));
  for (PetscInt b = 0; b < count && *status == BLOCKS_READY && solver->ops->setup; b++) {
    PetscCall(solver->ops->setup(solver, &blocks[b], status));
    if (*status == BLOCKS_FAILED)
      PetscCall(BlockNoteTrouble(solver, &blocks[b],
                                 "could not be set up, since it is singular or does not suit its preconditioner: check the Jacobian, "
                                 "attach its null space, or try -alphacirc_pc_type lu"));
  }
  PetscCall(Agree(solver, status));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockSolverSolve(BlockSolver *solver, PetscInt count, Block blocks[], PetscBool transpose, PetscScalar planes[])
{
  Phase outer;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < (solver->ops->solveall ? 1 : count); b++) {
    PetscCall(PhaseBegin(PHASE_BLOCK_SOLVE, &outer));
    if (solver->ops->solveall) PetscCall(solver->ops->solveall(solver, count, blocks, transpose, planes));
    else PetscCall(solver->ops->solve(solver, &blocks[b], transpose, planes));
    PetscCall(PhaseEnd(outer));
    if (b < count) planes = PLANE(planes, blocks[b].width, solver->groups->rows);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockSolverReset(BlockSolver *solver)
{
  PetscFunctionBegin;
  if (solver->data) PetscCall(solver->ops->destroy(solver));
  solver->ops = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
