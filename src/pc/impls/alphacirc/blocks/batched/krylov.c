/* Krylov methods with short recurrences, with scalars of its own for each lane. A lane that has converged takes steps of zero, and a
   breakdown shows as a residual that is not finite. */
#include "pc/impls/alphacirc/blocks/batched/krylov.h"
#include "pc/impls/alphacirc/blocks/batched/cycle.h"
#include "pc/impls/alphacirc/blocks/batched/passes.h"
#include "sys/reduce.h"
#include <float.h>

enum {
  DIRECTION = LANE_RESIDUAL + 1,
  FIRST_PRODUCT,
  PRECONDITIONED,
  SHADOW,
  SECOND_PRODUCT,
  SECOND_PRECONDITIONED
};

static const Complex zeros[MAX_LANES], ones[MAX_LANES] = {1, 1, 1, 1};

typedef struct {
  const LaneSystem *system;
  InnerSolve       *inner;
  PetscReal         first[MAX_LANES]; /* the square of each residual */
  PetscBool         active[MAX_LANES], ended;
  Sums              sums;
} Iteration;

/* Every fold of a block gets the totals. The sum of the ranks' maxima stands for their maximum, which saves a reduction. */
static PetscErrorCode Reduce(Iteration *it)
{
  for (size_t half = PARTS / 2; half >= PARTS / it->system->folded->folds; half /= 2) {
    const Sums s = it->sums;

    for (size_t k = 0; k < PARTS; k++) {
      it->sums.straight[k] += s.straight[k ^ half];
      it->sums.crossed[k] += s.crossed[k ^ half];
      it->sums.square[k] += s.square[k ^ half];
      it->sums.largest[k] = PetscMax(s.largest[k], s.largest[k ^ half]);
    }
  }
  return ReduceInPlace(it->system->folded->comm, &it->sums, sizeof(Sums) / sizeof(PetscReal), MPIU_REAL, MPI_SUM);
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
  const Pencil *p = it->system->folded;

  PetscFunctionBegin;
  PetscCall(PencilUpdateGhosts(p, x));
  LanesMultiply(it->system, x, y, u, &it->sums);
  it->inner->products--;
  PetscCall(PetscLogFlops(2.0 * PARTS * ((double)p->start[p->rows] * (p->lumped ? 1 : 2) + 12.0 * (double)p->rows)));
  PetscCall(Reduce(it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes a multiple of a product off the residual, unless that is the first, and judges it. */
static PetscErrorCode Subtract(Iteration *it, const Complex a[], const Row product[], const Row u[])
{
  InnerSolve *inner = it->inner;

  PetscFunctionBegin;
  LanesSubtract(it->system, a, product, it->system->vector[LANE_RESIDUAL], u, &it->sums);
  PetscCall(Reduce(it));
  it->ended = inner->met = PETSC_TRUE;
  for (size_t l = 0; l < MAX_LANES; l++) {
    const PetscReal square = Both(it->sums.square, l);
    /* A smaller tolerance would be met by squares that have underflowed */
    const PetscBool met = (PetscBool)(square == 0 || (PetscSqr(inner->tolerance) > FLT_MIN / FLT_EPSILON &&
                                                      Both(it->sums.largest, l) <= PetscSqr(inner->tolerance)));

    if (!product) it->first[l] = square;
    /* The round-off of a higher peak would stay in the solution, unseen by the recurrence */
    if (!(PetscSqr(SINGLE_REACH) * square <= it->first[l] && square < INFINITY)) inner->failed = PETSC_TRUE;
    it->active[l] = (PetscBool)(!met && square > PetscSqr(inner->reach) * it->first[l]);
    if (!met) inner->met = PETSC_FALSE;
    if (it->active[l]) it->ended = PETSC_FALSE;
  }
  if (!it->ended && inner->products <= 0) inner->failed = PETSC_TRUE;
  if (inner->failed) it->ended = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z is x itself without a preconditioner. */
static PetscErrorCode Precondition(const LaneSystem *s, const Row x[], Row z[])
{
  return s->cycle ? CycleApply(s->cycle, x, z) : PETSC_SUCCESS;
}

/* Conjugate gradients without the conjugation, for a matrix that is its own transpose */
static PetscErrorCode SolveByCOCG(Iteration *it)
{
  const LaneSystem *s = it->system;
  Row              *x = s->vector[LANE_SOLUTION], *r = s->vector[LANE_RESIDUAL], *p = s->vector[DIRECTION], *q = s->vector[FIRST_PRODUCT];
  Row              *z              = s->cycle ? s->vector[PRECONDITIONED] : r;
  Complex           rho[MAX_LANES] = {0}, alpha[MAX_LANES] = {0}, beta[MAX_LANES] = {0};

  PetscFunctionBegin;
  for (PetscBool first = PETSC_TRUE; !it->ended; first = PETSC_FALSE) {
    PetscCall(Precondition(s, r, z));
    if (s->cycle) LanesSubtract(s, zeros, NULL, z, r, &it->sums);
    if (s->cycle) PetscCall(Reduce(it));
    for (size_t l = 0; l < MAX_LANES; l++) {
      beta[l] = it->active[l] && !first ? Dot(&it->sums, l) / rho[l] : 0;
      rho[l]  = Dot(&it->sums, l);
    }
    if (first) PetscCall(PetscArraycpy(p, z, s->folded->rows));
    else LanesAdvance(s, alpha, beta, z, p, x);
    PetscCall(Multiply(it, p, q, p));
    for (size_t l = 0; l < MAX_LANES; l++) alpha[l] = it->active[l] ? rho[l] / Dot(&it->sums, l) : 0;
    PetscCall(Subtract(it, alpha, q, r));
  }
  LanesCombine(s, ones, x, alpha, p, zeros, p);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Preconditioned from the right. The shadow residual is the first one, unconjugated. */
static PetscErrorCode SolveByBiCGStab(Iteration *it)
{
  const LaneSystem *s = it->system;
  Row              *x = s->vector[LANE_SOLUTION], *r = s->vector[LANE_RESIDUAL], *p = s->vector[DIRECTION], *shadow = s->vector[SHADOW];
  Row              *v = s->vector[FIRST_PRODUCT], *t = s->vector[SECOND_PRODUCT];
  Row              *y = s->cycle ? s->vector[PRECONDITIONED] : p, *z = s->cycle ? s->vector[SECOND_PRECONDITIONED] : r;
  Complex           rho[MAX_LANES] = {0}, alpha[MAX_LANES] = {0}, omega[MAX_LANES] = {0}, beta[MAX_LANES] = {0}, gamma[MAX_LANES] = {0};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(p, r, s->folded->rows));
  PetscCall(PetscArraycpy(shadow, r, s->folded->rows));
  for (PetscBool first = PETSC_TRUE; !it->ended; first = PETSC_FALSE) {
    for (size_t l = 0; l < MAX_LANES; l++) {
      beta[l]  = it->active[l] && omega[l] != 0 ? Dot(&it->sums, l) / rho[l] * alpha[l] / omega[l] : 0;
      gamma[l] = -beta[l] * omega[l];
      rho[l]   = Dot(&it->sums, l);
    }
    if (!first) LanesCombine(s, beta, p, ones, r, gamma, v);
    PetscCall(Precondition(s, p, y));
    PetscCall(Multiply(it, y, v, shadow));
    for (size_t l = 0; l < MAX_LANES; l++) alpha[l] = it->active[l] ? rho[l] / Dot(&it->sums, l) : 0;
    PetscCall(Subtract(it, alpha, v, r));
    if (it->ended) {
      LanesCombine(s, ones, x, alpha, y, zeros, y);
      break;
    }
    PetscCall(Precondition(s, r, z));
    PetscCall(Multiply(it, z, t, r));
    for (size_t l = 0; l < MAX_LANES; l++) {
      const Complex conjugated = CMPLX(Both(it->sums.straight, l), it->sums.crossed[2 * l + 1] - it->sums.crossed[2 * l]);

      omega[l] = it->active[l] ? conjugated / Both(it->sums.square, l) : 0;
    }
    LanesCombine(s, ones, x, alpha, y, omega, z);
    PetscCall(Subtract(it, omega, t, shadow));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LanesIterate(const LaneSystem *s, InnerSolve *inner)
{
  Iteration it = {.system = s, .inner = inner};

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(s->vector[LANE_SOLUTION], s->folded->rows));
  PetscCall(Subtract(&it, zeros, NULL, s->vector[LANE_RESIDUAL]));
  inner->first = PetscSqrtReal(it.first[0] + it.first[1] + it.first[2] + it.first[3]);
  if (!it.ended && inner->first <= inner->ceiling) PetscCall(s->symmetric ? SolveByCOCG(&it) : SolveByBiCGStab(&it));
  PetscFunctionReturn(PETSC_SUCCESS);
}
