#include "pc/impls/alphacirc/blocks/costs.h"
#include "pc/impls/alphacirc/blocks/batched/lanes.h"
#include "pc/impls/alphacirc/blocks/thresholds.h"
#include "pc/impls/alphacirc/thresholds.h"

/* The counts of nested dissection, on a square and on a cube */
void CostEstimateFactor(BlockSizes *s, PetscReal separator)
{
  s->flops = PetscMax(10 * separator * s->rows, 3 * PetscPowRealInt(separator, 3));
  s->fill  = PetscMax(s->rows * (2 + 4 * PetscLog2Real(separator)), 6 * PetscSqr(separator));
}

/* A product reads the matrix once and vectors six times, and ends in a sum over the group. */
static PetscReal Product(const BlockSizes *s, PetscReal share)
{
  const PetscReal ranks = s->ranks / s->groups;

  return share * (6 * s->rows + s->entries) / ranks + MESSAGE_COST * PetscLog2Real(ranks);
}

/* Only the finest level of a cycle is folded. */
PetscReal CostOfIteration(const BlockSizes *s, BlockMethod method)
{
  const PetscReal batches = PetscCeilReal(s->planes / (PARTS * s->groups));

  return batches * Product(s, method == METHOD_MULTIGRID ? (1 + s->folded) / 2 : s->folded) *
         (method == METHOD_JACOBI ? 1
          : method == METHOD_ILU  ? ILU_COST
                                  : CYCLE_COST);
}

/* The analysis visits the fill once for each of three orderings, a solve reads a factor twice, and each factor gets a trial solve. Any application moves its planes twice, and waits for a message. */
Cost CostOfMethod(const BlockSizes *s, BlockMethod method)
{
  const PetscReal planes = PetscMax(s->planes / s->ranks, 1), factor = s->triangles * (FLOP_COST * s->flops + FILL_COST * s->fill);
  const PetscReal pace     = method == METHOD_MULTIGRID ? s->pace : PACE;
  const PetscReal overhead = planes * 2 * s->rows + MESSAGE_COST, iterations = pace * s->digits * CostOfIteration(s, method);
  const PetscReal solves = overhead + planes * 2 * s->fill;

  if (!(ONLY(method) & BATCHED)) return (Cost){3 * FILL_COST * s->fill, planes * factor + solves, solves};
  return (Cost){method == METHOD_MULTIGRID ? COARSENING_COST * Product(s, 1) : 0, 0, overhead + iterations};
}

PetscReal CostBreakEven(Cost other, PetscReal saved, PetscReal horizon)
{
  return other.application + PetscMax(other.once + other.matrix - saved, 0) / PetscMax(horizon, 1);
}

/* MUMPS divides all of its work, but the real form takes twice the operations, and has no symmetry. It keeps up only in dense kernels. */
PetscBool CostPrefersMumps(const BlockSizes *s, PetscReal share)
{
  const PetscReal ranks = s->ranks / s->groups;

  return (PetscBool)(s->rows > FEW_ROWS * ranks && FLOP_COST * s->flops > FILL_COST * s->fill && 4 / s->triangles / ranks < share);
}

/* A complex factor has two planes. */
PetscReal CostMaxFlops(const BlockSizes *s)
{
  return MAX_ITERATIONS * CYCLE_COST * (6 * s->rows + s->entries) / (2 * FLOP_COST);
}
