/* Keeps B and K at one state, tests them against the function, and mends them by differences where they fail. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

PetscErrorCode GetIdentity(Problem p, Mat *identity)
{
  PetscFunctionBegin;
  if (!p->identity) PetscCall(MatCreateDiagonalAIJ(p->layout->comm, p->layout->n, NULL, &p->identity));
  PetscCall(PetscObjectReference((PetscObject)p->identity));
  *identity = p->identity;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemMultiplyTerm(Problem p, PetscInt term, const PetscScalar x[], PetscScalar y[])
{
  return PlaneMatMult(p->jacobian.terms[term], p->product, x, y);
}

PetscErrorCode ProblemRemoveNullSpace(Problem p, PetscScalar change[])
{
  PetscFunctionBegin;
  PetscCall(PlaneVecRelease(&p->product[0]));
  PetscCall(VecCopyFromPlane(change, p->product[0].vec));
  PetscCall(MatNullSpaceRemove(p->jacobian.null, p->product[0].vec));
  PetscCall(VecCopyToPlane(p->product[0].vec, change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differs(const Jacobian *J, const Offer *offer, PetscBool *differs)
{
  PetscBool equal = (PetscBool)(J->terms[0] && offer->terms[0] && !J->noise);

  PetscFunctionBegin;
  for (PetscInt t = TERM_STIFFNESS; t >= 0 && equal; t--) {
    if (offer->terms[t] != J->terms[t]) PetscCall(MatEqual(offer->terms[t], J->terms[t], &equal));
    if (equal && offer->pterms[t] != offer->terms[t]) PetscCall(MatEqual(offer->pterms[t], J->pterms[t], &equal));
  }
  *differs = (PetscBool)!equal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeNullSpaces(Problem p, const Offer *offer)
{
  TS        ts          = p->ts;
  const Mat carriers[4] = {ts->Arhs, ts->snes->jacobian, ts->Brhs, ts->snes->jacobian_pre};

  PetscFunctionBegin;
  for (int k = 0; k < 4 && !p->second.dm; k++) {
    Mat K = (k < 2 ? offer->terms : offer->pterms)[TERM_STIFFNESS];

    if (K && carriers[k]) PetscCall(MatCopyNullSpaces(carriers[k], K));
  }
  /* Applications attach the null space of K, such as the constants of a Neumann problem, even where the shift removes it */
  PetscCall(MatsKeepCommonNullSpace(offer->terms[TERM_MASS], offer->terms[TERM_STIFFNESS], offer->pterms[TERM_STIFFNESS]));
  PetscCall(MatGetNullSpace(offer->terms[TERM_STIFFNESS], &p->jacobian.null));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A mass can be too small to show in B. */
