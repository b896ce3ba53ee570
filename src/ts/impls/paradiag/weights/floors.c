/* The scales, floors and weights of the rows, from B, K and the sizes of the fields. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/weights/weightsimpl.h"

static PetscErrorCode FieldSizes(Weights w, const PetscScalar a[], const PetscScalar b[], PetscReal size[])
{
  const PetscInt n = w->n;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) size[i] = PetscMax(Magnitude(a[i]), Magnitude(b[i]));
  PetscCall(FieldsSpread(w->structure.fields, size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finds the terms of each row in its floor. Returns whether the round-off from other unknowns exceeds some unknown's own tolerance. */
SIMD_KERNEL static PetscBool SetRowFloors(PetscInt n, const Structure *r, const Rows *c, PetscReal h, PetscReal shift)
{
  PetscInt64 count = 0;

#pragma GCC ivdep
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal mass = r->mass[i], own = r->own[i], size = c->size[i], terms = c->floor[i], pivot = PetscMax(own, 0) + shift * mass;
    const PetscReal weight = mass > 0 ? mass / h : r->stiffness[i], scale = 1 / (weight > 0 && weight < INFINITY ? weight : 1);
    const PetscReal reach = PetscMax(PetscMax(size, c->reach[i]), terms / (own >= 0 ? pivot : INFINITY));

    c->scale[i] = scale;
    c->floor[i] = ROUNDOFF * terms * scale;
    c->self[i]  = ROUNDOFF * pivot * scale;
    c->reach[i] = reach;
    count += ROUNDOFF * reach > c->atol[i] + (c->rtol[i] + ROUNDOFF / WEAK_SCALE) * size + UNDERFLOW;
  }
  return (PetscBool)(count > 0);
}

