#include "mat/radau.h"
#include "sys/planes.h"
#include <petscdt.h>

PetscErrorCode RadauCheckNodes(MPI_Comm comm, PetscInt nodes)
{
  PetscFunctionBegin;
  PetscCheck(nodes >= 1 && nodes <= MAX_NODES, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "Cannot use %" PetscInt_FMT " Radau nodes: choose from 1 to %d", nodes, MAX_NODES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void LegendreValues(PetscInt degree, PetscReal s, PetscReal values[])
{
  values[0] = 1;
  for (PetscInt d = 1; d <= degree; d++)
    values[d] = ((PetscReal)(2 * d - 1) * (2 * s - 1) * values[d - 1] - (d > 1 ? (PetscReal)(d - 1) * values[d - 2] : 0)) / (PetscReal)d;
}

/* By Gauss quadrature, which is exact here */
static PetscErrorCode SetLegendreMatrix(Radau *radau)
{
  const PetscInt M = radau->nodes;
  PetscReal      x[MAX_NODES + 1], w[MAX_NODES + 1], lagrange[MAX_NODES + 1], legendre[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(PetscDTGaussJacobiQuadrature(M + 1, 0, 1, 0, 0, x, w));
  for (PetscInt q = 0; q <= M; q++) {
    RadauInterpolationWeights(radau, x[q], lagrange);
    LegendreValues(M, x[q], legendre);
    for (PetscInt d = 0; d <= M; d++)
      for (PetscInt j = 0; j <= M; j++) radau->legendre[d][j] += (PetscReal)(2 * d + 1) * w[q] * legendre[d] * lagrange[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RadauSetUp(PetscInt nodes, Radau *radau)
{
  PetscReal *c = radau->point, unused[MAX_NODES], product[MAX_NODES + 1], legendre[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(PetscMemzero(radau, sizeof(*radau)));
  radau->nodes = nodes;
  if (nodes > 1) PetscCall(PetscDTGaussJacobiQuadrature(nodes - 1, 0, 1, 1, 0, c + 1, unused));
  c[nodes] = 1;
  for (PetscInt i = 0; i <= nodes; i++) {
    LegendreValues(nodes - 1, c[i], legendre);
    radau->weight[i] = c[i] / PetscSqr((PetscReal)nodes * legendre[nodes - 1]);
    product[i]       = 1;
    for (PetscInt j = 0; j <= nodes; j++)
      if (j != i) product[i] *= c[i] - c[j];
  }
  for (PetscInt i = 0; i <= nodes; i++)
    for (PetscInt j = 0; j <= nodes; j++) {
      if (j == i) continue;
      radau->derivative[i][j] = product[i] / (product[j] * (c[i] - c[j]));
      radau->derivative[i][i] -= radau->derivative[i][j];
    }
  for (PetscInt j = 0; j <= nodes; j++)
    radau->spread += PetscMax(PetscAbsReal(radau->derivative[1][j]), PetscAbsReal(radau->derivative[nodes][j]));
  PetscCall(SetLegendreMatrix(radau));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the polynomial through the points from the first on */
static void LagrangeWeights(const Radau *radau, PetscInt first, PetscReal s, PetscReal weight[])
{
  for (PetscInt i = 0; i <= radau->nodes; i++) {
    weight[i] = i >= first;
    for (PetscInt j = first; j <= radau->nodes; j++)
      if (j != i) weight[i] *= (s - radau->point[j]) / (radau->point[i] - radau->point[j]);
  }
}

void RadauInterpolationWeights(const Radau *radau, PetscReal s, PetscReal weight[])
{
  LagrangeWeights(radau, 0, s, weight);
}

void RadauNodeWeights(const Radau *radau, PetscReal s, PetscReal weight[])
{
  LagrangeWeights(radau, 1, s, weight);
}

void RadauSlope(const Radau *radau, PetscReal h, PetscInt point, PetscInt n, const PetscScalar *const values[], PetscScalar slope[])
{
  PetscReal weight[MAX_NODES + 1];

  for (PetscInt j = 0; j <= radau->nodes; j++) weight[j] = radau->derivative[point][j] / h;
  PlanesCombine(n, radau->nodes + 1, weight, values, slope);
}
