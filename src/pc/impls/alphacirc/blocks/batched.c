/* Blocks of a collocation matrix solved four at a time, by a Krylov method on B and K scaled to a unit diagonal. A new shift costs nothing. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/blocks.h"
#include "pc/impls/alphacirc/lanes/lanes.h"
#include "sys/floatmode.h"
#include "sys/memory.h"
#include "sys/reduce.h"

#define RESCALE_RATIO 2     /* shifts this close share a scaling */
#define SINGLE_ERROR  1e-4  /* single precision's round-off, as the transform across 8 nodes enlarges it */
#define SINGLE_RANGE  1e-12 /* of the weights, whose squares must stay within single precision */
#define MAX_PRODUCTS  3000  /* of a solve, whatever the other solvers would cost */

typedef struct {
  Pencil     pencil; /* scaled */
  PetscReal  shift;  /* for which its diagonal is one; 0 if it is not scaled yet */
  PetscReal *left, *right, *weight, *storage;
  PetscInt   capacity, nalone, *alone; /* the rows that hold no other unknown, such as boundary values */
  PetscBool  symmetric, anyalone;
  PetscReal  entries, lightest; /* of the group; the least share of the mass in a diagonal entry, which bounds the condition */
  PetscReal *vector[LANE_VECTORS], *zeros, *sink; /* the last two are planes, for the parts that no block fills */
} Batched;

/* A block's part in one lane: planes of complex scalars make two real problems. */
typedef struct {
  PetscReal *re, *im; /* im is NULL for a real block */
  Complex    shift;
} Lane;

