/* Takes stages to the planes of the blocks, and back: scaling, Fourier transform in time, and diagonalisation across the nodes. */
#pragma once

#include "pc/impls/alphacirc/spectrum.h"
#include "sys/exchange.h"

typedef struct Transform Transform;

struct Transform {
  const char  *name;
  TimeLayout   layout;
  PetscInt    *frequency; /* of each mode */
  Box          box;       /* the part of the blocks' planes that the transform leaves on this rank */
  PetscScalar *planes;
  void        *data;

  PetscErrorCode (*forward)(Transform *, const Spectrum *, PetscBool transpose, const PetscScalar stages[]);
  PetscErrorCode (*backward)(Transform *, const Spectrum *, PetscBool transpose, PetscScalar stages[]);
  PetscErrorCode (*destroy)(Transform *);
};

/* Each fills in a transform whose layout is set and whose frequency array is allocated. */
PetscErrorCode TransformSetUp_FFT(Transform *transform);
PetscErrorCode TransformSetUp_Butterfly(Transform *transform);

PetscErrorCode TransformCreate(const TimeLayout *layout, PCAlphaCircTransform type, Transform *transform);
PetscErrorCode TransformDestroy(Transform *transform);
