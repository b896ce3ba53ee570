#pragma once

#include "sys/compat.h"

PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_paradiag(void);

PetscErrorCode TSCreate_ParaDiag(TS ts);
PetscErrorCode PCCreate_AlphaCirc(PC pc);

/* Starts SLEPc unless the application has. */
PetscErrorCode ParaDiagRequireSlepc(void);
PetscErrorCode ParaDiagCite(void);
