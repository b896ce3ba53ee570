/* Phases of the solver: each is a -log_view event and a line of -ts_paradiag_report. */
#pragma once

#include "sys/compat.h"

typedef enum {
  PHASE_CALLBACK,
  PHASE_RESIDUAL,
  PHASE_JACOBIAN,
  PHASE_TRANSFORM,
  PHASE_EXCHANGE,
  PHASE_BLOCK_SETUP,
  PHASE_BLOCK_SOLVE,
  PHASE_WAIT,
  PHASE_OTHER,
  PHASE_NONE
} Phase;

enum {
  COST_CALLS,
  COST_FLOPS,
  COST_WALL,
  COST_CPU,
  COST_MESSAGES,
  COST_BYTES,
  COSTS
};

PetscErrorCode PhasesRegister(void);
const char    *PhaseName(Phase phase);

/* Costs go to the innermost phase alone. PhaseEnd() takes the outer phase that PhaseBegin() gave. An error ends every phase. */
PetscErrorCode PhaseBegin(Phase phase, Phase *outer);
PetscErrorCode PhaseEnd(Phase outer);

/* This rank's costs between the two calls */
PetscErrorCode PhasesStartRecording(void);
PetscErrorCode PhasesStopRecording(PetscLogDouble costs[PHASE_NONE][COSTS]);
