/* A vector of one or two spatial vectors, and those as vectors of their own. */
#pragma once

#include "sys/compat.h"

typedef struct {
  PetscInt   width;
  Vec        part[2];
  VecScatter scatter[2]; /* NULL where the parts can share the array of the whole */
} Halves;

/* With portable, it uses only operations that every type of vector has. */
PetscErrorCode HalvesCreate(Vec spatial, Vec whole, PetscBool portable, Halves *halves);
PetscErrorCode HalvesDestroy(Halves *halves);

/* Between these two, the parts stand for the whole, which is either read or written. */
PetscErrorCode HalvesGet(Halves *halves, Vec whole, PetscBool write);
PetscErrorCode HalvesRestore(Halves *halves, Vec whole, PetscBool write);
