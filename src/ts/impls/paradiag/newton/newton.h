/* Simplified Newton on one window: U -= C^-1 R(U), on the true residual. It accepts only what this window's own evidence shows. */
#pragma once

#include "ts/impls/paradiag/newton/linear.h"
#include "ts/impls/paradiag/newton/progress.h"
#include "ts/impls/paradiag/window/window.h"

typedef struct NewtonData *Newton;

typedef struct {
  ProblemSettings problem;
  PetscInt        maxit;   /* iterations of one attempt */
  PetscBool       newton;  /* every correction is a Newton-Krylov step */
  PetscBool       monitor; /* print each iteration */
} NewtonSettings;

/* One attempt at a window */
typedef struct {
  NewtonMethod method;
  PetscBool    renew;      /* take a new Jacobian at the first guess, and test it */
  PetscBool    controlled; /* an error estimate will judge the steps */
  PetscBool    guarded;    /* once the Jacobian follows the iterates, they must close in, and keep positive fields positive */
  PetscInt     enough;     /* leading steps, after which the window may slide; 0 if all must converge */
  PetscReal    windows;    /* of this size still to come, or 0 if that is unknown */
  PetscBool    moved;      /* far from the window before, whose Jacobian will hardly serve */
  PetscBool    ahead;      /* its start may still move */

} NewtonRequest;

typedef struct {
  NewtonReason      reason;
  PetscInt          steps;      /* the leading ones that have converged; the active steps after them were at least closing in */
  PetscInt          iterations; /* corrections made */
  PetscInt          rounds;     /* of block solves */
  PetscReal         rate;       /* of the corrections; see RateOf() */
  PetscInt          ratios;     /* that this rests on */
  PetscBool         beganfresh; /* with a new Jacobian */
  PetscBool         linear;     /* the last new Jacobian was the old one */
  TSConvergedReason stop;       /* that the application has set in the first step */
} NewtonResult;

/* Of an attempt that is under way */
typedef struct {
  NewtonReason reason;

  TSConvergedReason stop;       /* that the application has set */
  PetscReal         correction; /* the last one, over the size of the solution */

} NewtonStatus;

PetscErrorCode NewtonCreate(Problem problem, Window window, LinearSolver linear, const NewtonSettings *settings, Newton *newton);
PetscErrorCode NewtonDestroy(Newton *newton);

/* Iterates from the guess in the window. */
PetscErrorCode NewtonSolve(Newton newton, NewtonRequest request, NewtonResult *result);

/* The same in parts: begin, correct and test in turn while the status has no reason, and end. */
PetscErrorCode NewtonBegin(Newton newton, NewtonRequest request);
PetscErrorCode NewtonCorrect(Newton newton);
NewtonStatus   NewtonGetStatus(Newton newton);
PetscErrorCode NewtonEnd(Newton newton, NewtonResult *result);

/* Measures the residual, from a new start unless that is NULL. Only a window whose start has settled can converge. */
PetscErrorCode NewtonTest(Newton newton, const PetscScalar start[], PetscBool settled);

/* Whether the present blocks serve a step of h from t */
PetscBool NewtonHasBlocksFor(Newton newton, PetscReal t, PetscReal h);

/* The application is about to use its own PC, which may have served the blocks. */
void NewtonReturnBorrowedPC(Newton newton);

/* Adds the corrections and the rounds of block solves since the last call. */
void NewtonTakeCounts(Newton newton, PetscInt *iterations, PetscInt *rounds);

/* Roughly what the blocks of a new step size cost, in rounds */
PetscReal NewtonStepCost(Newton newton);

/* Lends two vectors of the window's shape, once it has converged. NewtonFilter() applies the preconditioner to the one, to about a digit,
   and leaves the result in the other. */
void           NewtonGetFilterVectors(Newton newton, Vec *defect, Vec *filtered);
PetscErrorCode NewtonFilter(Newton newton);

/* Whether a converged step still solves its equations from this node on, as the application states them now */
PetscErrorCode NewtonStepHolds(Newton newton, PetscInt index, const Step *step, PetscInt node, PetscBool *holds);

/* Whether the time ranks have the same function, at the end of the window. If the TS's solution is given, all but one of them find
   the start of the last step in it, as a sequential stepper would have it. */
PetscErrorCode NewtonRanksAgree(Newton newton, Vec solution, PetscBool *agree);

/* Sizes this close share their blocks, and the residual still uses each as it is. They differ by the round-off of the times at least. */
static inline PetscBool IsSameStep(PetscReal t, PetscReal a, PetscReal b)
{
  return (PetscBool)(PetscAbsReal(a - b) <= 1e-7 * b + PetscMin(8 * PETSC_MACHINE_EPSILON * PetscAbsReal(t), 0.01 * b));
}
