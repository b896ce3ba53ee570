/* The one weighted norm: each unknown's tolerance, and the round-off below which no tolerance can go. docs/method.md explains both. */
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

#define ROUNDOFF      (16 * PETSC_MACHINE_EPSILON)  /* of a sum, relative to its terms */
#define NOISE         1e-4                          /* the most that a function's noise may cost an unknown in one window */
#define PAST_ROUNDOFF (100 * PETSC_MACHINE_EPSILON) /* of its largest size so far, which a function such as 1 - exp(u) does not lose */
#define WEAK_RESPONSE 1e-3                          /* of what the Jacobian says; a random change rarely meets less by chance */
#define UNDERSHOOT    1e-6                          /* a field that goes no further below zero counts as positive */

PetscErrorCode ProblemBeginWindow(Problem p, const PetscScalar start[], PetscBool restart)
{
  const ProblemSettings *settings = p->settings;
  Space                 *s        = &p->space;
  Scales                *c        = &s->scales;
  TS                     ts       = p->ts;
  PetscBool              controls;

  PetscFunctionBegin;
  PetscCall(ProblemControlsError(p, &controls));
  if (controls && ts->vatol) PetscCall(VecCopyToPlane(ts->vatol, s->moved[0]));
  if (controls && ts->vrtol) PetscCall(VecCopyToPlane(ts->vrtol, s->moved[1]));
  for (PetscInt i = 0; i < s->n; i++) {
    c->peak[i] = PetscMax(restart ? 0 : c->peak[i], Magnitude(start[i]));
    c->rtol[i] = settings->rtol;
    c->atol[i] = settings->atol;
  }
  for (PetscInt i = 0; i < s->n && controls; i++) {
    PetscReal atol = ts->vatol ? PetscRealPart(s->moved[0][i]) : ts->atol, rtol = ts->vrtol ? PetscRealPart(s->moved[1][i]) : ts->rtol;

    /* A huge tolerance takes an unknown out of the error test, but its equation must still be solved */
    atol       = ITERATION_SHARE * PetscMin(atol, PetscMax(ts->atol, c->peak[i]));
    rtol       = ITERATION_SHARE * PetscMin(rtol, 1);
    c->rtol[i] = settings->rtolchosen ? PetscMin(rtol, settings->rtol) : rtol;
    c->atol[i] = settings->rtolchosen ? PetscMin(atol, settings->atol) : atol;
  }
  /* The function may have changed since the last window, and a stale base value would swamp the differences */
  if (s->jacobian.noise > 0) PetscCall(ProblemFunction(p, s->base.t, s->baseu, s->baseudot, s->basef, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The larger of an unknown's own size and that of its field, to which an unknown that stands still adds no round-off */
static PetscErrorCode FieldSizes(Problem p, const PetscScalar a[], const PetscScalar b[], PetscReal size[])
{
  const PetscInt n = p->space.n;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) size[i] = a[i] == b[i] ? 0 : PetscMax(Magnitude(a[i]), Magnitude(b[i]));
  PetscCall(FieldsSpread(p->space.structure.fields, size));
  for (PetscInt i = 0; i < n; i++) size[i] = PetscMax(size[i], Magnitude(a[i]));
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
    const PetscReal reach = PetscMax(size, terms / (own >= 0 ? pivot : INFINITY)), floor = ROUNDOFF * terms * scale;

    c->scale[i] = scale;
    c->floor[i] = floor;
    c->self[i]  = ROUNDOFF * pivot * scale;
    c->reach[i] = reach;
    /* The residual of a stiff row is mostly round-off that the block solves damp, but no more of it is forgiven than the field's tolerance */
    c->absolute[i] = c->atol[i] + PetscMin(floor, c->rtol[i] * size) + ROUNDOFF * reach + UNDERFLOW;
  }
}

static PetscErrorCode SetFloorsFromSizes(Problem p, State state)
{
  Space          *s     = &p->space;
  const PetscReal shift = state.radau->spread / state.h;

  PetscFunctionBegin;
  s->scales.spread = state.radau->spread;
  PetscCall(StructureReach(p, shift, 1, s->scales.size, s->scales.floor));
  SetRowFloors(s->n, &s->structure, &s->scales, state.h, shift);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The smaller end counts, so that neither a steep decay nor steps that have diverged make the others look like round-off. */
PetscErrorCode ProblemSetFloors(Problem p, const Radau *radau, PetscReal h, const PetscScalar *const ends[4])
{
  Scales *c = &p->space.scales;

  PetscFunctionBegin;
  PetscCall(FieldSizes(p, ends[0], ends[1], c->size));
  if (ends[2]) PetscCall(FieldSizes(p, ends[2], ends[3], c->work));
  for (PetscInt i = 0; ends[2] && i < p->space.n; i++) c->size[i] = PetscMin(c->work[i], c->size[i]);
  PetscCall(SetFloorsFromSizes(p, (State){.radau = radau, .h = h}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

SIMD_KERNEL static void SetWeights(PetscInt n, const Scales *c, const PetscScalar start[], const PetscScalar end[])
{
#pragma GCC ivdep
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal size = PetscMax(Magnitude(start[i]), Magnitude(end[i]));

    c->weight[i]    = 1 / ((c->rtol[i] + ROUNDOFF) * size + c->absolute[i]);
    c->stepfloor[i] = c->floor[i] + c->self[i] * (size + UNDERFLOW);
  }
}

Weights ProblemWeights(Problem p, const PetscScalar start[], const PetscScalar end[])
{
  const Scales *c = &p->space.scales;

  SetWeights(p->space.n, c, start, end);
  return (Weights){c->scale, c->stepfloor, c->weight};
}

/* A Jacobian that is far too stiff would make every residual look like round-off, or like a small change. */
PetscErrorCode ProblemVerifyFloors(Problem p, State state)
{
  Space       *s = &p->space;
  Scales      *c = &s->scales;
  PetscScalar *f;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(s->n, &f));
  PetscCall(ProblemFunction(p, state.t, state.u, state.udot, f, NULL));
  for (PetscInt seed = 0; seed < 2; seed++) {
    PetscCall(ProbeFunction(p, state, c->size, f, seed));
    for (PetscInt i = 0; i < s->n; i++) c->work[i] = PetscMax(seed ? c->work[i] : 0, Magnitude(s->response[i]));
  }
  for (PetscInt i = 0; i < s->n; i++) {
    const PetscReal shown = c->work[i] / PETSC_SQRT_MACHINE_EPSILON / WEAK_RESPONSE, said = c->floor[i] / c->scale[i] / ROUNDOFF;

    if (!(shown < said)) continue;
    const PetscReal scale = shown > 0 ? PetscMax(c->scale[i], c->size[i] / shown) : c->scale[i], share = shown / said * scale / c->scale[i];

    c->scale[i] = scale;
    c->floor[i] *= share;
    c->self[i] *= share;
  }
  PetscCall(PetscFree(f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ProblemRaiseFloors(Problem p, const PetscReal noise[])
{
  const Scales *c = &p->space.scales;

  for (PetscInt i = 0; i < p->space.n; i++)
    if (noise[i] < INFINITY) c->floor[i] = PetscMax(c->floor[i], 2 * noise[i] * c->scale[i]);
}

PetscReal ProblemNoiseRatio(Problem p, PetscBool past, const PetscScalar correction[])
{
  const Scales *c = &p->space.scales;

  for (PetscInt i = 0; i < p->space.n; i++)
    c->work[i] = 1 / (NOISE * c->size[i] + (past ? PAST_ROUNDOFF * c->peak[i] : 0) + c->absolute[i]);
  return PlaneWeightedMax(p->space.n, correction, c->work);
}

/* No step size lowers round-off, nor the error of a multiplier in proportion, which follows that of the other unknowns. */
PetscErrorCode ProblemErrorNorm(Problem p, const PetscScalar u[], PetscScalar error[], NormType type, PetscReal *norm)
{
  Space    *s = &p->space;
  PetscReal absolute, relative;

  PetscFunctionBegin;
  *norm = PlaneMax(s->n, error);
  PetscCall(ReduceInPlace(s->layout->comm, norm, 1, MPIU_REAL, MPI_MAX));
  if (*norm > PetscSqrtReal(PetscSqrtReal(PETSC_MAX_REAL))) *norm = INFINITY; /* PETSc would overflow */
  if (*norm == INFINITY) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < s->n; i++) {
    const PetscReal roundoff = ROUNDOFF * s->scales.spread * s->scales.reach[i] + UNDERFLOW;

    error[i] = u[i] + (s->structure.multiplier[i] != 0 || Magnitude(error[i]) <= roundoff ? 0 : error[i]);
  }
  PetscCall(PlaneVecRead(&s->u, u));
  PetscCall(PlaneVecRead(&s->udot, error));
  PetscCall(TSErrorWeightedNorm(p->ts, s->u.vec, s->udot.vec, type, norm, &absolute, &relative));
  PetscCall(PlaneVecRelease(&s->u));
  PetscCall(PlaneVecRelease(&s->udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Also leaves in reach the typical sizes, but with zeros where nothing has reached an unknown yet. All time ranks get the same. */
PetscErrorCode SetTypicalSizes(Problem p)
{
  Space           *s       = &p->space;
  Scales          *c       = &s->scales;
  const Structure *r       = &s->structure;
  const PetscReal  shift   = s->base.radau->spread / s->base.h;
  PetscReal        largest = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->n; i++) s->work[i] = s->basef[i] == 0 ? s->baseu[i] : 0;
  if (r->fields) PetscCall(FieldSizes(p, s->baseu, s->work, c->size));
  if (r->fields) PetscCall(SetFloorsFromSizes(p, s->base));
  for (PetscInt i = 0; i < s->n; i++) {
    const PetscReal f = Magnitude(s->basef[i]) < INFINITY ? Magnitude(s->basef[i]) : 0;

    if (!r->fields) c->reach[i] = s->baseu[i] != 0 ? Magnitude(s->baseu[i]) : f * s->base.h;
    else if (r->own[i] >= 0 && f > 0) c->reach[i] += f / (r->own[i] + shift * r->mass[i]);
    if (!(c->reach[i] > UNDERFLOW && c->reach[i] < INFINITY)) c->reach[i] = 0;
    c->reach[i] = PetscMax(c->reach[i], PAST_ROUNDOFF / PETSC_SQRT_MACHINE_EPSILON * c->peak[i]);
    largest     = PetscMax(largest, c->reach[i]);
  }
  PetscCall(ReduceInPlace(s->layout->comm, &largest, 1, MPIU_REAL, MPI_MAX));
  for (PetscInt i = 0; i < s->n; i++) s->typical[i] = c->reach[i] > UNDERFLOW ? c->reach[i] : largest > UNDERFLOW ? largest : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetTypicalSizes(Problem p, const PetscReal **unknowns, const PetscReal **rows)
{
  Space *s = &p->space;

  PetscFunctionBegin;
  PetscCall(StructureReach(p, s->base.radau->spread / s->base.h, 1, s->typical, s->typicalrow));
  for (PetscInt i = 0; i < s->n; i++) s->typicalrow[i] = s->typicalrow[i] > 0 ? s->typicalrow[i] : 1;
  *unknowns = s->typical;
  *rows     = s->typicalrow;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemFindPositive(Problem p, const PetscScalar u[], const PetscReal **sign)
{
  Space     *s     = &p->space;
  PetscReal *above = s->scales.work, *below = s->scales.weight;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < s->n; i++) {
    above[i] = PetscMax(PetscRealPart(u[i]), 0);
    below[i] = PetscMax(-PetscRealPart(u[i]), 0);
  }
  if (s->structure.fields) PetscCall(FieldsSpread(s->structure.fields, above));
  if (s->structure.fields) PetscCall(FieldsSpread(s->structure.fields, below));
  for (PetscInt i = 0; i < s->n; i++) above[i] = below[i] <= UNDERSHOOT * above[i];
  *sign = above;
  PetscFunctionReturn(PETSC_SUCCESS);
}
