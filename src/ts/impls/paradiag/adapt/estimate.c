/* The error of a step. Its polynomial, continued a little way back, should meet the step before; that gap is an estimate which costs
   nothing. The second estimate is the defect of the polynomial off its nodes, filtered through the step's own equations in one round.

   The defect at the start is RADAU5's. It says nothing of stiff or algebraic unknowns between the nodes, so what the defect between two
   nodes has beyond it is added. One application of the preconditioner filters all steps at once, but it also carries each step's estimate
   into the next. With alternating signs, the difference of two neighbours gives the local estimate back to within a factor of two. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/adapt/adaptimpl.h"

typedef enum {
  DEFECT_WHOLE,
  DEFECT_WITHOUT_START, /* of a window's first step, leaving out what its start is off by in stiff and algebraic unknowns */
  DEFECT_WITHOUT_JUMPS  /* the same, leaving out how well those are interpolated too */
} DefectKind;

/* The TS's norm of a plane. Each time rank has floors of its own. */
static PetscErrorCode SharedNorm(Adaptor a, const Step *step, const PetscScalar error[], PetscReal *norm)
{
  PetscFunctionBegin;
  PetscCall(ProblemErrorNorm(a->problem, PLANE(step->values, step->radau->nodes, a->window->n), error, a->ts->adapt->wnormtype, norm));
  PetscCall(ReduceInPlace(a->window->layout.grid.time, norm, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The function at a share of a step. With linear, it is linearised about the polynomial through the nodes alone: an inconsistent start
   can be so far from that, that a nonlinear function would pass it on to the differential unknowns. */
static PetscErrorCode DefectAt(Adaptor a, PetscInt step, PetscReal share, PetscBool linear, PetscScalar defect[], State *state)
{
  const PetscInt     n = a->window->n;
  const PetscScalar *values[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(WindowDefect(a->window, a->candidate.index, step, share, ProblemGetJacobian(a->problem)->massless, defect, state));
  if (!linear) PetscFunctionReturn(PETSC_SUCCESS);
  WindowGetStep(a->window, step, values);
  RadauNodeWeights(state->radau, share, weight);
  PlanesCombine(n, state->radau->nodes + 1, weight, values, a->work[1]);
  PlanesAdd(n, 1, state->u, -1, a->work[1], defect);
  PetscCall(ProblemMultiplyTerm(a->problem, TERM_STIFFNESS, defect, a->work[2]));
  PetscCall(ProblemFunction(a->problem, state->t, a->work[1], state->udot, defect, NULL));
  PlanesAdd(n, 1, defect, 1, a->work[2], defect);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the defect between two nodes has beyond that at the start, and with whole the latter too. Without any time derivative the
   application integrates by itself, presumably to first order, and then the chord takes the polynomial's place. */
static PetscErrorCode Defect(Adaptor a, PetscInt step, PetscBool whole, PetscBool linear, PetscScalar defect[])
{
  const Radau    *radau                 = a->window->radau;
  const PetscBool chord                 = ProblemGetJacobian(a->problem)->massless;
  const PetscReal share                 = chord ? 0.5 : (radau->point[radau->nodes / 2] + radau->point[radau->nodes / 2 + 1]) / 2;
  const PetscReal scale                 = (step % 2 ? -1 : 1) * (chord ? 2 : 1 / (PetscReal)(radau->nodes + 1));
  PetscReal       weight[MAX_NODES + 1] = {0.5}, *ratios = (PetscReal *)a->work[2];
  State           state;

  PetscFunctionBegin;
  if (!chord) RadauInterpolationWeights(radau, share, weight);
  PetscCall(DefectAt(a, step, 0, linear, a->work[0], &state));
  /* A coefficient may jump before the first node, and the filter knows those after it */
  if (!chord && !linear && !ProblemHasTransient(a->problem)) {
    ProblemSetAhead(a->problem, step - a->candidate.index, a->window->t[step]);
    PetscCall(WeightsMeasureRatios(ProblemGetWeights(a->problem), state, a->work[0], ratios));
    ProblemSetAhead(a->problem, 0, 0);
    for (PetscInt i = 0; i < a->window->n; i++) a->work[0][i] /= ratios[i];
  }
  PetscCall(DefectAt(a, step, share, linear, defect, &state));
  for (PetscInt i = 0; i < a->window->n; i++) { /* the function may be singular at the start, or end before a dip of the polynomial */
    const PetscScalar inside = defect[i] / weight[0], first = Magnitude(a->work[0][i]) < INFINITY ? a->work[0][i] : inside;

    defect[i] = scale * ((whole ? first : 0) + (Magnitude(inside) < INFINITY ? first - inside : 0));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the first step, from B times what the last filter gave for it, which the first work plane holds. A step leaves M / z of what its start
   is off by in an unknown of stiffness z / h, which the factor on that matches. */
static PetscErrorCode DefectWithout(Adaptor a, DefectKind kind, PetscBool linear, PetscScalar defect[])
{
  const PetscInt M = a->window->radau->nodes;

  PetscFunctionBegin;
  PetscCall(ProblemMultiplyTerm(a->problem, TERM_MASS, a->work[0], a->work[3]));
  if (kind == DEFECT_WITHOUT_START) PetscCall(Defect(a, 0, PETSC_FALSE, linear, defect));
  PlanesAdd(a->window->n, 1, defect, (PetscReal)(M * (M + 1)) / a->window->dt[0], a->work[3], defect);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Filters the defects of all steps. The kind and linear apply to the first. */
static PetscErrorCode Filter(Adaptor a, DefectKind kind, PetscBool linear)
{
  Window         w = a->window;
  const PetscInt M = w->radau->nodes, first = w->layout.mine.firstplane;
  PetscScalar   *R;
  Vec            defects, filtered;

  PetscFunctionBegin;
  NewtonGetFilterVectors(a->newton, &defects, &filtered);
  PetscCall(VecZeroEntries(defects));
  PetscCall(VecGetArray(defects, &R));
  for (PetscInt k = 0; k < w->mine; k++) {
    const PetscInt step = (first + k) / M;
    PetscScalar   *r    = PLANE(R, k, w->n);

    if (k && (first + k) % M) PetscCall(PetscArraycpy(r, r - w->n, w->n));
    else if (step || kind == DEFECT_WHOLE) PetscCall(Defect(a, step, PETSC_TRUE, (PetscBool)(linear && !step), r));
    else PetscCall(DefectWithout(a, kind, linear, r));
  }
  PetscCall(VecRestoreArray(defects, &R));
  PetscCall(NewtonFilter(a->newton));
  a->filtered = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the candidate's own share of the filtered defects in the first work plane. */
static PetscErrorCode LocalDefect(Adaptor a)
{
  Window             w = a->window;
  const PetscInt     M = w->radau->nodes, index = a->candidate.index;
  const PetscScalar *estimates;
  Vec                defects, filtered;

  PetscFunctionBegin;
  NewtonGetFilterVectors(a->newton, &defects, &filtered);
  PetscCall(VecGetArrayRead(filtered, &estimates));
  PetscCall(TimeLayoutFetch(&w->layout, estimates, (index + 1) * M - 1, a->work[0]));
  if (index) PetscCall(TimeLayoutFetch(&w->layout, estimates, index * M - 1, a->work[1]));
  if (index) PlanesAdd(w->n, 1, a->work[0], -1, a->work[1], a->work[0]);
  PetscCall(VecRestoreArrayRead(filtered, &estimates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EstimateByDefect(Adaptor a, DefectKind kind, PetscBool linear, PetscReal *norm)
{
  PetscFunctionBegin;
  if (!a->filtered || linear) PetscCall(Filter(a, DEFECT_WHOLE, linear));
  PetscCall(LocalDefect(a));
  if (kind != DEFECT_WHOLE) PetscCall(Filter(a, kind, linear));
  if (kind != DEFECT_WHOLE) PetscCall(LocalDefect(a));
  PetscCall(SharedNorm(a, a->candidate.step, a->work[0], norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The polynomial's error is about a multiple of this one, which is zero at the start and at each node. */
static PetscReal ErrorShape(const Radau *radau, PetscReal s)
{
  PetscReal product = (PetscReal)radau->nodes * s;

  for (PetscInt j = 1; j <= radau->nodes; j++) product *= 1 - s / radau->point[j];
  return product;
}

PetscReal InterpolationError(const Radau *radau, PetscReal s)
{
  return PetscAbsReal(ErrorShape(radau, s));
}

/* The node of the last step that lies about as far before the start as this step's second node lies after its first */
static PetscInt NodeBefore(const Step *last, const Step *step)
{
  PetscInt j = last->radau->nodes - 1;

  while (j > 1 && last->h * (1 - last->radau->point[j]) < 1.5 * step->h * step->radau->point[1]) j--;
  return j;
}

/* How far the polynomial would be off if it had kept the slope of the last step, or none, for half of the way to its first node */
static void Bend(const Step *last, const Step *step, PetscInt n, PetscScalar bend[])
{
  const PetscInt     M = step->radau->nodes, before = last ? last->radau->nodes + 1 : 0;
  const PetscScalar *planes[2 * MAX_NODES + 2];
  PetscReal          weight[2 * MAX_NODES + 2];

  StepGetPlanes(step, n, planes);
  if (last) StepGetPlanes(last, n, planes + M + 1);
  for (PetscInt j = 0; j <= M; j++) weight[j] = step->radau->point[1] / 2 * step->radau->derivative[0][j];
  for (PetscInt j = 0; j < before; j++)
    weight[M + 1 + j] = -step->radau->point[1] / 2 * last->radau->derivative[before - 1][j] * step->h / last->h;
  PlanesCombine(n, M + 1 + before, weight, planes, bend);
}

/* This time rank's norm of a term of the step's Legendre series */
static PetscErrorCode TermNorm(Adaptor a, const Step *step, PetscInt degree, PetscReal *norm)
{
  const PetscScalar *planes[MAX_NODES + 1];

  PetscFunctionBegin;
  StepGetPlanes(step, a->window->n, planes);
  PlanesCombine(a->window->n, step->radau->nodes + 1, step->radau->legendre[degree], planes, a->work[0]);
  PetscCall(ProblemErrorNorm(a->problem, planes[step->radau->nodes], a->work[0], a->ts->adapt->wnormtype, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The gap is blind to a kink at some places in the step, where the terms of the series hardly fall. So it is raised to half of the term that
   would come next, if they went on falling as the last three do. One of those may vanish by chance. */
static PetscErrorCode RaiseToNextTerm(Adaptor a, const Step *step, PetscReal *estimate)
{
  const PetscInt M = step->radau->nodes;
  PetscReal      highest, lower, next;

  PetscFunctionBegin;
  PetscCall(TermNorm(a, step, M, &highest));
  next = highest / 2;
  for (PetscInt back = 1; back <= 2 && next > PetscMax(*estimate, 1); back++) {
    PetscCall(TermNorm(a, step, M - back, &lower));
    if (lower > highest) next = PetscMin(next, highest / 2 * PetscPowReal(highest / lower, 1 / (PetscReal)back));
  }
  if (next > PetscMax(*estimate, 1)) *estimate = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* This time rank's norms of the gap between the two steps, and of the bend where they meet */
static PetscErrorCode Compare(Adaptor a, const Step *last, const Step *step, PetscReal norms[2])
{
  const Radau       *old = last->radau, *now = step->radau;
  const PetscInt     n = a->window->n, M = now->nodes, before = NodeBefore(last, step);
  const PetscReal    at                    = (old->point[before] - 1) * last->h / step->h;
  const PetscScalar *planes[MAX_NODES + 3] = {NULL};
  PetscReal          weight[MAX_NODES + 3] = {0};

  PetscFunctionBegin;
  StepGetPlanes(step, n, planes);
  planes[M + 1] = PLANE(last->values, old->nodes, n);
  planes[M + 2] = PLANE(last->values, before, n);
  /* Each step counts from its own value at their common time, since the application may have moved the solution */
  RadauInterpolationWeights(now, at, weight);
  weight[0] -= 1;
  weight[M + 1] = 1;
  weight[M + 2] = -1;
  for (PetscInt j = 0; j <= M + 2; j++) weight[j] /= ErrorShape(now, at);
  PlanesCombine(n, M + 3, weight, planes, a->work[0]);
  Bend(last, step, n, a->work[1]);
  for (int k = 0; k < 2; k++) PetscCall(ProblemErrorNorm(a->problem, planes[M], a->work[k], a->ts->adapt->wnormtype, &norms[k]));
  if (M > 3) PetscCall(RaiseToNextTerm(a, step, &norms[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Survey(Adaptor a, const Step *last)
{
  Window w = a->window;

  PetscFunctionBegin;
  PetscCall(WindowSave(w));
  for (PetscInt l = 0; l < w->active; l++) {
    PetscReal norms[2] = {-1, -1};
    Step      before   = StepEndsAt(last, w->t[0]) ? *last : (Step){0}, step;

    if (WindowGetSaved(w, l, &before, &step) && before.h > 0) PetscCall(Compare(a, &before, &step, norms));
    a->survey[l] = PetscMax(norms[0], norms[1]);
  }
  PetscCall(ReduceInPlace(w->layout.grid.time, a->survey, w->active, MPIU_REAL, MPI_MAX));
  a->surveyed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsNearKink(Adaptor a, const Step *step)
{
  return (PetscBool)(a->trouble.kink && IsInTrouble(&a->trouble, step->t));
}

/* Whether a step must be taken to hold a kink, where its end is no better than its estimate */
static PetscBool HoldsKink(Adaptor a, const Step *step, PetscReal estimate)
{
  return (PetscBool)(IsNearKink(a, step) || IsSurprise(a->accepted, step->h, estimate));
}

/* The largest estimate that passes. A final value that will be interpolated has no higher order either. */
static PetscReal Allowance(Adaptor a, const Step *step, PetscReal estimate)
{
  const PetscBool interpolated =
      (PetscBool)(a->ts->exact_final_time == TS_EXACTFINALTIME_INTERPOLATE && step->t + step->h > a->ts->max_time);

  return ProblemGetJacobian(a->problem)->massless || interpolated || a->offstart || HoldsKink(a, step, estimate) ? 1 : UsualOptimism(a);
}

/* The survey settles a smooth step that passes it. */
static PetscBool IsSettled(Adaptor a, PetscInt index, const Step *step)
{
  const PetscReal estimate = a->surveyed && index < a->window->saved.steps ? a->survey[index] : -1;

  return (PetscBool)(estimate >= 0 && estimate <= Allowance(a, step, estimate) && !HoldsKink(a, step, estimate) &&
                     !ProblemGetJacobian(a->problem)->massless);
}

PetscErrorCode AdaptorKnowsError(Adaptor a, PetscInt index, const Step *step, PetscBool *knows)
{
  PetscBool controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(a->problem, &controls));
  *knows = (PetscBool)(!controls || IsSettled(a, index, step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void AdaptorForgetErrors(Adaptor a)
{
  a->surveyed = PETSC_FALSE;
}

/* Either estimate is blind to a kink at some places in the step. The highest Legendre coefficient of the polynomial through its points,
   from the first given on, is blind at others. */
static PetscErrorCode RaiseToHighestTerm(Adaptor a, const Step *step, PetscInt first, PetscReal *estimate)
{
  const PetscInt     M = step->radau->nodes, degree = M - first;
  const PetscReal   *point = step->radau->point;
  const PetscScalar *planes[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1], leading = 1, norm;

  PetscFunctionBegin;
  for (PetscInt d = 1; d <= degree; d++) leading *= (PetscReal)(degree + d) / (PetscReal)d;
  for (PetscInt j = first; j <= M; j++) {
    weight[j] = 1 / leading;
    for (PetscInt k = first; k <= M; k++) weight[j] /= k == j ? 1 : point[j] - point[k];
  }
  StepGetPlanes(step, a->window->n, planes);
  PlanesCombine(a->window->n, degree + 1, weight + first, planes + first, a->work[0]);
  PetscCall(SharedNorm(a, step, a->work[0], &norm));
  *estimate = PetscMax(*estimate, norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where a coefficient jumps between the start and the first node, the defect at the start may be zero all the same: a stiff unknown meets
   its equation at any slope. There the bend is an error. */
static PetscErrorCode RaiseToBend(Adaptor a, const Step *last, const Step *step, PetscReal *estimate)
{
  const PetscInt     n      = a->window->n;
  const State        start  = {step->radau, StepJustAfterStart(step->t, step->h), step->h, step->values, a->work[1]};
  PetscReal         *ratios = (PetscReal *)a->work[2], norm;
  const PetscScalar *planes[MAX_NODES + 1];

  PetscFunctionBegin;
  StepGetPlanes(step, n, planes);
  RadauSlope(step->radau, step->h, 0, n, planes, a->work[1]);
  PetscCall(ProblemEquation(a->problem, start.t, start.u, start.udot, a->work[0]));
  PetscCall(WeightsMeasureRatios(ProblemGetWeights(a->problem), start, a->work[0], ratios));
  Bend(last, step, n, a->work[0]);
  WeightsKeepJumps(ProblemGetWeights(a->problem), ratios, step->h * step->radau->point[1], a->work[0]);
  PetscCall(SharedNorm(a, step, a->work[0], &norm));
  *estimate = PetscMax(*estimate, 2 * norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The defect is asked only where the comparison cannot know, or may see too much: a kink between the two steps is no error. */
static PetscErrorCode Estimate(Adaptor a, PetscReal *estimate)
{
  const Step     *last = a->candidate.last, *step = a->candidate.step;
  const PetscBool massless = ProblemGetJacobian(a->problem)->massless, jump = IsAtJump(&a->trouble, step->t, step->h);
  PetscBool       doubtful = (PetscBool)(massless || !StepEndsAt(last, step->t));
  PetscReal       norms[2];

  PetscFunctionBegin;
  if (!doubtful) {
    PetscCall(Compare(a, last, step, norms));
    PetscCall(ReduceInPlace(a->window->layout.grid.time, norms, 2, MPIU_REAL, MPI_MAX));
    *estimate = PetscMax(norms[0], norms[1]);
    doubtful  = (PetscBool)(*estimate > Allowance(a, step, *estimate) &&
                           (jump || norms[1] > norms[0] || (a->trouble.latest.t == step->t && a->trouble.latest.h > 0)));
  }
  if (doubtful) PetscCall(EstimateByDefect(a, DEFECT_WHOLE, PETSC_FALSE, estimate));
  if (doubtful && !a->candidate.index && *estimate > Allowance(a, step, *estimate)) { /* no step size mends what the start is off by */
    const PetscBool located = (PetscBool)(step->t == a->jump), linear = (PetscBool)(!massless && (located || !StepEndsAt(last, step->t)));

    PetscCall(EstimateByDefect(a, jump && !located ? DEFECT_WITHOUT_JUMPS : DEFECT_WITHOUT_START, linear, &norms[0]));
    a->offstart = (PetscBool)(norms[0] < *estimate / Allowance(a, step, *estimate));
    if (a->offstart) *estimate = norms[0];
  } else if (!massless && step->radau->nodes > 2 && IsNearKink(a, step)) PetscCall(RaiseToHighestTerm(a, step, jump, estimate));
  if (doubtful && !massless) PetscCall(RaiseToBend(a, StepEndsAt(last, step->t) ? last : NULL, step, estimate));

  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EstimateError(Adaptor a)
{
  const Step *step  = a->candidate.step;
  Judgement   found = {step->t, step->h, 2, a->bounded, a->bounded};

  PetscFunctionBegin;
  a->surprise = a->offstart = PETSC_FALSE;
  if (!StepEndsAt(a->candidate.last, step->t)) a->accepted.h = 0;
  if (a->bounded < 0) {
    if (IsSettled(a, a->candidate.index, step)) found.estimate = a->survey[a->candidate.index];
    else PetscCall(Estimate(a, &found.estimate));
    if (!ProblemGetJacobian(a->problem)->massless) found.order = step->radau->nodes + 1;
    found.error = found.estimate / Allowance(a, step, found.estimate);
    a->surprise = IsSurprise(a->accepted, step->h, found.estimate);
  }
  a->judgement = found;
  PetscFunctionReturn(PETSC_SUCCESS);
}
