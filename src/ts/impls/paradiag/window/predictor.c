/* First guesses for a window, by extrapolating the last step. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/window/windowimpl.h"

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
static PetscErrorCode BestDegree(Window w, const Step *last, PetscInt *degree)
{
  const PetscInt M = last->radau->nodes, tile                         = 256;
  PetscReal      terms[MAX_NODES][MAX_NODES + 1], size[MAX_NODES + 1] = {0};

  PetscFunctionBegin;
  SeriesTerms(last->radau, (StageTime(w, w->active * w->radau->nodes - 1) - last->t) / last->h, terms);
  for (PetscInt first = 0; first < w->n; first += tile) {
    const PetscInt     count = PetscMin(tile, w->n - first);
    const PetscScalar *planes[MAX_NODES + 1];

    for (PetscInt j = 0; j <= M; j++) planes[j] = PLANE(last->values, j, w->n) + first;
    for (PetscInt d = 0; d < M; d++) {
      PlanesCombine(count, M + 1, terms[d], planes, w->value);
      const PetscReal largest = PlaneMax(count, w->value);

      size[d] = PetscMax(size[d], largest);
    }
  }
  PetscCall(ReduceInPlace(w->layout.grid.space, size, M, MPIU_REAL, MPI_MAX));
  if (M > 1) size[M] = size[M - 2] > 0 ? size[M - 1] * size[M - 1] / size[M - 2] : INFINITY;
  else size[M] = w->active == 1 ? 0 : INFINITY; /* a single node says nothing of its own range */
  *degree = 0;
  for (PetscInt d = 1; d <= M; d++)
    if (size[d] < size[*degree]) *degree = d;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The base plus the change that the last step foretells. That is not its own end if the application has moved the solution. */
static void Extrapolate(Window w, PetscInt degree, const Step *last, const PetscScalar base[], PetscInt stage, PetscScalar out[])
{
  const PetscInt     points                = degree ? last->radau->nodes + 1 : 0;
  const PetscScalar *planes[MAX_NODES + 2] = {base};
  PetscReal          weight[MAX_NODES + 2] = {1}, terms[MAX_NODES][MAX_NODES + 1];

  if (degree) SeriesTerms(last->radau, (StageTime(w, stage) - last->t) / last->h, terms);
  for (PetscInt j = 0; j < points; j++) {
    planes[j + 1] = PLANE(last->values, j, w->n);
    for (PetscInt d = 0; d < degree; d++) weight[j + 1] += terms[d][j];
  }
  PlanesCombine(w->n, points + 1, weight, planes, out);
}

static PetscErrorCode GuessFromSaved(Window w)
{
  PetscInt covered, degree;
  Step     last;

  PetscFunctionBegin;
  PetscCall(InterpolateSaved(w, &covered));
  if (covered == w->active * w->radau->nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FetchLastSaved(w, &last));
  PetscCall(BestDegree(w, &last, &degree));
  for (PetscInt k = PetscMax(covered - w->layout.mine.firstplane, 0); k < w->mine; k++)
    Extrapolate(w, degree, &last, PLANE(last.values, last.radau->nodes, w->n), w->layout.mine.firstplane + k, PLANE(w->U, k, w->n));
  PetscCall(PetscFree(last.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowGuess(Window w, Guess guess, const Step *last)
{
  PetscInt         degree = 0;
  const PetscReal *limit;

  PetscFunctionBegin;
  w->constant = PETSC_FALSE;
  if (guess == GUESS_KEPT) PetscCall(PetscArraycpy(w->U, w->kept, (size_t)w->mine * w->n));
  if (guess == GUESS_KEPT) PetscFunctionReturn(PETSC_SUCCESS);
  if (guess == GUESS_SAVED) PetscCall(GuessFromSaved(w));
  if (guess == GUESS_EXTRAPOLATED && StepEndsAt(last, w->t[0])) PetscCall(BestDegree(w, last, &degree));
  for (PetscInt k = 0; k < w->mine && guess != GUESS_SAVED; k++)
    Extrapolate(w, degree, last, w->start, w->layout.mine.firstplane + k, PLANE(w->U, k, w->n));
  w->constant = (PetscBool)(!degree && guess != GUESS_SAVED);
  if (w->constant || (guess == GUESS_SAVED && w->saved.layout.steps == 1)) PetscFunctionReturn(PETSC_SUCCESS); /* that one has converged */

  /* No correction would hold back what is extrapolated in a null space */
  for (PetscInt k = 0; k < w->mine && ProblemGetJacobian(w->problem)->null; k++) {
    PlanesAdd(w->n, 1, PLANE(w->U, k, w->n), -1, w->start, w->value);
    PetscCall(ProblemRemoveNullSpace(w->problem, w->value));
    PlanesAdd(w->n, 1, w->start, 1, w->value, PLANE(w->U, k, w->n));
  }
  /* A concentration that is extrapolated past zero leads the iteration to a spurious root, or out of the function's domain */
  PetscCall(WeightsGetLowerLimits(ProblemGetWeights(w->problem), &limit));
  for (PetscScalar *u = w->U; u < PLANE(w->U, w->mine, w->n); u += w->n)
    for (PetscInt i = 0; i < w->n; i++) u[i] = limit[i] > -INFINITY && PetscRealPart(u[i]) < 0 ? w->start[i] : u[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WindowGuessFromStep(Window w, const Step *step)
{
  w->constant = PETSC_FALSE;
  for (PetscInt k = 0; k < w->mine; k++)
    StepEvaluate(step, w->n, (StageTime(w, w->layout.mine.firstplane + k) - step->t) / step->h, PLANE(w->U, k, w->n));
}

PetscErrorCode WindowKeep(Window w)
{
  const size_t count = (size_t)w->layout.mine.planes * w->n;

  PetscFunctionBegin;
  if (!w->kept) PetscCall(PetscMalloc1(count, &w->kept));
  PetscCall(PetscArraycpy(w->kept, w->U, count));
  for (PetscInt stage = 0; stage < w->radau->nodes; stage++) {
    PetscCall(WindowFetch(w, stage, 1, w->value));
    WeightsRemember(ProblemGetWeights(w->problem), w->value);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowCountPositive(Window w, PetscInt *steps)
{
  const PetscReal *limit;

  PetscFunctionBegin;
  PetscCall(WeightsGetLowerLimits(ProblemGetWeights(w->problem), &limit));
  for (PetscInt k = 0; k < w->mine; k++)
    for (PetscInt i = 0; i < w->n; i++)
      if (PetscRealPart(w->U[k * w->n + i]) < limit[i]) *steps = PetscMin(*steps, (w->layout.mine.firstplane + k) / w->radau->nodes);
  PetscCall(ReduceInPlace(w->layout.grid.all, steps, 1, MPIU_INT, MPI_MIN));
  PetscFunctionReturn(PETSC_SUCCESS);
}
