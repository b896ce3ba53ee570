#pragma once

#include "pc/impls/alphacirc/blocks/blocks.h"
#include "pc/impls/alphacirc/blocks/batched/cycle.h"

typedef struct {
  Mat        terms[2];     /* on the group's communicator */
  Pencil     pencil;       /* of those, scaled */
  Pencil     folded;       /* a copy for one or two blocks, or empty */
  PetscInt   folds;        /* that were last asked of it; 0 after a change of the pencil */
  PetscBool  irregular;    /* folding has saved too little */
  PetscReal  shift;        /* for which its diagonal is one; 0 if it is not scaled yet */
  PetscReal *left, *right; /* the scales of its rows and columns */
  PetscReal  stiffness;    /* the largest ratio of K's diagonal to B's, at that shift */
  float     *weight;       /* of the scaled rows, by slot */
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
  struct {
    PetscReal shift; /* at which a smooth right-hand side was last tried */
    PetscReal worst; /* since then */
    PetscReal last;  /* of the last application */
  } gain;            /* the size of a scaled solution over that of its right-hand side */
} Batched;

/* Makes the cycle's coarse matrices from the present terms, after its interpolations if it has none. Collective on the group. */
PetscErrorCode BatchedRenewLevels(BlockSolver *solver);
