/* What the block solvers share with the callers of PCALPHACIRC. */
#pragma once

#include "sys/compat.h"

/* What an application's own KSP has to do with the blocks */
typedef enum {
  APPLICATION_LENDS_DM,  /* nothing, but for its DM */
  APPLICATION_DESCRIBES, /* the blocks get solvers like it */
  APPLICATION_LENDS_PC   /* its PC serves the blocks itself, since its matrix has no entries from which to make a copy */
} ApplicationRole;

typedef struct {
  PetscInt64 troubles;   /* grows whenever a block is not set up, or not solved to its tolerance */
  PetscInt64 failures;   /* grows whenever that leaves an application without a result */
  PetscInt64 setups;     /* factorisations and multigrid hierarchies */
  PetscInt64 solves;     /* of one block each */
  PetscInt64 iterations; /* of Krylov methods, summed over the solves */
  PetscInt64 slow;       /* batched solves that have used up their iterations */
  PetscInt64 diverged;   /* batched solves that have broken down */
} BlockCounts;

/* What the application's Jacobian is shifted by for a borrowed preconditioner: a typical eigenvalue across the nodes */
static inline PetscReal BorrowedShift(PetscInt nodes, PetscReal h)
{
  return (PetscReal)(2 * nodes - 1) / h;
}
