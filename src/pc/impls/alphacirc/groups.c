#include "pc/impls/alphacirc/groups.h"
#include "mat/spatial.h"

/* In half planes: a solve reads the indices of its factor as well as its entries. */
static PetscInt Cost(const Shift *block)
{
  return 2 * block->width + 1;
}

/* Cuts the blocks into runs that cost at most limit, leaving a block for each later group. Returns whether all found a place. */
static PetscBool CutAt(const Spectrum *spectrum, PetscInt groups, PetscInt limit, PetscInt first[], PetscInt load[])
{
  PetscInt b = 0;

  for (PetscInt g = 0; g < groups; g++) {
    first[g] = b;
    load[g]  = 0;
    while (b < spectrum->nshifts && load[g] + Cost(&spectrum->shifts[b]) <= limit && (!load[g] || spectrum->nshifts - b >= groups - g))
      load[g] += Cost(&spectrum->shifts[b++]);
  }
  first[groups] = b;
  return (PetscBool)(b == spectrum->nshifts);
}

/* Minimises the cost of the busiest group. */
static void Cut(const Spectrum *spectrum, PetscInt groups, PetscInt first[], PetscInt load[])
{
  PetscInt limit = 0;

  for (PetscInt b = 0; b < spectrum->nshifts; b++) limit += Cost(&spectrum->shifts[b]);
  limit /= groups;
  while (!CutAt(spectrum, groups, limit, first, load)) limit++;
}

PetscErrorCode GroupsShare(const Groups *groups, const Spectrum *spectrum, PetscInt *first, PetscInt *count)
{
  PetscInt *cuts, *load;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(groups->count + 1, &cuts, groups->count, &load));
  Cut(spectrum, groups->count, cuts, load);
  *first = cuts[groups->index];
  *count = cuts[groups->index + 1] - *first;
  PetscCall(PetscFree2(cuts, load));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every group gets a rank, and each further rank goes where the load on a rank is highest. */
static PetscErrorCode FindGroup(const Spectrum *spectrum, PetscMPIInt rank, PetscMPIInt size, Groups *groups)
{
  PetscInt *cuts, *load, *ranks;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(groups->count + 1, &cuts, groups->count, &load, groups->count, &ranks));
  Cut(spectrum, groups->count, cuts, load);
  for (PetscInt g = 0; g < groups->count; g++) ranks[g] = 1;
  for (PetscMPIInt r = groups->count; r < size; r++) {
    PetscInt busiest = 0;

    for (PetscInt g = 1; g < groups->count; g++)
      if (load[g] * ranks[busiest] > load[busiest] * ranks[g]) busiest = g;
    ranks[busiest]++;
  }
  for (PetscInt before = 0; before + ranks[groups->index] <= rank;) before += ranks[groups->index++];
  PetscCall(PetscFree3(cuts, load, ranks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GroupsCreate(const AllAtOnce *system, const Spectrum *spectrum, PetscInt wanted, PetscBool aligned, Groups *groups)
{
  const TimeGrid grid = system->layout.grid;
  PetscMPIInt    rank, size;
  PetscInt       N = system->size, bs, end;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(grid.all, &rank));
  PetscCallMPI(MPI_Comm_size(grid.all, &size));
  *groups = (Groups){.count = (PetscMPIInt)PetscMin(wanted, spectrum->nshifts)};
  if (aligned || groups->count == grid.size) {
    *groups = (Groups){grid.space, grid.size, grid.rank, 0, 0, PETSC_TRUE, system->layout.mine.firstrow, system->layout.mine.rows};
  } else {
    PetscCall(FindGroup(spectrum, rank, size, groups));
    PetscCallMPI(MPI_Comm_split(grid.all, groups->index, rank, &groups->comm));
    PetscCall(MatGetBlockSize(system->terms[system->nterms - 1], &bs));
    groups->rows = PETSC_DECIDE;
    PetscCall(PetscSplitOwnershipBlock(groups->comm, bs, &groups->rows, &N));
    PetscCallMPI(MPI_Scan(&groups->rows, &end, 1, MPIU_INT, MPI_SUM, groups->comm));
    groups->firstrow = end - groups->rows;
  }
  PetscCallMPI(MPI_Comm_rank(groups->comm, &groups->rank));
  PetscCallMPI(MPI_Comm_size(groups->comm, &groups->size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GroupsDestroy(Groups *groups)
{
  PetscFunctionBegin;
  if (groups->count && !groups->aligned) PetscCallMPI(MPI_Comm_free(&groups->comm));
  groups->count = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GroupsCopyMatrix(const Groups *groups, Mat A, PetscBool whole, Mat *copy)
{
  PetscMPIInt size;
  PetscInt    N, bs;
  IS          rows, columns;
  Mat        *parts;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)A), &size));
  PetscCall(MatDestroy(copy));
  if (whole ? size == 1 : groups->aligned) {
    PetscCall(whole ? MatDuplicate(A, MAT_COPY_VALUES, copy) : MatsReplace(1, &A, copy));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetSize(A, &N, NULL));
  PetscCall(MatGetBlockSize(A, &bs));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, whole ? N : groups->rows, whole ? 0 : groups->firstrow, 1, &rows));
  PetscCall(ISCreateStride(PETSC_COMM_SELF, N, 0, 1, &columns));
  if (!whole) {
    PetscCall(ISSetBlockSize(rows, bs));
    PetscCall(ISSetBlockSize(columns, bs));
  }
  PetscCall(MatCreateSubMatrices(A, 1, &rows, &columns, MAT_INITIAL_MATRIX, &parts));
  if (whole) PetscCall(MatDuplicate(parts[0], MAT_COPY_VALUES, copy));
  else PetscCall(MatCreateMPIMatConcatenateSeqMat(groups->comm, parts[0], groups->rows, MAT_INITIAL_MATRIX, copy));
  PetscCall(MatDestroySubMatrices(1, &parts));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}
