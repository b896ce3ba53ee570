/* Forward sensitivities of a window: C S = -F_p, less what the start gives. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

PetscErrorCode TangentReset(Sensitivity s)
{
  PetscFunctionBegin;
  PetscCall(MatsReplace(MAX_NODES, NULL, s->tangent.stages));
  PetscCall(MatsReplace(2, NULL, s->tangent.before));
  s->tangent.next = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application may have replaced its matrix by one of another width. */
PetscErrorCode TangentGetStages(Sensitivity s, PetscInt nodes, Mat *stages[])
{
  Mat       S    = s->ts->mat_sensip;
  PetscInt  rows = 0, count = 0;
  PetscBool dense = PETSC_FALSE;

  PetscFunctionBegin;
  if (S) PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)S, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  if (S) PetscCall(MatGetLocalSize(S, &rows, NULL));
  if (S) PetscCall(MatGetSize(S, NULL, &count));
  PetscBool unfit = (PetscBool)(!dense || rows != s->n);

  PetscCall(ReduceAny(s->grid.space, &unfit));
  PetscCheck(!unfit, s->grid.space, PETSC_ERR_ARG_WRONG, "Give TSForwardSetSensitivities() a dense matrix with the rows of the solution");
  if (count != s->tangent.count) PetscCall(TangentReset(s));
  s->tangent.count = count;
  for (PetscInt m = 0; m < nodes; m++)
    if (!s->tangent.stages[m]) PetscCall(MatDuplicate(S, MAT_DO_NOT_COPY_VALUES, &s->tangent.stages[m]));
  *stages = s->tangent.stages;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Mat Integrals(Sensitivity s)
{
  return s->ts->quadraturets ? s->ts->quadraturets->mat_sensip : NULL;
}

