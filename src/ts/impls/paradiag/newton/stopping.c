/* Decides which steps have converged, without a round of block solves that only confirms it. docs/method.md explains the rule. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

#define NOISE_SPANS 10    /* a rounded function is flat in places, where one difference would see nothing */
#define MAX_WEIGHT  1e200 /* of an unknown that is still zero, so that its weighted residual stays finite */

/* The weights of a tile stay in the first-level cache. */
void WeighStages(Newton s, const PetscScalar start[], const PetscScalar end[], PetscInt stages, const PetscScalar r[],
                 const PetscScalar d[], Norms norms[])
{
  const PetscInt tile = 512;

  for (PetscInt first = 0; first < s->n; first += tile) {
    const PetscInt   count = PetscMin(tile, s->n - first);
    const RowWeights w     = WeightsOfStep(s->dae, first, count, start, end);

    norms->size = PetscMax(norms->size, PlaneMax(count, start + first));
    for (PetscInt k = 0; k < stages; k++) {
      PetscReal max[4] = {0};

      PlaneFlooredMax(count, PLANE(r, k, s->n) + first, w.scale, w.floor, w.weight, max);
      if (d) max[3] = PlaneWeightedMax(count, PLANE(d, k, s->n) + first, w.weight);
      norms[k].residual = PetscMax(norms[k].residual, max[0]);
      norms[k].bound    = PetscMax(norms[k].bound, max[1]);
      norms[k].excess   = PetscMax(norms[k].excess, max[2]);
      norms[k].change   = PetscMax(norms[k].change, max[3]);
    }
  }
}

Norms Accumulate(const Radau *radau, Norms sum, const Norms stage[])
{
  for (PetscInt m = 0; m < radau->nodes; m++) {
    sum.residual += radau->weight[m + 1] * stage[m].residual;
    sum.bound += radau->weight[m + 1] * stage[m].bound;
    sum.excess += radau->weight[m + 1] * stage[m].excess;
    sum.correction = PetscMax(sum.correction, stage[m].correction);
    sum.change     = PetscMax(sum.change, stage[m].change);
    sum.size       = PetscMax(sum.size, stage[m].size);
    sum.stop       = PetscMax(sum.stop, stage[m].stop);
    sum.fail       = PetscMax(sum.fail, stage[m].fail);
  }
  return sum;
}

