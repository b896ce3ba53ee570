/* The values and the times of a window's stages, their residual, and first guesses. */
#pragma once

#include "ts/impls/paradiag/problem/problem.h"
#include "ts/impls/paradiag/window/polynomial.h"

/* Of the messages between time ranks */
enum {
  TAG_RESIDUAL = 1,
  TAG_PREVIOUS,
  TAG_VALUE
};

/* A copy of steps that outlives the window's shape. Each step lies whole with the time rank that owns its end. */
typedef struct {
  TimeLayout   layout; /* of the window that they came from */
  const Radau *radau;  /* their rule */
  PetscInt     steps;  /* on all time ranks */
  PetscInt     first;  /* this rank's first step */
  PetscReal   *t, *dt; /* start and size of each step */
  PetscScalar *values; /* from the step before the first on; a step shares its start with the end of the one before */
} SavedSteps;

/* Other parts only read, and only the first group of fields. */
typedef struct WindowData {
  TimeLayout   layout; /* may be longer than the active steps: a short window pads its residual with zeros and keeps the blocks */
  const Radau *radau;  /* the rule of every step */
  PetscInt     active; /* the steps in use */
  PetscInt     mine;   /* this rank's stages among them */
  PetscReal   *t, *dt; /* start and size of each step */
  PetscInt     n;      /* the local length of a plane */
  SavedSteps   saved;  /* of a window that slides */

  Problem      problem;              /* gives the function */
  Radau        rules[MAX_NODES + 1]; /* those that have been used, to which steps refer */
  PetscInt     size;                 /* the global length of a plane */
  Halo         halo;                 /* the stages of other time ranks that this rank's steps need */
  PetscScalar *start;                /* the solution before the first step */
  PetscScalar *U;                    /* this rank's stages */
  PetscBool    constant;             /* every stage is the start */
  PetscScalar *trial;                /* the stages plus a change, for a residual there */
  PetscScalar *kept;                 /* the stages at the last WindowKeep() */
  PetscScalar *transient;            /* the transient variable at the points of one step */
  PetscScalar *value, *slope;        /* two adjacent planes for one state */
  PetscScalar *slopes;               /* SLOPES planes for a residual */
} * Window;

typedef enum {
  GUESS_CONSTANT,
  GUESS_EXTRAPOLATED,
  GUESS_SAVED, /* as far as the saved steps reach, and extrapolated from there */
  GUESS_KEPT   /* by WindowKeep() */
} Guess;

PetscErrorCode WindowCreate(Problem problem, TimeGrid grid, Window *window);
PetscErrorCode WindowDestroy(Window *window);

PetscErrorCode WindowReshape(Window window, PetscInt steps, PetscInt nodes);
PetscErrorCode WindowSetStart(Window window, const PetscScalar start[], PetscBool restart);

/* Takes another start for the same steps, and leaves in its place by how much that differs. */
void WindowMoveStart(Window window, PetscScalar start[]);

/* Makes the window one step, which every time rank has. */
PetscErrorCode WindowSetStep(Window window, const Step *step);

/* Adds a step to the active ones. */
void WindowAppend(Window window, PetscReal t, PetscReal h);

/* Keeps only the first of them. */
void WindowTruncate(Window window, PetscInt steps);

/* Without a last step, which may be NULL, an extrapolation is constant. */
PetscErrorCode WindowGuess(Window window, Guess guess, const Step *last);

/* The guess for a single step that lies within another */
void WindowGuessFromStep(Window window, const Step *step);

/* Keeps the stages of a single step as a guess. */
PetscErrorCode WindowKeep(Window window);

/* Saves a copy of the active steps as of the last residual. */
PetscErrorCode WindowSave(Window window);

/* Keeps only the first of the saved steps. */
void WindowKeepSaved(Window window, PetscInt steps);

/* Gives a saved step, and the one before unless it is the first. It is false on all time ranks but the one that has them. */
PetscBool WindowGetSaved(Window window, PetscInt index, Step *before, Step *step);

/* Sets one of this rank's stages. */
void WindowSetPlane(Window window, PetscInt plane, const PetscScalar values[]);

/* Lowers steps to the number of leading ones in which no field that has always been positive turns negative. */
PetscErrorCode WindowCountPositive(Window window, PetscInt *steps);

/* The same for the steps that stay within the application's bounds, at their nodes or, with between, everywhere. Nodes that miss a bound
   by less than the tolerance are put onto it. */
PetscErrorCode WindowCountInside(Window window, PetscBool between, PetscInt *steps);

/* Whether a step that was computed ahead lies within the bounds as they are now, if there are any */
PetscErrorCode WindowStepIsInside(Window window, const Step *step, PetscBool *inside);

/* Fills a single step by backward Euler from node to node, within the bounds. Gives its end, and an estimate unless error is NULL. */
PetscErrorCode WindowStepWithinBounds(Window window, PetscScalar end[], PetscScalar error[], PetscBool *solved);

/* Subtracts a correction, and gives the largest entry of it for each of this rank's stages. */
void WindowCorrect(Window window, const PetscScalar correction[], PetscReal largest[]);

/* The residual of this rank's stages, as they are or less factor times a correction. A step in which the application asks to stop gets an
   infinite one unless it is the first, so that it waits its turn. */
PetscErrorCode WindowResidual(Window window, PetscReal factor, const PetscScalar correction[], PetscScalar r[], TSConvergedReason *reason);

/* The residual at one node of a step with these planes */
PetscErrorCode WindowNodeResidual(Window window, PetscReal t, PetscReal h, const PetscScalar *const values[], PetscInt node,
                                  PetscScalar r[]);

/* The function at a share of a step in which this rank has a stage, on its polynomial or on its chord. The TS is at the step present. Unless
   state is NULL, it gets the arguments, which hold until the next call. */
PetscErrorCode WindowDefect(Window window, PetscInt present, PetscInt step, PetscReal share, PetscBool chord, PetscScalar defect[],
                            State *state);

/* Gives each time rank all stages of its steps, which a residual does too. */
PetscErrorCode WindowShare(Window window);

/* The planes of a step in which this rank has a stage, as they were then */
void WindowGetStep(Window window, PetscInt step, const PetscScalar *values[]);

/* The mean over some leading steps, the same on every time rank. It holds until the next call for a state. */
PetscErrorCode WindowMeanState(Window window, PetscInt steps, State *state);

/* One of this rank's stages, likewise */
State WindowGetState(Window window, PetscInt plane);

/* Gives every time rank a copy of some stages; stage -1 is the start. */
PetscErrorCode WindowFetch(Window window, PetscInt first, PetscInt count, PetscScalar values[]);
