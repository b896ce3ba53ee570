/* Supernodes, their owners and their storage. */
#include "pc/impls/alphacirc/blocks/ldu/ldu.h"
#include "sys/planes.h"

/* A column joins its child's supernode if that stores no more zeros than the padding of two columns could. */
static PetscErrorCode FindSupernodes(const Elimination *e, LDUAnalysis *a)
{
  Supernode *s     = NULL;
  PetscInt   zeros = 0;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(a->n, &a->supernodes));
  for (PetscInt j = 0; j < a->n; j++) {
    PetscBool joins = PETSC_FALSE;

    if (s && e->parent[j - 1] == j && s->width < LDU_MAX_WIDTH) {
      zeros += s->width * (e->count[j] + 1 - e->count[j - 1]);
      joins = (PetscBool)((size_t)zeros <= 2 * sizeof(Quad) / sizeof(PetscReal));
    }
    if (!joins) {
      s        = &a->supernodes[a->nsupernodes++];
      s->first = j;
      zeros    = 0;
    }
    s->nrows        = s->width++ + e->count[j];
    s->height       = (s->nrows + 3) & ~3;
    a->supernode[j] = a->nsupernodes - 1;
    a->fill += (PetscReal)e->count[j];
    a->maxheight = PetscMax(a->maxheight, s->height);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindRows(const Elimination *e, const PetscInt parent[], LDUAnalysis *a)
{
  size_t    total = 0;
  PetscInt *found;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < a->nsupernodes; k++) total += a->supernodes[k].height;
  PetscCall(PetscMalloc1(total, &a->rows));
  PetscCall(PetscMalloc1(a->nsupernodes, &found));
  total = 0;
  for (PetscInt k = 0; k < a->nsupernodes; k++) {
    Supernode *s = &a->supernodes[k];

    s->rows = a->rows + total;
    total += s->height;
    for (PetscInt r = 0; r < s->height; r++) s->rows[r] = r < s->width ? s->first + r : a->n;
    found[k] = s->width;
  }
  for (PetscInt i = 0; i < a->n; i++)
    for (PetscInt q = e->start[a->order[i]]; q < e->start[a->order[i] + 1]; q++)
      for (PetscInt k = a->supernode[a->position[e->adjacent[q]]]; k < a->supernode[i]; k = parent[k]) {
        if (a->supernodes[k].rows[found[k] - 1] == i) break;
        a->supernodes[k].rows[found[k]++] = i;
      }
  PetscCall(PetscFree(found));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shares the supernodes whose subtrees exceed limit, deals out the subtrees below them, and returns the load of the busiest rank. */
static PetscReal DealSubtrees(LDUAnalysis *a, const PetscInt parent[], const PetscReal subtree[], PetscReal limit, PetscReal load[])
{
  PetscReal shared = 0, busiest = 0;

  for (PetscMPIInt r = 0; r < a->size; r++) load[r] = 0;
  for (PetscInt k = a->nsupernodes - 1; k >= 0; k--) {
    Supernode *s = &a->supernodes[k];

    if (subtree[k] > limit) {
      s->owner = LDU_SHARED;
      shared += (PetscReal)s->width * (PetscReal)s->height;
    } else if (parent[k] < a->nsupernodes && a->supernodes[parent[k]].owner != LDU_SHARED) {
      s->owner = a->supernodes[parent[k]].owner;
    } else {
      s->owner = 0;
      for (PetscMPIInt r = 1; r < a->size; r++)
        if (load[r] < load[s->owner]) s->owner = r;
      load[s->owner] += subtree[k];
      busiest = PetscMax(busiest, load[s->owner]);
    }
  }
  return shared + busiest;
}

static PetscErrorCode AssignOwners(const PetscInt parent[], LDUAnalysis *a)
{
  PetscReal *subtree, *load, best = INFINITY, bestlimit = INFINITY;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(a->nsupernodes + 1, &subtree, a->size, &load));
  for (PetscInt k = 0; k < a->nsupernodes; k++) {
    subtree[k] += (PetscReal)a->supernodes[k].width * (PetscReal)a->supernodes[k].height;
    subtree[parent[k]] += subtree[k];
  }
  for (int trial = 0; trial < 10; trial++) {
    const PetscReal limit   = 1.1 * subtree[a->nsupernodes] / a->size * PetscPowRealInt(0.7, trial);
    const PetscReal busiest = DealSubtrees(a, parent, subtree, limit, load);

    if (busiest < best) {
      best      = busiest;
      bestlimit = limit;
    }
  }
  (void)DealSubtrees(a, parent, subtree, bestlimit, load);
  PetscCall(PetscFree2(subtree, load));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void PlacePanels(PetscMPIInt owner, LDUAnalysis *a)
{
  for (PetscInt k = 0; k < a->nsupernodes; k++) {
    Supernode *s = &a->supernodes[k];

    if (s->owner != owner) continue;
    a->local[a->nlocal++] = k;
    s->offset             = a->entries;
    a->entries += (size_t)s->width * s->height;
  }
}

static PetscReal Share(const LDUAnalysis *a)
{
  PetscReal mine = 0, all = 0;

  for (const Supernode *s = a->supernodes; s < a->supernodes + a->nsupernodes; s++) {
    const PetscReal operations = (PetscReal)s->width * PetscSqr((PetscReal)s->nrows);

    all += operations;
    if (s->owner == a->rank || s->owner == LDU_SHARED) mine += operations;
  }
  return mine / PetscMax(all, 1);
}

static PetscErrorCode FindSlots(const Csr terms[], LDUAnalysis *a)
{
  PetscFunctionBegin;
  PetscCall(PetscCalloc1(a->nterms, &a->slots));
  for (PetscInt t = 0; t < a->nterms; t++) {
    PetscCall(PetscMalloc1(terms[t].start[a->n], &a->slots[t]));
    for (PetscInt i = 0; i < a->n; i++)
      for (PetscInt k = terms[t].start[i]; k < terms[t].start[i + 1]; k++) {
        const PetscInt   p = a->position[i], q = a->position[terms[t].column[k]], column = PetscMin(p, q);
        const Supernode *s = &a->supernodes[a->supernode[column]];

        a->slots[t][k] = SupernodeFindRow(s, column - s->first, PetscMax(p, q));
      }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Analyze(const Elimination *e, const Csr terms[], LDUAnalysis *a)
{
  const PetscInt n = a->n;
  PetscInt      *parent;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(n, &a->order, n, &a->position, n, &a->supernode, n, &a->local));
  PetscCall(PetscArraycpy(a->order, e->order, n));
  for (PetscInt i = 0; i < n; i++) a->position[a->order[i]] = i;
  PetscCall(FindSupernodes(e, a));
  PetscCall(PetscMalloc1(a->nsupernodes, &parent));
  for (PetscInt k = 0; k < a->nsupernodes; k++) {
    const PetscInt above = e->parent[a->supernodes[k].first + a->supernodes[k].width - 1];

    parent[k] = above < n ? a->supernode[above] : a->nsupernodes;
  }
  PetscCall(FindRows(e, parent, a));
  if (a->size > 1) PetscCall(AssignOwners(parent, a));
  PetscCall(PetscFree(parent));
  PlacePanels(a->rank, a);
  a->nown       = a->nlocal;
  a->ownentries = a->entries;
  PlacePanels(LDU_SHARED, a);
  a->share = Share(a);
  PetscCall(FindSlots(terms, a));
  PetscCall(PetscCalloc4(2 * (n + 1) + ALIGNMENT + 4 * (a->maxheight + 4), &a->x, a->size > 1 ? 2 * n : 0, &a->gathered, a->maxheight,
                         &a->places, 6 * (size_t)n, &a->trial));
  a->dense = Aligned(PLANE(a->x, 2, n + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LDUAnalysisCreate(MPI_Comm comm, PetscInt n, PetscInt nterms, const Csr terms[], PetscReal maxflops, LDUAnalysis **analysis)
{
  Elimination e;

  PetscFunctionBegin;
  *analysis = NULL;
  PetscCall(EliminationCreate(n, nterms, terms, maxflops, &e));
  if (e.name) {
    PetscCall(PetscNew(analysis));
    **analysis = (LDUAnalysis){.comm = comm, .n = n, .nterms = nterms, .flops = e.flops, .ordering = e.name};
    PetscCallMPI(MPI_Comm_rank(comm, &(*analysis)->rank));
    PetscCallMPI(MPI_Comm_size(comm, &(*analysis)->size));
    PetscCall(Analyze(&e, terms, *analysis));
  }
  PetscCall(EliminationDestroy(&e));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LDUAnalysisDestroy(LDUAnalysis **analysis)
{
  LDUAnalysis *a = *analysis;

  PetscFunctionBegin;
  if (!a) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt t = 0; t < a->nterms; t++) PetscCall(PetscFree(a->slots[t]));
  PetscCall(PetscFree(a->slots));
  PetscCall(PetscFree(a->rows));
  PetscCall(PetscFree(a->supernodes));
  PetscCall(PetscFree4(a->order, a->position, a->supernode, a->local));
  PetscCall(PetscFree4(a->x, a->gathered, a->places, a->trial));
  PetscCall(PetscFree(*analysis));
  PetscFunctionReturn(PETSC_SUCCESS);
}
