#pragma once

#include "sys/phases.h"
#include "ts/impls/paradiag/problem/problem.h"
#include <fenv.h>

struct ProblemData {
  TS                     ts;
  const ProblemSettings *settings;
  Callbacks              callbacks;
  PetscLayout            layout;
  Dae                    dae;
  PlaneVec               u, udot, f;
  Vec                    rate, argument;
  State                  state;    /* of the Jacobian */
  Mat                    borrowed; /* the matrix of the application's PC, if that serves the blocks */
  PetscBool              lend, domainerror, warned, holding, calling;
  fenv_t                 traps;
  TSConvergedReason      reason; /* of the TS, while a callback runs */
  PetscReal              step;
  struct {
    PetscInt  steps;
    PetscReal t; /* changes places with the TS's time while a callback runs */
  } ahead;

  PetscContainer handle;  /* on the TS while its SNES calls back */
  State          through; /* the slope of a call through the SNES is udot + shift (U - u) */
  PetscReal      shift;
  PetscBool      reached;
};

/* function.c: around each call of the application */
PetscErrorCode CallbackBegin(Problem p, PetscReal t, Phase *outer);
PetscErrorCode CallbackEnd(Problem p, Phase outer, TSConvergedReason *reason);
PetscErrorCode EnterSNES(Problem p, State state, PetscReal shift);
PetscErrorCode LeaveSNES(Problem p);

/* jacobian.c */
PetscErrorCode OfferJacobian(void *problem, State state, Offer *offer);
