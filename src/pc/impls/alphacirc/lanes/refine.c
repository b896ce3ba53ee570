/* Iterative refinement: stints in single precision, each on a residual that was computed in double precision. Wide lanes need
   only one stint. */
#include "pc/impls/alphacirc/lanes/krylov.h"
#include "sys/reduce.h"

#define SINGLE_ERROR   3e-7 /* of a stint's residual, times the condition number */
#define FARTHEST_REACH 1e-5
#define NEAREST_REACH  1e-3
#define ROUNDOFF       1e-10 /* a residual that stops falling below this share of the first has met double precision's limit */
#define EXHAUSTED      1e-15 /* and one this small has nothing more to give, whatever the weights ask */

typedef float Half __attribute__((vector_size(sizeof(Row) / 2), aligned(sizeof(float)), may_alias));

KERNEL void GatherRows(PetscBool wide, const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  const size_t     parts = wide ? PARTS / 2 : PARTS;
  const PetscReal *from[PARTS], *left = s->left;
  void            *r = s->vector[LANE_RESIDUAL];

  for (size_t k = 0; k < PARTS; k++) from[k] = planes[k];
#pragma GCC ivdep
  for (size_t i = 0; i < (size_t)s->pencil->rows; i++)
    for (size_t k = 0; k < parts; k++) {
      const PetscReal value = factor * left[i] * from[k][i * REALS_PER_SCALAR];

      if (wide) ((PetscReal *)r)[i * parts + k] = value;
      else ((float *)r)[i * parts + k] = (float)value;
    }
}

SIMD_KERNEL static void Gather(const LaneSystem *s, PetscReal *const planes[], PetscReal factor)
{
  if (s->wide) GatherRows(PETSC_TRUE, s, planes, factor);
  else GatherRows(PETSC_FALSE, s, planes, factor);
}

/* Adds unit times the last stint's solution to the precise one, which is zero unless kept; the sum goes to the planes if it is final. */
KERNEL void AddRows(PetscBool wide, PetscBool kept, PetscBool final, const LaneSystem *s, PetscReal unit, PetscReal *const planes[])
{
  const size_t     parts = wide ? PARTS / 2 : PARTS;
  const PetscReal *right = s->right;
  const void      *x     = s->vector[LANE_SOLUTION];
  PetscReal       *to[PARTS], *precise = (PetscReal *)s->precise;

  for (size_t k = 0; k < PARTS && final; k++) to[k] = planes[k];
#pragma GCC ivdep
  for (size_t i = 0; i < (size_t)s->pencil->rows; i++)
    for (size_t k = 0; k < parts; k++) {
      const PetscReal change = unit * (wide ? ((const PetscReal *)x)[i * parts + k] : ((const float *)x)[i * parts + k]);
      const PetscReal sum    = kept ? precise[i * PARTS + k] + change : change;

      if (final) to[k][i * REALS_PER_SCALAR] = right[i] * sum;
      else precise[i * PARTS + k] = sum;
    }
}

SIMD_KERNEL static void Keep(PetscBool kept, const LaneSystem *s, PetscReal unit)
{
  if (kept) AddRows(PETSC_FALSE, PETSC_TRUE, PETSC_FALSE, s, unit, NULL);
  else AddRows(PETSC_FALSE, PETSC_FALSE, PETSC_FALSE, s, unit, NULL);
}

SIMD_KERNEL static void Deliver(PetscBool kept, const LaneSystem *s, PetscReal unit, PetscReal *const planes[])
{
  if (s->wide && kept) AddRows(PETSC_TRUE, PETSC_TRUE, PETSC_TRUE, s, unit, planes);
  else if (s->wide) AddRows(PETSC_TRUE, PETSC_FALSE, PETSC_TRUE, s, unit, planes);
  else if (kept) AddRows(PETSC_FALSE, PETSC_TRUE, PETSC_TRUE, s, unit, planes);
  else AddRows(PETSC_FALSE, PETSC_FALSE, PETSC_TRUE, s, unit, planes);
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
      stiff[q] = factor * (left[i] * rhs - stiff[q]);
      if (!s->wide) r[2 * i + q] = __builtin_convertvector(stiff[q], Half);
      else if (!q) ((Quad *)r)[i] = stiff[q];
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
  const PetscReal reach =
      s->wide ? EXHAUSTED : PetscClipInterval(SINGLE_ERROR / (s->lightest + PETSC_SMALL), FARTHEST_REACH, NEAREST_REACH);
  Stint     stint = {.reach = reach, .useless = INFINITY, .products = *products};
  PetscReal unit = size, first = 0;
  PetscBool kept = PETSC_FALSE;

  PetscFunctionBegin;
  if (s->anyalone) PetscCall(SolveAloneRows(s, planes, &kept));
  for (;; unit *= reach, kept = PETSC_TRUE) {
    if (kept) PetscCall(UpdateGhosts(s->pencil->halo, s->pencil->rows, 2 * sizeof(Quad), s->precise));
    if (kept) Residual(s, planes, 1 / unit);
    else Gather(s, planes, 1 / unit);
    for (PetscInt a = 0; a < s->nalone; a++) s->vector[LANE_RESIDUAL][s->alone[a]] = (Row){0};
    stint.tolerance = tolerance / unit;
    PetscCall(LanesIterate(s, &stint));
    const PetscReal share = first > 0 ? stint.first * unit / first : 1;

    if (first == 0) first = stint.first * unit;
    *converged = (PetscBool)(!stint.failed && (stint.met || (stint.first > stint.useless ? share < ROUNDOFF : share * reach <= EXHAUSTED)));
    if (*converged || stint.failed || stint.first > stint.useless) break;
    Keep(kept, s, unit);
    stint.useless = stint.first / 2 / reach;
  }
  if (*converged) Deliver(kept, s, unit, planes);
  *products = stint.products;
  PetscFunctionReturn(PETSC_SUCCESS);
}
