/* Small dense problems across the nodes. */
#pragma once

#include "mat/allatonce.h"

/* For a real matrix, a conjugate pair appears once, with width 2, and a real eigenvalue has width 1 and a real vector. */
typedef struct {
  PetscInt count; /* 0 if the eigenvalues are not distinct */
  PetscInt width[MAX_NODES];
  Complex  value[MAX_NODES], vector[MAX_NODES][MAX_NODES];
} NodeEigen;

/* Of Qinv G with G = I - z H. Its eigenvalues are the reciprocals of those of Q Ginv, and its eigenvectors are Ginv S. */
PetscErrorCode NodeEigenSolve(const Radau *radau, Complex z, PetscBool real, NodeEigen *eigen);

/* Of a row-major matrix, with its condition number in the maximum norm */
PetscErrorCode SmallInverse(PetscInt n, const PetscReal matrix[], PetscReal inverse[], PetscReal *condition);
