/* Iterative refinement: inner solves in single precision, each on a residual that was computed in double precision. */
#include "pc/impls/alphacirc/blocks/batched/krylov.h"
#include "sys/reduce.h"

typedef float Half __attribute__((vector_size(sizeof(Row) / 2), aligned(sizeof(float)), may_alias));

SIMD_KERNEL static void Gather(const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  const PetscReal *from[PARTS], *left = s->left;
  float           *r = (float *)s->vector[LANE_RESIDUAL];

  for (size_t k = 0; k < PARTS; k++) from[k] = planes[k];
#pragma GCC ivdep
  for (size_t i = 0; i < (size_t)s->pencil->rows; i++)
    for (size_t k = 0; k < PARTS; k++) r[i * PARTS + k] = (float)(factor * left[i] * from[k][i * REALS_PER_SCALAR]);
}

/* Adds unit times the last inner solve's solution to the precise one, which is zero unless kept; the sum goes to the planes if it is final. */
KERNEL void AddRows(PetscBool kept, PetscBool final, const LaneSystem *s, PetscReal unit, PetscReal *const planes[])
{
  const PetscReal *right = s->right;
  const float     *x     = (float *)s->vector[LANE_SOLUTION];
  PetscReal       *to[PARTS], *precise = (PetscReal *)s->precise;

  for (size_t k = 0; k < PARTS && final; k++) to[k] = planes[k];
#pragma GCC ivdep
  for (size_t i = 0; i < (size_t)s->pencil->rows; i++)
    for (size_t k = 0; k < PARTS; k++) {
      const PetscReal change = unit * x[i * PARTS + k];
      const PetscReal sum    = kept ? precise[i * PARTS + k] + change : change;

      if (final) to[k][i * REALS_PER_SCALAR] = right[i] * sum;
      else precise[i * PARTS + k] = sum;
    }
}

SIMD_KERNEL static void Keep(PetscBool kept, const LaneSystem *s, PetscReal unit)
{
  if (kept) AddRows(PETSC_TRUE, PETSC_FALSE, s, unit, NULL);
  else AddRows(PETSC_FALSE, PETSC_FALSE, s, unit, NULL);
}

SIMD_KERNEL static void Deliver(PetscBool kept, const LaneSystem *s, PetscReal unit, PetscReal *const planes[])
{
  if (kept) AddRows(PETSC_TRUE, PETSC_TRUE, s, unit, planes);
  else AddRows(PETSC_FALSE, PETSC_TRUE, s, unit, planes);
}

KERNEL void ResidualRows(PetscBool lumped, const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  const Pencil     p = *s->pencil; /* a copy, which the stores cannot alias */
  const PetscReal *b[PARTS], *left = s->left;
  const Quad      *x = s->precise;
  Half            *r = (Half *)s->vector[LANE_RESIDUAL];
  Quad             re[2], im[2];

  for (size_t k = 0; k < PARTS; k++) {
    b[k]             = planes[k];
    re[k / 4][k % 4] = creal(s->shift[k / 2]);
    im[k / 4][k % 4] = k % 2 ? cimag(s->shift[k / 2]) : -cimag(s->shift[k / 2]);
  }
  for (size_t i = 0, at = 0; i < (size_t)p.rows; i++, at += REALS_PER_SCALAR) {
    Quad stiff[2] = {{0}}, heavy[2] = {{0}};

    for (size_t k = p.start[i], end = p.start[i + 1]; k < end; k++)
      for (size_t q = 0; q < 2; q++) {
        stiff[q] += p.stiffness[k] * x[2 * (size_t)p.column[k] + q];
        if (!lumped) heavy[q] += p.mass[k] * x[2 * (size_t)p.column[k] + q];
      }
    for (size_t q = 0; q < 2; q++) {
      const Quad rhs = {b[4 * q][at], b[4 * q + 1][at], b[4 * q + 2][at], b[4 * q + 3][at]};

      if (lumped) heavy[q] = p.mass[i] * x[2 * i + q];
      stiff[q] += re[q] * heavy[q] + im[q] * (Quad){heavy[q][1], heavy[q][0], heavy[q][3], heavy[q][2]};
      stiff[q]     = factor * (left[i] * rhs - stiff[q]);
      r[2 * i + q] = __builtin_convertvector(stiff[q], Half);
    }
  }
}

SIMD_KERNEL static void Residual(const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  if (s->pencil->lumped) ResidualRows(PETSC_TRUE, s, planes, factor);
  else ResidualRows(PETSC_FALSE, s, planes, factor);
}

/* Starts the precise solution with the rows that stand alone, unless all are zero. */
static PetscErrorCode SolveAloneRows(const LaneSystem *s, PetscReal *const planes[], PetscBool *any)
{
  PetscFunctionBegin;
  for (PetscInt a = 0; a < s->nalone && !*any; a++)
    for (size_t k = 0; k < PARTS; k++)
      if (planes[k][(size_t)s->alone[a] * REALS_PER_SCALAR] != 0) *any = PETSC_TRUE;
  PetscCall(ReduceAny(s->pencil->comm, any));
  if (*any) PetscCall(PetscArrayzero(s->precise, 2 * (size_t)s->pencil->rows));
  for (PetscInt a = 0; a < s->nalone && *any; a++) {
    const size_t i = s->alone[a];
    PetscReal    mass, stiffness;

    PencilGetDiagonal(s->pencil, s->alone[a], &mass, &stiffness);
    for (size_t l = 0; l < MAX_LANES; l++) {
      const Complex rhs = CMPLX(planes[2 * l][i * REALS_PER_SCALAR], planes[2 * l + 1][i * REALS_PER_SCALAR]);

      if (rhs != 0) ((Complex *)s->precise)[i * MAX_LANES + l] = s->left[i] * rhs / (s->shift[l] * mass + stiffness);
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
    if (kept) PetscCall(UpdateGhosts(s->pencil->halo, s->pencil->rows, 2 * sizeof(Quad), s->precise));
    if (kept) Residual(s, planes, 1 / unit);
    else Gather(s, planes, 1 / unit);
    for (PetscInt a = 0; a < s->nalone; a++) s->vector[LANE_RESIDUAL][s->alone[a]] = (Row){0};
    inner.tolerance = tolerance / unit;
    PetscCall(LanesIterate(s, &inner));
    const PetscReal share = first > 0 ? inner.first * unit / first : 1;

    if (first == 0) first = inner.first * unit;
    /* Whatever the weights ask, a residual has nothing more to give once it is at round-off */
    *converged =
        (PetscBool)(!inner.failed && (inner.met || (inner.first > inner.ceiling ? share < ROUNDOFF : share * reach <= TIGHTEST_SOLVE)));
    if (*converged || inner.failed || inner.first > inner.ceiling) break;
    Keep(kept, s, unit);
    inner.ceiling = inner.first / 2 / reach;
  }
  if (*converged) Deliver(kept, s, unit, planes);
  *products = inner.products;
  PetscFunctionReturn(PETSC_SUCCESS);
}
