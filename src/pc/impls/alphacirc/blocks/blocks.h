/* Solvers for the diagonalised blocks of one group.

   A block is the sum of weight[t] terms[t]. With two planes (p, q) it stands for the system [Re -Im; Im Re], where Re and Im use the real
   and the imaginary parts of the weights. That holds for complex terms too, so only a solver needs to know PETSc's scalar type. */
#pragma once

#include "pc/impls/alphacirc/blocks/request.h"
#include "pc/impls/alphacirc/blocks/thresholds.h"
#include "pc/impls/alphacirc/groups.h"

#define TROUBLE_LENGTH 320

typedef struct {
  PetscInt index;  /* among the blocks of all groups */
  PetscInt width;  /* its planes: 1 if it is real, or else 2 */
  Complex *weight; /* of each term */
  void    *data;   /* of the back end */
} Block;

static inline PetscBool AreNearby(PetscReal a, PetscReal b)
{
  return (PetscBool)(a < NEARBY * b && b < NEARBY * a);
}

/* What the selector has decided. Back ends only read it. */
typedef struct {
  BlockMethod         method;
  const BlockRequest *request;
  const char         *pctype;   /* the request's, if this method follows it; or else NULL */
  const char         *mattype;  /* of the blocks, or NULL for the host's AIJ */
  PetscBool           aligned;  /* the blocks cannot leave the application's communicator */
  PetscReal           maxflops; /* of a factor that is not too large */
} BlockPlan;

/* Where the groups differ, the last of these counts. */
typedef enum {
  BLOCKS_READY,
  BLOCKS_SLOW,          /* batched iterations have used up their budget */
  BLOCKS_DIVERGED,      /* they have broken down, or have stopped gaining */
  BLOCKS_UNFIT,         /* they do not apply: an entry is complex, a diagonal entry is zero, or the solve is transposed */
  BLOCKS_NEED_PIVOTING, /* factors without it are unstable */
  BLOCKS_UNBALANCED,    /* the ranks of a group would repeat too much of the factorisation */
  BLOCKS_TOO_LARGE,     /* for the memory or for maxflops */
  BLOCKS_FAILED         /* no other method would help with this matrix */
} BlockStatus;

/* What a back end has found out about the blocks: the largest of each number over all ranks */
typedef struct {
  PetscReal asymmetric;  /* 1 if they differ from their transposes, or else 0 */
  PetscReal stiffness;   /* the ratio of K's diagonal to the shifted B's */
  PetscReal flops, fill; /* operations and entries of a real symmetric factor, once an ordering is known */
  PetscReal share;       /* of those operations, that one rank of a group does; of a batch's work, that folded rows leave */
} BlockFacts;

/* What the next solves are asked for */
typedef struct {
  PetscReal        rtol;       /* of iterative solves */
  PetscBool        forgiving;  /* someone checks the true residual, so a solve may end early */
  const PetscReal *weights;    /* for batched solves: of this rank's rows, in a maximum norm */
  PetscReal        norm;       /* of the right-hand side of the whole application in that norm, to which rtol then refers */
  PetscBool        hidden;     /* that norm need not show the error, to which rtol then refers */
  PetscReal        iterations; /* that a batched solve may take */
} BlockDemand;

typedef struct BlockSolver BlockSolver;

/* Each operation is collective on the group, and leaves the status alone if it succeeds. */
typedef struct {
  const char *name;                                                                    /* in -pc_alphacirc_block_type */
  PetscErrorCode (*update)(BlockSolver *, BlockStatus *);                              /* takes new terms; collective on all ranks */
  PetscErrorCode (*admit)(BlockSolver *, PetscInt count, Block[], BlockStatus *);      /* takes new shifts; collective on all ranks */
  PetscErrorCode (*setup)(BlockSolver *, Block *, BlockStatus *);                      /* of one block, after admit() */
  PetscErrorCode (*solve)(BlockSolver *, Block *, PetscBool transpose, PetscScalar[]); /* in place */
  PetscErrorCode (*solveall)(BlockSolver *, PetscInt count, Block[], PetscBool transpose, PetscScalar[]); /* instead of solve() */
  PetscErrorCode (*destroyblock)(Block *);                                                                /* if the block owns its data */
  PetscErrorCode (*describe)(BlockSolver *, char text[], size_t length); /* in a line, without communication */
  PetscErrorCode (*view)(BlockSolver *, Block *, PetscViewer);           /* PETSc's objects, if there are any */
  PetscErrorCode (*destroy)(BlockSolver *);
} BlockOps;

struct BlockSolver {
  PC               owner; /* for its prefix and options */
  const AllAtOnce *system;
  const Groups    *groups;
  const BlockPlan *plan;
  const BlockOps  *ops;   /* of the plan's method, as of the last update */
  PetscBool        stale; /* the terms or the method have changed since then */
  BlockDemand      demand;
  BlockFacts       facts;
  BlockCounts      counts;                  /* of this group, since they were last collected */
  char             trouble[TROUBLE_LENGTH]; /* of this group's last block that was not solved */
  void            *data;                    /* of the back end */
};

extern const BlockOps BlockOpsLDU, BlockOpsBatched, BlockOpsPRESB, BlockOpsPetsc;

/* Takes the terms, if they are stale. Collective on all ranks, which all get the same status and facts. */
PetscErrorCode BlockSolverUpdate(BlockSolver *solver, BlockStatus *status);

/* For new weights, after an update that was ready. Collective in the same way. */
PetscErrorCode BlockSolverSetUp(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status);

/* In place. What goes wrong shows in the counts. */
PetscErrorCode BlockSolverSolve(BlockSolver *solver, PetscInt count, Block blocks[], PetscBool transpose, PetscScalar planes[]);

/* Drops the back end, whose blocks must have been destroyed. */
PetscErrorCode BlockSolverReset(BlockSolver *solver);

/* Records why a block, or NULL for all, was not solved. The text ends with a remedy. */
PetscErrorCode BlockNoteTrouble(BlockSolver *solver, const Block *block, const char text[]);

/* configure.c: a KSP on the group's communicator, as the request describes it */
PetscErrorCode BlockKSPCreate(const BlockSolver *solver, KSP *ksp);

/* Makes pc the plan's preconditioner for A, or one of the fallback type if the plan has none. */
PetscErrorCode BlockPCConfigure(const BlockSolver *solver, PCType fallback, Mat A, PC pc);

/* Replaces A by a matrix of the plan's type. */
PetscErrorCode BlockConvertMatrix(const BlockSolver *solver, Mat *A);
