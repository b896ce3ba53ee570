/* Answers that owe nothing to the library: the Butcher tableau of Radau IIA from its definition, and dense solves. */
#pragma once

#include <petscts.h>

#define ORACLE_NODES 12

typedef struct {
  PetscInt  nodes;
  PetscReal c[ORACLE_NODES], Q[ORACLE_NODES][ORACLE_NODES];
} Tableau;

/* P_M - P_(M-1) on [0, 1], whose roots are the nodes */
static inline long double RadauPolynomial(PetscInt M, long double s)
{
  long double older = 0, newer = 1;

  for (PetscInt k = 0; k < M; k++) {
    const long double next = ((2 * k + 1) * (2 * s - 1) * newer - k * older) / (k + 1);

    older = newer;
    newer = next;
  }
  return newer - older;
}

static inline Tableau TableauOf(PetscInt M)
{
  Tableau     tableau         = {.nodes = M};
  long double c[ORACLE_NODES] = {0};
  PetscInt    found           = 0;

  for (int cell = 0; cell < 996 && found < M - 1; cell++) {
    long double low = cell / 997.0L, high = (cell + 1) / 997.0L;

    if (RadauPolynomial(M, low) * RadauPolynomial(M, high) > 0) continue;
    for (int k = 0; k < 70; k++) {
      if (RadauPolynomial(M, low) * RadauPolynomial(M, (low + high) / 2) > 0) low = (low + high) / 2;
      else high = (low + high) / 2;
    }
    c[found++] = low;
  }
  c[M - 1] = 1;
  for (PetscInt j = 0; j < M; j++) {
    long double lagrange[ORACLE_NODES + 1] = {1}; /* coefficients in powers of s - 1/2 */

    for (PetscInt k = 0; k < M; k++)
      for (PetscInt p = M - 1; k != j && p >= 0; p--)
        lagrange[p] = ((p ? lagrange[p - 1] : 0) - (c[k] - 0.5L) * lagrange[p]) / (c[j] - c[k]);
    for (PetscInt i = 0; i < M; i++) {
      long double integral = 0;

      for (PetscInt p = 0; p < M; p++) integral += lagrange[p] * (powl(c[i] - 0.5L, p + 1) - powl(-0.5L, p + 1)) / (p + 1);
      tableau.Q[i][j] = (PetscReal)integral;
    }
    tableau.c[j] = (PetscReal)c[j];
  }
  return tableau;
}

/* What one step multiplies the solution of u' = (z/h) u by: the (M-1, M) Pade approximant of exp(z) */
static inline PetscReal Amplification(PetscInt M, PetscReal z)
{
  PetscReal numerator = 1, denominator = 1;

  for (PetscInt j = M - 1; j > 0; j--) numerator = 1 + numerator * z * (PetscReal)(M - j) / (PetscReal)(j * (2 * M - j));
  for (PetscInt j = M; j > 0; j--) denominator = 1 - denominator * z * (PetscReal)(M + 1 - j) / (PetscReal)(j * (2 * M - j));
  return numerator / denominator;
}

/* A is column-major and is overwritten. */
static inline PetscErrorCode DenseSolve(PetscInt n, PetscScalar A[], PetscScalar b[])
{
  Mat factor;
  Vec rhs, x;

  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, n, n, A, &factor));
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, n, b, &x));
  PetscCall(VecDuplicate(x, &rhs));
  PetscCall(VecCopy(x, rhs));
  PetscCall(MatLUFactor(factor, NULL, NULL, NULL));
  PetscCall(MatSolve(factor, rhs, x));
  PetscCall(MatDestroy(&factor));
  PetscCall(VecDestroy(&rhs));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(0);
}

/* The largest difference between a vector and the whole of what it should be, relative to the largest entry of that */
static inline PetscErrorCode RelativeError(Vec u, const PetscScalar expected[], PetscReal *error)
{
  const PetscScalar *x;
  PetscInt           first, end;
  PetscReal          max[2] = {0, 0};

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(u, &first, &end));
  PetscCall(VecGetArrayRead(u, &x));
  for (PetscInt i = first; i < end; i++) {
    max[0] = PetscIsInfOrNanScalar(x[i - first] - expected[i]) ? INFINITY : PetscMax(max[0], PetscAbsScalar(x[i - first] - expected[i]));
    max[1] = PetscMax(max[1], PetscAbsScalar(expected[i]));
  }
  PetscCall(VecRestoreArrayRead(u, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, max, 2, MPIU_REAL, MPI_MAX, PETSC_COMM_WORLD));
  *error = max[1] > 0 ? max[0] / max[1] : max[0];
  PetscFunctionReturn(0);
}
