/* Measures the residual and the last correction of a window in the weighted norm. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/newton/newtonimpl.h"

/* The weights of a tile stay in the first-level cache. */
void WeighStages(Newton s, const PetscScalar start[], const PetscScalar end[], PetscInt stages, const PetscScalar r[],
                 const PetscScalar d[], Norms norms[])
{
  const PetscInt tile = 512;

  norms->onfloors = WeightsRestOnFloors(s->weights);

  for (PetscInt first = 0; first < s->n; first += tile) {
    const PetscInt   count = PetscMin(tile, s->n - first);
    const RowWeights w     = WeightsOfStep(s->weights, first, count, start, end);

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
    sum.onfloors   = PetscMax(sum.onfloors, stage[m].onfloors);
    sum.doubt      = PetscMax(sum.doubt, stage[m].doubt);
    sum.stop       = PetscMax(sum.stop, stage[m].stop);
    sum.fail       = PetscMax(sum.fail, stage[m].fail);
  }
  return sum;
}

PetscErrorCode WeighPlanes(Newton s, const PetscScalar r[], PetscInt first, PetscInt count, Norms norms[])
{
  const PetscScalar *d, *values[MAX_NODES + 1];
  PetscBool          corrected = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < count; k++) {
    norms[k] = (Norms){.correction = s->largest[first + k]};
    if (norms[k].correction > 0) corrected = PETSC_TRUE;
  }
  WindowGetStep(s->window, (s->window->layout.mine.firstplane + first) / s->nodes, values);
  PetscCall(VecGetArrayRead(s->correction, &d));
  WeighStages(s, values[0], values[s->nodes], count, PLANE(r, first, s->n), corrected ? PLANE(d, first, s->n) : NULL, norms);
  PetscCall(VecRestoreArrayRead(s->correction, &d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ShareNorms(Newton s)
{
  Window w = s->window;

  PetscFunctionBegin;
  s->stage[0].stop = s->stop;
  s->stage[0].fail = -s->stop;
  PetscCall(ReduceInPlace(w->layout.grid.all, s->stage, w->active * s->nodes * NORMS, MPIU_REAL, MPI_MAX));
  for (PetscInt l = 0; l < w->active; l++) s->now[l] = Accumulate(w->radau, l ? s->now[l - 1] : (Norms){0}, PLANE(s->stage, l, s->nodes));
  s->stop = (TSConvergedReason)(s->now[0].fail > 0 ? -s->now[0].fail : s->now[0].stop);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Weigh(Newton s, const PetscScalar r[])
{
  const PetscInt M = s->nodes, first = s->window->layout.mine.firstplane;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(s->stage, s->window->active * M));
  for (PetscInt k = 0, count; k < s->window->mine; k += count) {
    count = PetscMin(M - (first + k) % M, s->window->mine - k);
    PetscCall(WeighPlanes(s, r, k, count, &s->stage[first + k]));
  }
  PetscCall(ShareNorms(s));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SetFloors(Newton s, PetscBool moved)
{
  Window             w = s->window;
  const PetscInt     M = w->radau->nodes, first = w->layout.mine.firstplane / M, last = (w->layout.mine.firstplane + w->mine - 1) / M;
  const PetscScalar *a[MAX_NODES + 1], *b[MAX_NODES + 1];

  PetscFunctionBegin;
  if (!w->mine) PetscFunctionReturn(PETSC_SUCCESS);
  WindowGetStep(s->window, first, a);
  WindowGetStep(s->window, last, b);
  PetscCall(WeightsSetFloors(s->weights, moved, (const PetscScalar *[]){a[0], a[M], last > first ? b[0] : NULL, b[M]}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MoveStart(Newton s, const PetscScalar start[], PetscReal *moved)
{
  PetscFunctionBegin;
  PetscCall(PetscArraycpy(s->work[0], start, s->n));
  WindowMoveStart(s->window, s->work[0]);
  *moved = s->window->mine ? PlaneWeightedMax(s->n, s->work[0], WeightsOfStep(s->weights, 0, s->n, start, start).weight) : 0;
  PetscCall(ReduceInPlace(s->window->layout.grid.all, moved, 1, MPIU_REAL, MPI_MAX));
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
  PetscCall(WindowResidual(s->window, 0, NULL, r, &s->stop));
  PetscCall(WeightsFindResting(s->weights, w->layout.grid.time, w->mine, r));
  PetscCall(SetFloors(s, corrected));
  PetscCall(Weigh(s, r));
  PetscCall(VecRestoreArray(s->R, &r));
  while (finite < (s->stop ? 1 : w->active) && s->now[finite].residual < INFINITY && s->now[finite].correction < INFINITY) finite++;
  if (finite < w->active) PetscCall(Truncate(s, finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Reweigh(Newton s)
{
  const PetscScalar *r;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(s->largest, s->window->mine));
  PetscCall(VecGetArrayRead(s->R, &r));
  PetscCall(WeightsFindResting(s->weights, s->window->layout.grid.time, s->window->mine, r));
  PetscCall(SetFloors(s, PETSC_FALSE));
  PetscCall(Weigh(s, r));
  PetscCall(VecRestoreArrayRead(s->R, &r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GetRowWeights(void *newton, PetscReal weights[])
{
  Newton             s      = (Newton)newton;
  const TimeLayout  *layout = &s->window->layout;
  const PetscMPIInt  owner  = TimeLayoutOwner(layout, 0);
  const PetscScalar *values[MAX_NODES + 1];

  PetscFunctionBegin;
  if (layout->grid.rank == owner) {
    WindowGetStep(s->window, 0, values);
    const RowWeights w = WeightsOfStep(s->weights, 0, s->n, values[0], values[s->nodes]);

    for (PetscInt i = 0; i < s->n; i++)
      weights[i] = w.scale[i] * PetscMin(w.weight[i], PetscSqrtReal(PETSC_MAX_REAL)); /* an unknown may be zero */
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
    const RowWeights weights = WeightsOfStep(s->weights, 0, s->n, values[0], values[M]);
    PetscScalar     *r       = PLANE(R, k, s->n);

    for (PetscInt i = 0; i < s->n; i++) r[i] = Magnitude(r[i]) * weights.scale[i] <= weights.floor[i] ? 0 : r[i];
  }
  PetscCall(VecRestoreArray(s->R, &R));
  PetscFunctionReturn(PETSC_SUCCESS);
}
