/* The one weighted norm: each unknown's tolerance, and the round-off below which no tolerance can go. docs/method.md explains both. */
#include "ts/impls/paradiag/weights/weightsimpl.h"
#include "sys/reduce.h"

#define ROUNDOFF      (16 * PETSC_MACHINE_EPSILON)  /* of a sum, relative to its terms */
#define NOISE         1e-4                          /* the most that a function's noise may cost an unknown in one window */
#define PAST_ROUNDOFF (100 * PETSC_MACHINE_EPSILON) /* of its largest size so far, which a function such as 1 - exp(u) does not lose */
#define WEAK_RESPONSE 1e-3                          /* of what the Jacobian says; a random change rarely meets less by chance */
#define UNDERSHOOT    1e-6                          /* a field that goes no further below zero counts as positive */
#define DRIFT         0.5 /* of its field's size: how far an unknown may move before the floors are worked out again */

static PetscErrorCode SetTolerances(Weights d, Tolerances t)
{
  Scales          *c   = &d->scales;
  const Tolerances was = c->tolerances;

  PetscFunctionBegin;
  if (!t.vrtol && !t.vatol && !was.vrtol && !was.vatol && t.rtol == was.rtol && t.atol == was.atol && t.share == was.share &&
      t.maxrtol == was.maxrtol && t.maxatol == was.maxatol)
    PetscFunctionReturn(PETSC_SUCCESS);
  c->tolerances = t;
  c->valid      = PETSC_FALSE;
  if (t.vatol) PetscCall(VecCopyToPlane(t.vatol, d->moved[0]));
  if (t.vrtol) PetscCall(VecCopyToPlane(t.vrtol, d->moved[1]));
  for (PetscInt i = 0; i < d->n; i++) {
    /* A huge entry takes an unknown out of the error test, but its equation must still be solved */
    const PetscReal rtol = t.vrtol && PetscRealPart(d->moved[1][i]) < 1 ? PetscRealPart(d->moved[1][i]) : t.rtol;
    const PetscReal size = PetscMax(t.atol, c->peak[i]), given = t.vatol ? PetscRealPart(d->moved[0][i]) : t.atol;
    const PetscReal atol = given <= size ? given : PetscMax(rtol, PETSC_MACHINE_EPSILON) * size;

    c->rtol[i] = PetscMin(t.share * rtol, t.maxrtol);
    c->atol[i] = PetscMin(t.share * atol, t.maxatol);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

SIMD_KERNEL static void Remember(PetscInt n, const PetscScalar u[restrict], PetscReal peak[restrict], PetscReal trough[restrict])
{
  for (PetscInt i = 0; i < n; i++) {
    peak[i]   = PetscMax(peak[i], Magnitude(u[i]));
    trough[i] = PetscMax(trough[i], -PetscRealPart(u[i]));
  }
}

void WeightsRemember(Weights d, const PetscScalar u[])
{
  Remember(d->n, u, d->scales.peak, d->scales.trough);
}

PetscErrorCode WeightsBeginWindow(Weights d, Tolerances tolerances, const PetscScalar start[], PetscBool restart)
{
  PetscFunctionBegin;
  if (restart) PetscCall(PetscArrayzero(d->scales.peak, d->n));
  if (restart) PetscCall(PetscArrayzero(d->scales.trough, d->n));
  WeightsRemember(d, start);
  PetscCall(SetTolerances(d, tolerances));
  /* The function may have changed since the last window, and a stale base value would swamp the differences */
  if (d->jacobian.noise > 0) PetscCall(d->function(d->ctx, d->base.t, d->baseu, d->baseudot, d->basef));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FieldSizes(Weights d, const PetscScalar a[], const PetscScalar b[], PetscReal size[])
{
  const PetscInt n = d->n;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) size[i] = PetscMax(Magnitude(a[i]), Magnitude(b[i]));
  PetscCall(FieldsSpread(d->structure.fields, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the sizes: floor is the round-off of a row's terms, self that for each unit of its own unknown, and reach the size that the unknown
   would have if those terms did not cancel. */
SIMD_KERNEL static void SetRowFloors(PetscInt n, const Structure *r, const Scales *c, PetscReal h, PetscReal shift)
{
#pragma GCC ivdep
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal mass = r->mass[i], own = r->own[i], size = c->size[i], terms = c->floor[i], pivot = PetscMax(own, 0) + shift * mass;
    const PetscReal weight = mass > 0 ? mass / h : r->stiffness[i], scale = 1 / (weight > 0 && weight < INFINITY ? weight : 1);
    const PetscReal reach = PetscMax(PetscMax(size, c->reach[i]), terms / (own >= 0 ? pivot : INFINITY)), floor = ROUNDOFF * terms * scale;

    c->scale[i] = scale;
    c->floor[i] = floor;
    c->self[i]  = ROUNDOFF * pivot * scale;
    c->reach[i] = reach;
    /* The residual of a stiff row is mostly round-off that the block solves damp, but no more of it is forgiven than the field's tolerance */
    c->absolute[i] = c->atol[i] + PetscMin(floor, c->rtol[i] * size) + ROUNDOFF * reach + UNDERFLOW;
  }
}

static PetscErrorCode SetFloorsFromSizes(Weights d)
{
  PetscFunctionBegin;
  PetscCall(StructureReach(d, SlopeShift(d->base), 1, d->scales.size, d->scales.floor));
  PetscCall(StructureReachBack(d, d->scales.floor, d->scales.reach));
  SetRowFloors(d->n, &d->structure, &d->scales, d->base.h, SlopeShift(d->base));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SIMD_KERNEL static PetscBool HasDrifted(PetscInt n, const Scales *c, const PetscScalar a[], const PetscScalar b[])
{
  PetscInt64 count = 0;

  for (PetscInt i = 0; i < n; i++) count += PetscMax(Magnitude(a[i] - c->basis[i]), Magnitude(b[i] - c->basis[i])) > DRIFT * c->size[i];
  return (PetscBool)(count > 0);
}

static PetscBool SizesDiffer(PetscInt n, const PetscReal a[], const PetscReal b[])
{
  for (PetscInt i = 0; i < n; i++)
    if (!(PetscAbsReal(a[i] - b[i]) <= DRIFT * b[i])) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The smaller end counts, so that neither a steep decay nor steps that have diverged make the others look like round-off. */
PetscErrorCode WeightsSetFloors(Weights d, PetscBool moved, const PetscScalar *const ends[4])
{
  Scales   *c     = &d->scales;
  PetscBool stale = (PetscBool)(!c->valid || (moved && HasDrifted(d->n, c, ends[0], ends[3])));

  PetscFunctionBegin;
  PetscCall(ReduceAny(d->layout->comm, &stale));
  if (!stale) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(c->basis, ends[3], d->n));
  PetscCall(FieldSizes(d, ends[0], ends[1], c->weight));
  if (ends[2]) PetscCall(FieldSizes(d, ends[2], ends[3], c->work));
  for (PetscInt i = 0; ends[2] && i < d->n; i++) c->weight[i] = PetscMin(c->work[i], c->weight[i]);
  stale = (PetscBool)(!c->valid || SizesDiffer(d->n, c->weight, c->size)); /* a wave moves, but keeps its height */
  PetscCall(ReduceAny(d->layout->comm, &stale));
  if (!stale) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(c->size, c->weight, d->n));
  PetscCall(SetFloorsFromSizes(d));
  c->valid = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

SIMD_KERNEL static void SetWeights(const Scales *c, PetscInt first, PetscInt count, const PetscScalar start[], const PetscScalar end[],
                                   PetscReal weight[restrict], PetscReal floor[restrict])
{
  for (PetscInt k = 0, i = first; k < count; k++, i++) {
    const PetscReal size = PetscMax(Magnitude(start[i]), Magnitude(end[i]));

    weight[k] = 1 / ((c->rtol[i] + ROUNDOFF) * size + c->absolute[i]);
    floor[k]  = c->floor[i] + c->self[i] * (size + UNDERFLOW);
  }
}

RowWeights WeightsOfStep(Weights d, PetscInt first, PetscInt count, const PetscScalar start[], const PetscScalar end[])
{
  const Scales *c = &d->scales;

  SetWeights(c, first, count, start, end, c->weight, c->stepfloor);
  return (RowWeights){c->scale + first, c->stepfloor, c->weight};
}

/* A Jacobian that is far too stiff would make every residual look like round-off, or like a small change. */
PetscErrorCode WeightsVerifyFloors(Weights d, State state)
{
  Scales      *c = &d->scales;
  PetscScalar *f;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(d->n, &f));
  PetscCall(d->function(d->ctx, state.t, state.u, state.udot, f));
  for (PetscInt seed = 0; seed < 2; seed++) {
    PetscCall(ProbeFunction(d, state, c->size, f, seed));
    for (PetscInt i = 0; i < d->n; i++) c->work[i] = PetscMax(seed ? c->work[i] : 0, Magnitude(d->response[i]));
  }
  for (PetscInt i = 0; i < d->n; i++) {
    const PetscReal shown = c->work[i] / PETSC_SQRT_MACHINE_EPSILON / WEAK_RESPONSE, said = c->floor[i] / c->scale[i] / ROUNDOFF;

    if (!(shown < said)) continue;
    const PetscReal scale = shown > 0 ? PetscMax(c->scale[i], c->size[i] / shown) : c->scale[i], share = shown / said * scale / c->scale[i];

    c->valid    = PETSC_FALSE;
    c->scale[i] = scale;
    c->floor[i] *= share;
    c->self[i] *= share;
  }
  PetscCall(PetscFree(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WeightsRaiseFloors(Weights d, const PetscReal noise[], PetscReal share)
{
  Scales *c = &d->scales;

  c->valid = PETSC_FALSE;
  for (PetscInt i = 0; i < d->n; i++) {
    const PetscReal floor = noise ? 2 * noise[i] * c->scale[i] : c->rtol[i] * c->size[i] * share;

    if (floor < INFINITY) c->floor[i] = PetscMax(c->floor[i], floor);
  }
}

PetscReal WeightsNoiseRatio(Weights d, PetscBool past, const PetscScalar correction[])
{
  const Scales *c = &d->scales;

  for (PetscInt i = 0; i < d->n; i++) c->work[i] = 1 / (NOISE * c->size[i] + (past ? PAST_ROUNDOFF * c->peak[i] : 0) + c->absolute[i]);
  return PlaneWeightedMax(d->n, correction, c->work);
}

void WeightsWidenToNoise(Weights d, PetscScalar change[])
{
  for (PetscInt i = 0; i < d->n; i++) change[i] = PetscMax(Magnitude(change[i]), PAST_ROUNDOFF * d->scales.peak[i]);
}

/* No step size lowers round-off, nor the error of a multiplier in proportion, which follows that of the other unknowns. */
void WeightsTrimEstimate(Weights d, PetscScalar error[])
{
  for (PetscInt i = 0; i < d->n; i++)
    if (d->structure.multiplier[i] != 0 || Magnitude(error[i]) <= ROUNDOFF * d->base.radau->spread * d->scales.reach[i] + UNDERFLOW)
      error[i] = 0;
}

/* Also leaves in reach the typical sizes, but with zeros where nothing has reached an unknown yet. All time ranks get the same. A
   multiplier gets the largest size: it enters linearly, or only seems one because the last step of differences was too short. */
PetscErrorCode SetTypicalSizes(Weights d)
{
  Scales          *c       = &d->scales;
  const Structure *r       = &d->structure;
  const PetscReal  shift   = SlopeShift(d->base);
  PetscReal        largest = 0;

  PetscFunctionBegin;
  c->valid = PETSC_FALSE;
  if (r->fields) PetscCall(FieldSizes(d, d->baseu, d->baseu, c->size));
  if (r->fields) PetscCall(SetFloorsFromSizes(d));
  for (PetscInt i = 0; i < d->n; i++) {
    const PetscReal f = Magnitude(d->basef[i]) < INFINITY ? Magnitude(d->basef[i]) : 0;

    if (!r->fields) c->reach[i] = PetscMax(Magnitude(d->baseu[i]), f * d->base.h);
    else if (r->own[i] >= 0 && f > 0) c->reach[i] += f / (r->own[i] + shift * r->mass[i]);
    if (!(c->reach[i] > UNDERFLOW && c->reach[i] < INFINITY)) c->reach[i] = 0;
    c->reach[i] = PetscMax(c->reach[i], PAST_ROUNDOFF / PETSC_SQRT_MACHINE_EPSILON * c->peak[i]);
    largest     = PetscMax(largest, c->reach[i]);
  }
  PetscCall(ReduceInPlace(d->layout->comm, &largest, 1, MPIU_REAL, MPI_MAX));
  for (PetscInt i = 0; i < d->n; i++)
    d->typical[i] = c->reach[i] > UNDERFLOW && r->multiplier[i] == 0 ? c->reach[i] : largest > UNDERFLOW ? largest : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsGetTypicalSizes(Weights d, const PetscReal **unknowns, const PetscReal **rows)
{
  PetscFunctionBegin;
  PetscCall(StructureReach(d, SlopeShift(d->base), 1, d->typical, d->typicalrow));
  for (PetscInt i = 0; i < d->n; i++) d->typicalrow[i] = d->typicalrow[i] > 0 ? d->typicalrow[i] : 1;
  *unknowns = d->typical;
  *rows     = d->typicalrow;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsGetLowerLimits(Weights d, const PetscReal **limits)
{
  PetscReal *above = d->scales.work, *below = d->scales.weight;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(above, d->scales.peak, d->n));
  PetscCall(PetscArraycpy(below, d->scales.trough, d->n));
  if (d->structure.fields) PetscCall(FieldsSpread(d->structure.fields, above));
  if (d->structure.fields) PetscCall(FieldsSpread(d->structure.fields, below));
  for (PetscInt i = 0; i < d->n; i++) above[i] = below[i] < UNDERSHOOT * above[i] ? -UNDERSHOOT * above[i] : -INFINITY;
  *limits = above;
  PetscFunctionReturn(PETSC_SUCCESS);
}
