/* Keeps B and K at the mean state of a window, with the row weights that the convergence tests take from them. */
#include "mat/spatial.h"
#include "ts/impls/paradiag/window.h"
#include "sys/phases.h"
#include "sys/reduce.h"

static PetscErrorCode Allocate(Window *w)
{
  Jacobian      *J     = &w->jacobian;
  const PetscInt reals = w->n * REALS_PER_SCALAR;

  PetscFunctionBegin;
  PetscCall(PetscMalloc7(2 * w->n, &J->u, w->n, &J->f, 2 * w->n, &J->work, w->n, &J->mass, w->n, &J->stiffness, reals, &J->errorweight,
                         reals, &J->roundoffweight));
  J->udot = J->u + w->n;
  PetscCall(VecDuplicate(w->ts->vec_sol, &J->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AverageState(Window *w)
{
  Jacobian          *J = &w->jacobian;
  const PetscInt     M = w->radau->nodes, stages = w->active * M;
  const PetscReal    length = w->t[w->active - 1] + w->dt[w->active - 1] - w->t[0];
  const PetscScalar *U;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(J->u, 2 * w->n));
  PetscCall(VecGetArrayRead(w->U, &U));
  for (PetscInt s = 0; s < WindowActiveStages(w); s++) {
    const PetscInt     stage = w->layout.mine.firstplane + s;
    const PetscScalar *plane = PLANE(U, s, w->n);

    PlanesCombine(w->n, 2, (PetscReal[]){1, w->radau->weight[stage % M + 1] / (PetscReal)w->active}, (const PetscScalar *[]){J->u, plane},
                  J->u);
    for (PetscInt i = 0; stage == stages - 1 && length > 0 && i < w->n; i++) J->udot[i] = (plane[i] - w->start[i]) / length;
  }
  PetscCall(VecRestoreArrayRead(w->U, &U));
  PetscCall(ReduceInPlace(w->grid.time, J->u, 2 * w->n * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
  J->t = 0;
  for (PetscInt s = 0; s < stages; s++) J->t += w->radau->weight[s % M + 1] / (PetscReal)w->active * (WindowStageTime(w, s) - w->t[0]);
  J->t += w->t[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyProbe(Mat A, Vec x, PetscBool transpose, PetscReal *norm)
{
  Vec y;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &y));
  PetscCall((transpose ? MatMultTranspose : MatMult)(A, x, y));
  PetscCall(VecNorm(y, NORM_INFINITY, norm));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A matrix without entries gets one estimate for all its rows. */
static PetscErrorCode RowSums(const Window *w, Mat A, PetscReal sums[])
{
  PetscBool entries;
  PetscReal norm = 0;
  Vec       x;

  PetscFunctionBegin;
  PetscCall(MatHasEntries(A, &entries));
  if (!entries) {
    PetscCall(MatCreateVecs(A, &x, NULL));
    PetscCall(VecSetProbe(x, 0));
    PetscCall(MultiplyProbe(A, x, PETSC_FALSE, &norm));
    PetscCall(VecDestroy(&x));
  }
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscScalar *values;
    PetscInt           count;

    sums[i] = norm;
    if (!entries) continue;
    PetscCall(MatGetRow(A, w->firstrow + i, &count, NULL, &values));
    for (PetscInt k = 0; k < count; k++) sums[i] += PetscAbsScalar(values[k]);
    PetscCall(MatRestoreRow(A, w->firstrow + i, &count, NULL, &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SetWeights(Window *w)
{
  Jacobian *J = &w->jacobian;

  for (PetscInt k = 0; k < w->n * REALS_PER_SCALAR; k++) {
    const PetscInt  i    = k / REALS_PER_SCALAR;
    const PetscReal mass = J->mass[i] / w->h, all = J->stiffness[i] + w->radau->spread * mass;
    const PetscBool sound = (PetscBool)(all > 0 && all < PETSC_MAX_REAL); /* otherwise the blocks fail, or the row is judged unscaled */

    J->errorweight[k]    = sound ? 1 / (mass > 0 ? mass : J->stiffness[i]) : 1;
    J->roundoffweight[k] = sound ? 1 / all : 1;
  }
}

/* Applications attach the null space of K, such as the constants of a Neumann problem, even where the shift removes it. */
static PetscErrorCode CheckNullSpace(Mat terms[], Mat pterms[])
{
  MatNullSpace null, left;
  PetscBool    isnull[2] = {PETSC_TRUE, PETSC_TRUE}, entries;
  PetscReal    part, whole, size;
  Vec          x, z;

  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(terms[TERM_STIFFNESS], &null));
  if (!null) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHasEntries(terms[TERM_STIFFNESS], &entries));
  PetscCall(MatCreateVecs(terms[TERM_STIFFNESS], &x, &z));
  PetscCall(VecSetProbe(x, 0));
  PetscCall(VecCopy(x, z));
  PetscCall(MatNullSpaceRemove(null, z));
  PetscCall(VecAYPX(z, -1, x));
  PetscCall(VecNorm(z, NORM_INFINITY, &size));
  for (PetscInt t = 0; t < 2; t++) {
    PetscCall(MultiplyProbe(terms[t], x, PETSC_FALSE, &whole));
    for (int transpose = 0; transpose < (entries ? 2 : 1); transpose++) {
      PetscCall(MultiplyProbe(terms[t], z, (PetscBool)transpose, &part));
      if (part > 1e-6 * whole * size) isnull[transpose] = PETSC_FALSE;
    }
  }
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&z));
  PetscCall(MatGetTransposeNullSpace(terms[TERM_STIFFNESS], &left));
  if (!left && entries && isnull[1]) PetscCall(MatSetTransposeNullSpace(terms[TERM_STIFFNESS], null));
  for (int k = 0; k < 2 && !isnull[0]; k++) {
    Mat K = (k ? pterms : terms)[TERM_STIFFNESS];

    if (K) PetscCall(MatSetNullSpace(K, NULL));
    if (K) PetscCall(MatSetTransposeNullSpace(K, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differs(const Window *w, const Mat terms[], const Mat pterms[], PetscBool *differs)
{
  const Jacobian *J     = &w->jacobian;
  PetscBool       equal = (PetscBool)(J->terms[0] && !J->differenced && !w->borrowspc);

  PetscFunctionBegin;
  for (PetscInt t = 0; t < 2 && equal; t++) {
    PetscCall(MatEqual(terms[t], J->terms[t], &equal));
    if (equal && pterms[t] != terms[t]) PetscCall(MatEqual(pterms[t], J->pterms[t], &equal));
  }
  *differs = (PetscBool)!equal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UpdateMatrix(Window *w)
{
  const Jacobian   *J     = &w->jacobian;
  const PetscReal   noise = J->differenced ? 10 * PETSC_SQRT_MACHINE_EPSILON : 0;
  const Collocation c     = {w->layout, *w->radau, J->h, noise, {J->terms[0], J->terms[1]}, {J->pterms[0], J->pterms[1]}};

  PetscFunctionBegin;
  if (w->matrix) PetscCall(MatCollocationUpdate(w->matrix, &c));
  else PetscCall(MatCreateCollocation(&c, &w->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode JacobianUpdate(Window *w, PetscBool *changed)
{
  Jacobian *J        = &w->jacobian;
  Mat       terms[2] = {NULL, NULL}, pterms[2] = {NULL, NULL};
  Phase     outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_JACOBIAN, &outer));
  if (!J->state) PetscCall(Allocate(w));
  PetscCall(AverageState(w));
  PetscCall(Linearize(w, terms, pterms));
  *changed = (PetscBool)!WindowHasBlocksFor(w, w->h);
  if (*changed) J->h = w->h;
  else PetscCall(Differs(w, terms, pterms, changed));
  PetscCall(ReduceAny(w->grid.all, changed));
  if (*changed) {
    PetscCall(MatsReplace(2, terms, J->terms));
    PetscCall(MatsReplace(2, pterms, J->pterms));
    PetscCall(DifferencesRebase(w));
    PetscCall(CheckNullSpace(terms, pterms));
    PetscCall(RowSums(w, terms[TERM_MASS], J->mass));
    PetscCall(RowSums(w, terms[TERM_STIFFNESS], J->stiffness));
    SetWeights(w);
    PetscCall(UpdateMatrix(w));
  }
  J->fresh = PETSC_TRUE;
  PetscCall(MatsReplace(2, NULL, terms));
  PetscCall(MatsReplace(2, NULL, pterms));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode JacobianDestroy(Jacobian *J)
{
  PetscFunctionBegin;
  PetscCall(PetscFree7(J->u, J->f, J->work, J->mass, J->stiffness, J->errorweight, J->roundoffweight));
  PetscCall(VecDestroy(&J->state));
  PetscCall(MatsReplace(2, NULL, J->terms));
  PetscCall(MatsReplace(2, NULL, J->pterms));
  PetscCall(MatDestroy(&J->borrowed));
  *J = (Jacobian){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
