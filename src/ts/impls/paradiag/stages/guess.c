/* First guesses for a window, by extrapolating the last step. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/stages/stagesimpl.h"

#define SECANT_REACH 3 /* steps, for a single node, whose series says nothing of its own range */

/* The last step's polynomial as a Legendre series: row d takes its values to the coefficient of degree d + 1, times how far that
   polynomial moves from the step's end to the share s of it. */
static void SeriesTerms(const Radau *radau, PetscReal s, PetscReal terms[MAX_NODES][MAX_NODES + 1])
{
  PetscReal legendre[MAX_NODES + 1];

  LegendreValues(radau->nodes, s, legendre);
  for (PetscInt d = 0; d < radau->nodes; d++)
    for (PetscInt j = 0; j <= radau->nodes; j++) terms[d][j] = radau->legendre[d + 1][j] * (legendre[d + 1] - 1);
}

/* Far from its step the series grows again, and so it is cut before its smallest term. Beyond the last, the terms fall as they did. */
static PetscErrorCode BestDegree(Stages s, const Step *last, PetscInt *degree)
{
  const Window  *w = &s->window;
  const PetscInt M = last->radau->nodes, tile                         = 256;
  PetscReal      terms[MAX_NODES][MAX_NODES + 1], size[MAX_NODES + 1] = {0};

  PetscFunctionBegin;
  SeriesTerms(last->radau, (StageTime(w, w->active * w->radau->nodes - 1) - last->t) / last->h, terms);
  for (PetscInt first = 0; first < s->n; first += tile) {
    const PetscInt     count = PetscMin(tile, s->n - first);
    const PetscScalar *planes[MAX_NODES + 1];

    for (PetscInt j = 0; j <= M; j++) planes[j] = PLANE(last->values, j, s->n) + first;
    for (PetscInt d = 0; d < M; d++) {
      PlanesCombine(count, M + 1, terms[d], planes, s->value);
      const PetscReal largest = PlaneMax(count, s->value);

      size[d] = PetscMax(size[d], largest);
    }
  }
  PetscCall(ReduceInPlace(w->layout.grid.space, size, M, MPIU_REAL, MPI_MAX));
  if (M > 1) size[M] = size[M - 2] > 0 ? size[M - 1] * size[M - 1] / size[M - 2] : INFINITY;
  else size[M] = w->active <= SECANT_REACH ? 0 : INFINITY;
  *degree = 0;
  for (PetscInt d = 1; d <= M; d++)
    if (size[d] < size[*degree]) *degree = d;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The base plus the change that the last step foretells. That is not its own end if the application has moved the solution. */
static void Extrapolate(Stages s, PetscInt degree, const Step *last, const PetscScalar base[], PetscInt stage, PetscScalar out[])
{
  const PetscInt     points                = degree ? last->radau->nodes + 1 : 0;
  const PetscScalar *planes[MAX_NODES + 2] = {base};
  PetscReal          weight[MAX_NODES + 2] = {1}, terms[MAX_NODES][MAX_NODES + 1];

  if (degree) SeriesTerms(last->radau, (StageTime(&s->window, stage) - last->t) / last->h, terms);
  for (PetscInt j = 0; j < points; j++) {
    planes[j + 1] = PLANE(last->values, j, s->n);
    for (PetscInt d = 0; d < degree; d++) weight[j + 1] += terms[d][j];
  }
  PlanesCombine(s->n, points + 1, weight, planes, out);
}

static PetscErrorCode GuessFromHeld(Stages s)
{
  const Window *w = &s->window;
  PetscInt      covered, degree;
  Step          last;

  PetscFunctionBegin;
  PetscCall(InterpolateHeld(s, &covered));
  if (covered == w->active * w->radau->nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FetchLastHeld(s, &last));
  PetscCall(BestDegree(s, &last, &degree));
  for (PetscInt k = PetscMax(covered - w->layout.mine.firstplane, 0); k < w->mine; k++)
    Extrapolate(s, degree, &last, PLANE(last.values, last.radau->nodes, s->n), w->layout.mine.firstplane + k, PLANE(s->U, k, s->n));
  PetscCall(PetscFree(last.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesGuess(Stages s, Guess guess, const Step *last)
{
  const Window    *w      = &s->window;
  PetscInt         degree = 0;
  Dae              dae    = ProblemGetDae(s->problem);
  const PetscReal *limit;

  PetscFunctionBegin;
  s->constant = PETSC_FALSE;
  if (guess == GUESS_KEPT) PetscCall(PetscArraycpy(s->U, s->kept, (size_t)w->mine * s->n));
  if (guess == GUESS_KEPT) PetscFunctionReturn(PETSC_SUCCESS);
  if (guess == GUESS_HELD) PetscCall(GuessFromHeld(s));
  if (guess == GUESS_EXTRAPOLATED && StepEndsAt(last, w->t[0])) PetscCall(BestDegree(s, last, &degree));
  for (PetscInt k = 0; k < w->mine && guess != GUESS_HELD; k++)
    Extrapolate(s, degree, last, s->start, w->layout.mine.firstplane + k, PLANE(s->U, k, s->n));
  s->constant = (PetscBool)(!degree && guess != GUESS_HELD);
  if (s->constant) PetscFunctionReturn(PETSC_SUCCESS);

  /* No correction would hold back what is extrapolated in a null space */
  for (PetscInt k = 0; k < w->mine && DaeGetJacobian(dae)->null; k++) {
    PlanesAdd(s->n, 1, PLANE(s->U, k, s->n), -1, s->start, s->value);
    PetscCall(DaeRemoveNullSpace(dae, s->value));
    PlanesAdd(s->n, 1, s->start, 1, s->value, PLANE(s->U, k, s->n));
  }
  /* A concentration that is extrapolated past zero leads the iteration to a spurious root, or out of the function's domain */
  PetscCall(DaeGetLowerLimits(dae, &limit));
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
  for (PetscInt stage = 0; stage < s->window.radau->nodes; stage++) {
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
      if (PetscRealPart(s->U[k * s->n + i]) < limit[i]) *steps = PetscMin(*steps, (w->layout.mine.firstplane + k) / w->radau->nodes);
  PetscCall(ReduceInPlace(w->layout.grid.all, steps, 1, MPIU_INT, MPI_MIN));
  PetscFunctionReturn(PETSC_SUCCESS);
}
