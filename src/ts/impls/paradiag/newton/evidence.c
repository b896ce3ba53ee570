/* Decides which steps have converged, without a round of block solves that only confirms it. The weights come from a Jacobian that may be
   far stiffer or heavier than the function now is, which would make any residual look small. So what passes is checked against the function
   in each step itself. docs/method.md has the rule. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

/* Without floors, no part of the residual counts as round-off. */
static PetscInt CountPassing(Newton s, PetscInt corrections, PetscBool floors)
{
  for (PetscInt l = s->window->active; l > 0; l--) {
    const Norms     now = s->now[l - 1], before = s->before[l - 1];
    const PetscReal excess = floors ? now.excess : now.bound;
    const PetscBool exact  = (PetscBool)(excess <= RadauRoundoff(s->nodes) * before.bound); /* as a linear problem would leave it */
    const PetscReal rate   = corrections > 1 ? now.change / before.change : exact ? s->rate : 1;

    if (now.doubt == PROBE_BLIND && !s->fresh) continue;
    if ((s->jacobian->bounded && ResidualPasses(now, before)) || CorrectionsPass(now.change, rate, excess)) return l;
  }
  return 0;
}

/* Probes at one of this rank's stages, and weighs count stages from first on by what that shows, in norms. The outcome is
   PROBE_WEAKER only if that raises some norm by an amount that matters. */
