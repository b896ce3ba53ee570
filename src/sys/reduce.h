#pragma once

#include "sys/compat.h"

/* Communication whose time is booked as waiting */
PetscErrorCode ReduceInPlace(MPI_Comm comm, void *values, PetscInt count, MPI_Datatype type, MPI_Op op);
PetscErrorCode ReduceAny(MPI_Comm comm, PetscBool *flag);
PetscErrorCode Broadcast(MPI_Comm comm, void *values, PetscInt count, MPI_Datatype type, PetscMPIInt root);
PetscErrorCode PlaneSend(PetscInt n, const PetscScalar plane[], PetscMPIInt to, PetscMPIInt tag, MPI_Comm comm);
PetscErrorCode PlaneReceive(PetscInt n, PetscScalar plane[], PetscMPIInt from, PetscMPIInt tag, MPI_Comm comm);
