#include "ts/impls/paradiag/weights/fields.h"
#include "mat/inspect.h"
#include "sys/reduce.h"
#include "ts/impls/paradiag/weights/thresholds.h"
#include <petscsf.h>

/* A part is what one rank sees of a field. It reports to the rank that owns the field's first unknown. */
struct FieldsData {
  PetscInt   n, parts, *part;
  PetscSF    sf;
  PetscReal *largest, *root;
};

/* This rank's unknowns, followed by those of other ranks that its rows refer to */
typedef struct {
  PetscInt n, count, *parent, *kind, *label;
} Nodes;

static PetscInt Find(const Nodes *nodes, PetscInt i)
{
  while (nodes->parent[i] != i) i = nodes->parent[i] = nodes->parent[nodes->parent[i]];
  return i;
}

static PetscBool AreAlike(const Nodes *nodes, PetscInt i, PetscInt j)
{
  const PetscInt a = nodes->kind[i], b = nodes->kind[j];

  return (PetscBool)(a != NO_KIND && b != NO_KIND && (a == b || a == ANY_KIND || b == ANY_KIND));
}

/* Links each coefficient of a row, in ascending order, to the next of its kind if that is near. */
static void LinkRow(const Nodes *nodes, PetscInt count, const PetscReal size[], const PetscInt node[])
{
  for (PetscInt a = 0; a < count; a++)
    for (PetscInt b = a + 1; b < count && size[b] <= LIKE_COEFFICIENTS * size[a]; b++) {
      if (!AreAlike(nodes, node[a], node[b])) continue;
      const PetscInt x = Find(nodes, node[a]), y = Find(nodes, node[b]);

      nodes->parent[PetscMax(x, y)] = PetscMin(x, y);
      break;
    }
}

