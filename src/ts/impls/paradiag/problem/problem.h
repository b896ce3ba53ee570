/* All that is known of the application: its function F(t, u, u'), B = dF/du' and K = dF/du, its tolerances and its solver. */
#pragma once

#include "ts/impls/paradiag/weights/weights.h"

#define ITERATION_SHARE 0.3 /* of the TS's tolerances, left to the iteration under error control, in the maximum norm */

typedef struct ProblemData *Problem;

typedef struct {
  PetscReal rtol, atol;
  PetscBool rtolchosen; /* error control sets its own tolerance otherwise */
  PetscBool arkimex;    /* the equation is F(t, u, u' - G) = 0, not F = G */
  PetscBool arkimexchosen;
} ProblemSettings;

PetscErrorCode ProblemCreate(TS ts, const ProblemSettings *settings, Problem *problem);
PetscErrorCode ProblemSetUp(Problem problem, PetscLayout *layout);
PetscErrorCode ProblemReset(Problem problem);
PetscErrorCode ProblemDestroy(Problem *problem);
PetscErrorCode ProblemCheckSupported(Problem problem);
PetscErrorCode ProblemControlsError(Problem problem, PetscBool *controls);
PetscReal      ProblemTolerance(Problem problem); /* of the TS, in one number */

/* The TS's solution, followed by its velocity in second-order form */
PetscErrorCode ProblemReadState(Problem problem, PetscScalar plane[]);
PetscErrorCode ProblemWriteState(Problem problem, const PetscScalar plane[]);

/* With a transient variable, the function takes its slope and not that of u. */
PetscBool      ProblemHasTransient(Problem problem);
PetscErrorCode ProblemTransient(Problem problem, const PetscScalar u[], PetscScalar transient[]);

/* bounds.c. The last is a step of backward Euler by the application's own solver; end may be start. */
PetscErrorCode ProblemHasBounds(Problem problem, PetscBool *has);
PetscErrorCode ProblemGetBounds(Problem problem, PetscScalar lower[], PetscScalar upper[]);
PetscErrorCode ProblemSolveInequality(Problem problem, PetscReal t, PetscReal h, const PetscScalar start[], PetscScalar end[],
                                      PetscBool *solved);

/* A domain error fills f with infinities. A reason that the callback sets is taken off the TS, and given here if that is not NULL. */
PetscErrorCode ProblemFunction(Problem problem, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[],
                               TSConvergedReason *reason);
PetscBool      ProblemTakeDomainError(Problem problem);

/* An error that the function raises at an iterate counts as a domain error, where it can be caught. If the step fails in the end, the second
   raises it again on every rank. */
void           ProblemForgetError(Problem problem);
PetscErrorCode ProblemRaiseError(Problem problem, MPI_Comm comm);

/* While it is not zero, callbacks find the TS this many steps further on, at the time given. */
void ProblemSetAhead(Problem problem, PetscInt steps, PetscReal t);

/* Puts the TS back as it was, after an error has left a callback. */
void ProblemRecover(Problem problem);

/* Iterates may overflow, so between these two -fp_trap applies to the callbacks alone. */
void ProblemHoldTraps(Problem problem);
void ProblemReleaseTraps(Problem problem);

/* B, K and the norm. It is valid once set up, and the next two pass on to it what the TS knows. With lend, the application's own PC gets
   the Jacobian too. */
Weights         ProblemGetWeights(Problem problem);
const Jacobian *ProblemGetJacobian(Problem problem);
PetscErrorCode  ProblemBeginWindow(Problem problem, const PetscScalar start[], PetscBool restart);
PetscErrorCode  ProblemLinearize(Problem problem, State state, PetscBool anew, PetscBool lend, PetscBool *changed);
SNES            ProblemGetSNES(Problem problem);

/* For sensitivities. The first gives B and K at any state, and the second turns the matrix of the application's own PC around. */
PetscErrorCode ProblemGetTerms(Problem problem, State state, Mat terms[]);
PetscErrorCode ProblemTransposeBorrowed(Problem problem);
PetscReal      ProblemIterationTolerance(Problem problem);

/* A column for each cost function or direction, in one array */
typedef struct {
  PetscScalar *values; /* NULL if there are none */
  PetscInt     rows;   /* that this rank has of each */
  size_t       stride; /* from one to the next */
} Columns;

/* Subtracts F_p^T y from mu. B is that of the same state. */
PetscErrorCode ProblemPullBack(Problem problem, State state, Mat B, PetscInt count, Columns y, Columns mu);

/* Subtracts the columns of F_p from the sources. */
PetscErrorCode ProblemPushForward(Problem problem, State state, Mat B, PetscInt count, Columns sources);

/* Adds the weighted integrands of the quadrature TS. */
PetscErrorCode ProblemAddIntegrands(Problem problem, State state, PetscReal weight, PetscScalar sum[]);

/* Adds their weighted gradients, by the state and by the parameters. */
PetscErrorCode ProblemAddCostGradients(Problem problem, State state, PetscReal weight, PetscInt count, Columns du, Columns dp);

/* Subtracts y^T times the Hessian of F times the direction. */
PetscErrorCode ProblemAddHessians(Problem problem, State state, Columns y, const PetscScalar tangent[], Columns du, Columns dp);

/* The TS's own norm of an error estimate, which is overwritten; infinite if that is */
PetscErrorCode ProblemErrorNorm(Problem problem, const PetscScalar u[], PetscScalar error[], NormType type, PetscReal *norm);

PetscErrorCode SNESTSFormFunction_ParaDiag(SNES snes, Vec U, Vec F, TS ts);
PetscErrorCode SNESTSFormJacobian_ParaDiag(SNES snes, Vec U, Mat A, Mat P, TS ts);
