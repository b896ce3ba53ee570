/* Discrete Fourier transforms of many columns at once. Each lane of a vector holds a column, so every butterfly vectorises, and no column
   sees the round-off of another: a small unknown may lie beside a large one. */
#pragma once

#include "sys/planes.h"

#define LANES ((PetscInt)(sizeof(Quad) / sizeof(PetscReal)))

typedef struct {
  PetscReal re, im;
} Root;

typedef struct {
  Quad re, im;
} Lanes;

/* X[k] = sum of x[j] exp(-2 pi i j k / n) */
typedef struct {
  PetscInt n;
  Root    *roots;   /* of unity, all n */
  Lanes   *scratch; /* for a butterfly of a large radix */
} ComplexDFT;

PetscErrorCode ComplexDFTCreate(PetscInt n, ComplexDFT *dft);
PetscErrorCode ComplexDFTDestroy(ComplexDFT *dft);

/* x[j] is width Lanes long. Both arrays have room for n of those, and are overwritten; gives the one that holds the result. */
Lanes *ComplexDFTApply(const ComplexDFT *dft, PetscInt width, Lanes x[], Lanes y[]);

/* The same for real columns, in place. Re X[k] is left in row k, and Im X[k] in row length - k. */
typedef struct {
  PetscInt   length, columns, width;
  ComplexDFT complexdft;
  Lanes     *storage, *x, *work;
} RealDFT;

/* The array is row-major, and its columns are a multiple of LANES. Forward and then backward multiplies it by length. */
PetscErrorCode RealDFTCreate(PetscInt length, PetscInt columns, RealDFT *dft);
PetscErrorCode RealDFTDestroy(RealDFT *dft);
void           RealDFTForward(const RealDFT *dft, PetscReal array[]);
void           RealDFTBackward(const RealDFT *dft, PetscReal array[]);