static PetscErrorCode LinkRows(const LocalRows *K, const Nodes *nodes)
{
  PetscReal *size;
  PetscInt  *node;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(nodes->count, &size, nodes->count, &node));
  for (PetscInt i = 0; i < K->rows; i++) {
    PetscInt count = 0;

    for (PetscInt p = 0; p < K->parts; p++)
      for (PetscInt k = K->start[p][i]; k < K->start[p][i + 1]; k++) {
        size[count] = PetscAbsScalar(K->value[p][k]);
        node[count] = K->column[p][k] + p * K->rows;
        count += size[count] > 0;
      }
    PetscCall(PetscSortRealWithArrayInt(count, size, node));
    LinkRow(nodes, count, size, node);
  }
  PetscCall(PetscFree2(size, node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSF(PetscLayout layout, PetscInt count, const PetscInt indices[], PetscSF *sf)
{
  PetscFunctionBegin;
  PetscCall(PetscSFCreate(layout->comm, sf));
  PetscCall(PetscSFSetGraphLayout(*sf, layout, count, NULL, PETSC_COPY_VALUES, indices));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Passes the smallest label of each set from rank to rank, until every unknown has the first index of its field. */
static PetscErrorCode AgreeOnLabels(MPI_Comm comm, PetscSF halo, const Nodes *nodes)
{
  PetscInt *label = nodes->label;
  PetscBool changed;

  PetscFunctionBegin;
  do {
    changed = PETSC_FALSE;
    for (PetscInt i = 0; i < nodes->count; i++) {
      const PetscInt root = Find(nodes, i);

      if (label[i] != label[root]) changed = PETSC_TRUE;
      label[root] = PetscMin(label[root], label[i]);
    }
    for (PetscInt i = 0; i < nodes->count; i++) label[i] = label[Find(nodes, i)];
    PetscCall(PetscSFReduceBegin(halo, MPIU_INT, label + nodes->n, label, MPI_MIN));
    PetscCall(PetscSFReduceEnd(halo, MPIU_INT, label + nodes->n, label, MPI_MIN));
    PetscCall(PetscSFBcastBegin(halo, MPIU_INT, label, label + nodes->n, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(halo, MPIU_INT, label, label + nodes->n, MPI_REPLACE));
    PetscCall(ReduceAny(comm, &changed));
  } while (changed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LabelByMatrix(PetscLayout layout, const PetscInt kind[], Mat K, PetscInt label[])
{
  Nodes     nodes = {.n = layout->n};
  LocalRows rows;
  PetscSF   halo;

  PetscFunctionBegin;
  PetscCall(MatGetLocalRows(K, &rows));
  nodes.count = nodes.n + rows.ghosts;
  PetscCall(PetscMalloc3(nodes.count + 1, &nodes.parent, nodes.count + 1, &nodes.kind, nodes.count + 1, &nodes.label));
  for (PetscInt i = 0; i < nodes.count; i++) {
    nodes.parent[i] = i;
    nodes.label[i]  = i < nodes.n ? rows.first + i : rows.ghost[i - nodes.n];
  }
  PetscCall(PetscArraycpy(nodes.kind, kind, nodes.n));
  PetscCall(CreateSF(layout, rows.ghosts, rows.ghost, &halo));
  PetscCall(PetscSFBcastBegin(halo, MPIU_INT, nodes.kind, nodes.kind + nodes.n, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(halo, MPIU_INT, nodes.kind, nodes.kind + nodes.n, MPI_REPLACE));
  PetscCall(LinkRows(&rows, &nodes));
  PetscCall(AgreeOnLabels(layout->comm, halo, &nodes));
  PetscCall(PetscArraycpy(label, nodes.label, nodes.n));
  PetscCall(PetscSFDestroy(&halo));
  PetscCall(PetscFree3(nodes.parent, nodes.kind, nodes.label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FieldsCreate(PetscLayout layout, const PetscInt kind[], Mat K, Fields *fields)
{
  const PetscInt n = layout->n;
  PetscInt      *labels;
  Fields         f;

  PetscFunctionBegin;
  PetscCall(PetscNew(&f));
  f->n = f->parts = n;
  PetscCall(PetscMalloc3(n, &f->part, n, &f->largest, n, &f->root));
  PetscCall(K ? LabelByMatrix(layout, kind, K, f->part) : PetscArraycpy(f->part, kind, n));
  PetscCall(PetscMalloc1(n, &labels));
  for (PetscInt i = f->parts = 0; i < n; i++)
    if (!i || f->part[i] != f->part[i - 1]) labels[f->parts++] = f->part[i];
  PetscCall(PetscSortRemoveDupsInt(&f->parts, labels));
  for (PetscInt i = 0; i < n; i++) PetscCall(PetscFindInt(f->part[i], f->parts, labels, &f->part[i]));
  if (layout->size > 1) PetscCall(CreateSF(layout, f->parts, labels, &f->sf));
  PetscCall(PetscFree(labels));
  *fields = f;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FieldsSpread(Fields f, PetscReal values[])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(f->largest, f->parts));
  for (PetscInt i = 0; i < f->n; i++)
    if (values[i] > f->largest[f->part[i]]) f->largest[f->part[i]] = values[i];
  if (f->sf) {
    PetscCall(PetscArrayzero(f->root, f->n));
    PetscCall(PetscSFReduceBegin(f->sf, MPIU_REAL, f->largest, f->root, MPI_MAX));
    PetscCall(PetscSFReduceEnd(f->sf, MPIU_REAL, f->largest, f->root, MPI_MAX));
    PetscCall(PetscSFBcastBegin(f->sf, MPIU_REAL, f->root, f->largest, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(f->sf, MPIU_REAL, f->root, f->largest, MPI_REPLACE));
  }
  for (PetscInt i = 0; i < f->n; i++) values[i] = f->largest[f->part[i]];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FieldsDestroy(Fields *fields)
{
  PetscFunctionBegin;
  if (!*fields) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFDestroy(&(*fields)->sf));
  PetscCall(PetscFree3((*fields)->part, (*fields)->largest, (*fields)->root));
  PetscCall(PetscFree(*fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}