static PetscErrorCode Allocate(Batched *b)
{
  const PetscInt rows   = b->pencil.rows + b->pencil.ghosts;
  const size_t   stride = (size_t)(rows + 9) * 2 * MAX_LANES, plane = (size_t)rows * REALS_PER_SCALAR + 1; /* apart in the cache's sets */

  PetscFunctionBegin;
  if (b->storage && rows <= b->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  b->capacity = rows;
  PetscCall(PetscFree7(b->storage, b->left, b->right, b->weight, b->zeros, b->sink, b->alone));
  PetscCall(PetscMalloc7(stride * LANE_VECTORS + ALIGNMENT, &b->storage, rows, &b->left, rows, &b->right, rows, &b->weight, plane,
                         &b->zeros, plane, &b->sink, rows, &b->alone));
  PetscCall(PetscArrayzero(b->zeros, plane));
  MemoryPreferHugePages(b->storage, stride * LANE_VECTORS * sizeof(PetscReal));
  for (int v = 0; v < LANE_VECTORS; v++) b->vector[v] = PLANE(Aligned(b->storage), v, stride);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(BlockSolver *solver, BlockStatus *status)
{
  Mat       terms[2] = {NULL, NULL};
  PetscBool unfit    = PETSC_FALSE;
  PetscReal sums[2];

  PetscFunctionBegin;
  if (!solver->data) PetscCall(PetscCalloc(sizeof(Batched), &solver->data));
  Batched *b = (Batched *)solver->data;
  Pencil  *p = &b->pencil;

  for (PetscInt t = 0; t < 2; t++) PetscCall(GroupsCopyMatrix(solver->groups, solver->system->terms[t], PETSC_FALSE, &terms[t]));
  for (PetscInt t = 0; t < 2 && !unfit; t++) PetscCall(MatHasImaginaryPart(terms[t], &unfit));
  PetscCall(PencilDestroy(p));
  PetscCall(PencilCreate(terms[TERM_MASS], terms[TERM_STIFFNESS], p));
  p->comm = solver->groups->comm; /* which outlives the copies */
  PetscCall(MatsReplace(2, NULL, terms));
  PetscCall(Allocate(b));
  b->shift = b->nalone = 0;
  for (PetscInt i = 0; i < p->rows; i++) {
    const PetscInt length = p->start[i + 1] - p->start[i];

    b->left[i] = b->right[i] = 1;
    if (!length || (length == 1 && p->column[p->start[i]] == i)) b->alone[b->nalone++] = i;
  }
  sums[0] = (PetscReal)b->nalone;
  sums[1] = (PetscReal)p->start[p->rows] * (p->lumped ? 1 : 2);
  PetscCall(ReduceInPlace(p->comm, sums, 2, MPIU_REAL, MPI_SUM));
  b->anyalone = (PetscBool)(sums[0] > 0);
  b->entries  = sums[1];
  PetscCall(ReduceAny(solver->system->layout.grid.all, &unfit));
  if (unfit) *status = BLOCKS_STALLED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static LaneSystem SystemOf(Batched *b, const LanePasses *passes)
{
  LaneSystem system = {.pencil = &b->pencil, .passes = passes, .symmetric = b->symmetric, .weight = b->weight};

  for (int v = 0; v < LANE_VECTORS; v++) system.vector[v] = b->vector[v];
  return system;
}

/* The rows that stand alone are solved first and stay out of the iteration, so their columns do not spoil the symmetry. */
static PetscErrorCode TestSymmetry(const BlockSolver *solver, Batched *b)
{
  LaneSystem system = SystemOf(b, &TwoDoubleLanes);
  PetscReal *x      = b->vector[LANE_SOLUTION];

  PetscFunctionBegin;
  system.shift[0] = b->shift;
  for (PetscInt64 i = 0; i < 4 * (PetscInt64)b->pencil.rows; i++) x[i] = ProbeValue(4 * (PetscInt64)solver->groups->firstrow + i);
  for (PetscInt k = 0; k < b->nalone; k++) ((Quad *)x)[b->alone[k]] = (Quad){0};
  PetscCall(LanesTestSymmetry(&system, &b->symmetric));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both sides get the same scale, which keeps a symmetry, except that each row is turned to a positive diagonal. */
static PetscErrorCode Admit(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status)
{
  Batched        *b     = (Batched *)solver->data;
  const PetscReal shift = count ? cabs(blocks[count / 2].weight[TERM_MASS]) : 0, before = b->shift;
  PetscReal      *left = b->vector[0], *right = b->vector[1], lightest = 1;
  PetscBool       unfit = PETSC_FALSE;

  PetscFunctionBegin;
  if (!count || (shift < RESCALE_RATIO * before && before < RESCALE_RATIO * shift)) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < b->pencil.rows; i++) {
    PetscReal mass, stiffness;

    PencilGetDiagonal(&b->pencil, i, &mass, &stiffness);
    const PetscReal size = shift * PetscAbsReal(mass) + PetscAbsReal(stiffness);

    if (!(size > 0 && size < INFINITY)) unfit = PETSC_TRUE;
    right[i] = unfit ? 1 : 1 / PetscSqrtReal(size);
    left[i]  = (mass != 0 ? mass : stiffness) < 0 ? -right[i] : right[i];
    if (b->pencil.start[i + 1] > b->pencil.start[i] + 1) lightest = PetscMin(lightest, shift * PetscAbsReal(mass) / size);
    b->left[i] *= left[i];
    b->right[i] *= right[i];
  }
  PetscCall(PencilScale(&b->pencil, left, right));
  PetscCall(ReduceInPlace(b->pencil.comm, &lightest, 1, MPIU_REAL, MPI_MIN));
  b->shift    = shift;
  b->lightest = lightest;
  if (before == 0) PetscCall(TestSymmetry(solver, b));
  if (unfit) *status = BLOCKS_STALLED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves the right-hand sides of the rows that stand alone into the solution, divided by their diagonal. */
static PetscErrorCode SolveAloneRows(const Batched *b, PetscInt count, const Lane lanes[], PetscReal unit, const LaneSystem *system)
{
  const size_t rowbytes = system->passes->rowbytes;
  PetscBool    any      = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < b->nalone; k++) {
    const size_t i = b->alone[k];
    PetscReal    mass, stiffness, x[2 * MAX_LANES] = {0}, *parts[2 * MAX_LANES];

    PencilGetDiagonal(&b->pencil, b->alone[k], &mass, &stiffness);
    for (size_t l = 0; l < (size_t)count; l++) {
      const Complex rhs = CMPLX(lanes[l].re[i * REALS_PER_SCALAR], lanes[l].im ? lanes[l].im[i * REALS_PER_SCALAR] : 0);

      if (rhs == 0) continue;
      const Complex value = rhs / (lanes[l].shift * mass + stiffness);

      x[2 * l]     = creal(value);
      x[2 * l + 1] = cimag(value);
      any          = PETSC_TRUE;
    }
    for (int part = 0; part < 2 * MAX_LANES; part++) parts[part] = &x[part];
    system->passes->gather(1, 1 / unit, &b->left[i], parts, (char *)b->vector[LANE_SOLUTION] + i * rowbytes);
  }
  PetscCall(ReduceAny(b->pencil.comm, &any));
  if (any) PetscCall(LanesSubtractProduct(system));
  for (PetscInt k = 0; any && k < b->nalone; k++)
    PetscCall(PetscMemzero((char *)b->vector[LANE_RESIDUAL] + b->alone[k] * rowbytes, rowbytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The right-hand sides are divided by unit, so that no square overflows or underflows. */
static PetscErrorCode SolveBatch(BlockSolver *solver, PetscInt count, const Lane lanes[], PetscBool single, PetscReal unit,
                                 PetscReal budget)
{
  Batched        *b      = (Batched *)solver->data;
  LaneSystem      system = SystemOf(b, count <= 2 ? &TwoDoubleLanes : single ? &FourSingleLanes : &FourDoubleLanes);
  const PetscReal cost   = ProductCost(solver->groups, solver->system->size, b->entries, system.passes == &FourDoubleLanes ? 2 : 1);
  PetscReal      *from[2 * MAX_LANES], *to[2 * MAX_LANES];
  PetscInt        products;
  PetscBool       converged;

  PetscFunctionBegin;
  system.tolerance   = solver->rtol;
  system.maxproducts = (PetscInt)PetscClipInterval(budget / cost, 1, MAX_PRODUCTS);
  for (PetscInt k = 0; k < 2 * MAX_LANES; k++) {
    PetscReal *plane = k / 2 >= count ? NULL : k % 2 ? lanes[k / 2].im : lanes[k / 2].re;

    from[k] = plane ? plane : b->zeros;
    to[k]   = plane ? plane : b->sink;
    if (plane) system.shift[k / 2] = lanes[k / 2].shift;
  }
  if (system.passes == &FourSingleLanes) PencilRound(&b->pencil);
  system.passes->gather(b->pencil.rows, 1 / unit, b->left, from, b->vector[LANE_RESIDUAL]);
  PetscCall(PetscMemzero(b->vector[LANE_SOLUTION], b->pencil.rows * system.passes->rowbytes));
  if (b->anyalone) PetscCall(SolveAloneRows(b, count, lanes, unit, &system));
  PetscCall(LanesSolve(&system, &products, &converged));
  system.passes->scatter(b->pencil.rows, unit, b->right, b->vector[LANE_SOLUTION], to);
  solver->counts.iterations += (PetscInt64)products * count;
  solver->counts.work += (PetscInt64)(cost * (PetscReal)(products + 1));
  if (!converged) solver->counts.stalls++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights of the scaled rows, over the largest of them; gives that, and the smallest after the division. */
static PetscErrorCode ScaleWeights(const BlockSolver *solver, Batched *b, PetscReal *largest, PetscReal *smallest)
{
  PetscReal extremes[2];

  PetscFunctionBegin;
  PlaneDivide(b->pencil.rows, solver->weights, b->left, b->weight, &extremes[0], &extremes[1]);
  extremes[1] = -extremes[1];
  PetscCall(ReduceInPlace(b->pencil.comm, extremes, 2, MPIU_REAL, MPI_MAX));
  *largest  = extremes[0];
  *smallest = -extremes[1] / extremes[0];
  for (PetscInt i = 0; i < b->pencil.rows; i++) b->weight[i] *= 1 / extremes[0];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAll(BlockSolver *solver, PetscInt count, Block blocks[], PetscBool transpose, PetscScalar planes[])
{
  Batched       *b       = (Batched *)solver->data;
  const PetscInt n       = b->pencil.rows;
  PetscReal      largest = 1, smallest = 1;
  Lane           lanes[MAX_LANES];
  FloatMode      mode;

  PetscFunctionBegin;
  solver->counts.solves += count;
  if (transpose) solver->counts.stalls++;
  if (transpose || !count || solver->norm == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ScaleWeights(solver, b, &largest, &smallest));
  const PetscBool single = (PetscBool)(solver->rtol * b->lightest > SINGLE_ERROR && smallest > SINGLE_RANGE);

  FloatModeBegin(&mode);
  for (PetscInt part = 0; part < REALS_PER_SCALAR; part++) {
    PetscScalar *plane = planes;

    for (PetscInt k = 0, filled = 0; k < count && !solver->counts.stalls; plane = PLANE(plane, blocks[k++].width, n)) {
      lanes[filled++] =
          (Lane){(PetscReal *)plane + part, blocks[k].width == 2 ? (PetscReal *)(plane + n) + part : NULL, blocks[k].weight[TERM_MASS]};
      if (filled < MAX_LANES && k + 1 < count) continue;
      PetscCall(SolveBatch(solver, filled, lanes, single, solver->norm / largest, solver->budget * (PetscReal)filled / (PetscReal)count));
      filled = 0;
    }
  }
  FloatModeEnd(&mode);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(BlockSolver *solver, char text[], size_t length)
{
  return PetscSNPrintf(text, length, "iterative, %s with Jacobi on up to %d blocks a pass",
                       ((Batched *)solver->data)->symmetric ? "COCG" : "BiCGStab", MAX_LANES);
}

static PetscErrorCode Destroy(BlockSolver *solver)
{
  Batched *b = (Batched *)solver->data;

  PetscFunctionBegin;
  PetscCall(PencilDestroy(&b->pencil));
  PetscCall(PetscFree7(b->storage, b->left, b->right, b->weight, b->zeros, b->sink, b->alone));
  PetscCall(PetscFree(solver->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const BlockOps BlockOpsBatched = {.update = Update, .admit = Admit, .solveall = SolveAll, .describe = Describe, .destroy = Destroy};
