#pragma once

#include "ts/impls/paradiag/window/window.h"

#define SLOPES 4 /* are made in one pass over a step */

/* Sets the leading stages that the saved steps cover, and counts them. */
PetscErrorCode InterpolateSaved(Window s, PetscInt *covered);

/* Gives every time rank the last saved step. The caller frees its values. */
PetscErrorCode FetchLastSaved(Window s, Step *step);
PetscErrorCode WindowDropSaved(Window s);

static inline PetscReal StageTime(Window w, PetscInt stage)
{
  return w->t[stage / w->radau->nodes] + w->dt[stage / w->radau->nodes] * w->radau->point[stage % w->radau->nodes + 1];
}
