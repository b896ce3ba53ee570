/* paradiag: parallel-in-time Radau collocation for PETSc. Manual pages stand beside the definitions. */
#pragma once

#include <petscts.h>

#define PARADIAG_VERSION "0.2.0"

#define TSPARADIAG  "paradiag"
#define PCALPHACIRC "alphacirc"

/*E
  PCAlphaCircSchedule - How `PCALPHACIRC` chooses alpha for each iteration

  Values:
+ `PC_ALPHACIRC_SCHEDULE_AUTO`     - one value, from the number of steps, the machine precision and the block solver's tolerance
. `PC_ALPHACIRC_SCHEDULE_FIXED`    - one value, given with `PCAlphaCircSetAlpha()`
. `PC_ALPHACIRC_SCHEDULE_LIST`     - one value an iteration, given with `PCAlphaCircSetAlpha()`; the last repeats
- `PC_ALPHACIRC_SCHEDULE_ADAPTIVE` - Algorithm 2 of Caklovic, Speck and Frank

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircSetSchedule()`
E*/
typedef enum {
  PC_ALPHACIRC_SCHEDULE_AUTO,
  PC_ALPHACIRC_SCHEDULE_FIXED,
  PC_ALPHACIRC_SCHEDULE_LIST,
  PC_ALPHACIRC_SCHEDULE_ADAPTIVE
} PCAlphaCircSchedule;

/*E
  PCAlphaCircTransform - How `PCALPHACIRC` computes the Fourier transform when time is distributed

  Values:
+ `PC_ALPHACIRC_TRANSFORM_AUTO`      - the butterfly where it applies and the transpose would send tiny messages, else the transpose
. `PC_ALPHACIRC_TRANSFORM_TRANSPOSE` - give each rank all steps of a part of space, and transform locally; any number of steps
- `PC_ALPHACIRC_TRANSFORM_BUTTERFLY` - radix-2 butterfly between the ranks; the number of steps must be a power of two

  Level: advanced

.seealso: `PCALPHACIRC`, `PCAlphaCircSetTransform()`, `TSParaDiagSetTimeCommunicator()`
E*/
typedef enum {
  PC_ALPHACIRC_TRANSFORM_AUTO,
  PC_ALPHACIRC_TRANSFORM_TRANSPOSE,
  PC_ALPHACIRC_TRANSFORM_BUTTERFLY
} PCAlphaCircTransform;

PETSC_EXTERN PetscErrorCode ParaDiagInitializePackage(void);
PETSC_EXTERN PetscErrorCode ParaDiagCommSplit(MPI_Comm, PetscInt, MPI_Comm *, MPI_Comm *);

PETSC_EXTERN PetscErrorCode TSParaDiagSetNodes(TS, PetscInt);
PETSC_EXTERN PetscErrorCode TSParaDiagGetNodes(TS, PetscInt *);
PETSC_EXTERN PetscErrorCode TSParaDiagSetWindow(TS, PetscInt);
PETSC_EXTERN PetscErrorCode TSParaDiagGetWindow(TS, PetscInt *);
PETSC_EXTERN PetscErrorCode TSParaDiagSetTolerances(TS, PetscReal, PetscReal, PetscInt);
PETSC_EXTERN PetscErrorCode TSParaDiagGetTolerances(TS, PetscReal *, PetscReal *, PetscInt *);
PETSC_EXTERN PetscErrorCode TSParaDiagSetNewton(TS, PetscBool);
PETSC_EXTERN PetscErrorCode TSParaDiagGetNewton(TS, PetscBool *);
PETSC_EXTERN PetscErrorCode TSParaDiagSetMonitor(TS, PetscBool);
PETSC_EXTERN PetscErrorCode TSParaDiagGetMonitor(TS, PetscBool *);
PETSC_EXTERN PetscErrorCode TSParaDiagSetProgress(TS, PetscBool);
PETSC_EXTERN PetscErrorCode TSParaDiagGetProgress(TS, PetscBool *);
PETSC_EXTERN PetscErrorCode TSParaDiagSetCheck(TS, PetscBool);
PETSC_EXTERN PetscErrorCode TSParaDiagGetCheck(TS, PetscBool *, PetscReal *);
PETSC_EXTERN PetscErrorCode TSParaDiagSetReport(TS, const char[]);
PETSC_EXTERN PetscErrorCode TSParaDiagGetReport(TS, const char *[]);
PETSC_EXTERN PetscErrorCode TSParaDiagSetTimeCommunicator(TS, MPI_Comm);
PETSC_EXTERN PetscErrorCode TSParaDiagGetKSP(TS, KSP *);

PETSC_EXTERN PetscErrorCode PCAlphaCircSetSchedule(PC, PCAlphaCircSchedule);
PETSC_EXTERN PetscErrorCode PCAlphaCircGetSchedule(PC, PCAlphaCircSchedule *);
PETSC_EXTERN PetscErrorCode PCAlphaCircSetAlpha(PC, PetscInt, const PetscReal[]);
PETSC_EXTERN PetscErrorCode PCAlphaCircGetAlpha(PC, PetscInt *, const PetscReal *[]);
PETSC_EXTERN PetscErrorCode PCAlphaCircSetAdaptiveM0(PC, PetscReal);
PETSC_EXTERN PetscErrorCode PCAlphaCircGetAdaptiveM0(PC, PetscReal *);
PETSC_EXTERN PetscErrorCode PCAlphaCircSetErrorIfDefective(PC, PetscBool);
PETSC_EXTERN PetscErrorCode PCAlphaCircGetErrorIfDefective(PC, PetscBool *);
PETSC_EXTERN PetscErrorCode PCAlphaCircSetGroups(PC, PetscInt);
PETSC_EXTERN PetscErrorCode PCAlphaCircGetGroups(PC, PetscInt *);
PETSC_EXTERN PetscErrorCode PCAlphaCircSetTransform(PC, PCAlphaCircTransform);
PETSC_EXTERN PetscErrorCode PCAlphaCircGetTransform(PC, PCAlphaCircTransform *);
PETSC_EXTERN PetscErrorCode PCAlphaCircGetSubKSP(PC, PetscInt *, KSP *[]);

PETSC_EXTERN PetscErrorCode MatCreateParaDiag(Mat, Mat, PetscReal, PetscInt, PetscInt, Mat *);
