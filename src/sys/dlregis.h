#pragma once

#include "sys/compat.h"
#include "sys/launcher.h"

PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_paradiag(void);

#define TSADAPTPARADIAG "paradiag" /* the stepper has one; as that of the TS it becomes basic or none at the set-up */

PetscErrorCode TSAdaptCreate_ParaDiag(TSAdapt adapt);
PetscErrorCode TSCreate_ParaDiag(TS ts);
PetscErrorCode PCCreate_AlphaCirc(PC pc);

/* Starts SLEPc unless the application has. */
PetscErrorCode ParaDiagRequireSlepc(void);
PetscErrorCode ParaDiagCite(void);

/* NULL unless the program is one of several copies under paradiag-run */
Launcher *ParaDiagGetLauncher(void);
