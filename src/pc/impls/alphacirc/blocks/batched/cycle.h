/* The preconditioners of lane vectors: incomplete factors, or a multigrid cycle. Each level keeps B and K apart, so a new shift needs only
   new pivots. */
#pragma once

#include "pc/impls/alphacirc/blocks/batched/lanes.h"

#define MAX_LEVELS 32

/* This rank's rows of an interpolation or of its transpose */
typedef struct {
  PetscInt  rows;
  PetscInt  own;    /* columns of this rank */
  PetscInt  ghosts; /* columns of others */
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
  PetscReal     fastest;   /* the largest ratio of K's diagonal to B's: a larger shift needs no coarser level */
  Row          *x, *b, *r; /* solution, right-hand side and residual; on the finest level the caller has x and b */
  Row          *folded;    /* the residual in the pencil's slots, which is r unless that is folded */
  Row          *inverse;   /* for each row, its row of the inverse of its point's pivot */
  PetscInt     *cursor;    /* for each row, work space of the factorisation */
  PetscReal    *storage;   /* of the vectors and the pivots */
  PetscInt      capacity;  /* of the storage, in rows */
} Level;

struct Cycle {
  PetscInt         nlevels;
  Level            levels[MAX_LEVELS];
  const PetscReal *scale; /* of the finest pencil's columns, and up to the sign of its rows; the other levels know nothing of it */
  PetscInt         depth; /* the levels that are in use for the shifts; 0 if the pivots are out of date */
  Complex          shift[MAX_LANES]; /* of the pivots */
};

/* Takes over count interpolations, the finest first. The levels then need their operators. */
PetscErrorCode CycleSetInterpolations(Cycle *cycle, PetscInt count, Mat interpolations[]);

/* The Galerkin products of B and K, whose rows have positive diagonals */
PetscErrorCode CycleSetOperators(Cycle *cycle, const Mat terms[2]);

/* The finest level may change without the others. */
PetscErrorCode CycleSetFinest(Cycle *cycle, const Pencil *pencil, const Pencil *folded, const PetscReal scale[]);
PetscErrorCode CycleDestroy(Cycle *cycle);

/* Computes the pivots unless they are those of these shifts: of the incomplete factors, or else of the cycle's sweeps. */
void CycleSetShifts(Cycle *cycle, const Complex shift[], PetscBool incomplete);

/* x has room for the ghosts. */
PetscErrorCode CycleApply(const Cycle *cycle, const Row b[], Row x[]);
