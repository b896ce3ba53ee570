/* Turns the residual of a window into a correction: by a KSP with PCALPHACIRC on the window matrix, or by a Newton-Krylov step. Linear
   systems with the true Jacobian, as sensitivities have them, are solved by the same corrections. It takes its settings from an
   application's SNES, and knows nothing of TS. */
#pragma once

#include "mat/collocation.h"
#include "pc/impls/alphacirc/alphacirc.h"

typedef struct LinearSolverData *LinearSolver;

/* How many applications are probably to come; 0 if unknown */
typedef struct {
  PetscReal blocks, run; /* with the present blocks, and with any */
} Outlook;

/* The residual of the stages plus a change */
typedef PetscErrorCode ResidualFn(void *ctx, const PetscScalar change[], PetscScalar r[]);

/* What a Newton-Krylov step solves */
typedef struct {
  ResidualFn      *residual;        /* is differenced for the products with the Jacobian */
  void            *ctx;             /* of the residual */
  PetscInt         stages;          /* of this rank, that are in use */
  const PetscReal *unknowns, *rows; /* typical sizes in a plane */
  PetscBool        damped;          /* by a line search */
  PetscBool        hidden;          /* the residual need not show the error */
  PetscReal        expected;        /* size of the correction, relative to the unknowns, or 1 */
  Vec              offset;          /* unless NULL, the residual is this plus the window matrix times the change */
} NewtonSystem;

/* A linear system with the true Jacobian of a window, or with its transpose if the window matrix is transposed */
typedef struct {
  StageTerms       stages;    /* the Jacobian */
  const PetscReal *units;     /* the size of each unknown of the problem, in one plane */
  const PetscReal *mass;      /* the size of each of this rank's rows in B / h, or in K where it has none */
  const PetscReal *whole;     /* the size of each such row in B / h + K */
  PetscReal        tolerance; /* relative to the size */
  PetscBool        bounded;   /* a small residual means a small error */
  PetscBool        constant;  /* all stages have the same B and K */
  PetscReal        remaining; /* such systems still to come, roughly */
} LinearSystem;

/* The parent gives the options, and the prefix before this one, which may be NULL. */
PetscErrorCode LinearSolverCreate(PetscObject parent, const char prefix[], LinearSolver *linear);
PetscErrorCode LinearSolverDestroy(LinearSolver *linear);
PetscErrorCode LinearSolverGetKSP(LinearSolver linear, KSP *ksp);

/* Replaces the KSP by one on other ranks, which keeps the settings of the PC. */
PetscErrorCode LinearSolverSetComm(LinearSolver linear, MPI_Comm comm);

/* As the user has set them, or PETSC_DECIDE */
PetscErrorCode LinearSolverGetGroups(LinearSolver linear, PetscInt *groups);

/* Makes one with the same settings on some of the ranks. */
PetscErrorCode LinearSolverDuplicate(LinearSolver linear, MPI_Comm comm, LinearSolver *copy);

/* Drops the matrix, and keeps the settings and the counters. */
PetscErrorCode LinearSolverReset(LinearSolver linear);
PetscErrorCode LinearSolverSetMatrix(LinearSolver linear, const Collocation *description);

/* The description of the window matrix, or NULL if there is none */
PetscErrorCode LinearSolverGetMatrix(LinearSolver linear, Collocation **description);

/* Changes with each matrix, so that those who share the linear solver can tell whether it still has theirs. */
PetscInt64 LinearSolverGetSerial(LinearSolver linear);
PetscBool  LinearSolverHasShape(LinearSolver linear, const TimeLayout *layout);

/* To be called before SNESSetFromOptions() gives the application's solver default types, after which a choice looks like no choice */
PetscErrorCode LinearSolverSetFromOptions(LinearSolver linear, SNES application, OptionItems PetscOptionsObject);

/* Follows the application's solver if that has changed, and says whether its PC then serves the blocks and so needs operators. */
PetscErrorCode LinearSolverFollow(LinearSolver linear, SNES application, PetscBool *changed, PetscBool *borrows);

/* Starts the corrections of a window, whose size and error are about as given.  Under error control a rougher Newton-Krylov step will do. */
PetscErrorCode LinearSolverBegin(LinearSolver linear, PetscReal size, PetscReal error, PetscBool controlled, Outlook outlook);

/* See AlphaCircHints. */
void LinearSolverSetNorm(LinearSolver linear, AlphaCircWeightsFn *norm, void *ctx, PetscBool bounds, PetscReal slack);

/* Gives what to subtract from the stages to reduce their error about so, by one round of block solves. */
PetscErrorCode LinearSolverApplyOnce(LinearSolver linear, PetscReal reduction, Vec R, Vec correction);

/* Gives such a correction by the KSP, or by a Newton-Krylov step if there is a system for that. It spoils R. */
PetscErrorCode LinearSolverSolve(LinearSolver linear, const NewtonSystem *newton, PetscReal reduction, Vec R, Vec correction,
                                 PetscBool *done);

/* Solves for x, and turns the right-hand side r into the residual. The error is measured against size, in the units and without them,
   which is raised to the size of the solution. */
PetscErrorCode LinearSolverSolveSystem(LinearSolver linear, const LinearSystem *system, PetscScalar r[], PetscScalar x[], PetscReal size[2],
                                       PetscBool *solved);

AlphaCircState LinearSolverGetState(LinearSolver linear);
PetscErrorCode LinearSolverView(LinearSolver linear, PetscViewer viewer);
