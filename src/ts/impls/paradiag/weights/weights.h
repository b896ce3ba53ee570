/* The one weighted norm of an equation F(t, u, u') = 0: each unknown's tolerance, the scale that turns a residual into a change of the
   solution, and the round-off below which no tolerance can go. All three are read off B = dF/du' and K = dF/du, which may be stale, and
   so can be checked against the function itself. docs/method.md explains them. */
#pragma once

#include "mat/collocation.h"
#include "sys/planes.h"
#include "ts/impls/paradiag/weights/thresholds.h"

#define UNDERFLOW 1e-290 /* smaller numbers lose their digits to it, once multiplied by the round-off */

typedef struct WeightsData *Weights;

/* A point of the solution, within steps of size h */
typedef struct {
  const Radau       *radau;
  PetscReal          t, h;
  const PetscScalar *u, *udot;
} State;

typedef PetscErrorCode EquationFn(void *ctx, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[]);

/* B and K, as the weights need them */
typedef struct {
  Mat       terms[2];     /* for products */
  Mat       entries[2];   /* AIJ matrices that stand for them, or NULL */
  DM        dm;           /* says what the fields are */
  PetscBool identitymass; /* F = u' - G, so B needs no check */
} LinearModel;

/* What B and K say of the equation as a whole */
typedef struct {
  PetscBool bounded;   /* the residual bounds the error, as it does unless constraints are hidden or coupled to each other */
  PetscBool algebraic; /* some equation has no time derivative */
  PetscBool massless;  /* no equation has a time derivative */
  PetscBool finite;    /* every entry is */
} Traits;

typedef struct {
  PetscReal rtol, atol;       /* of the caller */
  Vec       vrtol, vatol;     /* take their place, unless NULL */
  PetscReal share;            /* of those that an unknown gets, */
  PetscReal maxrtol, maxatol; /* but no more than these */
} Tolerances;

/* For some rows of one step */
typedef struct {
  const PetscReal *scale;  /* turns a residual into a change of the solution */
  const PetscReal *floor;  /* the part of that change which is round-off */
  const PetscReal *weight; /* one over the tolerance */
} RowWeights;

/* What a probe checks */
enum {
  PROBE_SCALES = 1,
  PROBE_FLOORS = 2
};

/* What a probe of the function has shown, from best to worst */
typedef enum {
  PROBE_CONFIRMED, /* every row responds about as strongly as B and K say */
  PROBE_BLIND,     /* the function is not finite beside this state */
  PROBE_WEAKER     /* some row responds far less */
} ProbeOutcome;

PetscErrorCode WeightsCreate(PetscLayout layout, EquationFn *function, void *ctx, Weights *weights);
PetscErrorCode WeightsDestroy(Weights *weights);

/* Takes the tolerances of a window, and remembers its start. A restart forgets all earlier solutions. */
PetscErrorCode WeightsBeginWindow(Weights weights, Tolerances tolerances, const PetscScalar start[], PetscBool restart);

/* Notes the sizes and signs of a solution. */
void WeightsRemember(Weights weights, const PetscScalar u[]);

/* Takes the state of the next Jacobian and the function there. The planes must hold until the next call. */
void WeightsSetBase(Weights weights, State state, const PetscScalar f[]);

/* Takes a new Jacobian at that state. With anew, the fields are found again. */
PetscErrorCode WeightsSetModel(Weights weights, const LinearModel *model, PetscBool anew, Traits *traits);

/* Whether the system is so small that its rows should be told apart by entries, even if the solver does without them */
PetscErrorCode WeightsWantEntries(Weights weights, DM dm, PetscBool *want);

/* Takes a new step size under the same Jacobian. */
void WeightsSetStep(Weights weights, const Radau *radau, PetscReal h);

/* Works out how far each unknown can be expected to reach at the base state. That sets the steps of differences. */
PetscErrorCode WeightsUpdateTypicalSizes(Weights weights);

/* Gives those sizes, and unless rows is NULL the sizes of the function's rows. None is zero. */
PetscErrorCode WeightsGetTypicalSizes(Weights weights, const PetscReal **unknowns, const PetscReal **rows);

/* Bases the floors on the start and the end of the first and of the last of some steps; ends[2] is NULL for one step. Unless the stages
   have moved, floors that are still valid stay. */
