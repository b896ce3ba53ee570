/* Gets B and K from the application's Jacobian callbacks. The parts are combined in copies: TSComputeIJacobian() would combine them in the
   application's own matrices, by which its function may multiply. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/alphacirc.h"
#include "ts/impls/paradiag/problem/problemimpl.h"

typedef enum {
  ROUTE_NONE,        /* no matrix */
  ROUTE_DIFFERENCES, /* a matrix, or room for one, that PETSc would fill by differences */
  ROUTE_TS,
  ROUTE_SNES /* a callback of the SNES's own, or one that -snes_test_jacobian should see */
} Route;

PetscErrorCode RestoreRHSJacobian(TS ts)
{
  PetscFunctionBegin;
  if (ts->rhsjacobian.scale != -1) PetscFunctionReturn(PETSC_SUCCESS);
  for (int k = 0; k < (ts->Brhs && ts->Brhs != ts->Arhs ? 2 : 1) && ts->Arhs == ts->snes->jacobian; k++) {
    PetscCall(MatShift(k ? ts->Brhs : ts->Arhs, -ts->rhsjacobian.shift));
    PetscCall(MatScale(k ? ts->Brhs : ts->Arhs, -1));
  }
  ts->rhsjacobian.shift = 0;
  ts->rhsjacobian.scale = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without SNESSetUp(), which would start nonlinear preconditioners and subdomain solvers that nobody uses */
static PetscErrorCode FindRoute(Problem p, Route *route, PetscBool *pattern)
{
  SNES             snes = p->ts->snes;
  const Callbacks *c    = &p->callbacks;
  const PetscBool  ours = (PetscBool)(!c->snesjacobian || c->snesjacobian == SNESTSFormJacobian);
  const PetscBool  none = (PetscBool)(ours && !c->ijacobian && !c->rhsjacobian && !c->i2jacobian),
                  small = (PetscBool)(p->layout->N <= MAX_DENSE_ROWS);
  PetscBool nogrid, particles, dense, entries, test;

  PetscFunctionBegin;
  *route = ROUTE_NONE;
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->dm, DMSHELL, &nogrid));
  PetscCall(PetscObjectTypeCompare((PetscObject)p->ts->dm, DMSWARM, &particles));
  if ((snes->mf && !snes->mf_operator) || c->snesjacobian == MatMFFDComputeJacobian) PetscFunctionReturn(PETSC_SUCCESS);
  if (none && !snes->jacobian_pre && (particles || (nogrid && !small && !p->lend))) PetscFunctionReturn(PETSC_SUCCESS);
  if (!snes->vec_func) PetscCall(VecDuplicate(p->ts->vec_sol, &snes->vec_func));
  PetscCall(SNESSetSolution(snes, p->argument));
  if (!snes->jacobian_pre) { /* with entries: the products without them are ours */
    const PetscBool mf = snes->mf;

    snes->mf = snes->mf_operator = PETSC_FALSE;
    PetscCall(SNESSetUpMatrices(snes));
    snes->mf = snes->mf_operator = mf;
  }
  if (!snes->jacobian) PetscCall(SNESSetJacobian(snes, snes->jacobian_pre, NULL, NULL, NULL));
  PetscCall(MatHasEntries(snes->jacobian_pre, &entries));
  PetscCall(MatAssembled(snes->jacobian_pre, pattern));
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)snes->jacobian_pre, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  PetscCall(PetscOptionsHasName(((PetscObject)snes)->options, ((PetscObject)snes)->prefix, "-snes_test_jacobian", &test));
  *pattern = (PetscBool)(*pattern && !dense && c->snesjacobian != SNESComputeJacobianDefault);
  if (none || c->snesjacobian == SNESComputeJacobianDefault || c->snesjacobian == SNESComputeJacobianDefaultColor) {
    if (entries) *route = *pattern || small ? ROUTE_DIFFERENCES : ROUTE_SNES;
    if (none && *route == ROUTE_SNES) PetscCall(SNESSetJacobian(snes, NULL, NULL, SNESComputeJacobianDefault, NULL));
  } else *route = ours && !test ? ROUTE_TS : ROUTE_SNES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ComputeThroughSNES(Problem p, PetscReal shift)
{
  SNES           snes = p->ts->snes, npc = snes->npc;
  const PetscInt lag = snes->lagjacobian;

  PetscFunctionBegin;
  PetscCall(EnterSNES(p, p->state, shift));
  PetscCall(SNESComputeFunction(snes, p->argument, snes->vec_func)); /* differences, and some callbacks, count on it */
  snes->lagjacobian         = 1;                                     /* either of these would skip the callback */
  snes->npc                 = NULL;
  const PetscErrorCode ierr = SNESComputeJacobian(snes, p->argument, snes->jacobian, snes->jacobian_pre);

  snes->lagjacobian = lag;
  snes->npc         = npc;
  PetscCall(ierr);
  PetscCall(LeaveSNES(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills the matrices of the SNES: with the implicit part alone on the TS's route. */
static PetscErrorCode ComputeShifted(Problem p, Route route, PetscReal shift)
{
  SNES  snes = p->ts->snes;
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&p->udot, p->state.udot));
  PetscCall(CallbackBegin(p, p->state.t, &outer));
  if (route == ROUTE_SNES) PetscCall(ComputeThroughSNES(p, shift));
  else PetscCall(TSComputeIJacobian(p->ts, p->state.t, p->argument, p->udot.vec, shift, snes->jacobian, snes->jacobian_pre, PETSC_TRUE));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscCall(PlaneVecRelease(&p->udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the TS the matrices that it would give itself, if the application has named none. */
static PetscErrorCode ComputeRHS(Problem p)
{
  TS        ts = p->ts;
  Mat       A = ts->snes->jacobian, P = ts->snes->jacobian_pre;
  PetscBool entries;
  Phase     outer;

  PetscFunctionBegin;
  PetscCall(MatHasEntries(A, &entries));
  if (!ts->Arhs && p->callbacks.ijacobian) PetscCall(MatDuplicate(entries ? A : P, MAT_DO_NOT_COPY_VALUES, &ts->Arhs));
  if (!ts->Arhs) PetscCall(MatsReplace(1, &A, &ts->Arhs));
  if (!ts->Brhs) PetscCall(MatsReplace(1, ts->Arhs == A ? &P : &ts->Arhs, &ts->Brhs));
  ts->rhsjacobian.time = PETSC_MIN_REAL; /* the TS does not know of the parameters that the callback sees */
  PetscCall(CallbackBegin(p, p->state.t, &outer));
  PetscCall(TSComputeRHSJacobian(ts, p->state.t, p->argument, ts->Arhs, ts->Brhs));
  PetscCall(CallbackEnd(p, outer, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Neither shift is zero: TSComputeIJacobianConstant() divides by it. */
static PetscErrorCode SeparateTerms(Problem p, Route route, Mat *const terms[2])
{
  const PetscReal low = PetscPowReal(2, PetscCeilReal(-PetscLog2Real(p->state.h))), high = (SHIFT_RATIO + 1) * low;
  Mat             sources[2] = {p->ts->snes->jacobian, p->ts->snes->jacobian_pre};
  PetscBool       entries[2];

  PetscFunctionBegin;
  for (int k = 0; k < 2; k++) PetscCall(MatHasEntries(sources[k], &entries[k]));
  if (sources[0] == sources[1]) entries[1] = PETSC_FALSE;
  for (int term = 0; term < 2 && (entries[0] || entries[1]); term++) {
    PetscCall(ComputeShifted(p, route, term == TERM_MASS ? high : low));
    for (int k = 0; k < 2; k++)
      if (entries[k]) PetscCall(MatAsAIJ(sources[k], PETSC_TRUE, &terms[k][term]));
  }
  for (int k = 0; k < 2; k++) {
    if (!entries[k]) continue;
    PetscCall(MatAddAIJ(terms[k][TERM_MASS], -1, terms[k][TERM_STIFFNESS]));
    PetscCall(MatScale(terms[k][TERM_MASS], 1 / (high - low)));
    PetscCall(MatAddAIJ(terms[k][TERM_STIFFNESS], -low, terms[k][TERM_MASS]));
    PetscCall(MatDropZeros(&terms[k][TERM_MASS])); /* a lumped mass matrix has inherited many from K */
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SubtractRHS(Problem p, Mat *const terms[2])
{
  TS ts = p->ts;

  PetscFunctionBegin;
  PetscCall(ComputeRHS(p));
  for (int k = 0; k < 2; k++) {
    Mat       source = k ? ts->Brhs : ts->Arhs, part;
    PetscBool entries;

    PetscCall(MatHasEntries(source, &entries));
    if (!entries || (p->callbacks.ijacobian ? !terms[k][TERM_STIFFNESS] : k && source == ts->Arhs)) continue;
    PetscCall(MatAsAIJ(source, PETSC_TRUE, &part));
    PetscCall(MatScale(part, -1));
    if (p->callbacks.ijacobian) PetscCall(MatAddAIJ(terms[k][TERM_STIFFNESS], 1, part));
    else PetscCall(MatsReplace(1, &part, &terms[k][TERM_STIFFNESS]));
    if (!p->callbacks.ijacobian) PetscCall(WeightsGetIdentity(p->dae, &terms[k][TERM_MASS]));
    PetscCall(MatDestroy(&part));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where PETSc has had to change the application's matrices, the function must not have noticed. */
static PetscErrorCode CheckFunctionUnchanged(Problem p)
{
  PetscBool changed;

  PetscFunctionBegin;
  PetscCall(WeightsFunctionHasChanged(p->dae, &changed));
  PetscCheck(!changed, p->layout->comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support a function that multiplies by a Jacobian which PETSc must shift in place: give "
             "TSSetRHSJacobian() or TSSetIJacobian() a matrix of its own");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OfferJacobian(void *problem, State state, Offer *offer)
{
  Problem          p       = (Problem)problem;
  const Callbacks *c       = &p->callbacks;
  TS               ts      = p->ts;
  Mat *const       both[2] = {offer->terms, offer->pterms};
  PetscBool        pattern = PETSC_FALSE;
  Route            route;

  PetscFunctionBegin;
  p->state = state;
  PetscCall(VecCopyFromPlane(state.u, p->argument));
  PetscCall(FindRoute(p, &route, &pattern));
  if (p->second.dm) {
    offer->differences = (PetscBool)(route == ROUTE_DIFFERENCES);
    offer->pattern     = pattern ? ts->snes->jacobian_pre : NULL;
    PetscCall(SecondOrderOffer(p, (PetscBool)(route == ROUTE_TS && !ts->snes->mf_operator), offer));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ConvertSlope(p, &p->state));
  if (route == ROUTE_SNES) PetscCall(WeightsSampleFunction(p->dae));
  if (route == ROUTE_SNES || (route == ROUTE_TS && c->ijacobian)) PetscCall(SeparateTerms(p, route, both));
  if (route == ROUTE_TS && c->rhsjacobian && !(p->settings->arkimex && c->ijacobian)) PetscCall(SubtractRHS(p, both));
  if (route == ROUTE_SNES) PetscCall(RestoreRHSJacobian(ts));
  if (route == ROUTE_SNES) PetscCall(CheckFunctionUnchanged(p));
  offer->differences  = (PetscBool)(route == ROUTE_DIFFERENCES);
  offer->pattern      = pattern ? ts->snes->jacobian_pre : NULL;
  offer->partial      = (PetscBool)(route == ROUTE_TS && c->rhsfunction && (!c->rhsjacobian || (p->settings->arkimex && c->ijacobian)));
  offer->matrixfree   = ts->snes->mf_operator;
  offer->identitymass = (PetscBool)(!c->ifunction && c->snesfunction == SNESTSFormFunction && !p->conserved);
  offer->dm           = ts->dm;
  PetscCall(MatGetDeviceType(ts->snes->jacobian_pre, &offer->device));
  PetscCall(PetscArraycpy(offer->nullspaces, ((Mat[]){ts->Arhs, ts->snes->jacobian, ts->Brhs, ts->snes->jacobian_pre}), 4));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application's PC gets a copy where there can be one, of the application's own type. */
static PetscErrorCode BorrowedMatrix(Problem p, PetscReal shift, Mat *P)
{
  const Callbacks *c       = &p->callbacks;
  const Jacobian  *J       = WeightsGetJacobian(p->dae);
  TS               ts      = p->ts;
  PetscBool        pattern = PETSC_FALSE, entries;
  Route            route;

  PetscFunctionBegin;
  if (p->second.dm) {
    PetscCall(SecondOrderShifted(p, shift, P));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(FindRoute(p, &route, &pattern));
  if (route == ROUTE_DIFFERENCES) PetscCall(MatCreateSum(2, (PetscReal[]){shift, 1}, J->pterms, P));
  if (route == ROUTE_NONE) PetscCall(MatCreateComposite(p->layout->comm, 2, J->terms, P));
  if (route == ROUTE_NONE) PetscCall(MatCompositeSetScalings(*P, (PetscScalar[]){shift, 1}));
  if (route == ROUTE_NONE || route == ROUTE_DIFFERENCES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatHasEntries(ts->snes->jacobian_pre, &entries));
  const PetscBool rhsonly = (PetscBool)(route == ROUTE_TS && !c->ijacobian);

  if (rhsonly && !entries) route = ROUTE_SNES;
  if (route == ROUTE_SNES) PetscCall(WeightsSampleFunction(p->dae));
  if (!rhsonly || !entries) PetscCall(ComputeShifted(p, route, shift));
  if (entries) PetscCall(MatDuplicate(rhsonly ? ts->Brhs : ts->snes->jacobian_pre, MAT_COPY_VALUES, P));
  else PetscCall(MatsReplace(1, &ts->snes->jacobian_pre, P));
  if (entries && rhsonly) PetscCall(MatScale(*P, -1));
  if (entries && rhsonly) PetscCall(MatSetOption(*P, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (entries && rhsonly) PetscCall(MatShift(*P, shift));
  if (entries && !rhsonly && route == ROUTE_TS && ts->Brhs && ts->Brhs != ts->snes->jacobian_pre)
    PetscCall(MatAXPY(*P, -1, ts->Brhs, ts->axpy_pattern));
  if (entries) PetscCall(RestoreRHSJacobian(ts));
  if (route == ROUTE_SNES) PetscCall(CheckFunctionUnchanged(p));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareBorrowedPC(Problem p)
{
  Mat       P = NULL;
  PetscBool entries, multigrid;
  PetscInt  bs;
  KSP       ksp;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(BorrowedMatrix(p, BorrowedShift(p->state.radau->nodes, p->state.h), &P));
  PetscCall(MatHasEntries(P, &entries));
  if (entries && p->borrowed) PetscCall(MatCopy(P, p->borrowed, DIFFERENT_NONZERO_PATTERN)); /* the PC keeps what depends on the pattern */
  else PetscCall(MatsReplace(1, &P, &p->borrowed));
  PetscCall(MatDestroy(&P));
  PetscCall(MatGetBlockSize(p->borrowed, &bs));
  if (entries && bs == 1 && p->rows->bs > 1) PetscCall(MatSetBlockSize(p->borrowed, p->rows->bs));
  if (entries) PetscCall(MatSetOption(p->borrowed, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (entries) PetscCall(MatCopyNullSpaces(p->ts->snes->jacobian_pre, p->borrowed));
  PetscCall(SNESGetKSP(p->ts->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCMG, &multigrid));
  if (multigrid) PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH));
  PetscCall(PCSetReusePreconditioner(pc, PETSC_FALSE));
  PetscCall(PCSetOperators(pc, p->borrowed, p->borrowed));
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
  PetscCall(WeightsMassIsIdentity(p->dae, g, &same));
  PetscCall(VecRestoreArrayRead(p->f.vec, &g));
  if (!same)
    PetscCall(PetscFPrintf(p->layout->comm, PETSC_STDERR,
                           "Warning: with a mass matrix M, TSPARADIAG solves M u' - f = G as TSBDF does, while TSARKIMEX solves "
                           "M (u' - G) = f. Give -ts_paradiag_arkimex_rhs 1 for the latter, or 0 to silence this.\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemLinearize(Problem p, State state, PetscBool anew, PetscBool lend, PetscBool *changed)
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_JACOBIAN, &outer));
  p->lend   = lend;
  p->stride = state.h / state.radau->spread;
  PetscCall(RestoreRHSJacobian(p->ts));
  PetscCall(WeightsLinearize(p->dae, state, anew, changed));
  if (!p->warned && !p->second.dm && !p->conserved && !p->settings->arkimexchosen && p->callbacks.ifunction && p->callbacks.rhsfunction)
    PetscCall(WarnOfARKIMEX(p));
  if (lend) PetscCall(PrepareBorrowedPC(p));
  if (lend) *changed = PETSC_TRUE;
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetTerms(Problem p, State state, Mat terms[])
{
  Phase outer;

  PetscFunctionBegin;
  PetscCall(PhaseBegin(PHASE_JACOBIAN, &outer));
  PetscCall(RestoreRHSJacobian(p->ts));
  PetscCall(WeightsGetTerms(p->dae, state, terms));
  PetscCheck(terms[0], p->layout->comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support sensitivities with a Jacobian that is matrix-free or does not fit the function, beyond %d "
             "unknowns: assemble the whole Jacobian, or use -ts_type cn",
             MAX_DENSE_ROWS);
  PetscCall(PhaseEnd(outer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemTransposeBorrowed(Problem p)
{
  PetscBool entries;
  Mat       transpose;

  PetscFunctionBegin;
  PetscCall(MatHasEntries(p->borrowed, &entries));
  if (!entries) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatTranspose(p->borrowed, MAT_INITIAL_MATRIX, &transpose));
  PetscCall(MatCopy(transpose, p->borrowed, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&transpose));
  PetscFunctionReturn(PETSC_SUCCESS);
}
