/* The default choice of block solver: iterate cheaply until that has cost what the set-up of multigrid or of factors would have.

   Work is modelled from counts, so that runs repeat and all ranks agree. Its unit is about a nanosecond of the busiest rank. */
#include "mat/inspect.h"
#include "pc/impls/alphacirc/blocks/blocks.h"
#include "sys/memory.h"
#include "sys/reduce.h"

#define FEW_ROWS   2000 /* up to these, a factor costs no more than the iterations of one solve */
#define HELD_RATIO 1.5  /* error control holds its step size within this ratio to keep factors */
#define FIRST_DROP 16   /* a step this much shorter takes a quarter of the iterations */

/* In products with Jacobi */
#define COARSENING_COST 750
#define SOLVE_OVERHEAD  3
static const PetscReal productcost[] = {1, 2.6, 7};

#define COARSENING_BYTES 150 /* at its peak, for each entry of the terms */
#define CYCLES_A_DIGIT   1.5
#define SLOW_JACOBI      8 /* products a digit, beyond which sweeps are cheaper, unless the blocks are symmetric */
#define LEAST_HORIZON    6 /* applications that a hierarchy counts on beyond as many as there have been, since a run may end before its time */
#define MOST_CYCLES      300
#define MOST_PRODUCTS    3000 /* of a solve, whatever the other solvers would cost */

typedef struct {
  PetscReal analysis, factor, solve;
} DirectCosts;

static PetscReal ProductCost(const BlockSolver *solver)
{
  return (6 * (PetscReal)solver->system->size + solver->ladder.entries) / solver->groups->size +
         5000 * PetscLog2Real((PetscReal)solver->groups->size);
}

PetscReal LadderWork(const BlockSolver *solver, PetscReal products)
{
  return ProductCost(solver) * (SOLVE_OVERHEAD + productcost[solver->ladder.rung] * products);
}

PetscReal LadderMultigridBytes(const BlockSolver *solver)
{
  return COARSENING_BYTES * solver->ladder.entries / solver->groups->size;
}

/* Of the average group */
static PetscReal Batches(const BlockSolver *solver)
{
  const TimeLayout *layout = &solver->system->layout;

  return PetscCeilReal((PetscReal)(layout->steps * layout->nodes) / (8.0 * solver->groups->count));
}

static PetscReal Digits(const BlockSolver *solver)
{
  return 1 - PetscLog10Real(PetscMin(solver->rtol, 1));
}

static PetscReal CostOfCycles(const BlockSolver *solver)
{
  return Batches(solver) * ProductCost(solver) * (SOLVE_OVERHEAD + productcost[RUNG_MULTIGRID] * CYCLES_A_DIGIT * Digits(solver));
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

  return (DirectCosts){800 * n + 10 * entries, (solver->ladder.symmetric ? 1 : 2) * planes * (0.3 * products + 5 * entries),
                       planes * 1.3 * entries};
}

