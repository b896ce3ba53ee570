/* Blocks solved by a Krylov method on the real form, which is never assembled. Within a solve it uses only operations of Vec and Mat,
   so that they can live on a device.

   A complex block [A -C; C A], with C a multiple of B, gets the PRESB preconditioner [A -C; C A + 2C]. Its inverse takes two solves with
   the real matrix A + C, and for symmetric positive terms it puts the spectrum in [1/2, 1], whatever the mesh and the shift. */
#include "mat/halves.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/presb/hierarchy.h"
#include "sys/planes.h"
#include <petsc/private/kspimpl.h>
#include <petscdmshell.h>

typedef struct {
  PetscErrorCode (*test)(KSP, PetscInt, PetscReal, KSPConvergedReason *, void *); /* the KSP's own */
  PetscReal initial;                                                              /* the first residual */
  PetscReal level;                                                                /* the residual when it had last halved */
  PetscInt  since;                                                                /* the iteration at which it had */
} Plateau;

typedef struct {
  PetscInt     nterms, n;
  Mat         *terms;
  MatNullSpace null, leftnull;
  Hierarchies  hierarchies;
  KSP          ksp[2]; /* for each width; the blocks share them and their Krylov vectors */
  Vec          rhs[2], solution[2], work[2];
  Vec          own[2]; /* of the application's kind, if its shell PC is borrowed */
  Halves       in[2], out[2];
  Plateau      plateau[2];
  const Block *block;     /* being solved */
  PetscBool    transpose; /* of that solve */
  PetscBool    coupled;   /* PRESB applies; otherwise each plane is preconditioned alone */
} Iterative;

static PetscErrorCode MultiplyTerm(const Iterative *it, PetscInt t, Vec x, Vec y)
{
  return (it->transpose ? MatMultTranspose : MatMult)(it->terms[t], x, y);
}

static Complex Weight(const Iterative *it, PetscInt t)
{
  return it->transpose ? conj(it->block->weight[t]) : it->block->weight[t];
}

