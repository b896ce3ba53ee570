! The API of paradiag.h for Fortran. As in PETSc, each routine takes the arguments of its C function and then the error code.
#include <petsc/finclude/petscts.h>
#if defined(MPIU_Comm)
#define Communicator MPIU_Comm
#else
#define Communicator MPI_Comm
#endif
module paradiag
  use petscts
  implicit none

  character(*), parameter :: TSPARADIAG = 'paradiag', PCALPHACIRC = 'alphacirc'
  PetscEnum, parameter :: PC_ALPHACIRC_SCHEDULE_AUTO = 0, PC_ALPHACIRC_SCHEDULE_FIXED = 1
  PetscEnum, parameter :: PC_ALPHACIRC_SCHEDULE_LIST = 2, PC_ALPHACIRC_SCHEDULE_ADAPTIVE = 3
  PetscEnum, parameter :: PC_ALPHACIRC_TRANSFORM_AUTO = 0, PC_ALPHACIRC_TRANSFORM_TRANSPOSE = 1, PC_ALPHACIRC_TRANSFORM_BUTTERFLY = 2

  interface
    subroutine ParaDiagInitializePackage(ierr)
      import
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine ParaDiagCommSplit(comm, spaceranks, time, space, ierr)
      import
      Communicator, intent(in) :: comm
      PetscInt, intent(in) :: spaceranks
      Communicator, intent(out) :: time, space
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetNodes(ts, nodes, ierr)
      import
      TS, intent(in) :: ts
      PetscInt, intent(in) :: nodes
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetNodes(ts, nodes, ierr)
      import
      TS, intent(in) :: ts
      PetscInt, intent(out) :: nodes
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetWindow(ts, steps, ierr)
      import
      TS, intent(in) :: ts
      PetscInt, intent(in) :: steps
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetWindow(ts, steps, ierr)
      import
      TS, intent(in) :: ts
      PetscInt, intent(out) :: steps
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetNewton(ts, flag, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(in) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetNewton(ts, flag, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(out) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetMonitor(ts, flag, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(in) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetMonitor(ts, flag, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(out) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetProgress(ts, flag, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(in) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetProgress(ts, flag, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(out) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetCheck(ts, flag, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(in) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetCheck(ts, flag, difference, ierr)
      import
      TS, intent(in) :: ts
      PetscBool, intent(out) :: flag
      PetscReal, intent(out) :: difference
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetTolerances(ts, rtol, atol, maxit, ierr)
      import
      TS, intent(in) :: ts
      PetscReal, intent(in) :: rtol, atol
      PetscInt, intent(in) :: maxit
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetTolerances(ts, rtol, atol, maxit, ierr)
      import
      TS, intent(in) :: ts
      PetscReal, intent(out) :: rtol, atol
      PetscInt, intent(out) :: maxit
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    ! A blank name asks for no report.
    subroutine TSParaDiagSetReport(ts, filename, ierr)
      import
      TS, intent(in) :: ts
      character(*), intent(in) :: filename
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetReport(ts, filename, ierr)
      import
      TS, intent(in) :: ts
      character(*), intent(out) :: filename
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagSetTimeCommunicator(ts, time, ierr)
      import
      TS, intent(in) :: ts
      Communicator, intent(in) :: time
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine TSParaDiagGetKSP(ts, ksp, ierr)
      import
      TS, intent(in) :: ts
      KSP, intent(out) :: ksp
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircSetSchedule(pc, schedule, ierr)
      import
      PC, intent(in) :: pc
      PetscEnum, intent(in) :: schedule
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircGetSchedule(pc, schedule, ierr)
      import
      PC, intent(in) :: pc
      PetscEnum, intent(out) :: schedule
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircSetAdaptiveM0(pc, m0, ierr)
      import
      PC, intent(in) :: pc
      PetscReal, intent(in) :: m0
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircGetAdaptiveM0(pc, m0, ierr)
      import
      PC, intent(in) :: pc
      PetscReal, intent(out) :: m0
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircSetErrorIfDefective(pc, flag, ierr)
      import
      PC, intent(in) :: pc
      PetscBool, intent(in) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircGetErrorIfDefective(pc, flag, ierr)
      import
      PC, intent(in) :: pc
      PetscBool, intent(out) :: flag
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircSetGroups(pc, groups, ierr)
      import
      PC, intent(in) :: pc
      PetscInt, intent(in) :: groups
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircGetGroups(pc, groups, ierr)
      import
      PC, intent(in) :: pc
      PetscInt, intent(out) :: groups
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircSetTransform(pc, transform, ierr)
      import
      PC, intent(in) :: pc
      PetscEnum, intent(in) :: transform
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircGetTransform(pc, transform, ierr)
      import
      PC, intent(in) :: pc
      PetscEnum, intent(out) :: transform
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    subroutine PCAlphaCircSetAlpha(pc, count, alphas, ierr)
      import
      PC, intent(in) :: pc
      PetscInt, intent(in) :: count
      PetscReal, intent(in) :: alphas(*)
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    ! Copies the values, of which there are at most 32.
    subroutine PCAlphaCircGetAlpha(pc, count, alphas, ierr)
      import
      PC, intent(in) :: pc
      PetscInt, intent(out) :: count
      PetscReal, intent(out) :: alphas(32)
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    ! There is one solver, and nothing to free.
    subroutine PCAlphaCircGetSubKSP(pc, n, subksp, ierr)
      import
      PC, intent(in) :: pc
      PetscInt, intent(out) :: n
      KSP, intent(out) :: subksp(1)
      PetscErrorCode, intent(out) :: ierr
    end subroutine

    ! B may be PETSC_NULL_MAT.
    subroutine MatCreateParaDiag(B, K, h, nodes, steps, A, ierr)
      import
      Mat, intent(in) :: B, K
      PetscReal, intent(in) :: h
      PetscInt, intent(in) :: nodes, steps
      Mat, intent(out) :: A
      PetscErrorCode, intent(out) :: ierr
    end subroutine
  end interface
end module
