/* Blocks of a collocation matrix solved four at a time, by a Krylov method on B and K scaled to a unit diagonal. A new shift costs nothing. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/batchedimpl.h"
#include "sys/floatmode.h"
#include "sys/memory.h"
#include "sys/reduce.h"

#define RESCALE_RATIO 2    /* shifts this close share a scaling */
#define ASYMMETRY     1e-5 /* what COCG tolerates; single precision shows about a tenth of it */
#define STIFF         0.1  /* a smaller share of the mass in the diagonal leaves coarse levels something to do */
#define AGED_PACE     1.5  /* times the products that new coarse levels have needed, before they are renewed */
#define ENTRY_BYTES   16   /* of the pencil: a column, and a value in each precision */

#define STORED_VECTORS (LANE_VECTORS + 2) /* the precise solution takes two */

static void Stall(BlockSolver *solver, Rung wanted)
{
  solver->counts.stalls++;
  solver->ladder.wanted = wanted;
}

/* Nothing needs less memory than Jacobi, and a user's multigrid must be obeyed. The ladder checks its own before it climbs there. */
static PetscErrorCode CheckMemory(const BlockSolver *solver)
{
  MPI_Comm        comm      = solver->system->layout.grid.all;
  const PetscBool multigrid = (PetscBool)(solver->ladder.rung == RUNG_MULTIGRID && solver->choice.pctype[0]);
  const PetscReal vectors   = STORED_VECTORS * sizeof(Row) * (PetscReal)solver->groups->rows;
  const PetscReal pencil    = ENTRY_BYTES * solver->ladder.entries / solver->groups->size;
  PetscBool       fits;

  PetscFunctionBegin;
  PetscCall(MemoryFits(comm, vectors + pencil + (multigrid ? LadderMultigridBytes(solver) : 0), &fits));
  PetscCheck(fits, comm, PETSC_ERR_MEM, "The iterative solves of the blocks do not fit in memory: %s%suse more machines",
             multigrid ? "try -alphacirc_pc_type jacobi, or " : "", solver->groups->count > 1 ? "lower -pc_alphacirc_groups, or " : "");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Allocate(Batched *b)
{
  const PetscInt rows   = b->pencil.rows + b->pencil.ghosts;
  const size_t   stride = (size_t)rows + 18, plane = (size_t)rows * REALS_PER_SCALAR + 1; /* apart in the cache's sets */
  const size_t   reals = STORED_VECTORS * stride * sizeof(Row) / sizeof(PetscReal);
  LaneSystem    *lanes = &b->lanes;

  PetscFunctionBegin;
  if (b->storage && rows <= b->capacity) PetscFunctionReturn(PETSC_SUCCESS);
  b->capacity = rows;
  PetscCall(PetscFree6(b->storage, b->left, b->right, b->zeros, lanes->alone, b->weight));
  PetscCall(PetscMalloc6(reals + ALIGNMENT, &b->storage, rows, &b->left, rows, &b->right, plane, &b->zeros, rows, &lanes->alone, rows,
                         &b->weight));
  PetscCall(PetscArrayzero(b->zeros, plane));
  MemoryPreferHugePages(b->storage, reals * sizeof(PetscReal));
  *lanes         = (LaneSystem){.pencil = &b->pencil, .left = b->left, .right = b->right, .weight = b->weight, .alone = lanes->alone};
  lanes->precise = (Quad *)Aligned(b->storage);
  for (int v = 0; v < LANE_VECTORS; v++) lanes->vector[v] = PLANE((Row *)lanes->precise, v + 2, stride);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(BlockSolver *solver, BlockStatus *status)
{
  PetscBool unfit = PETSC_FALSE;

  PetscFunctionBegin;
  if (!solver->data) {
    PetscCall(CheckMemory(solver));
    PetscCall(PetscCalloc(sizeof(Batched), &solver->data));
  }
  Batched *b     = (Batched *)solver->data;
  Pencil  *p     = &b->pencil;
  Mat     *terms = b->terms;

  for (PetscInt t = 0; t < 2; t++) PetscCall(GroupsCopyMatrix(solver->groups, solver->system->terms[t], PETSC_FALSE, &terms[t]));
  for (PetscInt t = 0; t < 2 && !unfit; t++) PetscCall(MatHasImaginaryPart(terms[t], &unfit));
  PetscCall(PencilDestroy(p));
  PetscCall(PencilCreate(terms[TERM_MASS], terms[TERM_STIFFNESS], p));
  b->fitted = PETSC_FALSE;
  b->aged   = b->coarsened;
  PetscCall(Allocate(b));
  b->shift = b->lanes.nalone = 0;
  for (PetscInt i = 0; i < p->rows; i++) {
    b->left[i] = b->right[i] = 1;
    if (p->start[i + 1] == p->start[i] + 1) b->lanes.alone[b->lanes.nalone++] = i;
  }
  b->lanes.anyalone = (PetscBool)(b->lanes.nalone > 0);
  PetscCall(ReduceAny(p->comm, &b->lanes.anyalone));
  PetscCall(ReduceAny(solver->system->layout.grid.all, &unfit));
  if (unfit) Stall(solver, RUNG_FACTORS);
  if (unfit) *status = BLOCKS_STALLED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both sides get the same scale, which keeps a symmetry, except that each row is turned to a positive diagonal. */
static PetscErrorCode Admit(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status)
{
  Batched        *b     = (Batched *)solver->data;
  const PetscReal shift = count ? cabs(blocks[count / 2].weight[TERM_MASS]) : 0, before = b->shift;
  PetscReal      *left = (PetscReal *)b->lanes.vector[0], *right = (PetscReal *)b->lanes.vector[1], lightest = 1, asymmetry;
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
  b->shift             = shift;
  b->lanes.lightest    = lightest;
  solver->ladder.stiff = (PetscBool)(lightest < STIFF);
  if (before == 0) {
    for (int l = 0; l < MAX_LANES; l++) b->lanes.shift[l] = l % 2 ? shift : 0;
    PetscCall(LanesAsymmetry(&b->lanes, solver->groups->firstrow, &asymmetry));
    b->lanes.symmetric = solver->ladder.symmetric = (PetscBool)(asymmetry <= ASYMMETRY);
    if (!(asymmetry < INFINITY)) unfit = PETSC_TRUE;
  }
  if (unfit) Stall(solver, RUNG_FACTORS);
  if (unfit) *status = BLOCKS_STALLED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Coarse levels of earlier terms get a few more products than new ones have needed, and are renewed if that is not enough. */
static PetscErrorCode SolveBatch(BlockSolver *solver, PetscInt count, PetscReal *const planes[], PetscReal size, PetscReal tolerance,
                                 PetscReal budget)
{
  Batched        *b      = (Batched *)solver->data;
  const PetscReal digits = 1 - PetscLog10Real(PetscMin(solver->rtol, 1)), overhead = LadderWork(solver, 0);
  const PetscReal most = PetscMax((budget - overhead) / (LadderWork(solver, 1) - overhead), 1);
  PetscInt        left;
  PetscBool       converged = PETSC_FALSE;

  PetscFunctionBegin;
  b->lanes.wide = (PetscBool)(count <= MAX_LANES / 2 && !b->lanes.cycle);
  for (PetscBool aged = (PetscBool)(solver->ladder.rung == RUNG_MULTIGRID && b->aged);; aged = PETSC_FALSE) {
    const PetscInt allowed = (PetscInt)(aged ? PetscMin(most, AGED_PACE * b->pace * digits + 2) : most);

    left = allowed;
    PetscCall(LanesSolve(&b->lanes, planes, size, tolerance, &left, &converged));
    solver->counts.iterations += (PetscInt64)(allowed - left) * count;
    solver->counts.work += (PetscInt64)LadderWork(solver, (PetscReal)(allowed - left));
    if (!b->aged) b->pace = PetscMax(b->pace, (PetscReal)(allowed - left) / digits);
    if (converged || !aged) break;
    PetscCall(BatchedRenewLevels(solver));
  }
  if (!converged) Stall(solver, left > 0 && b->lanes.cycle ? RUNG_BELOW : solver->ladder.next);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the weights of the scaled rows, over the largest of them. Gives that, and the largest scaled entry of the planes. */
static PetscErrorCode Measure(const BlockSolver *solver, Batched *b, PetscInt count, const PetscScalar planes[], PetscReal largest[2])
{
  const PetscInt n       = b->pencil.rows;
  PetscReal     *weights = (PetscReal *)b->lanes.vector[0];

  PetscFunctionBegin;
  largest[0] = PlaneDivide(n, solver->weights, b->right, weights);
  largest[1] = 0;
  for (PetscInt k = 0; k < count; k++) {
    const PetscReal size = PlaneWeightedMax(n, PLANE(planes, k, n), b->right);

    largest[1] = PetscMax(largest[1], size);
  }
  PetscCall(ReduceInPlace(b->pencil.comm, largest, 2, MPIU_REAL, MPI_MAX));
  for (PetscInt i = 0; i < n; i++) b->weight[i] = (float)(weights[i] * (1 / largest[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Planes of complex scalars make two real problems. */
static PetscErrorCode SolveAll(BlockSolver *solver, PetscInt count, Block blocks[], PetscBool transpose, PetscScalar planes[])
{
  Batched       *b     = (Batched *)solver->data;
  const PetscInt n     = b->pencil.rows;
  PetscInt       width = 0;
  PetscReal      largest[2], *parts[PARTS];
  FloatMode      mode;

  PetscFunctionBegin;
  solver->counts.solves += count;
  if (transpose) Stall(solver, RUNG_FACTORS);
  if (transpose || !count || solver->norm == 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < count; k++) width += blocks[k].width;
  PetscCall(Measure(solver, b, width, planes, largest));
  if (largest[1] == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (b->coarsened && solver->ladder.rung != RUNG_MULTIGRID) {
    PetscCall(CycleDestroy(&b->cycle));
    b->fitted = b->coarsened = b->aged = PETSC_FALSE;
  }
  b->lanes.cycle = solver->ladder.rung == RUNG_JACOBI ? NULL : &b->cycle;
  if (b->lanes.cycle) PetscCall(BatchedPrepareCycle(solver));
  FloatModeBegin(&mode);
  for (PetscInt part = 0; part < REALS_PER_SCALAR; part++) {
    PetscScalar *plane = planes;

    for (PetscInt first = 0; first < count && !solver->counts.stalls; first += MAX_LANES) {
      for (size_t l = 0; l < MAX_LANES; l++) {
        const Block *block = first + (PetscInt)l < count ? &blocks[first + l] : NULL;

        b->lanes.shift[l] = !block ? 0 : block->width == 2 ? block->weight[TERM_MASS] : creal(block->weight[TERM_MASS]);
        for (PetscInt k = 0; k < 2; k++) parts[2 * l + k] = block && k < block->width ? (PetscReal *)PLANE(plane, k, n) + part : b->zeros;
        if (block) plane = PLANE(plane, block->width, n);
      }
      PetscCall(SolveBatch(solver, PetscMin(count - first, MAX_LANES), parts, largest[1], solver->rtol * solver->norm / largest[0],
                           solver->budget / (PetscReal)PetscCeilInt(count, MAX_LANES)));
    }
  }
  FloatModeEnd(&mode);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(BlockSolver *solver, char text[], size_t length)
{
  const Batched *b = (Batched *)solver->data;
  char           pc[128];

  PetscFunctionBegin;
  if (solver->ladder.rung == RUNG_MULTIGRID)
    PetscCall(PetscSNPrintf(pc, sizeof(pc), "multigrid on %" PetscInt_FMT " levels coarsened by %s", b->cycle.nlevels,
                            solver->choice.pctype[0] ? solver->choice.pctype : PCGAMG));
  else PetscCall(PetscStrncpy(pc, solver->ladder.rung == RUNG_SWEEPS ? "Gauss-Seidel" : "Jacobi", sizeof(pc)));
  PetscCall(PetscSNPrintf(text, length, "iterative, %s on up to %d blocks a pass, with %s", b->lanes.symmetric ? "COCG" : "BiCGStab",
                          MAX_LANES, pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(BlockSolver *solver)
{
  Batched *b = (Batched *)solver->data;

  PetscFunctionBegin;
  PetscCall(CycleDestroy(&b->cycle));
  PetscCall(MatsReplace(2, NULL, b->terms));
  PetscCall(PencilDestroy(&b->pencil));
  PetscCall(PetscFree6(b->storage, b->left, b->right, b->zeros, b->lanes.alone, b->weight));
  PetscCall(PetscFree(solver->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const BlockOps BlockOpsBatched = {.update = Update, .admit = Admit, .solveall = SolveAll, .describe = Describe, .destroy = Destroy};
