/* Collocation steps solve a variational inequality as long as they stay within its bounds. A step that meets one is left to the
   application's own solver. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/window/windowimpl.h"

PetscErrorCode WindowCountInside(Window w, PetscInt *steps)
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

    for (PetscInt i = 0; i < w->n; i++) {
      const PetscReal inside = PetscClipInterval(PetscRealPart(u[i]), PetscRealPart(lower[i]), PetscRealPart(upper[i]));

      if (PetscAbsReal(inside - PetscRealPart(u[i])) * weights.weight[i] > 1) *steps = PetscMin(*steps, stage / M);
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
