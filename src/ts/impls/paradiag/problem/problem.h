/* All that is known of the application: its function F(t, u, u'), B = dF/du' and K = dF/du, its tolerances and its solver. */
#pragma once

#include "mat/collocation.h"
#include "sys/planes.h"
#include <fenv.h>

#define ITERATION_SHARE 1e-3 /* of the TS's tolerances, left to the iteration under error control */

typedef struct ProblemData *Problem;

typedef struct {
  PetscReal rtol, atol;
  PetscBool rtolchosen; /* error control sets its own tolerance otherwise */
  PetscBool arkimex;    /* the equation is F(t, u, u' - G) = 0, not F = G */
  PetscBool arkimexchosen;
} ProblemSettings;

/* A point of the solution, within steps of size h */
typedef struct {
  const Radau       *radau;
  PetscReal          t, h;
  const PetscScalar *u, *udot;
} State;

typedef struct {
  Mat       terms[2], pterms[2];
  PetscReal noise;    /* of a product with the terms, if that is a difference */
  PetscBool bounded;  /* the residual bounds the error, as it does unless there are hidden or coupled constraints */
  PetscBool massless; /* no equation has a time derivative */
  PetscBool inexact;  /* the function does not respond as the terms say, and differences were no better */
} Jacobian;

/* For each row, in one step: scale turns a residual into a change of the solution, of which floor is round-off; weight is 1 / tolerance. */
typedef struct {
  PetscReal *scale, *floor, *weight;
} Weights;

PetscErrorCode ProblemCreate(TS ts, const ProblemSettings *settings, Problem *problem);
PetscErrorCode ProblemSetUp(Problem problem, PetscLayout *layout);
PetscErrorCode ProblemReset(Problem problem);
PetscErrorCode ProblemDestroy(Problem *problem);
PetscErrorCode ProblemCheckSupported(Problem problem);
PetscErrorCode ProblemControlsError(Problem problem, PetscBool *controls);

/* A domain error fills f with infinities. A reason that the callback sets is taken off the TS, and given here if that is not NULL. */
PetscErrorCode ProblemFunction(Problem problem, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[],
                               TSConvergedReason *reason);
PetscBool      ProblemTakeDomainError(Problem problem);

/* Iterates may overflow, so between these two -fp_trap applies to the callbacks alone. */
void ProblemHoldTraps(Problem problem);
void ProblemReleaseTraps(Problem problem);

/* Notes where a window starts, and after a restart forgets where earlier ones did. */
PetscErrorCode ProblemBeginWindow(Problem problem, const PetscScalar start[], PetscBool restart);

/* With anew, what was learnt from earlier Jacobians is looked at again. */
PetscErrorCode  ProblemLinearize(Problem problem, State state, PetscBool anew, PetscBool *changed);
const Jacobian *ProblemGetJacobian(Problem problem);

/* Bases the round-off floors on the start and the end of the first and of the last of some steps. */
PetscErrorCode ProblemSetFloors(Problem problem, const Radau *radau, PetscReal h, const PetscScalar *const ends[4]);
Weights        ProblemWeights(Problem problem, const PetscScalar start[], const PetscScalar end[]);

/* Each changes the floors until they are set again: down to what the function's response bears out, or up by the noise of a residual. */
PetscErrorCode ProblemVerifyFloors(Problem problem, State state);
void           ProblemRaiseFloors(Problem problem, const PetscReal noise[]);

/* At most 1 if a correction is small enough to be the function's noise; with past, also the round-off of earlier, larger values */
PetscReal ProblemNoiseRatio(Problem problem, PetscBool past, const PetscScalar correction[]);

/* The TS's own norm of an error estimate, which is overwritten; infinite if that is */
PetscErrorCode ProblemErrorNorm(Problem problem, const PetscScalar u[], PetscScalar error[], NormType type, PetscReal *norm);

/* For differences: how far each unknown, and each row of the function, can be expected to reach at the last linearization */
PetscErrorCode ProblemGetTypicalSizes(Problem problem, const PetscReal **unknowns, const PetscReal **rows);
PetscErrorCode ProblemMultiplyMass(Problem problem, const PetscScalar x[], PetscScalar y[]);

/* Sets sign[i] to 1 if no unknown of the field of i is notably below zero, and else to 0. */
PetscErrorCode ProblemFindPositive(Problem problem, const PetscScalar u[], const PetscReal **sign);

/* To be called before TSSetFromOptions() gives the application's solver default types, after which a choice looks like no choice */
PetscErrorCode ProblemNoteSolverChoices(Problem problem, PetscBool fromoptions);

/* Sets up the all-at-once solver as the application's is, if that has changed or if forced. */
PetscErrorCode ProblemConfigureSolver(Problem problem, KSP outer, PetscBool force, PetscBool *changed);
PetscErrorCode ProblemView(Problem problem, PetscViewer viewer);

PetscErrorCode SNESTSFormFunction_ParaDiag(SNES snes, Vec U, Vec F, TS ts);
PetscErrorCode SNESTSFormJacobian_ParaDiag(SNES snes, Vec U, Mat A, Mat P, TS ts);
