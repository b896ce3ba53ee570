/* First guesses for a window, by extrapolating the last step. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/stages/stagesimpl.h"

#define POLYNOMIAL_REACH 3   /* steps; further out it grows too fast */
#define CLEARLY_BETTER   0.7 /* what a bolder guess must achieve, since it is the riskier one */

static PetscBool Applies(const Window *w, Guess guess, const Step *last)
{
  if (guess == GUESS_CONSTANT) return PETSC_TRUE;
  if (!last || last->h == 0 || last->t + last->h != w->t[0]) return PETSC_FALSE;
  return (PetscBool)(guess == GUESS_SECANT || (PetscReal)w->active * w->dt[0] <= POLYNOMIAL_REACH * last->h);
}

/* The window's start plus the change that the last step foretells, since the application may have moved the solution a little. */
static void Extrapolate(Stages s, Guess guess, const Step *last, PetscInt stage, PetscScalar out[])
{
  const PetscInt     M                     = s->window.radau.nodes;
  const PetscScalar *planes[MAX_NODES + 2] = {s->start};
  PetscReal          weight[MAX_NODES + 2] = {1};

  if (guess != GUESS_CONSTANT) {
    const PetscReal share = (StageTime(&s->window, stage) - last->t) / last->h;

    for (PetscInt j = 0; j <= M; j++) planes[j + 1] = PLANE(last->values, j, s->n);
    if (guess == GUESS_POLYNOMIAL) RadauInterpolationWeights(&s->window.radau, share, weight + 1);
    else {
      weight[1]     = 1 - share;
      weight[M + 1] = share;
    }
    weight[M + 1] -= 1;
  }
  PlanesCombine(s->n, guess == GUESS_CONSTANT ? 1 : M + 2, weight, planes, out);
}

PetscErrorCode StagesGuess(Stages s, Guess guess, const Step *last)
{
  const Window    *w = &s->window;
  const PetscReal *limit;

  PetscFunctionBegin;
  if (guess == GUESS_KEPT) PetscCall(PetscArraycpy(s->U, s->kept, (size_t)w->mine * s->n));
  if (guess == GUESS_KEPT) PetscFunctionReturn(PETSC_SUCCESS);
  while (!Applies(w, guess, last)) guess = (Guess)(guess - 1);
  for (PetscInt k = 0; k < w->mine; k++) Extrapolate(s, guess, last, w->layout.mine.firstplane + k, PLANE(s->U, k, s->n));
  if (guess == GUESS_CONSTANT) PetscFunctionReturn(PETSC_SUCCESS);

  /* A concentration that is extrapolated past zero leads the iteration to a spurious root, or out of the function's domain */
  PetscCall(DaeGetLowerLimits(ProblemGetDae(s->problem), &limit));
  for (PetscScalar *u = s->U; u < PLANE(s->U, w->mine, s->n); u += s->n)
    for (PetscInt i = 0; i < s->n; i++) u[i] = limit[i] > -INFINITY && PetscRealPart(u[i]) < 0 ? s->start[i] : u[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesKeep(Stages s)
{
  const size_t count = (size_t)s->window.layout.mine.planes * s->n;

  PetscFunctionBegin;
  if (!s->kept) PetscCall(PetscMalloc1(count, &s->kept));
  PetscCall(PetscArraycpy(s->kept, s->U, count));
  for (PetscInt stage = 0; stage < s->window.radau.nodes; stage++) {
    PetscCall(StagesFetch(s, stage, 1, s->value));
    DaeRemember(ProblemGetDae(s->problem), s->value);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesCountPositive(Stages s, PetscInt *steps)
{
  const Window    *w = &s->window;
  const PetscReal *limit;

  PetscFunctionBegin;
  PetscCall(DaeGetLowerLimits(ProblemGetDae(s->problem), &limit));
  for (PetscInt k = 0; k < w->mine; k++)
    for (PetscInt i = 0; i < s->n; i++)
      if (PetscRealPart(s->U[k * s->n + i]) < limit[i]) *steps = PetscMin(*steps, (w->layout.mine.firstplane + k) / w->radau.nodes);
  PetscCall(ReduceInPlace(w->layout.grid.all, steps, 1, MPIU_INT, MPI_MIN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesBestGuess(Stages s, const Step *last, Guess *best)
{
  const Window  *w                    = &s->window;
  const PetscInt stage                = w->active * w->radau.nodes - 1;
  PetscReal      distance[GUESS_KEPT] = {0}, size;

  PetscFunctionBegin;
  if (!Applies(w, GUESS_SECANT, last)) PetscFunctionReturn(PETSC_SUCCESS);
  for (int guess = 0; guess < GUESS_KEPT; guess++) {
    if (!Applies(w, (Guess)guess, last)) distance[guess] = INFINITY;
    else if (TimeLayoutOwner(&w->layout, stage) == w->layout.grid.rank) {
      Extrapolate(s, (Guess)guess, last, stage, s->value);
      PlaneSubtract(s->n, s->value, PLANE(s->U, stage - w->layout.mine.firstplane, s->n), &distance[guess], &size);
    }
  }
  PetscCall(ReduceInPlace(w->layout.grid.all, distance, GUESS_KEPT, MPIU_REAL, MPI_MAX));
  *best = GUESS_CONSTANT;
  for (int guess = 1; guess < GUESS_KEPT; guess++)
    if (distance[guess] < CLEARLY_BETTER * distance[*best]) *best = (Guess)guess;
  PetscFunctionReturn(PETSC_SUCCESS);
}
