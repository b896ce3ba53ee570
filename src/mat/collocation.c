#include "mat/collocation.h"
#include "mat/spatial.h"
#include "sys/planes.h"

#define COLLOCATION_KEY "ParaDiagCollocation"
#define TAG_CARRY       4

/* Shared by the shells of one matrix, and freed with the last of them */
typedef struct {
  Collocation       collocation; /* comes first, so that its address is the operator's */
  const StageTerms *stages;      /* or NULL for the frozen terms */
  PetscInt          shells;      /* that refer to this */
  Halo              halo;        /* the stages of other time ranks that a product needs */
  PlaneVec          in, out;     /* for the products with one term */
  PetscScalar      *work[3];     /* planes: a sum across the nodes, a product, and zeros */
  PetscScalar      *masses;      /* the transposed B times each stage, once that is needed */
} Operator;

/* y (+)= a term of one of this rank's stages, or its transpose, times x */
static PetscErrorCode MultiplyTerm(Operator *op, PetscInt plane, PetscInt term, PetscBool transpose, const PetscScalar x[], PetscBool add,
                                   PetscScalar y[])
{
  const Collocation *c = &op->collocation;

  PetscFunctionBegin;
  if (!op->stages && c->transposed) transpose = (PetscBool)!transpose;
  PetscCall(PlaneVecRead(&op->in, x));
  PetscCall(PlaneVecWrite(&op->out, add ? op->work[1] : y));
  PetscCall(
      (transpose ? MatMultTranspose : MatMult)(op->stages ? op->stages->terms[plane][term] : c->terms[term], op->in.vec, op->out.vec));
  PetscCall(PlaneVecRelease(&op->in));
  PetscCall(PlaneVecRelease(&op->out));
  if (add) PlanesAdd(c->layout.mine.rows, 1, y, 1, op->work[1], y);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A block of the nest. The diagonal one is Qinv/h (x) B + I (x) K, and the one below couples each node to the end of the step before. */
static PetscErrorCode MultiplyBlock(Mat block, PetscBool diagonal, PetscBool transpose, Vec X, Vec Y)
{
  const PetscScalar *x, *nodes[MAX_NODES];
  PetscScalar       *y;
  Operator          *op;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(block, &op));
  const Collocation *c = &op->collocation;
  const PetscInt     M = c->radau.nodes, n = c->layout.mine.rows;

  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArray(Y, &y));
  for (PetscInt j = 0; j < M; j++) nodes[j] = PLANE(x, j, n);
  for (PetscInt i = 0; i < M; i++) {
    PetscReal weight[MAX_NODES];

    for (PetscInt j = 0; j < M; j++) {
      const PetscReal *row    = c->radau.derivative[(transpose ? j : i) + 1];
      const PetscInt   column = transpose ? i : j;

      weight[j] = (diagonal ? row[column + 1] : column == M - 1 ? row[0] : 0) / c->h;
    }
    PlanesCombine(n, M, weight, nodes, op->work[0]);
    PetscCall(MultiplyTerm(op, i, TERM_MASS, transpose, op->work[0], PETSC_FALSE, PLANE(y, i, n)));
    if (diagonal) PetscCall(MultiplyTerm(op, i, TERM_STIFFNESS, transpose, nodes[i], PETSC_TRUE, PLANE(y, i, n)));
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArray(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CollocationCarryBack(const TimeLayout *layout, PetscScalar plane[], PetscScalar y[])
{
  const PetscInt    M = layout->nodes, n = layout->mine.rows, first = layout->mine.firstplane, end = first + layout->mine.planes;
  const PetscMPIInt to   = first && first % M == 0 ? TimeLayoutOwner(layout, first - 1) : MPI_PROC_NULL;
  const PetscMPIInt from = end < layout->steps * M && end % M == 0 ? TimeLayoutOwner(layout, end) : MPI_PROC_NULL;

  PetscFunctionBegin;
  if (layout->grid.size == 1 || first == end) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Sendrecv_replace(plane, (int)n, MPIU_SCALAR, to, TAG_CARRY, from, TAG_CARRY, layout->grid.time, MPI_STATUS_IGNORE));
  if (from != MPI_PROC_NULL) PlanesAdd(n, 1, PLANE(y, end - first - 1, n), 1, plane, PLANE(y, end - first - 1, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sum += what the slopes of a step owe to its value at one point, in a transposed product */
static void AddOwed(const Operator *op, PetscInt step, PetscReal h, PetscInt point, PetscScalar sum[])
{
  const Radau       *radau = &op->collocation.radau;
  const PetscScalar *values[MAX_NODES + 1];
  PetscReal          weight[MAX_NODES + 1] = {1};

  HaloStep(&op->halo, sum, op->masses, step, values);
  values[0] = sum;
  for (PetscInt m = 1; m <= radau->nodes; m++) weight[m] = radau->derivative[m][point] / h;
  PlanesCombine(op->collocation.layout.mine.rows, radau->nodes + 1, weight, values, sum);
}

static PetscErrorCode GetOperator(Mat A, Operator **op)
{
  PetscFunctionBegin;
  PetscCall(MatGetCollocation(A, (Collocation **)op));
  PetscCheck(*op, PetscObjectComm((PetscObject)A), PETSC_ERR_PLIB, "Not a collocation matrix");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole product, on any layout */
static PetscErrorCode MultiplyWindow(Mat A, PetscBool transpose, Vec X, Vec Y)
{
  const PetscScalar *x, *values[MAX_NODES + 1];
  PetscScalar       *y;
  Operator          *op;

  PetscFunctionBegin;
  PetscCall(GetOperator(A, &op));
  const Collocation *c = &op->collocation;
  const PetscInt     M = c->radau.nodes, n = c->layout.mine.rows, first = c->layout.mine.firstplane, planes = c->layout.mine.planes;
  const PetscInt     mine = op->stages ? PetscClipInterval(op->stages->active * M - first, 0, planes) : planes;
  const PetscBool    back = (PetscBool)(transpose != c->transposed);

  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArray(Y, &y));
  PetscCall(PetscArrayzero(PLANE(y, mine, n), (size_t)(planes - mine) * n));
  if (back && !op->masses) PetscCall(PetscCalloc1((size_t)planes * n + 1, &op->masses));
  if (back) PetscCall(PetscArrayzero(op->work[0], n));
  for (PetscInt k = 0; k < mine && back; k++)
    PetscCall(MultiplyTerm(op, k, TERM_MASS, back, PLANE(x, k, n), PETSC_FALSE, PLANE(op->masses, k, n)));
  PetscCall(HaloUpdate(&op->halo, back ? op->masses : x));
  for (PetscInt k = 0; k < mine; k++) {
    const PetscInt  step = (first + k) / M, point = (first + k) % M + 1;
    const PetscReal h = op->stages ? op->stages->dt[step] : c->h;

    PetscCall(MultiplyTerm(op, k, TERM_STIFFNESS, back, PLANE(x, k, n), PETSC_FALSE, PLANE(y, k, n)));
    if (back) AddOwed(op, step, h, point, PLANE(y, k, n));
    if (back && point == 1 && step) AddOwed(op, step, h, 0, k ? PLANE(y, k - 1, n) : op->work[0]);
    if (back) continue;
    HaloStep(&op->halo, op->work[2], x, step, values);
    RadauSlope(&c->radau, h, point, n, values, op->work[0]);
    PetscCall(MultiplyTerm(op, k, TERM_MASS, back, op->work[0], PETSC_TRUE, PLANE(y, k, n)));
  }
  if (back) PetscCall(CollocationCarryBack(&c->layout, op->work[0], y));
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArray(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Defines the product and the transposed product that a shell takes. */
#define DEFINE_PRODUCTS(name, multiply, ...)                                                                                               \
  static PetscErrorCode MatMult_##name(Mat A, Vec x, Vec y)                                                                                \
  {                                                                                                                                        \
    return multiply(__VA_ARGS__, PETSC_FALSE, x, y);                                                                                       \
  }                                                                                                                                        \
  static PetscErrorCode MatMultTranspose_##name(Mat A, Vec x, Vec y)                                                                       \
  {                                                                                                                                        \
    return multiply(__VA_ARGS__, PETSC_TRUE, x, y);                                                                                        \
  }

DEFINE_PRODUCTS(Diagonal, MultiplyBlock, A, PETSC_TRUE)
DEFINE_PRODUCTS(Below, MultiplyBlock, A, PETSC_FALSE)
DEFINE_PRODUCTS(Window, MultiplyWindow, A)

/* The blocks of a nest are shared by all steps, and so cannot give this product. */
PetscErrorCode MatCollocationSetStageTerms(Mat A, const StageTerms *stages)
{
  Operator *op;

  PetscFunctionBegin;
  PetscCall(GetOperator(A, &op));
  op->stages = stages;
  if (op->collocation.layout.grid.size > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatSetOperation(A, MATOP_MULT, (void (*)(void))MatMult_Window));
  PetscCall(MatSetOperation(A, MATOP_MULT_TRANSPOSE, (void (*)(void))MatMultTranspose_Window));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_Shell(Mat A)
{
  Operator *op;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &op));
  if (--op->shells) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatsReplace(2, NULL, op->collocation.terms));
  PetscCall(MatsReplace(2, NULL, op->collocation.pterms));
  PetscCall(HaloDestroy(&op->halo));
  PetscCall(PlaneVecDestroy(&op->in));
  PetscCall(PlaneVecDestroy(&op->out));
  PetscCall(PetscFree3(op->work[0], op->work[1], op->work[2]));
  PetscCall(PetscFree(op->masses));
  PetscCall(PetscFree(op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef PetscErrorCode MultFn(Mat, Vec, Vec);

static PetscErrorCode CreateShell(Operator *op, PetscInt planes, MultFn *mult, MultFn *multtranspose, Mat *shell);

static PetscErrorCode CheckDuplicateOption(Mat A, MatDuplicateOption option)
{
  PetscFunctionBegin;
  PetscCheck(option == MAT_COPY_VALUES, PetscObjectComm((PetscObject)A), PETSC_ERR_SUP,
             "MatDuplicate() works on an all-at-once collocation matrix only with MAT_COPY_VALUES");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's own would share the operator without counting the new shell. */
static PetscErrorCode MatDuplicate_Block(Mat block, MatDuplicateOption option, Mat *copy)
{
  Operator *op;

  PetscFunctionBegin;
  PetscCall(CheckDuplicateOption(block, option));
  PetscCall(MatShellGetContext(block, &op));
  PetscCall(CreateShell(op, op->collocation.layout.nodes, MatMult_Diagonal, NULL, copy));
  PetscCall(MatCopy(block, *copy, SAME_NONZERO_PATTERN)); /* brings the block's own products */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateShell(Operator *op, PetscInt planes, MultFn *mult, MultFn *multtranspose, Mat *shell)
{
  const TimeLayout *layout = &op->collocation.layout;
  const PetscInt    size   = planes * layout->mine.rows;

  PetscFunctionBegin;
  PetscCall(MatCreateShell(layout->grid.all, size, size, PETSC_DETERMINE, PETSC_DETERMINE, op, shell));
  PetscCall(MatShellSetOperation(*shell, MATOP_MULT, (void (*)(void))mult));
  if (multtranspose) PetscCall(MatShellSetOperation(*shell, MATOP_MULT_TRANSPOSE, (void (*)(void))multtranspose));
  PetscCall(MatShellSetOperation(*shell, MATOP_DESTROY, (void (*)(void))MatDestroy_Shell));
  PetscCall(MatShellSetOperation(*shell, MATOP_DUPLICATE, (void (*)(void))MatDuplicate_Block));
  op->shells++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every step shares one block, which would be changed once for each; and the preconditioner would not know. */
static PetscErrorCode RefuseChange(Mat A, PetscScalar value)
{
  PetscFunctionBegin;
  (void)value;
  SETERRQ(PetscObjectComm((PetscObject)A), PETSC_ERR_SUP,
          "Cannot scale or shift an all-at-once collocation matrix: change B and K instead");
}

static PetscErrorCode CreateNest(Operator *op, Mat *A)
{
  const TimeLayout *layout = &op->collocation.layout;
  const PetscInt    L      = layout->steps;
  Mat               diagonal, below, *blocks;

  PetscFunctionBegin;
  PetscCall(CreateShell(op, layout->nodes, MatMult_Diagonal, MatMultTranspose_Diagonal, &diagonal));
  PetscCall(CreateShell(op, layout->nodes, MatMult_Below, MatMultTranspose_Below, &below));
  PetscCall(PetscCalloc1((size_t)L * L, &blocks));
  for (PetscInt l = 0; l < L; l++) {
    blocks[l * L + l] = diagonal;
    if (l) blocks[l * L + l - 1] = below;
  }
  PetscCall(MatCreateNest(layout->grid.all, L, NULL, L, NULL, blocks, A));
  PetscCall(MatSetOperation(*A, MATOP_SCALE, (void (*)(void))RefuseChange));
  PetscCall(MatSetOperation(*A, MATOP_SHIFT, (void (*)(void))RefuseChange));
  PetscCall(PetscFree(blocks));
  PetscCall(MatDestroy(&diagonal));
  PetscCall(MatDestroy(&below));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A term without entries cannot be copied, and is shared. */
static PetscErrorCode CopyTerm(Mat term, Mat *copy)
{
  PetscBool    entries = PETSC_FALSE;
  MatNullSpace null;

  PetscFunctionBegin;
  *copy = NULL;
  if (term) PetscCall(MatHasEntries(term, &entries));
  if (!entries) PetscCall(MatsReplace(1, &term, copy));
  if (!entries) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDuplicate(term, MAT_COPY_VALUES, copy));
  PetscCall(MatGetNullSpace(term, &null));
  PetscCall(MatSetNullSpace(*copy, null));
  PetscCall(MatGetTransposeNullSpace(term, &null));
  PetscCall(MatSetTransposeNullSpace(*copy, null));
  PetscCall(MatGetNearNullSpace(term, &null));
  PetscCall(MatSetNearNullSpace(*copy, null));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatCopy_Collocation(Mat A, Mat B, MatStructure structure)
{
  Collocation *from, *to, c;

  PetscFunctionBegin;
  (void)structure;
  PetscCall(MatGetCollocation(A, &from));
  PetscCall(MatGetCollocation(B, &to));
  PetscCheck(from && to && from->layout.steps == to->layout.steps && from->layout.nodes == to->layout.nodes &&
                 from->layout.grid.size == to->layout.grid.size,
             PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_INCOMP,
             "MatCopy() takes an all-at-once collocation matrix only to another with the same nodes and steps");
  PetscCall(MatsCheckSameLayout(PetscObjectComm((PetscObject)from->terms[0]), from->terms[0], to->terms[0]));
  c        = *from;
  c.layout = to->layout;
  for (int t = 0; t < 2; t++) {
    PetscCall(CopyTerm(from->terms[t], &c.terms[t]));
    if (from->pterms[t] == from->terms[t]) PetscCall(PetscObjectReference((PetscObject)(c.pterms[t] = c.terms[t])));
    else PetscCall(CopyTerm(from->pterms[t], &c.pterms[t]));
  }
  PetscCall(MatCollocationUpdate(B, &c));
  PetscCall(MatsReplace(2, NULL, c.terms));
  PetscCall(MatsReplace(2, NULL, c.pterms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDuplicate_Collocation(Mat A, MatDuplicateOption option, Mat *copy)
{
  Operator *op;

  PetscFunctionBegin;
  PetscCall(CheckDuplicateOption(A, option));
  PetscCall(GetOperator(A, &op));
  PetscCall(MatCreateCollocation(&op->collocation, copy));
  PetscCall(MatCopy_Collocation(A, *copy, SAME_NONZERO_PATTERN));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCreateCollocation(const Collocation *description, Mat *A)
{
  const TimeLayout *layout = &description->layout;
  const PetscInt    n      = layout->mine.rows;
  PetscInt          N;
  PetscContainer    container;
  Operator         *op;

  PetscFunctionBegin;
  PetscCall(MatGetSize(description->terms[TERM_MASS], &N, NULL));
  PetscCall(TimeLayoutCheckUnknowns(layout, N));
  PetscCall(PetscNew(&op));
  op->collocation = (Collocation){.layout = *layout, .radau = description->radau};
  PetscCall(HaloCreate(layout, &op->halo));
  PetscCall(PlaneVecCreateForMat(description->terms[TERM_STIFFNESS], &op->in));
  PetscCall(PlaneVecCreate(op->in.vec, &op->out));
  PetscCall(PetscCalloc3(n, &op->work[0], n, &op->work[1], n, &op->work[2]));
  if (layout->grid.size == 1) PetscCall(CreateNest(op, A));
  else PetscCall(CreateShell(op, layout->mine.planes, MatMult_Window, MatMultTranspose_Window, A));
  PetscCall(MatSetOperation(*A, MATOP_DUPLICATE, (void (*)(void))MatDuplicate_Collocation));
  PetscCall(MatSetOperation(*A, MATOP_COPY, (void (*)(void))MatCopy_Collocation));
  PetscCall(PetscContainerCreate(layout->grid.all, &container));
  PetscCall(PetscContainerSetPointer(container, &op->collocation));
  PetscCall(PetscObjectCompose((PetscObject)*A, COLLOCATION_KEY, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscCall(MatCollocationUpdate(*A, description));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatGetCollocation(Mat A, Collocation **collocation)
{
  PetscContainer container;

  PetscFunctionBegin;
  *collocation = NULL;
  PetscCall(PetscObjectQuery((PetscObject)A, COLLOCATION_KEY, (PetscObject *)&container));
  if (container) PetscCall(PetscContainerGetPointer(container, (void **)collocation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatCollocationUpdate(Mat A, const Collocation *description)
{
  Operator *op;

  PetscFunctionBegin;
  PetscCall(GetOperator(A, &op));
  PetscCall(MatsReplace(2, description->terms, op->collocation.terms));
  PetscCall(MatsReplace(2, description->pterms, op->collocation.pterms));
  op->collocation = *description;
  PetscCall(PetscObjectStateIncrease((PetscObject)A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatCreateParaDiag - Creates the all-at-once matrix of Radau IIA collocation for B u' + K u = f, which `PCALPHACIRC` preconditions

  Collective

  Input Parameters:
+ B     - the mass matrix, which may be singular, or `NULL` for the identity
. K     - the stiffness matrix
. h     - the step size
. nodes - the number of Radau nodes M
- steps - the number of steps L

  Output Parameter:
. A - a `MATNEST` of L by L blocks that refers to `B` and `K`

  Level: advanced

  Notes:
  The block row of node m in step l is B (1/h) sum_j Qinv[m][j] (U[l][j] - U[l-1][M]) + K U[l][m], with U[-1] = 0. Each rank stores its
  rows of U[0][1], ..., U[0][M], U[1][1], and so on. For the initial value u0, solve for U - u0, with f - K u0 on the right.

  After changing the values of `B` or `K`, assemble `A` again, so that the preconditioner notices. `MatScale()` and `MatShift()` refuse
  `A`. `MatDuplicate()` with `MAT_COPY_VALUES`, and `MatCopy()` to a matrix of the same shape, copy `B` and `K` too, unless those are
  matrix-free.

.seealso: `PCALPHACIRC`, `MATNEST`
@*/
PetscErrorCode MatCreateParaDiag(Mat B, Mat K, PetscReal h, PetscInt nodes, PetscInt steps, Mat *A)
{
  Collocation c = {.h = h, .terms = {B, K}};
  TimeGrid    grid;
  MPI_Comm    comm;
  PetscInt    first, end;
  PetscBool   assembled[2];

  PetscFunctionBegin;
  if (B) PetscValidHeaderSpecific(B, MAT_CLASSID, 1);
  PetscValidHeaderSpecific(K, MAT_CLASSID, 2);
  PetscCall(ParaDiagInitializePackage());
  PetscCall(PetscObjectGetComm((PetscObject)K, &comm));
  PetscCheck(h > 0 && h < PETSC_MAX_REAL, comm, PETSC_ERR_ARG_OUTOFRANGE, "The step size %g must be positive", (double)h);
  PetscCall(RadauCheckNodes(comm, nodes));
  PetscCall(TimeLayoutCheckSteps(comm, steps));
  PetscCall(MatsCheckSameLayout(comm, K, B ? B : K));
  PetscCall(RadauSetUp(nodes, &c.radau));
  PetscCall(TimeGridCreateShared(comm, &grid));
  PetscCall(MatGetOwnershipRange(K, &first, &end));
  c.layout = TimeLayoutMake(grid, steps, nodes, first, end - first);
  if (!B) PetscCall(MatCreateDiagonalAIJ(comm, end - first, NULL, &c.terms[TERM_MASS]));
  for (int t = 0; t < 2; t++) PetscCall(MatHasEntries(c.terms[t], &assembled[t]));
  for (int t = 0; t < 2 && assembled[0] && assembled[1]; t++) c.pterms[t] = c.terms[t];
  PetscCall(MatCreateCollocation(&c, A));
  if (!B) PetscCall(MatDestroy(&c.terms[TERM_MASS]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
