/* First guesses for a window, by extrapolating the last step. */
#include "ts/impls/paradiag/paradiagimpl.h"
#include "sys/reduce.h"

#define POLYNOMIAL_REACH 3    /* steps; further out it grows too fast */
#define UNDERSHOOT       1e-6 /* a field that goes no further below zero counts as positive */

static PetscBool Applies(const Window *w, Guess guess, const Step *last)
{
  if (guess == GUESS_CONSTANT) return PETSC_TRUE;
  if (last->h == 0 || w->ts->steprestart || last->t + last->h != w->t[0]) return PETSC_FALSE;
  return (PetscBool)(guess == GUESS_SECANT || (PetscReal)w->active * w->h <= POLYNOMIAL_REACH * last->h);
}

/* The window's start plus the change that the last step foretells, since the application may have moved the solution a little. */
static void Extrapolate(const Window *w, Guess guess, const Step *last, PetscInt stage, PetscScalar out[])
{
  const PetscInt     M                     = w->radau->nodes;
  const PetscScalar *planes[MAX_NODES + 2] = {w->start};
  PetscReal          weight[MAX_NODES + 2] = {1};

  if (guess != GUESS_CONSTANT) {
    const PetscReal s = (WindowStageTime(w, stage) - last->t) / last->h;

    for (PetscInt j = 0; j <= M; j++) planes[j + 1] = PLANE(last->values, j, w->n);
    if (guess == GUESS_POLYNOMIAL) RadauInterpolationWeights(w->radau, s, weight + 1);
    else {
      weight[1]     = 1 - s;
      weight[M + 1] = s;
    }
    weight[M + 1] -= 1;
  }
  PlanesCombine(w->n, guess == GUESS_CONSTANT ? 1 : M + 2, weight, planes, out);
}

/* A concentration that is extrapolated past zero leads the iteration to a spurious root, or out of the function's domain. */
static PetscErrorCode KeepPositiveFields(Window *w, PetscScalar U[])
{
  const PetscInt *of    = w->fields.of;
  PetscReal      *above = w->fields.reach, *below = above + w->fields.count;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(above, 2 * w->fields.count));
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal value = PetscRealPart(w->start[i]);

    if (value > above[of[i]]) above[of[i]] = value;
    if (-value > below[of[i]]) below[of[i]] = -value;
  }
  PetscCall(ReduceInPlace(w->grid.space, above, 2 * w->fields.count, MPIU_REAL, MPI_MAX));
  for (PetscInt s = 0; s < WindowActiveStages(w); s++) {
    PetscScalar *u = PLANE(U, s, w->n);

    for (PetscInt i = 0; i < w->n; i++)
      if (below[of[i]] <= UNDERSHOOT * above[of[i]] && PetscRealPart(u[i]) < 0) u[i] = w->start[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowGuess(Window *w, Guess guess, const Step *last)
{
  const PetscReal size = PlaneMax(w->n, w->start);
  PetscScalar    *U;

  PetscFunctionBegin;
  while (!Applies(w, guess, last)) guess = (Guess)(guess - 1);
  PetscCall(VecGetArray(w->U, &U));
  for (PetscInt s = 0; s < w->layout.mine.planes; s++) {
    const PetscInt stage = w->layout.mine.firstplane + s;

    Extrapolate(w, s < WindowActiveStages(w) ? guess : GUESS_CONSTANT, last, stage, PLANE(U, s, w->n));
    w->norms[stage] = (StageNorms){.size = size};
  }
  if (guess != GUESS_CONSTANT) PetscCall(KeepPositiveFields(w, U));
  PetscCall(VecRestoreArray(w->U, &U));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Which guess would have come nearest to the end of the window that has just converged; a bolder one must do clearly better. */
PetscErrorCode WindowBestGuess(Window *w, const Step *last, Guess *best)
{
  const PetscInt     stage                 = w->active * w->radau->nodes - 1;
  PetscReal          distance[GUESS_KINDS] = {0}, size;
  const PetscScalar *U;

  PetscFunctionBegin;
  if (!Applies(w, GUESS_SECANT, last)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(w->U, &U));
  for (int guess = 0; guess < GUESS_KINDS; guess++) {
    if (!Applies(w, (Guess)guess, last)) distance[guess] = INFINITY;
    else if (TimeLayoutOwner(&w->layout, stage) == w->grid.rank) {
      Extrapolate(w, (Guess)guess, last, stage, w->scratch);
      PlaneSubtract(w->n, w->scratch, PLANE(U, stage - w->layout.mine.firstplane, w->n), &distance[guess], &size);
    }
  }
  PetscCall(VecRestoreArrayRead(w->U, &U));
  PetscCall(ReduceInPlace(w->grid.all, distance, GUESS_KINDS, MPIU_REAL, MPI_MAX));
  *best = GUESS_CONSTANT;
  for (int guess = 1; guess < GUESS_KINDS; guess++)
    if (distance[guess] < 0.7 * distance[*best]) *best = (Guess)guess;
  PetscFunctionReturn(PETSC_SUCCESS);
}
