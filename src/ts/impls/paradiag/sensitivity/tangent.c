/* Forward sensitivities of a window: C S = -F_p, less what the start gives. Every direction uses the blocks of the forward solve. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

PetscErrorCode TangentReset(Sensitivity s)
{
  PetscFunctionBegin;
  PetscCall(LinearizedReset(&s->tangent.C));
  if (s->tangent.solutions) PetscCall(VecDestroyVecs(s->tangent.count, &s->tangent.solutions));
  PetscCall(MatsReplace(MAX_NODES, NULL, s->tangent.stages));
  PetscCall(MatDestroy(&s->tangent.start));
  PetscCall(MatDestroy(&s->tangent.integral));
  s->tangent.window = 0;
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

/* The steps before this one get no source, and so stay zero. */
static PetscErrorCode SetSources(Sensitivity s, PetscInt index)
{
  Linearized        *C = &s->tangent.C;
  Window             w = C->window;
  const PetscInt     M = w->radau->nodes, count = s->tangent.count;
  const PetscScalar *start;
  PetscScalar      **planes;
  PetscInt           stride;

  PetscFunctionBegin;
  if (s->tangent.solutions) PetscCall(VecDestroyVecs(count, &s->tangent.solutions));
  PetscCall(VecDuplicateVecs(C->model, count, &s->tangent.solutions));
  for (PetscInt j = 0; j < count; j++) PetscCall(VecZeroEntries(s->tangent.solutions[j]));
  PetscCall(PetscMalloc1(count, &planes));
  PetscCall(MatDenseGetLDA(s->ts->mat_sensip, &stride));
  PetscCall(MatDenseGetArrayRead(s->ts->mat_sensip, &start));
  for (PetscInt k = 0, stage = w->layout.mine.firstplane; k < w->mine; k++, stage++) {
    if (stage / M < index) continue;
    PetscCall(GetPlanes(count, s->tangent.solutions, k, s->n, planes));
    for (PetscInt j = 0; j < count && stage / M == index; j++) {
      PetscCall(LinearizedMultiplyMass(C, k, PLANE(start, j, stride), C->work));
      PlanesAdd(s->n, -w->radau->derivative[stage % M + 1][0] / w->dt[index], C->work, 0, C->zero, planes[j]);
    }
    PetscCall(ProblemPushForward(s->problem, VisitStage(s->problem, C, index, k), count, planes));
  }
  ProblemSetAhead(s->problem, 0, 0);
  PetscCall(MatDenseRestoreArrayRead(s->ts->mat_sensip, &start));
  PetscCall(PetscFree(planes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveWindow(Sensitivity s, PetscInt index, PetscBool *solved)
{
  PetscFunctionBegin;
  PetscCall(WindowShare(s->tangent.C.window));
  PetscCall(LinearizedUpdate(s->problem, index, &s->tangent.C));
  PetscCall(SetSources(s, index));
  *solved = PETSC_TRUE;
  for (PetscInt j = 0; j < s->tangent.count && *solved; j++) {
    PetscCall(PetscObjectStateIncrease((PetscObject)s->tangent.solutions[j]));
    PetscCall(SolveLinearized(s, &s->tangent.C, s->tangent.solutions[j], solved));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FetchStage(Sensitivity s, PetscInt stage, Mat S)
{
  const PetscScalar *solution;
  PetscScalar       *columns;
  PetscInt           stride;

  PetscFunctionBegin;
  PetscCall(MatDenseGetLDA(S, &stride));
  PetscCall(MatDenseGetArray(S, &columns));
  for (PetscInt j = 0; j < s->tangent.count; j++) {
    PetscCall(VecGetArrayRead(s->tangent.solutions[j], &solution));
    PetscCall(TimeLayoutFetch(&s->tangent.C.layout, solution, stage, PLANE(columns, j, stride)));
    PetscCall(VecRestoreArrayRead(s->tangent.solutions[j], &solution));
  }
  PetscCall(MatDenseRestoreArray(S, &columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds one node's share of S^T r_u + r_p. */
static PetscErrorCode AddToIntegrals(Sensitivity s, State state, PetscReal weight, Mat S, Mat integrals)
{
  PetscScalar **du;
  PetscInt      costs;
  Vec           gradient, *gradients, *dp, column;

  PetscFunctionBegin;
  PetscCall(MatGetSize(integrals, NULL, &costs));
  PetscCall(MatCreateVecs(S, &column, &gradient));
  PetscCall(VecDuplicateVecs(gradient, costs, &gradients));
  PetscCall(VecDuplicateVecs(column, costs, &dp));
  PetscCall(VecDestroy(&gradient));
  PetscCall(VecDestroy(&column));
  for (PetscInt c = 0; c < costs; c++) {
    PetscCall(VecZeroEntries(gradients[c]));
    PetscCall(VecZeroEntries(dp[c]));
  }
  PetscCall(PetscMalloc1(costs, &du));
  PetscCall(GetPlanes(costs, gradients, 0, s->n, du));
  PetscCall(ProblemAddCostGradients(s->problem, state, weight, costs, du, dp));
  for (PetscInt c = 0; c < costs; c++) {
    PetscCall(MatMultTransposeAdd(S, gradients[c], dp[c], dp[c]));
    PetscCall(MatDenseGetColumnVec(integrals, c, &column));
    PetscCall(VecAXPY(column, 1, dp[c]));
    PetscCall(MatDenseRestoreColumnVec(integrals, c, &column));
  }
  PetscCall(PetscFree(du));
  PetscCall(VecDestroyVecs(costs, &gradients));
  PetscCall(VecDestroyVecs(costs, &dp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode BackUp(Mat A, Mat *copy)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(copy));
  if (A) PetscCall(MatDuplicate(A, MAT_COPY_VALUES, copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentTakeStep(Sensitivity s, PetscInt window, PetscInt index, const Step *step)
{
  TS             ts        = s->ts;
  Mat            integrals = ts->quadraturets ? ts->quadraturets->mat_sensip : NULL, *stages;
  const PetscInt M         = step->radau->nodes;
  PetscBool      holds     = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TangentGetStages(s, M, &stages));
  PetscCall(BackUp(ts->mat_sensip, &s->tangent.start));
  PetscCall(BackUp(integrals, &s->tangent.integral));
  if (window == s->tangent.window && index == s->tangent.next) PetscCall(MatEqual(s->tangent.start, stages[M - 1], &holds));
  if (!holds) PetscCall(SolveWindow(s, index, &holds));
  s->tangent.window = holds ? window : 0;
  s->tangent.next   = index + 1;
  if (!holds) ts->reason = TSFORWARD_DIVERGED_LINEAR_SOLVE;
  for (PetscInt m = 0; m < M && holds; m++) {
    const State state = {step->radau, step->t + step->h * step->radau->point[m + 1], step->h, PLANE(step->values, m + 1, s->n), NULL};

    PetscCall(FetchStage(s, index * M + m, stages[m]));
    if (integrals) PetscCall(AddToIntegrals(s, state, step->h * step->radau->weight[m + 1], stages[m], integrals));
  }
  if (holds) PetscCall(MatCopy(stages[M - 1], ts->mat_sensip, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentRollBack(Sensitivity s)
{
  PetscFunctionBegin;
  if (s->tangent.start && s->ts->forward_solve) PetscCall(MatCopy(s->tangent.start, s->ts->mat_sensip, SAME_NONZERO_PATTERN));
  if (s->tangent.integral && s->ts->forward_solve)
    PetscCall(MatCopy(s->tangent.integral, s->ts->quadraturets->mat_sensip, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}
