#pragma once

#include "ts/impls/paradiag/window.h"

/* The collocation polynomial of one step: its start, then its nodes */
typedef struct {
  PetscReal    t, h; /* h is 0 if there is none */
  PetscScalar *values;
} Step;

typedef enum {
  GUESS_CONSTANT,
  GUESS_SECANT,
  GUESS_POLYNOMIAL,
  GUESS_KINDS
} Guess;

/* How long the next window may be: it shrinks after trouble, and grows again ever more warily if that keeps failing. */
typedef struct {
  PetscInt  limit, streak, patience;
  PetscBool grown, cutshort;
} WindowLength;

typedef struct {
  Window         window;
  WindowSettings settings;
  PetscScalar   *nodes;            /* of the last sequential step */
  PetscReal      end;              /* its time */
  PetscReal      difference, size; /* the largest so far */
  PetscInt       failures;
} Check;

typedef struct {
  WindowSettings settings;
  PetscInt       nodes, steps; /* steps may be PETSC_DECIDE */
  PetscBool      check;
  char          *report;
  PetscBool      fromoptions, pcchosen, kspchosen; /* the last two: in code, before PETSc could fill in its defaults */

  Radau        radau;
  Window       window, *linearizing;
  char         pctype[64]; /* of the application, when it was last read */
  PetscBool    configured, describesblocks;
  WindowLength length;
  Guess        guess;
  PetscInt     next;        /* the step of the window to serve */
  Step         trial, last; /* the step on offer, and the last one accepted */
  Vec         *stages;      /* for the post-stage hook */
  Vec          integral;    /* of the quadrature TS before the last step, for a rollback */
  PetscBool    choosing;    /* the adaptor is judging the step on offer */
  PetscBool    jumped;      /* the last TSStep() covered several steps */
  PetscBool    unreported;
  PetscInt     windows, retries, discarded;
  Check        reference;
} TS_ParaDiag;

/* application.c */
PetscErrorCode ParaDiagCheckSupported(TS ts);
PetscErrorCode ParaDiagNoteSolverChoices(TS ts);
PetscErrorCode ParaDiagConfigureSolver(TS ts);

/* plan.c */
PetscErrorCode ParaDiagWindowSteps(TS ts, PetscInt *steps);
PetscErrorCode ParaDiagMatchStep(TS ts, PetscReal t, PetscReal h, PetscReal *matched);
PetscErrorCode ParaDiagPlanWindow(TS ts);
void           WindowLengthShrink(WindowLength *length, PetscInt limit);
void           WindowLengthServed(WindowLength *length, PetscInt served, PetscInt computed);

/* guess.c */
PetscErrorCode WindowGuess(Window *w, Guess guess, const Step *last);
PetscErrorCode WindowBestGuess(Window *w, const Step *last, Guess *best);

/* advance.c: computes a window from the TS's state, recovering where it can. No active steps are left if all fails. */
PetscErrorCode ParaDiagAdvance(TS ts);

/* estimate.c */
PetscErrorCode ParaDiagControlsError(TS ts, PetscBool *controls);
PetscErrorCode ParaDiagSetErrorControlTolerance(TS ts);
PetscErrorCode ParaDiagChooseStep(TS ts, PetscReal *next, PetscBool *accept);
PetscErrorCode TSEvaluateWLTE_ParaDiag(TS ts, NormType norm, PetscInt *order, PetscReal *wlte);

/* check.c */
PetscErrorCode CheckStep(TS ts, Check *check, const Step *step, const Step *last);
PetscErrorCode CheckPrint(const Check *check, MPI_Comm comm);
PetscErrorCode CheckReset(Check *check);

/* step.c */
PetscErrorCode TSStep_ParaDiag(TS ts);

/* paradiag.c and settings.c */
PetscErrorCode ParaDiagDropStorage(TS ts);
PetscErrorCode ParaDiagComposeFunctions(TS ts, PetscBool install);
PetscErrorCode ParaDiagDataToRead(TS ts, TS_ParaDiag **pd);

/* NULL for another type of TS, whose setters do nothing, as everywhere in PETSc */
PetscErrorCode ParaDiagDataToChange(TS ts, TS_ParaDiag **pd);

static inline PetscScalar *StepEnd(const TS_ParaDiag *pd, const Step *step)
{
  return PLANE(step->values, pd->radau.nodes, pd->window.n);
}
