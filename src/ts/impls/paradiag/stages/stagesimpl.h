#pragma once

#include "ts/impls/paradiag/stages/stages.h"

#define SLOPES 4 /* are made in one pass over a step */

/* The values start with the step before this rank's first, and each step shares its start with the end of the one before. */
typedef struct {
  TimeLayout   layout;
  const Radau *radau;
  PetscInt     steps, first;
  PetscReal   *t, *dt;
  PetscScalar *values;
} Held;

struct StagesData {
  Problem      problem;
  Window       window;
  Radau        rules[MAX_NODES + 1]; /* those that have been used, to which steps refer */
  PetscInt     n, size;              /* of the spatial vector */
  Halo         halo;
  PetscScalar *U, *trial, *kept, *transient;
  PetscScalar *start, *value;  /* value is followed by slope */
  PetscScalar *slope, *slopes; /* the second is for residuals, and has SLOPES planes */
  PetscBool    constant;       /* every stage is the start */
  Held         held;
};

/* held.c. The first sets the leading stages that the held steps cover, and counts them. The caller frees the values of the second. */
PetscErrorCode InterpolateHeld(Stages s, PetscInt *covered);
PetscErrorCode FetchLastHeld(Stages s, Step *step);
PetscErrorCode StagesDropHeld(Stages s);

static inline PetscReal StageTime(const Window *w, PetscInt stage)
{
  return w->t[stage / w->radau->nodes] + w->dt[stage / w->radau->nodes] * w->radau->point[stage % w->radau->nodes + 1];
}
