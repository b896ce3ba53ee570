#pragma once

#include "sys/compat.h"

/* In-place reduction, with its time booked as waiting */
PetscErrorCode ReduceInPlace(MPI_Comm comm, void *values, PetscInt count, MPI_Datatype type, MPI_Op op);
PetscErrorCode ReduceAny(MPI_Comm comm, PetscBool *flag);
