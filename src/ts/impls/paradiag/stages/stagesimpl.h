#pragma once

#include "ts/impls/paradiag/stages/stages.h"

#define SLOPES 4 /* are made in one pass over a step */

struct StagesData {
  Problem      problem;
  Window       window;
  Radau        rules[MAX_NODES + 1]; /* those that have been used, to which steps refer */
  PetscInt     n, size;              /* of the spatial vector */
  Halo         halo;
  PetscScalar *U, *trial, *kept;
  PetscScalar *start, *value;  /* value is followed by slope */
  PetscScalar *slope, *slopes; /* the second is for residuals, and has SLOPES planes */
  PetscBool    constant;       /* every stage is the start */
};

static inline PetscReal StageTime(const Window *w, PetscInt stage)
{
  return w->t[stage / w->radau->nodes] + w->dt[stage / w->radau->nodes] * w->radau->point[stage % w->radau->nodes + 1];
}