/* sum[column * stride + row] += each of this rank's entries of a dense matrix, or with back the other way round */
static PetscErrorCode AddDense(Mat A, PetscBool back, PetscInt stride, PetscScalar sum[])
{
  PetscScalar *a;
  PetscInt     rows, columns, lda;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(A, &rows, NULL));
  PetscCall(MatGetSize(A, NULL, &columns));
  PetscCall(MatDenseGetLDA(A, &lda));
  PetscCall(MatDenseGetArray(A, &a));
  for (PetscInt j = 0; j < columns; j++)
    PlanesAdd(rows, 1, PLANE(a, j, lda), 1, PLANE(sum, j, stride), back ? PLANE(a, j, lda) : PLANE(sum, j, stride));
  PetscCall(MatDenseRestoreArray(A, &a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds this rank's share of S^T r_u + r_p at a point, and of the same product with the errors unless they are NULL. */
static PetscErrorCode AddToIntegrals(Sensitivity s, PetscInt step, const Point *point, const PetscScalar S[], const PetscScalar errors[],
                                     size_t stride)
{
  Quadrature    *q     = &s->gains;
  const PetscInt count = s->C.count, costs = q->width / count;
  PetscInt       first, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(Integrals(s), &first, &end));
  PetscCall(PetscArrayzero(s->tangent.gradients, (size_t)costs * s->n));
  PetscCall(ProblemAddCostGradients(s->problem, point->state, point->weight, costs, (Columns){s->tangent.gradients, s->n, s->n},
                                    (Columns){q->value + first, end - first, count}));
  for (const PetscScalar *x = S; x; x = x == S ? errors : NULL) {
    for (PetscInt k = 0; k < q->width; k++)
      for (PetscInt i = 0; i < s->n; i++) q->value[k] += x[k % count * stride + i] * PLANE(s->tangent.gradients, k / count, s->n)[i];
    QuadratureAdd(q, step, point, (PetscBool)(x != S), q->value);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds what the polynomials of a step leave of the equations at its samples, projected onto this rank's nodes. */
static PetscErrorCode AddSamples(Sensitivity s, PetscInt step, PetscBool starts)
{
  Linearized        *C = &s->C;
  const PetscInt     M = C->layout.nodes, n = s->n, base = step * M - C->layout.mine.firstplane - 1;
  PetscScalar       *defects = C->planes, *S = PLANE(C->planes, C->count, n), *product = s->product;
  Mat               *terms = C->terms[C->layout.mine.planes];
  const PetscScalar *values[MAX_NODES + 1];
  Point              point;

  PetscFunctionBegin;
  for (PetscInt index = M; VisitPoint(s, step, index, &point); index++) {
    PetscCall(ProblemGetTerms(s->problem, point.state, terms));
    PetscCall(PetscArrayzero(defects, (size_t)C->count * n));
    PetscCall(ProblemPushForward(s->problem, point.state, terms[TERM_MASS], C->count, (Columns){defects, n, n}));
    for (PetscInt c = 0; c < C->count; c++) {
      HaloStep(&C->halos[c], NULL, Stage(C, C->x, c, 0), step, values);
      if (starts) values[0] = PLANE(C->start, c, n);
      for (int t = 0; t < 2; t++) {
        PlanesCombine(n, M + 1, t == TERM_MASS ? point.slope : point.value, values, PLANE(S, c, n));
        PetscCall(PlaneMatMult(terms[t], s->views, PLANE(S, c, n), product));
        PlanesAdd(n, 1, PLANE(defects, c, n), -1, product, PLANE(defects, c, n));
      }
      for (PetscInt m = PetscMax(1, -base); m <= M && base + m < C->window->mine; m++)
        PlanesAdd(n, 1, Stage(C, C->r, c, base + m), point.weight / point.state.h * point.test[m], PLANE(defects, c, n),
                  Stage(C, C->r, c, base + m));
    }
    if (Integrals(s) && base >= -1) PetscCall(AddToIntegrals(s, step, &point, S, NULL, n));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the nodes to the integrals, and sums up the errors. */
static PetscErrorCode Judge(Sensitivity s, PetscInt index, PetscReal *error)
{
  Linearized     *C = &s->C;
  Window          w = C->window;
  const PetscInt  M = C->layout.nodes, n = s->n, count = C->count, first = C->layout.mine.firstplane;
  const PetscBool controlled = (PetscBool)(s->now.resolution > 0);
  PetscInt        row;
  Point           point;

  PetscFunctionBegin;
  for (PetscInt k = PetscMax(index * M - first, 0), stage = first + k; k < w->mine; k++, stage++) {
    for (PetscInt c = 0; c < 2 * count && controlled; c++) {
      PetscScalar *mean = PLANE(C->ends, count + c, n);

      if (stage == w->active * M - 1) PetscCall(PetscArraycpy(PLANE(C->ends, c, n), Stage(C, C->x, c, k), n));
      if (c >= count) PlanesAdd(n, 1, mean, w->radau->weight[stage % M + 1] / (PetscReal)(w->active - index), Stage(C, C->x, c, k), mean);
    }
    if (Integrals(s) && VisitPoint(s, stage / M, stage % M, &point))
      PetscCall(AddToIntegrals(s, stage / M, &point, Stage(C, C->x, 0, k), controlled ? Stage(C, C->x, count, k) : NULL, C->stride));
  }
  if (controlled) PetscCall(JudgeEnds(s, PETSC_FALSE, &s->tangent.history, error));
  if (!Integrals(s)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetOwnershipRange(Integrals(s), &row, NULL));
  PetscCall(AddDense(Integrals(s), PETSC_FALSE, count, s->gains.total + row));
  PetscCall(ReduceInPlace(s->grid.space, s->gains.total, s->gains.width * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
  PetscCall(ReduceInPlace(s->grid.all, s->gains.sums, 3 * w->active * s->gains.width * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
  for (PetscInt step = index; step < w->active; step++) PetscCall(QuadratureFinish(s, &s->gains, step, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves from one step of a window on. The steps before it get no source, and so stay zero. */
static PetscErrorCode TryWindow(Sensitivity s, Window w, PetscInt index, PetscReal *error)
{
  Linearized    *C = &s->C;
  const PetscInt M = w->radau->nodes, n = s->n, count = s->tangent.count, first = w->layout.mine.firstplane;
  PetscBool      solved = PETSC_TRUE;
  PetscInt       costs  = 0;
  Point          point;

  PetscFunctionBegin;
  s->ahead = -index;
  PetscCall(Linearize(s, w, PETSC_FALSE, count));
  if (Integrals(s)) PetscCall(MatGetSize(Integrals(s), NULL, &costs));
  PetscCall(QuadratureStart(&s->gains, w->active, costs * count));
  PetscCall(PetscFree(s->tangent.gradients));
  PetscCall(PetscMalloc1((size_t)costs * n, &s->tangent.gradients));
  PetscCall(PetscArrayzero(C->start, (size_t)count * n));
  PetscCall(AddDense(s->ts->mat_sensip, PETSC_FALSE, n, C->start));
  for (PetscInt k = PetscMax(index * M - first, 0), stage = first + k; k < w->mine; k++, stage++) {
    (void)VisitPoint(s, stage / M, stage % M, &point);
    for (PetscInt c = 0; c < count && stage / M == index; c++) {
      PetscCall(PlaneMatMult(C->terms[k][TERM_MASS], s->views, PLANE(C->start, c, n), C->planes));
      PlanesAdd(n, -point.slope[0], C->planes, 0, C->planes, Stage(C, C->r, c, k));
    }
    PetscCall(ProblemPushForward(s->problem, point.state, C->terms[k][TERM_MASS], count, (Columns){Stage(C, C->r, 0, k), n, C->stride}));
  }
  PetscCall(SolveColumns(s, 0, count, PETSC_FALSE, &solved));
  for (PetscInt step = PetscMax(first / M, index); step * M < first + w->mine && w->mine && solved; step++)
    PetscCall(AddSamples(s, step, (PetscBool)(step == index)));
  if (s->now.resolution > 0) PetscCall(SolveColumns(s, 0, count, PETSC_TRUE, &solved));
  *error = solved ? 0 : INFINITY;
  if (solved) PetscCall(Judge(s, index, error));
  ProblemSetAhead(s->problem, 0, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AcceptStep(Sensitivity s, PetscInt index)
{
  Linearized    *C = &s->C;
  const PetscInt M = C->layout.nodes;
  PetscScalar   *columns;
  PetscInt       lda, row;

  PetscFunctionBegin;
  for (PetscInt m = 0; m < M; m++) {
    PetscCall(MatDenseGetLDA(s->tangent.stages[m], &lda));
    PetscCall(MatDenseGetArray(s->tangent.stages[m], &columns));
    for (PetscInt c = 0; c < C->count; c++)
      PetscCall(TimeLayoutFetch(&C->layout, Stage(C, C->x, c, 0), index * M + m, PLANE(columns, c, lda)));
    PetscCall(MatDenseRestoreArray(s->tangent.stages[m], &columns));
  }
  PetscCall(MatCopy(s->tangent.stages[M - 1], s->ts->mat_sensip, SAME_NONZERO_PATTERN));
  if (Integrals(s)) PetscCall(MatGetOwnershipRange(Integrals(s), &row, NULL));
  if (Integrals(s)) PetscCall(AddDense(Integrals(s), PETSC_TRUE, C->count, PLANE(s->gains.sums, 3 * index, s->gains.width) + row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryPiece(Sensitivity s, const Step *piece, PetscReal *error)
{
  PetscFunctionBegin;
  PetscCall(LoadPiece(s, piece));
  PetscCall(TryWindow(s, s->piece, 0, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AcceptPiece(Sensitivity s)
{
  return AcceptStep(s, 0);
}

/* A second-order adjoint needs the tangents at the nodes of the steps themselves, so it cuts none. */
PetscErrorCode TangentTakeStep(Sensitivity s, PetscInt window, PetscInt index, const Step *step)
{
  TS        ts      = s->ts;
  Window    w       = s->forward;
  History  *history = &s->tangent.history;
  const Mat now[2]  = {ts->mat_sensip, Integrals(s)};
  Record    record  = s->last;
  PetscBool holds   = PETSC_FALSE;
  PetscReal error   = INFINITY;
  PetscInt  rows;
  Mat      *stages;

  PetscFunctionBegin;
  PetscCall(TangentGetStages(s, step->radau->nodes, &stages));
  if (now[1]) PetscCall(MatGetSize(now[1], &rows, NULL));
  PetscCheck(!now[1] || rows == s->tangent.count, s->grid.space, PETSC_ERR_ARG_SIZ,
             "The sensitivities of the quadrature TS have the wrong size: give them a row for each direction, and a column for each cost");
  PetscCall(MatsReplace(2, NULL, s->tangent.before));
  for (int k = 0; k < 2 && now[k]; k++) PetscCall(MatDuplicate(now[k], MAT_COPY_VALUES, &s->tangent.before[k]));
  if (window != s->tangent.window) history->failed = PETSC_FALSE;
  else if (index && index == s->tangent.next) PetscCall(MatEqual(now[0], stages[step->radau->nodes - 1], &holds));
  s->tangent.window = window;
  if (ts->vecs_sensi2) record.resolution = 0;
  PetscCall(SetControl(s, &record, PLANE(step->values, step->radau->nodes, s->n)));
  if (!holds && SolvesWhole(s, w, history)) {
    PetscCall(TryWindow(s, w, index, &error));
    history->failed = (PetscBool)(error > 1);
  }
  if (holds || error <= 1) {
    PetscCall(AcceptStep(s, index));
    s->tangent.next = index + 1;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (record.resolution > 0) PetscCall(Subdivide(s, step, PETSC_FALSE, TryPiece, AcceptPiece, history, &holds));
  if (index + 1 < w->active) PetscCall(FitMatrix(s, w, PETSC_FALSE)); /* the steps to come may need it */
  if (!holds) ts->reason = TSFORWARD_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