PetscErrorCode WeightsSetFloors(Weights weights, PetscBool moved, const PetscScalar *const ends[4]);

/* The weights of count rows from first on, in a step with this start and end. They hold until the next call. */
RowWeights WeightsOfStep(Weights weights, PetscInt first, PetscInt count, const PetscScalar start[], const PetscScalar end[]);

/* Whether some unknown's tolerance is mostly round-off that K brings to it from other unknowns. Local to this rank. */
PetscBool WeightsRestOnFloors(Weights weights);

/* Measures how each row responds near a state, where the function is f. Until WeightsEndProbe(), a row that responds too weakly gets a
   larger scale or a lower floor, by the kinds probed. An attempt after the first adds to what the earlier ones have shown, since the terms of a
   row may cancel by chance. */
PetscErrorCode WeightsProbe(Weights weights, State state, const PetscScalar f[], int kinds, PetscInt attempt, ProbeOutcome *outcome);
void           WeightsEndProbe(Weights weights);

/* A random change of the slope that adds up to some ten thousand tolerances over a step with this start and end, and B times it */
PetscErrorCode WeightsGetSlopeProbe(Weights weights, const PetscScalar start[], const PetscScalar end[], PetscScalar change[],
                                    PetscScalar response[]);

/* By what factor each row responds more strongly near a state than B and K say; 1 unless it is far from that */
PetscErrorCode WeightsMeasureRatios(Weights weights, State state, const PetscScalar f[], PetscReal ratios[]);

/* For each row, the function's mass at a stage over that of B, or for TERM_STIFFNESS its response to a rough change over that of a block.
   It is 1 where that cannot be told. B and K must have entries. */
PetscErrorCode WeightsCompareStage(Weights weights, PetscInt term, State state, const PetscScalar f[], PetscReal ratios[]);

/* Whether some row is stiff in its own unknown, at the present step size */
PetscErrorCode WeightsHaveStiffRows(Weights weights, PetscBool *have);

/* Whether the function responds at the base state as B and K say, in every row and in both directions */
PetscErrorCode WeightsTestModel(Weights weights, PetscBool *fits);

/* Whether B is the identity in every row that has a time derivative or in which x is not zero */
PetscErrorCode WeightsMassIsIdentity(Weights weights, const PetscScalar x[], PetscBool *is);

/* Whether a correction is small enough to be the function's noise. With past, that may be the round-off of earlier, larger values. */
PetscBool WeightsCouldBeNoise(Weights weights, PetscBool past, const PetscScalar correction[]);

/* Raises a change to a multiple of each unknown's largest, and to the round-off of its largest size so far, so that it crosses the stairs
   of a rounded function. The signs stay. */
PetscErrorCode WeightsWidenToNoise(Weights weights, MPI_Comm time, PetscReal factor, PetscInt stages, PetscScalar change[]);

/* The residual that each row may keep if rtol refers to the size of its field, and not to that of its own unknown */
void WeightsOfFields(Weights weights, PetscReal allowed[]);

/* Zeroes the corrections of each unknown whose equation holds no other, and is met at all stages of all time ranks. A zero that a solver's
   round-off has reached would never converge. */
PetscErrorCode WeightsFindResting(Weights weights, MPI_Comm time, PetscInt stages, const PetscScalar r[]);
void           WeightsKeepResting(Weights weights, PetscInt stages, PetscScalar correction[]);

/* What TSErrorWeightedNorm() gives for u and u + error at the caller's tolerances, without the entries that no step size controls. Unknowns
   smaller than ignored do not count. It is infinite if an entry is not finite. */
PetscErrorCode WeightsErrorNorm(Weights weights, NormType type, PetscReal ignored, const PetscScalar u[], const PetscScalar error[],
                                PetscReal *norm);

/* Keeps of an error those unknowns with a time derivative whose ratio is not 1, and of each what its own stiffness leaves after this time. */
void WeightsKeepJumps(Weights weights, const PetscReal ratios[], PetscReal time, PetscScalar error[]);

/* For each unknown, a value just below zero if its field has been positive in all that was remembered, and else minus infinity */
PetscErrorCode WeightsGetLowerLimits(Weights weights, const PetscReal **limits);
