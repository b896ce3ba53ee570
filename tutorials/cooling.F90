! Cooling by radiation, u' = -u^4, with the stepper set up in code and the steps shared between all ranks.
!   make -f <prefix>/share/petsc/paradiag.mk cooling && mpiexec -n 4 ./cooling
#include <petsc/finclude/petscts.h>
module radiation
  use petscts
  implicit none
contains
  subroutine RHSFunction(ts, t, u, f, ctx, ierr)
    TS :: ts
    PetscReal :: t
    Vec :: u, f
    PetscInt :: ctx
    PetscErrorCode :: ierr
    PetscScalar, parameter :: minus = -1

    PetscCall(VecPointwiseMult(f, u, u, ierr))
    PetscCall(VecPointwiseMult(f, f, f, ierr))
    PetscCall(VecScale(f, minus, ierr))
  end subroutine
end module

program cooling
  use paradiag
  use radiation
  implicit none
  PetscInt, parameter :: n = 4, spaceranks = 1, nodes = 5, window = 8
  PetscScalar, parameter :: start = 1
  PetscReal, parameter :: step = 0.125, final = 7/3d0, exact = 0.5
  PetscInt :: ctx = 0
  PetscReal :: largest
  PetscErrorCode :: ierr
  PetscMPIInt :: time, space, rank
  TS :: ts
  Vec :: u

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(ParaDiagInitializePackage(ierr))
  PetscCallA(ParaDiagCommSplit(PETSC_COMM_WORLD, spaceranks, time, space, ierr))
  PetscCallA(VecCreateMPI(space, PETSC_DECIDE, n, u, ierr))
  PetscCallA(VecSet(u, start, ierr))

  PetscCallA(TSCreate(space, ts, ierr))
  PetscCallA(TSSetType(ts, TSPARADIAG, ierr))
  PetscCallA(TSParaDiagSetNodes(ts, nodes, ierr))
  PetscCallA(TSParaDiagSetWindow(ts, window, ierr))
  PetscCallA(TSSetRHSFunction(ts, PETSC_NULL_VEC, RHSFunction, ctx, ierr))
  PetscCallA(TSSetTimeStep(ts, step, ierr))
  PetscCallA(TSSetMaxTime(ts, final, ierr))
  PetscCallA(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP, ierr))
  PetscCallA(TSSetFromOptions(ts, ierr))
  PetscCallA(TSParaDiagSetTimeCommunicator(ts, time, ierr))
  PetscCallA(TSSolve(ts, u, ierr))

  PetscCallA(VecNorm(u, NORM_INFINITY, largest, ierr))
  PetscCallMPIA(MPI_Comm_rank(PETSC_COMM_WORLD, rank, ierr))
  if (rank == 0) write (*, '(a, es7.1)') 'error=', abs(largest - exact)
  PetscCallA(TSDestroy(ts, ierr))
  PetscCallA(VecDestroy(u, ierr))
  PetscCallMPIA(MPI_Comm_free(time, ierr))
  PetscCallMPIA(MPI_Comm_free(space, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