/* The norms of the residual and of the last correction, with the floors as they are */
static PetscErrorCode Weigh(Newton s)
{
  Window             w = s->window;
  const PetscInt     M = w->radau->nodes, first = w->layout.mine.firstplane;
  const PetscScalar *r, *d, *values[MAX_NODES + 1];

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(s->stage, w->active * M));
  PetscCall(VecGetArrayRead(s->R, &r));
  PetscCall(VecGetArrayRead(s->correction, &d));
  for (PetscInt k = 0, stages; k < w->mine; k += stages) {
    PetscBool corrected = PETSC_FALSE;

    stages = PetscMin(M - (first + k) % M, w->mine - k);
    for (PetscInt j = k; j < k + stages; j++) {
      s->stage[first + j].correction = s->largest[j];
      if (s->largest[j] > 0) corrected = PETSC_TRUE;
    }
    WindowGetStep(s->window, (first + k) / M, values);
    WeighStages(s, values[0], values[M], stages, PLANE(r, k, s->n), corrected ? PLANE(d, k, s->n) : NULL, &s->stage[first + k]);
  }
  PetscCall(VecRestoreArrayRead(s->R, &r));
  PetscCall(VecRestoreArrayRead(s->correction, &d));
  s->stage[0].stop = s->reason;
  s->stage[0].fail = -s->reason;
  PetscCall(ReduceInPlace(w->layout.grid.all, s->stage, w->active * M * NORMS, MPIU_REAL, MPI_MAX));
  for (PetscInt l = 0; l < w->active; l++) s->now[l] = Accumulate(w->radau, l ? s->now[l - 1] : (Norms){0}, PLANE(s->stage, l, M));
  s->reason = (TSConvergedReason)(s->now[0].fail > 0 ? -s->now[0].fail : s->now[0].stop);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetFloors(Newton s, PetscBool moved)
{
  Window             w = s->window;
  const PetscInt     M = w->radau->nodes, first = w->layout.mine.firstplane / M, last = (w->layout.mine.firstplane + w->mine - 1) / M;
  const PetscScalar *a[MAX_NODES + 1], *b[MAX_NODES + 1];

  PetscFunctionBegin;
  if (!w->mine) PetscFunctionReturn(PETSC_SUCCESS);
  WindowGetStep(s->window, first, a);
  WindowGetStep(s->window, last, b);
  PetscCall(WeightsSetFloors(s->dae, moved, (const PetscScalar *[]){a[0], a[M], last > first ? b[0] : NULL, b[M]}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Truncate(Newton s, PetscInt steps)
{
  Window       w = s->window;
  PetscScalar *r;

  PetscFunctionBegin;
  WindowTruncate(s->window, steps);
  PetscCall(VecGetArray(s->R, &r));
  PetscCall(PetscArrayzero(PLANE(r, w->mine, s->n), (size_t)(w->layout.mine.planes - w->mine) * s->n));
  PetscCall(VecRestoreArray(s->R, &r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Measure(Newton s, PetscBool corrected)
{
  Window       w = s->window;
  PetscScalar *r;
  PetscInt     finite = 0;

  PetscFunctionBegin;
  if (!corrected) PetscCall(PetscArrayzero(s->largest, w->mine));
  PetscCall(PetscArraycpy(s->before, s->now, w->active));
  PetscCall(VecGetArray(s->R, &r));
  PetscCall(WindowResidual(s->window, 0, NULL, r, &s->reason));
  WeightsFindResting(s->dae, w->mine, r);
  PetscCall(VecRestoreArray(s->R, &r));
  PetscCall(SetFloors(s, corrected));
  PetscCall(Weigh(s));
  while (finite < (s->reason ? 1 : w->active) && s->now[finite].residual < INFINITY && s->now[finite].correction < INFINITY) finite++;
  if (finite < w->active) PetscCall(Truncate(s, finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The residual bounds the error, times what the last correction has shown growing modes to add. */
static PetscBool ResidualPasses(Newton s, Norms now, Norms before)
{
  return (PetscBool)(s->jacobian->bounded && now.bound <= before.bound / 2 && now.bound <= 1 && now.bound * now.change <= before.bound);
}

/* The last node lies farthest from the first guess. The larger of the two residuals stands for every node. */
PetscErrorCode MeasureSample(Newton s, PetscBool *converged)
{
  const PetscInt     M = s->nodes, sample[] = {M - 1, M / 2 - 1};
  const PetscScalar *values[MAX_NODES + 1], *d;
  Norms              norms = {0};

  PetscFunctionBegin;
  PetscCall(WindowShare(s->window));
  PetscCall(SetFloors(s, PETSC_TRUE));
  PetscCall(VecGetArrayRead(s->correction, &d));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(sample); k++) {
    const PetscInt plane = sample[k] - s->window->layout.mine.firstplane;

    if (plane < 0 || plane >= s->window->mine) continue;
    WindowGetStep(s->window, 0, values);
    PetscCall(WindowNodeResidual(s->window, s->window->t[0], s->window->dt[0], values, sample[k], s->work[0]));
    WeighStages(s, values[0], values[M], 1, s->work[0], PLANE(d, plane, s->n), &norms);
  }
  PetscCall(VecRestoreArrayRead(s->correction, &d));
  for (PetscInt k = 0; k < s->window->mine; k++) norms.correction = PetscMax(norms.correction, s->largest[k]);
  PetscCall(ReduceInPlace(s->window->layout.grid.all, &norms, NORMS, MPIU_REAL, MPI_MAX));
  *converged = (PetscBool)(norms.correction < INFINITY && ResidualPasses(s, norms, s->now[0]));
  if (!*converged) PetscFunctionReturn(PETSC_SUCCESS);
  s->before[0] = s->now[0];
  s->now[0]    = norms;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The corrections still to come are small, and so is the residual above its round-off, in which a slow mode would show. */
static PetscBool CorrectionsPass(Newton s, PetscInt l, PetscInt corrections)
{
  const Norms     now  = s->now[l];
  const PetscReal rate = corrections > 1 ? now.change / s->before[l].change : now.excess == 0 ? s->rate : 1;

  return (PetscBool)(now.excess <= 1 && now.change * (rate < 0.5 ? rate / (1 - rate) : 1) <= 1);
}

static PetscInt CountPassing(Newton s, PetscInt corrections, PetscBool *doubtful)
{
  PetscInt l = s->window->active;

  while (l > 0 && !ResidualPasses(s, s->now[l - 1], s->before[l - 1]) && !CorrectionsPass(s, l - 1, corrections)) l--;
  *doubtful = (PetscBool)(l > 0 && !(s->now[l - 1].bound <= 1 && s->now[l - 1].bound <= s->before[l - 1].bound / 2));
  return l;
}

static PetscErrorCode Verify(Newton s)
{
  PetscFunctionBegin;
  if (s->window->mine) PetscCall(WeightsVerifyFloors(s->dae, WindowGetState(s->window, s->window->mine - 1)));
  PetscCall(Weigh(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Judge(Newton s, PetscInt corrections, PetscBool final, PetscInt *converged)
{
  PetscBool doubtful;

  PetscFunctionBegin;
  *converged = CountPassing(s, corrections, &doubtful);
  if (!doubtful || (*converged < s->window->active && !final)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Verify(s));
  *converged = CountPassing(s, corrections, &doubtful);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In a long window, the past would be its own first steps, whose round-off must not be forgiven in the last. */
PetscErrorCode StallIsSmall(Newton s, PetscBool *small)
{
  const PetscScalar *d;
  PetscBool          large = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(s->correction, &d));
  for (PetscInt k = 0; k < s->window->mine && !large; k++)
    large = (PetscBool)(WeightsNoiseRatio(s->dae, (PetscBool)(s->steps == 1), PLANE(d, k, s->n)) > 1);
  PetscCall(VecRestoreArrayRead(s->correction, &d));
  PetscCall(ReduceAny(s->window->layout.grid.all, &large));
  *small = (PetscBool)!large;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Over so small a span a smooth function is linear, so second differences of the residual along the last correction are noise. */
static PetscErrorCode MeasureNoise(Newton s)
{
  const PetscInt count = s->window->layout.mine.planes * s->n;
  PetscScalar   *d, *r, *ends[2];
  PetscReal     *noise;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(count, &d, count, &ends[0], count, &ends[1], s->n, &noise));
  PetscCall(VecCopyToPlane(s->correction, d));
  PetscCall(VecGetArray(s->R, &r));
  for (int span = 1; span <= NOISE_SPANS; span++) {
    const PetscReal length = PetscPowReal((PetscReal)span, 0.7); /* no multiple of the stairs of a rounded function */

    for (PetscInt k = 0; k < s->window->mine && s->steps == 1 && span == 4; k++) WeightsWidenToNoise(s->dae, PLANE(d, k, s->n));
    for (int k = 0; k < 2; k++) PetscCall(WindowResidual(s->window, k ? length : -length, d, ends[k], NULL));
    for (PetscInt i = 0; i < count; i++) noise[i % s->n] = PetscMax(noise[i % s->n], Magnitude(ends[0][i] + ends[1][i] - 2 * r[i]));
  }
  PetscCall(WindowResidual(s->window, 0, NULL, r, NULL)); /* for its halo */
  PetscCall(ReduceInPlace(s->window->layout.grid.time, noise, s->n, MPIU_REAL, MPI_MAX));
  WeightsRaiseFloors(s->dae, noise, 0);
  PetscCall(VecRestoreArray(s->R, &r));
  PetscCall(PetscFree4(d, ends[0], ends[1], noise));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode StallIsNoise(Newton s, PetscBool small, PetscBool *noise)
{
  const PetscReal allowed = s->jacobian->bounded ? 1 : 0;

  PetscFunctionBegin;
  *noise = PETSC_FALSE;
  if (!small && WindowNorms(s, s->now).excess > allowed) PetscFunctionReturn(PETSC_SUCCESS);
  if (s->window->mine) PetscCall(WeightsVerifyFloors(s->dae, WindowGetState(s->window, s->window->mine - 1)));
  if (small) PetscCall(MeasureNoise(s));
  PetscCall(Weigh(s));
  *noise = (PetscBool)(WindowNorms(s, s->now).excess <= allowed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FieldsHaveConverged(Newton s, PetscBool *have)
{
  PetscFunctionBegin;
  if (s->window->mine) PetscCall(WeightsVerifyFloors(s->dae, WindowGetState(s->window, s->window->mine - 1)));
  WeightsRaiseFloors(s->dae, NULL, 1 / (PetscReal)s->window->active);
  PetscCall(Weigh(s));
  *have = (PetscBool)(WindowNorms(s, s->now).excess == 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GetRowWeights(void *solver, PetscReal weights[])
{
  Newton             s      = (Newton)solver;
  const TimeLayout  *layout = &s->window->layout;
  const PetscMPIInt  owner  = TimeLayoutOwner(layout, 0);
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  if (layout->grid.rank == owner) {
    WindowGetStep(s->window, 0, values);
    const RowWeights w = WeightsOfStep(s->dae, 0, s->n, values[0], values[s->nodes]);

    for (PetscInt i = 0; i < s->n; i++) weights[i] = w.scale[i] * PetscMin(w.weight[i], MAX_WEIGHT);
  }
  PetscCall(Broadcast(layout->grid.time, weights, s->n, MPIU_REAL, owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DropRoundoff(Newton s)
{
  const PetscInt     M = s->window->radau->nodes;
  const PetscScalar *values[MAX_NODES + 1];
  PetscScalar       *R;

  PetscFunctionBegin;
  PetscCall(VecGetArray(s->R, &R));
  for (PetscInt k = 0; k < s->window->mine; k++) {
    WindowGetStep(s->window, (s->window->layout.mine.firstplane + k) / M, values);
    const RowWeights weights = WeightsOfStep(s->dae, 0, s->n, values[0], values[M]);
    PetscScalar     *r       = PLANE(R, k, s->n);

    for (PetscInt i = 0; i < s->n; i++) r[i] = Magnitude(r[i]) * weights.scale[i] <= weights.floor[i] ? 0 : r[i];
  }
  PetscCall(VecRestoreArray(s->R, &R));
  PetscFunctionReturn(PETSC_SUCCESS);
}
