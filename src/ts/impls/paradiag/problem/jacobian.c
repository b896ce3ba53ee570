/* Gets B and K from the application's Jacobian callbacks. The parts are combined in copies: TSComputeIJacobian() would combine them in the
   application's own matrices, by which its function may multiply. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/alphacirc.h"
#include "sys/reduce.h"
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

/* The lower shift is a power of two, so that scaling by it is exact. It is not zero, since TSComputeIJacobianConstant() divides by it. */
PetscReal LowShift(Problem p)
{
  return PetscPowReal(2, PetscCeilReal(-PetscLog2Real(p->state.h)));
}

/* The mass of a row is its response over its change, and is taken for 1 if the function's own size has swallowed the response. The ratio
   leaves it two thirds of its digits. */
PetscErrorCode ChooseShiftRatio(Problem p, Mat J, PetscReal low, const PetscScalar change[], const PetscScalar response[], PetscReal *ratio)
{
  const PetscScalar *largest;
  Vec                rows;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(J, NULL, &rows));
  PetscCall(MatGetRowMaxAbs(J, rows, NULL));
  PetscCall(VecGetArrayRead(rows, &largest));
  *ratio = 1;
  for (PetscInt i = 0; i < p->rows->n; i++) {
    const PetscReal mass = response[i] != 0 ? Magnitude(response[i]) / Magnitude(change[i]) : 1;
    const PetscReal need = PetscCbrtReal(PETSC_MACHINE_EPSILON) * Magnitude(largest[i]) / (low * mass);

    if (need > *ratio && need < PetscSqrtReal(PETSC_MAX_REAL)) *ratio = PetscPowReal(2, PetscCeilReal(PetscLog2Real(need)));
  }
  PetscCall(VecRestoreArrayRead(rows, &largest));
  PetscCall(VecDestroy(&rows));
  PetscCall(ReduceInPlace(p->rows->comm, ratio, 1, MPIU_REAL, MPI_MAX));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B from the Jacobian at a second shift. Each of the two matrices J that is not NULL holds it at the first. */
