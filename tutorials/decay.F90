! Exponential decay u' = -u from Fortran. Options alone choose the stepper:
!   ./decay -dll_append libparadiag.so -ts_type paradiag -ts_paradiag_window 10
#include <petsc/finclude/petscts.h>
module decay_function
  use petscts
  implicit none
contains
  subroutine RHSFunction(ts, t, u, f, ctx, ierr)
    TS :: ts
    PetscReal :: t
    Vec :: u, f
    PetscInt :: ctx
    PetscErrorCode :: ierr
    PetscScalar, parameter :: rate = -1

    PetscCall(VecCopy(u, f, ierr))
    PetscCall(VecScale(f, rate, ierr))
  end subroutine
end module

program decay
  use decay_function
  implicit none
  PetscInt, parameter :: n = 4
  PetscScalar, parameter :: start = 1
  PetscReal, parameter :: step = 0.125, final = 2
  PetscInt :: ctx = 0
  PetscReal :: largest
  PetscErrorCode :: ierr
  TS :: ts
  Vec :: u

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(VecCreateSeq(PETSC_COMM_SELF, n, u, ierr))
  PetscCallA(VecSet(u, start, ierr))
  PetscCallA(TSCreate(PETSC_COMM_SELF, ts, ierr))
  PetscCallA(TSSetRHSFunction(ts, PETSC_NULL_VEC, RHSFunction, ctx, ierr))
  PetscCallA(TSSetTimeStep(ts, step, ierr))
  PetscCallA(TSSetMaxTime(ts, final, ierr))
  PetscCallA(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP, ierr))
  PetscCallA(TSSetFromOptions(ts, ierr))
  PetscCallA(TSSolve(ts, u, ierr))
  PetscCallA(VecNorm(u, NORM_INFINITY, largest, ierr))
  write (*, '(a, es7.1)') 'error=', abs(largest - exp(-final))
  PetscCallA(TSDestroy(ts, ierr))
  PetscCallA(VecDestroy(u, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
