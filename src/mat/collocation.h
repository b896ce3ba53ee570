/* The all-at-once matrix of Radau collocation for B u' + K u. */
#pragma once

#include "mat/radau.h"
#include "mat/timelayout.h"

enum {
  TERM_MASS,
  TERM_STIFFNESS
};

typedef struct {
  TimeLayout layout;
  Radau      radau;
  PetscReal  h;
  PetscReal  noise;               /* relative error of a product with the terms, if they are finite differences */
  Mat        terms[2], pterms[2]; /* B and K, and what to build iterative block preconditioners from (NULL if nothing) */
  MatType    device;              /* where the terms came from, if they are copies on the host */
  PetscBool  secondorder;         /* each rank has its rows of u and then of v, and the first equations are u' - v = 0 */
} Collocation;

/* A MATNEST, or a MATSHELL when time is distributed, since the blocks of a MATNEST must all live on its communicator */
PetscErrorCode MatCreateCollocation(const Collocation *description, Mat *A);
/* Takes the step size and the terms of a description with the same layout. */
PetscErrorCode MatCollocationUpdate(Mat A, const Collocation *description);

/* NULL for any other matrix */
PetscErrorCode MatGetCollocation(Mat A, Collocation **collocation);
