/* The collocation polynomial of one step, apart from any window */
#pragma once

#include "mat/radau.h"
#include "sys/planes.h"

typedef struct {
  PetscReal    t, h;   /* its start and size; h is 0 if there is none */
  const Radau *radau;  /* its rule */
  PetscScalar *values; /* a plane for its start, then one for each node */
} Step;

static inline PetscBool StepEndsAt(const Step *step, PetscReal t)
{
  return (PetscBool)(step && step->h > 0 && step->t + step->h == t);
}

/* The time at which data that switch at the start of a step have their new value */
static inline PetscReal StepJustAfterStart(PetscReal t, PetscReal h)
{
  return t + 2 * PETSC_MACHINE_EPSILON * PetscMax(PetscAbsReal(t), h);
}

/* Points to each of its planes of n rows. */
static inline void StepGetPlanes(const Step *step, PetscInt n, const PetscScalar *planes[])
{
  for (PetscInt j = 0; j <= step->radau->nodes; j++) planes[j] = PLANE(step->values, j, n);
}

/* Its value at a share of it */
static inline void StepEvaluate(const Step *step, PetscInt n, PetscReal share, PetscScalar value[])
{
  const PetscScalar *planes[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1];

  StepGetPlanes(step, n, planes);
  RadauInterpolationWeights(step->radau, share, weight);
  PlanesCombine(n, step->radau->nodes + 1, weight, planes, value);
}

/* Fills the values of a piece of it, whose times are set. */
static inline void StepRestrict(const Step *step, PetscInt n, Step *piece)
{
  const PetscReal end = piece->t + piece->h;

  for (PetscInt j = 0; j <= piece->radau->nodes; j++) {
    const PetscReal t = j < piece->radau->nodes ? piece->t + piece->h * piece->radau->point[j] : end;

    StepEvaluate(step, n, StepEndsAt(step, t) ? 1 : (t - step->t) / step->h, PLANE(piece->values, j, n));
  }
}
