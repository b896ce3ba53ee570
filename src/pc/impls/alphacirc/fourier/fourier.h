/* Discrete Fourier transforms of many columns at once. Each lane of a vector holds a column, so every butterfly vectorises, and no column
   sees the round-off of another: a small unknown may lie beside a large one. */
#pragma once

#include "sys/planes.h"

#define LANES ((PetscInt)(sizeof(Quad) / sizeof(PetscReal)))

/* Must be inlined to be compiled for each target of a SIMD_KERNEL */
#define LANE_FUNCTION static inline __attribute__((always_inline))

typedef struct {
  PetscReal re, im;
} Root;

typedef struct {
  Quad re, im;
} Lanes;

/* exp(-2 pi i k / n) for k >= 0, to the last bit or so */
Root RootOfUnity(PetscInt64 k, PetscInt64 n);

LANE_FUNCTION Lanes LanesRotate(Lanes x, Root w)
{
  return (Lanes){x.re * w.re - x.im * w.im, x.re * w.im + x.im * w.re};
}

/* X[k] = sum of x[j] exp(-2 pi i j k / n) */
typedef struct {
  PetscInt n, padded; /* padded exceeds n if n has a large prime factor */
  Root    *roots, *chirp, *filter;
} ComplexDFT;

PetscErrorCode ComplexDFTCreate(PetscInt n, ComplexDFT *dft);
PetscErrorCode ComplexDFTDestroy(ComplexDFT *dft);

/* x[j] is width Lanes long. Both arrays have room for padded of those, and are overwritten; gives the one that holds the result. */
Lanes *ComplexDFTApply(const ComplexDFT *dft, PetscInt width, Lanes x[], Lanes work[]);

/* The same for real columns, in place. Re X[k] is left in row k, and Im X[k] in row length - k. */
typedef struct {
  PetscInt   length, columns, width;
  ComplexDFT complexdft;
  Root      *twiddles;
  Lanes     *storage, *x, *work;
} RealDFT;

/* The array is row-major, and its columns are a multiple of LANES. Forward and then backward multiplies it by length. */
PetscErrorCode RealDFTCreate(PetscInt length, PetscInt columns, RealDFT *dft);
PetscErrorCode RealDFTDestroy(RealDFT *dft);
void           RealDFTForward(const RealDFT *dft, PetscReal array[]);
void           RealDFTBackward(const RealDFT *dft, PetscReal array[]);
