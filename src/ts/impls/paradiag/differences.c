/* B and K as finite differences of the function. A shell Jacobian holds one shift at a time, so it cannot supply both. */
#include "ts/impls/paradiag/window.h"
#include "sys/reduce.h"

static PetscErrorCode Difference(Mat A, PetscInt term, Vec X, Vec Y)
{
  const PetscScalar *x;
  PetscScalar       *y;
  PetscReal          norm;
  Window            *w;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &w));
  PetscCall(VecNorm(X, NORM_INFINITY, &norm));
  if (norm == 0) {
    PetscCall(VecZeroEntries(Y));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  const Jacobian *J = &w->jacobian;
  /* Functions are nearly always linear in u', where a longer step loses fewer digits */
  const PetscReal step = (term == TERM_MASS ? 1e-4 / J->h : PETSC_SQRT_MACHINE_EPSILON) * J->scale / norm;

  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArray(Y, &y));
  PlanesCombine(w->n, 2, (PetscReal[]){1, step}, (const PetscScalar *[]){term == TERM_MASS ? J->udot : J->u, x}, J->work);
  PetscCall(WindowFunction(w, J->t, term == TERM_MASS ? J->u : J->work, term == TERM_MASS ? J->work : J->udot, y));
  for (PetscInt i = 0; i < w->n; i++) y[i] = (y[i] - J->f[i]) / step;
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArray(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Mass(Mat A, Vec x, Vec y)
{
  return Difference(A, TERM_MASS, x, y);
}

static PetscErrorCode MatMult_Stiffness(Mat A, Vec x, Vec y)
{
  return Difference(A, TERM_STIFFNESS, x, y);
}

PetscErrorCode DifferenceTermCreate(Window *w, PetscInt term, Mat *A)
{
  PetscFunctionBegin;
  PetscCall(MatCreateShell(w->grid.space, w->n, w->n, w->size, w->size, w, A));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, (void (*)(void))(term == TERM_MASS ? MatMult_Mass : MatMult_Stiffness)));
  w->jacobian.differenced = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The function may have changed since the last window, and a stale base value would swamp the differences. */
PetscErrorCode DifferencesRebase(Window *w)
{
  Jacobian *J = &w->jacobian;

  PetscFunctionBegin;
  if (!J->differenced) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WindowFunction(w, J->t, J->u, J->udot, J->f));
  J->scale = PetscMax(PlaneMax(w->n, J->u), J->h * PlaneMax(w->n, J->f));
  PetscCall(ReduceInPlace(w->grid.space, &J->scale, 1, MPIU_REAL, MPI_MAX));
  if (J->scale == 0) J->scale = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}
