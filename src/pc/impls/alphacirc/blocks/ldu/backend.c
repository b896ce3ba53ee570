/* Blocks solved with the supernodal factorisation, in native complex arithmetic whatever PETSc's scalars are. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/blocks.h"
#include "pc/impls/alphacirc/blocks/ldu/ldu.h"
#include "sys/memory.h"
#include "sys/planes.h"
#include "sys/phases.h"
#include "sys/reduce.h"

typedef struct {
  PetscInt     nterms, n;
  Mat         *terms; /* whole, on each rank */
  Csr         *csr;
  PetscBool    realterms; /* they have no imaginary part */
  PetscBool    symmetric; /* each equals its transpose */
  PetscBool    perturbed; /* factors have been unstable without static pivots */
  LDUAnalysis *analysis;
  PetscMPIInt *rows, *firstrow; /* of each rank of the group */
  PetscScalar *whole;
  PetscReal   *parts;
} Factored;

/* The second factor, of the conjugate weights, exists only for complex terms. */
typedef struct {
  LDUFactor factors[2];
} Factors;

/* The arrays of an assembled sequential AIJ matrix stay in place until it changes, and update() follows every change. */
static PetscErrorCode GetCsr(Mat A, Csr *csr)
{
  LocalRows rows;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(A, &rows));
  *csr = (Csr){rows.start[0], rows.column[0], rows.value[0]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(BlockSolver *solver)
{
  const Groups     *groups = solver->groups;
  const PetscMPIInt mine   = (PetscMPIInt)groups->rows;
  Factored         *f;

  PetscFunctionBegin;
  PetscCall(PetscNew(&f));
  solver->data = f;
  f->nterms    = solver->system->nterms;
  f->n         = solver->system->size;
  PetscCall(PetscCalloc4(f->nterms, &f->terms, f->nterms, &f->csr, groups->size, &f->rows, groups->size, &f->firstrow));
  PetscCallMPI(MPI_Allgather(&mine, 1, MPI_INT, f->rows, 1, MPI_INT, groups->comm));
  for (PetscMPIInt r = 1; r < groups->size; r++) f->firstrow[r] = f->firstrow[r - 1] + f->rows[r - 1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CanGather(BlockSolver *solver, PetscBool *can)
{
  const Factored *f       = (Factored *)solver->data;
  PetscReal       entries = 0;
  MatInfo         info;

  PetscFunctionBegin;
  for (PetscInt t = 0; t < f->nterms; t++) {
    PetscCall(MatGetInfo(solver->system->terms[t], MAT_GLOBAL_SUM, &info));
    entries += info.nz_used;
  }
  PetscCall(MemoryFits(solver->system->layout.grid.all, SETUP_BYTES * entries, can));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes a private copy of a term, and says whether its pattern is that of the last one. */
static PetscErrorCode TakeTerm(BlockSolver *solver, PetscInt t, PetscBool *samepattern)
{
  Factored *f    = (Factored *)solver->data;
  Mat       copy = NULL;
  Csr       csr;
  Asymmetry asymmetry;
  PetscBool imaginary;

  PetscFunctionBegin;
  PetscCall(GroupsCopyMatrix(solver->groups, solver->system->terms[t], PETSC_TRUE, &copy));
  PetscCall(GetCsr(copy, &csr));
  *samepattern = PETSC_FALSE;
  if (f->terms[t]) PetscCall(PetscArraycmp(csr.start, f->csr[t].start, f->n + 1, samepattern));
  if (*samepattern) PetscCall(PetscArraycmp(csr.column, f->csr[t].column, csr.start[f->n], samepattern));
  PetscCall(MatDestroy(&f->terms[t]));
  f->terms[t] = copy;
  f->csr[t]   = csr;
  PetscCall(MatHasImaginaryPart(copy, &imaginary));
  if (imaginary) f->realterms = PETSC_FALSE;
  PetscCall(MatMeasureAsymmetry(copy, NULL, &asymmetry));
  if (asymmetry.worst > TIGHTEST_SOLVE) f->symmetric = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(BlockSolver *solver, BlockStatus *status)
{
  PetscBool fits = PETSC_TRUE, same;

  PetscFunctionBegin;
  if (!solver->data) {
    PetscCall(Create(solver));
    PetscCall(CanGather(solver, &fits));
  }
  Factored *f = (Factored *)solver->data;

  f->realterms = f->symmetric = PETSC_TRUE;
  for (PetscInt t = 0; fits && t < f->nterms; t++) {
    PetscCall(TakeTerm(solver, t, &same));
    if (!same) PetscCall(LDUAnalysisDestroy(&f->analysis));
  }
  if (fits && !f->analysis)
    PetscCall(LDUAnalysisCreate(solver->groups->comm, f->n, f->nterms, f->csr, solver->plan->maxflops, &f->analysis));
  if (f->analysis && !f->whole) PetscCall(PetscMalloc2(2 * f->n, &f->whole, PetscDefined(USE_COMPLEX) ? 4 * f->n : 0, &f->parts));
  if (f->analysis)
    solver->facts =
        (BlockFacts){.asymmetric = !f->symmetric, .flops = f->analysis->flops, .fill = f->analysis->fill, .share = f->analysis->share};
  else *status = BLOCKS_TOO_LARGE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Admit(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status)
{
  const Factored *f     = (Factored *)solver->data;
  PetscReal       reals = 0;
  PetscBool       fits;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < count; b++)
    if (!blocks[b].data) reals += (PetscReal)(blocks[b].width * (f->realterms ? 1 : 2)) * (PetscReal)f->analysis->entries;
  PetscCall(MemoryFits(solver->system->layout.grid.all, reals * (f->symmetric ? 1 : 2) * sizeof(PetscReal), &fits));
  if (!fits) *status = BLOCKS_TOO_LARGE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factorize(BlockSolver *solver, Block *block, PetscBool *stable)
{
  const Factored *f    = (Factored *)solver->data;
  const LDUForm   form = {f->realterms ? block->width : 2, f->symmetric, f->perturbed};

  PetscFunctionBegin;
  *stable = PETSC_TRUE;
  for (PetscInt k = 0; k < (f->realterms ? 1 : block->width) && *stable; k++) {
    for (PetscInt t = 0; k && t < f->nterms; t++) block->weight[t] = conj(block->weight[t]);
    PetscCall(LDUFactorize(f->analysis, f->csr, block->weight, form, &((Factors *)block->data)->factors[k], stable));
    for (PetscInt t = 0; k && t < f->nterms; t++) block->weight[t] = conj(block->weight[t]);
    solver->counts.setups++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(BlockSolver *solver, Block *block, BlockStatus *status)
{
  Factored *f = (Factored *)solver->data;
  PetscBool stable;

  PetscFunctionBegin;
  if (!block->data) PetscCall(PetscCalloc(sizeof(Factors), &block->data));
  PetscCall(Factorize(solver, block, &stable));
  if (!stable && !f->perturbed) {
    PetscCall(PetscInfo(solver->owner, "A factor is unstable: giving the zeros on the diagonal static pivots\n"));
    f->perturbed = PETSC_TRUE;
    PetscCall(Factorize(solver, block, &stable));
  }
  if (!stable) *status = BLOCKS_NEED_PIVOTING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves for re + i im with the block, or with the block of the conjugate weights. */
static PetscErrorCode SolveComplex(BlockSolver *solver, Block *block, PetscBool conjugate, PetscBool transpose, PetscReal re[],
                                   PetscReal im[])
{
  const Factored  *f       = (Factored *)solver->data;
  const LDUFactor *factors = ((Factors *)block->data)->factors;
  const PetscBool  mirror  = (PetscBool)(conjugate && block->width == 2 && f->realterms);

  PetscFunctionBegin;
  for (PetscInt i = 0; mirror && i < f->n; i++) im[i] = -im[i];
  PetscCall(LDUSolveRefined(f->analysis, f->csr, &factors[conjugate && block->width == 2 && !f->realterms], transpose, re, im));
  for (PetscInt i = 0; mirror && i < f->n; i++) im[i] = -im[i];
  solver->counts.solves++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The transpose of the real form has the conjugate weights. */
#if !defined(PETSC_USE_COMPLEX)
static PetscErrorCode SolveWhole(BlockSolver *solver, Block *block, PetscBool transpose, PetscScalar p[], PetscScalar q[])
{
  return SolveComplex(solver, block, transpose, transpose, p, q);
}
#else
/* With real terms, the real and the imaginary parts of the planes are separate problems, and the second is often zero. */
static PetscErrorCode SolveWithRealTerms(BlockSolver *solver, Block *block, PetscBool transpose, PetscReal p[], PetscReal q[])
{
  const Factored *f  = (Factored *)solver->data;
  PetscReal      *re = f->parts, *im = re + f->n;

  PetscFunctionBegin;
  for (PetscInt part = 0; part < 2; part++) {
    PetscBool needed = (PetscBool)!part;

    for (PetscInt i = 0; i < f->n; i++) {
      re[i] = p[2 * i + part];
      im[i] = block->width == 2 ? q[2 * i + part] : 0;
      if (re[i] != 0 || im[i] != 0) needed = PETSC_TRUE;
    }
    if (needed) PetscCall(SolveComplex(solver, block, transpose, transpose, re, im));
    for (PetscInt i = 0; i < f->n; i++) {
      p[2 * i + part] = re[i];
      if (block->width == 2) q[2 * i + part] = im[i];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With complex terms, p + i q solves the block, and p - i q that of the conjugate weights. */
static PetscErrorCode SolveWhole(BlockSolver *solver, Block *block, PetscBool transpose, PetscScalar p[], PetscScalar q[])
{
  const Factored *f = (Factored *)solver->data;
  const PetscInt  n = f->n;

  PetscFunctionBegin;
  if (f->realterms) {
    PetscCall(SolveWithRealTerms(solver, block, transpose, (PetscReal *)p, (PetscReal *)q));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt k = 0; k < block->width; k++) {
    PetscReal *re = PLANE(f->parts, 2 * k, n), *im = re + n;

    for (PetscInt i = 0; i < n; i++) {
      const Complex x = block->width == 2 ? p[i] + (k ? -I : I) * q[i] : p[i];

      re[i] = creal(x);
      im[i] = cimag(x);
    }
    PetscCall(SolveComplex(solver, block, (PetscBool)(k != (PetscInt)transpose), transpose, re, im));
  }
  for (PetscInt i = 0; i < n; i++) {
    p[i] = CMPLX(f->parts[i], f->parts[n + i]);
    if (block->width == 1) continue;
    q[i] = (CMPLX(f->parts[2 * n + i], f->parts[3 * n + i]) - p[i]) * I / 2;
    p[i] -= I * q[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

static PetscErrorCode Solve(BlockSolver *solver, Block *block, PetscBool transpose, PetscScalar planes[])
{
  const Factored *f      = (Factored *)solver->data;
  const Groups   *groups = solver->groups;
  PetscScalar    *whole  = groups->size > 1 ? f->whole : planes;
  Phase           outer;

  PetscFunctionBegin;
  for (PetscInt p = 0; groups->size > 1 && p < block->width; p++) {
    PetscCall(PhaseBegin(PHASE_WAIT, &outer));
    PetscCallMPI(MPI_Allgatherv(PLANE(planes, p, groups->rows), (int)groups->rows, MPIU_SCALAR, PLANE(whole, p, f->n), f->rows, f->firstrow,
                                MPIU_SCALAR, groups->comm));
    PetscCall(PhaseEnd(outer));
  }
  PetscCall(SolveWhole(solver, block, transpose, whole, whole + f->n));
  for (PetscInt p = 0; groups->size > 1 && p < block->width; p++)
    PetscCall(PetscArraycpy(PLANE(planes, p, groups->rows), PLANE(whole, p, f->n) + groups->firstrow, groups->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyBlock(Block *block)
{
  PetscFunctionBegin;
  for (int k = 0; k < 2; k++) PetscCall(LDUFactorDestroy(&((Factors *)block->data)->factors[k]));
  PetscCall(PetscFree(block->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(BlockSolver *solver, char text[], size_t length)
{
  const Factored *f = (Factored *)solver->data;

  return PetscSNPrintf(text, length, "direct, supernodal LDU with the %s ordering%s", f->analysis ? f->analysis->ordering : "pending",
                       f->perturbed ? " and static pivots" : "");
}

static PetscErrorCode Destroy(BlockSolver *solver)
{
  Factored *f = (Factored *)solver->data;

  PetscFunctionBegin;
  PetscCall(MatsReplace(f->nterms, NULL, f->terms));
  PetscCall(LDUAnalysisDestroy(&f->analysis));
  PetscCall(PetscFree4(f->terms, f->csr, f->rows, f->firstrow));
  PetscCall(PetscFree2(f->whole, f->parts));
  PetscCall(PetscFree(solver->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const BlockOps BlockOpsLDU = {.name         = "ldu",
                              .update       = Update,
                              .admit        = Admit,
                              .setup        = SetUp,
                              .solve        = Solve,
                              .destroyblock = DestroyBlock,
                              .describe     = Describe,
                              .destroy      = Destroy};
