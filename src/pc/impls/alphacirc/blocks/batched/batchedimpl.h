#pragma once

#include "pc/impls/alphacirc/blocks/blocks.h"
#include "pc/impls/alphacirc/blocks/batched/cycle.h"

typedef struct {
  Mat        terms[2];     /* on the group's communicator */
  Pencil     pencil;       /* of those, scaled */
  PetscReal  shift;        /* for which its diagonal is one; 0 if it is not scaled yet */
  PetscReal *left, *right; /* the scales of its rows and columns */
  PetscReal  stiffness;    /* the largest ratio of K's diagonal to B's, at that shift */
  float     *weight;       /* of the scaled rows */
  LaneSystem lanes;
  PetscReal *storage;   /* of the lanes' vectors */
  PetscReal *zeros;     /* a plane for the parts that no block fills, whose solution is zero too */
  PetscInt   capacity;  /* of all these arrays, in rows */
  PetscBool  hierarchy; /* the memory for one has been checked */
  Cycle      cycle;
  PetscBool  fitted;    /* the cycle knows the pencil */
  PetscBool  coarsened; /* it has interpolations */
  PetscBool  aged;      /* its coarse levels are of earlier terms */
  PetscReal  pace;      /* the most iterations a digit while they were new */
} Batched;

/* Makes the cycle's coarse matrices from the present terms, after its interpolations if it has none. Collective on the group. */
PetscErrorCode BatchedRenewLevels(BlockSolver *solver);
