/* What a preconditioner needs to know of an all-at-once matrix: its blocks are sums of a few spatial terms. */
#pragma once

#include "mat/collocation.h"
#include <complex.h>

typedef double _Complex Complex;

/* glibc defines this for GCC alone */
#if !defined(CMPLX)
  #define CMPLX(re, im) __builtin_complex((double)(re), (double)(im))
#endif

typedef struct {
  TimeLayout   layout;
  const Radau *radau; /* with it, the terms are B and K; without, they are the bands of a multistep scheme, and there is one node */
  PetscReal    h, noise;
  PetscInt     nterms, *lags;       /* how far below the diagonal each band lies, or the order of each term's derivative */
  Mat         *terms, *pterms;      /* AIJ if assembled; pterms[0] is NULL if there are no entries to precondition with */
  PetscInt     size;                /* of a term */
  PetscBool    assembled, singular; /* the last term has a null space */
  PetscBool    secondorder;         /* the terms are M, C and K, of half the size of the matrix's */
  MatType      device;              /* the AIJ type of the device that they came from, or NULL */
  IS          *rows;                /* of each step, if the matrix does not order them step after step on every rank */
} AllAtOnce;

PetscErrorCode AllAtOnceCreate(Mat A, AllAtOnce *system);
PetscErrorCode AllAtOnceDestroy(AllAtOnce *system);

/* The weights of the terms in a diagonalised block. The shift is an eigenvalue across the nodes, or the variable of the bands' symbol. */
void AllAtOnceWeights(const AllAtOnce *system, Complex shift, Complex weight[]);
