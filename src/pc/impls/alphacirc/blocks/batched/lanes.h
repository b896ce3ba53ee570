/* Solves shift B + K for several complex shifts in one pass over the real matrices, whatever PETSc's scalars are.

   Each shift has a lane. A lane vector holds, row after row, the real and the imaginary part of every lane, and ends with its ghost rows.
   A row has room for four lanes in single precision, whose iterations restart from residuals in double precision. */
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
  PetscInt   point;                      /* the unknowns of a grid point, whose rows follow each other */
  PetscInt  *start;                      /* of each row's entries */
  PetscInt  *diagonal;                   /* each row's entry on it */
  int       *column;                     /* rising in each row; ghosts count from rows */
  PetscReal *stiffness, *mass;           /* if lumped, mass has one entry a row */
  float     *shortstiffness, *shortmass; /* as of the last PencilScale() or PencilRound() */
  PetscBool  lumped;
  PetscSF    halo; /* NULL on one rank */
} Pencil;

/* Both are AIJ, and their imaginary parts are ignored. */
PetscErrorCode PencilCreate(Mat B, Mat K, Pencil *pencil);
PetscErrorCode PencilDestroy(Pencil *pencil);
void           PencilGetDiagonal(const Pencil *pencil, PetscInt row, PetscReal *mass, PetscReal *stiffness);
void           PencilRound(Pencil *pencil);

/* Fills the ghost rows that follow the own ones; halo may be NULL. */
PetscErrorCode UpdateGhosts(PetscSF halo, PetscInt own, size_t rowbytes, void *vector);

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
  const Cycle     *cycle; /* the preconditioner, or NULL */
  const PetscReal *left, *right;
  const float     *weight;         /* of the scaled rows, in the maximum norm of a residual; at most 1 */
  PetscInt         nalone, *alone; /* the rows that hold no other unknown, such as boundary values */
  PetscBool        anyalone;       /* on any rank */
  PetscBool        symmetric;      /* without those rows and their columns, so that COCG applies */
  Complex          shift[MAX_LANES];
  Row             *vector[LANE_VECTORS];
  Quad            *precise; /* room for a lane vector in double precision */
} LaneSystem;

/* In place, on a plane for each part of each lane, with a stride of one scalar. size is the largest scaled entry, and tolerance is for the
   weighted residual. Spends the products, one cycle with each. The planes stay as they are unless it converges. */
PetscErrorCode LanesSolve(const LaneSystem *system, PetscReal *const planes[PARTS], PetscReal size, PetscReal tolerance, PetscInt *products,
                          PetscBool *converged);
