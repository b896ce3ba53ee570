! Calls every routine of the module paradiag, and stops at the first value that does not come back.
#include <petsc/finclude/petscts.h>
#define EXPECT(condition) if (.not. (condition)) error stop __LINE__
program every_routine
  use paradiag
  implicit none
  PetscInt, parameter :: zero = 0, one = 1, two = 2, five = 5, nine = 9
  PetscReal, parameter :: alphas(2) = [0.25, 0.125], half = 0.5
  PetscScalar, parameter :: unit = 1
  PetscInt :: count
  PetscReal :: a, b, values(32)
  PetscEnum :: choice
  PetscBool :: flag
  PetscErrorCode :: ierr
  PetscMPIInt :: time, space, ranks
  character(12) :: name
  TS :: ts
  KSP :: ksp, own, blocks(1)
  PC :: pc
  Mat :: K, C
  Vec :: x, f

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(ParaDiagInitializePackage(ierr))
  PetscCallA(ParaDiagCommSplit(PETSC_COMM_WORLD, one, time, space, ierr))
  PetscCallMPIA(MPI_Comm_size(time, ranks, ierr))
  EXPECT(ranks == 2)
  PetscCallA(TSCreate(space, ts, ierr))
  PetscCallA(TSSetType(ts, TSPARADIAG, ierr))
  PetscCallA(TSParaDiagSetTimeCommunicator(ts, time, ierr))
  PetscCallA(TSParaDiagSetNodes(ts, five, ierr))
  PetscCallA(TSParaDiagSetWindow(ts, nine, ierr))
  PetscCallA(TSParaDiagGetNodes(ts, count, ierr))
  EXPECT(count == 5)
  PetscCallA(TSParaDiagGetWindow(ts, count, ierr))
  EXPECT(count == 9)
  PetscCallA(TSParaDiagSetTolerances(ts, alphas(1), alphas(2), two, ierr))
  PetscCallA(TSParaDiagGetTolerances(ts, a, b, count, ierr))
  EXPECT(a == alphas(1) .and. b == alphas(2) .and. count == 2)
  PetscCallA(TSParaDiagSetNewton(ts, PETSC_TRUE, ierr))
  PetscCallA(TSParaDiagGetNewton(ts, flag, ierr))
  EXPECT(flag)
  PetscCallA(TSParaDiagSetProgress(ts, PETSC_TRUE, ierr))
  PetscCallA(TSParaDiagGetProgress(ts, flag, ierr))
  EXPECT(flag)
  PetscCallA(TSParaDiagSetMonitor(ts, PETSC_FALSE, ierr))
  PetscCallA(TSParaDiagGetMonitor(ts, flag, ierr))
  EXPECT(.not. flag)
  PetscCallA(TSParaDiagSetCheck(ts, PETSC_TRUE, ierr))
  PetscCallA(TSParaDiagGetCheck(ts, flag, a, ierr))
  EXPECT(flag .and. a == 0)
  PetscCallA(TSParaDiagSetReport(ts, 'run.csv   ', ierr))
  PetscCallA(TSParaDiagGetReport(ts, name, ierr))
  EXPECT(name == 'run.csv')
  PetscCallA(TSParaDiagSetReport(ts, ' ', ierr))
  PetscCallA(TSParaDiagGetReport(ts, name, ierr))
  EXPECT(name == '')

  PetscCallA(TSParaDiagGetKSP(ts, ksp, ierr))
  PetscCallA(KSPGetPC(ksp, pc, ierr))
  PetscCallA(PCAlphaCircSetAlpha(pc, two, alphas, ierr))
  PetscCallA(PCAlphaCircGetAlpha(pc, count, values, ierr))
  EXPECT(count == 2 .and. all(values(1:2) == alphas))
  PetscCallA(PCAlphaCircGetSchedule(pc, choice, ierr))
  EXPECT(choice == PC_ALPHACIRC_SCHEDULE_LIST)
  PetscCallA(PCAlphaCircSetSchedule(pc, PC_ALPHACIRC_SCHEDULE_ADAPTIVE, ierr))
  PetscCallA(PCAlphaCircGetSchedule(pc, choice, ierr))
  EXPECT(choice == PC_ALPHACIRC_SCHEDULE_ADAPTIVE)
  PetscCallA(PCAlphaCircSetAdaptiveM0(pc, half, ierr))
  PetscCallA(PCAlphaCircGetAdaptiveM0(pc, a, ierr))
  EXPECT(a == half)
  PetscCallA(PCAlphaCircSetErrorIfDefective(pc, PETSC_TRUE, ierr))
  PetscCallA(PCAlphaCircGetErrorIfDefective(pc, flag, ierr))
  EXPECT(flag)
  PetscCallA(PCAlphaCircSetGroups(pc, two, ierr))
  PetscCallA(PCAlphaCircGetGroups(pc, count, ierr))
  EXPECT(count == 2)
  PetscCallA(PCAlphaCircSetTransform(pc, PC_ALPHACIRC_TRANSFORM_BUTTERFLY, ierr))
  PetscCallA(PCAlphaCircGetTransform(pc, choice, ierr))
  EXPECT(choice == PC_ALPHACIRC_TRANSFORM_BUTTERFLY)
  PetscCallA(PCAlphaCircGetSubKSP(pc, count, blocks, ierr))
  PetscCallA(KSPGetOptionsPrefix(blocks(1), name, ierr))
  EXPECT(count == 1 .and. name == 'alphacirc_')
  PetscCallA(TSDestroy(ts, ierr))

  ! Backward Euler for u' + u = 1 from 0 gives 1 - (2/3)^l
  PetscCallA(MatCreate(space, K, ierr))
  PetscCallA(MatSetSizes(K, one, one, one, one, ierr))
  PetscCallA(MatSetUp(K, ierr))
  PetscCallA(MatSetValue(K, zero, zero, unit, INSERT_VALUES, ierr))
  PetscCallA(MatAssemblyBegin(K, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatAssemblyEnd(K, MAT_FINAL_ASSEMBLY, ierr))
  PetscCallA(MatCreateParaDiag(PETSC_NULL_MAT, K, half, one, five, C, ierr))
  PetscCallA(MatCreateVecs(C, x, f, ierr))
  PetscCallA(VecSet(f, unit, ierr))
  PetscCallA(KSPCreate(space, own, ierr))
  PetscCallA(KSPSetOperators(own, C, C, ierr))
  PetscCallA(KSPGetPC(own, pc, ierr))
  PetscCallA(PCSetType(pc, PCALPHACIRC, ierr))
  PetscCallA(KSPSolve(own, f, x, ierr))
  PetscCallA(VecNorm(x, NORM_INFINITY, a, ierr))
  EXPECT(abs(a - (1 - (2/3d0)**5)) < 1e-5)
  PetscCallA(KSPDestroy(own, ierr))
  PetscCallA(VecDestroy(x, ierr))
  PetscCallA(VecDestroy(f, ierr))
  PetscCallA(MatDestroy(C, ierr))
  PetscCallA(MatDestroy(K, ierr))
  PetscCallMPIA(MPI_Comm_free(time, ierr))
  PetscCallMPIA(MPI_Comm_free(space, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
