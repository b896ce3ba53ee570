/* Preconditioners of real sums of the terms, such as multigrid hierarchies, shared between blocks with nearby shifts. */
#pragma once

#include "pc/impls/alphacirc/blocks/blocks.h"

typedef struct Hierarchy {
  PC                pc;
  PetscReal         key; /* the weight of the first term: the shift of a collocation block */
  PetscBool         failed;
  struct Hierarchy *next;
} Hierarchy;

typedef struct {
  PetscInt   nterms;
  Mat       *terms; /* on the group's communicator; NULL if there are no entries */
  PCType     fallback;
  Hierarchy *first;
} Hierarchies;

/* Drops the old hierarchies. Collective on all ranks. */
PetscErrorCode HierarchiesUpdate(const BlockSolver *solver, const Mat operators[], Hierarchies *set);

/* Finds or builds the hierarchy for a block. */
PetscErrorCode HierarchiesGet(BlockSolver *solver, Hierarchies *set, Mat stiffness, const Block *block, Hierarchy **hierarchy);
PetscErrorCode HierarchiesDestroy(Hierarchies *set);
