/* Gets B and K out of the application's shifted Jacobian. Going through its SNES covers callbacks, colouring and -snes_fd alike. */
#include "mat/spatial.h"
#include "ts/impls/paradiag/paradiagimpl.h"
#include "sys/phases.h"
#include "sys/reduce.h"

#define SHIFT_RATIO    64  /* beyond any block's shift, so that B's cancellation error stays below the block's own round-off */
#define MAX_DENSE_ROWS 500 /* for a Jacobian by plain finite differences, when the application offers neither a matrix nor a grid */

static PetscErrorCode ShiftedSlope(TS ts, Vec U, Window **window)
{
  Window            *w = ((TS_ParaDiag *)ts->data)->linearizing;
  const PetscScalar *u;

  PetscFunctionBegin;
  PetscCheck(w, PetscObjectComm((PetscObject)ts), PETSC_ERR_SUP,
             "TSPARADIAG uses the TS's SNES only to evaluate Jacobians: call TSStep() or TSComputeIFunction() instead");
  PetscCall(VecGetArrayRead(U, &u));
  for (PetscInt i = 0; i < w->n; i++) w->slope[i] = w->jacobian.udot[i] + w->jacobian.shift * (u[i] - w->jacobian.u[i]);
  PetscCall(VecRestoreArrayRead(U, &u));
  PetscCall(PlaneVecRead(&w->udot, w->slope));
  *window = w;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESTSFormFunction_ParaDiag(PETSC_UNUSED SNES snes, Vec U, Vec F, TS ts)
{
  Window *w = NULL;

  PetscFunctionBegin;
  PetscCall(ShiftedSlope(ts, U, &w));
  PetscCall(TSComputeIFunction(ts, w->jacobian.t, U, w->udot.vec, F, PETSC_FALSE));
  PetscCall(PlaneVecRelease(&w->udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESTSFormJacobian_ParaDiag(PETSC_UNUSED SNES snes, Vec U, Mat A, Mat P, TS ts)
{
  Window *w = NULL;

  PetscFunctionBegin;
  PetscCall(ShiftedSlope(ts, U, &w));
  PetscCall(TSComputeIJacobian(ts, w->jacobian.t, U, w->udot.vec, w->jacobian.shift, A, P, PETSC_FALSE));
  PetscCall(PlaneVecRelease(&w->udot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Window *w, PetscReal shift)
{
  SNES            snes = w->ts->snes;
  const PetscInt  lag  = snes->lagjacobian;
  const PetscReal h    = w->ts->time_step;
  Phase           outer;

  PetscFunctionBegin;
  w->jacobian.shift = shift;
  snes->lagjacobian = 1; /* we decide ourselves when a Jacobian is due */
  PetscCall(PhaseBegin(PHASE_CALLBACK, &outer));
  PetscCall(TSPreStage(w->ts, w->jacobian.t));
  PetscCall(SNESComputeFunction(snes, w->jacobian.state, snes->vec_func)); /* differences, and some callbacks, count on it */
  PetscCall(SNESComputeJacobian(snes, w->jacobian.state, snes->jacobian, snes->jacobian_pre));
  PetscCall(PhaseEnd(outer));
  snes->lagjacobian = lag;
  w->ts->time_step  = h;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TS has negated the application's own right-hand side matrix, which its function may be using. */
static PetscErrorCode RestoreRHSJacobian(TS ts)
{
  PetscFunctionBegin;
  if (ts->snes->jacobian != ts->Arhs || ts->snes->mf || ts->rhsjacobian.scale != -1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatScale(ts->snes->jacobian, -1));
  if (ts->snes->jacobian_pre != ts->snes->jacobian) PetscCall(MatScale(ts->snes->jacobian_pre, -1));
  ts->rhsjacobian.scale = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Products with a lumped mass matrix are much cheaper without the zeros that it inherits from K. */
static PetscErrorCode CompressIfDiagonal(const Window *w, Mat *B)
{
  PetscBool coupled = PETSC_FALSE;
  Vec       diagonal;

  PetscFunctionBegin;
  for (PetscInt row = w->firstrow; row < w->firstrow + w->n && !coupled; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count;

    PetscCall(MatGetRow(*B, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++)
      if (columns[k] != row && values[k] != 0) coupled = PETSC_TRUE;
    PetscCall(MatRestoreRow(*B, row, &count, &columns, &values));
  }
  PetscCall(ReduceAny(w->grid.space, &coupled));
  if (coupled) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(*B, NULL, &diagonal));
  PetscCall(MatGetDiagonal(*B, diagonal));
  PetscCall(MatDestroy(B));
  PetscCall(MatCreateDiagonalAIJ(w->grid.space, w->n, diagonal, B));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sources are the application's matrices that have entries, or NULL. Neither shift is zero: TSComputeIJacobianConstant() divides by it. */
static PetscErrorCode SeparateTerms(Window *w, const Mat sources[2], Mat *const terms[2])
{
  const PetscReal  low = PetscPowReal(2, PetscCeilReal(-PetscLog2Real(w->h))), high = (SHIFT_RATIO + 1) * low;
  PetscObjectState before[2] = {0}, after;
  PetscBool        aij;

  PetscFunctionBegin;
  PetscCall(Evaluate(w, high));
  for (int k = 0; k < 2; k++) {
    if (!sources[k]) continue;
    PetscCall(MatAsAIJ(sources[k], PETSC_TRUE, &terms[k][TERM_MASS]));
    PetscCall(MatGetNonzeroState(sources[k], &before[k]));
  }
  PetscCall(Evaluate(w, low));
  for (int k = 0; k < 2; k++) {
    if (!sources[k]) continue;
    PetscCall(MatAsAIJ(sources[k], PETSC_TRUE, &terms[k][TERM_STIFFNESS]));
    PetscCall(MatGetNonzeroState(sources[k], &after));
    PetscCall(PetscObjectTypeCompareAny((PetscObject)sources[k], &aij, MATSEQAIJ, MATMPIAIJ, ""));
    const MatStructure pattern = aij && after == before[k] ? SAME_NONZERO_PATTERN : UNKNOWN_NONZERO_PATTERN;

    PetscCall(MatAXPY(terms[k][TERM_MASS], -1, terms[k][TERM_STIFFNESS], pattern));
    PetscCall(MatScale(terms[k][TERM_MASS], 1 / (high - low)));
    PetscCall(MatAXPY(terms[k][TERM_STIFFNESS], -low, terms[k][TERM_MASS], pattern));
    PetscCall(MatCopyNullSpaces(sources[k], terms[k][TERM_STIFFNESS]));
    PetscCall(CompressIfDiagonal(w, &terms[k][TERM_MASS]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a shift, TS leaves no round-off in the matrices that it changes in place. */
static PetscErrorCode TakeStiffness(Window *w, const Mat sources[2], Mat *const terms[2])
{
  PetscFunctionBegin;
  PetscCall(Evaluate(w, 0));
  for (int k = 0; k < 2; k++) {
    if (!sources[k]) continue;
    PetscCall(MatAsAIJ(sources[k], PETSC_TRUE, &terms[k][TERM_STIFFNESS]));
    PetscCall(MatCopyNullSpaces(sources[k], terms[k][TERM_STIFFNESS]));
    PetscCall(MatCreateDiagonalAIJ(w->grid.space, w->n, NULL, &terms[k][TERM_MASS]));
  }
  PetscCall(RestoreRHSJacobian(w->ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The application's PC gets a copy where there can be one, because evaluating the function may change the original. */
static PetscErrorCode PrepareBorrowedPC(Window *w)
{
  Jacobian *J = &w->jacobian;
  Mat       P = w->ts->snes->jacobian_pre;
  PetscBool entries, multigrid;
  KSP       ksp;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(Evaluate(w, BorrowedShift(w->radau->nodes, w->h)));
  PetscCall(MatHasEntries(P, &entries));
  if (entries && J->borrowed) PetscCall(MatCopy(P, J->borrowed, UNKNOWN_NONZERO_PATTERN));
  else if (entries) PetscCall(MatDuplicate(P, MAT_COPY_VALUES, &J->borrowed));
  if (entries) PetscCall(MatCopyNullSpaces(P, J->borrowed));
  PetscCall(SNESGetKSP(w->ts->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCMG, &multigrid));
  if (multigrid) PetscCall(PCMGSetGalerkin(pc, PC_MG_GALERKIN_BOTH));
  PetscCall(PCSetReusePreconditioner(pc, PETSC_FALSE));
  PetscCall(PCSetOperators(pc, entries ? J->borrowed : P, entries ? J->borrowed : P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscBool identitymass; /* u' enters the function as it stands */
  PetscBool unshifted;    /* TS, not the application, adds the shift to the Jacobian */
  PetscBool nomatrix;
} Form;

static PetscErrorCode FindForm(const Window *w, Form *form)
{
  PetscErrorCode (*ifunction)(TS, PetscReal, Vec, Vec, Vec, void *);
  PetscErrorCode (*ijacobian)(TS, PetscReal, Vec, Vec, PetscReal, Mat, Mat, void *);
  PetscErrorCode (*rhsjacobian)(TS, PetscReal, Vec, Mat, Mat, void *);
  PetscErrorCode (*snesjacobian)(SNES, Vec, Mat, Mat, void *);
  PetscBool nogrid, particles;
  DM        dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(w->ts, &dm));
  PetscCall(DMTSGetIFunction(dm, &ifunction, NULL));
  PetscCall(DMTSGetIJacobian(dm, &ijacobian, NULL));
  PetscCall(DMTSGetRHSJacobian(dm, &rhsjacobian, NULL));
  PetscCall(DMSNESGetJacobian(dm, &snesjacobian, NULL));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMSHELL, &nogrid));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMSWARM, &particles));
  nogrid             = (PetscBool)(particles || (nogrid && w->size > MAX_DENSE_ROWS));
  form->identitymass = (PetscBool)!ifunction;
  form->unshifted    = (PetscBool)(!ijacobian && (!ifunction || (rhsjacobian && snesjacobian == SNESTSFormJacobian)));
  form->nomatrix     = (PetscBool)(!snesjacobian && !w->ts->snes->jacobian_pre && nogrid && !w->borrowspc);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a type of SNES that needs no Jacobian itself, such as SNESNGMRES */
static PetscErrorCode SetUpMatrices(SNES snes)
{
  PetscErrorCode (*jacobian)(SNES, Vec, Mat, Mat, void *);
  PetscBool dense;

  PetscFunctionBegin;
  PetscCall(SNESSetUpMatrices(snes));
  PetscCall(SNESGetJacobian(snes, NULL, NULL, &jacobian, NULL));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)snes->jacobian_pre, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  if (!jacobian) PetscCall(SNESSetJacobian(snes, NULL, NULL, dense ? SNESComputeJacobianDefault : SNESComputeJacobianDefaultColor, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromApplication(Window *w, Form form, Mat terms[], Mat pterms[])
{
  SNES      snes       = w->ts->snes;
  Mat       sources[2] = {NULL, NULL};
  PetscBool has;

  PetscFunctionBegin;
  PetscCall(VecCopyFromPlane(w->jacobian.u, w->jacobian.state));
  PetscCall(SNESSetSolution(snes, w->jacobian.state));
  PetscCall(SNESSetUp(snes));
  if (!snes->jacobian || !snes->jacobian_pre) PetscCall(SetUpMatrices(snes));
  PetscCall(MatHasEntries(snes->jacobian, &has));
  if (has) sources[0] = snes->jacobian;
  PetscCall(MatHasEntries(snes->jacobian_pre, &has));
  if (has && snes->jacobian_pre != snes->jacobian) sources[1] = snes->jacobian_pre;
  if (sources[0] || sources[1]) PetscCall((form.unshifted ? TakeStiffness : SeparateTerms)(w, sources, (Mat *const[]){terms, pterms}));
  if (w->borrowspc) PetscCall(PrepareBorrowedPC(w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode Linearize(Window *w, Mat terms[], Mat pterms[])
{
  TS_ParaDiag *pd   = (TS_ParaDiag *)w->ts->data;
  Form         form = {0};

  PetscFunctionBegin;
  PetscCall(FindForm(w, &form));
  pd->linearizing = w;
  if (!form.nomatrix) PetscCall(FromApplication(w, form, terms, pterms));
  pd->linearizing = NULL;
  if (terms[TERM_STIFFNESS]) {
    if (!pterms[TERM_STIFFNESS]) PetscCall(MatsReplace(2, terms, pterms));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (form.identitymass) PetscCall(MatCreateDiagonalAIJ(w->grid.space, w->n, NULL, &terms[TERM_MASS]));
  else PetscCall(DifferenceTermCreate(w, TERM_MASS, &terms[TERM_MASS]));
  PetscCall(DifferenceTermCreate(w, TERM_STIFFNESS, &terms[TERM_STIFFNESS]));
  if (!form.nomatrix) PetscCall(MatCopyNullSpaces(w->ts->snes->jacobian, terms[TERM_STIFFNESS]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
