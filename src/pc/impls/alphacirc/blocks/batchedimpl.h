#pragma once

#include "pc/impls/alphacirc/blocks/blocks.h"
#include "pc/impls/alphacirc/lanes/cycle.h"

typedef struct {
  Pencil     pencil; /* scaled */
  PetscReal  shift;  /* for which its diagonal is one; 0 if it is not scaled yet */
  LaneSystem lanes;
  PetscReal *left, *right, *storage;
  float     *weight;
  PetscReal *zeros; /* a plane for the parts that no block fills, whose solution is zero too */
  PetscInt   capacity;

  Mat       terms[2]; /* on the group's communicator */
  Cycle     cycle;
  PetscBool fitted, coarsened, aged; /* the cycle knows the pencil; it has interpolations; its coarse levels are of earlier terms */
  PetscReal pace;                    /* the most products for a digit while they were new */
} Batched;

/* multigrid.c: readies the cycle for the solver's rung, and renews aged levels. Collective on the group. */
PetscErrorCode BatchedPrepareCycle(BlockSolver *solver);
PetscErrorCode BatchedRenewLevels(BlockSolver *solver);
