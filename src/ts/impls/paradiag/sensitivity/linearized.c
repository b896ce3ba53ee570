/* Products with the true Jacobian of a window. Stages with equal matrices share them, so a linear problem keeps a single pair. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

#define TAG_CARRY 4

PetscErrorCode LinearizedReset(Linearized *C)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < C->layout.mine.planes; k++) PetscCall(MatsReplace(2, NULL, C->terms[k]));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecDestroy(&C->views[k]));
  PetscCall(HaloDestroy(&C->halo));
  PetscCall(PetscFree5(C->terms, C->work, C->zero, C->masses, C->entry));
  PetscCall(VecDestroy(&C->model));
  C->layout = (TimeLayout){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reshape(Linearized *C)
{
  const TimeLayout *layout = &C->window->layout;
  const size_t      n = layout->mine.rows, planes = layout->mine.planes;

  PetscFunctionBegin;
  if (C->layout.steps == layout->steps && C->layout.nodes == layout->nodes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearizedReset(C));
  PetscCall(HaloCreate(layout, &C->halo));
  PetscCall(PetscCalloc5(planes + 1, &C->terms, 2 * n, &C->work, n, &C->zero, C->transposed ? planes * n : 0, &C->masses, n, &C->entry));
  PetscCall(VecCreateMPI(layout->grid.all, (PetscInt)(planes * n), PETSC_DETERMINE, &C->model));
  C->layout = *layout;
  PetscFunctionReturn(PETSC_SUCCESS);
}

State VisitStage(Problem problem, const Linearized *C, PetscInt index, PetscInt plane)
{
  const PetscInt step = (C->layout.mine.firstplane + plane) / C->layout.nodes;

  ProblemSetAhead(problem, step - index, C->window->t[step]);
  return WindowGetState(C->window, plane);
}

PetscErrorCode LinearizedUpdate(Problem problem, PetscInt index, Linearized *C)
{
  PetscFunctionBegin;
  PetscCall(Reshape(C));
  for (PetscInt k = 0; k < C->window->mine; k++) {
    Mat terms[2];

    PetscCall(ProblemGetTerms(problem, VisitStage(problem, C, index, k), terms));
    for (int t = 0; t < 2; t++) {
      PetscBool same = PETSC_FALSE;

      if (k && terms[t] != C->terms[k - 1][t]) PetscCall(MatEqual(terms[t], C->terms[k - 1][t], &same));
      PetscCall(MatsReplace(1, same ? &C->terms[k - 1][t] : &terms[t], &C->terms[k][t]));
      if (!C->views[t].vec) PetscCall(PlaneVecCreateForMat(terms[t], &C->views[t]));
    }
    PetscCall(MatsReplace(2, NULL, terms));
  }
  ProblemSetAhead(problem, 0, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MultiplyTerm(Linearized *C, PetscInt plane, PetscInt term, const PetscScalar x[], PetscScalar y[])
{
  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&C->views[0], x));
  PetscCall(PlaneVecWrite(&C->views[1], y));
  PetscCall((C->transposed ? MatMultTranspose : MatMult)(C->terms[plane][term], C->views[0].vec, C->views[1].vec));
  for (int k = 0; k < 2; k++) PetscCall(PlaneVecRelease(&C->views[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearizedMultiplyMass(Linearized *C, PetscInt plane, const PetscScalar x[], PetscScalar y[])
{
  return MultiplyTerm(C, plane, TERM_MASS, x, y);
}

static PetscErrorCode AddSlopeTerms(Linearized *C, const PetscScalar x[], PetscScalar y[])
{
  Window             w = C->window;
  const PetscInt     M = C->layout.nodes, n = C->layout.mine.rows;
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(HaloUpdate(&C->halo, x));
  for (PetscInt k = 0, stage = C->layout.mine.firstplane; k < w->mine; k++, stage++) {
    HaloStep(&C->halo, C->zero, x, stage / M, values);
    RadauSlope(w->radau, w->dt[stage / M], stage % M + 1, n, values, C->work);
    PetscCall(MultiplyTerm(C, k, TERM_MASS, C->work, PLANE(C->work, 1, n)));
    PlanesAdd(n, 1, PLANE(y, k, n), 1, PLANE(C->work, 1, n), PLANE(y, k, n));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the slopes of a step owe to its value at one point */
