/* Groups of consecutive ranks, each of which solves a run of blocks. */
#pragma once

#include "pc/impls/alphacirc/spectrum.h"

typedef struct {
  MPI_Comm    comm;
  PetscMPIInt count, index, rank, size;
  PetscBool   aligned;        /* every group is a space communicator, and keeps the application's layout */
  PetscInt    firstrow, rows; /* of a block, on this rank */
} Groups;

/* Makes no more groups than there are blocks, unless they must be aligned. */
PetscErrorCode GroupsCreate(const AllAtOnce *system, const Spectrum *spectrum, PetscInt wanted, PetscBool aligned, Groups *groups);
PetscErrorCode GroupsDestroy(Groups *groups);

/* The blocks of this rank's group */
PetscErrorCode GroupsShare(const Groups *groups, const Spectrum *spectrum, PetscInt *first, PetscInt *count);

/* A spatial matrix on the group's communicator, or a private copy of all of it on each rank. Collective on the matrix. */
PetscErrorCode GroupsCopyMatrix(const Groups *groups, Mat A, PetscBool whole, Mat *copy);
