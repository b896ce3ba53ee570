/* A family of small problems B u' + K(t) u + c u^3 = f(t) on a ring, and their sequential collocation solution by dense Newton steps. */
#pragma once

#include "oracle.h"

#define MAX_POINTS 64

typedef struct {
  PetscInt    n;
  PetscReal   diffusion, advection, cubic, varying, forcing, scale;
  PetscScalar phase; /* of K; not real in some complex cases */
  PetscBool   mass, constraints, saddle, multipliers;
} Model;

static inline PetscErrorCode ModelFromOptions(Model *m)
{
  PetscReal angle = 0;

  PetscFunctionBeginUser;
  *m = (Model){.n = 12, .diffusion = 20, .advection = 0, .forcing = 1, .scale = 1, .phase = 1};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Model problem", NULL);
  PetscCall(PetscOptionsRangeInt("-n", "Points", NULL, m->n, &m->n, NULL, 1, MAX_POINTS));
  PetscCall(PetscOptionsReal("-diffusion", "Symmetric part of K", NULL, m->diffusion, &m->diffusion, NULL));
  PetscCall(PetscOptionsReal("-advection", "Skew part of K", NULL, m->advection, &m->advection, NULL));
  PetscCall(PetscOptionsReal("-cubic", "Nonlinearity", NULL, m->cubic, &m->cubic, NULL));
  PetscCall(PetscOptionsReal("-varying", "Time dependence of K", NULL, m->varying, &m->varying, NULL));
  PetscCall(PetscOptionsReal("-forcing", "Size of f", NULL, m->forcing, &m->forcing, NULL));
  PetscCall(PetscOptionsReal("-scale", "Size of the solution", NULL, m->scale, &m->scale, NULL));
  PetscCall(PetscOptionsReal("-angle", "Of K in the complex plane, in complex builds", NULL, angle, &angle, NULL));
  PetscCall(PetscOptionsBool("-mass", "Tridiagonal B", NULL, m->mass, &m->mass, NULL));
  PetscCall(PetscOptionsBool("-constraints", "Every fourth row is algebraic", NULL, m->constraints, &m->constraints, NULL));
  PetscCall(PetscOptionsBool("-saddle", "Each constraint trades rows with its neighbour, leaving a zero pivot", NULL, m->saddle, &m->saddle,
                             NULL));
  PetscCall(
      PetscOptionsBool("-multipliers", "Every third unknown holds the one before it at zero", NULL, m->multipliers, &m->multipliers, NULL));
  PetscOptionsEnd();
#if defined(PETSC_USE_COMPLEX)
  m->phase = PetscExpComplex(PETSC_i * angle);
#endif
  PetscFunctionReturn(0);
}

/* The equation that stands in a row */
static inline PetscInt Equation(const Model *m, PetscInt row)
{
  return m->saddle && row % 4 == 0 && row + 2 < m->n ? row + 2 : m->saddle && row % 4 == 2 ? row - 2 : row;
}

static inline PetscReal Stencil(const Model *m, PetscInt i, PetscInt j, PetscReal left, PetscReal centre, PetscReal right)
{
  return (j == (i + m->n - 1) % m->n ? left : 0) + (j == i ? centre : 0) + (j == (i + 1) % m->n ? right : 0);
}

static inline PetscReal MassEntry(const Model *m, PetscInt row, PetscInt j)
{
  const PetscInt i = Equation(m, row);

  if ((m->constraints && i % 4 == 0) || (m->multipliers && (i % 3 == 1 || j % 3 == 1))) return 0;
  return m->mass ? Stencil(m, i, j, 0.2, 0.7, 0.2) : Stencil(m, i, j, 0, 1, 0);
}

