/* All that is known of the application: its function F(t, u, u'), B = dF/du' and K = dF/du, its tolerances and its solver. */
#pragma once

#include "ts/impls/paradiag/weights/weights.h"

typedef struct ProblemData *Problem;

typedef struct {
  PetscReal rtol, atol;    /* of the iteration */
  PetscBool rtolchosen;    /* by the user; error control sets its own otherwise */
  PetscBool arkimex;       /* the equation is F(t, u, u' - G) = 0, not F = G */
  PetscBool arkimexchosen; /* by the user, who needs no warning then */
  PetscReal resolution;    /* see ProblemResolution(); 0 for the default */
} ProblemSettings;

/* B and K at one state */
typedef struct {
  Mat          terms[2];     /* for products; AIJ unless they are differences of the function */
  Mat          pterms[2];    /* to build preconditioners from, or NULL */
  const char  *source;       /* says where they came from; NULL before the first */
  MatType      device;       /* of the application's matrices, or NULL */
  PetscReal    noise;        /* of a product with the terms, if that is a difference */
  PetscBool    bounded;      /* see Traits */
  PetscBool    algebraic;    /* see Traits */
  PetscBool    massless;     /* see Traits */
  PetscBool    identitymass; /* see LinearModel */
  PetscBool    secondorder;  /* see Collocation */
  MatNullSpace null;         /* of every shift B + K, or NULL */
  PetscBool    inexact;      /* the function does not respond as the terms say, and differences were no better */
  PetscBool    differenced;  /* the last terms of ProblemGetTerms() were differences */
} Jacobian;

PetscErrorCode ProblemCreate(TS ts, const ProblemSettings *settings, Problem *problem);
PetscErrorCode ProblemDestroy(Problem *problem);

/* Gives the layout of a plane. */
PetscErrorCode ProblemSetUp(Problem problem, PetscLayout *layout);

/* Undoes the set-up, and forgets every Jacobian. */
PetscErrorCode ProblemReset(Problem problem);

/* Reads the application's callbacks, and refuses what cannot work. */
PetscErrorCode ProblemCheckSupported(Problem problem);

/* Whether the TS's adaptor asks for error control */
PetscErrorCode ProblemControlsError(Problem problem, PetscBool *controls);

/* The tolerance of the TS, in one number */
PetscReal ProblemTolerance(Problem problem);

/* The relative tolerance of the iteration, in one number */
PetscReal ProblemIterationTolerance(Problem problem);

/* The longest time in which the function may go unsampled under error control; infinite if the solve has no end */
PetscReal ProblemResolution(Problem problem);

/* Gives the weights the tolerances and the start of a window. */
PetscErrorCode ProblemBeginWindow(Problem problem, const PetscScalar start[], PetscBool restart);

/* The TS's own norm of an error estimate; see WeightsErrorNorm() */
PetscErrorCode ProblemErrorNorm(Problem problem, const PetscScalar u[], const PetscScalar error[], NormType type, PetscReal *norm);

/* Valid once the problem is set up */
Weights         ProblemGetWeights(Problem problem);
const Jacobian *ProblemGetJacobian(Problem problem);
SNES            ProblemGetSNES(Problem problem);

/* Copy between a plane and the TS's solution, which its velocity follows in second-order form. */
PetscErrorCode ProblemReadState(Problem problem, PetscScalar plane[]);
PetscErrorCode ProblemWriteState(Problem problem, const PetscScalar plane[]);

/* A domain error fills f with infinities. A reason that the callback sets is taken off the TS, and given here if that is not NULL. */
PetscErrorCode ProblemFunction(Problem problem, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[],
                               TSConvergedReason *reason);

/* The same for the slope of u itself, even if there is a transient variable */
PetscErrorCode ProblemEquation(void *problem, PetscReal t, const PetscScalar u[], const PetscScalar udot[], PetscScalar f[]);

/* The indicators of the TS's events */
PetscErrorCode ProblemIndicators(Problem problem, PetscReal t, Vec U, EventValue values[]);

/* With a transient variable, the function takes its slope and not that of u. */
PetscBool      ProblemHasTransient(Problem problem);
PetscErrorCode ProblemTransient(Problem problem, const PetscScalar u[], PetscScalar transient[]);

/* Whether the function has reported a domain error since the last call */
PetscBool ProblemTakeDomainError(Problem problem);

/* An error that the function raises at an iterate counts as a domain error, where it can be caught. This forgets it. */
void ProblemForgetError(Problem problem);

/* Raises such an error again on every rank, if there is one. */
PetscErrorCode ProblemRaiseError(Problem problem, MPI_Comm comm);

/* While it is not zero, callbacks find the TS this many steps further on, at the time given. */
void ProblemSetAhead(Problem problem, PetscInt steps, PetscReal t);

/* Puts the TS back as it was, after an error has left a callback. */
void ProblemRecover(Problem problem);

/* Iterates may overflow, so between these two -fp_trap applies to the callbacks alone. */
void ProblemHoldTraps(Problem problem);
void ProblemReleaseTraps(Problem problem);

/* Takes B and K at a state. With anew they are tested against the function, and what was learnt from earlier ones is looked at again.
   With lend, the application's own PC gets them too. */
PetscErrorCode ProblemLinearize(Problem problem, State state, PetscBool anew, PetscBool lend, PetscBool *changed);

/* Says that these time ranks are about to call that at the same state. If it takes differences, each then takes some of the colours. */
PetscErrorCode ProblemShareNextJacobian(Problem problem, MPI_Comm time);

/* Replaces two references, or NULLs, by B and K at any state, with entries, from the source that the last Jacobian has shown to be right */
PetscErrorCode ProblemGetTerms(Problem problem, State state, Mat terms[]);

/* y = B x or K x */
PetscErrorCode ProblemMultiplyTerm(Problem problem, PetscInt term, const PetscScalar x[], PetscScalar y[]);

/* Takes out of a change what the equation does not determine, such as the mean of a pressure. */
PetscErrorCode ProblemRemoveNullSpace(Problem problem, PetscScalar change[]);

/* Turns the matrix of the application's own PC around, for an adjoint. */
PetscErrorCode ProblemTransposeBorrowed(Problem problem);

/* Whether the unknowns have bounds that must hold */
PetscErrorCode ProblemHasBounds(Problem problem, PetscBool *has);
PetscErrorCode ProblemGetBounds(Problem problem, PetscScalar lower[], PetscScalar upper[]);

/* A step of backward Euler within the bounds, by the application's own solver; end may be start. */
PetscErrorCode ProblemSolveInequality(Problem problem, PetscReal t, PetscReal h, const PetscScalar start[], PetscScalar end[],
                                      PetscBool *solved);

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

PetscErrorCode SNESTSFormFunction_ParaDiag(SNES snes, Vec U, Vec F, TS ts);
PetscErrorCode SNESTSFormJacobian_ParaDiag(SNES snes, Vec U, Mat A, Mat P, TS ts);