static PetscErrorCode WeighByProbe(Newton s, const PetscScalar r[], PetscInt plane, PetscBool floors, PetscInt first, PetscInt count,
                                   Norms norms[], ProbeOutcome *outcome)
{
  Window             w     = s->window;
  const Norms       *known = &s->stage[w->layout.mine.firstplane + first];
  const PetscReal    share = 1 / (PetscReal)w->active;
  const PetscInt     step  = (w->layout.mine.firstplane + plane) / s->nodes;
  const State        state = WindowGetState(w, plane);
  const PetscScalar *R;

  PetscFunctionBegin;
  ProblemSetAhead(s->problem, step, w->t[step]);
  PetscCall(VecGetArrayRead(s->R, &R));
  const PetscScalar *f = ProblemHasTransient(s->problem) ? s->work[0] : PLANE(R, plane, s->n);

  if (ProblemHasTransient(s->problem)) PetscCall(ProblemEquation(s->problem, state.t, state.u, state.udot, s->work[0]));
  *outcome = PROBE_WEAKER;
  for (PetscInt attempt = 0; attempt < PROBE_ATTEMPTS && *outcome == PROBE_WEAKER; attempt++) {
    PetscCall(WeightsProbe(s->weights, state, f, PROBE_SCALES | (floors ? PROBE_FLOORS : 0), attempt, outcome));
    if (*outcome != PROBE_WEAKER) break;
    PetscCall(WeighPlanes(s, r, first, count, norms));
    PetscCall(ReduceInPlace(w->layout.grid.space, norms, count * NORMS, MPIU_REAL, MPI_MAX));
    *outcome = PROBE_CONFIRMED;
    for (PetscInt k = 0; k < count; k++)
      if (!(norms[k].bound <= known[k].bound + share && norms[k].excess <= known[k].excess + share)) *outcome = PROBE_WEAKER;
  }
  WeightsEndProbe(s->weights);
  PetscCall(VecRestoreArrayRead(s->R, &R));
  ProblemSetAhead(s->problem, 0, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The end of every step is probed, the start of the window under a Jacobian that the step before has not seen, and enough nodes to leave
   no gap above the resolution. Any other is probed unless its residual has fallen as the Jacobian said, and hides nothing large as
   round-off. next is the node after it that was probed last. */
static PetscBool NeedsProbe(Newton s, PetscInt stage, PetscInt next)
{
  const PetscReal *point = s->window->radau->point, bound = s->stage[stage].bound;
  const PetscInt   node = stage % s->nodes;

  return (PetscBool)(node == s->nodes - 1 || (!stage && s->fresh) || bound > CLOSING_IN * s->initial[stage] || bound > MAX_GROWTH ||
                     (point[next + 1] - point[node]) * s->window->dt[0] > ProblemResolution(s->problem));
}

/* Checks count of this rank's stages of one step. If one probe speaks against the weights of any, each stage is weighed by its own. */
static PetscErrorCode CheckStep(Newton s, const PetscScalar r[], PetscBool floors, PetscInt first, PetscInt count)
{
  const PetscInt offset  = s->window->layout.mine.firstplane;
  ProbeOutcome   outcome = PROBE_CONFIRMED;
  Norms          norms[MAX_NODES];

  PetscFunctionBegin;
  for (PetscInt k = first + count - 1, next = s->nodes - 1; k >= first && outcome != PROBE_WEAKER; k--) {
    if (!NeedsProbe(s, offset + k, next)) continue;
    next = (offset + k) % s->nodes;
    PetscCall(WeighByProbe(s, r, k, floors, first, count, norms, &outcome));
    if (outcome == PROBE_BLIND) s->stage[offset + k].doubt = outcome;
  }
  if (outcome != PROBE_WEAKER) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = first; k < first + count; k++) {
    PetscCall(WeighByProbe(s, r, k, PETSC_TRUE, k, 1, norms, &outcome));
    if (outcome == PROBE_WEAKER) s->stage[offset + k] = norms[0];
    s->stage[offset + k].doubt = outcome;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Corrects the norms of some leading steps, which are those of the residual r. */
static PetscErrorCode CheckWeights(Newton s, const PetscScalar r[], PetscInt steps, PetscBool floors)
{
  Window         w     = s->window;
  const PetscInt first = w->layout.mine.firstplane, end = PetscMin(w->mine, steps * s->nodes - first);

  PetscFunctionBegin;
  if (!floors && s->jacobian->identitymass) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0, count; k < end; k += count) {
    count = PetscMin(s->nodes - (first + k) % s->nodes, end - k);
    PetscCall(CheckStep(s, r, floors, k, count));
  }
  PetscCall(ShareNorms(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CountConverged(Newton s, PetscInt corrections, PetscInt wanted, PetscInt *converged)
{
  const PetscInt     passing = CountPassing(s, corrections, PETSC_TRUE);
  const PetscScalar *r;

  PetscFunctionBegin;
  *converged = 0;
  if (passing < wanted) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscBool floors = (PetscBool)(s->now[passing - 1].onfloors > 0 || CountPassing(s, corrections, PETSC_FALSE) < passing);

  PetscCall(VecGetArrayRead(s->R, &r));
  PetscCall(CheckWeights(s, r, passing, floors));
  PetscCall(VecRestoreArrayRead(s->R, &r));
  const PetscInt shown = CountPassing(s, corrections, floors);

  if (shown >= wanted) *converged = PetscMin(shown, passing);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last node lies farthest from the first guess. Going back from it, no gap is longer than half of the step or than the resolution. */
static PetscInt NextSample(Newton s, PetscInt node)
{
  const PetscReal *point = s->window->radau->point, gap = PetscMin(0.6, ProblemResolution(s->problem) / s->window->dt[0]);
  PetscInt         next = node - 1;

  while (next >= 0 && point[node + 1] - point[next] <= gap) next--;
  return next;
}

/* Raises the norms to those of one of this rank's nodes in a single step. A probe of the mass, unless it is NULL, shares the call: the
   slope gets its change of many tolerances, and the residual stays small only if the function responds to that just as B says. */
static PetscErrorCode SampleNode(Newton s, PetscInt plane, PetscScalar *const probe[], Norms *norms)
{
  const State        state = WindowGetState(s->window, plane);
  const PetscScalar *values[MAX_NODES + 1], *d;
  TSConvergedReason  asked;

  PetscFunctionBegin;
  if (probe) PlanesAdd(s->n, 1, state.udot, 1, probe[0], s->work[1]);
  PetscCall(ProblemFunction(s->problem, state.t, state.u, probe ? s->work[1] : state.udot, s->work[0], &asked));
  if (probe) PlanesAdd(s->n, 1, s->work[0], -1, probe[1], s->work[0]);
  WindowGetStep(s->window, 0, values);
  PetscCall(VecGetArrayRead(s->correction, &d));
  WeighStages(s, values[0], values[s->nodes], 1, s->work[0], PLANE(d, plane, s->n), norms);
  PetscCall(VecRestoreArrayRead(s->correction, &d));
  if (asked) norms->bound = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A node that is not sampled counts as the worst of those that are. A constraint takes a probe of its own. */
PetscErrorCode MeasureSample(Newton s, PetscBool *converged)
{
  Window             w = s->window;
  const PetscInt     M = s->nodes, first = w->layout.mine.firstplane;
  const PetscBool    folds = (PetscBool)(!s->jacobian->identitymass && !s->jacobian->algebraic);
  const PetscScalar *values[MAX_NODES + 1];
  Norms              stage[MAX_NODES] = {{0}}, worst = {0};
  ProbeOutcome       outcome = PROBE_CONFIRMED;
  PetscInt           count   = 0;

  PetscFunctionBegin;
  *converged = PETSC_FALSE;
  for (PetscInt node = M - 1; node >= 0; node = NextSample(s, node)) count++;
  if ((count + 1 >= M && !folds) || ProblemHasTransient(s->problem)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(WindowShare(w));
  PetscCall(SetFloors(s, PETSC_TRUE));
  if (folds && w->mine) {
    WindowGetStep(w, 0, values);
    PetscCall(WeightsGetSlopeProbe(s->weights, values[0], values[M], s->work[2], s->work[3]));
  }
  for (PetscInt node = M - 1; node >= 0; node = NextSample(s, node)) {
    if (node < first || node >= first + w->mine) continue;
    PetscCall(SampleNode(s, node - first, folds ? &s->work[2] : NULL, &stage[node]));
    if (!folds && outcome == PROBE_CONFIRMED && (node == M - 1 || w->dt[0] > ProblemResolution(s->problem)))
      PetscCall(WeightsProbe(s->weights, WindowGetState(w, node - first), s->work[0], PROBE_SCALES, 0, &outcome));
    WeightsEndProbe(s->weights);
    stage[node].doubt = outcome;
  }
  for (PetscInt k = 0; k < w->mine; k++) stage[M - 1].correction = PetscMax(stage[M - 1].correction, s->largest[k]);
  PetscCall(ReduceInPlace(w->layout.grid.all, stage, M * NORMS, MPIU_REAL, MPI_MAX));
  for (PetscInt m = 0; m < M; m++) worst = stage[m].bound > worst.bound ? stage[m] : worst;
  for (PetscInt node = M - 1, next = node; node >= 0; node--)
    if (node == next) next = NextSample(s, node);
    else stage[node] = worst;
  const Norms now = Accumulate(w->radau, (Norms){0}, stage);

  *converged =
      (PetscBool)(now.correction < INFINITY && now.doubt == PROBE_CONFIRMED && now.onfloors == 0 && ResidualPasses(now, s->now[0]));
  if (!*converged) PetscFunctionReturn(PETSC_SUCCESS);
  s->before[0] = s->now[0];
  s->now[0]    = now;
  PetscCall(PetscArraycpy(s->stage, stage, M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MeasureRatios(Newton s)
{
  Window w = s->window;

  PetscFunctionBegin;
  if (!s->ratios) PetscCall(PetscMalloc1((size_t)w->layout.mine.planes * s->n + 1, &s->ratios));
  for (PetscInt k = 0; k < w->mine; k++) {
    const PetscInt step  = (w->layout.mine.firstplane + k) / s->nodes;
    const State    state = WindowGetState(w, k);

    ProblemSetAhead(s->problem, step, w->t[step]);
    PetscCall(ProblemEquation(s->problem, state.t, state.u, state.udot, s->work[0]));
    PetscCall(WeightsMeasureRatios(s->weights, state, s->work[0], PLANE(s->ratios, k, s->n)));
  }
  ProblemSetAhead(s->problem, 0, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In a long window, the past would be its own first steps, whose round-off must not be forgiven in the last. */
PetscErrorCode CorrectionIsSmall(Newton s, PetscBool *small)
{
  const PetscScalar *d;
  PetscBool          large = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(s->correction, &d));
  for (PetscInt k = 0; k < s->window->mine && !large; k++)
    large = (PetscBool)!WeightsCouldBeNoise(s->weights, (PetscBool)(s->steps == 1), PLANE(d, k, s->n));
  PetscCall(VecRestoreArrayRead(s->correction, &d));
  PetscCall(ReduceAny(s->window->layout.grid.all, &large));
  *small = (PetscBool)!large;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises each entry of noise to how far the residual strays from a straight line on one side of the stages, along a change. Over so small a
   span a smooth function is linear. */
static PetscErrorCode MeasureNoise(Newton s, const PetscScalar change[], PetscReal side, const PetscScalar centre[], PetscReal noise[])
{
  const PetscInt count = s->window->layout.mine.planes * s->n;
  PetscScalar   *r[2];

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(count, &r[0], count, &r[1]));
  for (int span = 1; span <= NOISE_SPANS; span++) {
    const PetscReal length = PetscPowReal((PetscReal)span, 0.7), before = PetscPowReal((PetscReal)(span - 1), 0.7); /* unlike any stairs */
    PetscScalar    *now = r[span % 2], *last = r[1 - span % 2];

    PetscCall(WindowResidual(s->window, side * length, change, now, NULL));
    for (PetscInt i = 0; i < count && span > 1; i++) {
      const PetscReal stray = Magnitude(now[i] - centre[i] - (last[i] - centre[i]) * length / before);

      if (stray > noise[i] && stray < INFINITY) noise[i] = stray;
    }
  }
  PetscCall(PetscFree2(r[0], r[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Zeroes the entries of a copy of the residual that are within their own noise. That shows on both sides of the stages, along the last
   correction, whereas a kink nearby shows on one. So does a single stair of a rounded function, and the last pass looks further for the
   next one. It counts only beside such a stair, since over its span a smooth function bends. */
static PetscErrorCode DropNoise(Newton s, PetscScalar r[])
{
  const PetscInt count = s->window->layout.mine.planes * s->n;
  PetscScalar   *change;
  PetscReal     *noise[2], *nearby;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(count, &change, count, &noise[0], count, &noise[1], count, &nearby));
  PetscCall(VecCopyToPlane(s->correction, change));
  for (int pass = 0; pass < (s->steps == 1 ? 3 : 1); pass++) {
    if (pass)
      PetscCall(
          WeightsWidenToNoise(s->weights, s->window->layout.grid.time, pass > 1 ? PetscSqr(NOISE_SPANS) : 1, s->window->mine, change));
    for (int k = 0; k < 2; k++) PetscCall(MeasureNoise(s, change, k ? 1 : -1, r, noise[k]));
    for (PetscInt i = 0; i < count && pass < 2; i++) nearby[i] = PetscMax(noise[0][i], noise[1][i]);
  }
  for (PetscInt i = 0; i < count; i++)
    if (Magnitude(r[i]) <= NOISE_SPANS * PetscMin(nearby[i], PetscMin(noise[0][i], noise[1][i]))) r[i] = 0;
  PetscCall(WindowShare(s->window));
  PetscCall(PetscFree4(change, noise[0], noise[1], nearby));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for the round-off of stages that are far stiffer than the Jacobian, whose floors are then too low */
static PetscErrorCode DropOwnRoundoff(Newton s, PetscScalar r[])
{
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(MeasureRatios(s));
  for (PetscInt k = 0; k < s->window->mine; k++) {
    WindowGetStep(s->window, (s->window->layout.mine.firstplane + k) / s->nodes, values);
    const RowWeights rows = WeightsOfStep(s->weights, 0, s->n, values[0], values[s->nodes]);

    for (PetscInt i = 0, at = k * s->n; i < s->n; i++, at++)
      if (s->ratios[at] > 1 && Magnitude(r[at]) * rows.scale[i] <= s->ratios[at] * rows.floor[i]) r[at] = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for the entries that are within the tolerance of their field, shared among the steps. The scales behind that are checked first. */
static PetscErrorCode DropFieldTolerance(Newton s, PetscScalar r[])
{
  PetscReal *allowed = (PetscReal *)s->work[1];

  PetscFunctionBegin;
  if (WindowNorms(s, s->now).doubt == PROBE_CONFIRMED) PetscCall(CheckWeights(s, r, s->window->active, PETSC_TRUE));
  WeightsOfFields(s->weights, allowed);
  for (PetscInt k = 0; k < s->window->mine && WindowNorms(s, s->now).doubt == PROBE_CONFIRMED; k++)
    for (PetscInt i = 0; i < s->n; i++)
      if (Magnitude(PLANE(r, k, s->n)[i]) * (PetscReal)s->window->active <= allowed[i]) PLANE(r, k, s->n)[i] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConvergesWithout(Newton s, PetscBool noise, PetscBool *converged)
{
  const PetscInt  active = s->window->active, stages = active * s->nodes;
  const PetscReal allowed = noise && s->jacobian->bounded ? 1 : 0;
  PetscScalar    *r;
  Norms          *kept;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2((size_t)s->window->layout.mine.planes * s->n, &r, stages, &kept));
  PetscCall(VecCopyToPlane(s->R, r));
  PetscCall(PetscArraycpy(kept, s->stage, stages));
  PetscCall(noise ? DropNoise(s, r) : DropFieldTolerance(s, r));
  if (noise) PetscCall(DropOwnRoundoff(s, r));
  PetscCall(Weigh(s, r));
  if (WindowNorms(s, s->now).excess <= allowed) PetscCall(CheckWeights(s, r, active, PETSC_TRUE));
  *converged = (PetscBool)(WindowNorms(s, s->now).excess <= allowed && (s->fresh || WindowNorms(s, s->now).doubt != PROBE_BLIND));
  PetscCall(PetscArraycpy(s->stage, kept, stages));
  PetscCall(ShareNorms(s));
  PetscCall(PetscFree2(r, kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}
