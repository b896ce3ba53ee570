#include "sys/reduce.h"
#include "sys/phases.h"

PetscErrorCode ReduceInPlace(MPI_Comm comm, void *values, PetscInt count, MPI_Datatype type, MPI_Op op)
{
  PetscMPIInt size, length;
  Phase       outer;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMPIIntCast(count, &length));
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, length, type, op, comm));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReduceAny(MPI_Comm comm, PetscBool *flag)
{
  int any = *flag ? 1 : 0;

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(comm, &any, 1, MPI_INT, MPI_MAX));
  *flag = any ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Broadcast(MPI_Comm comm, void *values, PetscInt count, MPI_Datatype type, PetscMPIInt root)
{
  PetscMPIInt size, length;
  Phase       outer;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMPIIntCast(count, &length));
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Bcast(values, length, type, root, comm));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneSend(PetscInt n, const PetscScalar plane[], PetscMPIInt to, PetscMPIInt tag, MPI_Comm comm)
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Send(plane, (int)n, MPIU_SCALAR, to, tag, comm));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlaneReceive(PetscInt n, PetscScalar plane[], PetscMPIInt from, PetscMPIInt tag, MPI_Comm comm)
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_WAIT, &outer));
  PetscCallMPI(MPI_Recv(plane, (int)n, MPIU_SCALAR, from, tag, comm, MPI_STATUS_IGNORE));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
