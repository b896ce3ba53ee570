/* Keeps B and K at one state, tests them against the function, and mends them by differences where they fail. */
#include "ts/impls/paradiag/weights/weightsimpl.h"
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"

/* A Jacobian serves if it is off by no more than these shares of a row's mass term, which slows the iteration, and of its stiffness. */
#define MASS_MISMATCH      0.01
#define STIFFNESS_MISMATCH 1e-5

const Jacobian *WeightsGetJacobian(Weights d)
{
  return &d->jacobian;
}

void WeightsSetStep(Weights d, const Radau *radau, PetscReal h)
{
  d->base.radau   = radau;
  d->base.h       = h;
  d->scales.valid = PETSC_FALSE;
}

PetscErrorCode WeightsGetIdentity(Weights d, Mat *identity)
{
  PetscFunctionBegin;
  if (!d->identity) PetscCall(MatCreateDiagonalAIJ(d->layout->comm, d->n, NULL, &d->identity));
  PetscCall(PetscObjectReference((PetscObject)d->identity));
  *identity = d->identity;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsMultiplyMass(Weights d, const PetscScalar x[], PetscScalar y[])
{
  return PlaneMatMult(d->jacobian.terms[TERM_MASS], d->product, x, y);
}

PetscErrorCode WeightsRemoveNullSpace(Weights d, PetscScalar change[])
{
  PetscFunctionBegin;
  PetscCall(PlaneVecRelease(&d->product[0]));
  PetscCall(VecCopyFromPlane(change, d->product[0].vec));
  PetscCall(MatNullSpaceRemove(d->jacobian.null, d->product[0].vec));
  PetscCall(VecCopyToPlane(d->product[0].vec, change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Above 1 if some row of the function does not respond as the terms say. An unknown without a size of its own is left alone. */
static PetscErrorCode Mismatch(Weights d, PetscReal *mismatch)
{
  const PetscReal  shift   = SlopeShift(d->base);
  const PetscReal *size    = d->scales.reach;
  PetscReal       *allowed = d->scales.work;

  PetscFunctionBegin;
  PetscCall(StructureReach(d, MASS_MISMATCH * shift, STIFFNESS_MISMATCH, size, allowed));
  PetscCall(ProbeFunction(d, d->base, size, d->basef, 0));
  for (PetscInt t = 0; t < 2; t++) {
    PetscCall(PlaneMatMult(d->jacobian.terms[t], d->product, d->work, d->moved[0]));
    PlanesAdd(d->n, 1, d->response, t == TERM_MASS ? -shift : -1, d->moved[0], d->response);
  }
  *mismatch = 0;
  for (PetscInt i = 0; i < d->n; i++) {
    const PetscReal off = Magnitude(d->response[i]) / PETSC_SQRT_MACHINE_EPSILON;
    const PetscReal may = allowed[i] + STIFFNESS_MISMATCH * Magnitude(d->basef[i]) + UNDERFLOW;

    if (off > *mismatch * may && off < INFINITY) *mismatch = off / may;
  }
  PetscCall(ReduceInPlace(d->layout->comm, mismatch, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differs(const Jacobian *J, const Mat terms[], const Mat pterms[], PetscBool *differs)
{
  PetscBool equal = (PetscBool)(J->terms[0] && terms[0] && !J->noise);

  PetscFunctionBegin;
  for (PetscInt t = TERM_STIFFNESS; t >= 0 && equal; t--) {
    if (terms[t] != J->terms[t]) PetscCall(MatEqual(terms[t], J->terms[t], &equal));
    if (equal && pterms[t] != terms[t]) PetscCall(MatEqual(pterms[t], J->pterms[t], &equal));
  }
  *differs = (PetscBool)!equal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Adopt(Weights d, Mat terms[], Mat pterms[], PetscBool anew)
{
  Jacobian *J          = &d->jacobian;
  Mat       entries[2] = {NULL, NULL};
  PetscBool small;

  PetscFunctionBegin;
  PetscCall(MatsReplace(2, terms[0] ? terms : pterms, entries));
  J->device      = d->offer.device;
  J->secondorder = d->offer.secondorder;
  J->noise       = terms[0] ? 0 : 10 * PETSC_SQRT_MACHINE_EPSILON;
  if (!terms[0]) PetscCall(TermsWithoutEntries(d, terms));
  for (int k = 0; k < 4; k++) {
    Mat K = (k < 2 ? terms : pterms)[TERM_STIFFNESS];

    if (K && d->offer.nullspaces[k]) PetscCall(MatCopyNullSpaces(d->offer.nullspaces[k], K));
  }
  /* Applications attach the null space of K, such as the constants of a Neumann problem, even where the shift removes it */
  PetscCall(MatsKeepCommonNullSpace(terms[TERM_MASS], terms[TERM_STIFFNESS], pterms[TERM_STIFFNESS]));
  PetscCall(MatGetNullSpace(terms[TERM_STIFFNESS], &J->null));
  PetscCall(MatsReplace(2, terms, J->terms));
  PetscCall(MatsReplace(2, pterms, J->pterms));
  for (int k = 0; k < 2 && !d->product[1].vec; k++) PetscCall(PlaneVecCreateForMat(terms[TERM_STIFFNESS], &d->product[k]));
  PetscCall(IsSmallODE(d, &small));
  if (!entries[0] && small) PetscCall(TermsByDifferences(d, SOURCE_FULL, NULL, entries));
  PetscCall(StructureUpdate(d, entries, anew));
  PetscCall(MatsReplace(2, NULL, entries));
  PetscCall(SetTypicalSizes(d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeTerms(Weights d, PetscBool anew, PetscBool *changed)
{
  Offer *offer = &d->offer;

  PetscFunctionBegin;
  *offer = (Offer){0};
  PetscCall(d->ask(d->ctx, d->base, offer));
  if (offer->differences && d->source == SOURCE_OWNER) d->source = offer->pattern ? SOURCE_PATTERN : SOURCE_FULL;
  if (offer->differences || (offer->terms[0] && d->source != SOURCE_OWNER)) {
    Mat lacking[2] = {offer->terms[0], offer->terms[1]};

    PetscCall(TermsByDifferences(d, d->source, offer->differences ? offer->pattern : lacking[TERM_STIFFNESS], offer->terms));
    PetscCall(MatsReplace(2, NULL, lacking));
  }
  if (!offer->pterms[0]) PetscCall(MatsReplace(2, offer->terms, offer->pterms));
  if (offer->matrixfree) PetscCall(MatsReplace(2, NULL, offer->terms));
  PetscCall(Differs(&d->jacobian, offer->terms, offer->pterms, changed));
  if (*changed) PetscCall(Adopt(d, offer->terms, offer->pterms, anew));
  PetscCall(MatsReplace(2, NULL, offer->terms));
  PetscCall(MatsReplace(2, NULL, offer->pterms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only a Jacobian can tell the steps of differences what reaches an unknown near zero, so the first of a source is taken twice. */
static PetscErrorCode ChangeSource(Weights d, JacobianSource source)
{
  PetscBool changed;

  PetscFunctionBegin;
  if (source != d->source) PetscCall(ColoredDestroy(&d->colored));
  d->source = source;
  PetscCall(TakeTerms(d, PETSC_TRUE, &changed));
  if (d->source != SOURCE_OWNER || d->jacobian.noise > 0) PetscCall(TakeTerms(d, PETSC_TRUE, &changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves on to the first source whose terms serve. If none does, the iteration must make do with the old, and none is tried until anew. */
static PetscErrorCode Mend(Weights d, PetscBool anew, PetscBool *changed)
{
  const JacobianSource old = d->source, last = d->layout->N <= MAX_DENSE_ROWS ? SOURCE_FULL : SOURCE_PATTERN;
  PetscReal            mismatch;

  PetscFunctionBegin;
  if (d->jacobian.noise > 0 || (d->jacobian.inexact && !anew)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Mismatch(d, &mismatch));
  while (mismatch > 1 && d->source < last) {
    PetscCall(PetscInfo(NULL, "The function does not respond as its Jacobian says: trying differences\n"));
    PetscCall(ChangeSource(d, (JacobianSource)(d->source + 1)));
    PetscCall(Mismatch(d, &mismatch));
    *changed = PETSC_TRUE;
  }
  d->jacobian.inexact = (PetscBool)(mismatch > 1);
  if (d->jacobian.inexact && d->source != old) PetscCall(ChangeSource(d, old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsLinearize(Weights d, State state, PetscBool anew, PetscBool *changed)
{
  const char *const sources[] = {"the application", "differences on the pattern of its matrix", "differences of every entry"};
  const PetscBool   first     = (PetscBool)!d->jacobian.terms[0];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(d->baseu, state.u, d->n));
  PetscCall(PetscArraycpy(d->baseudot, state.udot, d->n));
  d->base = (State){state.radau, state.t, state.h, d->baseu, d->baseudot};
  PetscCall(d->function(d->ctx, state.t, d->baseu, d->baseudot, d->basef));
  if (first || d->source != SOURCE_OWNER || d->jacobian.noise > 0) PetscCall(SetTypicalSizes(d)); /* for the steps of differences */
  *changed = first;
  PetscCall(first ? ChangeSource(d, SOURCE_OWNER) : TakeTerms(d, anew, changed));
  if (!*changed) PetscCall(SetTypicalSizes(d));
  PetscCall(Mend(d, anew, changed));
  d->jacobian.source = d->jacobian.noise > 0 ? "differences, without entries" : sources[d->source];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TermsAtBase(Weights d, Mat terms[])
{
  const PetscBool small = (PetscBool)(d->layout->N <= MAX_DENSE_ROWS);
  Offer           offer = {0};

  PetscFunctionBegin;
  if (d->jacobian.noise > 0 || d->source != SOURCE_OWNER || d->offer.partial)
    PetscCall(d->function(d->ctx, d->base.t, d->baseu, d->baseudot, d->basef));
  PetscCall(d->ask(d->ctx, d->base, &offer));
  Mat             pattern = offer.differences ? offer.pattern : offer.terms[TERM_STIFFNESS];
  const PetscBool given   = (PetscBool)(offer.terms[0] && !offer.matrixfree && d->source == SOURCE_OWNER && !offer.partial);
  const PetscBool proven  = (PetscBool)(pattern && d->source != SOURCE_FULL && !offer.matrixfree && !(small && d->source == SOURCE_OWNER));

  if (given) PetscCall(MatsReplace(2, offer.terms, terms));
  else if (proven || small) PetscCall(TermsByDifferences(d, proven ? SOURCE_PATTERN : SOURCE_FULL, pattern, terms));
  if (!given && d->source == SOURCE_OWNER && !d->jacobian.noise) PetscCall(ColoredDestroy(&d->colored));
  PetscCall(MatsReplace(2, NULL, offer.terms));
  PetscCall(MatsReplace(2, NULL, offer.pterms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsGetTerms(Weights d, State state, Mat terms[])
{
  PetscScalar *const kept[] = {d->baseu, d->baseudot, d->basef};
  const State        base   = d->base;
  PetscScalar       *f;

  PetscFunctionBegin;
  terms[0] = terms[1] = NULL;
  if (d->jacobian.inexact) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(d->n, &f));
  d->base                   = state;
  d->baseu                  = (PetscScalar *)state.u;
  d->baseudot               = (PetscScalar *)state.udot;
  d->basef                  = f;
  const PetscErrorCode ierr = TermsAtBase(d, terms);

  d->base     = base;
  d->baseu    = kept[0];
  d->baseudot = kept[1];
  d->basef    = kept[2];
  PetscCall(PetscFree(f));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsMassIsIdentity(Weights d, const PetscScalar x[], PetscBool *is)
{
  PetscBool differs = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) d->work[i] = x[i] != 0 || d->structure.mass[i] > 0 ? 2 + ProbeValue(d->layout->rstart + i) : 0;
  PetscCall(WeightsMultiplyMass(d, d->work, d->response));
  for (PetscInt i = 0; i < d->n; i++) differs = (PetscBool)(differs || Magnitude(d->response[i] - d->work[i]) > MASS_MISMATCH);
  PetscCall(ReduceAny(d->layout->comm, &differs));
  *is = (PetscBool)!differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a slope added, since a changed mass matrix would not show at rest */
PetscErrorCode WeightsSampleFunction(Weights d)
{
  const PetscReal size = PlaneMax(d->n, d->baseu);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < d->n; i++) d->moved[0][i] = d->baseudot[i] + (size > 0 ? size : 1) / d->base.h;
  PetscCall(d->function(d->ctx, d->base.t, d->baseu, d->moved[0], d->moved[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightsFunctionHasChanged(Weights d, PetscBool *changed)
{
  PetscReal max[3];

  PetscFunctionBegin;
  PetscCall(d->function(d->ctx, d->base.t, d->baseu, d->moved[0], d->response));
  PlaneSubtract(d->n, d->response, d->moved[1], &max[0], &max[1]);
  max[2] = PlaneMax(d->n, d->baseu) / d->base.h;
  PetscCall(ReduceInPlace(d->layout->comm, max, 3, MPIU_REAL, MPI_MAX));
  *changed = (PetscBool)(max[0] > PETSC_SQRT_MACHINE_EPSILON * (max[1] + max[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
