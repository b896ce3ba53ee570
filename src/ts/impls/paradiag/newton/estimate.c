/* The error estimate: the defect of the collocation polynomial off its nodes, filtered through the step's own equations.

   The defect at the start is RADAU5's, of order M + 1. It says nothing of stiff or algebraic unknowns between the nodes, so what the defect
   between two nodes has beyond it is added. One application of the preconditioner filters all steps at once, but it also carries each
   step's estimate into the next. With alternating signs, the difference of two neighbours gives the local estimate back to within a
   factor of two, whether a mode is damped or not. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

#define REACH_BACK 1.5
#define ACCURACY   0.05 /* of the filter's block solves: an estimate needs one digit */

/* start times the defect at the start, plus between times what that between two nodes has beyond it. Without any time derivative the
   application integrates by itself, presumably to first order, and then the chord takes the polynomial's place. */
static PetscErrorCode Defect(Newton s, PetscInt step, PetscReal start, PetscReal between, PetscScalar defect[])
{
  const Radau    *radau                 = s->window->radau;
  const PetscBool chord                 = s->jacobian->massless;
  const PetscReal share                 = chord ? 0.5 : (radau->point[radau->nodes / 2] + radau->point[radau->nodes / 2 + 1]) / 2;
  const PetscReal scale                 = (step % 2 ? -1 : 1) * (chord ? 2 : 1 / (PetscReal)(radau->nodes + 1));
  PetscReal       weight[MAX_NODES + 1] = {0.5};

  PetscFunctionBegin;
  if (!chord) RadauInterpolationWeights(radau, share, weight);
  PetscCall(WindowDefect(s->window, step, 0, chord, s->work[0]));
  PetscCall(WindowDefect(s->window, step, share, chord, defect));
  for (PetscInt i = 0; i < s->n; i++) { /* the function may be singular at the start, or end before a dip of the polynomial */
    const PetscScalar inside = defect[i] / weight[0], first = Magnitude(s->work[0][i]) < INFINITY ? s->work[0][i] : inside;

    defect[i] = scale * (start * first + (Magnitude(inside) < INFINITY ? between * (first - inside) : 0));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the accumulated estimates in the correction. carried is what the last filter gave, times B / h, or NULL. */
static PetscErrorCode Filter(Newton s, EstimateKind kind, const PetscScalar carried[])
{
  const PetscInt M = s->window->radau->nodes, first = s->window->layout.mine.firstplane;
  PetscScalar   *R;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(s->R));
  PetscCall(VecGetArray(s->R, &R));
  for (PetscInt k = 0; k < s->window->mine; k++) {
    const PetscInt step = (first + k) / M;
    PetscScalar   *r    = PLANE(R, k, s->n);

    if (k && (first + k) % M) PetscCall(PetscArraycpy(r, r - s->n, s->n));
    else PetscCall(Defect(s, step, step || kind == ESTIMATE_ALL, step || kind != ESTIMATE_WITHOUT_JUMPS, r));
    if (carried && !k && !step) PlanesAdd(s->n, 1, r, 1 / s->h, carried, r);
  }
  PetscCall(VecRestoreArray(s->R, &R));
  LinearSolverSetNorm(s->linear, GetRowWeights, s, s->jacobian->bounded);
  PetscCall(LinearSolverApplyOnce(s->linear, s->jacobian->bounded ? ACCURACY : 0, s->R, s->correction));
  s->estimated = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LocalEstimate(Newton s, PetscInt index, PetscScalar error[])
{
  const PetscInt     M = s->window->radau->nodes;
  const PetscScalar *estimates;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(s->correction, &estimates));
  PetscCall(TimeLayoutFetch(&s->window->layout, estimates, (index + 1) * M - 1, error));
  if (index) PetscCall(TimeLayoutFetch(&s->window->layout, estimates, index * M - 1, s->work[1]));
  if (index) PlanesAdd(s->n, 1, error, -1, s->work[1], error);
  PetscCall(VecRestoreArrayRead(s->correction, &estimates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonEstimate(Newton s, EstimateKind kind, PetscInt index, const Step *step, NormType type, PetscReal *norm)
{
  PetscFunctionBegin;
  if (!s->estimated) PetscCall(Filter(s, ESTIMATE_ALL, NULL));
  PetscCall(LocalEstimate(s, index, s->work[0]));
  if (kind != ESTIMATE_ALL) {
    PetscCall(WeightsMultiplyMass(s->dae, s->work[0], s->work[1]));
    PetscCall(Filter(s, kind, s->work[1]));
    PetscCall(LocalEstimate(s, 0, s->work[0]));
  }
  PetscCall(ProblemErrorNorm(s->problem, PLANE(step->values, s->window->radau->nodes, s->n), s->work[0], type, norm));
  PetscCall(ReduceInPlace(s->window->layout.grid.time, norm, 1, MPIU_REAL, MPI_MAX)); /* each time rank has floors of its own */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The polynomial's error is about a multiple of this one, which has the slope 1 at the start. */
static PetscReal NodePolynomial(const Radau *radau, PetscReal s)
{
  PetscReal product = s;

  for (PetscInt j = 1; j <= radau->nodes; j++) product *= 1 - s / radau->point[j];
  return product;
}

/* The node of the last step that lies about as far before the start as this step's second node lies after its first */
static PetscInt NodeBefore(const Step *last, const Step *step)
{
  const PetscReal wanted = step->h * step->radau->point[1] * REACH_BACK;
  PetscInt        j      = last->radau->nodes - 1;

  while (j > 1 && last->h * (1 - last->radau->point[j]) < wanted) j--;
  return j;
}

/* The norms of the gap between the two steps, and of the bend where they meet */
static PetscErrorCode Compare(Newton s, const Step *last, const Step *step, NormType type, PetscReal norms[2])
{
  const Radau       *old = last->radau, *now = step->radau;
  const PetscInt     M = now->nodes, before = NodeBefore(last, step), count = M + old->nodes + 2;
  const PetscReal    at = (old->point[before] - 1) * last->h / step->h, gain = 1 / ((PetscReal)M * NodePolynomial(now, at));
  const PetscScalar *planes[2 * MAX_NODES + 2] = {NULL};
  PetscReal          weight[2 * MAX_NODES + 2] = {0};

  PetscFunctionBegin;
  for (PetscInt j = 0; j <= M; j++) planes[j] = PLANE(step->values, j, s->n);
  planes[M + 1] = PLANE(last->values, old->nodes, s->n);
  planes[M + 2] = PLANE(last->values, before, s->n);
  /* Each step counts from its own value at their common time, since the application may have moved the solution */
  RadauInterpolationWeights(now, at, weight);
  weight[0] -= 1;
  weight[M + 1] = 1;
  weight[M + 2] = -1;
  for (PetscInt j = 0; j <= M + 2; j++) weight[j] *= gain;
  PlanesCombine(s->n, M + 3, weight, planes, s->work[0]);
  for (PetscInt j = 0; j <= old->nodes; j++) planes[M + 1 + j] = PLANE(last->values, j, s->n);
  for (PetscInt j = 0; j < count; j++)
    weight[j] = now->point[1] / 2 * (j <= M ? now->derivative[0][j] : -old->derivative[old->nodes][j - M - 1] * step->h / last->h);
  PlanesCombine(s->n, count, weight, planes, s->work[1]);
  for (int k = 0; k < 2; k++) PetscCall(ProblemErrorNorm(s->problem, planes[M], s->work[k], type, &norms[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonCompareSteps(Newton s, const Step *last, const Step *step, NormType type, PetscReal *norm, PetscBool *kink)
{
  PetscReal norms[2];

  PetscFunctionBegin;
  PetscCall(Compare(s, last, step, type, norms));
  PetscCall(ReduceInPlace(s->window->layout.grid.time, norms, 2, MPIU_REAL, MPI_MAX));
  *norm = PetscMax(norms[0], norms[1]);
  *kink = (PetscBool)(norms[1] > norms[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the first step, at its start. The filter would only lower it, so if it is small the step after this one sees all that is left. */
static PetscErrorCode UnfilteredDefect(Newton s, const Step *step, NormType type, PetscReal *norm)
{
  const PetscScalar *end = PLANE(step->values, step->radau->nodes, s->n);

  PetscFunctionBegin;
  PetscCall(WindowDefect(s->window, 0, 0, PETSC_FALSE, s->work[0]));
  const RowWeights weights = WeightsOfStep(s->dae, 0, s->n, step->values, end);

  for (PetscInt i = 0; i < s->n; i++) s->work[0][i] *= weights.scale[i];
  PetscCall(ProblemErrorNorm(s->problem, end, s->work[0], type, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonSurvey(Newton s, const Step *last, NormType type, PetscReal estimates[])
{
  Window          w     = s->window;
  const PetscBool first = (PetscBool)!StepEndsAt(last, w->t[0]);

  PetscFunctionBegin;
  PetscCall(WindowSave(s->window));
  for (PetscInt l = 0; l < w->active; l++) {
    PetscReal       norms[2] = {-1, -1};
    Step            before   = first ? (Step){0} : *last, step;
    const PetscBool mine     = WindowGetSaved(s->window, l, &before, &step);

    if (mine && before.h > 0) PetscCall(Compare(s, &before, &step, type, norms));
    else if (mine && s->jacobian->bounded) PetscCall(UnfilteredDefect(s, &step, type, norms));
    estimates[l] = PetscMax(norms[0], norms[1]);
  }
  PetscCall(ReduceInPlace(w->layout.grid.time, estimates, w->active, MPIU_REAL, MPI_MAX));
  if (first && estimates[0] >= 0) estimates[0] = w->active > 1 && estimates[0] <= 1 ? PetscMax(estimates[0], estimates[1]) : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}