static PetscErrorCode SeparateMass(Problem p, Route route, const Mat J[2])
{
  const Mat       sources[2] = {p->ts->snes->jacobian, p->ts->snes->jacobian_pre};
  const PetscReal low        = LowShift(p);
  PetscReal       ratio;

  PetscFunctionBegin;
  PetscCall(ChooseShiftRatio(p, J[0] ? J[0] : J[1], low, p->work[0], p->work[1], &ratio));
  PetscCall(PetscInfo(p->ts, "Taking the mass matrix from the shifts %g and %g\n", (double)low, (double)((ratio + 1) * low)));
  PetscCall(ComputeShifted(p, route, (ratio + 1) * low));
  PetscCall(MatsReplace(2, NULL, p->mass));
  for (int k = 0; k < 2; k++) {
    if (!J[k]) continue;
    PetscCall(MatAsAIJ(sources[k], PETSC_TRUE, &p->mass[k]));
    PetscCall(MatAddAIJ(p->mass[k], -1, J[k]));
    PetscCall(MatScale(p->mass[k], 1 / (ratio * low)));
    PetscCall(MatDropZeros(&p->mass[k])); /* a lumped mass matrix has inherited many from K */
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J -= shift B, where B has the pattern of J or as a rule a part of it */
static PetscErrorCode SubtractMass(Mat J, PetscReal shift, Mat B)
{
  MatInfo whole, part;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(J, MAT_GLOBAL_SUM, &whole));
  PetscCall(MatGetInfo(B, MAT_GLOBAL_SUM, &part));
  PetscCall(MatSetOption(J, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(J, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(part.nz_used < whole.nz_used ? MatAXPY(J, -shift, B, SUBSET_NONZERO_PATTERN) : MatAddAIJ(J, -shift, B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application gives shift B + K. One call is enough while the function shows that B has stayed the same. */
static PetscErrorCode SeparateTerms(Problem p, Base base, Route route, Mat *const terms[2])
{
  const Mat sources[2] = {p->ts->snes->jacobian, p->ts->snes->jacobian_pre};
  Mat       J[2]       = {NULL, NULL};
  PetscBool entries[2], known = HasIdentityMass(p);

  PetscFunctionBegin;
  for (int k = 0; k < 2; k++) PetscCall(MatHasEntries(sources[k], &entries[k]));
  if (sources[0] == sources[1]) entries[1] = PETSC_FALSE;
  if (!entries[0] && !entries[1]) PetscFunctionReturn(PETSC_SUCCESS);
  if (!known) PetscCall(ProbeMass(p, base, 0));
  if (!known && p->product[1].vec && !p->mass[0] == !entries[0] && !p->mass[1] == !entries[1])
    PetscCall(MassHolds(p, p->mass[entries[0] ? 0 : 1], base, &known));
  p->state = base.state;
  PetscCall(ConvertSlope(p, &p->state));
  PetscCall(ComputeShifted(p, route, LowShift(p)));
  for (int k = 0; k < 2; k++)
    if (entries[k]) PetscCall(MatAsAIJ(sources[k], PETSC_TRUE, &J[k]));
  if (!known) PetscCall(SeparateMass(p, route, J));
  for (int k = 0; k < 2; k++) {
    if (!entries[k]) continue;
    PetscCall(HasIdentityMass(p) ? GetIdentity(p, &terms[k][TERM_MASS]) : MatsReplace(1, &p->mass[k], &terms[k][TERM_MASS]));
    PetscCall(SubtractMass(J[k], LowShift(p), terms[k][TERM_MASS]));
    terms[k][TERM_STIFFNESS] = J[k];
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
    if (!p->callbacks.ijacobian) PetscCall(GetIdentity(p, &terms[k][TERM_MASS]));
    PetscCall(MatDestroy(&part));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The function at the Jacobian's state, with a slope added, since a changed mass matrix would not show at rest */
static PetscErrorCode SampleFunction(Problem p, State state, PetscScalar f[])
{
  const PetscReal size = PlaneMax(p->layout->n, state.u);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < p->layout->n; i++) p->work[2][i] = state.udot[i] + (size > 0 ? size : 1) / state.h;
  PetscCall(ProblemEquation(p, state.t, state.u, p->work[2], f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where PETSc has had to change the application's matrices, the function must give the same sample as before. */
static PetscErrorCode CheckFunctionUnchanged(Problem p, State state)
{
  PetscReal max[3];

  PetscFunctionBegin;
  PetscCall(SampleFunction(p, state, p->work[0]));
  PlaneSubtract(p->layout->n, p->work[0], p->work[3], &max[0], &max[1]);
  max[2] = PlaneMax(p->layout->n, state.u) / state.h;
  PetscCall(ReduceInPlace(p->layout->comm, max, 3, MPIU_REAL, MPI_MAX));
  PetscCheck(!(max[0] > PETSC_SQRT_MACHINE_EPSILON * (max[1] + max[2])), p->layout->comm, PETSC_ERR_SUP,
             "TSPARADIAG does not support a function that multiplies by a Jacobian which PETSc must shift in place: give "
             "TSSetRHSJacobian() or TSSetIJacobian() a matrix of its own");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OfferJacobian(Problem p, Base base, Offer *offer)
{
  const Callbacks *c       = &p->callbacks;
  TS               ts      = p->ts;
  Mat *const       both[2] = {offer->terms, offer->pterms};
  PetscBool        pattern = PETSC_FALSE;
  Route            route;

  PetscFunctionBegin;
  p->state = base.state;
  PetscCall(VecCopyFromPlane(base.state.u, p->argument));
  PetscCall(FindRoute(p, &route, &pattern));
  offer->differences = (PetscBool)(route == ROUTE_DIFFERENCES);
  offer->pattern     = pattern ? ts->snes->jacobian_pre : NULL;
  if (p->second.dm) {
    PetscCall(SecondOrderOffer(p, base, (PetscBool)(route == ROUTE_TS && !ts->snes->mf_operator), offer));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (route == ROUTE_SNES) PetscCall(SampleFunction(p, base.state, p->work[3]));
  if (route == ROUTE_SNES || (route == ROUTE_TS && c->ijacobian)) PetscCall(SeparateTerms(p, base, route, both));
  if (route == ROUTE_TS && c->rhsjacobian && !(p->settings->arkimex && c->ijacobian)) PetscCall(SubtractRHS(p, both));
  if (route == ROUTE_SNES) PetscCall(RestoreRHSJacobian(ts));
  if (route == ROUTE_SNES) PetscCall(CheckFunctionUnchanged(p, base.state));
  offer->partial    = (PetscBool)(route == ROUTE_TS && c->rhsfunction && (!c->rhsjacobian || (p->settings->arkimex && c->ijacobian)));
  offer->matrixfree = ts->snes->mf_operator;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application's PC gets a copy where there can be one, of the application's own type. */
static PetscErrorCode BorrowedMatrix(Problem p, PetscReal shift, Mat *P)
{
  const Callbacks *c       = &p->callbacks;
  const Jacobian  *J       = &p->jacobian;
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
  if (route == ROUTE_SNES) PetscCall(SampleFunction(p, p->base.state, p->work[3]));
  p->state = p->base.state;
  PetscCall(ConvertSlope(p, &p->state));
  if (!rhsonly || !entries) PetscCall(ComputeShifted(p, route, shift));
  if (entries) PetscCall(MatDuplicate(rhsonly ? ts->Brhs : ts->snes->jacobian_pre, MAT_COPY_VALUES, P));
  else PetscCall(MatsReplace(1, &ts->snes->jacobian_pre, P));
  if (entries && rhsonly) PetscCall(MatScale(*P, -1));
  if (entries && rhsonly) PetscCall(MatSetOption(*P, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  if (entries && rhsonly) PetscCall(MatShift(*P, shift));
  if (entries && !rhsonly && route == ROUTE_TS && ts->Brhs && ts->Brhs != ts->snes->jacobian_pre)
    PetscCall(MatAXPY(*P, -1, ts->Brhs, ts->axpy_pattern));
  if (entries) PetscCall(RestoreRHSJacobian(ts));
  if (route == ROUTE_SNES) PetscCall(CheckFunctionUnchanged(p, p->base.state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PrepareBorrowedPC(Problem p)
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
