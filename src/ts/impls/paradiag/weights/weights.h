/* The numerical analysis of an equation F(t, u, u') = 0, which is given by two callbacks and needs no TS: B = dF/du' and K = dF/du, tested
   against the function and mended, and the weights and round-off floors of a norm for its residuals. */
#pragma once

#include "mat/collocation.h"
#include "sys/planes.h"

#define MAX_DENSE_ROWS 500 /* for a Jacobian by differences when its pattern is unknown */

typedef struct WeightsData *Weights;

/* A point of the solution, within steps of size h */
typedef struct {
  const Radau       *radau;
  PetscReal          t, h;
  const PetscScalar *u, *udot;
} State;

/* What the owner of the equation knows of its Jacobian. It gives up its references to the terms, which are AIJ or NULL. */
typedef struct {
  Mat       terms[2], pterms[2]; /* pterms only if they differ from the terms */
  PetscBool differences;         /* are wanted instead, */
  Mat       pattern;             /* on this pattern, or of every entry */
  PetscBool partial;             /* the terms are known to lack a part */
  PetscBool matrixfree;          /* entries serve preconditioners only */
  PetscBool secondorder;         /* see Collocation */
  PetscBool identitymass;        /* F = u' - G */
  Mat       nullspaces[4];       /* matrices that may carry those of K, then two for its stand-in */
  DM        dm;
  MatType   device; /* of the owner's matrices, or NULL */
} Offer;

typedef PetscErrorCode WeightsFunctionFn(void *ctx, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[]);
typedef PetscErrorCode WeightsOfferFn(void *ctx, State state, Offer *offer);

typedef struct {
  Mat          terms[2], pterms[2];
  const char  *source;
  MatType      device;
  PetscReal    noise;    /* of a product with the terms, if that is a difference */
  PetscBool    bounded;  /* the residual bounds the error, as it does unless constraints are hidden or coupled to each other */
  PetscBool    massless; /* no equation has a time derivative */
  PetscBool    secondorder;
  MatNullSpace null;    /* of every shift B + K, or NULL */
  PetscBool    inexact; /* the function does not respond as the terms say, and differences were no better */
} Jacobian;

/* An unknown gets this share of the scalars, or of the vectors where those are given, but no more than the limits. */
typedef struct {
  PetscReal rtol, atol, share, maxrtol, maxatol;
  Vec       vrtol, vatol;
} Tolerances;

/* For each row, in one step: scale turns a residual into a change of the solution, of which floor is round-off; weight is 1 / tolerance. */
typedef struct {
  const PetscReal *scale, *floor, *weight;
} RowWeights;

PetscErrorCode WeightsCreate(PetscLayout layout, WeightsFunctionFn *function, WeightsOfferFn *offer, void *ctx, Weights *dae);
PetscErrorCode WeightsDestroy(Weights *dae);

/* Remembers the start of a window as it does any solution, and after a restart forgets the earlier ones. */
void           WeightsRemember(Weights dae, const PetscScalar u[]);
PetscErrorCode WeightsBeginWindow(Weights dae, Tolerances tolerances, const PetscScalar start[], PetscBool restart);

/* With anew, what was learnt from earlier Jacobians is looked at again. */
PetscErrorCode  WeightsLinearize(Weights dae, State state, PetscBool anew, PetscBool *changed);
void            WeightsSetStep(Weights dae, const Radau *radau, PetscReal h); /* for the norm, under the same Jacobian */
const Jacobian *WeightsGetJacobian(Weights dae);
PetscErrorCode  WeightsGetIdentity(Weights dae, Mat *identity); /* a new reference, not to be changed */
PetscErrorCode  WeightsMultiplyMass(Weights dae, const PetscScalar x[], PetscScalar y[]);

/* New references to B and K at any state, with entries, from the source that the last Jacobian has shown to be right. NULL if there is
   none. The Jacobian stays as it is. */
PetscErrorCode WeightsGetTerms(Weights dae, State state, Mat terms[]);

/* Takes out of a change what the equation does not determine, such as the mean of a pressure. */
PetscErrorCode WeightsRemoveNullSpace(Weights dae, PetscScalar change[]);

/* Whether B is the identity in every row that has a time derivative or in which x is not zero */
PetscErrorCode WeightsMassIsIdentity(Weights dae, const PetscScalar x[], PetscBool *is);

/* Whether the function has changed at the state of the Jacobian since it was sampled, with no call to the Weights between */
PetscErrorCode WeightsSampleFunction(Weights dae);
PetscErrorCode WeightsFunctionHasChanged(Weights dae, PetscBool *changed);

/* For differences: how far each unknown, and each row of the function, can be expected to reach at that state */
PetscErrorCode WeightsGetTypicalSizes(Weights dae, const PetscReal **unknowns, const PetscReal **rows);

/* Bases the round-off floors on the start and the end of the first and of the last of some steps; ends[2] is NULL for one step.
   Unless they have moved, floors that are still valid stay. */
PetscErrorCode WeightsSetFloors(Weights dae, PetscBool moved, const PetscScalar *const ends[4]);
RowWeights     WeightsOfStep(Weights dae, PetscInt first, PetscInt count, const PetscScalar start[], const PetscScalar end[]);

/* Each changes the floors until they are set again: down to what the function's response bears out, or up to the noise of a residual or,
   without that, to a share of the tolerance of the largest unknown in each field. */
PetscErrorCode WeightsVerifyFloors(Weights dae, State state);
void           WeightsRaiseFloors(Weights dae, const PetscReal noise[], PetscReal share);

/* At most 1 if a correction is small enough to be the function's noise; with past, also the round-off of earlier, larger values */
PetscReal WeightsNoiseRatio(Weights dae, PetscBool past, const PetscScalar correction[]);
/* Raises a change to the round-off of the largest size so far, so that it crosses the stairs of a rounded function. */
void WeightsWidenToNoise(Weights dae, PetscScalar change[]);

/* An unknown whose equation holds no other, and is met, needs no correction; a zero that a solver's round-off has reached would never
   converge. The first finds those from the residual of some stages, and the second zeroes their corrections. */
void WeightsFindResting(Weights dae, PetscInt stages, const PetscScalar r[]);
void WeightsKeepResting(Weights dae, PetscInt stages, PetscScalar correction[]);

/* Zeroes what no step size controls in an error estimate. */
void WeightsTrimEstimate(Weights dae, PetscScalar error[]);

/* For each unknown, a value just below zero if its field has been positive in all that was remembered, and else minus infinity */
PetscErrorCode WeightsGetLowerLimits(Weights dae, const PetscReal **limits);
