/* The interpolations of a multigrid hierarchy, taken from one of PETSc's preconditioners. */
#pragma once

#include "pc/impls/alphacirc/blocks/blocks.h"

/* For the real matrix A, the finest first; at most room of them. They come from the solver's choice of PC if it has one, and GAMG
   continues from there. */
PetscErrorCode CreateInterpolations(BlockSolver *solver, Mat A, PetscInt room, PetscInt *count, Mat interpolations[]);
