/* The collocation residual F(t, U, slope of the collocation polynomial), at the nodes and between them. */
#include "sys/phases.h"
#include "ts/impls/paradiag/stages/stagesimpl.h"

/* The planes that a slope is made of: the values themselves, or the transient variable at each. That is what conserves it. */
static PetscErrorCode Differentiated(Stages s, const PetscScalar *const values[], const PetscScalar *planes[])
{
  const PetscBool transient = ProblemHasTransient(s->problem);

  PetscFunctionBegin;
  if (transient && !s->transient) PetscCall(PetscMalloc1((size_t)(s->window.radau->nodes + 1) * s->n, &s->transient));
  for (PetscInt j = 0; j <= s->window.radau->nodes; j++) {
    if (transient) PetscCall(ProblemTransient(s->problem, values[j], PLANE(s->transient, j, s->n)));
    planes[j] = transient ? PLANE(s->transient, j, s->n) : values[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At some nodes of a step, one after the other in the stages' room for slopes */
static PetscErrorCode SetSlopes(Stages s, PetscReal h, const PetscScalar *const values[], PetscInt node, PetscInt count)
{
  const Radau       *radau  = s->window.radau;
  const PetscInt     points = radau->nodes + 1;
  PetscReal          matrix[MAX_NODES * (MAX_NODES + 1)];
  PetscScalar       *slopes[MAX_NODES];
  const PetscScalar *planes[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(Differentiated(s, values, planes));
  for (PetscInt k = 0; k < count; k++) {
    slopes[k] = PLANE(s->slopes, k, s->n);
    for (PetscInt j = 0; j < points; j++) matrix[k * points + j] = radau->derivative[node + k + 1][j] / h;
  }
  PlanesMultiply(s->n, count, points, matrix, planes, slopes);
  PetscCall(PetscLogFlops(2.0 * (PetscReal)(count * points) * (PetscReal)s->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesResidual(Stages s, PetscReal factor, const PetscScalar correction[], PetscScalar r[], TSConvergedReason *reason)
{
  const Window      *w = &s->window;
  const PetscInt     M = w->radau->nodes, n = s->n;
  const PetscBool    resting = (PetscBool)(s->constant && !correction);
  const PetscScalar *values[MAX_NODES + 1];
  TSConvergedReason  asked;
  Phase              outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_RESIDUAL, &outer));
  if (correction && !s->trial) PetscCall(PetscCalloc1((size_t)w->layout.mine.planes * n + 1, &s->trial));
  if (correction) PlanesAdd(w->mine * n, 1, s->U, -factor, correction, s->trial);
  if (resting) PetscCall(PetscArrayzero(s->slopes, n));
  PetscCall(HaloUpdate(&s->halo, correction ? s->trial : s->U));
  for (PetscInt k = 0, held = 0; k < w->mine; k++) {
    const PetscInt stage = w->layout.mine.firstplane + k, l = stage / M, node = stage % M;

    HaloStep(&s->halo, s->start, correction ? s->trial : s->U, l, values);
    held = k && node && held + 1 < SLOPES && !resting ? held + 1 : 0;
    if (!held && !resting) PetscCall(SetSlopes(s, w->dt[l], values, node, PetscMin(SLOPES, PetscMin(M - node, w->mine - k))));
    ProblemSetAhead(s->problem, l, w->t[l]);
    PetscCall(ProblemFunction(s->problem, StageTime(w, stage), resting ? s->start : values[node + 1], PLANE(s->slopes, held, n),
                              PLANE(r, k, n), &asked));
    if (asked && reason && l && n) *PLANE(r, k, n) = INFINITY;
    if (asked && reason && !l) *reason = asked;
  }
  ProblemSetAhead(s->problem, 0, 0);
  PetscCall(PetscArrayzero(PLANE(r, w->mine, n), (size_t)(w->layout.mine.planes - w->mine) * n));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesNodeResidual(Stages s, PetscReal t, PetscReal h, const PetscScalar *const values[], PetscInt node, PetscScalar r[])
{
  TSConvergedReason asked;

  PetscFunctionBegin;
  PetscCall(SetSlopes(s, h, values, node, 1));
  PetscCall(ProblemFunction(s->problem, t + h * s->window.radau->point[node + 1], values[node + 1], s->slopes, r, &asked));
  if (asked && s->n) r[0] = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At s = 0 the time is just after the start, where data that switch there have their new value. */
PetscErrorCode StagesDefect(Stages s, PetscInt step, PetscReal share, PetscBool chord, PetscScalar defect[])
{
  const Window      *w = &s->window;
  const PetscInt     M = w->radau->nodes;
  const PetscReal    t = w->t[step], h = w->dt[step];
  const PetscScalar *values[MAX_NODES + 1], *planes[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1], slope[MAX_NODES + 1] = {0};

  PetscFunctionBegin;
  StagesGetStep(s, step, values);
  RadauInterpolationWeights(w->radau, share, weight);
  for (PetscInt i = 0; i <= M; i++)
    for (PetscInt j = 0; j <= M; j++) slope[j] += weight[i] * w->radau->derivative[i][j] / h;
  PetscCall(Differentiated(s, values, planes));
  PlanesCombine(s->n, M + 1, slope, planes, s->slope);
  if (chord) PlanesAdd(s->n, 1 - share, values[0], share, values[M], s->value);
  else PlanesCombine(s->n, M + 1, weight, values, s->value);
  const PetscReal after = 2 * PETSC_MACHINE_EPSILON * PetscMax(PetscAbsReal(t), h);

  PetscCall(ProblemFunction(s->problem, t + PetscMax(share * h, after), s->value, s->slope, defect, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
