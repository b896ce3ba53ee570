#include "pc/impls/alphacirc/blocks/blocks.h"
#include "sys/phases.h"
#include "sys/planes.h"
#include "sys/reduce.h"

#define ITERATIVE_ACCURACY 1e-8
#define SIDE_A_SOLVE       8
#define MAX_SETUP_COST     27

PetscReal BlockSolverAccuracy(const BlockSolver *solver)
{
  if (solver->choice.kind == BLOCKS_FACTORED || solver->choice.kind == BLOCKS_ASSEMBLED) return 0;
  return PetscMax(solver->choice.rtol > 0 ? solver->choice.rtol : ITERATIVE_ACCURACY, solver->system->noise);
}

/* In two dimensions the ratio grows as the side of the grid. */
PetscReal BlockSolverSetUpCost(const BlockSolver *solver)
{
  return solver->choice.kind == BLOCKS_BATCHED ? 0
                                               : PetscMin(PetscSqrtReal((PetscReal)solver->system->size) / SIDE_A_SOLVE, MAX_SETUP_COST);
}

PetscErrorCode BlockNoteTrouble(BlockSolver *solver, const Block *block, const char cause[], const char remedy[])
{
  solver->counts.troubles++;
  return PetscSNPrintf(solver->trouble, sizeof(solver->trouble), "block %" PetscInt_FMT ", with the shift %.3g%+.3gi, %s: %s", block->index,
                       creal(block->weight[0]), cimag(block->weight[0]), cause, remedy);
}

static PetscErrorCode Agree(const BlockSolver *solver, BlockStatus *status)
{
  int worst = (int)*status;

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(solver->system->layout.grid.all, &worst, 1, MPI_INT, MPI_MAX));
  *status = (BlockStatus)worst;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockSolverSetUp(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status)
{
  const BlockOps *const kinds[] = {&BlockOpsFactored, &BlockOpsAssembled, &BlockOpsIterative, &BlockOpsBatched};
  Phase                 outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_BLOCK_SETUP, &outer));
  *status     = BLOCKS_READY;
  solver->ops = kinds[solver->choice.kind];
  if (solver->stale || !solver->data) PetscCall(solver->ops->update(solver, status));
  solver->stale = PETSC_FALSE;
  if (*status == BLOCKS_READY && solver->ops->admit) PetscCall(solver->ops->admit(solver, count, blocks, status));
  for (PetscInt b = 0; b < count && *status == BLOCKS_READY && solver->ops->setup; b++) {
    PetscCall(solver->ops->setup(solver, &blocks[b], status));
    if (*status == BLOCKS_FAILED)
      PetscCall(BlockNoteTrouble(solver, &blocks[b],
                                 "could not be set up, since it is singular, is not finite or does not suit its preconditioner",
                                 "check the Jacobian, attach its null space, or try -alphacirc_pc_type lu"));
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

PetscErrorCode BlockSolverFallBack(BlockSolver *solver, BlockStatus status)
{
  BlockChoice *choice = &solver->choice;

  PetscFunctionBegin;
  solver->counts = (BlockCounts){0};
  if (status == BLOCKS_STALLED) PetscCall(LadderClimb(solver));
  if (choice->kind != BLOCKS_BATCHED) PetscCall(BlockSolverReset(solver));
  if (status == BLOCKS_STALLED) PetscFunctionReturn(PETSC_SUCCESS);
  choice->copypc = PETSC_FALSE;
  PetscCall(PetscStrncpy(solver->ladder.reason,
                         status == BLOCKS_TOO_LARGE ? "factors take too much time or memory" : "a block needs pivoting",
                         sizeof(solver->ladder.reason)));
  if (status == BLOCKS_NEED_PIVOTING) {
    PetscCall(PetscInfo(solver->owner, "A block needs pivoting: changing to a PETSc direct solver\n"));
    choice->kind     = BLOCKS_ASSEMBLED;
    choice->pivoting = PETSC_TRUE;
    PetscCall(PetscStrncpy(choice->pctype, PCLU, sizeof(choice->pctype)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(choice->automatic, solver->system->layout.grid.all, PETSC_ERR_MEM,
             "The factors of a window of %" PetscInt_FMT
             " steps do not fit in memory: shorten the window, use more compute nodes, or solve "
             "the blocks iteratively, for example with -alphacirc_pc_type gamg",
             solver->system->layout.steps);
  PetscCall(PetscInfo(solver->owner, "Factoring the blocks takes too much time or memory: changing to an iterative solver\n"));
  choice->kind      = BLOCKS_ITERATIVE;
  choice->pctype[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
