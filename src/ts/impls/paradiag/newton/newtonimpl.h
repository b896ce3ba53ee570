#pragma once

#include "ts/impls/paradiag/newton/newton.h"
#include "ts/impls/paradiag/newton/thresholds.h"

#define NORMS (PetscInt)(sizeof(Norms) / sizeof(PetscReal))

/* The present attempt at a window */
typedef struct {
  NewtonRequest request;
  NewtonResult  result; /* so far */
  Progress      progress;
  PetscInt      planned;  /* steps */
  PetscInt64    before;   /* the rounds when it began */
  PetscReal     distance; /* of the window from its solution before the last correction, in tolerances */
  PetscReal     asked;    /* the reduction that the last correction was to make */
  Rate          rate;     /* of the corrections that have not followed a moving start */

  PetscReal moved;    /* the last change of the start, in tolerances */
  PetscBool dropping; /* round-off is taken out of each residual */
  PetscBool followed; /* the Jacobian has followed the iterates */
} Attempt;

/* See scaling.c. */
typedef struct {
  PetscReal *ratios;       /* of each row of each of this rank's stages to the Jacobian */
  PetscBool  active;       /* they apply to the next correction */
  PetscInt   term;         /* that they compare: the first that has varied under this Jacobian, or past the last */
  PetscBool  constantmass; /* it has been exactly that of B */
} Scaling;

struct NewtonData {
  Problem               problem;
  Window                window;
  LinearSolver          linear;
  const NewtonSettings *settings;
  Weights               weights;  /* the problem's */
  const Jacobian       *jacobian; /* the problem's */
  PetscInt              n;        /* the local size of a plane */
  PetscScalar          *work[4];  /* a plane each */

  PetscInt          steps, nodes;  /* that the next fields are made for */
  Vec               R, correction; /* the last of each */
  Norms            *stage;         /* of each stage */
  Norms            *now, *before;  /* of the steps up to each, after the last correction and before it */
  PetscReal        *initial;       /* each stage's bound at the first guess */
  PetscReal        *largest;       /* entry of the last correction, for each of this rank's stages */
  PetscReal        *ratios;        /* by which each row of each stage responds more strongly than the Jacobian says */
  Scaling           scaling;       /* of the stages */
  TSConvergedReason stop;          /* that the application has set in the first step */

  PetscInt64 serial;   /* of our matrix in the linear solver */
  PetscReal  h;        /* of that matrix, or 0 */
  PetscBool  lend;     /* the application's PC serves the blocks */
  PetscBool  fresh;    /* the Jacobian was taken in this attempt */
  PetscBool  constant; /* the last new Jacobian was the old one */
  PetscInt   baseline; /* the fewest rounds that a window has taken with this Jacobian */
  PetscInt   age;      /* the rounds spent beyond that since it was new */
  PetscReal  rate;     /* of the first two corrections of a window, and worse with each window since */
  PetscReal  slack;    /* the relative error of a correction that the last measured rate would hide; 0 until there is one */
  PetscReal  allowed;  /* the reduction that the nonlinearity allows one correction */
  PetscBool  oneround; /* was enough for the last window */

  Attempt    attempt;    /* the present or the last one */
  PetscInt   attempts;   /* so far, for the monitor */
  PetscInt   iterations; /* since the counts were last taken */
  PetscInt64 counted;    /* the rounds at that time */
};

/* Fits the vectors and the matrix to the window. An old Jacobian is kept until the rounds that it has cost would have paid for a new one. */
PetscErrorCode NewtonPrepare(Newton s, NewtonRequest request);

/* Takes the Jacobian at the mean state of the steps that the window will deliver. */
PetscErrorCode RenewJacobian(Newton s, PetscBool slides, PetscBool anew, PetscBool *changed);

/* Roughly what that costs, in rounds */
PetscReal JacobianCost(Newton s);

/* Evaluates and weighs the residual, and ends the active steps before the first that is not finite. */
PetscErrorCode Measure(Newton s, PetscBool corrected);

/* Weighs the same residual by a new Jacobian. */
PetscErrorCode Reweigh(Newton s);

/* Gives the window another start, and says by how many tolerances that differs. */
PetscErrorCode MoveStart(Newton s, const PetscScalar start[], PetscReal *moved);

/* Brings the floors up to date with the stages. */
PetscErrorCode SetFloors(Newton s, PetscBool moved);

/* Ends the active steps, and their residual, after these. */
PetscErrorCode Truncate(Newton s, PetscInt steps);

/* Raises the norms of some stages of a step with this start and end; the correction d may be NULL. */
void WeighStages(Newton s, const PetscScalar start[], const PetscScalar end[], PetscInt stages, const PetscScalar r[],
                 const PetscScalar d[], Norms norms[]);

/* The norms of count of this rank's stages of one step, from the plane first on, for a residual r of all of them */
PetscErrorCode WeighPlanes(Newton s, const PetscScalar r[], PetscInt first, PetscInt count, Norms norms[]);

/* Sets all norms, for a residual r of this rank's stages and the last correction. */
PetscErrorCode Weigh(Newton s, const PetscScalar r[]);

/* Gives every rank the norms of all stages, from those of its own, and sums them over the steps. */
PetscErrorCode ShareNorms(Newton s);

/* Adds a step, whose stages count by their quadrature weights. */
Norms Accumulate(const Radau *radau, Norms sum, const Norms stage[]);

/* The weights of a residual's rows in the window's first step, for the block solver */
PetscErrorCode GetRowWeights(void *newton, PetscReal weights[]);

/* Zeroes the entries of R that are round-off. */
PetscErrorCode DropRoundoff(Newton s);

/* How many leading steps have converged, after this many corrections with one Jacobian. If there are as many as wanted, the scales and
   floors that this rests on are checked against the function. If there are fewer, none counts. */
PetscErrorCode CountConverged(Newton s, PetscInt corrections, PetscInt wanted, PetscInt *converged);

/* Instead of Measure(), after one correction of a single step: whether the residual at some of its nodes shows that it has converged. Only
   then are the norms changed. */
PetscErrorCode MeasureSample(Newton s, PetscBool *converged);

/* Sets the ratios. */
PetscErrorCode MeasureRatios(Newton s);

/* Whether the last correction is small enough to be the function's noise */
PetscErrorCode CorrectionIsSmall(Newton s, PetscBool *small);

/* Whether the window has converged if the noise of the function is left out, or else what each field as a whole may keep */
PetscErrorCode ConvergesWithout(Newton s, PetscBool noise, PetscBool *converged);

/* Forgets the scaling, for a new Jacobian. With anew, a mass is no longer taken to be constant. */
void ScalingRestart(Newton s, PetscBool anew);

/* Compares the stages, as of the last residual, with the Jacobian. */
PetscErrorCode ScalingMeasure(Newton s);

/* To be given the residual before a solve, and the correction after it */
PetscErrorCode ScalingApply(Newton s, Vec V);

static inline Norms WindowNorms(Newton s, const Norms leading[])
{
  return leading[s->window->active - 1];
}
