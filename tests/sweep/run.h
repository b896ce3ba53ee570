/* Solves a draw, and judges all that the user would read. */
#pragma once
#include "program.h"

#define WRONG 100 /* tolerances */

typedef struct {
  const char *verdict;   /* right, refused, wrong, or lost if events are missing */
  double      error;     /* the worst, in tolerances */
  char        note[200]; /* where that error was, or why the run was refused */
  long        rounds, steps, calls;
} Outcome;

/* Returns an error only if the sweep itself cannot go on. */
PetscErrorCode Run(const Draw *draw, bool baseline, bool verbose, Outcome *outcome);
