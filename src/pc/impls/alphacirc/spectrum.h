/* The diagonalisation of an alpha-circulant matrix, in real arithmetic.

   The transform in time leaves one mode for each pair of conjugate frequencies, and the transform across the nodes splits a mode into
   blocks. A block with a real shift has one plane. Any other has two, its real and imaginary parts, and stands for its conjugate too.
   So there are as many planes as stages. */
#pragma once

#include "mat/allatonce.h"

typedef struct {
  PetscInt   firstplane, planes;
  PetscReal *toblocks, *tonodes; /* row-major; node planes are all the real parts, then all the imaginary parts */
} Mode;

typedef struct {
  PetscInt firstplane, width;
  Complex  shift;
} Shift;

typedef struct {
  PetscReal  alpha; /* as used, which is not as asked for if that was near a defective value; 0 for a single step */
  PetscReal  condition;
  PetscInt   nmodes, nshifts;
  Mode      *modes;
  Shift     *shifts;
  PetscReal *storage;
} Spectrum;

static inline PetscInt ModeCount(PetscInt steps)
{
  return steps / 2 + 1;
}

/* Collective. The frequencies come in the order in which the transform in time leaves them. */
PetscErrorCode SpectrumCreate(const AllAtOnce *system, const PetscInt frequency[], PetscReal alpha, PetscBool maymove, Spectrum *spectrum);
PetscErrorCode SpectrumDestroy(Spectrum *spectrum);

/* The matrix across the nodes that leads to the blocks or back from them, for the preconditioner or its transpose */
const PetscReal *ModeMatrix(const Mode *mode, PetscBool toblocks, PetscBool transpose, PetscReal work[]);

/* What step's planes are multiplied by on the way to the blocks; the way back divides by it. */
static inline PetscReal SpectrumScale(const Spectrum *spectrum, PetscInt steps, PetscInt step, PetscBool transpose)
{
  return step ? PetscPowReal(spectrum->alpha, (PetscReal)(transpose ? -step : step) / (PetscReal)steps) : 1;
}
