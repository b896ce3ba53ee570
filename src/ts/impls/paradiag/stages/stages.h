/* The values and the times of a window's stages, their residual, and first guesses. */
#pragma once

#include "ts/impls/paradiag/problem/problem.h"

typedef struct StagesData *Stages;

/* The collocation polynomial of one step: its start, then its nodes */
typedef struct {
  PetscReal    t, h; /* h is 0 if there is none */
  const Radau *radau;
  PetscScalar *values;
} Step;

static inline PetscBool StepEndsAt(const Step *step, PetscReal t)
{
  return (PetscBool)(step && step->h > 0 && step->t + step->h == t);
}

/* The layout can be longer than the active steps: a short window pads its residual with zeros and keeps the blocks. */
typedef struct {
  TimeLayout   layout;
  const Radau *radau;
  PetscInt     active, mine; /* steps, and this rank's stages among them */
  PetscReal   *t, *dt;
} Window;

typedef enum {
  GUESS_CONSTANT,
  GUESS_EXTRAPOLATED,
  GUESS_HELD, /* as far as the held steps reach, and extrapolated from there */
  GUESS_KEPT  /* by StagesKeep() */
} Guess;

PetscErrorCode StagesCreate(Problem problem, TimeGrid grid, Stages *stages);
PetscErrorCode StagesDestroy(Stages *stages);
const Window  *StagesGetWindow(Stages stages);

PetscErrorCode StagesReshape(Stages stages, PetscInt steps, PetscInt nodes);
PetscErrorCode StagesSetStart(Stages stages, const PetscScalar start[], PetscBool restart);

/* Adds a step to the active ones, or keeps only the first of them. */
void StagesAppend(Stages stages, PetscReal t, PetscReal h);
void StagesTruncate(Stages stages, PetscInt steps);

/* Without a last step, which may be NULL, an extrapolation is constant. */
PetscErrorCode StagesGuess(Stages stages, Guess guess, const Step *last);
PetscErrorCode StagesKeep(Stages stages);

/* Holds a copy of the active steps as of the last residual; keeps only the first of them; and gives one with the step before it, unless it
   is the first, on the one time rank that has them. */
PetscErrorCode StagesHold(Stages stages);
void           StagesKeepHeld(Stages stages, PetscInt steps);
PetscBool      StagesGetHeld(Stages stages, PetscInt index, Step *before, Step *step);

/* Sets one of this rank's stages. */
PetscErrorCode StagesSetPlane(Stages stages, PetscInt plane, Vec values);

/* Lowers steps to the number of leading ones in which no field that has always been positive turns negative. */
PetscErrorCode StagesCountPositive(Stages stages, PetscInt *steps);

/* The same for the steps that stay within the application's bounds, onto which it puts values that miss them by less than the tolerance */
PetscErrorCode StagesCountInside(Stages stages, PetscInt *steps);

/* Whether a step that was computed ahead lies within the bounds as they are now, if there are any */
PetscErrorCode StagesStepIsInside(Stages stages, const Step *step, PetscBool *inside);

/* Fills a single step by backward Euler from node to node, within the bounds. Gives its end, and an estimate unless error is NULL. */
PetscErrorCode StagesStepWithinBounds(Stages stages, PetscScalar end[], PetscScalar error[], PetscBool *solved);

/* Subtracts a correction, and gives the largest entry of it for each of this rank's stages. */
void StagesCorrect(Stages stages, const PetscScalar correction[], PetscReal largest[]);

/* The residual of this rank's stages, as they are or less factor times a correction. A step in which the application asks to stop gets an
   infinite one unless it is the first, so that it waits its turn. */
PetscErrorCode StagesResidual(Stages stages, PetscReal factor, const PetscScalar correction[], PetscScalar r[], TSConvergedReason *reason);
PetscErrorCode StagesNodeResidual(Stages stages, PetscReal t, PetscReal h, const PetscScalar *const values[], PetscInt node,
                                  PetscScalar r[]);

/* The function at the share s of a step in which this rank has a stage, on its polynomial or on its chord */
PetscErrorCode StagesDefect(Stages stages, PetscInt step, PetscReal s, PetscBool chord, PetscScalar defect[]);

/* The planes of such a step, as they were when the time ranks last shared them, which a residual does too */
PetscErrorCode StagesShare(Stages stages);
void           StagesGetStep(Stages stages, PetscInt step, const PetscScalar *values[]);

/* The mean over some leading steps, the same on every time rank; and one of this rank's stages. Each holds until the next call. */
PetscErrorCode StagesMeanState(Stages stages, PetscInt steps, State *state);
State          StagesGetState(Stages stages, PetscInt plane);

/* Gives every time rank a copy of some stages; stage -1 is the start. */
PetscErrorCode StagesFetch(Stages stages, PetscInt first, PetscInt count, PetscScalar values[]);
