#pragma once

#include "ts/impls/paradiag/newton/newton.h"

/* Maxima over space for one stage. For the steps up to one, the residuals are summed and the rest are maxima. */
typedef struct {
  PetscReal residual, bound, excess; /* as a change of the solution; over the tolerance; and only its part above round-off */
  PetscReal correction, change;      /* as it is, and over the tolerance */
  PetscReal size, stop, fail;        /* the last two carry a TSConvergedReason, by its sign */
} Norms;

#define NORMS (PetscInt)(sizeof(Norms) / sizeof(PetscReal))

struct NewtonData {
  Problem               problem;
  Window                window;
  const NewtonSettings *settings;
  LinearSolver          linear;
  Weights               dae;
  const Jacobian       *jacobian;
  PetscInt              n, steps, nodes, number, iterations;
  PetscInt64            counted, serial; /* rounds; of our matrix in the linear solver */
  PetscReal             h;               /* of the linear solver's matrix, or 0 */
  Vec                   R, correction;

  Norms            *stage, *now, *before;
  PetscReal        *largest;
  PetscReal         rate;             /* of the first two corrections of a window, and worse with each window since */
  PetscReal         reduction[2];     /* of the residual that the nonlinearity allows: in a first iteration, and in a later one */
  PetscInt          baseline, excess; /* rounds for a window with a new Jacobian, and those spent beyond that since */
  PetscInt          foretold;         /* windows to come whose second residual is left to the matrix */
  PetscScalar      *work[2];
  PetscBool         slides, fresh, followed, lend, estimated;
  PetscBool         constant; /* the last new Jacobian was the old one */
  PetscBool         direct;   /* the last window took one round */
  TSConvergedReason reason;
};

/* solver.c: fits the vectors to the window. */
PetscErrorCode NewtonReshape(Newton s);

/* stopping.c. Measure() evaluates the residual, and ends the active steps before the first that is not finite. */
PetscErrorCode Measure(Newton s, PetscBool corrected);

/* Ends the active steps, and their residual, after these. */
PetscErrorCode Truncate(Newton s, PetscInt steps);

/* Raises the norms of some stages of one step; d may be NULL. The second adds a step, whose stages count by their quadrature weights. */
void  WeighStages(Newton s, const PetscScalar start[], const PetscScalar end[], PetscInt stages, const PetscScalar r[],
                  const PetscScalar d[], Norms norms[]);
Norms Accumulate(const Radau *radau, Norms sum, const Norms stage[]);

/* Instead of Measure(), after a correction of a single step: whether the residual at two of its nodes shows that it has converged. Only then are the
   norms changed. */
PetscErrorCode MeasureSample(Newton s, PetscBool *converged);

/* How many leading steps have converged after this many corrections with one Jacobian. Steps that cannot all pass are counted if final. */
PetscErrorCode Judge(Newton s, PetscInt corrections, PetscBool final, PetscInt *converged);

/* For an iteration that has stalled: whether its corrections are too small to matter, and whether the function's noise explains them */
PetscErrorCode StallIsSmall(Newton s, PetscBool *small);
PetscErrorCode StallIsNoise(Newton s, PetscBool small, PetscBool *noise);

/* For one that drags on, as a limiter makes it in the tail of a front: whether each field as a whole meets the tolerance */
PetscErrorCode FieldsHaveConverged(Newton s, PetscBool *have);

/* The weights of a residual's rows in the window's first step, for the block solver */
PetscErrorCode GetRowWeights(void *solver, PetscReal weights[]);

/* Zeroes the entries of R that are round-off. */
PetscErrorCode DropRoundoff(Newton s);

static inline Norms WindowNorms(Newton s, const Norms leading[])
{
  return leading[s->window->active - 1];
}
