/* Helpers for the matrices of one spatial system. */
#pragma once

#include "sys/compat.h"

/* Makes slots refer to mats, which may be NULL or hold NULL. */
PetscErrorCode MatsReplace(PetscInt count, const Mat mats[], Mat slots[]);

/* Collective: fails on every rank unless both are square with the same distribution. */
PetscErrorCode MatsCheckSameLayout(MPI_Comm comm, Mat A, Mat B);

/* Whether A can be converted to AIJ without probing it column by column */
PetscErrorCode MatHasEntries(Mat A, PetscBool *has);

/* The AIJ type that lives where A does, or NULL on the host; A may be NULL. */
PetscErrorCode MatGetDeviceType(Mat A, MatType *type);

/* A itself in AIJ form, or a copy to work on. A copy has no null spaces, which MatAXPY() would leak. */
PetscErrorCode MatAsAIJ(Mat A, PetscBool copy, Mat *aij);

/* The identity if diagonal is NULL */
PetscErrorCode MatCreateDiagonalAIJ(MPI_Comm comm, PetscInt rows, Vec diagonal, Mat *D);

/* The sum of weight[t] terms[t], as a new matrix with the block size and null spaces of the last term */
PetscErrorCode MatCreateSum(PetscInt count, const PetscReal weight[], const Mat terms[], Mat *sum);

/* Stores a zero wherever the diagonal of an AIJ matrix has no entry, for which PETSc's ILU and SOR would raise an error. */
PetscErrorCode MatCompleteDiagonal(Mat A);

/* The transpose of P times A times P, without what PETSc keeps to repeat the product */
PetscErrorCode MatGalerkinProduct(Mat A, Mat P, Mat *coarse);

/* M, C and K from the B and K of a system for (u, v), in which each rank has its rows of u and then those of v */
PetscErrorCode MatsSplitSecondOrder(const Mat pair[2], Mat terms[3]);

PetscErrorCode MatCopyNullSpaces(Mat from, Mat to);

/* Reproducible values in [-1, 1) that depend on the index alone */
PetscReal      ProbeValue(PetscInt64 index);
PetscErrorCode VecSetProbe(Vec x, PetscInt seed);
