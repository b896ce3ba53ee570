/* Iterative refinement: inner solves in single precision, each on a residual that was computed in double precision. */
#include "pc/impls/alphacirc/blocks/batched/krylov.h"
#include "pc/impls/alphacirc/blocks/batched/rows.h"
#include "sys/reduce.h"

typedef float Half __attribute__((vector_size(sizeof(Row) / 2)));

KERNEL void GatherRows(size_t folds, const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  const size_t     parts = PARTS / folds;
  const PetscReal *from[PARTS], *left = s->left;
  float           *r = (float *)s->vector[LANE_RESIDUAL];

  for (size_t k = 0; k < parts; k++) from[k] = planes[k];
  EACH_SLOT(s->folded, folds, s->pencil->rows, i, slot)
  for (size_t k = 0; k < parts; k++) r[slot * parts + k] = (float)(factor * left[i] * from[k][i * REALS_PER_SCALAR]);
}

/* Adds unit times the last inner solve's solution to the precise one, which is zero unless kept; the sum goes to the planes if it is final. */
KERNEL void AddRows(size_t folds, PetscBool kept, PetscBool final, const LaneSystem *s, PetscReal unit, PetscReal *const planes[])
{
  const size_t     parts = PARTS / folds;
  const PetscReal *right = s->right;
  const float     *x     = (float *)s->vector[LANE_SOLUTION];
  PetscReal       *to[PARTS], *precise = s->precise;

  for (size_t k = 0; k < parts && final; k++) to[k] = planes[k];
  EACH_SLOT(s->folded, folds, s->pencil->rows, i, slot)
  for (size_t k = 0; k < parts; k++) {
    const PetscReal change = unit * x[slot * parts + k];
    const PetscReal sum    = kept ? precise[i * parts + k] + change : change;

    if (final) to[k][i * REALS_PER_SCALAR] = right[i] * sum;
    else precise[i * parts + k] = sum;
  }
}

SIMD_KERNEL static void Add(PetscBool kept, PetscBool final, const LaneSystem *s, PetscReal unit, PetscReal *const planes[])
{
  if (!final) WITH_FOLDS(s->folded->folds, AddRows, kept, PETSC_FALSE, s, unit, NULL);
  else if (kept) WITH_FOLDS(s->folded->folds, AddRows, PETSC_TRUE, PETSC_TRUE, s, unit, planes);
  else WITH_FOLDS(s->folded->folds, AddRows, PETSC_FALSE, PETSC_TRUE, s, unit, planes);
}

KERNEL void ResidualRows(size_t folds, PetscBool lumped, const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  const size_t     parts = PARTS / folds;
  const Pencil     p     = *s->pencil; /* a copy, which the stores cannot alias */
  const PetscReal *b[PARTS], *left = s->left, *x = s->precise;
  float           *r = (float *)s->vector[LANE_RESIDUAL];
  Quad             re[2], im[2];

  for (size_t k = 0; k < PARTS; k++) {
    b[k]             = planes[k % parts];
    re[k / 4][k % 4] = creal(s->shift[k / 2]);
    im[k / 4][k % 4] = k % 2 ? cimag(s->shift[k / 2]) : -cimag(s->shift[k / 2]);
  }
  EACH_SLOT(s->folded, folds, p.rows, i, slot)
  {
    const size_t at = i * REALS_PER_SCALAR, quads = (parts + 3) / 4; /* a slot of two parts takes its neighbour along */
    Quad         stiff[2] = {{0}}, heavy[2] = {{0}};

    for (size_t k = p.start[i], end = p.start[i + 1]; k < end; k++)
      for (size_t q = 0; q < quads; q++) {
        const Quad value = ((const Quad *)PLANE(x, p.column[k], parts))[q];

        stiff[q] += p.stiffness[k] * value;
        if (!lumped) heavy[q] += p.mass[k] * value;
      }
    for (size_t q = 0; q < quads; q++) {
      const Quad rhs = {b[4 * q][at], b[4 * q + 1][at], b[4 * q + 2][at], b[4 * q + 3][at]};

      if (lumped) heavy[q] = p.mass[i] * ((const Quad *)PLANE(x, i, parts))[q];
      stiff[q] += re[q] * heavy[q] + im[q] * (Quad){heavy[q][1], heavy[q][0], heavy[q][3], heavy[q][2]};
      const Half rest = __builtin_convertvector(factor * (left[i] * rhs - stiff[q]), Half);

      memcpy(r + slot * parts + 4 * q, &rest, PetscMin(parts, 4) * sizeof(float));
    }
  }
}

