#pragma once

#include "ts/impls/paradiag/newton/linear.h"
#include "ts/impls/paradiag/newton/thresholds.h"

/* The two limits of a KSP that the linear solver follows or fills in */
typedef struct {
  PetscReal rtol;
  PetscInt  maxit;
} Limits;

struct LinearSolverData {
  PetscObject    parent;     /* gives the options and their prefix */
  const char    *prefix;     /* follows the parent's, or NULL */
  MPI_Comm       comm;       /* of all time ranks */
  KSP            ksp;        /* solves with the window matrix, frozen or not, and transposed or not */
  PC             pc;         /* its PCALPHACIRC */
  Mat            matrix;     /* the window matrix, or NULL */
  TimeLayout     layout;     /* of the matrix */
  PetscInt64     serial;     /* counts the changes of the matrix */
  AlphaCircHints hints;      /* for the next solve */
  PetscBool      controlled; /* an error estimate will judge the steps */
  PetscBool      ownrtol;    /* the user has chosen the KSP's tolerance */
  Limits         tuned;      /* what was filled in here, to tell it from the user's choice */

  char      pctype[64];      /* of the application, when it was last read; empty if it is to be read again */
  Limits    followed;        /* of the application's KSP, when they were last read */
  PetscBool fromoptions;     /* the TS has read the options, and so may the KSP */
  PetscBool pcchosen;        /* the application has set the type of its PC in code */
  PetscBool kspchosen;       /* and that of its KSP */
  PetscBool describesblocks; /* the application's solver is meant for the blocks, and not for the window */
  PetscBool borrows;         /* the application's PC itself serves the blocks */

  SNES         newton;     /* takes Newton-Krylov steps; made for the first of them */
  PetscBool    damped;     /* it has a line search */
  PetscBool    left;       /* it preconditions from the left */
  PetscBool    ownforcing; /* the user has chosen the tolerance of its Krylov method */
  NewtonSystem system;     /* of the present step */
  Vec          work;       /* borrowed for that step */
};

/* Tells the preconditioner by how much the next solve should reduce the error. */
void PassHints(LinearSolver c, PetscReal reduction);

/* krylov.c: one Newton-Krylov step on the present system */
PetscErrorCode SolveByNewton(LinearSolver c, PetscReal reduction, Vec correction, PetscBool *done);