static PetscErrorCode MatMult_Block(Mat A, Vec X, Vec Y)
{
  Iterative *it;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &it));
  const PetscInt width = it->block->width;
  Halves        *x = &it->in[width - 1], *y = &it->out[width - 1];

  PetscCall(HalvesGet(x, X, PETSC_FALSE));
  PetscCall(HalvesGet(y, Y, PETSC_TRUE));
  for (PetscInt t = 0; t < it->nterms; t++) {
    const Complex weight = Weight(it, t);

    for (PetscInt p = 0; p < width; p++) PetscCall(MultiplyTerm(it, t, x->part[p], it->work[p]));
    for (PetscInt p = 0; p < width; p++) {
      if (width == 1 || cimag(weight) == 0) PetscCall(VecAXPBY(y->part[p], creal(weight), t ? 1 : 0, it->work[p]));
      else PetscCall(VecAXPBYPCZ(y->part[p], creal(weight), (p ? 1 : -1) * cimag(weight), t ? 1 : 0, it->work[p], it->work[1 - p]));
    }
  }
  PetscCall(HalvesRestore(x, X, PETSC_FALSE));
  PetscCall(HalvesRestore(y, Y, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* VecCopy() needs two vectors of one kind. */
static PetscErrorCode CopyEntries(Vec from, Vec to)
{
  const PetscScalar *entries;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(from, &entries));
  PetscCall(VecCopyFromPlane(entries, to));
  PetscCall(VecRestoreArrayRead(from, &entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyHierarchy(const Iterative *it, Vec x, Vec y)
{
  MatNullSpace null = it->transpose ? it->leftnull : it->null;

  PetscFunctionBegin;
  if (it->own[0]) PetscCall(CopyEntries(x, it->own[0]));
  PetscCall((it->transpose ? PCApplyTranspose : PCApply)(((Hierarchy *)it->block->data)->pc, it->own[0] ? it->own[0] : x,
                                                         it->own[0] ? it->own[1] : y));
  if (it->own[0]) PetscCall(CopyEntries(it->own[1], y));
  if (null) PetscCall(MatNullSpaceRemove(null, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With H = A + C: H h = f1 + f2, H x2 = f2 - C h, x1 = h - x2. The second plane changes sign where C would be negative, and C is scaled
   to the shift that the hierarchy was built for. */
static PetscErrorCode ApplyPRESB(const Iterative *it, const Vec f[2], const Vec x[2])
{
  const Complex   shift    = Weight(it, TERM_MASS);
  const PetscReal sign     = cimag(shift) < 0 ? -1 : 1;
  const PetscReal coupling = sign * cimag(shift) * ((Hierarchy *)it->block->data)->key / (creal(shift) + sign * cimag(shift));

  PetscFunctionBegin;
  PetscCall(VecWAXPY(it->work[0], sign, f[1], f[0]));
  PetscCall(ApplyHierarchy(it, it->work[0], x[0]));
  PetscCall(MultiplyTerm(it, TERM_MASS, x[0], it->work[0]));
  PetscCall(VecAYPX(it->work[0], -sign * coupling, f[1]));
  PetscCall(ApplyHierarchy(it, it->work[0], x[1]));
  PetscCall(VecAXPY(x[0], -sign, x[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Block(PC pc, Vec F, Vec X)
{
  Iterative *it;
  PetscBool  identity;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &it));
  PetscCall(PetscObjectTypeCompare((PetscObject)((Hierarchy *)it->block->data)->pc, PCNONE, &identity));
  Halves *f = &it->in[it->block->width - 1], *x = &it->out[it->block->width - 1];

  PetscCall(HalvesGet(f, F, PETSC_FALSE));
  PetscCall(HalvesGet(x, X, PETSC_TRUE));
  if (it->block->width == 2 && it->coupled && !identity) PetscCall(ApplyPRESB(it, f->part, x->part));
  else
    for (PetscInt p = 0; p < it->block->width; p++) PetscCall(ApplyHierarchy(it, f->part[p], x->part[p]));
  PetscCall(HalvesRestore(f, F, PETSC_FALSE));
  PetscCall(HalvesRestore(x, X, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The round-off in a small right-hand side can lie outside the range of a singular block, as it does with a free pressure level. No iteration
   removes that part, and going on only inflates the solution. */
static PetscErrorCode StopAtPlateau(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *ctx)
{
  BlockSolver *solver;

  PetscFunctionBegin;
  PetscCall(KSPGetApplicationContext(ksp, &solver));
  Iterative *it = (Iterative *)solver->data;
  Plateau   *p  = &it->plateau[it->block->width - 1];

  PetscCall(p->test(ksp, iteration, norm, reason, ctx));
  if (!iteration) p->initial = norm;
  if (!iteration || norm < p->level / 2) *p = (Plateau){p->test, p->initial, norm, iteration};
  if (!*reason && solver->demand.forgiving && norm < LOOSEST_SOLVE * p->initial && iteration >= p->since + PLATEAU_LENGTH)
    *reason = KSP_DIVERGED_BREAKDOWN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateKSP(BlockSolver *solver, PetscInt width)
{
  Iterative      *it       = (Iterative *)solver->data;
  const PetscBool portable = (PetscBool)(solver->plan->mattype != NULL);
  VecType         vectype;
  Mat             A;
  PC              pc;

  PetscFunctionBegin;
  PetscCall(MatCreateShell(solver->groups->comm, width * it->n, width * it->n, PETSC_DETERMINE, PETSC_DETERMINE, it, &A));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, (void (*)(void))MatMult_Block));
  PetscCall(MatGetVecType(it->terms[it->nterms - 1], &vectype));
  if (portable) PetscCall(MatShellSetVecType(A, vectype));
  PetscCall(MatCreateVecs(A, &it->solution[width - 1], &it->rhs[width - 1]));
  PetscCall(HalvesCreate(it->work[0], it->rhs[width - 1], portable, &it->in[width - 1]));
  PetscCall(HalvesCreate(it->work[0], it->rhs[width - 1], portable, &it->out[width - 1]));
  PetscCall(BlockKSPCreate(solver, &it->ksp[width - 1]));
  PetscCall(KSPSetApplicationContext(it->ksp[width - 1], solver));
  it->plateau[width - 1].test   = it->ksp[width - 1]->converged;
  it->ksp[width - 1]->converged = StopAtPlateau;
  PetscCall(KSPSetOperators(it->ksp[width - 1], A, A));
  PetscCall(MatDestroy(&A));
  PetscCall(KSPGetPC(it->ksp[width - 1], &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, width == 2 && it->coupled ? "PRESB on the preconditioner below" : "the preconditioner below"));
  PetscCall(PCShellSetContext(pc, it));
  PetscCall(PCShellSetApply(pc, PCApply_Block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An application's shell PC may expect duplicates of its solution, such as nested or ghosted vectors. Its DM makes those. */
static PetscErrorCode CreateOwnVectors(const BlockSolver *solver, Iterative *it)
{
  const BlockRequest *request = solver->plan->request;
  PetscBool           shell;
  Vec                 solution = NULL;
  PetscInt            size     = 0;

  PetscFunctionBegin;
  if (!request->borrowpc || request->patterned || !IsOneOf(request->pctype, (const char *[]){PCSHELL, PCPYTHON, NULL}))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)request->dm, DMSHELL, &shell));
  if (shell) PetscCall(DMShellGetGlobalVector(request->dm, &solution));
  if (solution) PetscCall(VecGetSize(solution, &size));
  for (int k = 0; k < 2 && (!shell || size == solver->system->size); k++) PetscCall(DMCreateGlobalVector(request->dm, &it->own[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(BlockSolver *solver, PETSC_UNUSED BlockStatus *status)
{
  Iterative *it = (Iterative *)solver->data;

  PetscFunctionBegin;
  if (!it) {
    PetscCall(PetscNew(&it));
    solver->data = it;
    *it          = (Iterative){.nterms  = solver->system->nterms,
                               .n       = solver->groups->rows,
                               .coupled = (PetscBool)(solver->system->radau && !solver->system->secondorder)};
    PetscCall(PetscCalloc1(it->nterms, &it->terms));
    PetscCall(CreateOwnVectors(solver, it));
  }
  for (PetscInt t = 0; t < it->nterms; t++)
    PetscCall(GroupsCopyMatrix(solver->groups, solver->system->terms[t], PETSC_FALSE, &it->terms[t]));
  PetscCall(HierarchiesUpdate(solver, it->terms, &it->hierarchies));
  for (PetscInt t = 0; t < it->nterms && solver->system->assembled; t++) PetscCall(BlockConvertMatrix(solver, &it->terms[t]));
  if (!it->work[0]) PetscCall(MatCreateVecs(it->terms[it->nterms - 1], &it->work[0], &it->work[1]));
  PetscCall(MatGetNullSpace(it->terms[it->nterms - 1], &it->null));
  PetscCall(MatGetTransposeNullSpace(it->terms[it->nterms - 1], &it->leftnull));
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
  Iterative         *it          = (Iterative *)solver->data;
  const PetscInt     w           = block->width - 1;
  MatNullSpace       unreachable = transpose ? it->null : it->leftnull;
  const PetscInt     maxit       = BlockRequestMaxIterations(solver->plan->request);
  char               cause[TROUBLE_LENGTH];
  KSPConvergedReason reason;
  PetscInt           iterations;
  PC                 pc;

  PetscFunctionBegin;
  it->block     = block;
  it->transpose = transpose;
  for (PetscInt p = 0; p < block->width && unreachable; p++) {
    PetscCall(VecCopyFromPlane(PLANE(planes, p, it->n), it->work[0]));
    PetscCall(MatNullSpaceRemove(unreachable, it->work[0]));
    PetscCall(VecCopyToPlane(it->work[0], PLANE(planes, p, it->n)));
  }
  PetscCall(KSPGetPC(it->ksp[w], &pc));
  PetscCall(PCSetFailedReason(pc, PC_NOERROR)); /* it may have met a NaN in another block */
  PetscCall(KSPSetTolerances(it->ksp[w], solver->demand.rtol, PETSC_CURRENT, PETSC_CURRENT, maxit ? maxit : MAX_ITERATIONS));
  PetscCall(VecCopyFromPlane(planes, it->rhs[w]));
  PetscCall(KSPSolve(it->ksp[w], it->rhs[w], it->solution[w]));
  PetscCall(VecCopyToPlane(it->solution[w], planes));
  PetscCall(KSPGetConvergedReason(it->ksp[w], &reason));
  PetscCall(KSPGetIterationNumber(it->ksp[w], &iterations));
  solver->counts.solves++;
  solver->counts.iterations += iterations;
  if (reason >= 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (!solver->demand.forgiving || (reason != KSP_DIVERGED_ITS && reason != KSP_DIVERGED_BREAKDOWN)) solver->counts.failures++;
  PetscCall(PetscSNPrintf(cause, sizeof(cause),
                          "has ended with %s after %" PetscInt_FMT
                          " iterations: give it a better preconditioner, such as -alphacirc_pc_type lu, or raise -alphacirc_ksp_max_it",
                          KSPConvergedReasons[reason], iterations));
  PetscCall(BlockNoteTrouble(solver, block, cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(BlockSolver *solver, char text[], size_t length)
{
  const Iterative *it = (Iterative *)solver->data;

  return PetscSNPrintf(text, length, "iterative, preconditioned by %s%s", solver->plan->request->borrowpc ? "the application's own " : "",
                       solver->plan->pctype ? solver->plan->pctype : it->hierarchies.fallback);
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
    PetscCall(HalvesDestroy(&it->in[w]));
    PetscCall(HalvesDestroy(&it->out[w]));
    PetscCall(VecDestroy(&it->own[w]));
    PetscCall(VecDestroy(&it->work[w]));
    PetscCall(VecDestroy(&it->rhs[w]));
    PetscCall(VecDestroy(&it->solution[w]));
  }
  PetscCall(HierarchiesDestroy(&it->hierarchies));
  PetscCall(MatsReplace(it->nterms, NULL, it->terms));
  PetscCall(PetscFree(it->terms));
  PetscCall(PetscFree(solver->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const BlockOps BlockOpsPRESB = {
    .name = "presb", .update = Update, .setup = SetUp, .solve = Solve, .describe = Describe, .view = View, .destroy = Destroy};
