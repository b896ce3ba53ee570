#pragma once

#include "sys/compat.h"

/* Ends the message of a refusal. */
#define MEMORY_OVERRIDE "; -paradiag_check_memory 0 tries anyway"

/* Whether every rank can allocate its bytes, when the ranks of a node share what is free. Always so with the override. Collective. */
PetscErrorCode MemoryFits(MPI_Comm comm, PetscReal bytes, PetscBool *fits);

/* For a large array that is streamed through again and again; call it before the first write. */
void MemoryPreferHugePages(void *array, size_t bytes);

#define ALIGNMENT 8

/* PETSc aligns less, and a vector that straddles cache lines is slow. Allocate ALIGNMENT more reals for this. */
static inline PetscReal *Aligned(PetscReal *array)
{
  return array + (ALIGNMENT - (uintptr_t)array / sizeof(PetscReal) % ALIGNMENT) % ALIGNMENT;
}
