/* Blocks assembled in real form, with the two planes interleaved, for any direct solver that PETSc offers. */
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/blocks.h"
#include "sys/memory.h"
#include "sys/planes.h"
#include "sys/reduce.h"

typedef struct {
  PetscInt     nterms;
  Mat         *terms;
  Vec          b[2], x[2]; /* for each width */
  const Block *tried;      /* admit() has just set this one up */
  PetscInt     workspace;  /* that MUMPS is to add to its estimate, in percent; 0 for its default */
} Assembled;

static PetscErrorCode Update(BlockSolver *solver, PETSC_UNUSED BlockStatus *status)
{
  Assembled *a = (Assembled *)solver->data;

  PetscFunctionBegin;
  if (!a) {
    PetscCall(PetscNew(&a));
    solver->data = a;
    a->nterms    = solver->system->nterms;
    PetscCall(PetscCalloc1(a->nterms, &a->terms));
  }
  for (PetscInt t = 0; t < a->nterms; t++) PetscCall(GroupsCopyMatrix(solver->groups, solver->system->terms[t], PETSC_FALSE, &a->terms[t]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddTerm(const Groups *groups, Mat term, Complex weight, PetscInt width, Mat A)
{
  PetscFunctionBegin;
  for (PetscInt row = groups->firstrow; row < groups->firstrow + groups->rows; row++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count;

    PetscCall(MatGetRow(term, row, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) {
      const PetscScalar re = creal(weight) * values[k], im = cimag(weight) * values[k], entries[] = {re, -im, im, re};
      const PetscInt    i[] = {width * row, width * row + 1}, j[] = {width * columns[k], width * columns[k] + 1};

      PetscCall(MatSetValues(A, width, i, width, j, entries, ADD_VALUES));
    }
    PetscCall(MatRestoreRow(term, row, &count, &columns, &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One pass finds the pattern, and another fills it. */
static PetscErrorCode AssembleBlock(const BlockSolver *solver, const Block *block, Mat *A)
{
  const Assembled *a      = (Assembled *)solver->data;
  const Groups    *groups = solver->groups;
  const PetscInt   n      = block->width * groups->rows;
  Mat              passes[2];

  PetscFunctionBegin;
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(MatCreate(groups->comm, &passes[pass]));
    PetscCall(MatSetSizes(passes[pass], n, n, PETSC_DETERMINE, PETSC_DETERMINE));
    PetscCall(MatSetType(passes[pass], pass ? MATAIJ : MATPREALLOCATOR));
    PetscCall(pass ? MatPreallocatorPreallocate(passes[0], PETSC_FALSE, passes[1]) : MatSetUp(passes[0]));
    for (PetscInt t = 0; t < a->nterms; t++) PetscCall(AddTerm(groups, a->terms[t], block->weight[t], block->width, passes[pass]));
    for (PetscInt i = block->width * groups->firstrow; i < block->width * groups->firstrow + n; i++)
      PetscCall(MatSetValue(passes[pass], i, i, 0, ADD_VALUES));
    PetscCall(MatAssemblyBegin(passes[pass], MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(passes[pass], MAT_FINAL_ASSEMBLY));
  }
  PetscCall(MatDestroy(&passes[0]));
  *A = passes[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyBlock(Block *block)
{
  return KSPDestroy((KSP *)&block->data);
}

/* MUMPS sizes its workspace before it pivots, and the real form of a saddle point makes it pivot more than it allows for. */
static PetscErrorCode EnlargeWorkspace(PETSC_UNUSED PC pc, PETSC_UNUSED PetscInt percent)
{
  PetscFunctionBegin;
#if defined(PETSC_HAVE_MUMPS)
  MatSolverType package = NULL;
  PetscBool     is;
  Mat           F;

  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCLU, &is));
  if (is) PetscCall(PCFactorGetMatSolverType(pc, &package));
  PetscCall(PetscStrcmp(package, MATSOLVERMUMPS, &is));
  if (!is) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCFactorSetUpMatSolverType(pc));
  PetscCall(PCFactorGetMatrix(pc, &F));
  PetscCall(MatMumpsSetIcntl(F, 14, percent));
#endif
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *const ScaleNames[] = {"ParaDiagRowScale", "ParaDiagColumnScale"};

/* Unlike an LU that pivots, an SVD loses the constraints of a DAE beside the shift of a short step, unless the block is scaled first. */
static PetscErrorCode Equilibrate(KSP ksp, Mat A)
{
  PetscFunctionBegin;
  for (int columns = 0; columns < 2; columns++) {
    Mat transpose = NULL;
    Vec scale;

    if (columns) PetscCall(MatTranspose(A, MAT_INITIAL_MATRIX, &transpose));
    PetscCall(MatCreateVecs(A, NULL, &scale));
    PetscCall(MatGetRowMaxAbs(columns ? transpose : A, scale, NULL));
    PetscCall(VecReciprocal(scale));
    PetscCall(MatDiagonalScale(A, columns ? NULL : scale, columns ? scale : NULL));
    PetscCall(PetscObjectCompose((PetscObject)ksp, ScaleNames[columns], (PetscObject)scale));
    PetscCall(VecDestroy(&scale));
    PetscCall(MatDestroy(&transpose));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Rescale(KSP ksp, PetscBool columns, Vec x)
{
  Vec scale;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)ksp, ScaleNames[columns], (PetscObject *)&scale));
  if (scale) PetscCall(VecPointwiseMult(x, x, scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(BlockSolver *solver, Block *block, BlockStatus *status)
{
  Assembled *a = (Assembled *)solver->data;
  PetscBool  failed, svd;
  KSP        ksp;
  PC         pc;
  Mat        A;

  PetscFunctionBegin;
  if (block == a->tried) {
    a->tried = NULL;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(DestroyBlock(block));
  PetscCall(AssembleBlock(solver, block, &A));
  if (!a->x[block->width - 1]) PetscCall(MatCreateVecs(A, &a->x[block->width - 1], &a->b[block->width - 1]));
  PetscCall(BlockKSPCreate(solver, &ksp));
  block->data = ksp;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(BlockPCConfigure(solver, PCLU, A, pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSVD, &svd));
  if (svd && !solver->plan->pctype) PetscCall(Equilibrate(ksp, A));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(MatDestroy(&A));
  if (a->workspace) PetscCall(EnlargeWorkspace(pc, a->workspace));
  PetscCall(KSPSetUp(ksp));
  /* Even a dense factor is no more than its rows times the estimate */
  failed = (PetscBool)(pc->failedreason == PC_FACTOR_OUTMEMORY && a->workspace / 100 < PetscMin(solver->system->size, INT_MAX / 400));
  PetscCall(ReduceAny(solver->groups->comm, &failed));
  if (failed) {
    a->workspace = PetscMax(4 * a->workspace, 200);
    PetscCall(SetUp(solver, block, status));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  failed = (PetscBool)(pc->failedreason != PC_NOERROR);
  PetscCall(ReduceAny(solver->groups->comm, &failed));
  if (failed) *status = BLOCKS_FAILED;
  solver->counts.setups++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc cannot tell the size of a factor beforehand, so the first block stands for the rest. */
static PetscErrorCode Admit(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status)
{
  Assembled     *a = (Assembled *)solver->data;
  PetscLogDouble before, after;
  PetscReal      rest = 0;
  PetscBool      fits;

  PetscFunctionBegin;
  a->tried = NULL;
  if (count > 1 && !blocks[0].data) {
    PetscCall(PetscMemoryGetCurrentUsage(&before));
    PetscCall(SetUp(solver, &blocks[0], status));
    PetscCall(PetscMemoryGetCurrentUsage(&after));
    a->tried = &blocks[0];
    for (PetscInt b = 1; b < count; b++) rest += (after - before) * PetscSqr((PetscReal)blocks[b].width / (PetscReal)blocks[0].width);
  }
  PetscCall(MemoryFits(solver->system->layout.grid.all, rest, &fits));
  if (!fits) *status = BLOCKS_TOO_LARGE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(BlockSolver *solver, Block *block, PetscBool transpose, PetscScalar planes[])
{
  const Assembled   *a     = (Assembled *)solver->data;
  const PetscInt     width = block->width, n = solver->groups->rows;
  Vec                B = a->b[width - 1], X = a->x[width - 1];
  PetscScalar       *b;
  const PetscScalar *x;
  const PetscBool    finite = (PetscBool)(PlaneMax(width * n, planes) < INFINITY);
  PetscBool          failed;
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(B, &b));
  for (PetscInt p = 0; p < width; p++)
    for (PetscInt i = 0; i < n; i++) b[width * i + p] = planes[p * n + i];
  PetscCall(VecRestoreArrayWrite(B, &b));
  PetscCall(Rescale((KSP)block->data, transpose, B));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)((KSP)block->data, B, X));
  PetscCall(Rescale((KSP)block->data, (PetscBool)!transpose, X));
  PetscCall(KSPGetConvergedReason((KSP)block->data, &reason));
  PetscCall(VecGetArrayRead(X, &x));
  for (PetscInt p = 0; p < width; p++)
    for (PetscInt i = 0; i < n; i++) planes[p * n + i] = x[width * i + p];
  PetscCall(VecRestoreArrayRead(X, &x));
  solver->counts.solves++;
  failed = (PetscBool)(reason < 0 || (finite && PlaneMax(width * n, planes) == INFINITY)); /* some packages divide by a zero pivot */
  PetscCall(ReduceAny(solver->groups->comm, &failed));
  solver->counts.failures += failed;
  if (failed)
    PetscCall(BlockNoteTrouble(solver, block, "has no solution by its direct solver: check the Jacobian, or attach its null space"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(BlockSolver *solver, char text[], size_t length)
{
  return PetscSNPrintf(text, length, "direct, %s on the real form", solver->plan->pctype ? solver->plan->pctype : PCLU);
}

static PetscErrorCode View(PETSC_UNUSED BlockSolver *solver, Block *block, PetscViewer viewer)
{
  return KSPView((KSP)block->data, viewer);
}

static PetscErrorCode Destroy(BlockSolver *solver)
{
  Assembled *a = (Assembled *)solver->data;

  PetscFunctionBegin;
  PetscCall(MatsReplace(a->nterms, NULL, a->terms));
  for (int w = 0; w < 2; w++) {
    PetscCall(VecDestroy(&a->b[w]));
    PetscCall(VecDestroy(&a->x[w]));
  }
  PetscCall(PetscFree(a->terms));
  PetscCall(PetscFree(solver->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const BlockOps BlockOpsPetsc = {.name         = "petsc",
                                .update       = Update,
                                .admit        = Admit,
                                .setup        = SetUp,
                                .solve        = Solve,
                                .destroyblock = DestroyBlock,
                                .describe     = Describe,
                                .view         = View,
                                .destroy      = Destroy};
