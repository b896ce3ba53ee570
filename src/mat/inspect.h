#pragma once

#include "sys/compat.h"

/* Takes a null space off K and off its stand-in P, which may be NULL, unless it is one of B too, and so of every shift B + K. */
PetscErrorCode MatsKeepCommonNullSpace(Mat B, Mat K, Mat P);

/* This rank's rows of an AIJ matrix, in two parts: the columns that it owns, and the others. Valid until the matrix changes. */
typedef struct {
  PetscInt           parts, first, rows, ghosts;
  const PetscInt    *start[2], *column[2], *ghost; /* the columns count from first, and index ghost */
  const PetscScalar *value[2];
} LocalRows;

PetscErrorCode MatGetLocalRows(Mat A, LocalRows *rows);

/* The real parts of each row's sum and of its diagonal entry */
PetscErrorCode MatSumRows(Mat A, PetscReal sums[], PetscReal diagonal[]);

/* The magnitudes of the entries of an AIJ matrix, in a new one unless that given has the pattern */
PetscErrorCode MatCopyMagnitudes(Mat A, Mat *magnitudes);

/* Replaces an AIJ matrix by one without the zeros off its diagonal. */
PetscErrorCode MatDropZeros(Mat *A);

/* The largest entry of A x, or of the transposed product */
PetscErrorCode MatMultNorm(Mat A, PetscBool transpose, Vec x, PetscReal *norm);

/* Whether a few Jacobi-preconditioned iterations solve a system with A + diag(extra), as they do with any ordinary mass matrix */
PetscErrorCode MatIsWellConditioned(Mat A, Vec extra, PetscBool *is);

/* MatAXPY() for AIJ matrices. Told that the pattern is unknown, PETSc treats parallel ones as different, which is far slower. */
PetscErrorCode MatAddAIJ(Mat Y, PetscScalar factor, Mat X);

/* Of this rank's rows of an AIJ matrix */
PetscErrorCode MatHasImaginaryPart(Mat A, PetscBool *has);

/* About how many unknowns it takes to cut the graph of an AIJ matrix in two, which decides what a factorisation costs. Collective. */
PetscErrorCode MatEstimateSeparator(Mat A, PetscReal *separator);

/* Whether this rank's entries are all finite; a matrix that is not AIJ is taken to be so. */
PetscErrorCode MatIsFinite(Mat A, PetscBool *finite);

/* How far the rows of a matrix are from its columns, relative to the sums of their magnitudes */
typedef struct {
  PetscReal worst;   /* of any row */
  PetscReal overall; /* of all rows together */
} Asymmetry;

/* For an AIJ matrix, whose rows are first multiplied by the signs if those are given. A sign of 0 leaves its column out too. Collective. */
PetscErrorCode MatMeasureAsymmetry(Mat A, const PetscScalar sign[], Asymmetry *asymmetry);
