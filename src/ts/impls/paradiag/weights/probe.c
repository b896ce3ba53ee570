/* Checks B and K against the function, by its response to a random change. A single change is upwards, since many functions end at zero. */
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/weights/weightsimpl.h"

/* Changes u by ofvalue times work, and u' by ofslope times it. */
static PetscErrorCode Respond(Weights w, State state, PetscReal ofvalue, PetscReal ofslope, const PetscScalar f[])
{
  PetscFunctionBegin;
  PlanesAdd(w->n, 1, state.u, ofvalue, w->work, w->moved[0]);
  PlanesAdd(w->n, 1, state.udot, ofslope, w->work, w->moved[1]);
  PetscCall(w->function(w->ctx, state.t, w->moved[0], w->moved[1], w->response));
  PlanesAdd(w->n, 1, w->response, -1, f, w->response);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SetRandomChange(Weights w, const PetscReal size[], PetscInt seed)
{
  const PetscInt64 first = (PetscInt64)seed * w->layout->N + w->layout->rstart;

  for (PetscInt i = 0; i < w->n; i++) w->work[i] = PETSC_SQRT_MACHINE_EPSILON * size[i] * (2 + ProbeValue(first + i)) / 2;
}

/* No unknown is left out, and none changes by less than round-off would hide. */
static void SetProbeChange(Weights w, State state, PetscInt seed)
{
  for (PetscInt i = 0; i < w->n; i++)
    w->real[i] = PetscMax(PetscMax(w->rows.size[i], w->typical[i]), PetscMax(Magnitude(state.u[i]), w->rows.atol[i]));
  SetRandomChange(w, w->real, seed);
}

PetscErrorCode ProbeBase(Weights w, const PetscReal size[])
{
  SetRandomChange(w, size, 0);
  return Respond(w, w->base, 1, SlopeShift(w->base), w->basef);
}

/* y = B or K times work, by the entries that the weights were read off, or by their row sums if there are none */
static PetscErrorCode MultiplyModel(Weights w, PetscInt term, PetscScalar y[])
{
  const PetscReal *sums = term == TERM_MASS ? w->structure.mass : w->structure.stiffness;

  PetscFunctionBegin;
  if (w->model.entries[term]) PetscCall(PlaneMatMult(w->model.entries[term], w->product, w->work, y));
  for (PetscInt i = 0; i < w->n && !w->model.entries[term]; i++) y[i] = sums[i] * w->work[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises each row's share to what its response shows of the expected one, and returns the worst outcome on this rank. */
static ProbeOutcome Compare(Weights w, const PetscScalar expected[], PetscReal shares[])
{
  ProbeOutcome outcome = PROBE_CONFIRMED;

  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal shown = Magnitude(w->response[i]), needed = WEAK_SCALE * Magnitude(expected[i]);

    shares[i] = shown < needed ? PetscMax(shares[i], shown / needed) : 1;
    if (shares[i] < 1) outcome = PROBE_WEAKER;
    else if (!(shown < INFINITY)) outcome = PetscMax(outcome, PROBE_BLIND);
  }
  return outcome;
}

/* The slope changes far more than the value, so that stiffness cannot pass for mass. A constraint is scaled by its stiffness, and one call
   confirms both kinds of row. But a seeming constraint may have a mass that K has hidden, so a weak one is measured by a call of its own. */
static PetscErrorCode ProbeScales(Weights w, State state, const PetscScalar f[], PetscBool apart, ProbeOutcome *outcome)
{
  const PetscReal  ofslope = 1 / (PETSC_SQRT_MACHINE_EPSILON * state.radau->spread * state.h);
  const PetscReal *mass    = w->structure.mass;

  PetscFunctionBegin;
  if (apart && w->structure.algebraic) {
    PetscCall(Respond(w, state, 1, SlopeShift(state), f));
    PetscCall(PetscArraycpy(w->opposite, w->response, w->n));
  }
  PetscCall(Respond(w, state, w->structure.algebraic, ofslope, f));
  PetscCall(MultiplyModel(w, TERM_MASS, w->moved[0]));
  if (w->structure.algebraic) PetscCall(MultiplyModel(w, TERM_STIFFNESS, w->moved[1]));
  for (PetscInt i = 0; i < w->n; i++) {
    w->moved[0][i] = mass[i] > 0 ? ofslope * w->moved[0][i] : w->moved[1][i];
    if (mass[i] == 0 && Magnitude(w->response[i]) < WEAK_SCALE * Magnitude(w->moved[0][i])) w->response[i] = apart ? w->opposite[i] : 0;
  }
  *outcome = Compare(w, w->moved[0], w->scaleshown);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A residual is round-off only if a change of that size can undo it. Beside a one-sided penalty, only a change in one direction can. So each
   row shows its response to whichever of two opposite changes works against its residual, unless the function ends there. What B and K
   expect is left in the first moved plane. */
static PetscErrorCode RespondAgainst(Weights w, State state, const PetscScalar f[])
{
  PetscFunctionBegin;
  PetscCall(Respond(w, state, -1, -SlopeShift(state), f));
  PetscCall(PetscArraycpy(w->opposite, w->response, w->n));
  PetscCall(Respond(w, state, 1, SlopeShift(state), f));
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscBool against = (PetscBool)(Magnitude(w->response[i]) < INFINITY && PetscRealPart(PetscConj(f[i]) * w->response[i]) <= 0);

    if (!against && Magnitude(w->opposite[i]) < INFINITY) w->response[i] = w->opposite[i];
  }
  for (PetscInt t = 0; t < 2; t++) PetscCall(MultiplyModel(w, t, w->moved[t]));
  PlanesAdd(w->n, SlopeShift(state), w->moved[TERM_MASS], 1, w->moved[TERM_STIFFNESS], w->moved[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsProbe(Weights w, State state, const PetscScalar f[], int kinds, PetscInt attempt, ProbeOutcome *outcome)
{
  const PetscBool scales = (PetscBool)((kinds & PROBE_SCALES) && !w->model.identitymass), floors = (PetscBool) !!(kinds & PROBE_FLOORS);
  const PetscReal none     = PetscSqrtReal(UNDERFLOW); /* keeps the scale of a row finite that does not respond at all */
  ProbeOutcome    found[2] = {PROBE_CONFIRMED, PROBE_CONFIRMED};

  PetscFunctionBegin;
  *outcome = PROBE_CONFIRMED;
  if (!scales && !floors) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < w->n && !attempt; i++) {
    w->scaleshown[i] = scales ? none : 1;
    w->floorshown[i] = floors ? none : 1;
  }
  SetProbeChange(w, state, attempt);
  if (scales) PetscCall(ProbeScales(w, state, f, (PetscBool)(attempt > 0), &found[0]));
  if (floors) PetscCall(RespondAgainst(w, state, f));
  if (floors) found[1] = Compare(w, w->moved[0], w->floorshown);
  int worst = PetscMax(found[0], found[1]);

  PetscCall(ReduceInPlace(w->layout->comm, &worst, 1, MPI_INT, MPI_MAX));
  *outcome  = (ProbeOutcome)worst;
  w->probed = (PetscBool)(*outcome == PROBE_WEAKER);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsGetSlopeProbe(Weights w, const PetscScalar start[], const PetscScalar end[], PetscScalar change[],
                                    PetscScalar response[])
{
  const RowWeights rows = WeightsOfStep(w, 0, w->n, start, end);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < w->n; i++) change[i] = (2 + ProbeValue(w->layout->rstart + i)) / (NOISE * w->base.h * rows.weight[i]);
  PetscCall(PlaneMatMult(w->model.terms[TERM_MASS], w->product, change, response));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void WeightsEndProbe(Weights w)
{
  w->probed = PETSC_FALSE;
}

PetscErrorCode WeightsMeasureRatios(Weights w, State state, const PetscScalar f[], PetscReal ratios[])
{
  PetscReal *expected = w->step[0];
  PetscBool  differs  = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt attempt = 0; attempt < PROBE_ATTEMPTS && differs; attempt++) {
    SetProbeChange(w, state, attempt);
    PetscCall(RespondAgainst(w, state, f));
    differs = PETSC_FALSE;
    for (PetscInt i = 0; i < w->n; i++) {
      ratios[i]   = PetscMax(attempt ? ratios[i] : 0, Magnitude(w->response[i]));
      expected[i] = PetscMax(attempt ? expected[i] : 0, Magnitude(w->moved[0][i]));
      if (PetscMin(ratios[i], expected[i]) < WEAK_SCALE * PetscMax(ratios[i], expected[i])) differs = PETSC_TRUE;
    }
    PetscCall(ReduceAny(w->layout->comm, &differs));
  }
  for (PetscInt i = 0; i < w->n; i++) {
    const PetscReal ratio = ratios[i] / expected[i];

    ratios[i] = ratio > 0 && ratio < INFINITY && PetscMin(ratio, 1 / ratio) < WEAK_SCALE ? ratio : 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row fits if it does so for any of three changes: beside a kink that is on one side only, and in a noisy function over a long span. */
PetscErrorCode WeightsTestModel(Weights w, PetscBool *fits)
{
  const PetscReal lengths[] = {1, -1, 1 / PetscSqrtReal(PETSC_SQRT_MACHINE_EPSILON)};
  const PetscReal shift     = SlopeShift(w->base);
  PetscReal      *allowed   = w->real;
  PetscBool       misfit    = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(StructureReach(w, MASS_MISMATCH * w->base.radau->nodes / w->base.h, NOISE, w->rows.reach, allowed));
  SetRandomChange(w, w->rows.reach, 0);
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(lengths) && misfit; k++) {
    PetscCall(Respond(w, w->base, lengths[k], lengths[k] * shift, w->basef));
    for (PetscInt t = 0; t < 2; t++) {
      PetscCall(PlaneMatMult(w->model.terms[t], w->product, w->work, w->moved[0]));
      PlanesAdd(w->n, 1, w->response, -lengths[k] * (t == TERM_MASS ? shift : 1), w->moved[0], w->response);
    }
    misfit = PETSC_FALSE;
    for (PetscInt i = 0; i < w->n; i++) {
      const PetscReal off = Magnitude(w->response[i] / lengths[k]) / PETSC_SQRT_MACHINE_EPSILON;

      if (off <= allowed[i] + NOISE * Magnitude(w->basef[i]) + UNDERFLOW || (!k && !(off < INFINITY))) allowed[i] = INFINITY;
      else if (allowed[i] < INFINITY) misfit = PETSC_TRUE;
    }
    PetscCall(ReduceAny(w->layout->comm, &misfit));
  }
  *fits = (PetscBool)!misfit;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsMassIsIdentity(Weights w, const PetscScalar x[], PetscBool *is)
{
  PetscBool differs = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < w->n; i++) w->work[i] = x[i] != 0 || w->structure.mass[i] > 0 ? 2 + ProbeValue(w->layout->rstart + i) : 0;
  PetscCall(PlaneMatMult(w->model.terms[TERM_MASS], w->product, w->work, w->response));
  for (PetscInt i = 0; i < w->n; i++) differs = (PetscBool)(differs || Magnitude(w->response[i] - w->work[i]) > MASS_MISMATCH);
  PetscCall(ReduceAny(w->layout->comm, &differs));
  *is = (PetscBool)!differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}
