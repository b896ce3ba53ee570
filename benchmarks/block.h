/* One block of the heat equation on this rank alone, and a clock for the parts that solve it. */
#pragma once

#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/ldu/ldu.h"

#define SHIFT CMPLX(200, 140) /* of two nodes and a step of 0.01 */

/* Gives the seconds of the fastest of some repetitions. */
#define TIME(seconds, repetitions, statement)                                                                                              \
  do {                                                                                                                                     \
    (seconds) = INFINITY;                                                                                                                  \
    for (int repetition = 0; repetition < (repetitions); repetition++) {                                                                   \
      const double began = MPI_Wtime();                                                                                                    \
      statement;                                                                                                                           \
      const double took = MPI_Wtime() - began;                                                                                             \
      (seconds)         = PetscMin(seconds, took);                                                                                         \
    }                                                                                                                                      \
  } while (0)

/* The identity and the Laplacian, from -dimension and -n */
static inline PetscErrorCode CreateTerms(Mat terms[2], Csr csr[2])
{
  PetscInt  dimension = 2, n = 192;
  LocalRows rows;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-dimension", &dimension, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  const PetscInt size = PetscPowInt(n, dimension);

  PetscCall(MatCreateDiagonalAIJ(PETSC_COMM_SELF, size, NULL, &terms[TERM_MASS]));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, size, size, 7, NULL, &terms[TERM_STIFFNESS]));
  for (PetscInt row = 0; row < size; row++)
    for (PetscInt stride = 1; stride < size; stride *= n)
      for (PetscInt k = -1, x = row / stride % n; k <= 1; k++)
        if (x + k >= 0 && x + k < n)
          PetscCall(MatSetValue(terms[TERM_STIFFNESS], row, row + k * stride, (PetscReal)(n * n * (k ? -1 : 2)), ADD_VALUES));
  PetscCall(MatAssemblyBegin(terms[TERM_STIFFNESS], MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(terms[TERM_STIFFNESS], MAT_FINAL_ASSEMBLY));
  for (int t = 0; t < 2; t++) {
    PetscCall(MatGetLocalRows(terms[t], &rows));
    csr[t] = (Csr){rows.start[0], rows.column[0], rows.value[0]};
  }
  PetscFunctionReturn(0);
}

/* The seconds of the supernodal solver's analysis, factorisation and solve, and the bytes that a solve reads */
static inline PetscErrorCode TimeLDU(const Mat terms[2], const Csr csr[2], double seconds[3], double *bytes)
{
  LDUAnalysis *analysis = NULL;
  LDUFactor    factor   = {0};
  PetscReal   *x;
  PetscBool    stable;
  PetscInt     n;

  PetscFunctionBeginUser;
  PetscCall(MatGetSize(terms[0], &n, NULL));
  PetscCall(PetscMalloc1(2 * (size_t)n, &x));
  for (PetscInt i = 0; i < 2 * n; i++) x[i] = ProbeValue(i);
  TIME(seconds[0], 1, PetscCall(LDUAnalysisCreate(PETSC_COMM_SELF, n, 2, csr, INFINITY, &analysis)));
  TIME(seconds[1], 3,
       PetscCall(LDUFactorize(analysis, csr, (Complex[]){SHIFT, 1}, (LDUForm){2, PETSC_TRUE, PETSC_FALSE}, &factor, &stable)));
  TIME(seconds[2], 10, PetscCall(LDUSolve(analysis, &factor, PETSC_FALSE, x, x + n)));
  *bytes = 2.0 * (double)analysis->entries * sizeof(Complex);
  PetscCall(PetscFree(x));
  PetscCall(LDUFactorDestroy(&factor));
  PetscCall(LDUAnalysisDestroy(&analysis));
  PetscFunctionReturn(0);
}
