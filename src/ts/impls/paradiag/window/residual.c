/* The collocation residual F(t, U, slope of the collocation polynomial), at the nodes and between them. */
#include "sys/phases.h"
#include "ts/impls/paradiag/window/windowimpl.h"

/* The planes that a slope is made of: the values themselves, or the transient variable at each. That is what conserves it. */
static PetscErrorCode Differentiated(Window w, const PetscScalar *const values[], const PetscScalar *planes[])
{
  const PetscBool transient = ProblemHasTransient(w->problem);

  PetscFunctionBegin;
  if (transient && !w->transient) PetscCall(PetscMalloc1((size_t)(w->radau->nodes + 1) * w->n, &w->transient));
  for (PetscInt j = 0; j <= w->radau->nodes; j++) {
    if (transient) PetscCall(ProblemTransient(w->problem, values[j], PLANE(w->transient, j, w->n)));
    planes[j] = transient ? PLANE(w->transient, j, w->n) : values[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At some nodes of a step, one after the other in the stages' room for slopes */
static PetscErrorCode SetSlopes(Window w, PetscReal h, const PetscScalar *const values[], PetscInt node, PetscInt count)
{
  const Radau       *radau  = w->radau;
  const PetscInt     points = radau->nodes + 1;
  PetscReal          matrix[MAX_NODES * (MAX_NODES + 1)];
  PetscScalar       *slopes[MAX_NODES];
  const PetscScalar *planes[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(Differentiated(w, values, planes));
  for (PetscInt k = 0; k < count; k++) {
    slopes[k] = PLANE(w->slopes, k, w->n);
    for (PetscInt j = 0; j < points; j++) matrix[k * points + j] = radau->derivative[node + k + 1][j] / h;
  }
  PlanesMultiply(w->n, count, points, matrix, planes, slopes);
  PetscCall(PetscLogFlops(2.0 * (PetscReal)(count * points) * (PetscReal)w->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowResidual(Window w, PetscReal factor, const PetscScalar correction[], PetscScalar r[], TSConvergedReason *reason)
{
  const PetscInt     M = w->radau->nodes, n = w->n;
  const PetscBool    resting = (PetscBool)(w->constant && !correction);
  const PetscScalar *values[MAX_NODES + 1];
  TSConvergedReason  asked;
  Phase              outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_RESIDUAL, &outer));
  if (correction && !w->trial) PetscCall(PetscCalloc1((size_t)w->layout.mine.planes * n + 1, &w->trial));
  if (correction) PlanesAdd(w->mine * n, 1, w->U, -factor, correction, w->trial);
  if (resting) PetscCall(PetscArrayzero(w->slopes, n));
  PetscCall(HaloUpdate(&w->halo, correction ? w->trial : w->U));
  for (PetscInt k = 0, held = 0; k < w->mine; k++) {
    const PetscInt stage = w->layout.mine.firstplane + k, l = stage / M, node = stage % M;

    HaloStep(&w->halo, w->start, correction ? w->trial : w->U, l, values);
    held = k && node && held + 1 < SLOPES && !resting ? held + 1 : 0;
    if (!held && !resting) PetscCall(SetSlopes(w, w->dt[l], values, node, PetscMin(SLOPES, PetscMin(M - node, w->mine - k))));
    ProblemSetAhead(w->problem, l, w->t[l]);
    PetscCall(ProblemFunction(w->problem, StageTime(w, stage), resting ? w->start : values[node + 1], PLANE(w->slopes, held, n),
                              PLANE(r, k, n), &asked));
    if (asked && reason && l && n) *PLANE(r, k, n) = INFINITY;
    if (asked && reason && !l) *reason = asked;
  }
  ProblemSetAhead(w->problem, 0, 0);
  PetscCall(PetscArrayzero(PLANE(r, w->mine, n), (size_t)(w->layout.mine.planes - w->mine) * n));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowNodeResidual(Window w, PetscReal t, PetscReal h, const PetscScalar *const values[], PetscInt node, PetscScalar r[])
{
  TSConvergedReason asked;

  PetscFunctionBegin;
  PetscCall(SetSlopes(w, h, values, node, 1));
  PetscCall(ProblemFunction(w->problem, t + h * w->radau->point[node + 1], values[node + 1], w->slopes, r, &asked));
  if (asked && w->n) r[0] = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WindowDefect(Window w, PetscInt present, PetscInt step, PetscReal share, PetscBool chord, PetscScalar defect[], State *state)
{
  const PetscInt     M = w->radau->nodes;
  const PetscReal    t = w->t[step], h = w->dt[step];
  const PetscScalar *values[MAX_NODES + 1], *planes[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1], slope[MAX_NODES + 1] = {0};

  PetscFunctionBegin;
  WindowGetStep(w, step, values);
  RadauInterpolationWeights(w->radau, share, weight);
  for (PetscInt i = 0; i <= M; i++)
    for (PetscInt j = 0; j <= M; j++) slope[j] += weight[i] * w->radau->derivative[i][j] / h;
  PetscCall(Differentiated(w, values, planes));
  PlanesCombine(w->n, M + 1, slope, planes, w->slope);
  if (chord) PlanesAdd(w->n, 1 - share, values[0], share, values[M], w->value);
  else PlanesCombine(w->n, M + 1, weight, values, w->value);
  const State at = {w->radau, PetscMax(t + share * h, StepJustAfterStart(t, h)), h, w->value, w->slope};

  ProblemSetAhead(w->problem, step - present, t);
  PetscCall(ProblemFunction(w->problem, at.t, at.u, at.udot, defect, NULL));
  ProblemSetAhead(w->problem, 0, 0);
  if (state) *state = at;
  PetscFunctionReturn(PETSC_SUCCESS);
}
