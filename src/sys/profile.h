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

/* In-place reduction, with its time booked as waiting */
PetscErrorCode ReduceInPlace(MPI_Comm comm, void *values, PetscInt count, MPI_Datatype type, MPI_Op op);
PetscErrorCode ReduceAny(MPI_Comm comm, PetscBool *flag);

/* Fails now if the report could not be written later. */
PetscErrorCode ProfileStart(MPI_Comm comm, const char filename[]);

/* The name "stdout" gives text there, a name that ends in ".csv" gives CSV, and any other a text file. */
PetscErrorCode ProfileReport(MPI_Comm comm, const char filename[]);
