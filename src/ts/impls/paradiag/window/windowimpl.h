#pragma once

#include "ts/impls/paradiag/window/window.h"

#define SLOPES 4 /* are made in one pass over a step */

/* saved.c. The first sets the leading stages that the held steps cover, and counts them. The caller frees the values of the second. */
PetscErrorCode InterpolateSaved(Window s, PetscInt *covered);
PetscErrorCode FetchLastSaved(Window s, Step *step);
PetscErrorCode WindowDropSaved(Window s);

static inline PetscReal StageTime(Window w, PetscInt stage)
{
  return w->t[stage / w->radau->nodes] + w->dt[stage / w->radau->nodes] * w->radau->point[stage % w->radau->nodes + 1];
}