static PetscErrorCode SetFloorsFromSizes(Weights w)
{
  PetscFunctionBegin;
  PetscCall(StructureReach(w, SlopeShift(w->base), 1, w->rows.size, w->rows.floor));
  PetscCall(StructureReachBack(w, w->rows.floor, w->rows.reach));
  w->onfloors = SetRowFloors(w->n, &w->structure, &w->rows, w->base.h, SlopeShift(w->base));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool WeightsRestOnFloors(Weights w)
{
  return w->onfloors;
}

SIMD_KERNEL static PetscBool HasDrifted(PetscInt n, const PetscScalar basis[], const PetscReal size[], const PetscScalar a[],
                                        const PetscScalar b[])
{
  PetscInt64 count = 0;

  for (PetscInt i = 0; i < n; i++) count += PetscMax(Magnitude(a[i] - basis[i]), Magnitude(b[i] - basis[i])) > DRIFT * size[i];
  return (PetscBool)(count > 0);
}

/* The smaller of the two steps counts, so that neither a steep decay nor steps that have diverged make the others look like round-off. */
PetscErrorCode WeightsSetFloors(Weights w, PetscBool moved, const PetscScalar *const ends[4])
{
  PetscReal *size  = w->rows.size;
  PetscBool  stale = (PetscBool)(!w->valid || (moved && HasDrifted(w->n, w->basis, w->rows.size, ends[0], ends[3])));

  PetscFunctionBegin;
  PetscCall(ReduceAny(w->layout->comm, &stale));
  if (!stale) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscArraycpy(w->basis, ends[3], w->n));
  PetscCall(FieldSizes(w, ends[0], ends[1], size));
  if (ends[2]) PetscCall(FieldSizes(w, ends[2], ends[3], w->real));
  for (PetscInt i = 0; ends[2] && i < w->n; i++) size[i] = PetscMin(w->real[i], size[i]);
  PetscCall(SetFloorsFromSizes(w));
  w->valid = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The part of an unknown's tolerance that does not depend on its own size. The residual of a stiff row is mostly round-off that the block
   solves damp, but no more of it is forgiven than the tolerance of the field. */
KERNEL PetscReal AbsoluteTolerance(const Rows *c, PetscInt i, PetscReal shown)
{
  return c->atol[i] + PetscMin(shown * c->floor[i], c->rtol[i] * c->size[i]) + ROUNDOFF * PetscMax(shown * c->reach[i], c->size[i]) +
         UNDERFLOW;
}

SIMD_KERNEL static void SetWeights(const Rows *c, PetscInt first, PetscInt count, const PetscScalar start[], const PetscScalar end[],
                                   PetscReal weight[restrict], PetscReal floor[restrict])
{
  for (PetscInt k = 0, i = first; k < count; k++, i++) {
    const PetscReal size = PetscMax(Magnitude(start[i]), Magnitude(end[i]));

    weight[k] = 1 / ((c->rtol[i] + ROUNDOFF) * size + AbsoluteTolerance(c, i, 1));
    floor[k]  = c->floor[i] + c->self[i] * (size + UNDERFLOW);
  }
}

RowWeights WeightsOfStep(Weights w, PetscInt first, PetscInt count, const PetscScalar start[], const PetscScalar end[])
{
  const Rows *c     = &w->rows;
  PetscReal  *scale = w->step[0], *floor = w->step[1], *weight = w->step[2];

  SetWeights(c, first, count, start, end, weight, floor);
  if (!w->probed) return (RowWeights){c->scale + first, floor, weight};
  for (PetscInt k = 0, i = first; k < count; k++, i++) {
    const PetscReal size = PetscMax(Magnitude(start[i]), Magnitude(end[i]));

    scale[k] = c->scale[i] / w->scaleshown[i];
    floor[k] *= w->floorshown[i] / w->scaleshown[i];
    weight[k] = 1 / ((c->rtol[i] + ROUNDOFF) * size + AbsoluteTolerance(c, i, w->floorshown[i]));
  }
  return (RowWeights){scale, floor, weight};
}

void WeightsOfFields(Weights w, PetscReal allowed[])
{
  for (PetscInt i = 0; i < w->n; i++) allowed[i] = w->rows.rtol[i] * w->rows.size[i] / w->rows.scale[i];
}

PetscBool WeightsCouldBeNoise(Weights w, PetscBool past, const PetscScalar correction[])
{
  const Rows *c = &w->rows;

  for (PetscInt i = 0; i < w->n; i++)
    w->real[i] = 1 / (NOISE * c->size[i] + (past ? ROUNDOFF * c->peak[i] : 0) + AbsoluteTolerance(c, i, 1));
  return (PetscBool)(PlaneWeightedMax(w->n, correction, w->real) <= 1);
}

PetscErrorCode WeightsWidenToNoise(Weights w, MPI_Comm time, PetscReal factor, PetscInt stages, PetscScalar change[])
{
  PetscReal *length = w->real;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < w->n; i++) {
    length[i] = ROUNDOFF * w->rows.peak[i];
    for (PetscInt k = 0; k < stages; k++) length[i] = PetscMax(length[i], factor * Magnitude(change[k * w->n + i]));
  }
  PetscCall(ReduceInPlace(time, length, w->n, MPIU_REAL, MPI_MAX));
  for (PetscInt at = 0; at < stages * w->n; at++) change[at] = (PetscRealPart(change[at]) < 0 ? -1 : 1) * length[at % w->n];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each error over its tolerance. No step size lowers round-off, nor the error of a multiplier in proportion, which follows that of the other
   unknowns. Returns how many unknowns PETSc's norm would count. */
SIMD_KERNEL static PetscInt64 WeighErrors(Weights w, const PetscScalar u[], const PetscScalar error[], PetscReal ignored,
                                          PetscReal ratio[restrict])
{
  const PetscReal *rtol = w->rows.errorrtol, *atol = w->rows.erroratol, *reach = w->rows.reach, *multiplier = w->structure.multiplier;
  const PetscReal  roundoff = ROUNDOFF * w->base.radau->spread;
  const PetscInt   n        = w->n;
  PetscInt64       count    = 0;

  for (PetscInt i = 0; i < n; i++) {
    const PetscReal size = PetscAbsScalar(u[i]), other = PetscAbsScalar(u[i] + error[i]), e = PetscAbsScalar(error[i]);
    const PetscReal tolerance = atol[i] + rtol[i] * PetscMax(size, other);
    const int       counts    = (tolerance > 0) & (PetscMin(size, other) >= ignored);

    ratio[i] = (PetscReal)(counts & (multiplier[i] == 0) & (e > roundoff * reach[i] + UNDERFLOW)) * e / (tolerance + UNDERFLOW);
    count += counts;
  }
  return count;
}

SIMD_KERNEL static PetscReal SumOfSquares(PetscInt n, const PetscReal x[])
{
  Quad      sums = {0};
  PetscReal rest = 0;

  for (PetscInt i = 0; i + 3 < n; i += 4) sums += *(const Quad *)(x + i) * *(const Quad *)(x + i);
  for (PetscInt i = n - n % 4; i < n; i++) rest += x[i] * x[i];
  return rest + sums[0] + sums[1] + sums[2] + sums[3];
}

PetscErrorCode WeightsErrorNorm(Weights w, NormType type, PetscReal ignored, const PetscScalar u[], const PetscScalar error[],
                                PetscReal *norm)
{
  PetscReal sums[2] = {0, (PetscReal)WeighErrors(w, u, error, ignored, w->real)};

  PetscFunctionBegin;
  sums[0] = SumOfSquares(w->n, w->real);
  if (type == NORM_2) {
    PetscCall(ReduceInPlace(w->layout->comm, sums, 2, MPIU_REAL, MPI_SUM));
    *norm = sums[0] < INFINITY ? PetscSqrtReal(sums[0] / PetscMax(sums[1], 1)) : INFINITY;
  } else {
    *norm = sums[0] < INFINITY ? 0 : INFINITY;
    for (PetscInt i = 0; i < w->n; i++) *norm = w->real[i] > *norm ? w->real[i] : *norm;
    PetscCall(ReduceInPlace(w->layout->comm, norm, 1, MPIU_REAL, MPI_MAX));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WeightsKeepJumps(Weights w, const PetscReal ratios[], PetscReal time, PetscScalar error[])
{
  const Structure *r = &w->structure;

  for (PetscInt i = 0; i < w->n; i++)
    if (ratios[i] == 1 || r->mass[i] == 0) error[i] = 0;
    else error[i] *= r->mass[i] / (r->mass[i] + time * PetscMax(r->own[i], 0));
}

/* Also leaves the typical sizes in reach, but with zeros where nothing has reached an unknown yet. All time ranks get the same. A
   multiplier gets the largest size: it enters linearly, or only seems one because the last step of differences was too short. */
PetscErrorCode WeightsUpdateTypicalSizes(Weights w)
{
  const Rows      *c       = &w->rows;
  const Structure *r       = &w->structure;
  const PetscReal  shift   = SlopeShift(w->base);
  PetscReal        largest = 0;

  PetscFunctionBegin;
  w->valid = PETSC_FALSE;
  if (r->fields) PetscCall(FieldSizes(w, w->base.u, w->base.u, c->size));
  if (r->fields) PetscCall(SetFloorsFromSizes(w));
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal f = Magnitude(w->basef[i]) < INFINITY ? Magnitude(w->basef[i]) : 0;

    if (!r->fields) c->reach[i] = PetscMax(Magnitude(w->base.u[i]), f * w->base.h);
    else if (r->own[i] >= 0 && f > 0) c->reach[i] += f / (r->own[i] + shift * r->mass[i]);
    if (!(c->reach[i] > UNDERFLOW && c->reach[i] < INFINITY)) c->reach[i] = 0;
    c->reach[i] = PetscMax(c->reach[i], ROUNDOFF / PETSC_SQRT_MACHINE_EPSILON * c->peak[i]);
    largest     = PetscMax(largest, c->reach[i]);
  }
  PetscCall(ReduceInPlace(w->layout->comm, &largest, 1, MPIU_REAL, MPI_MAX));
  for (PetscInt i = 0; i < w->n; i++)
    w->typical[i] = c->reach[i] > UNDERFLOW && r->multiplier[i] == 0 ? c->reach[i] : largest > UNDERFLOW ? largest : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsGetTypicalSizes(Weights w, const PetscReal **unknowns, const PetscReal **rows)
{
  PetscFunctionBegin;
  *unknowns = w->typical;
  if (!rows) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(StructureReach(w, SlopeShift(w->base), 1, w->typical, w->typicalrow));
  for (PetscInt i = 0; i < w->n; i++) w->typicalrow[i] = w->typicalrow[i] > 0 ? w->typicalrow[i] : 1;
  *rows = w->typicalrow;
  PetscFunctionReturn(PETSC_SUCCESS);
}
