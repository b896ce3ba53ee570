/* Iterates one window to a verdict, and estimates the errors of its steps. */
#pragma once

#include "ts/impls/paradiag/newton/linear.h"
#include "ts/impls/paradiag/window/window.h"

typedef struct NewtonData *Newton;

typedef struct {
  ProblemSettings problem;
  PetscInt        maxit;
  PetscBool       newton, monitor;
} NewtonSettings;

#define SLIDE_PATIENCE 5 /* iterations, after which a window slides by whatever has converged */

/* Told after a correction how many leading steps have converged, and how many are at least closing in; says whether that will do. */
typedef PetscErrorCode ProgressFn(void *ctx, PetscInt converged, PetscInt promising, PetscBool *enough);

typedef struct {
  PetscBool   renew;      /* the Jacobian at the first guess, even if the old one has not become slow */
  PetscBool   newton;     /* correct by Newton-Krylov steps, whatever the settings say */
  PetscBool   dogged;     /* with a new Jacobian at every iterate, and wherever they lead */
  PetscBool   controlled; /* an error estimate will judge the steps */
  PetscBool   wary;       /* of a root below zero, if the Jacobian has followed the iterates there */
  ProgressFn *progress;   /* or NULL, for all steps to converge */
  void       *ctx;
} Attempt;

typedef struct {
  PetscInt  steps, rounds; /* the leading steps that have converged, which are all that stay active; and the rounds of block solves */
  PetscReal rate;          /* by which an iteration has lowered the corrections on average, or 0 after a single one */
  PetscBool beganfresh;
  TSConvergedReason reason; /* that the application has set in the first step */
} Verdict;

typedef enum {
  ESTIMATE_ALL,
  ESTIMATE_WITHOUT_START, /* of a window's first step, leaving out what its start is off by in stiff and algebraic unknowns */
  ESTIMATE_WITHOUT_JUMPS  /* the same, leaving out how well those are interpolated too */
} EstimateKind;

PetscErrorCode NewtonCreate(Problem problem, Window window, LinearSolver linear, const NewtonSettings *settings, Newton *solver);
PetscErrorCode NewtonDestroy(Newton *solver);

/* From the guess in the stages. expected is the number of windows of this size still to come, or 0 if unknown. */
PetscErrorCode NewtonIterate(Newton solver, Attempt attempt, PetscReal expected, Verdict *verdict);
PetscBool      NewtonHasBlocksFor(Newton solver, PetscReal t, PetscReal h);
void           NewtonReturnBorrowedPC(Newton solver); /* the application is about to use its own, which may have served the blocks */

/* Adds the corrections and the rounds of block solves since the last call. */
void NewtonTakeCounts(Newton solver, PetscInt *iterations, PetscInt *rounds);

/* Roughly what a new step size costs, and a new Jacobian, in rounds */
PetscReal NewtonStepCost(Newton solver);
PetscReal NewtonJacobianCost(Newton solver);

/* Whether a converged step of the window still solves its equations, as the application states them now */
PetscErrorCode NewtonStepHolds(Newton solver, PetscInt index, const Step *step, PetscBool *holds);

/* Whether the time ranks have the same function, at the end of the window. If the TS's solution is given, all but one of them find
   the start of the last step in it, as a sequential stepper would have it. */
PetscErrorCode NewtonRanksAgree(Newton solver, Vec solution, PetscBool *agree);

/* Two estimates of a step's error, in the TS's norm. The first needs only the step before, and says whether it has mostly seen a kink
   between the two, which is no error. The second costs a round for each window. */
PetscErrorCode NewtonCompareSteps(Newton solver, const Step *last, const Step *step, NormType type, PetscReal *norm, PetscBool *kink);
PetscErrorCode NewtonEstimate(Newton solver, EstimateKind kind, PetscInt index, const Step *step, NormType type, PetscReal *norm);

/* The first of those for all active steps at once, converged or not, which the stages then hold. It is negative where it cannot tell. */
PetscErrorCode NewtonSurvey(Newton solver, const Step *last, NormType type, PetscReal estimates[]);

/* Sizes this close share their blocks, and the residual still uses each as it is. They differ by the round-off of the times at least. */
static inline PetscBool IsSameStep(PetscReal t, PetscReal a, PetscReal b)
{
  return (PetscBool)(PetscAbsReal(a - b) <= 1e-7 * b + PetscMin(8 * PETSC_MACHINE_EPSILON * PetscAbsReal(t), 0.01 * b));
}
