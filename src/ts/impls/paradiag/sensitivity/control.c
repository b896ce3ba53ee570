/* Error control for what the state's own does not see. A second quadrature rule estimates the error, and a step that fails is cut into
   pieces, whose states come from its polynomial. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/sensitivity/sensitivityimpl.h"

#define KINK 4 /* times the error of a piece with a kink is that of one twice as long */

/* The smallest positive entry, if there is a vector */
static PetscErrorCode Tightest(Sensitivity s, Vec tolerances, PetscReal *tolerance)
{
  PetscFunctionBegin;
  *tolerance = PetscMax(*tolerance, 0);
  if (!tolerances) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArrayzero(s->state, s->n));
  PetscCall(VecCopyToPlane(tolerances, s->state));
  *tolerance = INFINITY;
  for (PetscInt i = 0; i < s->n; i++)
    if (PetscRealPart(s->state[i]) > 0) *tolerance = PetscMin(*tolerance, PetscRealPart(s->state[i]));
  PetscCall(ReduceInPlace(s->grid.space, tolerance, 1, MPIU_REAL, MPI_MIN));
  if (*tolerance == INFINITY) *tolerance = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The absolute tolerance has the units of the state, and others have their own. So one for a large state counts as a relative one. */
PetscErrorCode SetControl(Sensitivity s, const Record *record, const PetscScalar u[])
{
  PetscReal rtol = s->ts->rtol, atol = s->ts->atol, size = PlaneMax(s->n, u);

  PetscFunctionBegin;
  s->now = *record;
  if (s->now.resolution == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Tightest(s, s->ts->vrtol, &rtol));
  PetscCall(Tightest(s, s->ts->vatol, &atol));
  PetscCall(ReduceInPlace(s->grid.space, &size, 1, MPIU_REAL, MPI_MAX));
  s->atol          = TOLERANCE_SHARE * PetscMin(atol / PetscMax(size, 1), LOOSEST_RTOL);
  s->rtol          = PetscMax(PetscMax(TOLERANCE_SHARE * PetscMin(rtol, LOOSEST_RTOL), s->atol), PetscSqr(LINEAR_NOISE));
  s->now.tolerance = PetscMin(s->now.tolerance, TOLERANCE_SHARE * s->rtol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The samples are the nodes in mirror image, on as many panels as keep their widest gap, pi / 2M, within the resolution. */
PetscBool GetPoint(Sensitivity s, const Radau *radau, PetscReal t, PetscReal h, const PetscScalar *const values[], PetscInt index, Point *p)
{
  const PetscInt  M = radau->nodes, panel = index / M - 1, m = index % M + 1;
  const PetscReal panels = s->now.resolution > 0 ? PetscMax(PetscCeilReal(PETSC_PI / 2 * h / ((PetscReal)M * s->now.resolution)), 1) : 0;

  if ((PetscReal)panel >= panels) return PETSC_FALSE;
  p->node   = (PetscBool)(panel < 0);
  p->share  = p->node ? radau->point[m] : ((PetscReal)panel + 1 - radau->point[m]) / panels;
  p->weight = h * radau->weight[m] / (p->node ? 1 : panels);
  RadauInterpolationWeights(radau, p->share, p->value);
  RadauNodeWeights(radau, p->share, p->test);
  for (PetscInt j = 0; j <= M; j++) {
    p->test[j]  = j ? p->test[j] / radau->weight[j] : 0;
    p->slope[j] = 0;
    for (PetscInt i = 0; i <= M; i++) p->slope[j] += p->value[i] * radau->derivative[i][j] / h;
  }
  PlanesCombine(s->n, M + 1, p->value, values, s->state);
  PlanesCombine(s->n, M + 1, p->slope, values, PLANE(s->state, 1, s->n));
  p->state = (State){radau, PetscMax(t + h * p->share, p->node ? t : StepJustAfterStart(t, h)), h, s->state, PLANE(s->state, 1, s->n)};
  return PETSC_TRUE;
}

/* After a restart, the start may be far from the polynomial of the nodes in stiff and algebraic unknowns, and is left out. */
static Step CutPiece(Sensitivity s, const Step *step, PetscReal from, PetscReal share)
{
  const Radau       *radau = step->radau;
  const Step         piece = {step->t + from * step->h, share * step->h, radau, PLANE(s->steps, radau->nodes + 1, s->n)};
  const PetscScalar *values[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1];

  if (share == 1) return *step;
  StepGetPlanes(step, s->n, values);
  for (PetscInt m = 0; m <= radau->nodes; m++) {
    (s->now.restarts ? RadauNodeWeights : RadauInterpolationWeights)(radau, from + share * radau->point[m], weight);
    PlanesCombine(s->n, radau->nodes + 1, weight, values, PLANE(piece.values, m, s->n));
  }
  return piece;
}

/* Pieces are halved and doubled, so that few sizes need blocks. In a DAE of higher index a very short piece is all round-off, and what
   enters a step may not fit the hidden constraints, which no piece resolves. */
PetscErrorCode Subdivide(Sensitivity s, const Step *step, PetscBool backwards, TryFn *try, AcceptFn *accept, History *history,
                         PetscBool *solved)
{
  const PetscBool bounded = ProblemGetJacobian(s->problem)->bounded;
  const PetscReal shortest =
      PetscMax(PetscSqr(LINEAR_NOISE) * PetscMax(PetscAbsReal(step->t) / step->h, 1), bounded ? 0 : PETSC_SQRT_MACHINE_EPSILON);
  const PetscReal entering = bounded ? 0 : PetscSqrtReal(LINEAR_NOISE);
  PetscReal       done = 0, share = 1, longest = 0, error;
  PetscReal       grown  = 0;         /* the error that has let the last piece double */
  PetscReal       enough = 1. / KINK; /* for the next to do so; every eighth does anyway, in case the estimate is noise */

  PetscFunctionBegin;
  while (s->now.resolution > 0 && history->longest > 0 && share * step->h > 2 * history->longest && share > shortest) share /= 2;
  *solved = PETSC_FALSE;
  for (PetscInt tries = 0; done < 1; tries++) {
    const Step piece = CutPiece(s, step, backwards ? 1 - done - share : done, share);

    PetscCheck(tries < MAX_PIECES, s->grid.space, PETSC_ERR_NOT_CONVERGED,
               "TSPARADIAG cannot resolve a cost integrand or a Jacobian near time %g, which may be noisy: loosen -ts_rtol and -ts_atol, "
               "or fix the step with -ts_adapt_type none",
               (double)piece.t);
    PetscCall(try(s, &piece, &error));
    const PetscBool halve = (PetscBool)(error > 1 && s->now.resolution > 0 && share > shortest && (done > 0 || share > entering));

    if (error > 1)
      PetscCall(PetscInfo(s->ts, "A sensitivity or an integral is off by %g tolerances over %g from time %g: %s\n", (double)error,
                          (double)piece.h, (double)piece.t, halve ? "cutting that" : "no shorter piece would help"));
    if (halve) share /= done == 0 && error > PetscPowRealInt(KINK, 3) ? 8 : 2; /* what enters may start with a thin layer */
    if (halve || grown > 0) enough = halve && grown > 0 ? grown / 2 : 1. / KINK;
    grown = 0;
    if (halve) continue;
    if (error == INFINITY) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(accept(s));
    done += share;
    longest = PetscMax(longest, share);
    if (fmod(done, (error <= enough ? 2 : 8) * share) != 0) continue;
    grown = error;
    share *= 2;
  }
  history->longest = longest < 1 ? longest * step->h : 0;
  if (longest < 1) history->failed = PETSC_FALSE;
  *solved = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode QuadratureStart(Quadrature *q, PetscInt slots, PetscInt width)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(q->value, q->total, q->sums));
  PetscCall(PetscCalloc3(2 * (size_t)width + 1, &q->value, width, &q->total, 3 * (size_t)slots * width, &q->sums));
  q->width = width;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void QuadratureAdd(Quadrature *q, PetscInt slot, const Point *point, PetscBool change, PetscScalar value[])
{
  const PetscBool counts = (PetscBool)(point->node && !change);
  const PetscReal sign = counts ? -1 : 1, factor[3] = {counts ? 1 : 0, sign, sign * (2 * point->share - 1)};

  for (PetscInt k = 0; k < 3; k++) {
    PetscScalar *sum = PLANE(q->sums, 3 * slot + k, q->width);

    if (factor[k] != 0) PlanesAdd(q->width, 1, sum, factor[k], value, sum);
  }
  for (PetscInt i = 0; i < q->width; i++) value[i] = 0;
}

/* Each integral has its own relative tolerance. The absolute one is no larger than that of the largest, unless all could be round-off. */
PetscErrorCode QuadratureFinish(Sensitivity s, Quadrature *q, PetscInt slot, PetscReal *error)
{
  const PetscScalar *sums = PLANE(q->sums, 3 * slot, q->width);
  PetscReal          largest;

  PetscFunctionBegin;
  PlanesAdd(q->width, 1, q->total, 1, sums, q->total);
  if (s->now.resolution == 0) PetscFunctionReturn(PETSC_SUCCESS);
  largest = PlaneMax(q->width, q->total);
  PetscCall(ReduceInPlace(s->grid.space, &largest, 1, MPIU_REAL, MPI_MAX));
  const PetscReal atol =
      PetscMax(PetscMin(s->rtol * largest + PetscSqr(LINEAR_NOISE), s->atol), PetscSqr(s->rtol) * largest + 1 / PETSC_MAX_REAL);

  for (PetscInt i = 0; i < 2 * q->width; i++) {
    const PetscReal ratio = Magnitude(sums[q->width + i]) / (atol + s->rtol * Magnitude(q->total[i % q->width]));

    *error = ratio < INFINITY ? PetscMax(*error, ratio) : INFINITY;
  }
  PetscCall(ReduceInPlace(s->grid.space, error, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Algebraic unknowns follow the others. A column that is small beside the peak of all is held to the absolute tolerance, which an adjoint
   does not have; none is held to more than rtol squared of the peak. */
PetscErrorCode JudgeEnds(Sensitivity s, PetscBool dual, History *history, PetscReal *error)
{
  Linearized    *C     = &s->C;
  const PetscInt count = C->count, planes = (s->now.resolution > 0 ? 3 : 1) * count;
  PetscReal(*norms)[2], *peak             = history->peak;

  PetscFunctionBegin;
  PetscCall(ReduceInPlace(s->grid.time, C->ends, planes * s->n * REALS_PER_SCALAR, MPIU_REAL, MPI_SUM));
  if (planes == count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(planes + count, &norms));
  for (PetscInt k = 0; k < planes + count; k++) {
    const PetscScalar *v = k < planes ? PLANE(C->ends, k, s->n) : PLANE(C->start, k - planes, s->n);

    for (PetscInt i = 0; i < s->n; i++) {
      const PetscReal size = C->slow[i] > 0 ? Magnitude(v[i]) : 0;

      norms[k][0] = PetscMax(norms[k][0], dual ? size * C->units[i] : size / C->units[i]);
      norms[k][1] = size < INFINITY ? PetscMax(norms[k][1], size) : INFINITY;
    }
  }
  PetscCall(ReduceInPlace(s->grid.space, norms, 2 * (planes + count), MPIU_REAL, MPI_MAX));
  /* A piece that fails counts too: it shows the size of a column that starts from zero, which no shorter piece would */
  for (PetscInt k = 0; k < 2 * count; k++)
    if (norms[k / 2][k % 2] < INFINITY) peak[k % 2] = PetscMax(peak[k % 2], PetscMax(norms[planes + k / 2][k % 2], norms[k / 2][k % 2]));
  const PetscReal floor = dual || peak[1] == 0 ? s->rtol : PetscClipInterval(s->atol / (s->rtol * peak[1]), s->rtol, 1);

  for (PetscInt k = 2 * count; k < 2 * planes; k++) {
    const PetscReal size  = PetscMax(norms[k / 2 % count][k % 2], floor * peak[k % 2]),
                    ratio = norms[k / 2][k % 2] / (s->rtol * size + 1 / PETSC_MAX_REAL);

    *error = norms[k / 2][1] < INFINITY ? PetscMax(*error, PetscMin(ratio, PETSC_MAX_REAL)) : INFINITY;
  }
  PetscCall(PetscFree(norms));
  PetscFunctionReturn(PETSC_SUCCESS);
}
