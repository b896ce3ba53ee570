/* B and K merged for the kernels, with the messages that a product needs. */
#include "mat/inspect.h"
#include "pc/impls/alphacirc/blocks/batched/lanes.h"
#include "sys/reduce.h"
#include <petscsf.h>

static PetscBool IsDiagonal(const LocalRows *a)
{
  for (PetscInt p = 0; p < a->parts; p++)
    for (PetscInt i = 0; i < a->rows; i++)
      for (PetscInt k = a->start[p][i]; k < a->start[p][i + 1]; k++)
        if ((p || a->column[p][k] != i) && a->value[p][k] != 0) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The union of the terms' ghosts, and where each of theirs stands in it */
static PetscErrorCode CreateHalo(PetscLayout columns, const LocalRows terms[2], PetscInt place[], Pencil *p)
{
  PetscInt   *ghost;
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(p->comm, &size));
  if (size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  p->ghosts = terms[0].ghosts + terms[1].ghosts;
  PetscCall(PetscMalloc1(p->ghosts, &ghost));
  for (PetscInt t = 0, k = 0; t < 2; t++)
    for (PetscInt g = 0; g < terms[t].ghosts; g++, k++) ghost[k] = place[k] = terms[t].ghost[g];
  PetscCall(PetscSortRemoveDupsInt(&p->ghosts, ghost));
  for (PetscInt k = 0; k < terms[0].ghosts + terms[1].ghosts; k++) PetscCall(PetscFindInt(place[k], p->ghosts, ghost, &place[k]));
  PetscCall(PetscSFCreate(p->comm, &p->halo));
  PetscCall(PetscSFSetGraphLayout(p->halo, columns, p->ghosts, NULL, PETSC_COPY_VALUES, ghost));
  PetscCall(PetscFree(ghost));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By insertion, since a row is in order unless B has entries that K lacks */
static void SortRow(Pencil *p, PetscInt row)
{
  for (PetscInt next = p->start[row] + 1; next < p->start[row + 1]; next++) {
    const int       column    = p->column[next];
    const PetscReal stiffness = p->stiffness[next], mass = p->lumped ? 0 : p->mass[next];
    PetscInt        k = next;

    for (; k > p->start[row] && p->column[k - 1] > column; k--) {
      p->column[k]    = p->column[k - 1];
      p->stiffness[k] = p->stiffness[k - 1];
      if (!p->lumped) p->mass[k] = p->mass[k - 1];
    }
    p->column[k]    = column;
    p->stiffness[k] = stiffness;
    if (!p->lumped) p->mass[k] = mass;
  }
  for (p->diagonal[row] = p->start[row]; p->column[p->diagonal[row]] != row;) p->diagonal[row]++;
}

static PetscInt AppendEntry(Pencil *p, PetscInt column, PetscInt count)
{
  p->column[count]    = (int)column;
  p->stiffness[count] = 0;
  if (!p->lumped) p->mass[count] = 0;
  return count + 1;
}

/* slot holds, for each column, 1 + the last entry in it. */
static void MergeRows(const LocalRows terms[2], PetscInt own, const PetscInt place[], PetscInt slot[], Pencil *p)
{
  PetscInt count = 0;

  p->start[0] = 0;
  for (PetscInt i = 0; i < p->rows; i++) {
    if (p->lumped) p->mass[i] = 0;
    for (PetscInt t = 1; t >= 0; t--) {
      const LocalRows *a      = &terms[t];
      PetscReal       *values = t == TERM_MASS ? p->mass : p->stiffness;

      for (PetscInt part = 0; part < a->parts; part++)
        for (PetscInt k = a->start[part][i]; k < a->start[part][i + 1]; k++) {
          const PetscReal value = PetscRealPart(a->value[part][k]);
          const PetscInt  j     = part ? own + place[t * terms[0].ghosts + a->column[part][k]] : a->column[part][k];

          if (value == 0) continue;
          if (t == TERM_MASS && p->lumped) {
            values[i] = value;
            continue;
          }
          if (slot[j] <= p->start[i]) slot[j] = count = AppendEntry(p, j, count);
          values[slot[j] - 1] = value;
        }
    }
    if (slot[i] <= p->start[i]) slot[i] = count = AppendEntry(p, i, count);
    p->start[i + 1] = count;
    SortRow(p, i);
  }
}

PetscErrorCode PencilCreate(Mat B, Mat K, Pencil *p)
{
  LocalRows   terms[2] = {{0}};
  PetscLayout columns;
  PetscInt   *place, *slot, most;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(B, &terms[TERM_MASS]));
  PetscCall(MatGetLocalRows(K, &terms[TERM_STIFFNESS]));
  PetscCall(MatGetLayouts(K, NULL, &columns));
  *p = (Pencil){
      .comm = PetscObjectComm((PetscObject)K), .rows = terms[TERM_STIFFNESS].rows, .folds = 1, .lumped = IsDiagonal(&terms[TERM_MASS])};
  PetscCall(MatGetBlockSize(K, &p->point));
  if (p->point > MAX_POINT) p->point = 1;
  most = p->rows;
  for (PetscInt t = p->lumped ? 1 : 0; t < 2; t++)
    for (PetscInt part = 0; part < terms[t].parts; part++) most += terms[t].start[part][p->rows];
  PetscCall(PetscCalloc2(terms[0].ghosts + terms[1].ghosts, &place, columns->n + terms[0].ghosts + terms[1].ghosts, &slot));
  PetscCall(CreateHalo(columns, terms, place, p));
  const PetscInt masses = p->lumped ? p->rows : most;

  PetscCall(PetscMalloc7(most, &p->stiffness, masses, &p->mass, p->rows + 1, &p->start, p->rows, &p->diagonal, most, &p->column, most,
                         &p->shortstiffness, masses, &p->shortmass));
  MergeRows(terms, columns->n, place, slot, p);
  PetscCall(PetscFree2(place, slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilDestroy(Pencil *p)
{
  PetscFunctionBegin;
  PetscCall(PetscFree7(p->stiffness, p->mass, p->start, p->diagonal, p->column, p->shortstiffness, p->shortmass));
  PetscCall(PetscSFDestroy(&p->halo));
  PetscCall(PetscFree(p->link));
  p->folds = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void PencilGetDiagonal(const Pencil *p, PetscInt row, PetscReal *mass, PetscReal *stiffness)
{
  *mass      = p->mass[p->lumped ? row : p->diagonal[row]];
  *stiffness = p->stiffness[p->diagonal[row]];
}

void PencilRound(Pencil *p)
{
  const PetscInt entries = p->start[p->rows], masses = p->lumped ? p->rows : entries;

  for (PetscInt k = 0; k < entries; k++) p->shortstiffness[k] = (float)p->stiffness[k];
  for (PetscInt k = 0; k < masses; k++) p->shortmass[k] = (float)p->mass[k];
}

/* PetscSF keeps its buffers for each datatype, and so wants the same ones each time. */
static MPI_Datatype rowtypes[PARTS + 1];
static PetscBool    made[PARTS + 1], registered;

static PetscErrorCode FreeRowTypes(void)
{
  PetscFunctionBegin;
  for (size_t reals = 0; reals <= PARTS; reals++) {
    if (made[reals]) PetscCallMPI(MPI_Type_free(&rowtypes[reals]));
    made[reals] = PETSC_FALSE;
  }
  registered = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode UpdateGhosts(PetscSF halo, PetscInt own, size_t rowbytes, void *vector)
{
  const size_t reals  = rowbytes / sizeof(PetscReal);
  PetscReal   *ghosts = PLANE((PetscReal *)vector, own, reals);

  PetscFunctionBegin;
  if (!halo) PetscFunctionReturn(PETSC_SUCCESS);
  if (!made[reals]) {
    PetscCallMPI(MPI_Type_contiguous((int)reals, MPIU_REAL, &rowtypes[reals]));
    PetscCallMPI(MPI_Type_commit(&rowtypes[reals]));
    if (!registered) PetscCall(PetscRegisterFinalize(FreeRowTypes));
    made[reals] = registered = PETSC_TRUE;
  }
  PetscCall(PetscSFBcastBegin(halo, rowtypes[reals], vector, ghosts, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(halo, rowtypes[reals], vector, ghosts, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilScale(Pencil *p, const PetscReal left[], PetscReal right[])
{
  PetscFunctionBegin;
  PetscCall(UpdateGhosts(p->halo, p->rows, sizeof(PetscReal), right));
  for (PetscInt i = 0; i < p->rows; i++) {
    for (PetscInt k = p->start[i]; k < p->start[i + 1]; k++) {
      p->stiffness[k] *= left[i] * right[p->column[k]];
      if (!p->lumped) p->mass[k] *= left[i] * right[p->column[k]];
    }
    if (p->lumped) p->mass[i] *= left[i] * right[i];
  }
  PencilRound(p);
  PetscFunctionReturn(PETSC_SUCCESS);
}
