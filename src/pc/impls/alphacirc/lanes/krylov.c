/* Krylov methods with short recurrences, with scalars of its own for each lane. A lane that has converged takes steps of zero, and a
   breakdown shows as a residual that is not finite. */
#include "pc/impls/alphacirc/lanes/krylov.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/lanes/cycle.h"
#include "pc/impls/alphacirc/lanes/passes.h"
#include "sys/reduce.h"

#define DIVERGED 1e8   /* in the square: the round-off of such a peak would stay in the solution, unseen by the recurrence */
#define UNSEEN   1e-15 /* a weighted residual this small may have no square */

enum {
  DIRECTION = LANE_RESIDUAL + 1,
  PRODUCT,
  PRECONDITIONED,
  SHADOW,
  SECOND_PRODUCT,
  SECOND_PRECONDITIONED
};

static const Complex zeros[MAX_LANES], ones[MAX_LANES] = {1, 1, 1, 1};

typedef struct {
  const LaneSystem *system;
  const Passes     *passes;
  Stint            *stint;
  PetscReal         first[MAX_LANES]; /* the square of each residual */
  PetscBool         active[MAX_LANES], ended;
  Sums              sums;
} Iteration;

/* The sum of the ranks' maxima stands for their maximum, which saves a reduction. */
static PetscErrorCode Reduce(Iteration *it)
{
  return ReduceInPlace(it->system->pencil->comm, &it->sums, sizeof(Sums) / sizeof(PetscReal), MPIU_REAL, MPI_SUM);
}

static PetscReal Both(const PetscReal sums[], size_t lane)
{
  return sums[2 * lane] + sums[2 * lane + 1];
}

/* Of u and y, without conjugation */
static Complex Dot(const Sums *s, size_t lane)
{
  return CMPLX(s->straight[2 * lane] - s->straight[2 * lane + 1], Both(s->crossed, lane));
}

