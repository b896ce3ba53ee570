/* Collocation steps solve a variational inequality as long as they stay within its bounds. A step that meets one is left to the
   application's own solver. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/window/windowimpl.h"

/* How far the polynomial of one unknown goes beyond its bounds in the gap before a node. It is followed finely only where its Legendre
   series lets it come near one. */
static PetscReal Overshoot(const Radau *radau, const PetscScalar *const values[], PetscInt i, PetscInt node, PetscReal lower,
                           PetscReal upper)
{
  const int pieces                = 64;
  PetscReal series[MAX_NODES + 1] = {0}, legendre[MAX_NODES + 1], swing = 0, worst = 0;

  for (PetscInt d = 0; d <= radau->nodes; d++) {
    for (PetscInt j = 0; j <= radau->nodes; j++) series[d] += radau->legendre[d][j] * PetscRealPart(values[j][i]);
    if (d) swing += PetscAbsReal(series[d]);
  }
  for (int k = 1; k < pieces && (series[0] - swing < lower || series[0] + swing > upper); k++) {
    PetscReal u = 0;

    LegendreValues(radau->nodes, radau->point[node] + (radau->point[node + 1] - radau->point[node]) * k / pieces, legendre);
    for (PetscInt d = 0; d <= radau->nodes; d++) u += series[d] * legendre[d];
    worst = PetscMax(worst, PetscMax(lower - u, u - upper));
  }
  return worst;
}

PetscErrorCode WindowCountInside(Window w, PetscBool between, PetscInt *steps)
{
  const PetscInt     M     = w->radau->nodes;
  PetscScalar       *lower = w->value, *upper = w->slope;
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(ProblemGetBounds(w->problem, lower, upper));
  for (PetscInt k = 0, stage = w->layout.mine.firstplane; k < w->mine; k++, stage++) {
    PetscScalar *u = PLANE(w->U, k, w->n);

    WindowGetStep(w, stage / M, values);
    const RowWeights weights = WeightsOfStep(ProblemGetWeights(w->problem), 0, w->n, values[0], values[M]);

    for (PetscInt i = 0; i < w->n && stage / M < *steps; i++) {
      const PetscReal low = PetscRealPart(lower[i]), high = PetscRealPart(upper[i]),
                      inside = PetscClipInterval(PetscRealPart(u[i]), low, high);
      const PetscReal beyond = between ? Overshoot(w->radau, values, i, stage % M, low, high) : 0;

      if (PetscMax(PetscAbsReal(inside - PetscRealPart(u[i])), beyond) * weights.weight[i] > 1) *steps = stage / M;
      else if (inside != PetscRealPart(u[i])) u[i] = inside;
    }
  }
  PetscCall(ReduceInPlace(w->layout.grid.all, steps, 1, MPIU_INT, MPI_MIN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowStepIsInside(Window w, const Step *step, PetscBool *inside)
{
  PetscBool bounds, outside = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ProblemHasBounds(w->problem, &bounds));
  if (bounds) PetscCall(ProblemGetBounds(w->problem, w->value, w->slope));
  for (PetscInt j = 1; j <= step->radau->nodes && bounds; j++)
    for (PetscInt i = 0; i < w->n; i++) {
      const PetscReal u = PetscRealPart(PLANE(step->values, j, w->n)[i]);

      if (u < PetscRealPart(w->value[i]) || u > PetscRealPart(w->slope[i])) outside = PETSC_TRUE;
    }
  if (bounds) PetscCall(ReduceAny(w->layout.grid.all, &outside));
  *inside = (PetscBool)!outside;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every time rank takes the same steps. One step of the whole length has about twice their error, or with a single node two halves have
   half of it. */
PetscErrorCode WindowStepWithinBounds(Window w, PetscScalar end[], PetscScalar error[], PetscBool *solved)
{
  const PetscInt M = w->radau->nodes, parts = M > 1 ? 1 : 2;

  PetscFunctionBegin;
  *solved     = PETSC_TRUE;
  w->constant = PETSC_FALSE;
  PetscCall(PetscArraycpy(end, w->start, w->n));
  for (PetscInt m = 0, k = -w->layout.mine.firstplane; m < M && *solved; m++, k++) {
    const PetscReal *point = &w->radau->point[m];

    PetscCall(ProblemSolveInequality(w->problem, w->t[0] + w->dt[0] * point[0], w->dt[0] * (point[1] - point[0]), end, end, solved));
    if (k >= 0 && k < w->mine) PetscCall(PetscArraycpy(PLANE(w->U, k, w->n), end, w->n));
  }
  if (!error) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(error, w->start, w->n));
  for (PetscInt k = 0; k < parts && *solved; k++)
    PetscCall(ProblemSolveInequality(w->problem, w->t[0] + w->dt[0] * (PetscReal)k / 2, w->dt[0] / (PetscReal)parts, error, error, solved));
  PlanesAdd(w->n, (PetscReal)parts, error, -(PetscReal)parts, end, error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
