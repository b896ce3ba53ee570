/* B and K merged for the kernels, with the messages that a product needs. */
#include "mat/inspect.h"
#include "pc/impls/alphacirc/lanes/lanes.h"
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
          if (slot[j] <= p->start[i]) {
            p->column[count]    = (int)j;
            p->stiffness[count] = 0;
            if (!p->lumped) p->mass[count] = 0;
            slot[j] = ++count;
          }
          values[slot[j] - 1] = value;
        }
    }
    p->start[i + 1] = count;
  }
}

PetscErrorCode PencilCreate(Mat B, Mat K, Pencil *p)
{
  LocalRows   terms[2] = {{0}};
  PetscLayout columns;
  PetscInt   *place, *slot, most = 0;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(B, &terms[TERM_MASS]));
  PetscCall(MatGetLocalRows(K, &terms[TERM_STIFFNESS]));
  PetscCall(MatGetLayouts(K, NULL, &columns));
  *p = (Pencil){.comm = PetscObjectComm((PetscObject)K), .rows = terms[TERM_STIFFNESS].rows, .lumped = IsDiagonal(&terms[TERM_MASS])};
  for (PetscInt t = p->lumped ? 1 : 0; t < 2; t++)
    for (PetscInt part = 0; part < terms[t].parts; part++) most += terms[t].start[part][p->rows];
  PetscCall(PetscCalloc2(terms[0].ghosts + terms[1].ghosts, &place, columns->n + terms[0].ghosts + terms[1].ghosts, &slot));
  PetscCall(CreateHalo(columns, terms, place, p));
  const PetscInt masses = p->lumped ? p->rows : most;

  PetscCall(PetscMalloc6(most, &p->stiffness, masses, &p->mass, p->rows + 1, &p->start, most, &p->column, most, &p->shortstiffness, masses,
                         &p->shortmass));
  MergeRows(terms, columns->n, place, slot, p);
  PetscCall(PetscFree2(place, slot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilDestroy(Pencil *p)
{
  PetscFunctionBegin;
  PetscCall(PetscFree6(p->stiffness, p->mass, p->start, p->column, p->shortstiffness, p->shortmass));
  PetscCall(PetscSFDestroy(&p->halo));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void PencilGetDiagonal(const Pencil *p, PetscInt row, PetscReal *mass, PetscReal *stiffness)
{
  *mass      = p->lumped ? p->mass[row] : 0;
  *stiffness = 0;
  for (PetscInt k = p->start[row]; k < p->start[row + 1]; k++) {
    if (p->column[k] != row) continue;
    *stiffness = p->stiffness[k];
    if (!p->lumped) *mass = p->mass[k];
    return;
  }
}

void PencilRound(Pencil *p)
{
  const PetscInt entries = p->start[p->rows], masses = p->lumped ? p->rows : entries;

  if (p->rounded) return;
  for (PetscInt k = 0; k < entries; k++) p->shortstiffness[k] = (float)p->stiffness[k];
  for (PetscInt k = 0; k < masses; k++) p->shortmass[k] = (float)p->mass[k];
  p->rounded = PETSC_TRUE;
}

/* PetscSF keeps its buffers for each datatype, and so wants the same ones each time. */
static MPI_Datatype rowtypes[2 * MAX_LANES + 1];
static PetscBool    made[2 * MAX_LANES + 1];

static PetscErrorCode FreeRowTypes(void)
{
  PetscFunctionBegin;
  for (int reals = 0; reals <= 2 * MAX_LANES; reals++) {
    if (made[reals]) PetscCallMPI(MPI_Type_free(&rowtypes[reals]));
    made[reals] = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilUpdateGhosts(const Pencil *p, size_t rowbytes, void *vector)
{
  const size_t reals  = rowbytes / sizeof(PetscReal);
  PetscReal   *ghosts = PLANE((PetscReal *)vector, p->rows, reals);

  PetscFunctionBegin;
  if (!p->halo) PetscFunctionReturn(PETSC_SUCCESS);
  if (!made[reals]) {
    PetscCallMPI(MPI_Type_contiguous((int)reals, MPIU_REAL, &rowtypes[reals]));
    PetscCallMPI(MPI_Type_commit(&rowtypes[reals]));
    PetscCall(PetscRegisterFinalize(FreeRowTypes));
    made[reals] = PETSC_TRUE;
  }
  PetscCall(PetscSFBcastBegin(p->halo, rowtypes[reals], vector, ghosts, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(p->halo, rowtypes[reals], vector, ghosts, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilScale(Pencil *p, const PetscReal left[], PetscReal right[])
{
  PetscFunctionBegin;
  p->rounded = PETSC_FALSE;
  PetscCall(PencilUpdateGhosts(p, sizeof(PetscReal), right));
  for (PetscInt i = 0; i < p->rows; i++) {
    for (PetscInt k = p->start[i]; k < p->start[i + 1]; k++) {
      p->stiffness[k] *= left[i] * right[p->column[k]];
      if (!p->lumped) p->mass[k] *= left[i] * right[p->column[k]];
    }
    if (p->lumped) p->mass[i] *= left[i] * right[i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
