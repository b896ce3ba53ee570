/* Fills the lanes that one or two blocks leave empty. The rank's rows are cut into equal runs, the folds, which lie side by side as if they
   were on ranks of their own. A stencil repeats from fold to fold, so the union of their patterns is hardly larger than one of them. */
#include "pc/impls/alphacirc/blocks/batched/lanes.h"
#include "sys/reduce.h"
#include <petscsf.h>

/* The entries of one row that have not been merged yet */
typedef struct {
  PetscInt first;       /* the first row of its fold */
  PetscInt start, stop; /* all of its entries */
  PetscInt next, end;   /* those in the columns of its fold */
} Cursor;

static Cursor OpenRow(const Pencil *p, PetscInt first, PetscInt length, PetscInt row)
{
  Cursor c = {.first = first};

  if (first + row >= p->rows) return c;
  c.start = c.next = p->start[first + row];
  c.stop = c.end = p->start[first + row + 1];
  while (p->column[c.next] < first) c.next++;
  while (p->column[c.end - 1] >= PetscMin(first + length, p->rows)) c.end--;
  return c;
}

/* Copies entry k, or a zero for a negative k, to a place among the folded values. */
KERNEL void Place(const Pencil *p, PetscInt k, size_t place, Pencil *q)
{
  q->shortstiffness[place] = k < 0 ? 0 : p->shortstiffness[k];
  if (!p->lumped) q->shortmass[place] = k < 0 ? 0 : p->shortmass[k];
}

/* Entries that leave their fold share a new ghost row, whose sources are columns of p. Says whether there was room for all entries. */
KERNEL PetscBool MergeFolds(size_t folds, const Pencil *p, PetscInt room, PetscInt source[], Pencil *q)
{
  PetscInt count = 0;

  q->start[0] = 0;
  for (PetscInt i = 0; i < q->rows; q->start[++i] = count) {
    Cursor   cursor[MAX_LANES];
    PetscInt most = count, outside = 0;

    for (size_t f = 0; f < folds; f++) {
      const Cursor c = cursor[f] = OpenRow(p, (PetscInt)f * q->rows, q->rows, i);

      most += c.stop - c.start;
      outside = PetscMax(outside, c.stop - c.start - (c.end - c.next));
      if (p->lumped) q->shortmass[folds * i + f] = c.stop ? p->shortmass[c.first + i] : 0;
    }
    if (i == q->middle) q->late = q->ghosts;
    if (most > room) return PETSC_FALSE;
    Cursor *const last = cursor + folds;
    PetscInt      before[MAX_LANES];

    for (size_t f = 0; f < folds; f++) before[f] = cursor[f].next - cursor[f].start;
    for (;; count++) {
      PetscInt column = q->rows;

      for (const Cursor *c = cursor; c < last; c++)
        if (c->next < c->end) column = PetscMin(column, p->column[c->next] - c->first);
      if (column == q->rows) break;
      if (column == i) q->diagonal[i] = count;
      q->column[count] = (int)column;
      for (Cursor *c = cursor; c < last; c++)
        Place(p, c->next < c->end && p->column[c->next] - c->first == column ? c->next++ : -1, folds * count + (c - cursor), q);
    }
    for (PetscInt t = 0; t < outside; t++, count++, q->ghosts++) {
      q->column[count] = (int)(q->rows + q->ghosts);
      for (size_t f = 0; f < folds; f++) {
        const PetscInt k = t < before[f] ? cursor[f].start + t : cursor[f].end + t - before[f];

        Place(p, k < cursor[f].stop ? k : -1, folds * count + f, q);
        source[folds * q->ghosts + f] = k < cursor[f].stop ? p->column[k] : 0;
      }
    }
  }
  return PETSC_TRUE;
}

/* One star forest brings the ghosts from other folds and from other ranks. */
static PetscErrorCode CreateHalo(const Pencil *p, const PetscInt source[], Pencil *q)
{
  const PetscInt leaves = q->ghosts * q->folds;
  PetscSFNode   *nodes, *remote;
  PetscMPIInt    rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(p->comm, &rank));
  PetscCall(PetscMalloc1(p->rows + p->ghosts, &nodes));
  PetscCall(PetscMalloc1(leaves, &remote));
  PetscCall(PetscMalloc1(leaves, &q->link));
  EACH_SLOT(q, q->folds, p->rows, i, slot) nodes[i] = (PetscSFNode){.rank = rank, .index = (PetscInt)slot};
  if (p->halo) PetscCall(PetscSFBcastBegin(p->halo, MPIU_2INT, nodes, nodes + p->rows, MPI_REPLACE));
  if (p->halo) PetscCall(PetscSFBcastEnd(p->halo, MPIU_2INT, nodes, nodes + p->rows, MPI_REPLACE));
  for (PetscInt k = 0; k < leaves; k++) {
    remote[k]  = nodes[source[k]];
    q->link[k] = source[k] < p->rows && (remote[k].index < q->middle * q->folds) != (k < q->late * q->folds) ? remote[k].index : -1;
  }
  PetscCall(PetscFree(nodes));
  PetscCall(PetscSFCreate(p->comm, &q->halo));
  PetscCall(PetscSFSetGraph(q->halo, q->rows * q->folds, leaves, NULL, PETSC_OWN_POINTER, remote, PETSC_OWN_POINTER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilFold(const Pencil *p, PetscInt folds, Pencil *q)
{
  const PetscInt rows = (p->rows / p->point + folds - 1) / folds * p->point, room = (PetscInt)((PetscReal)p->start[p->rows] / NEARBY);
  const size_t   values = (size_t)folds * room + PARTS, masses = p->lumped ? (size_t)folds * rows + PARTS : values;
  PetscInt      *source;

  PetscFunctionBegin;
  *q = (Pencil){
      .comm = p->comm, .rows = rows, .folds = folds, .point = p->point, .lumped = p->lumped, .middle = rows / p->point / 2 * p->point};
  PetscCall(PetscMalloc7(0, &q->stiffness, 0, &q->mass, rows + 1, &q->start, rows, &q->diagonal, room, &q->column, values,
                         &q->shortstiffness, masses, &q->shortmass));
  PetscCall(PetscMalloc1(values, &source));
  const PetscBool fits = folds == 2 ? MergeFolds(2, p, room, source, q) : MergeFolds(MAX_LANES, p, room, source, q);
  /* A ghost costs about an entry for each fold, and must find room in the lane vectors */
  PetscBool useless = (PetscBool)(!fits || q->start[rows] + folds * q->ghosts > room || rows + q->ghosts > p->rows + p->ghosts);

  PetscCall(ReduceAny(p->comm, &useless));
  PetscCall(useless ? PencilDestroy(q) : CreateHalo(p, source, q));
  PetscCall(PetscFree(source));
  PetscFunctionReturn(PETSC_SUCCESS);
}
