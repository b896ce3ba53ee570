/* The window matrix: Radau collocation for B u' + K u over several steps at once. */
#pragma once

#include "mat/radau.h"
#include "mat/timelayout.h"

enum {
  TERM_MASS,
  TERM_STIFFNESS
};

typedef struct {
  TimeLayout layout;      /* who holds which stage */
  Radau      radau;       /* the rule of every step */
  PetscReal  h;           /* the size of every step */
  PetscReal  noise;       /* relative error of a product with the terms, if they are finite differences */
  Mat        terms[2];    /* B and K, frozen over the window */
  Mat        pterms[2];   /* what to build iterative block preconditioners from, or NULL */
  MatType    device;      /* where the terms came from, if they are copies on the host */
  PetscBool  secondorder; /* each rank has its rows of u and then of v, and the first equations are u' - v = 0 */
  PetscBool  transposed;  /* the matrix is that of an adjoint: it runs backwards in time, and the terms are the transposes of B and K */
} Collocation;

/* The true Jacobian of a window */
typedef struct {
  PetscInt         active; /* the leading steps that are in use; the others give zero */
  const PetscReal *dt;     /* the size of each step */
  Mat (*terms)[2];         /* B and K of each of this rank's stages, which are never transposes */
} StageTerms;

/* A MATNEST, or a MATSHELL when time is distributed, since the blocks of a MATNEST must all live on its communicator */
PetscErrorCode MatCreateCollocation(const Collocation *description, Mat *A);
/* Takes the step size and the terms of a description with the same layout. */
PetscErrorCode MatCollocationUpdate(Mat A, const Collocation *description);

/* Products use these terms, which are borrowed, until NULL takes them back. The preconditioner keeps seeing the frozen ones. */
PetscErrorCode MatCollocationSetStageTerms(Mat A, const StageTerms *stages);

/* A step starts from the end of the one before. So in a transposed product, a time rank whose first stage begins a step owes a plane to
   the last stage of the rank before. This passes that on, and adds to y what arrives. It overwrites the plane. */
PetscErrorCode CollocationCarryBack(const TimeLayout *layout, PetscScalar plane[], PetscScalar y[]);

/* NULL for any other matrix */
PetscErrorCode MatGetCollocation(Mat A, Collocation **collocation);
