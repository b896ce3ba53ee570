/* Krylov methods with short recurrences, with scalars of its own for each lane. A lane that has converged takes steps of zero, and a
   breakdown shows as a residual that is not finite. */
#include "pc/impls/alphacirc/lanes/lanes.h"
#include "sys/reduce.h"

#define EXHAUSTED 1e-30 /* a residual whose square has fallen so far has nothing more to give, whatever the weights ask */
#define DIVERGED  1e12  /* the round-off of such a peak would stay in the solution, unseen by the recurrence */
#define ASYMMETRY 1e-7  /* what COCG tolerates; a Jacobian by differences has about a tenth of it */

enum {
  DIRECTION = LANE_RESIDUAL + 1,
  PRODUCT,
  SHADOW,
  SECOND_PRODUCT
};

static const Complex zeros[MAX_LANES], ones[MAX_LANES] = {1, 1, 1, 1};

typedef struct {
  const LaneSystem *system;
  PetscInt          lanes, products;
  PetscReal         first[MAX_LANES]; /* the square of each residual */
  PetscBool         active[MAX_LANES], converged, failed;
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

static PetscErrorCode Multiply(Iteration *it, void *x, void *y, const void *u)
{
  const Pencil *p = it->system->pencil;

  PetscFunctionBegin;
  PetscCall(PencilUpdateGhosts(p, it->system->passes->rowbytes, x));
  it->sums = (Sums){0};
  it->system->passes->multiply(it->system, x, y, u, &it->sums);
  it->products++;
  PetscCall(PetscLogFlops(4.0 * (double)it->lanes * (double)(p->start[p->rows] * (p->lumped ? 1 : 2) + 12 * p->rows)));
  PetscCall(Reduce(it));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes a multiple of a product off the residual, and judges that. */
static PetscErrorCode Subtract(Iteration *it, const Complex a[], const void *product, const void *u)
{
  PetscFunctionBegin;
  it->sums = (Sums){0};
  it->system->passes->subtract(it->system, a, product, it->system->vector[LANE_RESIDUAL], u, &it->sums);
  PetscCall(Reduce(it));
  it->converged = PETSC_TRUE;
  for (PetscInt l = 0; l < it->lanes; l++) {
    const PetscReal square = Both(it->sums.square, l);

    if (!it->products) it->first[l] = square;
    if (!(square <= DIVERGED * it->first[l])) it->failed = PETSC_TRUE;
    it->active[l] = (PetscBool)(Both(it->sums.largest, l) > PetscSqr(it->system->tolerance) && square > EXHAUSTED * it->first[l]);
    if (it->active[l] || it->failed) it->converged = PETSC_FALSE;
  }
  if (!it->converged && it->products >= it->system->maxproducts) it->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Copy(const LaneSystem *s, const void *from, void *to)
{
  return PetscMemcpy(to, from, (size_t)s->pencil->rows * s->passes->rowbytes);
}

/* Conjugate gradients without the conjugation, for a matrix that is its own transpose */
static PetscErrorCode SolveByCOCG(Iteration *it)
{
  const LaneSystem *s = it->system;
  void             *x = s->vector[LANE_SOLUTION], *r = s->vector[LANE_RESIDUAL], *p = s->vector[DIRECTION], *q = s->vector[PRODUCT];
  Complex           rho[MAX_LANES] = {0}, alpha[MAX_LANES] = {0}, beta[MAX_LANES] = {0};

  PetscFunctionBegin;
  while (!it->converged && !it->failed) {
    for (PetscInt l = 0; l < it->lanes; l++) {
      beta[l] = it->active[l] && rho[l] != 0 ? Dot(&it->sums, l) / rho[l] : 0;
      rho[l]  = Dot(&it->sums, l);
    }
    if (it->products) s->passes->advance(s, alpha, beta, r, p, x);
    else PetscCall(Copy(s, r, p));
    PetscCall(Multiply(it, p, q, p));
    for (PetscInt l = 0; l < it->lanes; l++) alpha[l] = it->active[l] ? rho[l] / Dot(&it->sums, l) : 0;
    PetscCall(Subtract(it, alpha, q, r));
  }
  if (it->products) s->passes->combine(s, ones, x, alpha, p, zeros, p);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shadow residual is the first one, unconjugated. */
static PetscErrorCode SolveByBiCGStab(Iteration *it)
{
  const LaneSystem *s = it->system;
  void             *x = s->vector[LANE_SOLUTION], *r = s->vector[LANE_RESIDUAL], *p = s->vector[DIRECTION], *v = s->vector[PRODUCT],
       *shadow           = s->vector[SHADOW];
  void   *t              = s->vector[SECOND_PRODUCT];
  Complex rho[MAX_LANES] = {0}, alpha[MAX_LANES] = {0}, omega[MAX_LANES] = {0}, beta[MAX_LANES] = {0}, gamma[MAX_LANES] = {0};

  PetscFunctionBegin;
  PetscCall(Copy(s, r, p));
  PetscCall(Copy(s, r, shadow));
  while (!it->converged && !it->failed) {
    for (PetscInt l = 0; l < it->lanes; l++) {
      beta[l]  = it->active[l] && omega[l] != 0 ? Dot(&it->sums, l) / rho[l] * alpha[l] / omega[l] : 0;
      gamma[l] = -beta[l] * omega[l];
      rho[l]   = Dot(&it->sums, l);
    }
    if (it->products) s->passes->combine(s, beta, p, ones, r, gamma, v);
    PetscCall(Multiply(it, p, v, shadow));
    for (PetscInt l = 0; l < it->lanes; l++) alpha[l] = it->active[l] ? rho[l] / Dot(&it->sums, l) : 0;
    PetscCall(Subtract(it, alpha, v, NULL));
    if (it->converged || it->failed) {
      s->passes->combine(s, ones, x, alpha, p, zeros, p);
      break;
    }
    PetscCall(Multiply(it, r, t, r));
    for (size_t l = 0; l < (size_t)it->lanes; l++) {
      const Complex conjugated = CMPLX(Both(it->sums.straight, l), it->sums.crossed[2 * l + 1] - it->sums.crossed[2 * l]);

      omega[l] = it->active[l] ? conjugated / Both(it->sums.square, l) : 0;
    }
    s->passes->combine(s, ones, x, alpha, p, omega, r);
    PetscCall(Subtract(it, omega, t, shadow));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LanesSolve(const LaneSystem *s, PetscInt *products, PetscBool *converged)
{
  Iteration it = {.system = s, .lanes = s->passes->lanes};

  PetscFunctionBegin;
  PetscCall(Subtract(&it, zeros, s->vector[LANE_RESIDUAL], s->vector[LANE_RESIDUAL]));
  PetscCall(s->symmetric ? SolveByCOCG(&it) : SolveByBiCGStab(&it));
  *products  = it.products;
  *converged = it.converged;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LanesSubtractProduct(const LaneSystem *s)
{
  Iteration it = {.system = s, .lanes = s->passes->lanes};

  PetscFunctionBegin;
  PetscCall(Multiply(&it, s->vector[LANE_SOLUTION], s->vector[PRODUCT], s->vector[LANE_SOLUTION]));
  s->passes->subtract(s, ones, s->vector[PRODUCT], s->vector[LANE_RESIDUAL], NULL, &it.sums);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a real shift and x = a + i b, the crossed sums are a^T A b and b^T A a. One lane has a shift, and the other none. */
PetscErrorCode LanesTestSymmetry(const LaneSystem *s, PetscBool *symmetric)
{
  Iteration it = {.system = s, .lanes = 2};

  PetscFunctionBegin;
  PetscCall(Multiply(&it, s->vector[LANE_SOLUTION], s->vector[PRODUCT], s->vector[LANE_SOLUTION]));
  *symmetric = PETSC_TRUE;
  for (size_t l = 0; l < 2; l++)
    if (!(PetscAbsReal(it.sums.crossed[2 * l] - it.sums.crossed[2 * l + 1]) <= ASYMMETRY * PetscSqrtReal(Both(it.sums.square, l))))
      *symmetric = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
