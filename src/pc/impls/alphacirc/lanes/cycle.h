/* A multigrid cycle on lane vectors. Each level keeps B and K apart, so a new shift needs no set-up. Without coarse
   levels it is a symmetric Gauss-Seidel sweep. */
#pragma once

#include "pc/impls/alphacirc/lanes/lanes.h"

#define MAX_LEVELS 32

/* This rank's rows of an interpolation or of its transpose */
typedef struct {
  PetscInt  rows, own, ghosts; /* the last two are columns */
  PetscInt *start;
  int      *column;
  float    *value;
  PetscSF   halo;
} Transfer;

typedef struct {
  const Pencil *pencil;
  Pencil        galerkin;      /* what that is on a coarse level */
  Mat           interpolation; /* from the next level */
  Transfer      up, down;
  PetscReal     fastest; /* the largest ratio of K's diagonal to B's: a larger shift needs no coarser level */
  Row          *x, *b, *r;
  PetscReal    *storage;
  PetscInt      capacity, depth;
} Level;

struct Cycle {
  PetscInt         nlevels;
  Level            levels[MAX_LEVELS];
  const PetscReal *scale; /* of the finest pencil's columns, and up to the sign of its rows; the other levels know nothing of it */
};

/* Takes over count interpolations, the finest first. The levels then need their operators. */
PetscErrorCode CycleSetInterpolations(Cycle *cycle, PetscInt count, Mat interpolations[]);

/* The Galerkin products of B and K, whose rows have positive diagonals */
PetscErrorCode CycleSetOperators(Cycle *cycle, const Mat terms[2]);

/* The finest level may change without the others. */
PetscErrorCode CycleSetFinest(Cycle *cycle, const Pencil *pencil, const PetscReal scale[]);
PetscErrorCode CycleDestroy(Cycle *cycle);

/* x has room for the ghosts. */
PetscErrorCode CycleApply(const Cycle *cycle, const Complex shift[], const Row b[], Row x[]);
