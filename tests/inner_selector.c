static const char help[] = "Drives the selector of block solvers with made-up counts, and checks each of its decisions.\n";

#include "cases.h"
#include "pc/impls/alphacirc/blocks/selector.h"

#define EXPECT(condition) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Expected %s", #condition)
#define FACTS             (&(BlockFacts){.stiffness = 1e3, .share = 1})
#define RTOL              1e-4

/* A square or a cube with so many points a side, and one step of 8 nodes */
static Selector Make(PC owner, PetscInt dimension, PetscReal side, unsigned allowed)
{
  const PetscReal rows = PetscPowRealInt(side, dimension);
  Selector        s    = {.owner = owner, .allowed = allowed, .h = 1, .caution = 1};

  s.sizes = (BlockSizes){.rows      = rows,
                         .entries   = (PetscReal)(2 * dimension + 2) * rows,
                         .triangles = 1,
                         .planes    = 8,
                         .ranks     = 1,
                         .groups    = 1,
                         .folded    = 1,
                         .pace      = PACE};
  CostEstimateFactor(&s.sizes, rows / side);
  return s;
}

/* One application, whose batched methods would need these iterations. Adds what it has cost, set-ups included. */
static PetscErrorCode Apply(Selector *s, const PetscReal needed[], PetscReal reuses, PetscReal *total)
{
  const char *trouble = NULL;

  PetscFunctionBeginUser;
  while (ONLY(s->plan.method) & BATCHED) {
    const PetscReal budget = SelectorBudget(s, FACTS, RTOL, reuses, 0), taken = PetscMin(budget, needed[s->plan.method]);

    *total += taken * CostOfIteration(&s->sizes, s->plan.method);
    SelectorCharge(s, taken);
    if (needed[s->plan.method] <= budget) PetscFunctionReturn(0);
    PetscCall(SelectorRecover(s, BLOCKS_SLOW, &trouble));
    EXPECT(!trouble);
    *total += CostOfMethod(&s->sizes, s->plan.method).once + CostOfMethod(&s->sizes, s->plan.method).matrix;
  }
  *total += CostOfMethod(&s->sizes, s->plan.method).application;
  SelectorCharge(s, 0);
  PetscFunctionReturn(0);
}

