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

PetscErrorCode PhasesRegister(void);

/* Costs go to the innermost phase alone. PhaseEnd() takes the outer phase that PhaseBegin() gave. */
PetscErrorCode PhaseBegin(Phase phase, Phase *outer);
PetscErrorCode PhaseEnd(Phase outer);
