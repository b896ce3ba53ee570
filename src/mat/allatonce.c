#include "mat/allatonce.h"
#include "mat/spatial.h"
#include "sys/reduce.h"

#define EXPECTED                                                                                                                           \
  "PCALPHACIRC needs a block lower-triangular Toeplitz MATNEST, with one block row a time step, or a matrix from MatCreateParaDiag()"

static PetscErrorCode ReferToTerm(Mat A, Mat *term)
{
  PetscBool assembled = PETSC_FALSE;

  PetscFunctionBegin;
  if (A) PetscCall(MatHasEntries(A, &assembled));
  if (assembled) PetscCall(MatAsAIJ(A, PETSC_FALSE, term));
  else PetscCall(MatsReplace(1, &A, term));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromSecondOrder(const Collocation *c, AllAtOnce *system)
{
  PetscFunctionBegin;
  *system = (AllAtOnce){.layout = c->layout, .radau = &c->radau, .h = c->h, .nterms = 3, .secondorder = PETSC_TRUE};
  system->layout.mine.firstrow /= 2;
  system->layout.mine.rows /= 2;
  PetscCall(PetscCalloc3(3, &system->terms, 3, &system->pterms, 3, &system->lags));
  PetscCall(MatsSplitSecondOrder(c->terms, system->terms));
  PetscCall(MatsReplace(3, system->terms, system->pterms));
  for (PetscInt t = 0; t < 3; t++) system->lags[t] = 2 - t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromCollocation(const Collocation *c, AllAtOnce *system)
{
  PetscFunctionBegin;
  *system = (AllAtOnce){.layout = c->layout, .radau = &c->radau, .h = c->h, .noise = c->noise, .nterms = 2, .device = c->device};
  if (!c->device) PetscCall(MatGetDeviceType(c->terms[TERM_STIFFNESS], &system->device));
  PetscCall(PetscCalloc3(2, &system->terms, 2, &system->pterms, 2, &system->lags));
  for (PetscInt t = 0; t < 2; t++) {
    PetscCall(ReferToTerm(c->terms[t], &system->terms[t]));
    PetscCall(ReferToTerm(c->pterms[t] == c->terms[t] ? system->terms[t] : c->pterms[t], &system->pterms[t]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mean of the blocks on one diagonal, where a missing block counts as zero; NULL if all are missing */
static PetscErrorCode AverageBand(PetscInt L, Mat **blocks, PetscInt lag, Mat *band)
{
  PetscInt   count = 0;
  PetscReal *weight;
  Mat       *distinct;
  PetscBool  assembled = PETSC_TRUE, uniform = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt l = lag; l < L; l++) uniform = (PetscBool)(uniform && blocks[l][l - lag] == blocks[lag][0]);
  if (uniform) {
    PetscCall(ReferToTerm(blocks[lag][0], band));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscCalloc2(L, &distinct, L, &weight));
  for (PetscInt l = lag; l < L; l++) {
    if (!blocks[l][l - lag]) continue;
    if (assembled) PetscCall(MatHasEntries(blocks[l][l - lag], &assembled));
    PetscCall(ReferToTerm(blocks[l][l - lag], &distinct[count]));
    weight[count++] = 1 / (PetscReal)(L - lag);
  }
  if (assembled) PetscCall(MatCreateSum(count, weight, distinct, band));
  else {
    PetscCall(MatCreateComposite(PetscObjectComm((PetscObject)distinct[0]), count, distinct, band));
    PetscCall(MatScale(*band, weight[0]));
  }
  PetscCall(MatsReplace(count, NULL, distinct));
  PetscCall(PetscFree2(distinct, weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckShape(MPI_Comm comm, PetscInt rows, PetscInt columns, Mat **blocks)
{
  PetscFunctionBegin;
  PetscCheck(rows == columns, comm, PETSC_ERR_ARG_WRONG, EXPECTED ", but this one has %" PetscInt_FMT " by %" PetscInt_FMT " blocks", rows,
             columns);
  for (PetscInt i = 0; i < rows; i++) {
    PetscCheck(blocks[i][i], comm, PETSC_ERR_ARG_WRONG, EXPECTED ", but diagonal block %" PetscInt_FMT " is missing", i);
    if (!i || blocks[i][i] != blocks[0][0]) PetscCall(MatsCheckSameLayout(comm, blocks[0][0], blocks[i][i]));
    for (PetscInt j = i + 1; j < columns; j++)
      PetscCheck(!blocks[i][j], comm, PETSC_ERR_ARG_WRONG,
                 EXPECTED ", but block (%" PetscInt_FMT ", %" PetscInt_FMT ") lies above the diagonal; leave those NULL", i, j);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindStepRows(Mat A, AllAtOnce *system)
{
  const PetscInt L = system->layout.steps, n = system->layout.mine.rows;
  PetscBool      permuted = PETSC_FALSE, differ = PETSC_FALSE, same;
  PetscInt       first;
  IS            *rows, *columns;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(A, &first, NULL));
  PetscCall(PetscMalloc1(L, &rows));
  PetscCall(PetscMalloc1(L, &columns));
  PetscCall(MatNestGetISs(A, rows, columns));
  for (PetscInt l = 0; l < L; l++) {
    const PetscInt *index;

    PetscCall(ISEqualUnsorted(rows[l], columns[l], &same));
    if (!same) differ = PETSC_TRUE;
    PetscCall(ISGetIndices(rows[l], &index));
    for (PetscInt i = 0; i < n; i++)
      if (index[i] != first + l * n + i) permuted = PETSC_TRUE;
    PetscCall(ISRestoreIndices(rows[l], &index));
  }
  PetscCall(PetscFree(columns));
  PetscCall(ReduceAny(system->layout.grid.all, &permuted));
  if (permuted) system->rows = rows;
  else PetscCall(PetscFree(rows));
  PetscCheck(!differ, system->layout.grid.all, PETSC_ERR_ARG_WRONG, EXPECTED ", with the same index sets for rows and columns");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromNest(Mat A, AllAtOnce *system)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)A);
  PetscInt  L, columns, first, end;
  Mat     **blocks;
  TimeGrid  grid;
  PetscBool nest;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATNEST, &nest));
  PetscCheck(nest, comm, PETSC_ERR_ARG_WRONG, EXPECTED ", not one of type %s", ((PetscObject)A)->type_name);
  PetscCall(MatNestGetSubMats(A, &L, &columns, &blocks));
  PetscCall(CheckShape(comm, L, columns, blocks));
  PetscCall(TimeGridCreateShared(comm, &grid));
  PetscCall(MatGetOwnershipRange(blocks[0][0], &first, &end));
  *system = (AllAtOnce){.layout = TimeLayoutMake(grid, L, 1, first, end - first)};
  PetscCall(PetscCalloc3(L, &system->terms, L, &system->pterms, L, &system->lags));
  for (PetscInt lag = L - 1; lag >= 0; lag--) { /* the diagonal comes last, as K does: blocks take their null spaces from it */
    PetscCall(AverageBand(L, blocks, lag, &system->terms[system->nterms]));
    if (system->terms[system->nterms]) system->lags[system->nterms++] = lag;
  }
  PetscCall(MatGetDeviceType(blocks[0][0], &system->device));
  PetscCall(FindStepRows(A, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AllAtOnceCreate(Mat A, AllAtOnce *system)
{
  Collocation *collocation;
  MatNullSpace null;

  PetscFunctionBegin;
  PetscCall(MatGetCollocation(A, &collocation));
  if (collocation) PetscCall((collocation->secondorder ? FromSecondOrder : FromCollocation)(collocation, system));
  else PetscCall(FromNest(A, system));
  PetscCall(MatGetSize(system->terms[0], &system->size, NULL));
  PetscCall(MatGetNullSpace(system->terms[system->nterms - 1], &null));
  system->singular  = null ? PETSC_TRUE : PETSC_FALSE;
  system->assembled = PETSC_TRUE;
  for (PetscInt t = 0; t < system->nterms && system->assembled; t++) PetscCall(MatHasEntries(system->terms[t], &system->assembled));
  if (!collocation && system->assembled) PetscCall(MatsReplace(system->nterms, system->terms, system->pterms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AllAtOnceDestroy(AllAtOnce *system)
{
  PetscFunctionBegin;
  PetscCall(MatsReplace(system->nterms, NULL, system->terms));
  PetscCall(MatsReplace(system->nterms, NULL, system->pterms));
  PetscCall(PetscFree3(system->terms, system->pterms, system->lags));
  PetscCall(PetscFree(system->rows));
  PetscCall(PetscMemzero(system, sizeof(*system)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void AllAtOnceWeights(const AllAtOnce *system, Complex shift, Complex weight[])
{
  if (system->secondorder) shift /= system->h;
  else if (system->radau) {
    weight[TERM_MASS]      = shift / system->h;
    weight[TERM_STIFFNESS] = 1;
    return;
  }
  for (PetscInt t = 0; t < system->nterms; t++) {
    weight[t] = 1;
    for (PetscInt k = 0; k < system->lags[t]; k++) weight[t] *= shift;
  }
}
