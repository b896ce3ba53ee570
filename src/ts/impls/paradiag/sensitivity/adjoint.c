/* The adjoint of a window: with g the cost's gradient at the stages, solve C^T Y = g. The gradient for the start is then minus what that
   product adds to the start, and the one for the parameters loses F_p^T Y. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

static PetscErrorCode GradientsState(TS ts, PetscObjectState *sum)
{
  Vec *const       lists[] = {ts->vecs_sensi, ts->vecs_sensip, ts->vecs_sensi2, ts->vecs_sensi2p};
  PetscObjectState state;

  PetscFunctionBegin;
  *sum = 0;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(lists); k++)
    for (PetscInt c = 0; c < ts->numcost && lists[k]; c++) {
      PetscCall(PetscObjectStateGet((PetscObject)lists[k][c], &state));
      *sum += state;
    }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HadEventAt(TS ts, PetscReal t)
{
  for (PetscInt k = 0; ts->event && k < ts->event->recorder.ctr; k++)
    if (PetscAbsReal(t - ts->event->recorder.time[k]) < PETSC_SMALL) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The windows are those that have converged forwards, cut wherever the application will read the gradients. */
static PetscErrorCode BeginWindow(Sensitivity s, PetscInt nodes, PetscBool unread)
{
  TS             ts    = s->ts;
  const PetscInt limit = unread ? ts->adjoint_max_steps - ts->adjoint_steps : 1;
  PetscInt       first = ts->steps;

  PetscFunctionBegin;
  while (ts->steps - first + 1 < limit && !s->records[first].begins && !HadEventAt(ts, s->records[first].t)) first--;
  if (!s->adjoint.window) PetscCall(WindowCreate(s->problem, s->grid, &s->adjoint.window));
  Window w = s->adjoint.window;

  PetscCall(WindowReshape(w, unread ? s->records[first].length : 1, nodes));
  WindowTruncate(w, 0);
  for (PetscInt l = first; l <= ts->steps; l++) WindowAppend(w, s->records[l].t, s->records[l].h);
  s->adjoint.first   = first;
  s->adjoint.waiting = w->active;
  if (!ts->adjoint_steps) s->adjoint.history = (History){0};
  PetscCall(PetscFree(s->adjoint.tangents));
  if (ts->vecs_sensi2) PetscCall(PetscMalloc1((size_t)w->mine * s->n + 1, &s->adjoint.tangents));
  PetscCall(GradientsState(ts, &s->adjoint.state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StoreStep(Sensitivity s, const Vec stages[])
{
  Window             w = s->adjoint.window;
  const PetscInt     M = w->radau->nodes, first = (s->ts->steps - s->adjoint.first) * M - w->layout.mine.firstplane;
  const PetscScalar *values;

  PetscFunctionBegin;
  for (PetscInt m = PetscMax(-first, 0); m < M && first + m < w->mine; m++) {
    PetscCall(VecGetArrayRead(stages[m], &values));
    WindowSetPlane(w, first + m, values);
    PetscCall(VecRestoreArrayRead(stages[m], &values));
    if (!s->adjoint.tangents) continue;
    PetscCall(MatDenseGetArrayRead(s->tangent.stages[m], &values));
    PetscCall(PetscArraycpy(PLANE(s->adjoint.tangents, first + m, s->n), values, s->n));
    PetscCall(MatDenseRestoreArrayRead(s->tangent.stages[m], &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A column for each cost, and as many again for a second-order adjoint */
static PetscInt CountColumns(TS ts)
{
  return (ts->vecs_sensi2 ? 2 : 1) * ts->numcost;
}

/* The values of the parameters' gradients at one point, from some column on; NULL if the application wants none */
static Columns Gains(Sensitivity s, PetscInt column)
{
  const PetscInt parameters = s->adjoint.parameters;

  return (Columns){s->ts->vecs_sensip ? PLANE(s->gains.value, column, parameters) : NULL, parameters, parameters};
}

/* The gradients at the window's end act on its last stage. */
static void AddEnds(Sensitivity s)
{
  Linearized    *C    = &s->C;
  const PetscInt last = C->window->active * C->layout.nodes - 1 - C->layout.mine.firstplane;

  for (PetscInt c = 0; c < C->count && last >= 0 && last < C->window->mine; c++)
    PlanesAdd(s->n, 1, Stage(C, C->r, c, last), 1, PLANE(C->start, c, s->n), Stage(C, C->r, c, last));
}

/* Adds the samples' residual of a step, in the transpose of what the tangent does. What it owes to the start of this rank's first step
   goes to the planes for the error at the window's start. An algebraic unknown has no start, and is the polynomial of its nodes. */
static PetscErrorCode AddSamples(Sensitivity s, PetscInt step)
{
  Linearized        *C = &s->C;
  const PetscInt     M = C->layout.nodes, n = s->n, base = step * M - C->layout.mine.firstplane - 1;
  PetscScalar       *y = C->planes, *sources = PLANE(C->planes, C->count, n), *product = s->product;
  Mat               *terms = C->terms[C->layout.mine.planes];
  const PetscScalar *values[MAX_NODES + 1];
  Point              point;

  PetscFunctionBegin;
  for (PetscInt index = M; VisitPoint(s, step, index, &point); index++) {
    PetscCall(ProblemGetTerms(s->problem, point.state, terms));
    PetscCall(PetscArrayzero(sources, (size_t)C->count * n));
    PetscCall(ProblemAddCostGradients(s->problem, point.state, point.weight, C->count, (Columns){sources, n, n},
                                      base >= -1 ? Gains(s, 0) : (Columns){0}));
    for (PetscInt c = 0; c < C->count; c++) {
      PetscScalar *source = PLANE(sources, c, n), *algebraic = PLANE(product, 1, n);

      HaloStep(&C->halos[c], NULL, Stage(C, C->x, c, 0), step, values);
      PlanesCombine(n, M, point.test + 1, values + 1, product);
      PlanesAdd(n, point.weight / point.state.h, product, 0, product, PLANE(y, c, n));
      PetscCall(PlaneMatMultOrTranspose(terms[TERM_STIFFNESS], PETSC_TRUE, s->views, PLANE(y, c, n), product));
      for (PetscInt i = 0; i < n; i++) {
        source[i] -= product[i];
        algebraic[i] = C->slow[i] > 0 ? 0 : source[i];
      }
      PetscCall(PlaneMatMultOrTranspose(terms[TERM_MASS], PETSC_TRUE, s->views, PLANE(y, c, n), product));
      for (PetscInt j = base >= -1 ? 0 : -base; j <= M && base + j < C->window->mine; j++) {
        PetscScalar    *sum      = base + j < 0 ? PLANE(C->ends, C->count + c, n) : Stage(C, C->r, c, base + j);
        const PetscReal weight[] = {1, point.value[j], -point.slope[j], point.test[j] * point.state.radau->weight[j] - point.value[j]};

        PlanesCombine(n, 4, weight, (const PetscScalar *[]){sum, source, product, algebraic}, sum);
      }
    }
    if (base < -1) continue; /* another rank counts this step's samples */
    PetscCall(ProblemPullBack(s->problem, point.state, terms[TERM_MASS], C->count, (Columns){y, n, n}, Gains(s, 0)));
    QuadratureAdd(&s->gains, 0, &point, PETSC_FALSE, s->gains.value);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveForErrors(Sensitivity s, PetscBool *solved)
{
  Linearized    *C = &s->C;
  const PetscInt M = C->layout.nodes, first = C->layout.mine.firstplane;

  PetscFunctionBegin;
  AddEnds(s);
  for (PetscInt step = first / M; step * M < first + C->window->mine && C->window->mine; step++) PetscCall(AddSamples(s, step));
  for (PetscInt c = 0; c < C->count; c++) {
    PetscScalar *owed = PLANE(C->ends, C->count + c, s->n);

    PetscCall(PetscArraycpy(s->product, owed, s->n));
    if (first) PetscCall(PetscArrayzero(owed, s->n));
    PetscCall(CollocationCarryBack(&C->layout, s->product, Stage(C, C->r, c, 0)));
  }
  PetscCall(SolveColumns(s, 0, C->count, PETSC_TRUE, solved));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the gradients from the solutions, and their errors from the errors. */
static PetscErrorCode Judge(Sensitivity s, PetscReal *error)
{
  Linearized    *C = &s->C;
  Window         w = C->window;
  const PetscInt M = C->layout.nodes, n = s->n, count = C->count, columns = s->now.resolution > 0 ? 2 * count : count;
  Point          point;

  PetscFunctionBegin;
  for (PetscInt k = 0, stage = C->layout.mine.firstplane; k < w->mine; k++, stage++) {
    (void)VisitPoint(s, stage / M, stage % M, &point);
    PetscCall(ProblemPullBack(s->problem, point.state, C->terms[k][TERM_MASS], columns, (Columns){Stage(C, C->x, 0, k), n, C->stride},
                              Gains(s, 0)));
    for (PetscInt c = 0; c < columns; c += count)
      QuadratureAdd(&s->gains, 0, &point, (PetscBool)(c > 0), PLANE(s->gains.value, c, s->adjoint.parameters));
    for (PetscInt c = 0; c < columns; c++) {
      const PetscReal entry = stage < M ? -point.slope[0] : 0;
      PetscScalar    *own = PLANE(C->ends, c, n), *next = PLANE(C->ends, count + c, n); /* a solution's error, or an error's mean */

      if (entry == 0 && c < count) continue;
      PetscCall(PlaneMatMultOrTranspose(C->terms[k][TERM_MASS], PETSC_TRUE, s->views, Stage(C, C->x, c, k), s->product));
      PlanesAdd(n, 1, own, entry, s->product, own);
      PlanesAdd(n, 1, next, c < count ? -entry : 1 / (point.state.h * (PetscReal)w->active), s->product, next);
    }
  }
  PetscCall(JudgeEnds(s, PETSC_TRUE, &s->adjoint.history, error));
  PetscCall(ReduceInPlace(s->grid.time, s->gains.sums, 3 * s->gains.width * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
  PetscCall(PetscArraycpy(s->gains.total, s->adjoint.mu, s->gains.width));
  PetscCall(QuadratureFinish(s, &s->gains, 0, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryWindow(Sensitivity s, Window w, PetscReal *error)
{
  Linearized    *C = &s->C;
  const PetscInt M = w->radau->nodes, n = s->n, costs = s->ts->numcost, count = CountColumns(s->ts);
  PetscBool      solved = PETSC_TRUE;
  Point          point;

  PetscFunctionBegin;
  PetscCall(Linearize(s, w, PETSC_TRUE, count));
  PetscCall(QuadratureStart(&s->gains, 1, count * s->adjoint.parameters));
  PetscCall(PetscArraycpy(C->start, s->adjoint.lambda, (size_t)count * n));
  AddEnds(s);
  for (PetscInt order = 0; order * costs < count && solved; order++) {
    for (PetscInt k = 0, stage = w->layout.mine.firstplane; k < w->mine && (order || s->ts->quadraturets); k++, stage++) {
      const Columns sources = {Stage(C, C->r, order * costs, k), n, C->stride}, y = {Stage(C, C->x, 0, k), n, C->stride};

      (void)VisitPoint(s, stage / M, stage % M, &point);
      PetscCall(order ? ProblemAddHessians(s->problem, point.state, y, PLANE(s->adjoint.tangents, k, n), sources, Gains(s, costs))
                      : ProblemAddCostGradients(s->problem, point.state, point.weight, costs, sources, Gains(s, 0)));
      QuadratureAdd(&s->gains, 0, &point, PETSC_FALSE, s->gains.value);
    }
    PetscCall(SolveColumns(s, order * costs, costs, PETSC_FALSE, &solved));
  }
  if (solved && s->now.resolution > 0) PetscCall(SolveForErrors(s, &solved));
  *error = solved ? 0 : INFINITY;
  if (solved) PetscCall(Judge(s, error));
  ProblemSetAhead(s->problem, 0, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryPiece(Sensitivity s, const Step *piece, PetscReal *error)
{
  PetscFunctionBegin;
  PetscCall(LoadPiece(s, piece));
  PetscCall(TryWindow(s, s->piece, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Accept(Sensitivity s)
{
  PetscFunctionBegin;
  PetscCall(PetscArraycpy(s->adjoint.lambda, s->C.ends, (size_t)s->C.count * s->n));
  PetscCall(PetscArraycpy(s->adjoint.mu, s->gains.total, s->gains.width));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the application's gradients to the copies that the pieces work on, or back */
static PetscErrorCode CopyGradients(Sensitivity s, PetscBool back)
{
  TS ts = s->ts;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2 * CountColumns(ts); k++) {
    const PetscInt c = k / 2, order = c / ts->numcost;
    Vec           *list  = k % 2 ? (order ? ts->vecs_sensi2p : ts->vecs_sensip) : order ? ts->vecs_sensi2 : ts->vecs_sensi;
    PetscScalar   *plane = k % 2 ? PLANE(s->adjoint.mu, c, s->adjoint.parameters) : PLANE(s->adjoint.lambda, c, s->n);

    if (list && (k % 2 == 0 || ts->vecs_sensip))
      PetscCall(back ? VecCopyFromPlane(plane, list[c % ts->numcost]) : VecCopyToPlane(list[c % ts->numcost], plane));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A window that fails gives up its last steps one by one. After a failure the gradients are still those at the window's end. A
   second-order adjoint has its tangents at the nodes of the steps themselves, so it cuts none. */
static PetscErrorCode SolveWindow(Sensitivity s, PetscBool *solved)
{
  Window         w       = s->adjoint.window;
  History       *history = &s->adjoint.history;
  const PetscInt M = w->radau->nodes, count = CountColumns(s->ts);

  PetscFunctionBegin;
  s->adjoint.parameters = 0;
  if (s->ts->vecs_sensip) PetscCall(VecGetLocalSize(s->ts->vecs_sensip[0], &s->adjoint.parameters));
  PetscCall(PetscFree2(s->adjoint.lambda, s->adjoint.mu));
  PetscCall(PetscCalloc2((size_t)count * s->n + 1, &s->adjoint.lambda, (size_t)count * s->adjoint.parameters, &s->adjoint.mu));
  PetscCall(CopyGradients(s, PETSC_FALSE));
  history->failed = PETSC_FALSE;
  for (*solved = PETSC_TRUE; w->active && *solved; WindowTruncate(w, w->active - 1)) {
    Record    record = s->records[s->adjoint.first + w->active - 1];
    PetscReal error  = INFINITY;

    if (s->ts->vecs_sensi2) record.resolution = 0;
    PetscCall(SetControl(s, &record, s->steps));
    s->ahead = 0;
    if (SolvesWhole(s, w, history)) {
      PetscCall(TryWindow(s, w, &error));
      history->failed = (PetscBool)(error > 1);
    }
    if (error <= 1) PetscCall(Accept(s));
    if (error <= 1) break;
    s->ahead = w->active - 1;
    *solved  = PETSC_FALSE;
    PetscCall(WindowFetch(w, s->ahead * M - 1, M + 1, s->steps));
    if (record.resolution > 0)
      PetscCall(Subdivide(s, &(Step){record.t, record.h, w->radau, s->steps}, PETSC_TRUE, TryPiece, Accept, history, solved));
  }
  if (*solved) PetscCall(CopyGradients(s, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStep(Sensitivity s, const Record *record, const Step *last)
{
  TS               ts = s->ts;
  PetscObjectState state;

  PetscFunctionBegin;
  PetscCheck(!ts->trajectory->solution_only || last->t == record->t, s->grid.space, PETSC_ERR_ARG_WRONGSTATE,
             "The trajectory has not recomputed step %" PetscInt_FMT ": give -ts_trajectory_solution_only 0", ts->steps);
  PetscCall(GradientsState(ts, &state));
  PetscCheck(ts->steps == s->adjoint.first + s->adjoint.waiting - 1 && state == s->adjoint.state, s->grid.space, PETSC_ERR_ARG_WRONGSTATE,
             "The gradients or the step number have changed within a window of the adjoint: change them in a monitor from "
             "TSAdjointMonitorSet(), or between calls of TSAdjointSolve()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AdjointTakeStep(Sensitivity s, const Vec stages[], const Step *last, PetscBool unread)
{
  TS            ts     = s->ts;
  const Record *record = NULL;
  PetscBool     solved;

  PetscFunctionBegin;
  if (!s->adjoint.waiting) s->adjoint.end = ts->steps + 1;
  PetscCall(GetRecord(s, ts->steps, &record));
  if (!s->adjoint.waiting) PetscCall(BeginWindow(s, last->radau->nodes, unread));
  PetscCall(CheckStep(s, record, last));
  PetscCall(StoreStep(s, stages));
  if (--s->adjoint.waiting) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReadStart(s, stages, last, s->steps));
  PetscCall(WindowSetStart(s->adjoint.window, s->steps, PETSC_FALSE));
  PetscCall(VecCopyFromPlane(s->steps, ts->vec_sol)); /* for monitors, since a trajectory of stages does not restore it */
  PetscCall(SolveWindow(s, &solved));
  if (!solved) ts->reason = TSADJOINT_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc clears the number of adjoint steps only at the end of a solve. */
void AdjointRecover(Sensitivity s)
{
  s->ts->steps             = s->adjoint.end;
  s->ts->adjoint_max_steps = s->adjoint.waiting = 0;
}