static PetscErrorCode IgnoresSlope(Problem p, PetscBool *ignores)
{
  PetscBool same;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < p->layout->n; i++) p->work[0][i] = PetscSqrtReal(PetscSqrtReal(PETSC_MAX_REAL));
  PetscCall(ProblemEquation(p, p->base.state.t, p->base.state.u, p->work[0], p->work[1]));
  PetscCall(PetscArraycmp(p->work[1], p->base.f, p->layout->n, &same));
  PetscBool differs = (PetscBool)!same;

  PetscCall(ReduceAny(p->layout->comm, &differs));
  *ignores = (PetscBool)!differs;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Adopt(Problem p, Offer *offer, PetscBool anew, PetscBool *finite)
{
  Jacobian   *J     = &p->jacobian;
  LinearModel model = {.dm = p->second.dm ? p->second.dm : p->ts->dm, .identitymass = HasIdentityMass(p)};
  PetscBool   small;
  Traits      traits;

  PetscFunctionBegin;
  PetscCall(MatsReplace(2, offer->terms[0] ? offer->terms : offer->pterms, model.entries));
  if (!p->second.dm) PetscCall(MatGetDeviceType(p->ts->snes->jacobian_pre, &J->device));
  J->secondorder = p->second.dm ? PETSC_TRUE : PETSC_FALSE;
  J->noise       = offer->terms[0] ? 0 : 10 * PETSC_SQRT_MACHINE_EPSILON;
  if (!offer->terms[0]) PetscCall(TermsWithoutEntries(p, offer->terms));
  PetscCall(TakeNullSpaces(p, offer));
  PetscCall(MatsReplace(2, offer->terms, J->terms));
  PetscCall(MatsReplace(2, offer->pterms, J->pterms));
  for (int k = 0; k < 2 && !p->product[1].vec; k++) PetscCall(PlaneVecCreateForMat(J->terms[TERM_STIFFNESS], &p->product[k]));
  PetscCall(WeightsWantEntries(p->weights, model.dm, &small));
  if (!model.entries[0] && small) PetscCall(TermsByDifferences(p, p->base, SOURCE_FULL, NULL, model.entries));
  PetscCall(PetscArraycpy(model.terms, J->terms, 2));
  PetscCall(WeightsSetModel(p->weights, &model, anew, &traits));
  PetscCall(MatsReplace(2, NULL, model.entries));
  J->identitymass = model.identitymass;
  J->algebraic    = traits.algebraic;
  J->bounded      = traits.bounded;
  *finite         = traits.finite;
  J->massless     = traits.massless;
  if (J->massless) PetscCall(IgnoresSlope(p, &J->massless));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropOffer(Offer *offer)
{
  PetscFunctionBegin;
  PetscCall(MatsReplace(2, NULL, offer->terms));
  PetscCall(MatsReplace(2, NULL, offer->pterms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A callback may fail after an earlier one has given its part. */
static PetscErrorCode GetOffer(Problem p, Base base, Offer *offer)
{
  PetscFunctionBegin;
  const PetscErrorCode ierr = OfferJacobian(p, base, offer);

  if (ierr) PetscCall(DropOffer(offer));
  PetscCall(ierr);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the terms of an offer by differences. */
static PetscErrorCode DifferenceOffer(Problem p, Base base, JacobianSource source, Offer *offer)
{
  Mat given[2] = {offer->terms[0], offer->terms[1]};

  PetscFunctionBegin;
  PetscCall(TermsByDifferences(p, base, source, offer->differences ? offer->pattern : given[TERM_STIFFNESS], offer->terms));
  PetscCall(MatsReplace(2, NULL, given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeTerms(Problem p, PetscBool anew, PetscBool *changed)
{
  Offer     offer  = {0};
  PetscBool finite = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(GetOffer(p, p->base, &offer));
  if (offer.differences && p->source == SOURCE_APPLICATION) p->source = offer.pattern ? SOURCE_PATTERN : SOURCE_FULL;
  if (offer.differences || (offer.terms[0] && p->source != SOURCE_APPLICATION)) PetscCall(DifferenceOffer(p, p->base, p->source, &offer));
  if (!offer.pterms[0]) PetscCall(MatsReplace(2, offer.terms, offer.pterms));
  if (offer.matrixfree) PetscCall(MatsReplace(2, p->misfit ? NULL : offer.pterms, offer.terms));
  PetscCall(Differs(&p->jacobian, &offer, changed));
  if (*changed) PetscCall(Adopt(p, &offer, anew, &finite));
  /* A formula may be 0/0 at a state where the function is smooth */
  if (!finite && p->source == SOURCE_APPLICATION && !p->jacobian.noise) {
    PetscCall(PetscInfo(p->ts, "The Jacobian at time %g is not finite: taking differences there\n", (double)p->base.state.t));
    PetscCall(DifferenceOffer(p, p->base, SOURCE_PATTERN, &offer));
    PetscCall(MatsReplace(2, offer.terms, offer.pterms));
    PetscCall(Adopt(p, &offer, anew, &finite));
  }
  PetscCall(DropOffer(&offer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only a Jacobian can tell the steps of differences what reaches an unknown near zero, so the first of a source is taken twice. */
static PetscErrorCode ChangeSource(Problem p, JacobianSource source)
{
  PetscBool changed;

  PetscFunctionBegin;
  if (source != p->source) PetscCall(ColoredDestroy(&p->colored));
  p->source = source;
  PetscCall(TakeTerms(p, PETSC_TRUE, &changed));
  if (p->source != SOURCE_APPLICATION || p->jacobian.noise > 0) PetscCall(TakeTerms(p, PETSC_TRUE, &changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves on to the first source whose terms fit the function. If none does, the iteration must make do with the old. */
static PetscErrorCode Mend(Problem p, PetscBool *changed)
{
  const JacobianSource old = p->source, last = p->layout->N <= MAX_DENSE_ROWS ? SOURCE_FULL : SOURCE_PATTERN;
  PetscBool            fits;

  PetscFunctionBegin;
  PetscCall(WeightsTestModel(p->weights, &fits));
  if (!fits && p->ts->snes->mf_operator) {
    PetscCall(PetscInfo(p->ts, "The preconditioner's matrix does not fit the function: taking products by differences\n"));
    p->misfit = fits = *changed = PETSC_TRUE;
    PetscCall(ChangeSource(p, old));
  }
  while (!fits && p->source < last) {
    PetscCall(PetscInfo(p->ts, "The function does not respond as its Jacobian says: trying differences\n"));
    PetscCall(ChangeSource(p, (JacobianSource)(p->source + 1)));
    PetscCall(WeightsTestModel(p->weights, &fits));
    *changed = PETSC_TRUE;
  }
  p->jacobian.inexact = (PetscBool)!fits;
  if (!fits) PetscCall(PetscInfo(p->ts, "No Jacobian fits the function: going on with an inexact one\n"));
  if (!fits && p->source != old) PetscCall(ChangeSource(p, old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The two readings of an IMEX problem differ where B is not the identity, except in a constraint that has no right-hand side. */
static PetscErrorCode WarnOfARKIMEX(Problem p)
{
  const PetscScalar *g;
  PetscBool          same;
  Phase              outer;

  PetscFunctionBegin;
  p->warned = PETSC_TRUE;
  PetscCall(CallbackBegin(p, p->state.t, &outer));
  PetscCall(TSComputeRHSFunction(p->ts, p->state.t, p->argument, p->f.vec));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(VecGetArrayRead(p->f.vec, &g));
  PetscCall(WeightsMassIsIdentity(p->weights, g, &same));
  PetscCall(VecRestoreArrayRead(p->f.vec, &g));
  if (!same)
    PetscCall(PetscFPrintf(p->layout->comm, PETSC_STDERR,
                           "Warning: with a mass matrix M, TSPARADIAG solves M u' - f = G as TSBDF does, while TSARKIMEX solves "
                           "M (u' - G) = f. Give -ts_paradiag_arkimex_rhs 1 for the latter, or 0 to silence this.\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetBase(Problem p, State state)
{
  const PetscInt n = p->layout->n;
  PetscScalar   *u = p->planes, *udot = PLANE(u, 1, n), *f = PLANE(u, 2, n);

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(u, state.u, n));
  PetscCall(PetscArraycpy(udot, state.udot, n));
  p->base   = (Base){{state.radau, state.t, state.h, u, udot}, f};
  p->stride = state.h / state.radau->spread;
  PetscCall(ProblemEquation(p, state.t, u, udot, f));
  WeightsSetBase(p->weights, p->base.state, f);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A wrong Jacobian only slows the iteration, which then asks for one anew. A gradient is wrong with it, so there each one is tested. */
PetscErrorCode ProblemLinearize(Problem p, State state, PetscBool anew, PetscBool lend, PetscBool *changed)
{
  const char *const sources[] = {"the application", "differences on the pattern of its matrix", "differences of every entry"};
  Jacobian         *J         = &p->jacobian;
  const PetscBool   first     = (PetscBool)!J->terms[0];
  const PetscBool   test      = (PetscBool)(first || anew || ((p->ts->trajectory || p->ts->forward_solve) && !J->inexact));
  Phase             outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_JACOBIAN, &outer));
  p->lend = lend;
  PetscCall(RestoreRHSJacobian(p->ts));
  PetscCall(SetBase(p, state));
  if (first || p->source != SOURCE_APPLICATION || J->noise > 0) PetscCall(WeightsUpdateTypicalSizes(p->weights));
  *changed = first;
  PetscCall(first ? ChangeSource(p, SOURCE_APPLICATION) : TakeTerms(p, anew, changed));
  if (!*changed) PetscCall(WeightsUpdateTypicalSizes(p->weights));
  /* One that has been asked for because the iteration is slow, and has not changed, may lack a part */
  if ((test || (!*changed && !J->inexact)) && !J->noise) PetscCall(Mend(p, changed));
  J->source = J->noise > 0 ? "differences, without entries" : sources[p->source];
  if (!p->warned && !p->second.dm && !p->conserved && !p->settings->arkimexchosen && p->callbacks.ifunction && p->callbacks.rhsfunction)
    PetscCall(WarnOfARKIMEX(p));
  if (lend) PetscCall(PrepareBorrowedPC(p));
  if (lend) *changed = PETSC_TRUE;
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetTerms(Problem p, State state, Mat terms[])
{
  const PetscBool small = (PetscBool)(p->layout->N <= MAX_DENSE_ROWS), own = (PetscBool)(p->source == SOURCE_APPLICATION);
  PetscScalar    *f     = PLANE(p->planes, 3, p->layout->n);
  const Base      base  = {state, f};
  Offer           offer = {0};
  Phase           outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_JACOBIAN, &outer));
  PetscCall(RestoreRHSJacobian(p->ts));
  if (!HasIdentityMass(p) || !own || p->jacobian.noise > 0 || !p->callbacks.rhsjacobian)
    PetscCall(ProblemEquation(p, state.t, state.u, state.udot, f));
  PetscCall(GetOffer(p, base, &offer));
  const PetscBool given = (PetscBool)(offer.terms[0] && !offer.matrixfree && own && !offer.partial);
  const PetscBool sparse =
      (PetscBool)((offer.differences ? offer.pattern : offer.terms[0]) && p->source != SOURCE_FULL && !offer.matrixfree && !(small && own));

  PetscCheck(!p->jacobian.inexact && (given || sparse || small), p->layout->comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support sensitivities with a Jacobian that is matrix-free or does not fit the function, beyond %d "
             "unknowns: assemble the whole Jacobian, or use -ts_type cn",
             MAX_DENSE_ROWS);
  if (!given) PetscCall(DifferenceOffer(p, base, sparse ? SOURCE_PATTERN : SOURCE_FULL, &offer));
  p->jacobian.differenced = (PetscBool)!given;
  PetscCall(MatsReplace(2, offer.terms, terms));
  PetscCall(DropOffer(&offer));
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
