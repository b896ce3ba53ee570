/* Blocks of a collocation matrix solved four at a time, by a Krylov method on B and K scaled to a unit diagonal. A new shift costs nothing. */
#include "mat/inspect.h"
#include "mat/spatial.h"
#include "pc/impls/alphacirc/blocks/batched/batchedimpl.h"
#include "sys/floatmode.h"
#include "sys/memory.h"
#include "sys/reduce.h"

#define STORED_VECTORS (LANE_VECTORS + 2) /* the precise solution takes two */

/* For the vectors and the pencil if they are new, whose entries have a column and a value in each precision, and for a new hierarchy */
static PetscErrorCode CheckMemory(const BlockSolver *solver, PetscBool *fits)
{
  const Batched *b     = (Batched *)solver->data;
  PetscReal      bytes = b ? 0 : STORED_VECTORS * sizeof(Row) * (PetscReal)solver->groups->rows,
            each       = b ? 0 : sizeof(int) + sizeof(float) + sizeof(PetscReal);
  MatInfo info;

  PetscFunctionBegin;
  if (solver->plan->method == METHOD_MULTIGRID && !(b && b->hierarchy)) each += SETUP_BYTES;
  if (each == 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt t = 0; t < 2; t++) {
    PetscCall(MatGetInfo(solver->system->terms[t], MAT_GLOBAL_SUM, &info));
    bytes += each * info.nz_used / solver->groups->size;
  }
  PetscCall(MemoryFits(solver->system->layout.grid.all, bytes, fits));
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
  PetscCall(PetscMalloc6(reals + ALIGNMENT, &b->storage, rows, &b->left, rows, &b->right, plane, &b->zeros, rows, &lanes->alone,
                         rows + (MAX_POINT + 2) * MAX_LANES, &b->weight));
  PetscCall(PetscArrayzero(b->zeros, plane));
  PetscCall(PetscArrayzero(b->weight, rows + (MAX_POINT + 2) * MAX_LANES));
  MemoryPreferHugePages(b->storage, reals * sizeof(PetscReal));
  *lanes         = (LaneSystem){.pencil = &b->pencil, .left = b->left, .right = b->right, .weight = b->weight, .alone = lanes->alone};
  lanes->precise = Aligned(b->storage);
  for (int v = 0; v < LANE_VECTORS; v++) lanes->vector[v] = PLANE((Row *)lanes->precise, v + 2, stride);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sign that gives a row a positive diagonal */
static PetscReal RowSign(const Pencil *p, PetscInt i)
{
  PetscReal mass, stiffness;

  PencilGetDiagonal(p, i, &mass, &stiffness);
  return (mass != 0 ? mass : stiffness) < 0 ? -1 : 1;
}

/* Finds the rows that stand alone. They are solved first, so their columns do not spoil a symmetry. */
static PetscErrorCode Inspect(Batched *b)
{
  const Pencil *p         = &b->pencil;
  PetscScalar  *sign      = (PetscScalar *)b->lanes.vector[0];
  Asymmetry     asymmetry = {0, 0};

  PetscFunctionBegin;
  b->lanes.nalone = 0;
  for (PetscInt i = 0; i < p->rows; i++) {
    b->left[i] = b->right[i] = 1;
    sign[i]                  = p->start[i + 1] > p->start[i] + 1 ? RowSign(p, i) : 0;
    if (sign[i] == 0) b->lanes.alone[b->lanes.nalone++] = i;
  }
  b->lanes.anyalone = (PetscBool)(b->lanes.nalone > 0);
  PetscCall(ReduceAny(p->comm, &b->lanes.anyalone));
  for (PetscInt t = 1; t >= 0 && asymmetry.worst <= SINGLE_REACH; t--) PetscCall(MatMeasureAsymmetry(b->terms[t], sign, &asymmetry));
  b->lanes.symmetric = (PetscBool)(asymmetry.worst <= SINGLE_REACH);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Update(BlockSolver *solver, BlockStatus *status)
{
  PetscBool imaginary = PETSC_FALSE, fits = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(CheckMemory(solver, &fits));
  if (!fits) *status = BLOCKS_TOO_LARGE;
  if (!fits) PetscFunctionReturn(PETSC_SUCCESS);
  if (!solver->data) PetscCall(PetscCalloc(sizeof(Batched), &solver->data));
  Batched *b = (Batched *)solver->data;

  for (PetscInt t = 0; t < 2; t++) PetscCall(GroupsCopyMatrix(solver->groups, solver->system->terms[t], PETSC_FALSE, &b->terms[t]));
  for (PetscInt t = 0; t < 2 && !imaginary; t++) PetscCall(MatHasImaginaryPart(b->terms[t], &imaginary));
  if (imaginary) *status = BLOCKS_UNFIT;
  b->hierarchy = (PetscBool)(solver->plan->method == METHOD_MULTIGRID);
  if (!b->hierarchy) PetscCall(CycleDestroy(&b->cycle));
  b->aged = b->coarsened = (PetscBool)(b->coarsened && b->hierarchy);
  b->shift               = 0;
  PetscCall(PencilDestroy(&b->pencil));
  PetscCall(PencilCreate(b->terms[TERM_MASS], b->terms[TERM_STIFFNESS], &b->pencil));
  PetscCall(Allocate(b));
  PetscCall(Inspect(b));
  solver->facts.asymmetric = !b->lanes.symmetric;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Both sides get the same scale, which keeps a symmetry, except that each row is turned to a positive diagonal. */
static PetscErrorCode Scale(Batched *b, PetscReal shift, BlockStatus *status)
{
  PetscReal *left = (PetscReal *)b->lanes.vector[0], *right = (PetscReal *)b->lanes.vector[1], lightest = 1;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < b->pencil.rows; i++) {
    PetscReal mass, stiffness;

    PencilGetDiagonal(&b->pencil, i, &mass, &stiffness);
    const PetscReal size = shift * PetscAbsReal(mass) + PetscAbsReal(stiffness);

    if (!(size > 0 && size < INFINITY)) *status = BLOCKS_UNFIT;
    right[i] = *status == BLOCKS_UNFIT ? 1 : 1 / PetscSqrtReal(size);
    left[i]  = RowSign(&b->pencil, i) * right[i];
    if (b->pencil.start[i + 1] > b->pencil.start[i] + 1 && size > 0) lightest = PetscMin(lightest, shift * PetscAbsReal(mass) / size);
    b->left[i] *= left[i];
    b->right[i] *= right[i];
  }
  PetscCall(PencilScale(&b->pencil, left, right));
  b->folds     = 0;
  b->shift     = shift;
  b->stiffness = 1 / (lightest + PETSC_MACHINE_EPSILON) - 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Fold(BlockSolver *solver, PetscInt folds)
{
  Batched *b = (Batched *)solver->data;

  PetscFunctionBegin;
  b->folds  = folds;
  b->fitted = PETSC_FALSE;
  PetscCall(PencilDestroy(&b->folded));
  if (folds > 1 && !b->irregular) {
    PetscCall(PencilFold(&b->pencil, folds, &b->folded));
    b->irregular = (PetscBool)!b->folded.folds;
    if (b->irregular) PetscCall(PetscInfo(solver->owner, "Leaving lanes empty, since the rows have too little in common to be folded\n"));
  }
  b->lanes.folded = b->folded.folds ? &b->folded : &b->pencil;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Scales for a typical shift, and fills the lanes. */
static PetscErrorCode Admit(BlockSolver *solver, PetscInt count, Block blocks[], BlockStatus *status)
{
  Batched *b = (Batched *)solver->data;

  PetscFunctionBegin;
  if (!count) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal shift = cabs(blocks[count / 2].weight[TERM_MASS]);
  const PetscInt  folds = PetscMax(MAX_LANES / count, 1);

  if (!AreNearby(shift, b->shift)) PetscCall(Scale(b, shift, status));
  if (folds != b->folds) PetscCall(Fold(solver, folds));
  solver->facts.stiffness = b->stiffness;
  solver->facts.share     = 1 / (PetscReal)b->lanes.folded->folds;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Coarse levels of earlier terms get a few more iterations than new ones have needed, and are renewed if that is not enough. */
static PetscErrorCode SolveBatch(BlockSolver *solver, PetscInt count, PetscReal *const planes[], PetscReal size, PetscReal tolerance)
{
  Batched        *b      = (Batched *)solver->data;
  const PetscReal digits = 1 - PetscLog10Real(PetscMin(solver->demand.rtol, 1)), most = solver->demand.iterations;
  PetscInt        left;
  PetscBool       converged = PETSC_FALSE;

  PetscFunctionBegin;
  for (;;) {
    const PetscInt allowed = (PetscInt)PetscCeilReal(b->aged ? PetscMin(most, NEARBY * b->pace * digits + 1) : most);

    left = allowed;
    if (b->lanes.cycle) CycleSetShifts(&b->cycle, b->lanes.shift, (PetscBool)!b->hierarchy);
    PetscCall(LanesSolve(&b->lanes, planes, size, tolerance, &left, &converged));
    solver->counts.iterations += (PetscInt64)(allowed - left) * count;
    if (!b->aged) b->pace = PetscMax(b->pace, (PetscReal)(allowed - left) / digits);
    if (converged || !b->aged) break;
    PetscCall(PetscInfo(solver->owner, "Renewing the coarse matrices, since %" PetscInt_FMT " iterations were not enough\n", allowed));
    PetscCall(BatchedRenewLevels(solver));
  }
  if (!converged && left > 0) solver->counts.diverged++;
  else if (!converged) solver->counts.slow++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecordGain(Batched *b, PetscInt count, const PetscScalar solution[], PetscReal size)
{
  const PetscInt n       = b->pencil.rows;
  PetscReal     *inverse = (PetscReal *)b->lanes.vector[0];

  PetscFunctionBegin;
  b->gain.last = 0;
  for (PetscInt i = 0; i < n; i++) inverse[i] = 1 / (size * b->right[i]);
  for (PetscInt k = 0; k < count; k++) {
    const PetscReal gain = PlaneWeightedMax(n, PLANE(solution, k, n), inverse);

    b->gain.last = PetscMax(b->gain.last, gain);
  }
  PetscCall(ReduceInPlace(b->pencil.comm, &b->gain.last, 1, MPIU_REAL, MPI_MAX));
  b->gain.worst = PetscMax(b->gain.worst, b->gain.last);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A smooth residual hides the most error, as under an elliptic constraint. A residual of a half leaves its gain within a factor of two. */
static PetscErrorCode TrySmoothSolve(BlockSolver *solver)
{
  Batched        *b    = (Batched *)solver->data;
  const PetscReal last = b->gain.last;
  PetscScalar    *plane;
  PetscReal      *parts[PARTS];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(b->pencil.rows + 1, &plane));
  EACH_SLOT(b->lanes.folded, b->lanes.folded->folds, b->pencil.rows, i, slot)
  {
    plane[i]        = 1 / b->left[i];
    b->weight[slot] = 1;
  }
  for (size_t k = 0; k < PARTS; k++) {
    parts[k]              = k ? b->zeros : (PetscReal *)plane;
    b->lanes.shift[k / 2] = b->gain.shift = b->shift;
  }
  b->gain.worst = 0;
  PetscCall(SolveBatch(solver, 1, parts, 1, 0.5));
  PetscCall(RecordGain(b, 1, plane, 1));
  if (solver->counts.slow || solver->counts.diverged) b->gain.shift = 0;
  b->gain.last = PetscMin(PetscMax(last, 1), b->gain.worst);
  PetscCall(PetscFree(plane));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the weights of the scaled rows, over the largest of them. Gives that, and the largest scaled entry of the planes. */
static PetscErrorCode Measure(const BlockSolver *solver, Batched *b, PetscInt count, const PetscScalar planes[], PetscReal largest[2])
{
  const PetscInt n       = b->pencil.rows;
  PetscReal     *weights = (PetscReal *)b->lanes.vector[0];

  PetscFunctionBegin;
  largest[0] = PlaneDivide(n, solver->demand.weights, b->right, weights);
  largest[1] = 0;
  for (PetscInt k = 0; k < count; k++) {
    const PetscReal size = PlaneWeightedMax(n, PLANE(planes, k, n), b->right);

    largest[1] = PetscMax(largest[1], size);
  }
  PetscCall(ReduceInPlace(b->pencil.comm, largest, 2, MPIU_REAL, MPI_MAX));
  EACH_SLOT(b->lanes.folded, b->lanes.folded->folds, n, i, slot) b->weight[slot] = (float)(weights[i] * (1 / largest[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Planes of complex scalars make two real problems. */
static PetscErrorCode SolveAll(BlockSolver *solver, PetscInt count, Block blocks[], PETSC_UNUSED PetscBool transpose, PetscScalar planes[])
{
  Batched        *b      = (Batched *)solver->data;
  const PetscInt  n      = b->pencil.rows;
  const PetscBool hidden = solver->demand.hidden;
  PetscInt        width  = 0;
  PetscReal       largest[2], *parts[PARTS];
  FloatMode       mode;

  PetscFunctionBegin;
  solver->counts.solves += count;
  if (!count || solver->demand.norm == 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < count; k++) width += blocks[k].width;
  b->lanes.cycle = solver->plan->method == METHOD_JACOBI ? NULL : &b->cycle;
  if (b->hierarchy && !b->coarsened) PetscCall(BatchedRenewLevels(solver));
  if (b->lanes.cycle && !b->fitted) PetscCall(CycleSetFinest(&b->cycle, &b->pencil, b->lanes.folded, b->right));
  b->fitted = PETSC_TRUE;
  FloatModeBegin(&mode);
  if (hidden && !AreNearby(b->shift, b->gain.shift)) PetscCall(TrySmoothSolve(solver));
  PetscCall(Measure(solver, b, width, planes, largest));
  const PetscBool trivial = (PetscBool)(largest[1] == 0 || largest[1] == INFINITY); /* the planes are their own solution */
  const PetscReal rtol    = solver->demand.rtol * (hidden ? b->gain.last / b->gain.worst : 1);

  for (PetscInt part = 0; part < REALS_PER_SCALAR && !trivial; part++) {
    PetscScalar *plane = planes;

    for (PetscInt first = 0; first < count && !solver->counts.slow && !solver->counts.diverged; first += MAX_LANES) {
      for (size_t l = 0; l < MAX_LANES; l++) {
        const Block *block = first + (PetscInt)l < count ? &blocks[first + l] : NULL;

        b->lanes.shift[l] = !block              ? b->lanes.shift[l % (size_t)(count - first)]
                            : block->width == 2 ? block->weight[TERM_MASS]
                                                : creal(block->weight[TERM_MASS]);
        for (PetscInt k = 0; k < 2; k++) parts[2 * l + k] = block && k < block->width ? (PetscReal *)PLANE(plane, k, n) + part : b->zeros;
        if (block) plane = PLANE(plane, block->width, n);
      }
      PetscCall(SolveBatch(solver, PetscMin(count - first, MAX_LANES), parts, largest[1], rtol * solver->demand.norm / largest[0]));
    }
  }
  if (hidden && !trivial) PetscCall(RecordGain(b, width, planes, largest[1]));
  FloatModeEnd(&mode);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(BlockSolver *solver, char text[], size_t length)
{
  const Batched *b = (Batched *)solver->data;
  char           pc[128], folds[32] = "";

  PetscFunctionBegin;
  if (b->hierarchy)
    PetscCall(PetscSNPrintf(pc, sizeof(pc), "multigrid on %" PetscInt_FMT " levels coarsened by %s", b->cycle.nlevels,
                            solver->plan->pctype ? solver->plan->pctype : PCGAMG));
  else
    PetscCall(
        PetscStrncpy(pc, solver->plan->method == METHOD_ILU ? b->pencil.point > 1 ? "point-block ILU" : "ILU" : "Jacobi", sizeof(pc)));
  if (b->folded.folds) PetscCall(PetscSNPrintf(folds, sizeof(folds), " and rows in %" PetscInt_FMT " folds", b->folded.folds));
  PetscCall(PetscSNPrintf(text, length, "iterative, %s on up to %d blocks a pass, with %s%s", b->lanes.symmetric ? "COCG" : "BiCGStab",
                          MAX_LANES, pc, folds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(BlockSolver *solver)
{
  Batched *b = (Batched *)solver->data;

  PetscFunctionBegin;
  PetscCall(CycleDestroy(&b->cycle));
  PetscCall(MatsReplace(2, NULL, b->terms));
  PetscCall(PencilDestroy(&b->pencil));
  PetscCall(PencilDestroy(&b->folded));
  PetscCall(PetscFree6(b->storage, b->left, b->right, b->zeros, b->lanes.alone, b->weight));
  PetscCall(PetscFree(solver->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const BlockOps BlockOpsBatched = {
    .name = "batched", .update = Update, .admit = Admit, .solveall = SolveAll, .describe = Describe, .destroy = Destroy};
