#pragma once

#include "ts/impls/paradiag/control/control.h"

struct ControlData {
  TS            ts;
  Problem       problem;
  Stages        stages;
  Solver        solver;
  const Window *window;

  /* How long the next window may be: it shrinks after trouble, and grows again ever more warily if that keeps failing. */
  PetscInt  limit, streak, patience;
  PetscBool grown, cutshort;

  Guess     guess;
  PetscBool newton, failed; /* only Newton-Krylov steps converge with this Jacobian; the last window gave no step */

  PetscReal error, forgone; /* the last estimate, and the steps that holding the size has cost */
  struct {
    PetscReal end, longest; /* of the first step that was rejected, until the time has passed it */
    PetscReal t, h, error;  /* of the last */
  } rejected;
};

/* Makes up to this many steps active. */
PetscErrorCode PlanWindow(Control c, PetscInt steps);
