#pragma once

#include "ts/impls/paradiag/stages/stages.h"

struct StagesData {
  Problem      problem;
  Window       window;
  PetscInt     n, size; /* of the spatial vector */
  Halo         halo;
  PetscScalar *U, *trial, *kept;
  PetscScalar *start, *value; /* value is followed by slope */
  PetscScalar *slope;
};

static inline PetscReal StageTime(const Window *w, PetscInt stage)
{
  return w->t[stage / w->radau.nodes] + w->dt[stage / w->radau.nodes] * w->radau.point[stage % w->radau.nodes + 1];
}
