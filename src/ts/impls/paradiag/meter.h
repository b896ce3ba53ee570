/* The progress line of a long solve */
#pragma once

#include <petscts.h>

typedef struct {
  PetscBool      on;      /* -ts_paradiag_progress */
  PetscBool      running; /* a solve has begun, and has not had its last line */
  PetscReal      time;    /* of the TS when it began */
  PetscInt       steps;   /* of the TS when it began */
  PetscLogDouble began;   /* on the clock */
  PetscLogDouble shown;   /* when the last line was printed */
  int            tenths;  /* of the solve that were done then */
  int            width;   /* of a line that stands unfinished on a terminal, or 0 */
} Meter;

/* Call these around each step. Only the first rank of comm prints, and no rank waits for another. */
PetscErrorCode MeterBeginStep(Meter *meter, TS ts);
PetscErrorCode MeterEndStep(Meter *meter, TS ts, MPI_Comm comm);

/* Finishes the line of a solve that was stopped from outside. */
PetscErrorCode MeterStop(Meter *meter);
