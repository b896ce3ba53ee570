/* The cost model of the block solvers. It works from counts, so that runs repeat and all ranks agree. Its unit is the reading of one
   entry of a matrix by the busiest rank, about a nanosecond. */
#pragma once

#include "pc/impls/alphacirc/blocks/request.h"

typedef struct {
  PetscReal rows, entries; /* of B and K on their common pattern */
  PetscReal flops, fill;   /* operations and entries of a real symmetric factor */
  PetscReal triangles;     /* of a factor: 1 if the blocks are symmetric, or else 2 */
  PetscReal planes;        /* of all blocks together, which is the number of stages */
  PetscReal ranks, groups; /* that share the blocks */
  PetscReal digits;        /* that an iterative solve must gain, plus one for its start */
  PetscReal folded;        /* the share of a batch's work that is left where rows are folded into empty lanes */
  PetscReal pace;          /* multigrid's iterations a digit, as last seen or as expected */
} BlockSizes;

typedef struct {
  PetscReal once;        /* for an ordering or a hierarchy */
  PetscReal matrix;      /* for each new Jacobian or step size */
  PetscReal application; /* for solving every block */
} Cost;

/* Sets flops and fill for a graph that so many unknowns cut in two. */
void CostEstimateFactor(BlockSizes *sizes, PetscReal separator);

/* Of one iteration on all blocks, by a batched method */
PetscReal CostOfIteration(const BlockSizes *sizes, BlockMethod method);

/* What is expected of a method that has not been tried. PETSc's solvers, which may be anything, count as factors. */
Cost CostOfMethod(const BlockSizes *sizes, BlockMethod method);

/* What an application may cost before another method is the better buy. That one would have saved so much so far, and would serve for
   horizon applications. */
PetscReal CostBreakEven(Cost other, PetscReal saved, PetscReal horizon);

/* Whether MUMPS should factor the blocks, if one rank of a group would do this share of the supernodal factorisation */
PetscBool CostPrefersMumps(const BlockSizes *sizes, PetscReal share);

/* The operations of a factor beyond which the longest iterative solve is cheaper */
PetscReal CostMaxFlops(const BlockSizes *sizes);
