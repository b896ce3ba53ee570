#pragma once

#include "sys/compat.h"

/* Takes a null space off K and off its stand-in P, which may be NULL, unless it is one of B too, and so of every shift B + K. */
PetscErrorCode MatsKeepCommonNullSpace(Mat B, Mat K, Mat P);

/* A new AIJ matrix with the magnitudes of the entries of an AIJ matrix */
PetscErrorCode MatCreateMagnitudes(Mat A, Mat *magnitudes);

/* Replaces an AIJ matrix by one without the zeros off its diagonal. */
PetscErrorCode MatDropZeros(Mat *A);

/* The largest entry of A x, or of the transposed product */
PetscErrorCode MatMultNorm(Mat A, PetscBool transpose, Vec x, PetscReal *norm);

/* Whether a few Jacobi-preconditioned iterations solve a system with A + diag(extra), as they do with any ordinary mass matrix */
PetscErrorCode MatIsWellConditioned(Mat A, Vec extra, PetscBool *is);