static void Gather(const Linearized *C, PetscInt step, PetscInt point, PetscScalar sum[])
{
  const PetscScalar *values[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES];

  HaloStep(&C->halo, C->zero, C->masses, step, values);
  for (PetscInt m = 0; m < C->layout.nodes; m++) weight[m] = C->window->radau->derivative[m + 1][point] / C->window->dt[step];
  PlanesCombine(C->layout.mine.rows, C->layout.nodes, weight, values + 1, sum);
}

/* The start of a step is the end of the one before, which may be another rank's. */
static PetscErrorCode AddTransposedSlopeTerms(Linearized *C, const PetscScalar x[], PetscScalar y[])
{
  Window         w = C->window;
  const PetscInt M = C->layout.nodes, n = C->layout.mine.rows, first = C->layout.mine.firstplane, end = first + w->mine;
  MPI_Request    request = MPI_REQUEST_NULL;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < w->mine; k++) PetscCall(MultiplyTerm(C, k, TERM_MASS, PLANE(x, k, n), PLANE(C->masses, k, n)));
  PetscCall(HaloUpdate(&C->halo, C->masses));
  for (PetscInt k = 0, stage = first; k < w->mine; k++, stage++) {
    Gather(C, stage / M, stage % M + 1, C->work);
    PlanesAdd(n, 1, PLANE(y, k, n), 1, C->work, PLANE(y, k, n));
    if (stage % M) continue;
    Gather(C, stage / M, 0, k ? C->work : C->entry);
    if (k) PlanesAdd(n, 1, PLANE(y, k - 1, n), 1, C->work, PLANE(y, k - 1, n));
    else if (stage)
      PetscCallMPI(
          MPI_Isend(C->entry, (int)n, MPIU_SCALAR, TimeLayoutOwner(&C->layout, stage - 1), TAG_CARRY, C->layout.grid.time, &request));
  }
  if (w->mine && end % M == 0 && end < w->active * M) {
    PetscCall(PlaneReceive(n, C->work, TimeLayoutOwner(&C->layout, end), TAG_CARRY, C->layout.grid.time));
    PlanesAdd(n, 1, PLANE(y, w->mine - 1, n), 1, C->work, PLANE(y, w->mine - 1, n));
  }
  PetscCallMPI(MPI_Wait(&request, MPI_STATUS_IGNORE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearizedMultiply(Linearized *C, Vec X, Vec Y)
{
  const PetscInt     n = C->layout.mine.rows, mine = C->window->mine;
  const PetscScalar *x;
  PetscScalar       *y;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArray(Y, &y));
  for (PetscInt k = 0; k < mine; k++) PetscCall(MultiplyTerm(C, k, TERM_STIFFNESS, PLANE(x, k, n), PLANE(y, k, n)));
  PetscCall(PetscArrayzero(PLANE(y, mine, n), (size_t)(C->layout.mine.planes - mine) * n));
  PetscCall((C->transposed ? AddTransposedSlopeTerms : AddSlopeTerms)(C, x, y));
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArray(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GetPlanes(PetscInt count, const Vec vectors[], PetscInt plane, PetscInt n, PetscScalar *planes[])
{
  PetscScalar *values;

  PetscFunctionBegin;
  for (PetscInt c = 0; c < count; c++) {
    PetscCall(VecGetArray(vectors[c], &values));
    planes[c] = PLANE(values, plane, n);
    PetscCall(VecRestoreArray(vectors[c], &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
