/* A draw as a user would write it in PETSc: a TS with its function, Jacobians and options. */
#pragma once
#include <petscts.h>
#include "draw.h"

#define NEIGHBOURS 6

typedef struct {
  const Draw *draw;
  Ring        ring;        /* a copy, which events may change */
  int         width;       /* the unknowns of a cell that the TS solves for */
  int         size;        /* of the whole system */
  PetscInt    first, last; /* this rank's rows, the last excluded */
  int        *classes;     /* of the cells */
  int (*neighbours)[NEIGHBOURS];
  double *u, *udot; /* the whole state and its derivative, in the cells' units */
  TS      ts;
  Vec     U;

  long   calls[CALLBACKS]; /* of each callback */
  long   max_calls;        /* of the function, beyond which the run has hung */
  long   fail_call;        /* the call at which the faulty callback fails, or 0 */
  double fail_time;        /* the time from which the function fails */
  bool   raised;           /* some callback has failed */
} Program;

/* With baseline, the options choose one of PETSc's steppers. Options that are set already win over those of the draw. */
PetscErrorCode ProgramCreate(const Draw *draw, bool baseline, bool verbose, Program *program);

/* Sets the initial value, time and step. */
PetscErrorCode ProgramRewind(Program *program);

/* Copies a vector to an array on every rank, in the cells' units. */
PetscErrorCode ProgramGather(const Program *program, Vec V, double values[]);

/* Copies such an array to a vector. */
PetscErrorCode ProgramScatter(const Program *program, const double values[], Vec V);

/* Counts the call of a callback, and raises the draw's error if that is due. */
PetscErrorCode ProgramEnter(Program *program, Callback callback, PetscReal t);

/* Gives the TS the derivative with respect to the parameters of a gradient. */
PetscErrorCode ProgramSetParameters(Program *program, Mat *jacobian);

PetscErrorCode ProgramDestroy(Program *program);
