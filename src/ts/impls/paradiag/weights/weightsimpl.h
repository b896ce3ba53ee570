#pragma once

#include "ts/impls/paradiag/weights/fields.h"
#include "ts/impls/paradiag/weights/thresholds.h"
#include "ts/impls/paradiag/weights/weights.h"

/* What the magnitudes of the entries of B and K say of each row */
typedef struct {
  Mat        terms[2];         /* the magnitudes, or NULL without entries */
  PetscReal *mass, *stiffness; /* their row sums */
  PetscReal *own;              /* the row's stiffness in its own unknown; negative if it does not determine that */
  PetscReal *multiplier;       /* not zero for an unknown of index 2 or more, such as a pressure */
  PetscReal *alone;            /* not zero if the row holds no other unknown */
  char      *resting;          /* not zero if its residual is zero too */
  PetscBool  anyalone;         /* some row, on any rank, holds no other unknown */
  PetscBool  algebraic;        /* some row has no time derivative */
  PetscBool  constrained;      /* some such row is more than a boundary value */
  PetscBool  lumped;           /* B is diagonal */
  PetscBool  regular;          /* B is well-conditioned where it is not zero */
  Fields     fields;           /* which unknowns share their round-off */
} Structure;

/* One plane of reals each */
typedef struct {
  PetscReal *errorrtol, *erroratol; /* of each unknown, as the caller has given them */
  PetscReal *rtol, *atol;           /* its share of those */
  PetscReal *peak, *trough;         /* its largest magnitude so far, and how far it has been below zero */
  PetscReal *size;                  /* of its field */
  PetscReal *reach;                 /* the size that it would have if the terms of its row did not cancel */
  PetscReal *scale;                 /* see RowWeights */
  PetscReal *floor;                 /* the round-off of the row's terms, at the sizes of their fields */
  PetscReal *self;                  /* the round-off for each unit of its own unknown */
} Rows;

struct WeightsData {
  PetscLayout layout;   /* of a plane */
  PetscInt    n;        /* its local size */
  EquationFn *function; /* for probes */
  void       *ctx;      /* of the function */

  State              base;       /* of the Jacobian */
  const PetscScalar *basef;      /* the function there */
  LinearModel        model;      /* the Jacobian */
  Structure          structure;  /* read off it */
  PetscReal         *typical;    /* see WeightsGetTypicalSizes() */
  PetscReal         *typicalrow; /* the same for the rows */

  PetscReal *signs; /* that alternate between neighbours; zero until they are needed */

  Tolerances   tolerances; /* that the rows were last given */
  Rows         rows;       /* what the weights of a step are made of */
  PetscScalar *basis;      /* the solution for which the floors were set */
  PetscBool    valid;      /* nothing else has changed since */
  PetscBool    onfloors;   /* see WeightsRestOnFloors() */

  PetscBool  probed;     /* the next two planes apply */
  PetscReal *scaleshown; /* the share of each row's mass, or of a constraint's stiffness, that the function has shown */
  PetscReal *floorshown; /* the share of each row's round-off that it has shown */

  PetscReal   *step[3];                               /* what WeightsOfStep() gives */
  PetscReal   *real;                                  /* room for whoever is running */
  PetscScalar *work, *moved[2], *response, *opposite; /* the same */
  PlaneVec     product[2];                            /* show two planes to a matrix */
};

/* By how much a change of the stages changes their slopes */
static inline PetscReal SlopeShift(State state)
{
  return state.radau->spread / state.h;
}

/* Changes the base's u by a small random share of the sizes, and u' with it. Leaves the change of the function in response. */
PetscErrorCode ProbeBase(Weights w, const PetscReal size[]);

/* rows = (shift |B| + stiffness |K|) size */
PetscErrorCode StructureReach(Weights w, PetscReal shift, PetscReal stiffness, const PetscReal size[], PetscReal rows[]);

/* How large each unknown must be to matter in some row, whose terms have these sizes */
PetscErrorCode StructureReachBack(Weights w, const PetscReal rows[], PetscReal size[]);
