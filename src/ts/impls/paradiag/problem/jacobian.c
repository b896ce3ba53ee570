/* Keeps B and K at one state, tests them against the function, and mends them by differences where they fail. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

/* A Jacobian serves if it is off by no more than these shares of a row's mass term, which slows the iteration, and of its stiffness. */
#define MASS_MISMATCH      0.01
#define STIFFNESS_MISMATCH 1e-5

const Jacobian *ProblemGetJacobian(Problem p)
{
  return &p->space.jacobian;
}

PetscErrorCode ProblemMultiplyMass(Problem p, const PetscScalar x[], PetscScalar y[])
{
  return PlaneMatMult(p->space.jacobian.terms[TERM_MASS], p->space.product, x, y);
}

/* Above 1 if some row of the function does not respond as the terms say. An unknown without a size of its own is left alone. */
static PetscErrorCode Mismatch(Problem p, const Mat terms[], PetscReal *mismatch)
{
  Space           *s       = &p->space;
  const PetscReal  shift   = s->base.radau->spread / s->base.h;
  const PetscReal *size    = s->scales.reach;
  PetscReal       *allowed = s->scales.work;

  PetscFunctionBegin;
  PetscCall(StructureReach(p, MASS_MISMATCH * shift, STIFFNESS_MISMATCH, size, allowed));
  PetscCall(ProbeFunction(p, s->base, size, s->basef, 0));
  for (PetscInt t = 0; t < 2; t++) {
    PetscCall(PlaneMatMult(terms[t], s->product, s->work, s->moved[0]));
    PlanesAdd(s->n, 1, s->response, t == TERM_MASS ? -shift : -1, s->moved[0], s->response);
  }
  *mismatch = 0;
  for (PetscInt i = 0; i < s->n; i++) {
    const PetscReal off = Magnitude(s->response[i]) / PETSC_SQRT_MACHINE_EPSILON;
    const PetscReal may = allowed[i] + STIFFNESS_MISMATCH * Magnitude(s->basef[i]) + UNDERFLOW;

    if (off > *mismatch * may && off < INFINITY) *mismatch = off / may;
  }
  PetscCall(ReduceInPlace(s->layout->comm, mismatch, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Differs(const Jacobian *J, const Mat terms[], const Mat pterms[], PetscBool *differs)
{
  PetscBool equal = (PetscBool)(J->terms[0] && terms[0] && !J->noise);

  PetscFunctionBegin;
  for (PetscInt t = 0; t < 2 && equal; t++) {
    PetscCall(MatEqual(terms[t], J->terms[t], &equal));
    if (equal && pterms[t] != terms[t]) PetscCall(MatEqual(pterms[t], J->pterms[t], &equal));
  }
  *differs = (PetscBool)!equal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the references. */
static PetscErrorCode Adopt(Problem p, Mat terms[], Mat pterms[], PetscBool anew)
{
  Space    *s         = &p->space;
  Jacobian *J         = &s->jacobian;
  Mat       sources[] = {p->ts->Arhs, p->ts->snes->jacobian, p->ts->Brhs, p->ts->snes->jacobian_pre}, entries[2] = {NULL, NULL};
  PetscBool nogrid;

  PetscFunctionBegin;
  PetscCall(MatsReplace(2, terms[0] ? terms : pterms, entries));
  J->noise = terms[0] ? 0 : 10 * PETSC_SQRT_MACHINE_EPSILON;
  if (!terms[0]) PetscCall(TermsWithoutEntries(p, terms));
  for (int k = 0; k < 4; k++) {
    Mat K = (k < 2 ? terms : pterms)[TERM_STIFFNESS];

    if (K && sources[k]) PetscCall(MatCopyNullSpaces(sources[k], K));
  }
  /* Applications attach the null space of K, such as the constants of a Neumann problem, even where the shift removes it */
  PetscCall(MatsKeepCommonNullSpace(terms[TERM_MASS], terms[TERM_STIFFNESS], pterms[TERM_STIFFNESS]));
  PetscCall(MatsReplace(2, terms, J->terms));
  PetscCall(MatsReplace(2, pterms, J->pterms));
  for (int k = 0; k < 2 && !s->product[1].vec; k++) PetscCall(PlaneVecCreateForMat(terms[TERM_STIFFNESS], &s->product[k]));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->dm, DMSHELL, &nogrid));
  if (!entries[0] && nogrid && s->layout->N <= MAX_ODE_ROWS) PetscCall(TermsByDifferences(p, SOURCE_FULL, NULL, entries));
  PetscCall(StructureUpdate(p, entries, anew));
  PetscCall(MatsReplace(2, NULL, entries));
  PetscCall(SetTypicalSizes(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeTerms(Problem p, PetscBool anew, PetscBool *changed)
{
  Mat terms[2] = {NULL, NULL}, pterms[2] = {NULL, NULL};

  PetscFunctionBegin;
  PetscCall(TermsFromApplication(p, terms, pterms));
  PetscCall(Differs(&p->space.jacobian, terms, pterms, changed));
  if (*changed) PetscCall(Adopt(p, terms, pterms, anew));
  PetscCall(MatsReplace(2, NULL, terms));
  PetscCall(MatsReplace(2, NULL, pterms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves on to the first source whose terms serve. If none does, the iteration must make do, and none is tried until anew. */
static PetscErrorCode Mend(Problem p, PetscBool anew, PetscBool *changed)
{
  Space    *s = &p->space;
  Jacobian *J = &s->jacobian;
  PetscReal mismatch;

  PetscFunctionBegin;
  if (J->noise > 0 || (J->inexact && !anew)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Mismatch(p, J->terms, &mismatch));
  for (int source = (int)s->source + 1; mismatch > 1 && source <= (s->layout->N <= MAX_DENSE_ROWS ? SOURCE_FULL : SOURCE_PATTERN);
       source++) {
    Mat terms[2], pterms[2] = {NULL, NULL};

    PetscCall(ColoredDestroy(&s->colored));
    PetscCall(TermsByDifferences(p, (JacobianSource)source, J->terms[TERM_STIFFNESS], terms));
    PetscCall(Mismatch(p, terms, &mismatch));
    if (mismatch <= 1) {
      PetscCall(PetscInfo(p->ts, "The function does not respond as its Jacobian says: changing to differences\n"));
      PetscCall(MatsReplace(2, J->pterms[0] == J->terms[0] ? terms : J->pterms, pterms));
      PetscCall(Adopt(p, terms, pterms, PETSC_TRUE));
      s->source = (JacobianSource)source;
      *changed  = PETSC_TRUE;
    } else PetscCall(ColoredDestroy(&s->colored));
    PetscCall(MatsReplace(2, NULL, terms));
    PetscCall(MatsReplace(2, NULL, pterms));
  }
  J->inexact = (PetscBool)(mismatch > 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The two readings of an IMEX problem differ where B is not the identity, except in a constraint that has no right-hand side. */
static PetscErrorCode WarnOfARKIMEX(Problem p)
{
  Space    *s       = &p->space;
  PetscBool differs = PETSC_FALSE;
  Phase     outer;

  PetscFunctionBegin;
  if (p->warned || p->settings->arkimexchosen || !p->callbacks.ifunction || !p->callbacks.rhsfunction) PetscFunctionReturn(PETSC_SUCCESS);
  p->warned = PETSC_TRUE;
  PetscCall(PlaneVecWrite(&s->f, s->work));
  PetscCall(CallbackBegin(p, s->base.t, &outer));
  PetscCall(TSComputeRHSFunction(p->ts, s->base.t, s->argument, s->f.vec));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(PlaneVecRelease(&s->f));
  for (PetscInt i = 0; i < s->n; i++) s->work[i] = s->work[i] != 0 || s->structure.mass[i] > 0 ? 2 + ProbeValue(s->layout->rstart + i) : 0;
  PetscCall(ProblemMultiplyMass(p, s->work, s->response));
  for (PetscInt i = 0; i < s->n; i++) differs = (PetscBool)(differs || Magnitude(s->response[i] - s->work[i]) > STIFFNESS_MISMATCH);
  PetscCall(ReduceAny(s->layout->comm, &differs));
  if (differs)
    PetscCall(PetscFPrintf(s->layout->comm, PETSC_STDERR,
                           "Warning: with a mass matrix M, TSPARADIAG solves M u' - f = G as TSBDF does, while TSARKIMEX solves "
                           "M (u' - G) = f. Give -ts_paradiag_arkimex_rhs 1 for the latter, or 0 to silence this.\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemLinearize(Problem p, State state, PetscBool anew, PetscBool *changed)
{
  Space          *s     = &p->space;
  const PetscBool first = (PetscBool)!s->jacobian.terms[0];
  Phase           outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_JACOBIAN, &outer));
  PetscCall(PetscArraycpy(s->baseu, state.u, s->n));
  PetscCall(PetscArraycpy(s->baseudot, state.udot, s->n));
  s->base = (State){state.radau, state.t, state.h, s->baseu, s->baseudot};
  PetscCall(RestoreRHSJacobian(p->ts));
  PetscCall(ProblemFunction(p, state.t, s->baseu, s->baseudot, s->basef, NULL));
  PetscCall(SetTypicalSizes(p));
  PetscCall(TakeTerms(p, (PetscBool)(anew || first), changed));
  /* Only a Jacobian can tell the steps of differences what reaches an unknown near zero */
  if (first && (s->source != SOURCE_APPLICATION || s->jacobian.noise > 0)) PetscCall(TakeTerms(p, PETSC_TRUE, &anew));
  PetscCall(Mend(p, anew, changed));
  PetscCall(WarnOfARKIMEX(p));
  if (p->borrowspc) PetscCall(PrepareBorrowedPC(p));
  if (p->borrowspc) *changed = PETSC_TRUE;
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