/* Of the precise solution if that is kept, or else of zero. Rows that stand alone have none. */
SIMD_KERNEL static void Residual(PetscBool kept, const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  const Pencil *q     = s->folded;
  const size_t  parts = PARTS / q->folds;
  Row          *r     = s->vector[LANE_RESIDUAL];

  for (PetscInt i = PetscMax(q->rows - q->folds * q->point, 0); i < q->rows; i++) r[i] = (Row){0};
  if (!kept) WITH_FOLDS(q->folds, GatherRows, s, planes, factor);
  else if (q->lumped) WITH_FOLDS(q->folds, ResidualRows, PETSC_TRUE, s, planes, factor);
  else WITH_FOLDS(q->folds, ResidualRows, PETSC_FALSE, s, planes, factor);
  for (PetscInt a = 0; a < s->nalone; a++)
    for (size_t k = 0; k < parts; k++) r[s->alone[a] % q->rows][s->alone[a] / q->rows * parts + k] = 0;
}

/* Starts the precise solution with the rows that stand alone, unless all are zero. */
static PetscErrorCode SolveAloneRows(const LaneSystem *s, PetscReal *const planes[], PetscBool *any)
{
  const size_t parts = PARTS / s->folded->folds;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < s->nalone && !*any; a++)
    for (size_t k = 0; k < parts; k++)
      if (planes[k][(size_t)s->alone[a] * REALS_PER_SCALAR] != 0) *any = PETSC_TRUE;
  PetscCall(ReduceAny(s->pencil->comm, any));
  if (*any) PetscCall(PetscArrayzero(s->precise, parts * s->pencil->rows));
  for (PetscInt a = 0; a < s->nalone && *any; a++) {
    const size_t i = s->alone[a];
    PetscReal    mass, stiffness;

    PencilGetDiagonal(s->pencil, s->alone[a], &mass, &stiffness);
    for (size_t l = 0; l < parts / 2; l++) {
      const Complex rhs = CMPLX(planes[2 * l][i * REALS_PER_SCALAR], planes[2 * l + 1][i * REALS_PER_SCALAR]);

      if (rhs != 0) ((Complex *)s->precise)[i * parts / 2 + l] = s->left[i] * rhs / (s->shift[l] * mass + stiffness);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LanesSolve(const LaneSystem *s, PetscReal *const planes[PARTS], PetscReal size, PetscReal tolerance, PetscInt *products,
                          PetscBool *converged)
{
  const PetscReal reach = SINGLE_REACH;
  InnerSolve      inner = {.reach = reach, .ceiling = INFINITY, .products = *products};
  PetscReal       unit = size, first = 0;
  PetscBool       kept = PETSC_FALSE;

  PetscFunctionBegin;
  if (s->anyalone) PetscCall(SolveAloneRows(s, planes, &kept));
  for (;; unit *= reach, kept = PETSC_TRUE) {
    if (kept) PetscCall(UpdateGhosts(s->pencil->halo, s->pencil->rows, 2 * sizeof(Quad) / s->folded->folds, s->precise));
    Residual(kept, s, planes, 1 / unit);
    inner.tolerance = tolerance / unit;
    PetscCall(LanesIterate(s, &inner));
    const PetscReal share = first > 0 ? inner.first * unit / first : 1;

    if (first == 0) first = inner.first * unit;
    /* Whatever the weights ask, a residual has nothing more to give once it is at round-off */
    *converged =
        (PetscBool)(!inner.failed && (inner.met || (inner.first > inner.ceiling ? share < ROUNDOFF : share * reach <= TIGHTEST_SOLVE)));
    if (*converged || inner.failed || inner.first > inner.ceiling) break;
    Add(kept, PETSC_FALSE, s, unit, NULL);
    inner.ceiling = inner.first / 2 / reach;
  }
  if (*converged) Add(kept, PETSC_TRUE, s, unit, planes);
  *products = inner.products;
  PetscFunctionReturn(PETSC_SUCCESS);
}
