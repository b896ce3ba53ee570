#include "mat/collocation.h"
#include "mat/spatial.h"
#include "sys/planes.h"

#define COLLOCATION_KEY "ParaDiagCollocation"

/* Shared by the shells of one matrix, and freed with the last of them */
typedef struct {
  Collocation  collocation;
  PetscInt     shells;
  Halo         halo;
  PlaneVec     in, out;
  PetscScalar *slope, *product, *zero;
} Operator;

/* y (+)= the product of a term, or its transpose, and x */
static PetscErrorCode MultiplyTerm(Operator *op, PetscInt term, PetscBool transpose, const PetscScalar x[], PetscBool add, PetscScalar y[])
{
  const PetscReal    ones[]  = {1, 1};
  const PetscScalar *parts[] = {y, op->product};

  PetscFunctionBegin;
  PetscCall(PlaneVecRead(&op->in, x));
  PetscCall(PlaneVecWrite(&op->out, add ? op->product : y));
  PetscCall((transpose ? MatMultTranspose : MatMult)(op->collocation.terms[term], op->in.vec, op->out.vec));
  PetscCall(PlaneVecRelease(&op->in));
  PetscCall(PlaneVecRelease(&op->out));
  if (add) PlanesCombine(op->collocation.layout.mine.rows, 2, ones, parts, y);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The diagonal block is Qinv/h (x) B + I (x) K, and the block below it couples each node to the last node of the step before. */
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
    PlanesCombine(n, M, weight, nodes, op->slope);
    PetscCall(MultiplyTerm(op, TERM_MASS, transpose, op->slope, PETSC_FALSE, PLANE(y, i, n)));
    if (diagonal) PetscCall(MultiplyTerm(op, TERM_STIFFNESS, transpose, nodes[i], PETSC_TRUE, PLANE(y, i, n)));
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArray(Y, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Diagonal(Mat A, Vec x, Vec y)
{
  return MultiplyBlock(A, PETSC_TRUE, PETSC_FALSE, x, y);
}

static PetscErrorCode MatMultTranspose_Diagonal(Mat A, Vec x, Vec y)
{
  return MultiplyBlock(A, PETSC_TRUE, PETSC_TRUE, x, y);
}

static PetscErrorCode MatMult_Below(Mat A, Vec x, Vec y)
{
  return MultiplyBlock(A, PETSC_FALSE, PETSC_FALSE, x, y);
}

static PetscErrorCode MatMultTranspose_Below(Mat A, Vec x, Vec y)
{
  return MultiplyBlock(A, PETSC_FALSE, PETSC_TRUE, x, y);
}

static PetscErrorCode MatMult_Distributed(Mat A, Vec X, Vec Y)
{
  const PetscScalar *x, *values[MAX_NODES + 1];
  PetscScalar       *y;
  Operator          *op;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &op));
  const Collocation *c    = &op->collocation;
  const Box          mine = c->layout.mine;

  PetscCall(VecGetArrayRead(X, &x));
  PetscCall(VecGetArray(Y, &y));
  PetscCall(HaloUpdate(&op->halo, x));
  for (PetscInt s = 0; s < mine.planes; s++) {
    const PetscInt stage = mine.firstplane + s, point = stage % c->radau.nodes + 1;

    HaloStep(&op->halo, op->zero, x, stage / c->radau.nodes, values);
    RadauSlope(&c->radau, c->h, point, mine.rows, values, op->slope);
    PetscCall(MultiplyTerm(op, TERM_MASS, PETSC_FALSE, op->slope, PETSC_FALSE, PLANE(y, s, mine.rows)));
    PetscCall(MultiplyTerm(op, TERM_STIFFNESS, PETSC_FALSE, values[point], PETSC_TRUE, PLANE(y, s, mine.rows)));
  }
  PetscCall(VecRestoreArrayRead(X, &x));
  PetscCall(VecRestoreArray(Y, &y));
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
  PetscCall(PetscFree3(op->slope, op->product, op->zero));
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
  c = *from;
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
  Collocation *c;

  PetscFunctionBegin;
  PetscCall(CheckDuplicateOption(A, option));
  PetscCall(MatGetCollocation(A, &c));
  PetscCheck(c, PetscObjectComm((PetscObject)A), PETSC_ERR_PLIB, "Not a collocation matrix");
  PetscCall(MatCreateCollocation(c, copy));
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
  PetscCall(PetscCalloc3(n, &op->slope, n, &op->product, n, &op->zero));
  if (layout->grid.size == 1) PetscCall(CreateNest(op, A));
  else PetscCall(CreateShell(op, layout->mine.planes, MatMult_Distributed, NULL, A));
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
  Collocation *c;

  PetscFunctionBegin;
  PetscCall(MatGetCollocation(A, &c));
  PetscCheck(c, PetscObjectComm((PetscObject)A), PETSC_ERR_PLIB, "Not a collocation matrix");
  c->h           = description->h;
  c->noise       = description->noise;
  c->device      = description->device;
  c->secondorder = description->secondorder;
  PetscCall(MatsReplace(2, description->terms, c->terms));
  PetscCall(MatsReplace(2, description->pterms, c->pterms));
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