static PetscErrorCode Multiply(Iteration *it, Row x[], Row y[], const Row u[])
{
  const Pencil *p = it->system->pencil;

  PetscFunctionBegin;
  PetscCall(UpdateGhosts(p->halo, p->rows, sizeof(Row), x));
  it->passes->multiply(it->system, x, y, u, &it->sums);
  it->stint->products--;
  PetscCall(
      PetscLogFlops((it->system->wide ? 1.0 : 2.0) * PARTS * ((double)p->start[p->rows] * (p->lumped ? 1 : 2) + 12.0 * (double)p->rows)));
  PetscCall(Reduce(it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes a multiple of a product off the residual, unless that is the first, and judges it. */
static PetscErrorCode Subtract(Iteration *it, const Complex a[], const Row product[], const Row u[])
{
  Stint *stint = it->stint;

  PetscFunctionBegin;
  it->passes->subtract(it->system, a, product, it->system->vector[LANE_RESIDUAL], u, &it->sums);
  PetscCall(Reduce(it));
  it->ended = stint->met = PETSC_TRUE;
  for (size_t l = 0; l < MAX_LANES; l++) {
    const PetscReal square = Both(it->sums.square, l);
    const PetscBool met =
        (PetscBool)(square == 0 || (stint->tolerance > UNSEEN && Both(it->sums.largest, l) <= PetscSqr(stint->tolerance)));

    if (!product) it->first[l] = square;
    if (!(square <= DIVERGED * it->first[l] && square < INFINITY)) stint->failed = PETSC_TRUE;
    it->active[l] = (PetscBool)(!met && square > PetscSqr(stint->reach) * it->first[l]);
    if (!met) stint->met = PETSC_FALSE;
    if (it->active[l]) it->ended = PETSC_FALSE;
  }
  if (!it->ended && stint->products <= 0) stint->failed = PETSC_TRUE;
  if (stint->failed) it->ended = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z is x itself without a preconditioner. */
static PetscErrorCode Precondition(const LaneSystem *s, const Row x[], Row z[])
{
  return s->cycle ? CycleApply(s->cycle, s->shift, x, z) : PETSC_SUCCESS;
}

/* Conjugate gradients without the conjugation, for a matrix that is its own transpose */
static PetscErrorCode SolveByCOCG(Iteration *it)
{
  const LaneSystem *s = it->system;
  Row              *x = s->vector[LANE_SOLUTION], *r = s->vector[LANE_RESIDUAL], *p = s->vector[DIRECTION], *q = s->vector[PRODUCT];
  Row              *z              = s->cycle ? s->vector[PRECONDITIONED] : r;
  Complex           rho[MAX_LANES] = {0}, alpha[MAX_LANES] = {0}, beta[MAX_LANES] = {0};

  PetscFunctionBegin;
  for (PetscBool first = PETSC_TRUE; !it->ended; first = PETSC_FALSE) {
    PetscCall(Precondition(s, r, z));
    if (s->cycle) it->passes->subtract(s, NULL, NULL, z, r, &it->sums);
    if (s->cycle) PetscCall(Reduce(it));
    for (size_t l = 0; l < MAX_LANES; l++) {
      beta[l] = it->active[l] && !first ? Dot(&it->sums, l) / rho[l] : 0;
      rho[l]  = Dot(&it->sums, l);
    }
    if (first) PetscCall(PetscArraycpy(p, z, s->pencil->rows));
    else it->passes->advance(s, alpha, beta, z, p, x);
    PetscCall(Multiply(it, p, q, p));
    for (size_t l = 0; l < MAX_LANES; l++) alpha[l] = it->active[l] ? rho[l] / Dot(&it->sums, l) : 0;
    PetscCall(Subtract(it, alpha, q, r));
  }
  it->passes->combine(s, ones, x, alpha, p, zeros, p);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Preconditioned from the right. The shadow residual is the first one, unconjugated. */
static PetscErrorCode SolveByBiCGStab(Iteration *it)
{
  const LaneSystem *s = it->system;
  Row              *x = s->vector[LANE_SOLUTION], *r = s->vector[LANE_RESIDUAL], *p = s->vector[DIRECTION], *shadow = s->vector[SHADOW];
  Row              *v = s->vector[PRODUCT], *t = s->vector[SECOND_PRODUCT];
  Row              *y = s->cycle ? s->vector[PRECONDITIONED] : p, *z = s->cycle ? s->vector[SECOND_PRECONDITIONED] : r;
  Complex           rho[MAX_LANES] = {0}, alpha[MAX_LANES] = {0}, omega[MAX_LANES] = {0}, beta[MAX_LANES] = {0}, gamma[MAX_LANES] = {0};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(p, r, s->pencil->rows));
  PetscCall(PetscArraycpy(shadow, r, s->pencil->rows));
  for (PetscBool first = PETSC_TRUE; !it->ended; first = PETSC_FALSE) {
    for (size_t l = 0; l < MAX_LANES; l++) {
      beta[l]  = it->active[l] && omega[l] != 0 ? Dot(&it->sums, l) / rho[l] * alpha[l] / omega[l] : 0;
      gamma[l] = -beta[l] * omega[l];
      rho[l]   = Dot(&it->sums, l);
    }
    if (!first) it->passes->combine(s, beta, p, ones, r, gamma, v);
    PetscCall(Precondition(s, p, y));
    PetscCall(Multiply(it, y, v, shadow));
    for (size_t l = 0; l < MAX_LANES; l++) alpha[l] = it->active[l] ? rho[l] / Dot(&it->sums, l) : 0;
    PetscCall(Subtract(it, alpha, v, r));
    if (it->ended) {
      it->passes->combine(s, ones, x, alpha, y, zeros, y);
      break;
    }
    PetscCall(Precondition(s, r, z));
    PetscCall(Multiply(it, z, t, r));
    for (size_t l = 0; l < MAX_LANES; l++) {
      const Complex conjugated = CMPLX(Both(it->sums.straight, l), it->sums.crossed[2 * l + 1] - it->sums.crossed[2 * l]);

      omega[l] = it->active[l] ? conjugated / Both(it->sums.square, l) : 0;
    }
    it->passes->combine(s, ones, x, alpha, y, omega, z);
    PetscCall(Subtract(it, omega, t, shadow));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LanesIterate(const LaneSystem *s, Stint *stint)
{
  Iteration it = {.system = s, .passes = s->wide ? &WidePasses : &NarrowPasses, .stint = stint};

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(s->vector[LANE_SOLUTION], s->pencil->rows));
  PetscCall(Subtract(&it, NULL, NULL, s->vector[LANE_RESIDUAL]));
  stint->first = PetscSqrtReal(it.first[0] + it.first[1] + it.first[2] + it.first[3]);
  if (!it.ended && stint->first <= stint->useless) PetscCall(s->symmetric ? SolveByCOCG(&it) : SolveByBiCGStab(&it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a real shift and x = a + i b, the crossed sums are a^T A b and b^T A a. The rows that stand alone are solved first and stay out of
   the iteration, so their columns do not count. */
PetscErrorCode LanesAsymmetry(const LaneSystem *s, PetscInt64 firstrow, PetscReal *asymmetry)
{
  Iteration it = {.system = s, .passes = &NarrowPasses, .stint = &(Stint){0}};
  Row      *x  = s->vector[LANE_SOLUTION];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->pencil->rows; i++) {
    const float a = (float)ProbeValue(2 * (firstrow + i)), b = (float)ProbeValue(2 * (firstrow + i) + 1);

    x[i] = (Row){a, b, a, b, a * b, a, b, a * b};
  }
  for (PetscInt k = 0; k < s->nalone; k++) x[s->alone[k]] = (Row){0};
  PetscCall(Multiply(&it, x, s->vector[PRODUCT], x));
  *asymmetry = 0;
  for (size_t l = 0; l < MAX_LANES; l++)
    *asymmetry += PetscAbsReal(it.sums.crossed[2 * l] - it.sums.crossed[2 * l + 1]) / PetscSqrtReal(Both(it.sums.square, l) + PETSC_SMALL) /
                  MAX_LANES;
  PetscFunctionReturn(PETSC_SUCCESS);
}
