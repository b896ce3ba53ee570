#pragma once

#include "ts/impls/paradiag/newton/linear.h"

#define LOOSEST_RTOL 1e-2 /* of a Krylov solve around the preconditioner */

struct LinearSolverData {
  PetscObject    parent;
  const char    *prefix;
  MPI_Comm       comm;
  KSP            ksp;
  PC             pc;
  Mat            matrix;
  PetscInt64     serial;
  AlphaCircHints hints;
  PetscBool      ownrtol;
  struct {
    PetscReal rtol;
    PetscInt  maxit;
  } tuned; /* what we set ourselves, to tell it from the user's choice */

  char      pctype[64]; /* of the application, when it was last read; empty if it is to be read again */
  PetscBool fromoptions, pcchosen, kspchosen, describesblocks, borrows;

  SNES         newton;
  PetscBool    damped, left;
  NewtonSystem system;
  TimeLayout   layout;
  Vec          work;
};

void           PassHints(LinearSolver c, PetscReal reduction);
PetscErrorCode SolveByNewton(LinearSolver c, PetscReal reduction, Vec correction, PetscBool *done);
