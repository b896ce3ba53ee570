/* The linear systems of a window, for the tangent and the adjoint alike: their frozen and their true Jacobian, and their columns. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

PetscErrorCode LinearizedReset(Linearized *C)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k <= C->layout.mine.planes && C->terms; k++) PetscCall(MatsReplace(2, NULL, C->terms[k]));
  for (PetscInt c = 0; c < C->count; c++) PetscCall(HaloDestroy(&C->halos[c]));
  PetscCall(PetscFree7(C->terms, C->halos, C->mass, C->whole, C->units, C->slow, C->sizes));
  PetscCall(PetscFree5(C->r, C->x, C->start, C->ends, C->planes));
  *C = (Linearized){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reshape(Linearized *C, const TimeLayout *layout, PetscInt count)
{
  const size_t n = layout->mine.rows, stride = layout->mine.planes * n;

  PetscFunctionBegin;
  if (C->layout.steps == layout->steps && C->layout.nodes == layout->nodes && C->count == count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearizedReset(C));
  PetscCall(PetscCalloc7(layout->mine.planes + 1, &C->terms, count, &C->halos, stride, &C->mass, stride, &C->whole, n, &C->units, n,
                         &C->slow, 2 * (size_t)count, &C->sizes));
  PetscCall(PetscCalloc5(count * stride + 1, &C->r, 2 * count * stride, &C->x, count * n, &C->start, 3 * count * n, &C->ends, 2 * count * n,
                         &C->planes));
  C->layout = *layout;
  C->stride = stride;
  C->count  = count;
  for (PetscInt c = 0; c < count; c++) PetscCall(HaloCreate(layout, &C->halos[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LoadPiece(Sensitivity s, const Step *piece)
{
  PetscFunctionBegin;
  if (!s->piece) PetscCall(WindowCreate(s->problem, s->grid, &s->piece));
  PetscCall(WindowReshape(s->piece, 1, piece->radau->nodes));
  WindowTruncate(s->piece, 0);
  WindowAppend(s->piece, piece->t, piece->h);
  PetscCall(WindowSetStart(s->piece, piece->values, PETSC_FALSE));
  for (PetscInt k = 0; k < s->piece->mine; k++)
    WindowSetPlane(s->piece, k, PLANE(piece->values, s->piece->layout.mine.firstplane + k + 1, s->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool VisitPoint(Sensitivity s, PetscInt step, PetscInt index, Point *point)
{
  Window             w = s->C.window;
  const PetscScalar *values[MAX_NODES + 1];

  ProblemSetAhead(s->problem, s->ahead + step, w->t[step]);
  WindowGetStep(w, step, values);
  return GetPoint(s, w->radau, w->t[step], w->dt[step], values, index, point);
}

/* A symmetric matrix stands for itself, so the block solver keeps what it has worked out from it. */
static PetscErrorCode Transpose(Mat *A)
{
  MatNullSpace null, left;
  PetscBool    symmetric;
  Mat          T;

  PetscFunctionBegin;
  if (!*A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatTranspose(*A, MAT_INITIAL_MATRIX, &T));
  PetscCall(MatEqual(*A, T, &symmetric));
  PetscCall(MatCopyNullSpaces(*A, T));
  PetscCall(MatGetNullSpace(*A, &null));
  PetscCall(MatGetTransposeNullSpace(*A, &left));
  if (left) PetscCall(MatSetNullSpace(T, left));
  if (null) PetscCall(MatSetTransposeNullSpace(T, null));
  if (!symmetric) PetscCall(MatsReplace(1, &T, A));
  PetscCall(MatDestroy(&T));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An adjoint has the blocks of the forward solve with B and K transposed, so that every block solver serves. As in the forward solve, an
   old Jacobian is kept until the rounds that it has cost would have paid for new blocks. */
PetscErrorCode FitMatrix(Sensitivity s, Window w, PetscBool transposed)
{
  const Jacobian *J = ProblemGetJacobian(s->problem);
  Collocation    *old, c = {.layout = w->layout, .radau = *w->radau, .h = w->dt[0], .transposed = transposed};
  PetscBool       changed, lend;
  State           mean;

  PetscFunctionBegin;
  PetscCall(LinearSolverGetMatrix(s->linear, &old));
  const PetscBool same = (PetscBool)(old && old->transposed == transposed);
  const PetscBool fits = (PetscBool)(same && IsSameStep(w->t[0], old->h, c.h) && LinearSolverHasShape(s->linear, &w->layout));

  if (fits && (PetscReal)s->excess <= LinearSolverGetState(s->linear).setup + 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(s->ts, "New frozen Jacobian for sensitivities at time %g: the old one %s\n", (double)w->t[0],
                      fits ? "is slow" : "does not fit"));
  PetscCall(LinearSolverFollow(s->linear, ProblemGetSNES(s->problem), &changed, &lend));
  PetscCall(WindowMeanState(w, w->active, &mean));
  PetscCall(ProblemLinearize(s->problem, mean, PETSC_FALSE, lend, &changed));
  PetscCall(ReduceAny(s->grid.time, &changed));
  if (lend && transposed) PetscCall(ProblemTransposeBorrowed(s->problem));
  s->baseline = s->excess = 0;
  if (fits && !changed) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscBool kept = (PetscBool)(transposed && same && !changed), entries = (PetscBool)(transposed && !kept && J->noise > 0);

  c.device = J->device;
  c.noise  = transposed ? 0 : J->noise;
  PetscCall(entries ? ProblemGetTerms(s->problem, mean, c.terms) : MatsReplace(2, kept ? old->terms : J->terms, c.terms));
  PetscCall(MatsReplace(2, entries ? c.terms : kept ? old->pterms : J->pterms, c.pterms));
  for (int t = 0; t < 2 && transposed && !kept; t++) {
    const PetscBool shared = (PetscBool)(c.pterms[t] == c.terms[t]);

    PetscCall(Transpose(&c.terms[t]));
    PetscCall(shared ? MatsReplace(1, &c.terms[t], &c.pterms[t]) : Transpose(&c.pterms[t]));
  }
  PetscCall(LinearSolverSetMatrix(s->linear, &c));
  PetscCall(MatsReplace(2, NULL, c.terms));
  PetscCall(MatsReplace(2, NULL, c.pterms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Stages with equal matrices share them, so a linear problem keeps a single pair. largest keeps the largest entry of each row. */
static PetscErrorCode TakeTerms(Sensitivity s, PetscInt k, State state, PetscScalar largest[])
{
  Linearized *C = &s->C;

  PetscFunctionBegin;
  PetscCall(ProblemGetTerms(s->problem, state, C->terms[k]));
  for (int t = 0; t < 2; t++) {
    PetscBool same = (PetscBool)(k && C->terms[k][t] == C->terms[k - 1][t]);

    if (k && !same) PetscCall(MatEqual(C->terms[k][t], C->terms[k - 1][t], &same));
    if (same) PetscCall(MatsReplace(1, &C->terms[k - 1][t], &C->terms[k][t]));
    if (same) continue;
    if (k) C->system.constant = PETSC_FALSE;
    if (!s->views[t].vec) PetscCall(PlaneVecCreateForMat(C->terms[k][t], &s->views[t]));
    PetscCall(PlaneVecWrite(&s->views[t], PLANE(largest, t, s->n)));
    PetscCall(MatGetRowMaxAbs(C->terms[k][t], s->views[t].vec, NULL));
    PetscCall(PlaneVecRelease(&s->views[t]));
  }
  for (PetscInt i = 0; i < s->n; i++) {
    const PetscReal mass = Magnitude(largest[i]) / state.h, whole = mass + Magnitude(largest[s->n + i]);

    PLANE(C->whole, k, s->n)[i] = whole > 0 ? whole : 1;
    PLANE(C->mass, k, s->n)[i]  = mass > 0 ? mass : whole > 0 ? whole : 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Under error control the units are the tolerances, so that an unknown far below its own needs no digits. */
static PetscErrorCode SetUnits(Sensitivity s)
{
  Linearized      *C = &s->C;
  const PetscReal *typical, *rows;
  PetscScalar     *probe = C->planes, *response = PLANE(C->planes, 1, s->n);

  PetscFunctionBegin;
  PetscCall(WeightsGetTypicalSizes(ProblemGetWeights(s->problem), &typical, &rows));
  if (s->ts->vatol) PetscCall(VecCopyToPlane(s->ts->vatol, response));
  for (PetscInt i = 0; i < s->n; i++) {
    const PetscReal atol = s->ts->vatol ? PetscRealPart(response[i]) : s->ts->atol;

    C->units[i] =
        typical[i] + (s->now.resolution > 0 && atol > 0 && atol < PETSC_MAX_REAL * s->rtol ? TOLERANCE_SHARE * atol / s->rtol : 0);
    probe[i] = 2 + ProbeValue(C->layout.mine.firstrow + i);
  }
  PetscCall(Broadcast(s->grid.time, C->units, s->n, MPIU_REAL, 0));
  if (s->now.resolution == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (C->window->mine) PetscCall(PlaneMatMultOrTranspose(C->terms[0][TERM_MASS], PETSC_TRUE, s->views, probe, response));
  for (PetscInt i = 0; i < s->n; i++) C->slow[i] = C->window->mine ? Magnitude(response[i]) : 0;
  PetscCall(ReduceInPlace(s->grid.time, C->slow, s->n, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Linearize(Sensitivity s, Window w, PetscBool transposed, PetscInt count)
{
  Linearized    *C = &s->C;
  const PetscInt M = w->radau->nodes;
  Point          point;

  PetscFunctionBegin;
  s->tangent.next = 0;
  ProblemSetAhead(s->problem, s->ahead, w->t[0]);
  PetscCall(WindowShare(w));
  PetscCall(FitMatrix(s, w, transposed));
  PetscCall(Reshape(C, &w->layout, count));
  C->window = w;
  C->system = (LinearSystem){{w->active, w->dt, C->terms},
                             C->units,
                             C->mass,
                             C->whole,
                             s->now.tolerance,
                             ProblemGetJacobian(s->problem)->bounded,
                             PETSC_TRUE,
                             (PetscReal)s->ts->steps / (PetscReal)w->active};
  for (PetscInt k = 0, stage = w->layout.mine.firstplane; k < w->mine; k++, stage++) {
    (void)VisitPoint(s, stage / M, stage % M, &point);
    PetscCall(TakeTerms(s, k, point.state, C->planes));
  }
  int any[] = {!C->system.constant, w->mine && ProblemGetJacobian(s->problem)->differenced};

  PetscCall(ReduceInPlace(s->grid.time, any, 2, MPI_INT, MPI_MAX));
  C->system.constant = (PetscBool)!any[0];
  if (any[1]) s->rtol = PetscMax(s->rtol, LINEAR_NOISE); /* no piece is short enough to resolve the round-off of differences */
  PetscCall(SetUnits(s));
  PetscCall(PetscArrayzero(C->r, count * C->stride));
  PetscCall(PetscArrayzero(C->ends, 3 * (size_t)count * s->n));
  PetscCall(PetscArrayzero(C->sizes, 2 * (size_t)count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The samples then add their residual to that of the nodes with its sign changed, so the error of the solve drops out of the estimate. */
PetscErrorCode SolveColumns(Sensitivity s, PetscInt first, PetscInt count, PetscBool errors, PetscBool *solved)
{
  Linearized *C = &s->C;

  PetscFunctionBegin;
  for (PetscInt c = first; c < first + count && *solved; c++) {
    const PetscInt64 before = LinearSolverGetState(s->linear).applications;
    PetscScalar     *r = Stage(C, C->r, c, 0), *x = Stage(C, C->x, errors ? C->count + c : c, 0);

    PetscCall(LinearSolverSolveSystem(s->linear, &C->system, r, x, PLANE(C->sizes, c, 2), solved));
    const PetscInt rounds = (PetscInt)(LinearSolverGetState(s->linear).applications - before);

    if (errors) continue;
    PlanesAdd((PetscInt)C->stride, -1, r, 0, r, r);
    if (s->now.resolution > 0) PetscCall(HaloUpdate(&C->halos[c], x));
    if (rounds && (!s->baseline || rounds < s->baseline)) s->baseline = rounds;
    if (rounds) s->excess += rounds - s->baseline;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