static inline PetscScalar StiffnessEntry(const Model *m, PetscReal t, PetscInt row, PetscInt j)
{
  const PetscReal d = m->diffusion * (1 + m->varying * PetscSinReal(3 * t));

  if (m->multipliers && row % 3 == 1) return Stencil(m, row, j, 1, 0, 0);
  if (m->multipliers && j % 3 == 1) return Stencil(m, j, row, 1, 0, 0);
  return m->phase * Stencil(m, Equation(m, row), j, -d - m->advection, 2 * d + 0.5, -d + m->advection);
}

/* B u' + K u, which an IMEX split keeps implicit */
static inline PetscScalar StiffPart(const Model *m, PetscReal t, PetscInt row, const PetscScalar u[], const PetscScalar udot[])
{
  PetscScalar sum = 0;

  for (PetscInt j = 0; j < m->n; j++) sum += (udot ? MassEntry(m, row, j) * udot[j] : 0) + StiffnessEntry(m, t, row, j) * u[j];
  return sum;
}

/* f - c u^3 */
static inline PetscScalar MildPart(const Model *m, PetscReal t, PetscInt row, const PetscScalar u[])
{
  const PetscInt    i = Equation(m, row);
  const PetscScalar v = u[i] / m->scale;

  return m->scale * (m->forcing * PetscCosReal(2 * t + (PetscReal)i) - m->cubic * v * v * v);
}

static inline PetscScalar MildDerivative(const Model *m, PetscInt row, PetscInt j, const PetscScalar u[])
{
  return j == Equation(m, row) ? -3 * m->cubic * (u[j] / m->scale) * (u[j] / m->scale) : 0;
}

static inline PetscScalar InitialValue(const Model *m, PetscInt i)
{
  return m->scale * (0.5 + 0.6 * PetscSinReal(1.7 * (PetscReal)(i * i))) * m->phase;
}

/* Newton's method for the stage slopes, which is not the form that the library uses */
static inline PetscErrorCode OracleStep(const Model *m, const Tableau *rk, PetscReal t, PetscReal h, PetscScalar u[])
{
  const PetscInt n = m->n, M = rk->nodes, N = n * M;
  PetscScalar   *slopes, *r, *J, stage[MAX_POINTS];
  PetscReal      change = INFINITY;

  PetscFunctionBeginUser;
  PetscCall(PetscCalloc3(N, &slopes, N, &r, N * N, &J));
  for (int iteration = 0, settled = 0; settled < 2; iteration++) {
    PetscCheck(iteration < 100, PETSC_COMM_SELF, PETSC_ERR_NOT_CONVERGED, "The oracle has not converged");
    for (PetscInt s = 0; s < M; s++) {
      const PetscReal time = t + h * rk->c[s];

      for (PetscInt i = 0; i < n; i++) stage[i] = u[i];
      for (PetscInt k = 0; k < N; k++) stage[k % n] += h * rk->Q[s][k / n] * slopes[k];
      for (PetscInt i = 0; i < n; i++) r[s * n + i] = StiffPart(m, time, i, stage, &slopes[(size_t)s * n]) - MildPart(m, time, i, stage);
      for (PetscInt i = 0; i < n; i++)
        for (PetscInt j = 0; j < n; j++) {
          const PetscScalar K = StiffnessEntry(m, time, i, j) - MildDerivative(m, i, j, stage);

          for (PetscInt q = 0; q < M; q++) J[s * n + i + (q * n + j) * N] = (q == s ? MassEntry(m, i, j) : 0) + h * rk->Q[s][q] * K;
        }
    }
    PetscCall(DenseSolve(N, J, r));
    change = 0;
    for (PetscInt k = 0; k < N; k++) {
      slopes[k] -= r[k];
      change = PetscMax(change, h * PetscAbsScalar(r[k]));
    }
    if (change < 1e-8 * m->scale || m->cubic == 0) settled++;
  }
  for (PetscInt k = 0; k < N; k++) u[k % n] += h * rk->Q[M - 1][k / n] * slopes[k];
  PetscCall(PetscFree3(slopes, r, J));
  PetscFunctionReturn(0);
}
