/* Radau IIA collocation on the unit interval. */
#pragma once

#include "sys/compat.h"

#define MAX_NODES 12 /* beyond this the eigenvectors across the nodes are too ill-conditioned for double precision */

/* Point 0 is the start of the step and points 1 to nodes are the nodes, the last of them at its end. */
typedef struct {
  PetscInt  nodes;
  PetscReal point[MAX_NODES + 1];
  PetscReal weight[MAX_NODES + 1];                    /* of the quadrature */
  PetscReal derivative[MAX_NODES + 1][MAX_NODES + 1]; /* values at the points to slopes; without row and column 0, the inverse of Q */
  PetscReal legendre[MAX_NODES + 1][MAX_NODES + 1];   /* values at the points to the coefficients of a Legendre series */
  PetscReal spread;                                   /* how much a slope amplifies round-off in the values */
} Radau;

PetscErrorCode RadauCheckNodes(MPI_Comm comm, PetscInt nodes);
PetscErrorCode RadauSetUp(PetscInt nodes, Radau *radau);

/* The Legendre polynomials of the unit interval up to this degree, at s */
void LegendreValues(PetscInt degree, PetscReal s, PetscReal values[]);

/* The weights of the points' values in the collocation polynomial at s */
void RadauInterpolationWeights(const Radau *radau, PetscReal s, PetscReal weight[]);

/* The same in the polynomial through the nodes alone, in which the start has no weight */
void RadauNodeWeights(const Radau *radau, PetscReal s, PetscReal weight[]);

/* The polynomial's slope at one point of a step of size h, from a plane for each point */
void RadauSlope(const Radau *radau, PetscReal h, PetscInt point, PetscInt n, const PetscScalar *const values[], PetscScalar slope[]);

/* The relative round-off of a solve by diagonalisation across the nodes, which triples with each node */
static inline PetscReal RadauRoundoff(PetscInt nodes)
{
  return PETSC_MACHINE_EPSILON * PetscMax(16, PetscPowRealInt(3, nodes));
}
