/* Blocks solved by a Krylov method on the real form, which is never assembled.

   A complex block [A -C; C A], with C a multiple of B, gets the PRESB preconditioner [A -C; C A + 2C]. Its inverse takes two solves with
   the real matrix A + C, and for symmetric positive terms it puts the spectrum in [1/2, 1], whatever the mesh and the shift. */
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/hierarchy.h"
#include "sys/planes.h"

typedef struct {
  PetscInt     nterms, n;
  Mat         *terms;
  MatNullSpace null, leftnull;
  Hierarchies  hierarchies;
  KSP          ksp[2]; /* for each width; the blocks share them and their Krylov vectors */
  PlaneVec     rhs[2], in, out;
  Vec          solution[2];
  PetscScalar *work;
  const Block *block; /* being solved */
  PetscBool    transpose, coupled;
} Iterative;

static PetscErrorCode MultiplyTerm(Iterative *it, PetscInt t, const PetscScalar x[], PetscScalar y[])
{
  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&it->in, x));
  PetscCall(PlaneVecWrite(&it->out, y));
  PetscCall((it->transpose ? MatMultTranspose : MatMult)(it->terms[t], it->in.vec, it->out.vec));
  PetscCall(PlaneVecRelease(&it->in));
  PetscCall(PlaneVecRelease(&it->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Complex Weight(const Iterative *it, PetscInt t)
{
  return it->transpose ? conj(it->block->weight[t]) : it->block->weight[t];
}

static PetscErrorCode MatMult_Block(Mat A, Vec X, Vec Y)
{
  const PetscScalar *x;
  PetscScalar       *y;
  Iterative         *it;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &it));
  const PetscInt n = it->n, width = it->block->width;

  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArrayWrite(Y, &y));
  for (PetscInt t = 0; t < it->nterms; t++) {
    for (PetscInt p = 0; p < width; p++) PetscCall(MultiplyTerm(it, t, PLANE(x, p, n), PLANE(it->work, p, n)));
    for (PetscInt p = 0; p < width; p++) {
      const PetscReal    weight[] = {1, creal(Weight(it, t)), (p ? 1 : -1) * cimag(Weight(it, t))};
      const PetscScalar *in[]     = {PLANE(y, p, n), PLANE(it->work, p, n), PLANE(it->work, 1 - p, n)};
      const PetscInt     skip     = t ? 0 : 1;

      PlanesCombine(n, 1 + width - skip, weight + skip, in + skip, PLANE(y, p, n));
    }
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArrayWrite(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RemoveNullSpace(Iterative *it, MatNullSpace null, PetscScalar plane[])
{
  PetscFunctionBegin;
  if (!null) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PlaneVecRelease(&it->out));
  PetscCall(VecCopyFromPlane(plane, it->out.vec));
  PetscCall(MatNullSpaceRemove(null, it->out.vec));
  PetscCall(VecCopyToPlane(it->out.vec, plane));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyHierarchy(Iterative *it, const PetscScalar x[], PetscScalar y[])
{
  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&it->in, x));
  PetscCall(PlaneVecWrite(&it->out, y));
  PetscCall((it->transpose ? PCApplyTranspose : PCApply)(((Hierarchy *)it->block->data)->pc, it->in.vec, it->out.vec));
  PetscCall(PlaneVecRelease(&it->in));
  PetscCall(PlaneVecRelease(&it->out));
  PetscCall(RemoveNullSpace(it, it->transpose ? it->leftnull : it->null, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With H = A + C: H h = f1 + f2, H x2 = f2 - C h, x1 = h - x2. The second plane changes sign where C would be negative, and C is scaled
   to the shift that the hierarchy was built for. */
static PetscErrorCode ApplyPRESB(Iterative *it, const PetscScalar f[], PetscScalar x[])
{
  const PetscInt  n        = it->n;
  const Complex   shift    = Weight(it, TERM_MASS);
  const PetscReal sign     = cimag(shift) < 0 ? -1 : 1;
  const PetscReal coupling = sign * cimag(shift) * ((Hierarchy *)it->block->data)->key / (creal(shift) + sign * cimag(shift));

  PetscFunctionBegin;
  PlanesAdd(n, 1, f, sign, f + n, it->work);
  PetscCall(ApplyHierarchy(it, it->work, x));
  PetscCall(MultiplyTerm(it, TERM_MASS, x, it->work));
  PlanesAdd(n, 1, f + n, -sign * coupling, it->work, it->work);
  PetscCall(ApplyHierarchy(it, it->work, x + n));
  PlanesAdd(n, 1, x, -sign, x + n, x);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Block(PC pc, Vec F, Vec X)
{
  const PetscScalar *f;
  PetscScalar       *x;
  Iterative         *it;
  PetscBool          identity;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &it));
  PetscCall(PetscObjectTypeCompare((PetscObject)((Hierarchy *)it->block->data)->pc, PCNONE, &identity));
  PetscCall(VecGetArrayRead(F, &f));
  PetscCall(VecGetArrayWrite(X, &x));
  if (it->block->width == 2 && it->coupled && !identity) PetscCall(ApplyPRESB(it, f, x));
  else
    for (PetscInt p = 0; p < it->block->width; p++) PetscCall(ApplyHierarchy(it, PLANE(f, p, it->n), PLANE(x, p, it->n)));
  PetscCall(VecRestoreArrayRead(F, &f));
  PetscCall(VecRestoreArrayWrite(X, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateKSP(BlockSolver *solver, PetscInt width)
{
  Iterative *it = (Iterative *)solver->data;
  Mat        A;
  PC         pc;

  PetscFunctionBegin;
  PetscCall(MatCreateShell(solver->groups->comm, width * it->n, width * it->n, PETSC_DETERMINE, PETSC_DETERMINE, it, &A));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, (void (*)(void))MatMult_Block));
  PetscCall(MatCreateVecs(A, &it->solution[width - 1], NULL));
  PetscCall(PlaneVecCreate(it->solution[width - 1], &it->rhs[width - 1]));
  PetscCall(BlockKSPCreate(solver, PETSC_FALSE, &it->ksp[width - 1]));
  PetscCall(KSPSetOperators(it->ksp[width - 1], A, A));
  PetscCall(MatDestroy(&A));
  PetscCall(KSPGetPC(it->ksp[width - 1], &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, width == 2 && it->coupled ? "PRESB on the preconditioner below" : "the preconditioner below"));
  PetscCall(PCShellSetContext(pc, it));
  PetscCall(PCShellSetApply(pc, PCApply_Block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(BlockSolver *solver, BlockStatus *status)
{
  Iterative *it = (Iterative *)solver->data;

  PetscFunctionBegin;
  if (!it) {
    PetscCall(PetscNew(&it));
    solver->data = it;
    *it          = (Iterative){.nterms = solver->system->nterms, .n = solver->groups->rows, .coupled = (PetscBool) !!solver->system->radau};
    PetscCall(PetscCalloc2(it->nterms, &it->terms, 2 * it->n, &it->work));
  }
  for (PetscInt t = 0; t < it->nterms; t++)
    PetscCall(GroupsCopyMatrix(solver->groups, solver->system->terms[t], PETSC_FALSE, &it->terms[t]));
  if (!it->in.vec) {
    PetscCall(PlaneVecCreateForMat(it->terms[it->nterms - 1], &it->in));
    PetscCall(PlaneVecCreate(it->in.vec, &it->out));
  }
  PetscCall(MatGetNullSpace(it->terms[it->nterms - 1], &it->null));
  PetscCall(MatGetTransposeNullSpace(it->terms[it->nterms - 1], &it->leftnull));
  PetscCall(HierarchiesUpdate(solver, it->terms, &it->hierarchies));
  *status = BLOCKS_READY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(BlockSolver *solver, Block *block, BlockStatus *status)
{
  Iterative *it = (Iterative *)solver->data;
  Hierarchy *hierarchy;

  PetscFunctionBegin;
  if (!it->ksp[block->width - 1]) PetscCall(CreateKSP(solver, block->width));
  PetscCall(HierarchiesGet(solver, &it->hierarchies, it->terms[it->nterms - 1], block, &hierarchy));
  block->data = hierarchy;
  if (hierarchy->failed) *status = BLOCKS_FAILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(BlockSolver *solver, Block *block, PetscBool transpose, PetscScalar planes[])
{
  Iterative         *it = (Iterative *)solver->data;
  const PetscInt     w  = block->width - 1;
  KSPConvergedReason reason;
  PetscInt           iterations;
  PC                 pc;

  PetscFunctionBegin;
  it->block     = block;
  it->transpose = transpose;
  for (PetscInt p = 0; p < block->width; p++) PetscCall(RemoveNullSpace(it, transpose ? it->null : it->leftnull, PLANE(planes, p, it->n)));
  PetscCall(KSPGetPC(it->ksp[w], &pc));
  PetscCall(PCSetFailedReason(pc, PC_NOERROR)); /* it may have met a NaN in another block */
  PetscCall(KSPSetTolerances(it->ksp[w], solver->rtol, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  PetscCall(PlaneVecRead(&it->rhs[w], planes));
  PetscCall(KSPSolve(it->ksp[w], it->rhs[w].vec, it->solution[w]));
  PetscCall(PlaneVecRelease(&it->rhs[w]));
  PetscCall(VecCopyToPlane(it->solution[w], planes));
  PetscCall(KSPGetConvergedReason(it->ksp[w], &reason));
  PetscCall(KSPGetIterationNumber(it->ksp[w], &iterations));
  solver->counts.solves++;
  solver->counts.iterations += iterations;
  if (reason < 0 && !(solver->forgiving && (reason == KSP_DIVERGED_ITS || reason == KSP_DIVERGED_BREAKDOWN))) solver->counts.failures++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyBlock(Block *block)
{
  block->data = NULL; /* the hierarchies own it */
  return PETSC_SUCCESS;
}

static PetscErrorCode Describe(BlockSolver *solver, char text[], size_t length)
{
  const Iterative *it = (Iterative *)solver->data;

  return PetscSNPrintf(text, length, "iterative, preconditioned by %s%s", solver->choice.borrowpc ? "the application's own " : "",
                       solver->choice.pctype[0] ? solver->choice.pctype : it->hierarchies.fallback);
}

static PetscErrorCode View(BlockSolver *solver, Block *block, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(KSPView(((Iterative *)solver->data)->ksp[block->width - 1], viewer));
  PetscCall(PCView(((Hierarchy *)block->data)->pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(BlockSolver *solver)
{
  Iterative *it = (Iterative *)solver->data;

  PetscFunctionBegin;
  for (int w = 0; w < 2; w++) {
    PetscCall(KSPDestroy(&it->ksp[w]));
    PetscCall(PlaneVecDestroy(&it->rhs[w]));
    PetscCall(VecDestroy(&it->solution[w]));
  }
  PetscCall(PlaneVecDestroy(&it->in));
  PetscCall(PlaneVecDestroy(&it->out));
  PetscCall(HierarchiesDestroy(&it->hierarchies));
  PetscCall(MatsReplace(it->nterms, NULL, it->terms));
  PetscCall(PetscFree2(it->terms, it->work));
  PetscCall(PetscFree(solver->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const BlockOps BlockOpsIterative = {
    .update = Update, .setup = SetUp, .solve = Solve, .destroyblock = DestroyBlock, .describe = Describe, .view = View, .destroy = Destroy};
