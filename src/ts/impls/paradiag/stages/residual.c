/* The collocation residual F(t, U, slope of the collocation polynomial), at the nodes and between them. */
#include "sys/phases.h"
#include "ts/impls/paradiag/stages/stagesimpl.h"

static PetscErrorCode AtNode(Stages s, PetscReal t, PetscReal h, PetscInt point, const PetscScalar *const values[], PetscScalar r[],
                             TSConvergedReason *reason)
{
  const Radau *radau = &s->window.radau;

  PetscFunctionBegin;
  RadauSlope(radau, h, point, s->n, values, s->slope);
  PetscCall(ProblemFunction(s->problem, t + h * radau->point[point], values[point], s->slope, r, reason));
  PetscCall(PetscLogFlops(2.0 * (PetscReal)(radau->nodes + 1) * (PetscReal)s->n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesResidual(Stages s, PetscReal factor, const PetscScalar correction[], PetscScalar r[], TSConvergedReason *reason)
{
  const Window      *w = &s->window;
  const PetscInt     M = w->radau.nodes, n = s->n;
  const PetscScalar *values[MAX_NODES + 1];
  TSConvergedReason  asked;
  Phase              outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_RESIDUAL, &outer));
  if (correction && !s->trial) PetscCall(PetscCalloc1((size_t)w->layout.mine.planes * n + 1, &s->trial));
  if (correction) PlanesAdd(w->mine * n, 1, s->U, -factor, correction, s->trial);
  PetscCall(HaloUpdate(&s->halo, correction ? s->trial : s->U));
  for (PetscInt k = 0; k < w->mine; k++) {
    const PetscInt stage = w->layout.mine.firstplane + k, l = stage / M;

    HaloStep(&s->halo, s->start, correction ? s->trial : s->U, l, values);
    PetscCall(AtNode(s, w->t[l], w->dt[l], stage % M + 1, values, PLANE(r, k, n), &asked));
    if (asked && reason && l && n) *PLANE(r, k, n) = INFINITY;
    if (asked && reason && !l) *reason = asked;
  }
  PetscCall(PetscArrayzero(PLANE(r, w->mine, n), (size_t)(w->layout.mine.planes - w->mine) * n));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StagesNodeResidual(Stages s, const Step *step, PetscInt node, PetscScalar r[])
{
  const PetscScalar *values[MAX_NODES + 1];
  TSConvergedReason  asked;

  PetscFunctionBegin;
  for (PetscInt j = 0; j <= s->window.radau.nodes; j++) values[j] = PLANE(step->values, j, s->n);
  PetscCall(AtNode(s, step->t, step->h, node + 1, values, r, &asked));
  if (asked && s->n) r[0] = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At s = 0 the time is just after the start, where data that switch there have their new value. */
PetscErrorCode StagesDefect(Stages s, PetscInt step, PetscReal share, PetscBool chord, PetscScalar defect[])
{
  const Window      *w = &s->window;
  const PetscInt     M = w->radau.nodes;
  const PetscReal    t = w->t[step], h = w->dt[step];
  const PetscScalar *values[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1], slope[MAX_NODES + 1] = {0};

  PetscFunctionBegin;
  StagesGetStep(s, step, values);
  RadauInterpolationWeights(&w->radau, share, weight);
  for (PetscInt i = 0; i <= M; i++)
    for (PetscInt j = 0; j <= M; j++) slope[j] += weight[i] * w->radau.derivative[i][j] / h;
  PlanesCombine(s->n, M + 1, slope, values, s->slope);
  if (chord) PlanesAdd(s->n, 1 - share, values[0], share, values[M], s->value);
  else PlanesCombine(s->n, M + 1, weight, values, s->value);
  const PetscReal after = 2 * PETSC_MACHINE_EPSILON * PetscMax(PetscAbsReal(t), h);

  PetscCall(ProblemFunction(s->problem, t + PetscMax(share * h, after), s->value, s->slope, defect, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
