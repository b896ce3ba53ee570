/* The ranks of a test as time by space. By default all are in space; -space_ranks says otherwise. */
#pragma once

#include <paradiag.h>

typedef struct {
  MPI_Comm time, space;
} Grid;

static inline PetscErrorCode GridCreate(Grid *grid)
{
  PetscMPIInt size;
  PetscInt    spaceranks;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  spaceranks = size;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-space_ranks", &spaceranks, NULL));
  PetscCall(ParaDiagCommSplit(PETSC_COMM_WORLD, spaceranks, &grid->time, &grid->space));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode GridView(const Grid *grid, TS ts)
{
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(grid->time, &rank));
  if (!rank) PetscCall(TSView(ts, PETSC_VIEWER_STDOUT_(grid->space)));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode GridDestroy(Grid *grid)
{
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_free(&grid->space));
  PetscCallMPI(MPI_Comm_free(&grid->time));
  PetscFunctionReturn(0);
}

/* Gives every rank all entries of a vector. */
static inline PetscErrorCode Gather(Vec x, PetscScalar values[])
{
  const PetscScalar *local;
  PetscInt           first, end, size;

  PetscFunctionBeginUser;
  PetscCall(VecGetSize(x, &size));
  PetscCall(PetscArrayzero(values, size));
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayRead(x, &local));
  PetscCall(PetscArraycpy(values + first, local, end - first));
  PetscCall(VecRestoreArrayRead(x, &local));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, (int)size, MPIU_SCALAR, MPIU_SUM, PetscObjectComm((PetscObject)x)));
  PetscFunctionReturn(0);
}
