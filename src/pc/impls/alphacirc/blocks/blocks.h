/* Solvers for the diagonalised blocks of one group.

   A block is the sum of weight[t] terms[t]. With two planes (p, q) it stands for the system [Re -Im; Im Re], where Re and Im use the real
   and the imaginary parts of the weights. That holds for complex terms too, so only a solver needs to know PETSc's scalar type. */
#pragma once

#include "pc/impls/alphacirc/blocks/types.h"
#include "pc/impls/alphacirc/groups.h"

#define TROUBLE_LENGTH 320

typedef struct {
  PetscInt index, width;
  Complex *weight;
  void    *data;
} Block;

typedef enum {
  BLOCKS_FACTORED,  /* the supernodal solver */
  BLOCKS_ASSEMBLED, /* a PETSc direct solver on the real form */
  BLOCKS_ITERATIVE, /* a PETSc Krylov method, with a real preconditioner */
  BLOCKS_BATCHED    /* a Krylov method on several blocks at once */
} BlockKind;

/* Either solver may be NULL. The pattern comes first if it has been given a type; the application lends its DM in any case. */
typedef struct {
  KSP             application, pattern;
  ApplicationRole role;
  MPI_Comm        space;
} BlockSources;

/* What the options and the application's own solver ask for */
typedef struct {
  BlockKind kind;
  PetscBool automatic; /* size and memory may overrule the kind */
  PetscBool aligned;   /* the blocks cannot leave the application's communicator */
  PetscBool pivoting;
  KSP       model;     /* the application's solver, if it describes the blocks */
  PetscBool patterned; /* the model is that of PCAlphaCircGetSubKSP() instead, whose operators are ours to set */
  PetscBool copypc;    /* each block preconditioner is made like the model's */
  PetscBool borrowpc;  /* the model's cannot be copied, so it serves every block itself */
  PetscBool batchable; /* the PC is one that batched solves have too, and no option asks for more of it */
  DM        dm;
  char      pctype[64];  /* empty for the default */
  char      mattype[64]; /* of the blocks; empty for the host's AIJ, whose arrays our own solvers read */
  PetscReal rtol;        /* 0 unless the user chose one */
} BlockChoice;

typedef enum {
  BLOCKS_READY,
  BLOCKS_FAILED,
  BLOCKS_STALLED, /* cheap iterations do not solve them, or not cheaply */
  BLOCKS_NEED_PIVOTING,
  BLOCKS_TOO_LARGE
} BlockStatus;

/* The first three precondition batched solves. */
typedef enum {
  RUNG_JACOBI,
  RUNG_SWEEPS,
  RUNG_MULTIGRID,
  RUNG_BELOW, /* only asked for: the present one diverges */
  RUNG_FACTORS
} Rung;

/* The accounts by which the default moves from cheap iterations to solvers with a set-up; see ladder.c. */
typedef struct {
  Rung      rung, next, wanted; /* what a stall would lead to, and what this group's has asked for */
  PetscBool symmetric, stiff;   /* what the batched solver has found: stiff blocks have little mass on their diagonal */
  Rung      barred;             /* and those above it, up to the factors */
  PetscReal separator, entries; /* of the terms' graph */
  PetscReal applications;       /* so far */
  PetscReal balance, h;         /* what factors would have saved so far, and the step for which they would be */
  PetscReal descent, drop;      /* iterations are tried again below this step, which lies so many times below the one that ended them */
  char      reason[160];
} Ladder;

/* How many applications are probably to come; 0 if unknown */
typedef struct {
  PetscReal blocks, run; /* with the present blocks, and with any */
} Outlook;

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
  PetscBool        stale; /* the terms have changed since update() */
  PetscReal        rtol;  /* wanted of the next iterative solves */
  Outlook          outlook;
  PetscBool        forgiving; /* someone checks the true residual, so a solve may run out of iterations */
  const PetscReal *weights;   /* for batched solves: of this rank's rows, in a maximum norm in which the right-hand side */
  PetscReal        norm;      /* of the whole application has this size, to which rtol then refers */
  PetscReal        budget;    /* the work after which they stall */
  Ladder           ladder;
  char             trouble[TROUBLE_LENGTH]; /* of this group's last block that was not solved */
  BlockCounts      counts;                  /* of this group, since they were last collected */
  void            *data;
};

extern const BlockOps BlockOpsFactored, BlockOpsAssembled, BlockOpsIterative, BlockOpsBatched;

extern const char *const DirectPCTypes[];

static inline PetscBool IsOneOf(const char name[], const char *const list[])
{
  while (name && *list)
    if (!strcmp(name, *list++)) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode BlockChoose(PC owner, BlockSources sources, BlockChoice *choice);
PetscErrorCode BlockChoiceFitSystem(const AllAtOnce *system, BlockChoice *choice);

/* The smallest relative error that a solve can be expected to have */
PetscReal BlockSolverAccuracy(const BlockSolver *solver);

/* Roughly what the blocks of a new matrix cost, in solves of all of them with what goes around those */
PetscReal BlockSolverSetUpCost(const BlockSolver *solver);

/* Collective on all ranks, which all get the same status */
PetscErrorCode BlockSolverSetUp(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status);
PetscErrorCode BlockSolverSolve(BlockSolver *solver, PetscInt count, Block blocks[], PetscBool transpose, PetscScalar planes[]);

/* Records why a block was not solved, for the error that may follow. */
PetscErrorCode BlockNoteTrouble(BlockSolver *solver, const Block *block, const char cause[], const char remedy[]);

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

/* After a stall in any group. Collective on all ranks. */
PetscErrorCode LadderClimb(BlockSolver *solver);
PetscErrorCode LadderDescend(BlockSolver *solver);

/* The work of a batched solve that takes so many products */
PetscReal LadderWork(const BlockSolver *solver, PetscReal products);

/* What a rank needs to build a hierarchy for batched solves */
PetscReal LadderMultigridBytes(const BlockSolver *solver);

/* PETSc solvers on the group's communicator, set up as the choice says */
PetscErrorCode BlockKSPCreate(const BlockSolver *solver, PetscBool direct, KSP *ksp);
PetscErrorCode BlockConvertMatrix(const BlockSolver *solver, Mat *A); /* replaces it by one of the chosen type */
PetscErrorCode BlockPCConfigure(const BlockSolver *solver, PCType fallback, Mat A, PC pc);
