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
  Mat        terms[2], pterms[2]; /* B and K, and what to build iterative block preconditioners from (NULL if nothing) */
} Collocation;

/* A MATNEST, or a MATSHELL when time is distributed, since the blocks of a MATNEST must all live on its communicator */
PetscErrorCode MatCreateCollocation(const Collocation *description, Mat *A);
PetscErrorCode MatCollocationUpdate(Mat A, PetscReal h, const Mat terms[], const Mat pterms[]);

/* NULL for any other matrix */
PetscErrorCode MatGetCollocation(Mat A, Collocation **collocation);
