/* Solvers for the diagonalised blocks of one group.

   A block is the sum of weight[t] terms[t]. With two planes (p, q) it stands for the system [Re -Im; Im Re], where Re and Im use the real
   and the imaginary parts of the weights. That holds for complex terms too, so only a solver needs to know PETSc's scalar type. */
#pragma once

#include "pc/impls/alphacirc/groups.h"

typedef struct {
  PetscInt width;
  Complex *weight;
  void    *data;
} Block;

typedef enum {
  BLOCKS_FACTORED,  /* the supernodal solver */
  BLOCKS_ASSEMBLED, /* a PETSc direct solver on the real form */
  BLOCKS_ITERATIVE, /* a PETSc Krylov method, with a real preconditioner */
  BLOCKS_BATCHED    /* a Krylov method on several blocks at once */
} BlockKind;

/* What an application's own KSP has to do with the blocks */
typedef enum {
  APPLICATION_LENDS_DM,
  APPLICATION_DESCRIBES,
  APPLICATION_LENDS_PC /* it describes them, but its PC cannot be copied, since its matrix has no entries */
} ApplicationRole;

/* What the options and the application's own solver ask for */
typedef struct {
  BlockKind kind;
  PetscBool automatic; /* size and memory may overrule the kind */
  PetscBool aligned;   /* the blocks cannot leave the application's communicator */
  PetscBool pivoting;
  KSP       model;    /* the application's solver, if it describes the blocks */
  PetscBool copypc;   /* each block preconditioner is made like the model's */
  PetscBool borrowpc; /* the model's cannot be copied, so it serves every block itself */
  DM        dm;
  char      pctype[64]; /* empty for the default */
  PetscReal rtol;       /* 0 unless the user chose one */
} BlockChoice;

/* What the application's Jacobian is shifted by for a borrowed preconditioner: a typical eigenvalue across the nodes */
static inline PetscReal BorrowedShift(PetscInt nodes, PetscReal h)
{
  return (PetscReal)(2 * nodes - 1) / h;
}

typedef enum {
  BLOCKS_READY,
  BLOCKS_FAILED,
  BLOCKS_STALLED, /* cheap iterations do not solve them, or not cheaply */
  BLOCKS_NEED_PIVOTING,
  BLOCKS_TOO_LARGE
} BlockStatus;

typedef struct {
  PetscInt64 failures, setups, solves, iterations;
  PetscInt64 stalls, work; /* of batched solves; the work is in the units of the ladder */
} BlockCounts;

/* The account by which the default moves between iterations and factors; see ladder.c. */
typedef struct {
  PetscReal separator;     /* of the terms' graph; 0 if the ladder is not in use */
  PetscReal balance, h;    /* what factors would have saved so far, and the step for which they would be */
  PetscReal descent, drop; /* iterations are tried again below this step, which lies so many times below the one that ended them */
  char      reason[160];
} Ladder;

typedef struct BlockSolver BlockSolver;

typedef struct {
  /* Takes new terms. Collective on all ranks, and so is admit(), which says whether the blocks fit. */
  PetscErrorCode (*update)(BlockSolver *, BlockStatus *);
  PetscErrorCode (*admit)(BlockSolver *, PetscInt count, Block blocks[], BlockStatus *);
  PetscErrorCode (*setup)(BlockSolver *, Block *, BlockStatus *);
  PetscErrorCode (*solve)(BlockSolver *, Block *, PetscBool transpose, PetscScalar planes[]);
  PetscErrorCode (*solveall)(BlockSolver *, PetscInt count, Block blocks[], PetscBool transpose, PetscScalar planes[]); /* instead */
  PetscErrorCode (*destroyblock)(Block *);
  PetscErrorCode (*describe)(BlockSolver *, char text[], size_t length);
  PetscErrorCode (*view)(BlockSolver *, Block *, PetscViewer);
  PetscErrorCode (*destroy)(BlockSolver *);
} BlockOps;

struct BlockSolver {
  const BlockOps  *ops;
  PC               owner; /* for its prefix and options */
  const AllAtOnce *system;
  const Groups    *groups;
  BlockChoice      choice;
  PetscBool        stale;     /* the terms have changed since update() */
  PetscReal        rtol;      /* wanted of the next iterative solves */
  PetscReal        expected;  /* solves with each block; 0 if unknown */
  PetscBool        forgiving; /* someone checks the true residual, so a solve may run out of iterations */
  const PetscReal *weights;   /* for batched solves: of this rank's rows, in a maximum norm in which the right-hand side */
  PetscReal        norm;      /* of the whole application has this size, to which rtol then refers */
  PetscReal        budget;    /* the work after which they stall */
  Ladder           ladder;
  BlockCounts      counts; /* of this group, since they were last collected */
  void            *data;
};

extern const BlockOps BlockOpsFactored, BlockOpsAssembled, BlockOpsIterative, BlockOpsBatched;

/* application may be NULL; it lends its DM even where it does not describe the blocks. */
PetscErrorCode BlockChoose(PC owner, KSP application, ApplicationRole role, BlockChoice *choice);
PetscErrorCode BlockChoiceFitSystem(const AllAtOnce *system, BlockChoice *choice);

/* The smallest relative error that a solve can be expected to have */
PetscReal BlockSolverAccuracy(const BlockSolver *solver);

/* Roughly what the blocks of a new matrix cost, in solves of all of them with what goes around those */
PetscReal BlockSolverSetUpCost(const BlockSolver *solver);

/* Collective on all ranks, which all get the same status */
PetscErrorCode BlockSolverSetUp(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status);
PetscErrorCode BlockSolverSolve(BlockSolver *solver, PetscInt count, Block blocks[], PetscBool transpose, PetscScalar planes[]);

/* Chooses the next kind of solver after any status but the first two. The blocks must have been destroyed. */
PetscErrorCode BlockSolverFallBack(BlockSolver *solver, BlockStatus status);
PetscErrorCode BlockSolverReset(BlockSolver *solver);

/* Starts with iterations if the choice is ours and factors are not cheap anyway. They need the norm of a caller that corrects their errors. */
PetscErrorCode LadderStart(BlockSolver *solver, PetscBool hasnorm);

/* For a new matrix: books the factors that it would have needed, and says whether to go back to iterations. */
PetscBool LadderNewMatrix(BlockSolver *solver);

/* Before a batched application, and after one that has taken this much work on average in a group */
void LadderSetBudget(BlockSolver *solver);
void LadderBook(BlockSolver *solver, PetscReal work);

PetscErrorCode LadderClimb(BlockSolver *solver);
PetscErrorCode LadderDescend(BlockSolver *solver);

/* The work of one Krylov product on so many pairs of blocks, with its vector operations and messages */
PetscReal ProductCost(const Groups *groups, PetscInt rows, PetscReal entries, PetscInt pairs);

/* PETSc solvers on the group's communicator, set up as the choice says */
PetscErrorCode BlockKSPCreate(const BlockSolver *solver, PetscBool direct, KSP *ksp);
PetscErrorCode BlockPCConfigure(const BlockSolver *solver, PCType fallback, Mat A, PC pc);
