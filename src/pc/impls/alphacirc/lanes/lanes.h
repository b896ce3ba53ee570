/* Solves shift B + K for several complex shifts in one pass over the real matrices, whatever PETSc's scalars are.

   Each shift has a lane. A lane vector holds, row after row, the real and the imaginary part of every lane, and ends with its ghost rows. */
#pragma once

#include "mat/allatonce.h"
#include "sys/planes.h"

#define MAX_LANES     4
#define MAX_ROW_BYTES (sizeof(Complex) * MAX_LANES) /* a cache line */

/* This rank's rows of B and K on one pattern, without the entries that are zero in both */
typedef struct {
  MPI_Comm   comm;
  PetscInt   rows, ghosts;
  PetscInt  *start;
  int       *column;                     /* ghosts count from rows */
  PetscReal *stiffness, *mass;           /* if lumped, mass has one entry a row */
  float     *shortstiffness, *shortmass; /* as of the last PencilRound() */
  PetscBool  lumped, rounded;
  PetscSF    halo; /* NULL on one rank */
} Pencil;

/* Both are AIJ, and their imaginary parts are ignored. */
PetscErrorCode PencilCreate(Mat B, Mat K, Pencil *pencil);
PetscErrorCode PencilDestroy(Pencil *pencil);
void           PencilGetDiagonal(const Pencil *pencil, PetscInt row, PetscReal *mass, PetscReal *stiffness);
void           PencilRound(Pencil *pencil);

/* Fills the ghost rows that follow the own ones. */
PetscErrorCode PencilUpdateGhosts(const Pencil *pencil, size_t rowbytes, void *vector);

/* Multiplies row i by left[i], and column j by right[j], which has room for the ghosts. */
PetscErrorCode PencilScale(Pencil *pencil, const PetscReal left[], PetscReal right[]);

typedef struct LaneSystem LaneSystem;

/* What a pass has summed over this rank's rows, of a vector u and its result y; largest is the square of y's weighted maximum norm. */
typedef struct {
  PetscReal straight[2 * MAX_LANES], crossed[2 * MAX_LANES], square[2 * MAX_LANES], largest[2 * MAX_LANES];
} Sums;

/* The passes over lane vectors of one width and precision */
typedef struct {
  PetscInt lanes;
  size_t   rowbytes;

  /* Between a vector and a plane for each part of each lane, with a stride of one scalar; the rows are multiplied by factor scale[i]. */
  void (*gather)(PetscInt rows, PetscReal factor, const PetscReal scale[], PetscReal *const planes[], void *vector);
  void (*scatter)(PetscInt rows, PetscReal factor, const PetscReal scale[], const void *vector, PetscReal *const planes[]);

  /* y = A x, whose ghosts are up to date */
  void (*multiply)(const LaneSystem *, const void *x, void *y, const void *u, Sums *);

  /* y -= a x; u may be y, or NULL */
  void (*subtract)(const LaneSystem *, const Complex a[], const void *x, void *y, const void *u, Sums *);

  /* x += a p, and then p = z + b p */
  void (*advance)(const LaneSystem *, const Complex a[], const Complex b[], const void *z, void *p, void *x);

  /* y = a y + b u + c v */
  void (*combine)(const LaneSystem *, const Complex a[], void *y, const Complex b[], const void *u, const Complex c[], const void *v);
} LanePasses;

extern const LanePasses TwoDoubleLanes, FourDoubleLanes, FourSingleLanes;

enum {
  LANE_SOLUTION,
  LANE_RESIDUAL,
  LANE_VECTORS = 6
};

struct LaneSystem {
  const Pencil     *pencil;
  const LanePasses *passes;
  Complex           shift[MAX_LANES];
  PetscBool         symmetric;
  const PetscReal  *weight; /* of the rows, in the maximum norm of a residual */
  PetscReal         tolerance;
  PetscInt          maxproducts;
  void             *vector[LANE_VECTORS];
};

/* residual -= A solution */
PetscErrorCode LanesSubtractProduct(const LaneSystem *system);

/* Whether B and K are their own transposes on the rows in which the solution, which is a random vector, is not zero */
PetscErrorCode LanesTestSymmetry(const LaneSystem *system, PetscBool *symmetric);

/* Improves the solution, whose residual is given, by COCG or else by BiCGStab. */
PetscErrorCode LanesSolve(const LaneSystem *system, PetscInt *products, PetscBool *converged);
