#pragma once

#include "ts/impls/paradiag/weights/weights.h"
#include "ts/impls/paradiag/weights/colored.h"
#include "ts/impls/paradiag/weights/fields.h"

#define MAX_ODE_ROWS 100    /* a system without a DM and with no more is taken for an ODE, whose unknowns may all differ in units */
#define UNDERFLOW    1e-290 /* smaller numbers lose their digits to it, once multiplied by the round-off */

typedef enum {
  SOURCE_OWNER,
  SOURCE_PATTERN, /* differences on the pattern of the owner's matrix */
  SOURCE_FULL     /* differences of every entry */
} JacobianSource;

/* What the magnitudes of the entries of B and K say of each row */
typedef struct {
  Mat        terms[2];         /* the magnitudes, or NULL without entries */
  PetscReal *mass, *stiffness; /* row sums */
  PetscReal *own;              /* the row's stiffness in its own unknown; negative if it does not determine that */
  PetscReal *multiplier;       /* not zero for an unknown of index 2 or more, such as a pressure */
  PetscBool  lumped, regular;  /* B is diagonal; it is well-conditioned where it is not zero */
  PetscBool  constrained;      /* some constraint is more than a boundary value */
  PetscReal *alone, *resting;  /* not zero if the row holds no other unknown; and if its residual is zero too */
  PetscBool  anyalone;
  Fields     fields;
} Structure;

/* Planes of reals, which floors.c explains */
typedef struct {
  PetscReal   *rtol, *atol, *peak, *trough, *size, *reach, *scale, *floor, *self, *absolute, *stepfloor, *weight, *work;
  PetscScalar *basis; /* the solution for which the floors were set, */
  PetscBool    valid; /* if nothing else has changed them */
  Tolerances   tolerances;
} Scales;

struct WeightsData {
  WeightsFunctionFn *function;
  WeightsOfferFn    *ask;
  void              *ctx;
  Offer              offer; /* the last, without its terms */
  PetscLayout        layout;
  PetscInt           n;
  PlaneVec           product[2];
  State              base;                       /* of the Jacobian */
  PetscScalar       *baseu, *baseudot, *basef;   /* its planes, and the function there */
  PetscReal         *typical, *typicalrow;       /* see WeightsGetTypicalSizes() */
  PetscScalar       *work, *moved[2], *response; /* for whoever is running */
  Jacobian           jacobian;
  JacobianSource     source;
  Mat                identity;
  Colored            colored;
  Structure          structure;
  Scales             scales;
};

/* By how much a change of the stages changes their slopes */
static inline PetscReal SlopeShift(State state)
{
  return state.radau->spread / state.h;
}

/* differences.c */
PetscErrorCode TermsByDifferences(Weights d, JacobianSource source, Mat pattern, Mat terms[]);
PetscErrorCode TermsWithoutEntries(Weights d, Mat terms[]);

/* Leaves a small random change of the sizes given in work, and what it does to the function, whose value is f, in response. */
PetscErrorCode ProbeFunction(Weights d, State state, const PetscReal size[], const PetscScalar f[], PetscInt seed);

/* structure.c */
PetscErrorCode IsSmallODE(Weights d, PetscBool *is);
PetscErrorCode StructureUpdate(Weights d, const Mat entries[2], PetscBool anew);
PetscErrorCode StructureReach(Weights d, PetscReal shift, PetscReal stiffness, const PetscReal size[], PetscReal rows[]);
PetscErrorCode StructureReachBack(Weights d, const PetscReal rows[], PetscReal size[]);

/* floors.c */
PetscErrorCode SetTypicalSizes(Weights d);
