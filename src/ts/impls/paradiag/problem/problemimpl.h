#pragma once

#include "sys/phases.h"
#include "ts/impls/paradiag/problem/problem.h"
#include <fenv.h>

#define SHIFT_RATIO 64 /* beyond any block's shift, so that B's cancellation error stays below the block's own round-off */

struct ProblemData {
  TS                     ts;
  const ProblemSettings *settings;
  Callbacks              callbacks;
  PetscLayout            rows, layout; /* of the TS's solution; and of a plane, which in second-order form holds the velocity too */
  Weights                dae;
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

  struct {
    PlaneVec v;
    DM       dm;
    Mat      pattern;
    Vec      tolerances[2];
  } second; /* in use if the DM is there */

  PetscScalar *conserved; /* two planes, if there is a transient variable */
  PetscReal    stride;    /* of a difference that gives its slope */

  struct {
    PetscErrorCode code;
    PetscBool      handling;
    char           message[512];
  } caught; /* the last error of the function at an iterate */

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
PetscErrorCode RestoreRHSJacobian(TS ts);

/* function.c: the slope that the application's callbacks take, which is that of its transient variable if it has one */
PetscErrorCode ConvertSlope(Problem p, State *state);

typedef PetscErrorCode (*Evaluation)(Problem p, State state, PetscScalar f[]);

/* catching.c */
PetscErrorCode CallCatching(Problem p, Evaluation call, State state, PetscScalar f[]);

/* secondorder.c. The function finds u in place. The offer is completed from one for the application's own matrices. */
PetscErrorCode SecondOrderSetUp(Problem p);
PetscErrorCode SecondOrderReset(Problem p);
PetscErrorCode SecondOrderFunction(Problem p, PetscReal t, const PetscScalar w[], const PetscScalar wdot[], PetscScalar f[]);
PetscErrorCode SecondOrderTolerance(Problem p, int which, Vec *tolerance);
PetscErrorCode SecondOrderShifted(Problem p, PetscReal shift, Mat *A);
PetscErrorCode SecondOrderOffer(Problem p, PetscBool given, Offer *offer);
