/* The default choice between batched iterations and factors: iterate until that has cost what factors would have.

   Work is modelled from counts, so that runs repeat and all ranks agree. Its unit is about a nanosecond of the busiest rank. */
#include "mat/inspect.h"
#include "pc/impls/alphacirc/blocks/blocks.h"

#define FEW_ROWS   2000 /* up to these, a factor costs no more than the iterations of one solve */
#define HELD_RATIO 1.5  /* error control holds its step size within this ratio to keep factors */
#define FIRST_DROP 16   /* a step this much shorter takes a quarter of the iterations */

typedef struct {
  PetscReal analysis, factor, solve;
} DirectCosts;

PetscReal ProductCost(const Groups *groups, PetscInt rows, PetscReal entries, PetscInt pairs)
{
  const PetscReal passes = (PetscReal)pairs * (3 * (PetscReal)rows + 0.4 * entries) + 0.3 * entries;

  return passes / groups->size + 5000 * PetscLog2Real((PetscReal)groups->size);
}

/* From the counts of nested dissection in two and three dimensions */
static DirectCosts CostsOfFactors(const BlockSolver *solver)
{
  const TimeLayout *layout = &solver->system->layout;
  const PetscReal   n = (PetscReal)solver->system->size, w = solver->ladder.separator;
  const PetscReal   products = PetscMax(10 * w * n, 3 * w * w * w), entries = PetscMax(n * (2 + 4 * PetscLog2Real(w)), 6 * w * w);
  PetscMPIInt       ranks = 1;

  (void)MPI_Comm_size(layout->grid.all, &ranks);
  const PetscReal planes = PetscMax((PetscReal)(layout->steps * layout->nodes) / ranks, 1);

  return (DirectCosts){800 * n + 10 * entries, planes * (0.3 * products + 5 * entries), planes * 1.3 * entries};
}

PetscErrorCode LadderStart(BlockSolver *solver, PetscBool hasnorm)
{
  const AllAtOnce *system = solver->system;
  BlockChoice     *choice = &solver->choice;
  Ladder          *ladder = &solver->ladder;
  const char      *reason = "the options or the application's solver ask for it";

  PetscFunctionBegin;
  if (choice->automatic && !choice->pctype[0]) {
    if (choice->kind != BLOCKS_FACTORED) reason = system->singular ? "the blocks are singular" : "the blocks have no entries";
    else if (system->size <= FEW_ROWS) reason = "the blocks are small";
    else if (!hasnorm) reason = "the method around it needs exact solves";
    else {
      reason       = "its iterations cost less than factors would";
      choice->kind = BLOCKS_BATCHED;
      *ladder      = (Ladder){.h = system->h, .drop = FIRST_DROP};
      PetscCall(MatEstimateSeparator(system->terms[TERM_STIFFNESS], &ladder->separator));
    }
  }
  PetscCall(PetscStrncpy(ladder->reason, reason, sizeof(ladder->reason)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool LadderNewMatrix(BlockSolver *solver)
{
  Ladder         *ladder = &solver->ladder;
  const PetscReal h      = solver->system->h;

  if (solver->choice.kind != BLOCKS_BATCHED) return (PetscBool)(h < ladder->descent);
  if (!solver->stale && h < HELD_RATIO * ladder->h && ladder->h < HELD_RATIO * h) return PETSC_FALSE;
  ladder->balance = PetscMax(ladder->balance - CostsOfFactors(solver).factor, 0);
  ladder->h       = h;
  return PETSC_FALSE;
}

void LadderSetBudget(BlockSolver *solver)
{
  const DirectCosts direct = CostsOfFactors(solver);

  solver->budget = direct.solve + (direct.analysis + direct.factor - solver->ladder.balance) / PetscMax(solver->expected, 1);
}

void LadderBook(BlockSolver *solver, PetscReal work)
{
  solver->ladder.balance = PetscMax(solver->ladder.balance + work - CostsOfFactors(solver).solve, 0);
}

PetscErrorCode LadderClimb(BlockSolver *solver)
{
  Ladder *ladder = &solver->ladder;

  PetscFunctionBegin;
  solver->choice.kind = BLOCKS_FACTORED;
  ladder->descent     = solver->system->h / ladder->drop;
  ladder->drop *= 4;
  PetscCall(PetscSNPrintf(ladder->reason, sizeof(ladder->reason), "at a step of %g, iterations with Jacobi would have cost more",
                          (double)solver->system->h));
  PetscCall(PetscInfo(solver->owner, "Changing to factors: %s\n", ladder->reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LadderDescend(BlockSolver *solver)
{
  Ladder *ladder = &solver->ladder;

  PetscFunctionBegin;
  solver->choice.kind     = BLOCKS_BATCHED;
  solver->choice.pivoting = solver->choice.aligned = PETSC_FALSE;
  solver->choice.pctype[0]                         = 0;
  ladder->balance = ladder->descent = 0;
  PetscCall(PetscSNPrintf(ladder->reason, sizeof(ladder->reason), "the step has fallen to %g, where iterations are cheap again",
                          (double)solver->system->h));
  PetscCall(PetscInfo(solver->owner, "Changing to iterations: %s\n", ladder->reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}
