/* Sparse derivatives by coloured differences, with a step of its own for each unknown. */
#pragma once

#include "sys/compat.h"

typedef struct ColoredData *Colored;

/* y = f(base + change) - f(base) */
typedef PetscErrorCode ChangeFn(void *ctx, Vec change, Vec y);

/* For the pattern of an AIJ matrix, with its transpose and the diagonal; for all entries if that is NULL. */
PetscErrorCode ColoredCreate(PetscLayout layout, Mat pattern, Colored *colored);
PetscErrorCode ColoredDestroy(Colored *colored);

/* A new AIJ matrix. Each unknown is changed by its scale times the square root of the machine precision. The colours are shared
   out among the copies, which must have the same rows and function. */
PetscErrorCode ColoredDifferentiate(Colored colored, ChangeFn *f, void *ctx, Vec scale, MPI_Comm copies, Mat *A);
