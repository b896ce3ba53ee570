#pragma once

#include "sys/compat.h"
#include "sys/launcher.h"

PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_paradiag(void);

#define TSADAPTUNDECIDED "paradiag" /* becomes basic or none when the TS is set up */

PetscErrorCode TSAdaptCreate_Undecided(TSAdapt adapt);
PetscErrorCode TSCreate_ParaDiag(TS ts);
PetscErrorCode PCCreate_AlphaCirc(PC pc);

/* Starts SLEPc unless the application has. */
PetscErrorCode ParaDiagRequireSlepc(void);
PetscErrorCode ParaDiagCite(void);

/* NULL unless the program is one of several copies under paradiag-run */
Launcher *ParaDiagGetLauncher(void);
