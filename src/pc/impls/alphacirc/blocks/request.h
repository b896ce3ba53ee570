/* What the options and the application's own solver ask of the block solver. A request never changes once it is made. */
#pragma once

#include "pc/impls/alphacirc/blocks/types.h"

/* The back ends, as -pc_alphacirc_block_type names them */
typedef enum {
  BLOCK_TYPE_AUTO,
  BLOCK_TYPE_LDU,     /* our supernodal factors */
  BLOCK_TYPE_BATCHED, /* our Krylov methods, on four blocks at once */
  BLOCK_TYPE_PRESB,   /* a Krylov method of PETSc's, with a real preconditioner */
  BLOCK_TYPE_PETSC    /* a direct solver of PETSc's, on the real form */
} BlockType;

/* The batched back end has three methods, by its preconditioner. They are in the order of their set-up costs. */
typedef enum {
  METHOD_JACOBI,
  METHOD_ILU,
  METHOD_MULTIGRID,
  METHOD_LDU,
  METHOD_PETSC,
  METHOD_PRESB,
  METHOD_NONE
} BlockMethod;

/* Sets of methods */
#define ONLY(method) (1U << (method))
#define BATCHED      (ONLY(METHOD_JACOBI) | ONLY(METHOD_ILU) | ONLY(METHOD_MULTIGRID))
#define DIRECT       (ONLY(METHOD_LDU) | ONLY(METHOD_PETSC))

typedef struct {
  BlockType       type;        /* from -pc_alphacirc_block_type */
  KSP             application; /* or NULL */
  ApplicationRole role;        /* of the application's KSP */
  KSP             pattern;     /* of PCAlphaCircGetSubKSP(), or NULL; once it has a type, it comes before the application's */
  MPI_Comm        space;       /* of the spatial matrices */
} BlockSources;

typedef struct {
  BlockType   type;        /* if one is named, no other back end is used */
  unsigned    allowed;     /* the methods that the selector may use */
  BlockMethod unbatched;   /* the method to start with where batched solves do not apply */
  KSP         model;       /* the solver that describes the blocks, or NULL */
  PetscBool   patterned;   /* the model is the pattern, whose operators are ours to set */
  PetscBool   copypc;      /* each block preconditioner is made like the model's */
  PetscBool   borrowpc;    /* the model's PC cannot be copied, so it serves every block itself */
  PetscBool   aligned;     /* the PC cannot leave the application's communicator */
  DM          dm;          /* of the application, or NULL */
  char        pctype[64];  /* empty for the default */
  char        mattype[64]; /* of the blocks; empty for the host's AIJ, whose arrays our own solvers read */
  PetscReal   rtol;        /* from -alphacirc_ksp_rtol, or 0 */
  PetscInt    maxit;       /* from -alphacirc_ksp_max_it, or 0 */
} BlockRequest;

extern const char *const BlockTypes[], *const DirectPCTypes[], *const MultigridPCTypes[];

/* The list ends with NULL, and the name may be NULL. */
static inline PetscBool IsOneOf(const char name[], const char *const list[])
{
  while (name && *list)
    if (!strcmp(name, *list++)) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Reads the options under the owner's prefix. */
PetscErrorCode BlockRequestMake(PC owner, BlockSources sources, BlockRequest *request);

/* The user's tolerance and iteration limit as they are now, since the model's may change at any time; 0 for none */
PetscReal BlockRequestTolerance(const BlockRequest *request);
PetscInt  BlockRequestMaxIterations(const BlockRequest *request);
