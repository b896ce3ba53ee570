/* Supernodal L D U factors of real or complex sums of sparse matrices that all share one analysis. Rows are never exchanged: a zero on the
   diagonal gets a small static pivot, and iterative refinement makes up for it.

   Real PETSc cannot hold a complex factor, and the complex solvers that it links factor these blocks several times more slowly, because
   they repeat work for each block or ignore complex symmetry; docs/performance.md has the figures. */
#pragma once

#include "mat/allatonce.h"
#include "pc/impls/alphacirc/blocks/thresholds.h"
#include "sys/memory.h"

#define LDU_MAX_WIDTH 32
#define LDU_SHARED    (-1)

/* A sequential AIJ matrix, seen in place */
typedef struct {
  const PetscInt    *start, *column;
  const PetscScalar *value;
} Csr;

/* Columns with one row structure, stored as a dense panel. Its height is a multiple of four, so that the kernels have no remainders. */
typedef struct {
  PetscInt    first, width, nrows, height;
  PetscInt   *rows; /* its own columns, the rows below, then n as padding */
  size_t      offset;
  PetscMPIInt owner;
} Supernode;

/* Each rank of comm takes whole subtrees of the elimination tree, and all repeat the shared separators above them. */
typedef struct {
  MPI_Comm    comm;
  PetscMPIInt rank, size;
  PetscInt    n, nterms, nsupernodes, maxheight;
  PetscInt   *order;     /* the old index of each new one */
  PetscInt   *position;  /* the new index of each old one */
  PetscInt   *supernode; /* of each new index */
  PetscInt   *rows;
  PetscInt  **slots; /* for each entry of each term, its place in its panel column */
  Supernode  *supernodes;
  PetscInt    nown, nlocal, *local; /* the supernodes stored here: own, then shared */
  size_t      ownentries, entries;  /* of the panels that this rank owns, and of all that it stores */
  PetscReal   flops, fill;          /* operations and entries of a real symmetric factor, over all ranks */
  PetscReal   share;                /* of the operations, that this rank does */
  const char *ordering;
  PetscReal  *x, *dense, *gathered; /* work space; dense is aligned, and lies behind x */
  PetscReal  *trial;                /* six vectors of work space for refinement */
  PetscInt   *places;
} LDUAnalysis;

typedef struct {
  PetscInt   parts; /* 1 if real, 2 if complex: each panel column is its real part followed by its imaginary part */
  PetscReal *storage;
  PetscReal *lower, *upper; /* L D and (D U)^T without their diagonals; one array if the matrix equals its transpose */
  size_t     length;        /* of each */
  Complex   *inversepivot;
  Complex   *weight;      /* of each term in the matrix */
  PetscInt   refinements; /* that a solve needs to reach round-off */
} LDUFactor;

typedef struct {
  PetscInt   *order, *parent, *count; /* postordered; count includes the diagonal */
  PetscInt   *start, *adjacent;       /* the symmetric graph, in the old numbering */
  PetscReal   flops;
  const char *name;
} Elimination;

/* The cheapest of the available orderings; flops is infinite if each takes more than maxflops. */
PetscErrorCode EliminationCreate(PetscInt n, PetscInt nterms, const Csr terms[], PetscReal maxflops, Elimination *elimination);
PetscErrorCode EliminationDestroy(Elimination *elimination);

/* Every rank of comm passes the whole matrices. Gives NULL if a factorisation would take more than maxflops. */
PetscErrorCode LDUAnalysisCreate(MPI_Comm comm, PetscInt n, PetscInt nterms, const Csr terms[], PetscReal maxflops, LDUAnalysis **analysis);
PetscErrorCode LDUAnalysisDestroy(LDUAnalysis **analysis);

typedef struct {
  PetscInt  parts;     /* 1 if the matrix is real, or else 2 */
  PetscBool symmetric; /* it equals its transpose */
  PetscBool perturbed; /* the zeros on its diagonal get static pivots */
} LDUForm;

/* Reuses the factor's storage. It is stable if a trial solve can be refined to round-off; if not, the matrix needs pivoting. */
PetscErrorCode LDUFactorize(LDUAnalysis *analysis, const Csr terms[], const Complex weight[], LDUForm form, LDUFactor *factor,
                            PetscBool *stable);
PetscErrorCode LDUFactorDestroy(LDUFactor *factor);

/* In place, on whole vectors; im is used with a complex factor only. */
PetscErrorCode LDUSolve(LDUAnalysis *analysis, const LDUFactor *factor, PetscBool transpose, PetscReal re[], PetscReal im[]);

/* refine.c: the same, followed by the factor's refinements with the terms that it was made from */
PetscErrorCode LDUSolveRefined(LDUAnalysis *analysis, const Csr terms[], const LDUFactor *factor, PetscBool transpose, PetscReal re[],
                               PetscReal im[]);

/* Sets the factor's refinements by a trial solve, and says whether that has reached round-off. */
PetscErrorCode LDUTry(LDUAnalysis *analysis, const Csr terms[], LDUFactor *factor, PetscBool *stable);

/* Where row stands among the rows of s, searching from place onwards */
static inline PetscInt SupernodeFindRow(const Supernode *s, PetscInt place, PetscInt row)
{
  PetscInt last = s->nrows - 1;

  while (s->rows[place] != row) {
    const PetscInt middle = (place + last + 1) / 2;

    if (s->rows[middle] > row) last = middle - 1;
    else place = middle;
  }
  return place;
}

static inline PetscReal *SupernodeColumn(const Supernode *s, PetscReal panels[], PetscInt parts, PetscInt column)
{
  return panels + parts * (s->offset + (size_t)column * s->height);
}
