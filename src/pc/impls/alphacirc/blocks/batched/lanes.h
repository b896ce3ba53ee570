/* Solves shift B + K for several complex shifts in one pass over the real matrices, whatever PETSc's scalars are.

   Each shift has a lane. A lane vector holds, row after row, the real and the imaginary part of every lane, and ends with its ghost rows.
   A row has room for four lanes in single precision, whose iterations restart from residuals in double precision.

   For one or two blocks the rows may be folded: a row of a lane vector then has a slot for each fold, and a slot a lane for each block. */
#pragma once

#include "mat/allatonce.h"
#include "pc/impls/alphacirc/blocks/thresholds.h"
#include "sys/planes.h"

#define MAX_LANES 4
#define MAX_POINT 8 /* unknowns of a grid point that are relaxed together; larger points are taken apart */
#define PARTS     (2 * (size_t)MAX_LANES)

typedef float Row __attribute__((vector_size(PARTS * sizeof(float)), aligned(sizeof(float)), may_alias));

/* This rank's rows of B and K on one pattern, without the entries off the diagonal that are zero in both */
typedef struct {
  MPI_Comm   comm;
  PetscInt   rows, ghosts;
  PetscInt   folds;                      /* 1; or 2 or 4, and then it has only short values, one for each fold in turn */
  PetscInt   point;                      /* the unknowns of a grid point, whose rows follow each other */
  PetscInt  *start;                      /* of each row's entries */
  PetscInt  *diagonal;                   /* each row's entry on it */
  int       *column;                     /* rising in each row; ghosts count from rows */
  PetscReal *stiffness, *mass;           /* if lumped, mass has one entry a row */
  float     *shortstiffness, *shortmass; /* as of the last PencilScale() or PencilRound() */
  PetscBool  lumped;
  PetscSF    halo;   /* of the slots; NULL if there can be no ghosts */
  PetscInt   middle; /* if folded: the first row of the second half */
  PetscInt   late;   /* the first ghost that the second half reads */
  PetscInt  *link;   /* for each ghost slot, its source if that lies on this rank and in the other half; or else -1 */
} Pencil;

/* Both are AIJ, and their imaginary parts are ignored. */
PetscErrorCode PencilCreate(Mat B, Mat K, Pencil *pencil);
PetscErrorCode PencilDestroy(Pencil *pencil);
void           PencilGetDiagonal(const Pencil *pencil, PetscInt row, PetscReal *mass, PetscReal *stiffness);
void           PencilRound(Pencil *pencil);

/* fold.c: a folded copy of the short values, or an empty one if that would save too little. Collective. */
PetscErrorCode PencilFold(const Pencil *pencil, PetscInt folds, Pencil *folded);

/* A loop over the n rows that have been folded into q, with the slot of each. A kernel gives the folds as a constant. */
/* NOLINTBEGIN(bugprone-macro-parentheses): it declares i and slot */
#define EACH_SLOT(q, folds, n, i, slot)                                                                                                    \
  for (size_t fold_ = 0, length_ = (q)->rows; fold_ < (size_t)(folds); fold_++)                                                            \
  _Pragma("GCC ivdep") for (size_t i = fold_ * length_, slot = fold_, end_ = PetscMin(i + length_, (size_t)(n)); i < end_;                 \
                            i++, slot += (folds))
/* NOLINTEND(bugprone-macro-parentheses) */

/* Fills the ghost rows that follow the own ones; halo may be NULL. */
PetscErrorCode UpdateGhosts(PetscSF halo, PetscInt own, size_t rowbytes, void *vector);

static inline PetscErrorCode PencilUpdateGhosts(const Pencil *p, Row x[])
{
  return UpdateGhosts(p->halo, p->rows * p->folds, sizeof(Row) / p->folds, x);
}

/* Multiplies row i by left[i], and column j by right[j], which has room for the ghosts. */
PetscErrorCode PencilScale(Pencil *pencil, const PetscReal left[], PetscReal right[]);

typedef struct Cycle Cycle;

enum {
  LANE_SOLUTION,
  LANE_RESIDUAL,
  LANE_VECTORS = 8
};

/* The matrix is diag(left) (shift B + K) diag(right), and the pencil has been scaled so. */
typedef struct {
  const Pencil    *pencil;
  const Pencil    *folded; /* of the iterations: the pencil itself, or a folded copy */
  const Cycle     *cycle;  /* the preconditioner, or NULL */
  const PetscReal *left, *right;
  const float     *weight;         /* of each slot's scaled row, in the maximum norm of a residual; at most 1 */
  PetscInt         nalone, *alone; /* the rows that hold no other unknown, such as boundary values */
  PetscBool        anyalone;       /* on any rank */
  PetscBool        symmetric;      /* without those rows and their columns, so that COCG applies */
  Complex          shift[MAX_LANES];
  Row             *vector[LANE_VECTORS];
  PetscReal       *precise; /* room for a slot in double precision for each row, in their own order */
} LaneSystem;

/* In place, on a plane for each part of a slot, with a stride of one scalar. size is the largest scaled entry, and tolerance is for the
   weighted residual. Spends the products, one cycle with each. The planes stay as they are unless it converges. */
PetscErrorCode LanesSolve(const LaneSystem *system, PetscReal *const planes[PARTS], PetscReal size, PetscReal tolerance, PetscInt *products,
                          PetscBool *converged);
