/* The adjoint of a window: with g the cost's gradient at the stages, solve C^T Y = g. The gradient for the start is then minus what that
   product adds to the start, and the one for the parameters loses F_p^T Y. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

#define PADDING_LIMIT 8 /* as in the forward solve */
#define JACOBIAN_COST 1 /* rounds: every stage has one anyway */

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
  Linearized    *C     = &s->adjoint.C;
  const PetscInt limit = unread ? ts->adjoint_max_steps - ts->adjoint_steps : 1;
  PetscInt       first = ts->steps;

  PetscFunctionBegin;
  while (ts->steps - first + 1 < limit && !s->records[first].begins && !HadEventAt(ts, s->records[first].t)) first--;
  const PetscInt count = ts->steps - first + 1, length = s->records[first].length;

  if (!C->window) PetscCall(WindowCreate(s->problem, s->grid, &C->window));
  PetscCall(WindowReshape(C->window, unread && PADDING_LIMIT * count > length ? length : count, nodes));
  WindowTruncate(C->window, 0);
  for (PetscInt l = first; l <= ts->steps; l++) WindowAppend(C->window, s->records[l].t, s->records[l].h);
  s->adjoint.first   = first;
  s->adjoint.waiting = count;
  PetscCall(PetscFree(s->adjoint.tangents));
  if (ts->vecs_sensi2) PetscCall(PetscMalloc1((size_t)C->window->mine * s->n + 1, &s->adjoint.tangents));
  PetscCall(GradientsState(ts, &s->adjoint.state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StoreStep(Sensitivity s, const Vec stages[])
{
  Window             w = s->adjoint.C.window;
  const PetscInt     M = w->radau->nodes, first = (s->ts->steps - s->adjoint.first) * M - w->layout.mine.firstplane;
  const PetscScalar *tangent;

  PetscFunctionBegin;
  for (PetscInt m = PetscMax(-first, 0); m < M && first + m < w->mine; m++) {
    PetscCall(WindowSetPlane(s->adjoint.C.window, first + m, stages[m]));
    if (!s->adjoint.tangents) continue;
    PetscCall(MatDenseGetArrayRead(s->tangent.stages[m], &tangent));
    PetscCall(PetscArraycpy(PLANE(s->adjoint.tangents, first + m, s->n), tangent, s->n));
    PetscCall(MatDenseRestoreArrayRead(s->tangent.stages[m], &tangent));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A symmetric matrix stands for itself, so the block solver keeps what it has worked out from it. */
static PetscErrorCode Transpose(Mat A, Mat *slot)
{
  MatNullSpace null, left;
  PetscBool    symmetric;

  PetscFunctionBegin;
  PetscCall(MatDestroy(slot));
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatTranspose(A, MAT_INITIAL_MATRIX, slot));
  PetscCall(MatEqual(A, *slot, &symmetric));
  if (symmetric) PetscCall(MatsReplace(1, &A, slot));
  if (symmetric) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCopyNullSpaces(A, *slot));
  PetscCall(MatGetNullSpace(A, &null));
  PetscCall(MatGetTransposeNullSpace(A, &left));
  if (left) PetscCall(MatSetNullSpace(*slot, left));
  if (null) PetscCall(MatSetTransposeNullSpace(*slot, null));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeTransposes(Sensitivity s, State mean)
{
  const Jacobian *J        = ProblemGetJacobian(s->problem);
  Mat             terms[2] = {NULL, NULL};

  PetscFunctionBegin;
  PetscCall(J->noise > 0 ? ProblemGetTerms(s->problem, mean, terms) : MatsReplace(2, J->terms, terms));
  for (int t = 0; t < 2; t++) {
    PetscCall(Transpose(terms[t], &s->adjoint.terms[t]));
    PetscCall(J->noise > 0 || J->pterms[t] == J->terms[t] ? MatsReplace(1, &s->adjoint.terms[t], &s->adjoint.pterms[t])
                                                          : Transpose(J->pterms[t], &s->adjoint.pterms[t]));
  }
  PetscCall(MatsReplace(2, NULL, terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The blocks are those of the forward solve with B and K transposed, so that every block solver serves. */
static PetscErrorCode FitMatrix(Sensitivity s)
{
  Window          w      = s->adjoint.C.window;
  Weights         dae    = ProblemGetWeights(s->problem);
  const PetscBool intact = (PetscBool)(s->adjoint.terms[0] && s->adjoint.serial == LinearSolverGetSerial(s->linear));
  const PetscBool fits = (PetscBool)(intact && IsSameStep(w->t[0], s->adjoint.h, w->dt[0]) && LinearSolverHasShape(s->linear, &w->layout));
  PetscBool       changed = PETSC_FALSE, lend;
  State           mean;

  PetscFunctionBegin;
  if (fits && (PetscReal)s->adjoint.excess <= LinearSolverGetState(s->linear).setup + JACOBIAN_COST) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LinearSolverFollow(s->linear, ProblemGetSNES(s->problem), &changed, &lend));
  PetscCall(WindowMeanState(s->adjoint.C.window, w->active, &mean));
  PetscCall(ProblemLinearize(s->problem, mean, PETSC_FALSE, lend, &changed));
  PetscCall(ReduceAny(s->grid.time, &changed));
  if (lend) PetscCall(ProblemTransposeBorrowed(s->problem));
  if (changed || !intact) PetscCall(TakeTransposes(s, mean));
  s->adjoint.baseline = s->adjoint.excess = 0;
  if (fits && !changed) PetscFunctionReturn(PETSC_SUCCESS);
  const Mat *terms = s->adjoint.terms, *pterms = s->adjoint.pterms;

  PetscCall(LinearSolverSetMatrix(s->linear, &(Collocation){.layout = w->layout,
                                                            .radau  = *w->radau,
                                                            .h      = w->dt[0],
                                                            .terms  = {terms[0], terms[1]},
                                                            .pterms = {pterms[0], pterms[1]},
                                                            .device = WeightsGetJacobian(dae)->device}));
  s->adjoint.serial = LinearSolverGetSerial(s->linear);
  s->adjoint.h      = w->dt[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One order of the adjoint, for all cost functions */
typedef struct {
  Vec          *lambda, *mu; /* the application's */
  Vec          *Y, *gain;    /* the second is this time rank's share of the change of mu */
  PetscScalar **planes;
} Order;

static PetscErrorCode OrderCreate(Sensitivity s, Vec lambda[], Vec mu[], Order *order)
{
  const Linearized *C     = &s->adjoint.C;
  const PetscInt    count = s->ts->numcost, last = C->window->active * C->layout.nodes - 1 - C->layout.mine.firstplane;

  PetscFunctionBegin;
  *order = (Order){.lambda = lambda, .mu = mu};
  if (!lambda) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicateVecs(C->model, count, &order->Y));
  if (mu) PetscCall(VecDuplicateVecs(mu[0], count, &order->gain));
  PetscCall(PetscMalloc1(count, &order->planes));
  for (PetscInt c = 0; c < count; c++) {
    PetscCall(VecZeroEntries(order->Y[c]));
    if (mu) PetscCall(VecZeroEntries(order->gain[c]));
    PetscCall(GetPlanes(1, &order->Y[c], 0, s->n, order->planes));
    if (last >= 0 && last < C->window->mine) PetscCall(VecCopyToPlane(lambda[c], PLANE(order->planes[0], last, s->n)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The planes of Y may have been written on some ranks only, and PETSc must not trust a norm that it has kept on the others. */
static PetscErrorCode OrderSolve(Sensitivity s, Order *order, PetscScalar entries[], PetscBool *solved)
{
  Linearized *C = &s->adjoint.C;

  PetscFunctionBegin;
  for (PetscInt c = 0; c < s->ts->numcost && *solved; c++) {
    PetscCall(PetscObjectStateIncrease((PetscObject)order->Y[c]));
    PetscCall(SolveLinearized(s, C, order->Y[c], solved));
    PlanesAdd(s->n, -1, C->entry, 0, C->zero, PLANE(entries, c, s->n));
  }
  for (PetscInt k = 0; k < C->window->mine && order->mu && *solved; k++) {
    PetscCall(GetPlanes(s->ts->numcost, order->Y, k, s->n, order->planes));
    PetscCall(ProblemPullBack(s->problem, VisitStage(s->problem, C, 0, k), s->ts->numcost, order->planes, order->gain));
  }
  ProblemSetAhead(s->problem, 0, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OrderFinish(Sensitivity s, Order *order, PetscScalar entries[], PetscBool solved)
{
  const PetscInt count = s->ts->numcost;
  PetscScalar   *gain;
  PetscInt       size;

  PetscFunctionBegin;
  if (!order->lambda) PetscFunctionReturn(PETSC_SUCCESS);
  if (solved) PetscCall(Broadcast(s->grid.time, entries, count * s->n, MPIU_SCALAR, TimeLayoutOwner(&s->adjoint.C.layout, 0)));
  for (PetscInt c = 0; c < count && solved; c++) {
    PetscCall(VecCopyFromPlane(PLANE(entries, c, s->n), order->lambda[c]));
    if (!order->mu) continue;
    PetscCall(VecGetLocalSize(order->gain[c], &size));
    PetscCall(VecGetArray(order->gain[c], &gain));
    PetscCall(ReduceInPlace(s->grid.time, gain, size * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
    PetscCall(VecRestoreArray(order->gain[c], &gain));
    PetscCall(VecAXPY(order->mu[c], 1, order->gain[c]));
  }
  PetscCall(VecDestroyVecs(count, &order->Y));
  if (order->mu) PetscCall(VecDestroyVecs(count, &order->gain));
  PetscCall(PetscFree(order->planes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a failure the gradients are still those at the window's end. */
static PetscErrorCode SolveWindow(Sensitivity s, PetscBool *solved)
{
  TS               ts     = s->ts;
  Linearized      *C      = &s->adjoint.C;
  Window           w      = C->window;
  const PetscInt64 before = LinearSolverGetState(s->linear).applications;
  PetscScalar     *entries[2];
  Order            first, second;

  PetscFunctionBegin;
  PetscCall(WindowShare(C->window));
  PetscCall(FitMatrix(s));
  PetscCall(LinearizedUpdate(s->problem, 0, C));
  PetscCall(PetscMalloc2((size_t)ts->numcost * s->n, &entries[0], (size_t)ts->numcost * s->n, &entries[1]));
  PetscCall(OrderCreate(s, ts->vecs_sensi, ts->vecs_sensip, &first));
  PetscCall(OrderCreate(s, ts->vecs_sensi2, ts->vecs_sensi2p, &second));
  for (PetscInt k = 0, stage = w->layout.mine.firstplane; k < w->mine && ts->quadraturets; k++, stage++) {
    const PetscReal weight = w->dt[stage / w->radau->nodes] * w->radau->weight[stage % w->radau->nodes + 1];

    PetscCall(GetPlanes(ts->numcost, first.Y, k, s->n, first.planes));
    PetscCall(ProblemAddCostGradients(s->problem, VisitStage(s->problem, C, 0, k), weight, ts->numcost, first.planes, first.gain));
  }
  *solved = PETSC_TRUE;
  PetscCall(OrderSolve(s, &first, entries[0], solved));
  for (PetscInt k = 0; k < w->mine && second.lambda && *solved; k++) {
    PetscCall(GetPlanes(ts->numcost, first.Y, k, s->n, first.planes));
    PetscCall(GetPlanes(ts->numcost, second.Y, k, s->n, second.planes));
    PetscCall(ProblemAddHessians(s->problem, VisitStage(s->problem, C, 0, k), first.planes, PLANE(s->adjoint.tangents, k, s->n),
                                 second.planes, second.gain));
  }
  if (second.lambda) PetscCall(OrderSolve(s, &second, entries[1], solved));
  PetscCall(OrderFinish(s, &first, entries[0], *solved));
  PetscCall(OrderFinish(s, &second, entries[1], *solved));
  PetscCall(PetscFree2(entries[0], entries[1]));
  const PetscInt rounds = (PetscInt)(LinearSolverGetState(s->linear).applications - before);

  if (!s->adjoint.baseline || rounds < s->adjoint.baseline) s->adjoint.baseline = rounds;
  s->adjoint.excess += rounds - s->adjoint.baseline;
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
  PetscScalar  *start;
  PetscBool     solved;

  PetscFunctionBegin;
  PetscCall(GetRecord(s, ts->steps, &record));
  if (!s->adjoint.waiting) PetscCall(BeginWindow(s, last->radau->nodes, unread));
  PetscCall(CheckStep(s, record, last));
  PetscCall(StoreStep(s, stages));
  if (--s->adjoint.waiting) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(s->n, &start));
  PetscCall(ReadStart(s, stages, last, start));
  PetscCall(WindowSetStart(s->adjoint.C.window, start, PETSC_FALSE));
  PetscCall(VecCopyFromPlane(start, ts->vec_sol)); /* for monitors, since a trajectory of stages does not restore it */
  PetscCall(PetscFree(start));
  PetscCall(SolveWindow(s, &solved));
  if (!solved) ts->reason = TSADJOINT_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