static PetscErrorCode Survey(BlockSolver *solver)
{
  const AllAtOnce *system = solver->system;
  MatInfo          info[2];

  PetscFunctionBegin;
  solver->choice.kind = BLOCKS_BATCHED;
  solver->ladder      = (Ladder){.barred = RUNG_FACTORS, .h = system->h, .drop = FIRST_DROP};
  for (PetscInt t = 0; t < 2; t++) PetscCall(MatGetInfo(system->terms[t], MAT_GLOBAL_SUM, &info[t]));
  solver->ladder.entries = info[TERM_STIFFNESS].nz_used * (info[TERM_MASS].nz_used > (PetscReal)system->size ? 2 : 1);
  PetscCall(MatEstimateSeparator(system->terms[TERM_STIFFNESS], &solver->ladder.separator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LadderStart(BlockSolver *solver, PetscBool hasnorm)
{
  const AllAtOnce *system = solver->system;
  BlockChoice     *choice = &solver->choice;
  const char      *reason = "the options or the application's solver ask for it";

  PetscFunctionBegin;
  if (choice->mattype[0]) reason = "it needs only the operations of the blocks' matrix type";
  else if (choice->automatic && !choice->pctype[0]) {
    if (choice->kind != BLOCKS_FACTORED) reason = system->singular ? "the blocks are singular" : "the blocks have no entries";
    else if (system->size <= FEW_ROWS) reason = "the blocks are small";
    else if (system->secondorder) reason = "the equation is of second order";
    else if (!hasnorm) reason = "the method around it needs exact solves";
    else {
      reason = "its iterations cost less than any set-up would";
      PetscCall(Survey(solver));
    }
  } else if (choice->batchable && hasnorm && system->size > FEW_ROWS) {
    PetscCall(Survey(solver));
    solver->ladder.rung = strcmp(choice->pctype, PCJACOBI) ? RUNG_MULTIGRID : RUNG_JACOBI;
  }
  PetscCall(PetscStrncpy(solver->ladder.reason, reason, sizeof(solver->ladder.reason)));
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

static void Offer(BlockSolver *solver, Rung rung, PetscReal budget)
{
  if (budget >= solver->budget || (rung >= solver->ladder.barred && rung < RUNG_BELOW)) return;
  solver->budget      = budget;
  solver->ladder.next = rung;
}

void LadderSetBudget(BlockSolver *solver)
{
  const DirectCosts direct = CostsOfFactors(solver);
  Ladder           *ladder = &solver->ladder;
  const PetscReal   horizon =
      PetscClipInterval(solver->outlook.run, 1, PetscMax(LEAST_HORIZON + ladder->applications, solver->outlook.blocks));

  solver->budget = Batches(solver) * LadderWork(solver, ladder->rung == RUNG_MULTIGRID ? MOST_CYCLES : MOST_PRODUCTS);
  ladder->next   = RUNG_FACTORS;
  if (!solver->choice.automatic) return;
  Offer(solver, RUNG_FACTORS, direct.solve + (direct.analysis + direct.factor - ladder->balance) / PetscMax(solver->outlook.blocks, 1));
  if (ladder->rung < RUNG_MULTIGRID && ladder->stiff)
    Offer(solver, RUNG_MULTIGRID, CostOfCycles(solver) + COARSENING_COST * ProductCost(solver) / horizon);
  if (ladder->rung < RUNG_SWEEPS && !ladder->symmetric)
    Offer(solver, RUNG_SWEEPS, Batches(solver) * LadderWork(solver, SLOW_JACOBI * Digits(solver)));
  /* Where the mass matters, sweeps are either fast or unstable */
  if (ladder->rung == RUNG_SWEEPS && !ladder->stiff)
    Offer(solver, RUNG_BELOW, Batches(solver) * LadderWork(solver, SLOW_JACOBI * Digits(solver)));
}

void LadderBook(BlockSolver *solver, PetscReal work)
{
  solver->ladder.balance = PetscMax(solver->ladder.balance + work - CostsOfFactors(solver).solve, 0);
  solver->ladder.applications++;
}

PetscErrorCode LadderClimb(BlockSolver *solver)
{
  const char *const names[] = {"Jacobi", "Gauss-Seidel", "multigrid"};
  MPI_Comm          comm    = solver->system->layout.grid.all;
  Ladder           *ladder  = &solver->ladder;
  int               wanted  = (int)ladder->wanted;
  PetscBool         fits    = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(comm, &wanted, 1, MPI_INT, MPI_MAX));
  if (wanted == RUNG_MULTIGRID) PetscCall(MemoryFits(comm, LadderMultigridBytes(solver), &fits));
  const char *outcome = !solver->choice.automatic || wanted == RUNG_BELOW ? "did not converge"
                        : fits                                            ? "would have cost more"
                                                                          : "are slow, but multigrid does not fit in memory";

  PetscCall(PetscSNPrintf(ladder->reason, sizeof(ladder->reason), "at a step of %g, batched iterations with %s %s",
                          (double)solver->system->h, names[ladder->rung], outcome));
  PetscCall(PetscInfo(solver->owner, "Reviewing the block solver: %s\n", ladder->reason));
  ladder->wanted = RUNG_JACOBI;
  if (!solver->choice.automatic) solver->choice.kind = BLOCKS_ITERATIVE;
  else if (!fits) ladder->barred = RUNG_MULTIGRID;
  else if (wanted < RUNG_BELOW) ladder->rung = (Rung)wanted;
  else if (wanted == RUNG_BELOW) {
    ladder->barred = ladder->rung;
    ladder->rung   = RUNG_JACOBI;
  } else {
    solver->choice.kind = BLOCKS_FACTORED;
    ladder->descent     = solver->system->h / ladder->drop;
    ladder->drop *= 4;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LadderDescend(BlockSolver *solver)
{
  Ladder *ladder = &solver->ladder;

  PetscFunctionBegin;
  solver->choice.kind     = BLOCKS_BATCHED;
  solver->choice.pivoting = solver->choice.aligned = PETSC_FALSE;
  solver->choice.pctype[0]                         = 0;
  ladder->rung                                     = RUNG_JACOBI;
  ladder->balance = ladder->descent = 0;
  PetscCall(PetscSNPrintf(ladder->reason, sizeof(ladder->reason), "the step has fallen to %g, where iterations are cheap again",
                          (double)solver->system->h));
  PetscCall(PetscInfo(solver->owner, "Changing to iterations: %s\n", ladder->reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}