/* Renting until the rent has paid for the purchase costs at most twice the better of the two, whatever the length of the run. */
static PetscErrorCode CheckRegret(PC owner, PetscRandom random)
{
  PetscReal draw[3], total = 0;

  PetscFunctionBeginUser;
  for (int k = 0; k < 3; k++) PetscCall(PetscRandomGetValueReal(random, &draw[k]));
  Selector        s      = Make(owner, draw[0] < 0.5 ? 2 : 3, 20 + 100 * draw[0] * (1 - draw[0]), ONLY(METHOD_JACOBI) | ONLY(METHOD_LDU));
  const PetscReal needed = PetscPowReal(1000, draw[1]), count = PetscCeilReal(PetscPowReal(3000, draw[2]));

  for (PetscInt k = 0; k < (PetscInt)count; k++) PetscCall(Apply(&s, &needed, 0, &total));
  const Cost      ldu = CostOfMethod(&s.sizes, METHOD_LDU);
  const PetscReal best =
      PetscMin(count * needed * CostOfIteration(&s.sizes, METHOD_JACOBI), ldu.once + ldu.matrix + count * ldu.application);

  EXPECT(total <= 2 * best + ldu.application);
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckChoice(PC owner, PetscInt dimension, PetscReal side, const PetscReal needed[], PetscBool renew,
                                  BlockMethod expected)
{
  Selector  s     = Make(owner, dimension, side, BATCHED | DIRECT);
  PetscReal total = 0;

  PetscFunctionBeginUser;
  for (int k = 0; k < 200; k++) {
    PetscCall(SelectorNewMatrix(&s, 1, renew, 0));
    PetscCall(Apply(&s, needed, 0, &total));
  }
  EXPECT(s.plan.method == expected);
  PetscFunctionReturn(0);
}

/* An application that is given up may have made few of its solves, so its mean is far below the budget. */
static PetscErrorCode CheckBiddingEnds(PC owner)
{
  Selector    s = Make(owner, 3, 60, BATCHED | DIRECT);
  const char *trouble;

  PetscFunctionBeginUser;
  for (int k = 0; k < 20 && ONLY(s.plan.method) & BATCHED; k++) {
    SelectorCharge(&s, SelectorBudget(&s, FACTS, RTOL, 0, 0) / 8);
    PetscCall(SelectorRecover(&s, BLOCKS_SLOW, &trouble));
  }
  EXPECT(s.plan.method == METHOD_LDU);
  PetscFunctionReturn(0);
}

static PetscErrorCode CheckReturn(PC owner)
{
  Selector  s     = Make(owner, 2, 100, ONLY(METHOD_JACOBI) | DIRECT);
  PetscReal total = 0;

  PetscFunctionBeginUser;
  PetscCall(Apply(&s, (PetscReal[]){2000}, 0, &total));
  EXPECT(s.plan.method == METHOD_LDU && SelectorSetUpCost(&s) > 2);
  PetscCall(SelectorNewMatrix(&s, 0.5, PETSC_FALSE, 0));
  EXPECT(s.plan.method == METHOD_LDU);
  PetscCall(SelectorNewMatrix(&s, 1e-3, PETSC_FALSE, 0));
  EXPECT(s.plan.method == METHOD_JACOBI && SelectorSetUpCost(&s) == 0);
  PetscFunctionReturn(0);
}

/* METHOD_NONE expects a trouble. */
static PetscErrorCode CheckRecovery(PC owner, unsigned allowed, BlockMethod from, BlockStatus status, BlockMethod expected)
{
  Selector    s = Make(owner, 2, 100, allowed);
  const char *trouble;

  PetscFunctionBeginUser;
  s.plan.method = from;
  (void)SelectorBudget(&s, FACTS, RTOL, 0, 0);
  PetscCall(SelectorRecover(&s, status, &trouble));
  EXPECT(expected == METHOD_NONE ? trouble && s.plan.method == from : !trouble && s.plan.method == expected);
  EXPECT(!(s.allowed & ONLY(from)) == (expected < from || (status == BLOCKS_UNFIT && !trouble)));
  PetscFunctionReturn(0);
}

/* Every rank is taken to repeat half of the supernodal factorisation. */
static PetscBool PrefersMumps(PetscInt dimension, PetscReal side, PetscReal ranks)
{
  Selector s = Make(NULL, dimension, side, DIRECT);

  s.sizes.ranks = ranks;
  return CostPrefersMumps(&s.sizes, ranks > 1 ? 0.5 : 1);
}

static PetscErrorCode Run(void)
{
  const unsigned all = BATCHED | DIRECT | ONLY(METHOD_PRESB);
  PetscRandom    random;
  PC             owner;

  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_SELF, &owner));
  PetscCall(PetscRandomCreate(PETSC_COMM_SELF, &random));
  for (int k = 0; k < 300; k++) PetscCall(CheckRegret(owner, random));
  PetscCall(CheckChoice(owner, 3, 60, (PetscReal[]){6, 3, 3}, PETSC_FALSE, METHOD_JACOBI));
  PetscCall(CheckChoice(owner, 3, 60, (PetscReal[]){80, 20, 8}, PETSC_FALSE, METHOD_ILU));
  PetscCall(CheckChoice(owner, 3, 60, (PetscReal[]){600, 200, 10}, PETSC_FALSE, METHOD_MULTIGRID));
  PetscCall(CheckChoice(owner, 3, 60, (PetscReal[]){600, 90, 150}, PETSC_TRUE, METHOD_ILU));
  PetscCall(CheckChoice(owner, 3, 60, (PetscReal[]){6000, 900, 60}, PETSC_TRUE, METHOD_MULTIGRID));
  PetscCall(CheckChoice(owner, 2, 100, (PetscReal[]){80, 25, 10}, PETSC_FALSE, METHOD_LDU));
  PetscCall(CheckChoice(owner, 2, 100, (PetscReal[]){80, 21, 10}, PETSC_TRUE, METHOD_ILU));
  PetscCall(CheckBiddingEnds(owner));
  PetscCall(CheckReturn(owner));
  EXPECT(PrefersMumps(3, 60, 32) && !PrefersMumps(3, 60, 1) && !PrefersMumps(3, 60, 4) && !PrefersMumps(3, 20, 32) &&
         !PrefersMumps(2, 400, 32));
  PetscCall(CheckRecovery(owner, all, METHOD_ILU, BLOCKS_DIVERGED, METHOD_JACOBI));
  PetscCall(CheckRecovery(owner, all, METHOD_MULTIGRID, BLOCKS_TOO_LARGE, METHOD_JACOBI));
  PetscCall(CheckRecovery(owner, all, METHOD_JACOBI, BLOCKS_UNFIT, METHOD_LDU));
  PetscCall(CheckRecovery(owner, all, METHOD_LDU, BLOCKS_NEED_PIVOTING, METHOD_PETSC));
  PetscCall(CheckRecovery(owner, all, METHOD_LDU, BLOCKS_TOO_LARGE, METHOD_PRESB));
  PetscCall(CheckRecovery(owner, ONLY(METHOD_MULTIGRID) | ONLY(METHOD_PRESB), METHOD_MULTIGRID, BLOCKS_DIVERGED, METHOD_PRESB));
  PetscCall(CheckRecovery(owner, ONLY(METHOD_LDU), METHOD_LDU, BLOCKS_NEED_PIVOTING, METHOD_NONE));
  PetscCall(CheckRecovery(owner, BATCHED, METHOD_MULTIGRID, BLOCKS_SLOW, METHOD_NONE));
  PetscCall(PetscRandomDestroy(&random));
  PetscCall(PCDestroy(&owner));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "RESULT every decision was as expected\n"));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  return Main(argc, argv, help, Run);
}
