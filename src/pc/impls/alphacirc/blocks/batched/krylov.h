#pragma once

#include "pc/impls/alphacirc/blocks/batched/lanes.h"

typedef struct {
  PetscReal tolerance; /* of the weighted maximum norm */
  PetscReal reach;     /* the reduction of the 2-norm at which a lane stops short of that */
  PetscReal ceiling;   /* a first residual above this 2-norm is not iterated on */
  PetscInt  products;  /* that are left */
  PetscReal first;     /* the 2-norm of the residual that it was given */
  PetscBool met;       /* every lane is within the tolerance */
  PetscBool failed;    /* a lane has diverged, or no products are left */
} InnerSolve;

/* Solves for the residual in the system's vectors, from zero, by COCG or else by BiCGStab. */
PetscErrorCode LanesIterate(const LaneSystem *system, InnerSolve *inner);
